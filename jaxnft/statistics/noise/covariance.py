"""Covariances of the spectrum to first order in the noise, and their parts."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation, check_equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.statistics.noise.linear_map import NoiseMap
from jaxnft.statistics.noise.moments import (
    ErrorBars,
    mapped_covariance,
    mapped_error_bars,
    real_parts,
    sheared,
)
from jaxnft.types.covariance import Rows, labeled, plain, rows_of
from jaxnft.types.noise import Noise, check_noise
from jaxnft.types.spectra import masked

_DECADES = 140  # of b, either way from 1: its square, times a noise density, is then a double


def _check_map(linear_map: NoiseMap, noise: Noise) -> None:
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
    _check_map(linear_map, noise)
    discrete = None if linear_map.A is None else 2 * (len(linear_map.D) + len(linear_map.H))
    rows = Rows(linear_map.spectrum.equation, discrete)
    matrix = verb(mapped_covariance)(linear_map, noise)
    if part is None:
        return labeled(matrix, rows)
    return labeled(matrix[rows.part(part), rows.part(part)], Rows(rows.equation))


@verb
def error_bars(linear_map: NoiseMap, noise: Noise) -> ErrorBars:
    """Each soliton's standard deviations, to first order. They do not depend on where t starts.

    The result has `.real` and `.imag` for λ, and `.positions` and `.phases`.

    Args:
        linear_map: the result of `noise_map`.
        noise: a noise model.
    """
    _check_map(linear_map, noise)
    return mapped_error_bars(linear_map, noise)


def as_covariance(
    matrix: ArrayInput, equation: Equation, part: str = "discrete"
) -> tuple[Array, Equation]:
    """One block, and the equation that it belongs to."""
    check_equation(equation)
    rows = rows_of(matrix, equation)
    result, each = checks.as_real("covariance", plain(matrix)), 2 + 2 * rows.equation.polarizations
    if result.ndim < 2 or result.shape[-1] != result.shape[-2] or result.shape[-1] % each:
        raise ValueError(
            f"covariance must have shape (..., {each}K, {each}K) for the {equation.name} equation, "
            f"got {result.shape}."
        )
    own = rows.part(part)
    return result if rows.discrete is None else result[..., own, own], rows.equation


def _variances(matrix: Array, equation: Equation) -> tuple[Array, Array]:
    re_lam, im_lam, re_b, im_b = real_parts(matrix.diagonal(axis1=-2, axis2=-1), equation)
    return re_lam + im_lam, re_b + im_b


_compiled_variances = jax.jit(_variances)


def variances(
    covariance: ArrayInput,
    *,
    equation: Equation = UNNAMED,
    part: Literal["discrete", "continuous"] = "discrete",
) -> tuple[Float[Array, "... K"], Float[Array, "... K"]]:
    """Var λ_k and Var b_k, in the shapes of λ and b, where Var z = Var Re z + Var Im z.

    A plain array is taken as that of λ and b in the given `equation`. So name the equation in two
    polarizations, and do not make one with ξ a plain array before, as `jnp.asarray` does.

    Args:
        covariance: a real matrix, or a stack, in the order Re λ, Im λ, Re b, Im b.
        equation: `NLSE()`, `Manakov()` or `KdV()`.
        part: "continuous" gives Var a(ξ) and Var b(ξ) instead, if the matrix includes ξ.
    """
    matrix, equation = as_covariance(covariance, equation, part)
    # As one program: JAX would compile each of its operations by itself.
    return (_compiled_variances if isinstance(matrix, Array) else _variances)(matrix, equation)


def polar_covariance(
    covariance: ArrayInput, b: ArrayInput, *, equation: Equation = UNNAMED
) -> Float[Array, "N N"]:
    """The covariance of (Re λ, Im λ, ln|b|, arg b), from that of (Re λ, Im λ, Re b, Im b).

    In two polarizations it is for each component of b, so none may be zero.

    Args:
        covariance: one real matrix, in the order Re λ, Im λ, Re b, Im b.
        b: the amplitudes without noise.
        equation: `NLSE()`, `Manakov()` or `KdV()`.
    """
    (matrix, equation), amplitudes = as_covariance(covariance, equation), checks.as_complex("b", b)
    size = 2 * amplitudes.size + 2 * amplitudes.size // equation.polarizations
    if matrix.shape != (size, size):
        raise ValueError(
            f"For {amplitudes.size} amplitudes, covariance must have shape {(size, size)}, "
            f"got {matrix.shape}."
        )
    checks.require("b", amplitudes, lambda x: x != 0, "be nonzero")
    checks.require(
        "b",
        amplitudes,
        lambda x: abs(np.log10(abs(x))) < _DECADES,
        f"lie within 1e±{_DECADES}, or its variance is out of range (use error_bars)",
    )
    polar = verb(jax.jit(sheared))(matrix, equation, 1 / amplitudes.reshape(*equation.shape, -1))
    if concrete(amplitudes) is None:
        polar = masked((abs(jnp.log10(abs(amplitudes))) < _DECADES).all(), polar)
    return labeled(polar, Rows(equation))
