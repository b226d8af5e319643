"""The covariance of λ and b at the end of a noisy link. The arithmetic is in `doses.py`."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.doses import distributed_covariance, doses_of, lumped_covariance
from jaxnft.statistics.solitons.guard import guarded_covariance
from jaxnft.synthesis.darboux.guard import Precision, checked_solitons
from jaxnft.types.covariance import labels
from jaxnft.types.grid import Grid
from jaxnft.types.link import Link, check_link
from jaxnft.types.noise import Noise, check_noise


@labels()
@verb
def link_covariance(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    z: ArrayInput,
    noise: Noise,
    *,
    loss: float = 0.0,
    span: float | None = None,
    precision: Precision = "auto",
    equation: Equation = SCALAR,
) -> Float[Array, "N N"]:
    """The covariance of (Re λ, Im λ, Re b, Im b) after the distance z, for `b` given at z = 0.

    With a `span`, amplifiers add the noise in lumps, and the spectrum is that of the path-averaged
    field.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        grid: times that hold the pulse all along the way.
        z: the distance, in normalized units.
        noise: the density added per unit z.
        loss: the power attenuation per unit z.
        span: the distance between amplifiers, or None for distributed amplification.
        precision: as for `darboux`.
        equation: `NLSE()` or `Manakov()`.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> C = nft.link_covariance([0.5j], [1.0], grid, 3.0, nft.WhiteNoise(1.0))
    >>> print(f"{C[1, 1]:.6f}")  # Var Im λ = η z / 2
    0.750000
    """
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation)
    z = checks.scalar("z", z, checks.nonnegative)
    check_noise(noise)
    if lam.size == 0:
        return jnp.zeros((0, 0))
    if span is None and not loss:
        return guarded_covariance(
            distributed_covariance, (lam, amplitudes, grid, z, noise, equation), grid, precision
        )
    checks.known(z, "With amplifiers, z sets their number and must be concrete.")
    link = Link(float(z), noise, float(loss), span)
    check_link(link)
    doses = doses_of(link, lam)
    return guarded_covariance(
        lumped_covariance, (lam, amplitudes, grid, doses, equation), grid, precision
    )
