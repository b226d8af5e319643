"""The gaps of a band-limited periodic wave, and their gradients in closed form.

The wave has the period 1, no mean, and N cosines and N sines. The gradients of what describes its
first N gaps are products of two solutions (Pöschel and Trubowitz, Inverse Spectral Theory, 1987,
chapters 2 and 3), so one FFT for each gives a row of the Jacobian.
"""

import functools
from fractions import Fraction
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.derivatives import implicit_root
from jaxnft.equations.kdv import KdV
from jaxnft.scattering.periodic import bands, hill, sweeps
from jaxnft.scattering.periodic.bands import Sizes

_AT_ONCE = 2**17  # numbers in an array
_CLOSED = 1e-7  # of the distance from gap to gap. A narrower one has no width to keep
_END_CORRECTIONS = 10


class Resolution(NamedTuple):
    cells: int
    sizes: Sizes


class Gaps(NamedTuple):
    """One value for each mode; or its gradient, of shape (2N, N)."""

    auxiliary: Array
    norming: Array
    lower: Array
    upper: Array


def samples_of(coefficients: Array, cells: int) -> Array:
    """q dt² at the midpoints, for q = Σ c_k cos 2πkt + s_k sin 2πkt."""
    cosines, sines = jnp.split(coefficients, 2)
    k = np.arange(1, cosines.size + 1)
    series = jnp.pad((cosines - 1j * sines) * np.exp(1j * np.pi * k / cells), (1, 0))
    return jnp.fft.irfft(series, cells) / (2 * cells) + 0j


@functools.cache
def _gregory(cells: int) -> np.ndarray:
    """The trapezoidal rule's weights with Gregory's corrections, as the functions do not repeat."""
    # The coefficients of x / ln(1 + x) multiply the forward differences at the start.
    series: list[Any] = [Fraction(1)]
    for order in range(1, _END_CORRECTIONS + 1):
        series.append(-sum(x * (-1) ** (order - k) / (order - k + 1) for k, x in enumerate(series)))
    correction = np.zeros(cells + 1)
    for order, factor in enumerate(series[1:]):
        difference = np.polynomial.polynomial.polypow([-1, 1], order)
        correction[: order + 1] -= float(factor) * difference
    return (1 + correction + correction[::-1]) / cells


def _projected(functions: Array, modes: int) -> Array:
    """From weighted values at the start of each cell, (cells, N), to their rows of the Jacobian."""
    series = jnp.fft.rfft(functions.T)[:, 1 : modes + 1].T
    return jnp.concatenate([series.real, -series.imag])


def _wrapped(values: Array) -> Array:
    """The period's end joins its start, where every Fourier mode has the same value."""
    return values[:-1].at[0].add(values[-1])


def spacings(modes: int) -> np.ndarray:
    """From gap to gap, in still water."""
    return 2 * np.pi**2 * np.arange(1, modes + 1)


def gaps_of(coefficients: Array, resolution: Resolution, with_edges: bool) -> tuple[Gaps, Gaps]:
    """And their gradients. Those of the edges are zeros, unless they are asked for."""
    cells, sizes = resolution
    modes = sizes.modes
    samples = samples_of(coefficients, cells)
    found = bands.search(samples, 1.0, sizes, KdV())
    pieces = bands.cells_of(samples, cells, KdV())
    weights = _gregory(cells)[:, None]

    def at_auxiliary(points: Array) -> Array:
        # The search's last digits are not settled, and κ would magnify them.
        points = implicit_root(
            lambda x: sweeps.meeting(hill.segments_at(pieces, x)[0]).mismatch, points
        )
        matrices = hill.segments_at(pieces, points)[0]
        met = sweeps.meeting(matrices)
        square, product = sweeps.squared_solutions(matrices, met)
        # ∂μ/∂q is −ψ² for ψ of unit norm. ∂κ/∂q is minus the product, less its own mean times ψ².
        density = weights * square / (weights * square).sum(0, keepdims=True)
        product = weights * product / cells
        of_norming = product.sum(0, keepdims=True) * density - product
        rows = [_projected(_wrapped(x), modes) for x in (-density, of_norming)]
        return jnp.concatenate([points[None], met.log_slopes[None], *rows])

    def at_edge(points: Array) -> Array:
        square = sweeps.corner_entries(hill.segments_at(pieces, points)[0])
        return _projected(-square / square.sum(0, keepdims=True), modes)

    results = hill.in_chunks(at_auxiliary, found.auxiliary, _AT_ONCE // cells)
    lower = found.band_edges[1::2]
    upper = found.band_edges[2::2]
    of_edges = jnp.zeros((2 * modes, 2 * modes))
    if with_edges:
        # At a closed gap M12 vanishes. Just beside it, the two gradients still have the right sum.
        middle = (lower + upper) / 2
        reach = jnp.maximum((upper - lower) / 2, _CLOSED * spacings(modes) / 4)
        beside = jnp.concatenate([middle - reach, middle + reach])
        of_edges = hill.in_chunks(at_edge, beside, _AT_ONCE // cells)
    gradients = Gaps(*jnp.split(results[2:], 2), *jnp.split(of_edges, 2, axis=1))
    return Gaps(results[0], results[1], lower, upper), gradients


def is_open(gaps: Gaps) -> Array:
    return gaps.upper - gaps.lower > _CLOSED * spacings(gaps.lower.size)
