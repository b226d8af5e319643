"""A short-recurrence solver for complex symmetric (not Hermitian) systems.

It is COCG, of van der Vorst and Melissen, IEEE Trans. Magn. 26 (1990): conjugate gradients, with
xᵀy in the place of xᴴy.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.split import abs2

_ITERATIONS = 1000  # at most


class _State(NamedTuple):
    y: Array
    residual: Array
    direction: Array
    rho: Array  # the residual times its preconditioned self
    iteration: Array | int


def cocg(
    apply: Callable[[Array], Array],
    rhs: Array,
    precondition: Callable[[Array], Array],
    tolerance: float = 1e-15,
) -> Array:
    """Solve apply(y) = rhs by conjugate orthogonal conjugate gradients. NaN if that fails."""
    goal = tolerance**2 * abs2(rhs).sum()

    def step(state: _State) -> _State:
        image = apply(state.direction)
        length = state.rho / (state.direction * image).sum()
        residual = state.residual - length * image
        z = precondition(residual)
        rho = (residual * z).sum()
        return _State(
            y=state.y + length * state.direction,
            residual=residual,
            direction=z + rho / state.rho * state.direction,
            rho=rho,
            iteration=state.iteration + 1,
        )

    # From zero, the first direction could be an eigenvector with pᵀAp = 0, which ends the method.
    y = precondition(rhs)
    residual = rhs - apply(y)
    z = precondition(residual)
    last = lax.while_loop(
        lambda state: (abs2(state.residual).sum() > goal) & (state.iteration < _ITERATIONS),
        step,
        _State(y, residual, direction=z, rho=(residual * z).sum(), iteration=0),
    )
    return jnp.where(abs2(last.residual).sum() <= goal, last.y, jnp.nan)
