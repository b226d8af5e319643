"""Multi-soliton pulses and their Jost solutions."""

import functools
import math

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Inexact

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete, is_tracer, staging
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import PASSED, Verdict, evaluate, reported
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.synthesis.darboux import kdv_solitons, kernel
from jaxnft.synthesis.darboux.aliasing import aliasing_verdict
from jaxnft.synthesis.darboux.guard import (
    IN_DOUBLES,
    PULSE,
    Demand,
    Precision,
    check_precision,
    error_bound,
    guarded,
)
from jaxnft.synthesis.darboux.kdv_solitons import is_real, signs
from jaxnft.synthesis.darboux.multisoliton import (
    SPOT_STRIDE,
    jost_core,
    multisoliton,
    pulse_gap,
    states_gap,
    synthesize,
    with_spot_check,
)
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.report import WithReport

_MARGIN = 100  # by which a spot check must pass, since the loss can be larger between its samples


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
            as the solitons need in an eager call, and "double" under `jit` or `vmap`.
        equation: `NLSE()` for a pulse (n,), or `Manakov()` for one of shape (2, n). `KdV()`
            gives a real one, needs only doubles, and takes real b whose signs alternate.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.

    >>> grid = nft.Grid(n=256, duration=30.0)
    >>> q = nft.darboux([1.5j, 0.5j], [-1, 1], grid)
    >>> bool(jnp.allclose(q, 2 / jnp.cosh(grid.t)))
    True
    """
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation, needs=None)
    check_precision(precision)
    if lam.size == 0:
        q = jnp.zeros((*equation.shape, grid.n), float if equation.real else complex)
        return reported(q, equation, full_output)

    def on(grid: Grid) -> tuple[Array, Verdict]:
        if equation.soliton_formula == "determinant":
            return _by_determinant(lam, amplitudes, grid)
        return _by_darboux(lam, amplitudes, grid, precision, full_output)

    q, rounding = on(grid)
    aliasing = aliasing_verdict(
        q, lam, grid, equation, lambda grid: on(grid)[0], rounding, full_output
    )
    return reported(q, equation, full_output, rounding, aliasing)


def _by_determinant(lam: Array, b: Array, grid: Grid) -> tuple[Array, Verdict]:
    _check_alternating(lam, b)
    q = kdv_solitons.pulse(lam, b, grid.start, grid.dt, grid.n)
    return q, Verdict(True, evaluate(kdv_solitons.error_bound, lam, b))


def _by_darboux(
    lam: Array, b: Array, grid: Grid, precision: Precision, reported: bool
) -> tuple[Array, Verdict]:
    def compute(lam: Array, b: Array, arithmetic: Arithmetic) -> Array:
        return multisoliton(lam, b, grid.start, grid.dt, grid.n, None, arithmetic)

    if precision == "auto" and (cleared := _spot_checked(lam, b, grid)) is not None:
        return cleared
    gap, demand = functools.partial(pulse_gap, lam), Demand(reported=reported)
    return guarded(compute, (lam, b), gap, grid, precision, demand)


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


def pulses(lam: Array, b: Array, grid: Grid, demand: Demand = PULSE) -> tuple[Array, Verdict]:
    """`darboux` for checked solitons of shape (S, K)."""
    compute = functools.partial(synthesize, grid=grid)
    return guarded(compute, (lam, b), functools.partial(pulse_gap, lam), grid, demand=demand)


def loss_verdict(lam: Array, b: Array, grid: Grid) -> Verdict:
    """For the searches and fits, which work in doubles: whether these solitons (S, K) need more."""
    bound = error_bound(lam, b, grid, IN_DOUBLES)
    if not is_tracer(bound) and bound < IN_DOUBLES.tolerance:
        return PASSED
    return pulses(lam, b, grid, IN_DOUBLES)[1]


def checked_solitons(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    equation: Equation,
    needs: Feature | None = Feature.DARBOUX,
) -> tuple[Array, Array]:
    check_grid(grid)
    check_solitons_exist(equation, needs)
    return checks.solitons(eigenvalues, b, shape=equation.shape)


def _spot_checked(lam: Array, b: Array, grid: Grid) -> tuple[Array, Verdict] | None:
    """The pulse, if a disturbed run on a few of its samples leaves a wide margin.

    That spares many solitons a whole second run. The loss follows the Jost solutions, so between
    those samples it changes no faster than exp(2 Im λ t).
    """
    if lam.size <= kernel.MOST_EIGENVALUES or (known := concrete(lam)) is None:
        return None
    if known.imag.max() * SPOT_STRIDE * grid.dt > math.log(_MARGIN) or staging(b):
        return None
    q, error = with_spot_check(lam, b, grid.start, grid.dt, grid.n)
    error = concrete(error)
    return (q, Verdict(True, error)) if error * _MARGIN < PULSE.tolerance else None


def _check_alternating(lam: Array, b: Array) -> None:
    checks.require("eigenvalues", lam, lambda z: is_real(1j * z), "be imaginary for KdV")
    if (known := concrete(lam)) is not None:
        checks.require(
            "b",
            b,
            lambda z: is_real(z) & (z.real * signs(known.imag) > 0),
            "be real, positive for the largest eigenvalue and then alternate, or q has a pole",
        )
