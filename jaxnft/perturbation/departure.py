"""How far the adiabatic solitons depart from those of the full equation.

The theory leaves out the radiation. A lone soliton's λ is off by about the radiation's share of the
energy. Among several it can be off by fifty times that, and b gathers the error along the way.
So the share gives an estimate and a bound, and where the bound is too high the error is measured.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.dispatch import dispatcher
from jaxnft.equations.base import Equation
from jaxnft.perturbation.adiabatic_equations import Way
from jaxnft.propagation.plans import make_course
from jaxnft.propagation.routes import ChosenSteps
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.types.grid import Grid

EIGENVALUE_LIMIT, B_LIMIT = 1e-2, 2e-2  # of the largest Im λ, and of b, for `.accurate`
# The error of λ over the radiation's share: as a rule, and at most. See benchmarks/reports.py.
_ALONE, _AMONG_OTHERS = (1.5, 10.0), (3.0, 100.0)
_LARGER_ERRORS = 10.0  # than the default steps make, which aim far below the theory's
_TRUSTED_STEP = 1.5  # times the default one


class Errors(NamedTuple):
    eigenvalues: Array  # relative to the largest Im λ
    b: Array  # relative; 0 where it was not measured


@jax.jit
def _expected(way: Way, z: Array) -> tuple[Errors, Array]:
    """With whether the bound leaves a doubt."""
    usual, worst = _ALONE if way.eigenvalues.shape[1] == 1 else _AMONG_OTHERS
    share = jnp.nanmax(way.radiation)
    _, _, step = way.levels
    turns = 4 * way.eigenvalues.imag.max() ** 2 * jnp.abs(z)  # the phase that b gains
    in_doubt = (worst * share * (1 + turns) > B_LIMIT) | (step > _TRUSTED_STEP)
    return Errors(usual * share, jnp.zeros(())), in_doubt


@jax.jit
def _gaps(way: Way, q: Array, start: float, dt: float, equation: Equation) -> Errors:
    """Against the spectrum of the propagated pulse. A soliton that it lacks is wholly wrong."""
    lam = way.eigenvalues[-1]
    truth = from_guesses(q, lam, start, dt, DEFAULT_METHOD, equation)
    size = equation.spread(jnp.abs(equation.with_axis(way.b)).max(0))
    of_lam = jnp.abs(truth.eigenvalues - lam).max() / lam.imag.max()
    of_b = jnp.sqrt(equation.power((truth.b - way.b) / size)).max()
    return Errors(*(jnp.nan_to_num(x, nan=1.0) for x in (of_lam, of_b)))


def errors_of(
    way: Way, q: Array, grid: Grid, z: Any, term: Any, wanted: Array, equation: Equation
) -> Errors:
    """For the `way` of the pulse q. They are measured only if they are `wanted`."""
    way, q, z, term = lax.stop_gradient((way, q, z, term))
    expected, in_doubt = _expected(way, z)
    in_doubt &= wanted

    def measured() -> Errors:
        course = make_course(z, np.float64(0), None, term, tolerance=None, strictly=False)
        later, _ = ChosenSteps(grid, equation, None, course).with_errors(_LARGER_ERRORS).run(q)
        return _gaps(way, later, grid.start, grid.dt, equation)

    return dispatcher.measure_if(in_doubt, measured, expected)
