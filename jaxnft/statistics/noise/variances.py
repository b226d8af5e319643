"""The variances of λ and b, from their covariance."""

from typing import Literal

from jax import Array
from jaxtyping import Float

from jaxnft.base.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.statistics.noise.covariance import as_covariance
from jaxnft.statistics.noise.moments import (
    compiled_variances,
    variances_of,
)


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
    return (compiled_variances if isinstance(matrix, Array) else variances_of)(matrix, equation)
