"""A multi-soliton's covariance, unless rounding or the grid spoils it."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import certainly, possibly, warn_above
from jaxnft.equations.base import Equation
from jaxnft.statistics.solitons.linearization import (
    cartesian_covariance,
    covariance_gap,
    if_usable,
)
from jaxnft.synthesis.darboux.guard import STATISTIC, Demand, Precision, checked_solitons, guarded
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise, check_noise

_DEFECT_WARNING = 5e-3  # of `Linearization.defect`. The variances are off by a similar fraction


def warn_of_defect(defect: Array) -> None:
    warn_above(
        defect,
        _DEFECT_WARNING,
        lambda error: (
            f"The grid does not hold these solitons (errors near {error:.1e}): the pulse "
            "has not decayed at the window's edge or is undersampled. Use Grid.for_solitons."
        ),
    )


def _is_defective(defect: EitherArray) -> EitherArray:
    return ~(defect <= _DEFECT_WARNING)  # as is NaN


def guarded_covariance(
    core: Callable[..., tuple[Array, Array]],
    arguments: tuple[Any, ...],
    grid: Grid,
    precision: Precision,
    demand: Demand = STATISTIC,
) -> Array:
    """The covariance from `core`, unless rounding or the grid spoils it."""
    (result, defect), rounding = guarded(core, arguments, covariance_gap, grid, precision, demand)
    if not certainly(rounding.failed):  # or else the defect says nothing of the grid
        warn_of_defect(defect)
    return if_usable(result, defect) if possibly(evaluate(_is_defective, defect)) else result


def checked_covariance(
    core: Callable[..., Any],
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    noise: Noise,
    equation: Equation,
    precision: Precision,
    demand: Demand,
) -> Array:
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation)
    check_noise(noise)
    if lam.size == 0:
        return jnp.zeros((0, 0))
    compute = functools.partial(cartesian_covariance, core)
    return guarded_covariance(
        compute, (lam, amplitudes, grid, noise, equation), grid, precision, demand
    )
