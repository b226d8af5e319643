"""A short-recurrence solver for complex symmetric (not Hermitian) systems."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.split import abs2

_ITERATIONS = 1000  # at most


def cocg(
    apply: Callable[[Array], Array],
    rhs: Array,
    precondition: Callable[[Array], Array],
    tolerance: float = 1e-15,
) -> Array:
    """Solve apply(y) = rhs by conjugate orthogonal conjugate gradients. NaN if that fails."""
    goal = tolerance**2 * abs2(rhs).sum()

    def step(state: Any) -> Any:
        y, residual, direction, rho, iteration = state
        image = apply(direction)
        length = rho / (direction * image).sum()
        residual = residual - length * image
        z = precondition(residual)
        rho_next = (residual * z).sum()
        return (
            y + length * direction,
            residual,
            z + rho_next / rho * direction,
            rho_next,
            iteration + 1,
        )

    # From zero, the first direction could be an eigenvector with pᵀAp = 0, which ends the method.
    y = precondition(rhs)
    residual = rhs - apply(y)
    z = precondition(residual)
    y, residual, *_ = lax.while_loop(
        lambda state: (abs2(state[1]).sum() > goal) & (state[-1] < _ITERATIONS),
        step,
        (y, residual, z, (residual * z).sum(), 0),
    )
    return jnp.where(abs2(residual).sum() <= goal, y, jnp.nan)
