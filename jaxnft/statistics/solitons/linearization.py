"""Noise statistics of multi-solitons from the Darboux transform alone.

The transform is symplectic, with λ and ln b as conjugate coordinates. So the pulse's derivative
along each coordinate is, up to a factor, the gradient of its partner, and one formula gives both.

Changes of b are counted in the equation's `amplitude_scale`. In one polarization that is b itself,
and these polar coordinates are (Re λ, Im λ, ln|b|, arg b).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxnft.base.xla.matrices import dot
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import Split, computed_once, total
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.trace_formula import blaschke_slopes
from jaxnft.statistics.noise.formulas import Kernel, eigenvalue_kernels
from jaxnft.statistics.noise.moments import propagated, sheared
from jaxnft.synthesis.darboux.precision import DOUBLE, Arithmetic
from jaxnft.synthesis.darboux.seeds import admissible, carriers, seeds, stable_order
from jaxnft.synthesis.darboux.states import darboux_matrices, scalar_bound_states
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import masked

_CANCELING = 1e3  # terms that are larger than their sum by more than this magnify its error

_DEFECT_LIMIT = 0.1  # past which a covariance is NaN


class Linearization(NamedTuple):
    """A multi-soliton near its N polar coordinates. Pulses are raveled."""

    q: Array
    gradients: Array  # (N, Pn): a coordinate changes by Re Σ gradient · δq
    tangents: Array  # (N, Pn): ∂q/∂coordinate
    defect: Array  # the largest departure of the sampled symplectic form from its exact value


def _kernels(
    lam: Array, b: Array, unit: Array, grid: Grid, arithmetic: Arithmetic
) -> tuple[Array, list[Kernel]]:
    """q, and the kernels of δλ and of each δb_p, where b (P, K) is `unit` times a scale."""
    order = stable_order(lam)
    lam = lam[order]
    restore = jnp.argsort(order)
    seeded = seeds(lam, b[:, order], grid.start, grid.dt, grid.n, arithmetic)
    q, matrix, matrix_slope = darboux_matrices(seeded.lam, seeded.vectors, arithmetic)
    size = len(seeded.vectors)
    jost, slope = ([[row[i] for i in range(size)] for row in m] for m in (matrix, matrix_slope))
    directions = [*map(Split.of, unit[:, order, None])]
    of_lambda, of_b = eigenvalue_kernels(jost, slope, directions, grid.t[None])
    # Each kernel has 1 + P factors from the matrices, which leave out a constant phase.
    left_out = jnp.exp(-1j * size * jnp.angle(lam[:, None] - lam[None].conj()).sum(1))
    # A multi-soliton's a is the Blaschke product of its eigenvalues, so a′ is known exactly.
    scale = computed_once(Split.of(-grid.dt * left_out / blaschke_slopes(lam)))[:, None]
    kernels = [[computed_once(part * scale)[restore] for part in k] for k in (of_lambda, *of_b)]
    return q, kernels


def _real_and_imaginary(kernel: Kernel) -> tuple[Array, Array]:
    """The gradients (K, Pn) of the two parts of a complex quantity."""
    pairs = [*zip(kernel, kernel[len(kernel) // 2 :], strict=False)]
    real = [(direct + conjugate.conj()).join() for direct, conjugate in pairs]
    imaginary = [(conjugate.conj() - direct).times_j().join() for direct, conjugate in pairs]
    return jnp.concatenate(real, 1), jnp.concatenate(imaginary, 1)


def linearize(
    lam: Array, b: Array, grid: Grid, equation: Equation = SCALAR, arithmetic: Arithmetic = DOUBLE
) -> Linearization:
    """In O(K² n), by the perturbation formulas on the exact Jost solutions."""
    ok, lam, b = admissible(lam, equation.with_axis(b))
    unit = b / equation.amplitude_scale(b)[None]
    q, (of_lambda, *of_b) = _kernels(lam, b, unit, grid, arithmetic)
    re_lam, im_lam = _real_and_imaginary(of_lambda)
    re_b, im_b = zip(*map(_real_and_imaginary, of_b), strict=True)
    gradients = jnp.concatenate([re_lam, im_lam, *re_b, *im_b])

    # The changes of b along itself: of ln‖b‖, and of its common phase.
    along_b = [Split.of(part.conj()[:, None]) for part in unit]
    log_size, phase = _real_and_imaginary(
        [dot([*parts], along_b) for parts in zip(*of_b, strict=True)]
    )
    paired = jnp.concatenate([re_lam, im_lam, log_size, phase])
    # Re λ is conjugate to ln|b|, and Im λ to arg b.
    tangents = jnp.concatenate([-log_size, phase, re_lam, -im_lam]).conj() * (2j / grid.dt)
    # Each gradient must see its own tangent exactly once, as far as their sizes can show it.
    products = lax.stop_gradient(paired * tangents).real
    defect = jnp.abs(products.sum(1) - 1) / jnp.maximum(jnp.abs(products).sum(1) / _CANCELING, 1)
    if len(gradients) > len(paired):  # a polarization has no one partner, but the span is the same
        flows = 1j * gradients.conj()
        tangents = jnp.linalg.solve((flows @ gradients.T).real, flows)
    return Linearization(masked(ok, q.ravel()), gradients, tangents, masked(ok, defect.max()))


def polar_soliton_covariance(
    lam: Array,
    b: Array,
    grid: Grid,
    noise: Noise,
    equation: Equation = SCALAR,
    arithmetic: Arithmetic = DOUBLE,
) -> tuple[Array, Array]:
    """The NFT's covariance in polar coordinates, and the grid's defect."""
    linear = linearize(lam, b, grid, equation, arithmetic)
    return propagated(linear.gradients, noise, grid), linear.defect


def polar_fit_covariance(
    lam: Array,
    b: Array,
    grid: Grid,
    noise: Noise,
    equation: Equation = SCALAR,
    arithmetic: Arithmetic = DOUBLE,
) -> tuple[Array, Array]:
    """The same for a least-squares fit. Under white noise it is the Cramér-Rao bound."""
    linear = linearize(lam, b, grid, equation, arithmetic)
    tangents = linear.tangents
    # The normal equations would square the condition number.
    basis, triangle = jnp.linalg.qr(jnp.concatenate([tangents.real, tangents.imag], 1).T)
    on_real, on_imaginary = jnp.split(solve_triangular(triangle, basis.T), 2, axis=1)
    return propagated(lax.complex(on_real, -on_imaginary), noise, grid), linear.defect


def cartesian(polar: Array, b: Array, equation: Equation) -> Array:
    return sheared(
        polar, equation, equation.spread(equation.amplitude_scale(equation.with_axis(b)))
    )


@jax.jit
def covariance_gap(result: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
    """Each entry is measured against the deviations of its own row and column."""
    deviations = jnp.sqrt(jnp.abs(jnp.diagonal(result[0]))) + 1e-150
    gap = (jnp.abs(result[0] - other[0]) / jnp.outer(deviations, deviations)).max()
    return jnp.nan_to_num(gap, nan=np.inf)


@jax.jit
def if_usable(covariance: Array, defect: Array) -> Array:
    return masked(defect < _DEFECT_LIMIT, covariance)


@functools.partial(program, static_argnums=0)
def cartesian_covariance(
    core: Callable[..., Any],
    lam: Array,
    b: Array,
    grid: Grid,
    noise: Noise,
    equation: Equation,
    arithmetic: Arithmetic,
) -> tuple[Array, Array]:
    polar, defect = core(lam, b, grid, noise, equation, arithmetic)
    return cartesian(polar, b, equation), defect


@program
def eigenvalue_variances(lam: Array, b: Array, grid: Grid) -> Array:
    """Var λ_k per unit N0 of white noise, in O(K² n)."""
    if b.ndim == 1:
        return _scalar_variances(lam, b, grid)
    _, (kernel, *_) = _kernels(lam, b, b, grid, DOUBLE)
    return total([part.abs2() for part in kernel]).sum(1) / grid.dt


def _scalar_variances(lam: Array, b: Array, grid: Grid) -> Array:
    """Here the bound state v gives the adjoint one too: ∫ (|v1|⁴ + |v2|⁴) dt / |2 ∫ v1 v2 dt|²."""
    order = stable_order(lam)
    lam = lam[order]
    seeded = seeds(lam, b[None, order], grid.start, grid.dt, grid.n)
    w1, w2 = scalar_bound_states(seeded.lam, seeded.vectors)
    # v is w exp(jλt − shift) times a constant, which cancels. These make two such factors.
    envelope = jnp.exp(-2 * lam.imag[:, None] * grid.t[None] - 2 * seeded.shift)
    product = w1 * w2 * carriers(lam, jnp.ones_like(lam), grid.start, grid.dt, grid.n) * envelope
    overlap = Split(product.re.sum(1), product.im.sum(1))
    quartic = ((w1.abs2() * envelope) ** 2 + (w2.abs2() * envelope) ** 2).sum(1)
    return (quartic / (4 * overlap.abs2() * grid.dt))[jnp.argsort(order)]
