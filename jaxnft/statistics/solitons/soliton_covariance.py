"""Covariances of multi-solitons, unless rounding or the grid spoils them."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.solitons.linearization import (
    cartesian_covariance,
    covariance_gap,
    polar_fit_covariance,
    polar_soliton_covariance,
)
from jaxnft.synthesis.darboux.darboux import checked_solitons
from jaxnft.synthesis.darboux.guard import STATISTIC, Demand, Precision, guarded
from jaxnft.types.covariance import labels
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise, WhiteNoise, check_noise
from jaxnft.types.spectra import masked

# The largest departure of the sampled symplectic form from its exact value, for a warning and
# for giving up. The variances are off by a similar fraction.
_DEFECT_WARNING, _DEFECT_LIMIT = 5e-3, 0.1
_INVERTED = Demand(STATISTIC.tolerance, exponent=2, most_limbs=2)  # its solve is in doubles


def trusted(result: Any, defect: Array) -> Any:
    """`result`, with a warning if the grid does not hold the solitons."""
    known = concrete(defect)
    if known is not None and known.max() > _DEFECT_WARNING:
        checks.warn(
            f"The grid does not hold these solitons (errors near {known.max():.1e}): the pulse "
            "has not decayed at the window's edge or is undersampled. Use Grid.for_solitons."
        )
    return result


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
    (result, defect), rounding = guarded(core, arguments, covariance_gap, grid, precision, demand)
    known = concrete(defect)
    if known is not None and not rounding.passed:  # the defect then says nothing of the grid
        return _usable(result, defect)
    if known is not None and known <= _DEFECT_WARNING:
        return result
    return trusted(_usable(result, defect), defect)


def _checked(
    core: Callable[..., Any],
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: Noise,
    equation: Equation,
    precision: Precision,
    demand: Demand,
) -> Array:
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation)
    check_noise(noise)
    if lam.size == 0:
        return jnp.zeros((0, 0))
    compute = functools.partial(cartesian_covariance, core)
    return guarded_covariance(
        compute, (lam, amplitudes, grid, noise, equation), grid, precision, demand
    )


@labels()
@verb
def soliton_covariance(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: Noise,
    *,
    precision: Precision = "auto",
    equation: Equation = SCALAR,
) -> Float[Array, "N N"]:
    """The covariance of (Re λ, Im λ, Re b, Im b) for the pulse `darboux(eigenvalues, b, grid)`.

    It has 4K rows, or with `equation=Manakov()` 6K, and the noise in each polarization.
    It is NaN if the grid is far from holding the pulse. `precision` is that of `darboux`, and keeps
    rounding errors below 1e-7 of the standard deviations.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        grid: the sample times.
        noise: a noise model, such as `WhiteNoise(psd)`.
        precision: as for `darboux`.
        equation: `NLSE()` or `Manakov()`.

    >>> grid = nft.Grid(n=512, duration=60.0)
    >>> C = nft.soliton_covariance([0.6j, 0.3j], [1j / 3, -1j / 3], grid, nft.WhiteNoise(1.0))
    >>> print(nft.variances(C)[0].round(5))
    [0.11951 0.22715]
    """
    return _checked(
        polar_soliton_covariance, eigenvalues, b, grid, noise, equation, precision, STATISTIC
    )


@labels()
@verb
def cramer_rao_bound(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: WhiteNoise,
    *,
    precision: Precision = "auto",
    equation: Equation = SCALAR,
) -> Float[Array, "N N"]:
    """The least covariance of any unbiased estimate of (Re λ, Im λ, Re b, Im b) from the samples.

    It is (N0/2) (Re JᴴJ dt)⁻¹ with J = ∂q/∂(Re λ, Im λ, Re b, Im b). `fit_solitons` attains it.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        grid: the sample times.
        noise: a `WhiteNoise`.
        precision: as for `darboux`.
        equation: `NLSE()` or `Manakov()`.
    """
    if not isinstance(noise, WhiteNoise):
        raise TypeError(f"The bound is for WhiteNoise, got {type(noise).__name__}.")
    return _checked(
        polar_fit_covariance, eigenvalues, b, grid, noise, equation, precision, _INVERTED
    )
