"""The whole pulse's transfer matrix at real x = λ dt, directly or in O(n log n).

On the real line a transfer matrix is [[A, −κB*], [B, A*]], so its first column (A, B) says all.
For m cells it is an entire function of x of exponential type m, and about mπ/2 Chebyshev nodes
give it to rounding on the whole Nyquist band. The fast path computes short segments on few nodes,
and then in turn interpolates to more nodes and multiplies neighbors. It adds no error of its own
to the method's.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import (
    Cells,
    cosh_sqrt_series,
    prepare,
    segment_matrices,
)
from jaxnft.xla.loops import fast_length, map_batch, radices
from jaxnft.xla.split import Split, computed_once, horner

Column = tuple[Split, Split]

BAND = 1.02 * math.pi / 2  # the Nyquist band, with a margin that keeps arccos smooth
_LEAF = 8
_RADIX = 8
_TAPS = 30  # of the Gaussian that interpolates at twofold oversampling to 1e-14
_LANES = 2**14  # cell evaluations that fit the cache together


def _after(later: Column, earlier: Column, sign: int) -> Column:
    (a, b), (a0, b0) = later, earlier
    return a * a0 - b.conj() * b0 * sign, b * a0 + a.conj() * b0


def _identity(shape: tuple[int, ...]) -> Column:
    zero = jnp.zeros(shape)
    return Split(zero + 1, zero), Split(zero, zero)


def _segments(cells: Cells, x: Array, unitary: bool) -> Column:
    """The column of every segment, shape (points, segments). Real x makes every step real."""
    if not unitary:
        matrices = segment_matrices(cells, x.astype(complex))
        return matrices[0, 0], matrices[1, 0]
    sign = cells.sign

    def step(column: Column, polynomial: list[Array]) -> tuple[Column, None]:
        v = computed_once(horner([c[:, None] for c in polynomial], x[None, :, None]))
        w = computed_once(-sign * (v[0] ** 2 + v[1] ** 2) - v[2] ** 2)
        cosh, sinhc = horner(cosh_sqrt_series(0), w), 2 * horner(cosh_sqrt_series(1), w)
        cosh, sinhc = computed_once((cosh, sinhc))
        cell = Split(cosh, -sinhc * v[2]), Split(-sign * sinhc * v[0], sign * sinhc * v[1])
        for _ in range(cells.doublings):
            cell = computed_once(_after(cell, cell, sign))
        return _after(cell, column, sign), None

    return lax.scan(step, _identity((x.size, cells.segments)), cells.polynomial)[0]


def _columns(cells: Cells, x: Array, unitary: bool) -> Array:
    """(A, B) of every segment as one complex array, shape (segments, 2, points)."""
    width = max(_LANES // cells.segments, 1)
    groups = -(-x.size // width)
    padded = jnp.pad(x, (0, -x.size % groups)).reshape(groups, -1)
    a, b = map_batch(jax.checkpoint(lambda x: _segments(cells, x, unitary)), (groups,), 1, padded)
    columns = jnp.stack([a.join(), b.join()]).reshape(2, -1, cells.segments)
    return jnp.moveaxis(columns[:, : x.size], -1, 0)


def _multiply(factors: Array, expand: Any, sign: int) -> Array:
    """The product along the first axis of `expand(factor)`, a column on its last axis but one."""

    def step(column: Column, factor: Array) -> tuple[Column, None]:
        values = computed_once(Split.of(expand(factor)))
        return _after((values[..., 0, :], values[..., 1, :]), column, sign), None

    shape = jax.eval_shape(expand, factors[0]).shape
    a, b = lax.scan(step, _identity(shape[:-2] + shape[-1:]), factors)[0]
    return jnp.stack([a.join(), b.join()], axis=-2)


def _degree(phase: float) -> int:
    """The Chebyshev degree past which exp(j phase u) has no coefficient above rounding."""
    return fast_length(math.ceil(phase + 10.5 * phase ** (1 / 3) + 1))


def _on_circle(values: Array, degree: int, weights: Any = 1.0) -> Array:
    """From values at cos(πk/old), the interpolant at all 2 · degree angles πk/degree."""
    old = values.shape[-1] - 1
    series = jnp.fft.fft(jnp.concatenate([values, values[..., -2:0:-1]], axis=-1))
    series *= jnp.broadcast_to(weights * degree / old, series.shape)
    gap = jnp.zeros((*values.shape[:-1], 2 * (degree - old)), complex)
    return jnp.fft.ifft(jnp.concatenate([series[..., :old], gap, series[..., old:]], axis=-1))


def _interpolate(values: Array, u: Array) -> Array:
    """The Chebyshev interpolant at any |u| < 1, by Gaussian gridding in the angle."""
    old = values.shape[-1] - 1
    degree, half = 2 * old, _TAPS // 2
    variance = 2 * half / (3 * math.pi)  # in grid steps; balances truncation and aliasing
    omega = np.pi * np.fft.fftfreq(2 * old)
    unblur = np.exp(variance * omega**2 / 2) / math.sqrt(2 * math.pi * variance)
    circle = _on_circle(values, degree, unblur)
    circle = jnp.concatenate([circle[:, -half:], circle[:, : degree + half + 1]], axis=-1)
    table = jnp.concatenate([circle.real, circle.imag])

    def at(position: Array) -> Array:
        first = jnp.floor(position).astype(int) + 1
        kernel = jnp.exp(-((position - first + half - jnp.arange(_TAPS)) ** 2) / (2 * variance))
        return (lax.dynamic_slice_in_dim(table, first, _TAPS, axis=1) * kernel[None]).sum(1)

    parts = map_batch(at, u.shape, 512, jnp.arccos(u) * (degree / math.pi)).T
    return lax.complex(parts[:2], parts[2:])


def _coefficients(column: Array, x: Array, cells: int) -> tuple[Array, Array]:
    free = jnp.exp(1j * x * cells)
    return column[0] * free, column[1] * free.conj()


def direct(q: Array, x: Array, method: Integrator, sign: int) -> tuple[Array, Array]:
    """a(x) and b(x), with time counted from the window's left edge, in O(n) for each x."""
    cells = prepare(q, method, sign=sign)
    width = min(max(2**22 // cells.segments, 1), x.size)

    def group(x: Array) -> Array:
        return _multiply(_columns(cells, x, method.unitary), lambda factor: factor, sign)

    groups = jnp.pad(x, (0, -x.size % width)).reshape(-1, width)
    column = lax.map(group, groups).swapaxes(0, 1).reshape(2, -1)[:, : x.size]
    return _coefficients(column, x, cells.segments * cells.length)


def fast(
    q: Array, x: Array, method: Integrator, sign: int, band: float = BAND
) -> tuple[Array, Array]:
    """The same as `direct`, for |x| < band, in O(n log n) for all x together."""
    levels = radices(-(-q.size // _LEAF), _RADIX)
    segments = math.prod(levels)
    length = -(-q.size // segments)
    cells = prepare(q, method, sign=sign, shape=(segments, length))
    nodes = band * np.cos(np.linspace(0, np.pi, _degree(length * band) + 1))
    columns = _columns(cells, jnp.asarray(nodes), method.unitary)
    for radix in levels:
        length *= radix
        degree = _degree(length * band)
        factors = columns.reshape(-1, radix, *columns.shape[1:]).swapaxes(0, 1)
        columns = _multiply(factors, lambda f, d=degree: _on_circle(f, d)[..., : d + 1], sign)
    return _coefficients(_interpolate(columns[0], x / band), x, length)
