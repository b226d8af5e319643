"""A covariance in the size and the phase of b."""

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.statistics.noise.covariance import as_covariance
from jaxnft.statistics.noise.moments import (
    B_DECADES,
    in_polar_form,
)
from jaxnft.types.covariance import Rows, labeled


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
    matrix, equation = as_covariance(covariance, equation)
    amplitudes = checks.as_complex("b", b)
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
        lambda x: abs(np.log10(abs(x))) < B_DECADES,
        f"lie within 1e±{B_DECADES}, or its variance is out of range (use error_bars)",
    )
    polar = verb(in_polar_form)(matrix, equation, 1 / amplitudes.reshape(*equation.shape, -1))
    return labeled(polar, Rows(equation))
