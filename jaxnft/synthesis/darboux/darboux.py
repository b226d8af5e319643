"""The multi-soliton with given eigenvalues and amplitudes.

The arithmetic is in `multisoliton.py` and `steps.py`, for KdV in `kdv_solitons.py`, and on a
background in `on_background.py`. Two things can spoil it, and each has a check:
rounding (`guard.py`) and too few samples (`aliasing.py`).
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, reported
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.synthesis.darboux import kdv_solitons, on_background
from jaxnft.synthesis.darboux.aliasing import aliasing_verdict
from jaxnft.synthesis.darboux.guard import (
    Demand,
    Precision,
    check_precision,
    checked_solitons,
    guarded,
    spot_checked,
)
from jaxnft.synthesis.darboux.kdv_solitons import is_real, signs
from jaxnft.synthesis.darboux.multisoliton import (
    multisoliton,
    pulse_gap,
)
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.types.grid import Grid
from jaxnft.types.report import WithReport
from jaxnft.types.status import check_off_the_cut


@verb
def darboux(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    *,
    precision: Precision = "auto",
    equation: Equation = SCALAR,
    full_output: bool = False,
) -> Inexact[Array, "*P n"] | WithReport:
    """The multi-soliton with these eigenvalues and amplitudes, sampled on `grid`.

    The samples are good to 1e-10 of the peak, whatever the grid, or else a warning gives their
    error. Where nothing can warn, as under `jit`, invalid input or an error above 1e-7 gives NaN.
    A grid so coarse that the samples alias, and so stand for other solitons, gets a warning too.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        grid: the sample times.
        precision: "double", "extended" (106 bits) or "triple" (159 bits). "auto" takes as many
            as the solitons need in an eager call, and "double" under `jit` or `vmap`; there more
            than six breathers take "extended".
        equation: `NLSE()` for a pulse (n,), or `Manakov()` for one of shape (2, n). `KdV()`
            gives a real one, needs only doubles, and takes real b whose signs alternate.
            On a background, the left end gets the phase 0. Dark solitons take real λ between −ρ
            and ρ, and only the sizes of their b count.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.

    >>> grid = nft.Grid(n=256, duration=30.0)
    >>> q = nft.darboux([1.5j, 0.5j], [-1, 1], grid)
    >>> bool(jnp.allclose(q, 2 / jnp.cosh(grid.t)))
    True
    """
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation, needs=None)
    check_precision(precision)
    if lam.size == 0:
        q = jnp.full(
            (*equation.shape, grid.n), equation.background or 0, float if equation.real else complex
        )
        return reported(q, equation, full_output)

    def on(grid: Grid) -> tuple[Array, Verdict]:
        if equation.soliton_formula == "determinant":
            return _by_determinant(lam, amplitudes, grid)
        if equation.soliton_formula == "background":
            return _on_background(lam, amplitudes, grid, equation, precision, full_output)
        return _by_darboux(lam, amplitudes, grid, precision, full_output)

    q, rounding = on(grid)
    aliasing = aliasing_verdict(
        q, lam, grid, equation, lambda grid: on(grid)[0], rounding, full_output
    )
    return reported(q, equation, full_output, rounding, aliasing)


def _by_determinant(lam: Array, b: Array, grid: Grid) -> tuple[Array, Verdict]:
    check_alternating(lam, b)
    q = kdv_solitons.pulse(lam, b, grid.start, grid.dt, grid.n)
    return q, Verdict(True, evaluate(kdv_solitons.error_bound, lam, b))


def _by_darboux(
    lam: Array, b: Array, grid: Grid, precision: Precision, reported: bool
) -> tuple[Array, Verdict]:
    def compute(lam: Array, b: Array, arithmetic: Arithmetic) -> Array:
        return multisoliton(lam, b, grid.start, grid.dt, grid.n, arithmetic=arithmetic)

    if precision == "auto" and (cleared := spot_checked(lam, b, grid)) is not None:
        return cleared
    gap = functools.partial(pulse_gap, lam)
    return guarded(compute, (lam, b), gap, grid, precision, Demand(reported=reported))


def _on_background(
    lam: Array, b: Array, grid: Grid, equation: Equation, precision: Precision, reported: bool
) -> tuple[Array, Verdict]:
    level = equation.background
    assert level is not None
    checks.examine(functools.partial(check_off_the_cut, equation=equation), lam)
    where = level, grid.start, grid.dt, grid.n
    if equation.is_dark:
        rule = f"be real, and between {-level:g} and {level:g}, for dark solitons"
        checks.require("eigenvalues", lam, lambda x: on_background.is_in_the_gap(x, level), rule)
        bound = evaluate(on_background.error_bound, lam, b, level)
        return on_background.dark_solitons(lam, b, *where), Verdict(True, bound)

    def compute(lam: Array, b: Array, arithmetic: Arithmetic) -> Array:
        return on_background.breathers(lam, b, arithmetic, *where)

    demand = Demand(reported=reported, least_limbs=1 + (lam.size > on_background.MOST_IN_DOUBLES))
    return guarded(compute, (lam, b), functools.partial(pulse_gap, lam), grid, precision, demand)


def check_alternating(lam: Array, b: Array) -> None:
    checks.require("eigenvalues", lam, lambda z: is_real(1j * z), "be imaginary for KdV")

    def check_signs(lam: np.ndarray) -> None:
        checks.require(
            "b",
            b,
            lambda z: is_real(z) & (z.real * signs(lam.imag) > 0),
            "be real, positive for the largest eigenvalue and then alternate, or q has a pole",
        )

    checks.examine(check_signs, lam)
