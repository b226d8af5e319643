"""The least covariance that any unbiased estimate of a multi-soliton can have."""

from jax import Array
from jaxtyping import Float

from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.solitons.guard import checked_covariance
from jaxnft.statistics.solitons.linearization import (
    polar_fit_covariance,
)
from jaxnft.synthesis.darboux.guard import STATISTIC, Demand, Precision
from jaxnft.types.covariance import labels
from jaxnft.types.grid import Grid
from jaxnft.types.noise import WhiteNoise

_INVERTED = Demand(STATISTIC.tolerance, exponent=2, most_limbs=2)  # its solve is in doubles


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
    return checked_covariance(
        polar_fit_covariance, eigenvalues, b, grid, noise, equation, precision, _INVERTED
    )
