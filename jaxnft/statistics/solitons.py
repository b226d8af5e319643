"""Noise statistics of multi-solitons from the Darboux transform alone.

The transform is symplectic, with λ and ln b as conjugate coordinates. So the pulse's derivative
along each coordinate is, up to a factor, the gradient of its partner, and one formula gives both.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.scattering.trace_formula import blaschke_slopes
from jaxnft.statistics.covariance import sheared
from jaxnft.statistics.noise import Noise, WhiteNoise, check_noise, propagated
from jaxnft.synthesis.darboux import checked_solitons
from jaxnft.synthesis.precision import DOUBLE, STATISTIC, Arithmetic, Demand, Precision, guarded
from jaxnft.synthesis.steps import (
    admissible,
    bound_states,
    carriers,
    darboux_matrices,
    seeds,
    stable_order,
)
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import masked
from jaxnft.xla.meshes import on_any_mesh
from jaxnft.xla.split import Split, computed_once

# The largest departure of the sampled symplectic form from its exact value, for a warning and
# for giving up. The variances are off by a similar fraction.
_DEFECT_WARNING, _DEFECT_LIMIT = 5e-3, 0.1
_INVERTED = Demand(STATISTIC.tolerance, exponent=2, most_limbs=2)  # its solve is in doubles


class Linearization(NamedTuple):
    """A multi-soliton near (Re λ, Im λ, ln|b|, arg b)."""

    q: Array
    gradients: Array  # (4K, n): a coordinate changes by Re Σ gradient · δq
    tangents: Array  # (4K, n): ∂q/∂coordinate
    defect: Array  # how far the grid is from resolving them


def linearize(lam: Array, b: Array, grid: Grid, arithmetic: Arithmetic = DOUBLE) -> Linearization:
    """In O(K² n), by the formulas of `scattering_responses` on the exact Jost solutions."""
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam, restore = lam[order], jnp.argsort(order)
    lifted, f, _ = seeds(lam, b[None, order], grid.start, grid.dt, grid.n, arithmetic)
    (q,), matrix, slope = darboux_matrices(lifted, f, arithmetic)
    products = computed_once([row[0] * row[1] for row in matrix])
    wronskians = [
        rising[0] * row[1] - row[0] * rising[1] - (product * (2 * grid.t[None])).times_j()
        for row, rising, product in zip(matrix, slope, products, strict=True)
    ]
    mirror_gaps = lam[:, None] - lam[None].conj()
    phases = (mirror_gaps.conj() / mirror_gaps).prod(1)  # twice what the matrices leave out
    scale = computed_once(Split.of(-grid.dt * phases / blaschke_slopes(lam)))[:, None]

    def real_and_imaginary(kernel: list[Split]) -> list[Split]:
        on_conjugate, on_direct = (computed_once(part * scale)[restore] for part in kernel)
        return [on_direct + on_conjugate.conj(), (on_conjugate.conj() - on_direct).times_j()]

    re_lam, im_lam, log_size, phase = real_and_imaginary(products) + real_and_imaginary(wronskians)
    gradients = jnp.concatenate([g.join() for g in (re_lam, im_lam, log_size, phase)])
    partners = jnp.concatenate([g.join() for g in (-log_size, phase, re_lam, -im_lam)])
    tangents = partners.conj() * (2j / grid.dt)
    # Each gradient must see its own tangent exactly once.
    defect = jnp.abs(lax.stop_gradient(gradients * tangents).real.sum(1) - 1).max()
    return Linearization(masked(ok, q), gradients, tangents, masked(ok, defect))


def polar_soliton_covariance(
    lam: Array, b: Array, grid: Grid, noise: Noise, arithmetic: Arithmetic = DOUBLE
) -> tuple[Array, Array]:
    """The NFT's covariance of (Re λ, Im λ, ln|b|, arg b), and the grid's defect."""
    linear = linearize(lam, b, grid, arithmetic)
    return propagated(linear.gradients, noise, grid), linear.defect


def polar_fit_covariance(
    lam: Array, b: Array, grid: Grid, noise: Noise, arithmetic: Arithmetic = DOUBLE
) -> tuple[Array, Array]:
    """The same for a least-squares fit. Under white noise it is the Cramér-Rao bound."""
    _, _, tangents, defect = linearize(lam, b, grid, arithmetic)
    # The normal equations would square the condition number.
    basis, triangle = jnp.linalg.qr(jnp.concatenate([tangents.real, tangents.imag], 1).T)
    on_real, on_imaginary = jnp.split(solve_triangular(triangle, basis.T), 2, axis=1)
    return propagated(lax.complex(on_real, -on_imaginary), noise, grid), defect


def trusted(result: Any, defect: Array) -> Any:
    """`result`, with a warning if the grid does not hold the solitons."""
    known = checks.concrete(defect)
    if known is not None and known.max() > _DEFECT_WARNING:
        checks.warn(
            f"The grid does not hold these solitons (errors near {known.max():.1e}): the pulse "
            "has not decayed at the window's edge or is undersampled. Use Grid.for_solitons."
        )
    return result


@jax.jit
def _covariance_gap(result: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
    """Each entry is measured against the deviations of its own row and column."""
    deviations = jnp.sqrt(jnp.abs(jnp.diagonal(result[0]))) + 1e-150
    gap = (jnp.abs(result[0] - other[0]) / jnp.outer(deviations, deviations)).max()
    return jnp.nan_to_num(gap, nan=np.inf)


@jax.jit
def _usable(result: Array, defect: Array) -> Array:
    return masked(defect < _DEFECT_LIMIT, result)


def guarded_covariance(
    core: Callable[..., tuple[Array, Array]],
    arguments: tuple[Any, ...],
    grid: Grid,
    precision: Precision,
    demand: Demand = STATISTIC,
) -> Array:
    """The covariance from `core`, unless rounding or the grid spoils it."""
    result, defect = guarded(core, arguments, _covariance_gap, grid, precision, demand)
    known = checks.concrete(defect)
    if known is not None and known <= _DEFECT_WARNING:
        return result
    return trusted(_usable(result, defect), defect)


@functools.partial(jax.jit, static_argnums=0)
def _cartesian(
    core: Callable[..., Any], lam: Array, b: Array, grid: Grid, noise: Noise, arithmetic: Arithmetic
) -> tuple[Array, Array]:
    polar, defect = core(lam, b, grid, noise, arithmetic)
    return sheared(polar, b), defect


def _checked(
    core: Callable[..., Any],
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: Noise,
    precision: Precision,
    demand: Demand,
) -> Array:
    lam, amplitudes = checked_solitons(eigenvalues, b, grid)
    check_noise(noise)
    if lam.size == 0:
        return jnp.zeros((0, 0))
    compute = functools.partial(_cartesian, core)
    return guarded_covariance(compute, (lam, amplitudes, grid, noise), grid, precision, demand)


@on_any_mesh
def soliton_covariance(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: Noise,
    *,
    precision: Precision = "auto",
) -> Float[Array, "4K 4K"]:
    """The covariance of (Re λ, Im λ, Re b, Im b) for the pulse `darboux(eigenvalues, b, grid)`.

    It is NaN if the grid is far from holding the pulse. `precision` is that of `darboux`, and keeps
    rounding errors below 1e-7 of the standard deviations.

    >>> grid = nft.Grid(n=512, duration=60.0)
    >>> C = nft.soliton_covariance([0.6j, 0.3j], [1j / 3, -1j / 3], grid, nft.WhiteNoise(1.0))
    >>> print(nft.variances(C)[0].round(5))
    [0.11951 0.22715]
    """
    return _checked(polar_soliton_covariance, eigenvalues, b, grid, noise, precision, STATISTIC)


@on_any_mesh
def cramer_rao_bound(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: WhiteNoise,
    *,
    precision: Precision = "auto",
) -> Float[Array, "4K 4K"]:
    """The least covariance of any unbiased estimate of (Re λ, Im λ, Re b, Im b) from the samples.

    It is (N0/2) (Re JᴴJ dt)⁻¹ with J = ∂q/∂(Re λ, Im λ, Re b, Im b). `fit_solitons` attains it.
    """
    if not isinstance(noise, WhiteNoise):
        raise TypeError(f"The bound is for WhiteNoise, got {type(noise).__name__}.")
    return _checked(polar_fit_covariance, eigenvalues, b, grid, noise, precision, _INVERTED)


@jax.jit
def eigenvalue_variances(lam: Array, b: Array, grid: Grid) -> Array:
    """Var λ_k per unit N0 of white noise, ∫ (|v1|⁴ + |v2|⁴) dt / |2 ∫ v1 v2 dt|², in O(K² n)."""
    order = stable_order(lam)
    lam = lam[order]
    lifted, f, shift = seeds(lam, b[None, order], grid.start, grid.dt, grid.n)
    w1, w2 = bound_states(lifted, f)
    envelope = jnp.exp(-2 * lam.imag[:, None] * grid.t[None] - 2 * shift)
    product = w1 * w2 * carriers(lam, jnp.ones_like(lam), grid.start, grid.dt, grid.n) * envelope
    overlap = Split(product.re.sum(1), product.im.sum(1))
    quartic = ((w1.abs2() * envelope) ** 2 + (w2.abs2() * envelope) ** 2).sum(1)
    return (quartic / (4 * overlap.abs2() * grid.dt))[jnp.argsort(order)]
