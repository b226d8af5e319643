"""Which root finder serves which equation and method."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import brackets, roots
from jaxnft.scattering.discrete.newton import Guesses, Roots
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.search import breathers, locate
from jaxnft.scattering.search.locate import Attempt, Census
from jaxnft.types.spectra import DiscreteSpectrum


class Solver(NamedTuple):
    """The steps from one pulse to its discrete spectrum. x is λ dt."""

    follow: Callable[..., Roots]  # (samples, guesses, dt, method, equation)
    in_physical_units: Callable[..., DiscreteSpectrum]  # (roots, start, dt, equation)
    census: Callable[..., Census]  # (q, dt, integrator, equation, attempt)
    locate: Callable[..., DiscreteSpectrum]  # (census, start, dt, method, equation, slots)
    attempts: tuple[Attempt, ...] = (
        Attempt(parts=1, density=4),
    )  # a traced search makes the first


def _following(iterate: Callable[..., Roots]) -> Callable[..., Roots]:
    """A solver's `follow`, for an integrator and this iteration."""

    def follow(
        q: Array, guesses: Guesses, dt: float, method: Integrator, equation: Equation
    ) -> Roots:
        return roots.from_guesses(q, guesses, method, equation, iterate=iterate)

    return follow


def _by_collocation(
    q: Array, guesses: Guesses, dt: float, method: FourierCollocation, _: Equation
) -> Roots:
    return collocation.read(collocation.matrix_free(q[0], guesses.x)[1], q.size, dt, method)


SOLVERS = {
    "newton": Solver(
        follow=_following(roots.iterate),
        in_physical_units=roots.in_physical_units,
        census=locate.compiled_count,
        locate=locate.compiled_by_newton,
        attempts=(
            Attempt(parts=1, density=4),
            Attempt(parts=2, density=8),
            Attempt(parts=4, density=32),
        ),
    ),
    "sturm": Solver(
        follow=_following(brackets.iterate),
        in_physical_units=brackets.in_physical_units,
        census=brackets.count,
        locate=brackets.locate,
    ),
    "contour": Solver(
        follow=_following(breathers.iterate),
        in_physical_units=roots.in_physical_units,
        census=breathers.count,
        locate=breathers.locate,
    ),
    "collocation": Solver(
        follow=_by_collocation,
        in_physical_units=roots.in_physical_units,
        census=locate.compiled_count,
        locate=locate.by_collocation,
    ),
}


# For a known pulse in NumPy's arrays. Only the steps that cross the pulse are compiled.
NEWTON_IN_NUMPY = SOLVERS["newton"]._replace(census=locate.count, locate=locate.by_newton)


def solver_for(method: Method, equation: Equation) -> Solver:
    """An integrator only gives a(λ), whose zeros the equation's own root finder looks for."""
    return SOLVERS[equation.root_finder if isinstance(method, Integrator) else "collocation"]
