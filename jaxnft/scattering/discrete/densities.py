"""Where in time each soliton lies: the squares of the eigenfunctions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import bound_states
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import masked

_SPREAD_OUT = 2.5  # deviation in time × Im λ; a lone soliton has 0.8 or 0.9
_ALIKE = 0.05  # of Im λ: solitons that may share their eigenfunctions


@jax.jit
def densities(q: Array, eigenvalues: Array, dt: float, equation: Equation) -> Array:
    """Of shape (K, n), each up to a factor."""
    states = bound_states(
        equation.in_sample_units(q, dt), eigenvalues * dt, DEFAULT_METHOD, equation
    )
    vectors = states.vectors[:, :1] if equation.real else states.vectors  # ψ without ψ′
    weights = (abs2(vectors).sum(1) * jnp.exp(2 * states.exponents.real)).T
    return equation.without_margin(weights)


def _running(weights: Any) -> Any:
    """Their sums up to each edge of a cell."""
    return namespace(weights).pad(weights.cumsum(1), ((0, 0), (1, 0)))


def medians(weights: Any, grid: Grid) -> Any:
    """For densities (K, n) that each add up to 1, in NumPy or in JAX."""
    xp = namespace(weights)
    running = _running(weights)
    cell = (running[:, 1:-1] < 0.5).sum(1, keepdims=True)
    left = 0.5 - xp.take_along_axis(running, cell, 1)
    return grid.start + grid.dt * (cell + left / xp.take_along_axis(weights, cell, 1))[:, 0]


def each_by_itself(lam: Any, weights: Any, grid: Grid) -> Any:
    """Nearly equal solitons share their eigenfunctions. Their sum is cut into a piece for each."""
    xp = namespace(lam, weights)
    times = medians(weights, grid)
    spread = xp.sqrt((weights * (grid.t[None] - times[:, None]) ** 2).sum(1))
    shared = spread * lam.imag > _SPREAD_OUT
    alike = abs(lam[:, None] - lam[None]) < _ALIKE * xp.maximum(lam.imag[:, None], lam.imag[None])
    together = (alike & shared[:, None] & shared[None]) | np.eye(lam.size, dtype=bool)
    for _ in range(lam.size.bit_length()):  # and with all that those are together with
        together = (1.0 * together) @ together > 0
    order = xp.argsort(xp.argsort(times))
    rank = (together & (order[None] < order[:, None])).sum(1, keepdims=True)
    pieces = xp.diff(xp.clip(together @ _running(weights) - rank, 0, 1))
    return xp.where(together.sum(1, keepdims=True) > 1, pieces, weights)


@program
def soliton_times(q: Array, eigenvalues: Array, grid: Grid, equation: Equation) -> Array:
    """The median of each eigenfunction's square. It is NaN where the eigenvalue is."""
    is_there = jnp.isfinite(eigenvalues)
    harmless = 1j * np.geomspace(0.5, 0.6, eigenvalues.size) / grid.dt
    lam = jnp.where(is_there, eigenvalues, harmless)
    weights = densities(q, lam, grid.dt, equation)
    weights /= weights.sum(1, keepdims=True)
    # With no height, a stand-in shares nothing.
    own = each_by_itself(equation.as_bright(lam) * is_there, weights, grid)
    return masked(is_there, medians(own, grid))
