"""The noise map of a(ξ) and b(ξ): the matrices A and B, by either way of differentiating."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.base.xla.loops import map_batch
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.statistics.noise import by_autodiff, by_formulas
from jaxnft.statistics.noise.linear_map import from_coefficients
from jaxnft.types.grid import Grid

_AT_ONE_XI = {"analytic": by_formulas.at_one_xi, "autodiff": by_autodiff.at_one_xi}
_CHUNK = 2**13  # samples times points that are worked on together


@functools.partial(jax.jit, static_argnames="derivative")
def on_real_line(
    q: Array,
    xi: Array,
    start: float,
    dt: float,
    method: Integrator,
    equation: Equation,
    derivative: str,
) -> tuple[Array, Array]:
    def at(xi: Array) -> Array:
        return _AT_ONE_XI[derivative](q, xi, start, dt, method, equation)

    rows = map_batch(at, xi.shape, _CHUNK // q.size, xi)
    # B has all points of one polarization first, as b.ravel() has.
    return rows[:, 0], jnp.concatenate(rows.swapaxes(0, 1)[1:])


def continuous_rows(
    q: Array, xi: EitherArray, grid: Grid, equation: Equation, derivative: str
) -> list[Array]:
    """A and B as they act on (Re δq, Im δq)."""
    rows = on_real_line(q, xi, grid.start, grid.dt, DEFAULT_METHOD, equation, derivative)
    return [from_coefficients(block, grid.n) for block in rows]
