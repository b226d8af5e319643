"""The covariance of a multi-soliton's spectrum. The arithmetic is in `linearization.py`."""

from jax import Array
from jaxtyping import Float

from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.solitons.guard import checked_covariance
from jaxnft.statistics.solitons.linearization import (
    polar_soliton_covariance,
)
from jaxnft.synthesis.darboux.guard import STATISTIC, Precision
from jaxnft.types.covariance import labels
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise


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
    return checked_covariance(
        polar_soliton_covariance, eigenvalues, b, grid, noise, equation, precision, STATISTIC
    )
