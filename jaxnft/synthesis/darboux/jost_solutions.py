"""The bound states of a multi-soliton, which its Darboux transform gives in closed form."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex

from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.synthesis.darboux.guard import (
    Precision,
    checked_solitons,
    guarded,
)
from jaxnft.synthesis.darboux.multisoliton import (
    jost_core,
    states_gap,
)
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.types.grid import Grid


@verb
def jost_solutions(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    *,
    precision: Precision = "auto",
    equation: Equation = SCALAR,
) -> Complex[Array, "K 1+P n"]:
    """The bound states v(t, λ_k) of `darboux(eigenvalues, b, grid)`, whose arguments these are.

    They tend to (1, 0) exp(−jλ_k t) on the left and to (0, b_k) exp(jλ_k t) on the right.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        grid: the sample times.
        precision: as for `darboux`.
        equation: `NLSE()` or `Manakov()`.
    """
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation)
    if lam.size == 0:
        return jnp.zeros((0, 1 + equation.polarizations, grid.n), complex)

    def compute(lam: Array, b: Array, arithmetic: Arithmetic) -> Array:
        return jost_core(lam, b, grid.start, grid.dt, grid.n, arithmetic)

    return guarded(compute, (lam, amplitudes), states_gap, grid, precision)[0]
