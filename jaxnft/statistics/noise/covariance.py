"""The covariance of the spectrum, to first order in the noise. `moments.py` has the arithmetic."""

from typing import Literal

from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation, check_equation
from jaxnft.statistics.noise.linear_map import NoiseMap
from jaxnft.statistics.noise.moments import (
    mapped_covariance,
)
from jaxnft.types.covariance import Rows, labeled, plain, rows_of
from jaxnft.types.noise import Noise, check_noise


def check_map(linear_map: NoiseMap, noise: Noise) -> None:
    check_noise(noise)
    if not isinstance(linear_map, NoiseMap):
        raise TypeError(f"Expected the result of noise_map, got {type(linear_map).__name__}.")
    if linear_map.D.ndim != 2:
        raise ValueError(f"D must have shape (K, 2n), got {linear_map.D.shape}. Use jax.vmap.")


def covariance(
    linear_map: NoiseMap, noise: Noise, *, part: Literal["discrete", "continuous"] | None = None
) -> Float[Array, "N N"]:
    """The covariance of (Re λ, Im λ, Re b, Im b): 4K × 4K, or in two polarizations 6K × 6K.

    There b is raveled, and each polarization gets the `noise` independently.
    If the map has a continuous part, (Re a(ξ), Im a(ξ), Re b(ξ), Im b(ξ)) follow. That
    matrix carries its layout through scaling, sums and `jit`, and otherwise serves as an array.

    Args:
        linear_map: the result of `noise_map`.
        noise: a noise model. For KdV it is taken as real, with the same variance in a sample.
        part: "discrete" or "continuous", for that block alone.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> m = nft.noise_map(1 / jnp.cosh(grid.t), grid, [0.5j])
    >>> print(jnp.diag(nft.covariance(m, nft.WhiteNoise(1.0)))[:2].round(6))  # η/6 and η/2
    [0.083333 0.25    ]
    """
    check_map(linear_map, noise)
    discrete = None if linear_map.A is None else 2 * (len(linear_map.D) + len(linear_map.H))
    rows = Rows(linear_map.spectrum.equation, discrete)
    matrix = verb(mapped_covariance)(linear_map, noise)
    if part is None:
        return labeled(matrix, rows)
    return labeled(matrix[rows.part(part), rows.part(part)], Rows(rows.equation))


def as_covariance(
    matrix: ArrayInput, equation: Equation, part: str = "discrete"
) -> tuple[Array, Equation]:
    """One block, and the equation that it belongs to."""
    check_equation(equation)
    rows = rows_of(matrix, equation)
    result = checks.as_real("covariance", plain(matrix))
    each = 2 + 2 * rows.equation.polarizations
    if result.ndim < 2 or result.shape[-1] != result.shape[-2] or result.shape[-1] % each:
        raise ValueError(
            f"covariance must have shape (..., {each}K, {each}K) for the {equation.name} equation, "
            f"got {result.shape}."
        )
    own = rows.part(part)
    return result if rows.discrete is None else result[..., own, own], rows.equation
