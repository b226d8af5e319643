"""The Darboux transform: multi-soliton pulses and their Jost solutions.

This is Algorithm 1 of García-Gómez and Aref (arXiv:1901.11419), rescaled so that nothing
overflows. Only the direction of each seed vector matters to the pulse, so seeds start with a
largest component of 1, and each step is divided by λ − λ_i*, which makes it a contraction.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex

from jaxnft import checks
from jaxnft.checks import ArrayInput
from jaxnft.grid import Grid, check_grid
from jaxnft.spectra import masked
from jaxnft.split import Split, computed_once, matrix_product

Vectors = tuple[Split, Split]  # the two components, each of shape (K, n)
Projector = tuple[Array, Split]  # |f1|² − |f2|² and 2 f1 f2*, both over |f|²

_ONE_KERNEL_UP_TO = 8  # eigenvalues; its compile time grows as K²
_ACCURATE_UP_TO = 100


def darboux(eigenvalues: ArrayInput, b: ArrayInput, grid: Grid) -> Complex[Array, " n"]:
    """The multi-soliton with these eigenvalues and amplitudes, sampled on `grid`.

    The samples are exact up to rounding, whatever the grid. Invalid traced input gives NaN.

    >>> grid = nft.Grid(n=256, duration=30.0)
    >>> q = nft.darboux([1.5j, 0.5j], [-1, 1], grid)
    >>> bool(jnp.allclose(q, 2 / jnp.cosh(grid.t)))
    True
    """
    eigenvalues, b = checked_solitons(eigenvalues, b, grid)
    return multisoliton(eigenvalues, b, grid.start, grid.dt, grid.n)


def jost_solutions(eigenvalues: ArrayInput, b: ArrayInput, grid: Grid) -> Complex[Array, "K 2 n"]:
    """The bound states v(t, λ_k) of `darboux(eigenvalues, b, grid)`.

    They tend to (1, 0) exp(−jλ_k t) on the left and to b_k (0, 1) exp(jλ_k t) on the right.
    """
    eigenvalues, b = checked_solitons(eigenvalues, b, grid)
    return _jost_solutions(eigenvalues, b, grid.start, grid.dt, grid.n)


def checked_solitons(eigenvalues: ArrayInput, b: ArrayInput, grid: Grid) -> tuple[Array, Array]:
    check_grid(grid)
    lam, amplitudes = checks.solitons(eigenvalues, b)
    warn_if_too_many(lam.size)
    return lam, amplitudes


def warn_if_too_many(count: int) -> None:
    if count > _ACCURATE_UP_TO:
        checks.warn(
            f"With {count} eigenvalues the Darboux transform may lose most of its digits "
            "(about half at 128). Check the pulse with discrete_spectrum."
        )


def admissible(lam: Array, b: Array) -> tuple[Array, Array, Array]:
    """Whether traced input is a spectrum, and a harmless stand-in for it if it is not."""
    distinct = (lam[:, None] == lam[None, :]).sum() == lam.size
    ok = distinct & jnp.all(jnp.isfinite(lam) & jnp.isfinite(b) & (lam.imag > 0) & (b != 0))
    return ok, jnp.where(ok, lam, 1j * jnp.arange(1, lam.size + 1)), jnp.where(ok, b, 1)


def stable_order(lam: Array) -> Array:
    """Falling Im λ. In the opposite order, 32 solitons lose every digit."""
    return jnp.argsort(-lax.stop_gradient(lam.imag))


def _carrier_factors(
    lam: Array, factor: Array, start: float, dt: float, n: int
) -> tuple[Split, Split]:
    width = 8 * math.ceil(math.sqrt(n) / 8)
    rate = 2j * lam.real[:, None]
    coarse = start + (jnp.arange(0, n, width) + 0.5) * dt
    times = jnp.concatenate([coarse, dt * jnp.arange(width)])[None]
    factors = jnp.where(jnp.arange(times.size)[None] < coarse.size, factor[:, None], 1)
    table = computed_once(Split.of(factors * jnp.exp(rate * times)))
    return table[:, : coarse.size], table[:, coarse.size :]


def carriers(lam: Array, factor: Array, start: float, dt: float, n: int) -> Split:
    """factor · exp(2j Re λ t). Sines are slow, so the n values are products of two sets of √n."""
    rows, columns = _carrier_factors(lam, factor, start, dt, n)
    table = computed_once(rows[:, :, None] * columns[:, None, :])
    return jax.tree.map(lambda x: x.reshape(lam.size, -1)[:, :n], table)


def _magnitudes(growth: Array) -> tuple[Array, Array]:
    """(1, exp(growth)), divided by the larger of the two."""
    smaller = jnp.exp(jnp.where(growth > 0, -growth, growth))
    return jnp.where(growth > 0, smaller, 1), jnp.where(growth > 0, 1, smaller)


def seeds(lam: Array, b: Array, start: float, dt: float, n: int) -> tuple[Vectors, Array]:
    """(1, −b exp(2jλt)) / exp(shift), and the shift that keeps both components within 1."""
    t = start + (jnp.arange(n) + 0.5) * dt
    growth = computed_once(jnp.log(jnp.abs(b)))[:, None] - 2 * lam.imag[:, None] * t[None]
    first, second = _magnitudes(growth)
    turned = carriers(lam, -b / jnp.abs(b), start, dt, n) * second
    return (Split(first, jnp.zeros_like(first)), turned), jnp.where(growth > 0, growth, 0)


def _projector(f1: Split, f2: Split) -> Projector:
    inverse_norm = 1 / (f1.abs2() + f2.abs2())
    return (f1.abs2() - f2.abs2()) * inverse_norm, f1 * f2.conj() * (2 * inverse_norm)


def _transform(v: Vectors, lam: Array, added: Array, projector: Projector) -> Vectors:
    """(λ − λ_i* − 2j Im λ_i f fᴴ/|f|²) v / |λ − λ_i*|, for the vectors v of eigenvalues λ."""
    balance, cross = projector[0][None], projector[1][None]
    scale = 1 / jnp.abs(lam - added.conj())[:, None]
    offset = Split.of((lam - added.real)[:, None] * scale)
    offset, eta = computed_once((offset, added.imag * scale))
    v1, v2 = v
    return (
        offset * v1 - ((v1 * balance + cross * v2) * eta).times_j(),
        offset * v2 + ((v2 * balance - cross.conj() * v1) * eta).times_j(),
    )


def dress(lam: Array, f: Vectors, present: Array | None = None) -> Array:
    """What adding the eigenvalues `lam` that are `present`, with seeds `f`, adds to a pulse."""

    def add(i: Array, state: tuple[Split, Vectors]) -> tuple[Split, Vectors]:
        q, f = state
        projector = computed_once(_projector(f[0][i], f[1][i]))
        added = q + projector[1] * (2 * lam[i].imag), _transform(f, lam, lam[i], projector)
        if present is None:
            return added
        return jax.tree.map(functools.partial(jnp.where, present[i]), added, state)

    zero = jnp.zeros(f[0].re.shape[1])
    return lax.fori_loop(0, lam.size, add, (Split(zero, zero), f))[0].join()


def _real_part(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    """Re of `dress` on `seeds`, written out vector by vector so that samples stay in registers."""
    rows, columns = _carrier_factors(lam, -b / jnp.abs(b), start, dt, n)
    t = start + dt * (
        0.5
        + jnp.arange(rows.re.shape[1])[:, None] * columns.re.shape[1]
        + jnp.arange(columns.re.shape[1])[None]
    )
    log_b, re, im = computed_once((jnp.log(jnp.abs(b)), lam.real, lam.imag))
    vectors = []
    for k in range(lam.size):
        first, second = _magnitudes(log_b[k] - 2 * im[k] * t)
        vectors.append((Split(first, 0.0), rows[k][:, None] * columns[k][None] * second))
    q = jnp.zeros_like(t)
    for i in range(lam.size):
        balance, cross = _projector(*vectors[i])
        balance, cross = balance * im[i], (cross * im[i]).times_j()
        q = q + cross.im * 2
        for k in range(i + 1, lam.size):
            (v1, v2), offset = vectors[k], re[k] - re[i]
            vectors[k] = (
                Split(offset, im[k] - balance) * v1 - cross * v2,
                Split(offset, im[k] + balance) * v2 + cross.conj() * v1,
            )
    # JAX 0.10 needs the one and JAX 0.12 the other to keep this kernel from its consumer.
    return lax.optimization_barrier(computed_once(q))


@functools.partial(jax.custom_jvp, nondiff_argnums=(5,))
def _in_one_kernel(lam: Array, b: Array, ok: Array, start: float, dt: float, n: int) -> Array:
    # XLA vectorizes a kernel only if it has one real result. Im q is Re q for the amplitudes jb.
    re, im = jax.vmap(lambda b: _real_part(lam, b, start, dt, n))(b[None] * np.array([[1], [1j]]))
    return masked(ok, lax.complex(re, im)).ravel()[:n]


@_in_one_kernel.defjvp
def _in_one_kernel_jvp(n: int, primals: Any, tangents: Any) -> Any:
    # Differentiated, the one kernel would become hundreds.
    def looped(lam: Array, b: Array, ok: Array, start: float, dt: float) -> Array:
        return masked(ok, dress(lam, seeds(lam, b, start, dt, n)[0]))

    ok, start, dt = primals[2:]
    return jax.jvp(lambda lam, b: looped(lam, b, ok, start, dt), primals[:2], tangents[:2])


@functools.partial(jax.jit, static_argnames="n")
def multisoliton(
    lam: Array, b: Array, start: float, dt: float, n: int, present: Array | None = None
) -> Array:
    if lam.size == 0:
        return jnp.zeros(n, complex)
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam, b = lam[order], b[order]
    if present is None and lam.size <= _ONE_KERNEL_UP_TO:
        return _in_one_kernel(lam, b, ok, start, dt, n)
    present = None if present is None else present[order]
    return masked(ok, dress(lam, seeds(lam, b, start, dt, n)[0], present))


def bound_states(lam: Array, b: Array, start: float, dt: float, n: int) -> tuple[Vectors, Array]:
    """Vectors w and shifts with v_k ∝ w_k exp(jλ_k t − shift_k), for `lam` in stable order."""
    f, shift = seeds(lam, b, start, dt, n)

    def add(i: Array, v: Vectors) -> Vectors:
        f1, f2 = v[0][i], v[1][i]
        inverse_norm = 1 / (f1.abs2() + f2.abs2())
        own = (-f2.conj() * inverse_norm, f1.conj() * inverse_norm)
        others = _transform(v, lam, lam[i], _projector(f1, f2))
        is_own = (jnp.arange(lam.size) == i)[:, None]
        return jax.tree.map(lambda x, y: jnp.where(is_own, x[None], y), own, others)

    return lax.fori_loop(0, lam.size, add, f), shift


@functools.partial(jax.jit, static_argnames="n")
def _jost_solutions(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    if lam.size == 0:
        return jnp.zeros((0, 2, n), complex)
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam, b = lam[order], b[order]
    (w1, w2), shift = bound_states(lam, b, start, dt, n)
    gap, mirror_gap = lam[:, None] - lam[None], lam[:, None] - lam[None].conj()
    earlier = jnp.tri(lam.size, k=-1, dtype=bool)
    factors = jnp.where(earlier, gap, 1) / jnp.where(earlier, jnp.abs(mirror_gap), 1)
    factors *= jnp.where(earlier.T, jnp.abs(mirror_gap) / mirror_gap, 1)
    t = start + (jnp.arange(n) + 0.5) * dt
    exponent = jnp.log(b * factors.prod(1))[:, None] + 1j * lam[:, None] * t[None] - shift
    v = jnp.stack([w1.join(), w2.join()], axis=1) * jnp.exp(exponent)[:, None]
    return masked(ok, v[jnp.argsort(order)])


def darboux_matrices(
    lam: Array, b: Array, start: float, dt: float, n: int
) -> tuple[Array, Split, Split]:
    """q, and the Darboux matrix M with its λ-derivative at each eigenvalue, shapes (2, 2, K, n).

    M = Π (λ − Σ_i(t)) / (λ_k − λ_i*). Its columns are φ exp(jλt) and ψ exp(−jλt), and the
    derivative leaves out the scalar divisor. `lam` must be in stable order.
    """
    signs, eye = np.diag([1, -1])[..., None, None], np.eye(2)[..., None, None]
    upper = np.triu(np.ones((2, 2)), 1)[..., None, None]

    def add(state: Any, i: Array) -> tuple[Any, None]:
        q, f, matrix, slope = state
        projector = balance, cross = _projector(f[0][i], f[1][i])
        divisor = computed_once(Split.of(1 / (lam - lam[i].conj())))[None, None, :, None]
        cross = cross[None, None, None]
        reflection = (
            cross * upper + cross.conj() * upper.swapaxes(0, 1) + balance[None, None, None] * signs
        )
        offset = Split.of(lam - lam[i].real)[None, None, :, None] * eye
        factor = computed_once((offset - (reflection * lam[i].imag).times_j()) * divisor)
        return (
            q + projector[1] * (2 * lam[i].imag),
            _transform(f, lam, lam[i], projector),
            matrix_product(factor, matrix),
            matrix_product(factor, slope) + matrix * divisor,
        ), None

    zero = jnp.zeros((2, 2, lam.size, n))
    nothing = Split(zero, zero)
    first = nothing[0, 0, 0], seeds(lam, b, start, dt, n)[0], nothing + eye, nothing
    q, _, matrix, slope = lax.scan(add, first, jnp.arange(lam.size))[0]
    return q.join(), matrix, slope
