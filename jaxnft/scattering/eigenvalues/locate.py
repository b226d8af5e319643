"""Every eigenvalue without guesses, with the evidence that none was missed."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.equations.base import Equation
from jaxnft.scattering.eigenvalues import roots
from jaxnft.scattering.eigenvalues.newton import Guesses, Roots
from jaxnft.scattering.eigenvalues.survey import Survey, background, first_guesses, survey
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.types.spectra import DiscreteSpectrum, Evidence, Status, first_status
from jaxnft.xla.operands import program

ENERGY_TOLERANCE = (
    1e-4  # of the energy: what the eigenvalues and the radiation may leave unexplained
)
_COLLOCATION_ENERGY_TOLERANCE = 1e-2  # its eigenvalues have an error floor set by the window
_TIE = 1e-6  # imaginary parts this close, relatively, are sorted as equal


class Census(NamedTuple):
    """The first half of a search, which says how many slots the second half needs."""

    samples: Array  # screened, in sample units
    status: Array  # of the pulse
    total: Array  # of its eigenvalues
    survey: Survey | Any = None  # where the count comes from one


def surveyor_for(method: Method) -> Integrator:
    """The integrator that counts the eigenvalues for `method`."""
    if isinstance(method, Integrator) and method.unitary and not method.kicked:
        return method
    return DEFAULT_METHOD


def _sorted(found: Roots) -> Roots:
    """By falling Im λ, then rising Re λ; failures follow, and padding comes last."""
    x = lax.stop_gradient(found.x)
    height = jnp.where(found.status == Status.OK, x.imag, -1.0 - (found.status == Status.EMPTY))
    falling = -jnp.sort(-height)
    new_tier = jnp.diff(falling, prepend=falling[:1]) < -_TIE * jnp.abs(falling)
    tier = ((falling[None] >= height[:, None]) & new_tier[None]).sum(1)
    order = jnp.lexsort((x.real, tier))
    return jax.tree.map(lambda value: value[order], found)


def _verdict(found: Roots, seen: Survey, pulse: Array, tolerance: float) -> tuple[Array, Array]:
    valid, double = found.status == Status.OK, found.status == Status.DOUBLE_EIGENVALUE
    bound = 4 * jnp.where(valid | double, lax.stop_gradient(found.x.imag), 0).sum()
    error = seen.energy - bound - seen.radiation
    balanced = jnp.abs(error) <= tolerance * seen.energy + seen.unseen + 1e-12
    blurred, raised = found.status == Status.ILL_CONDITIONED, seen.height > 0
    counted = (valid | double | blurred) & (found.x.imag > seen.height)
    complete = seen.certain & (balanced | raised | blurred.any()) & (counted.sum() == seen.zeros)
    status = first_status(
        (seen.zeros > valid.size, Status.TOO_MANY_EIGENVALUES),
        (double.any(), Status.DOUBLE_EIGENVALUE),
        (~complete, Status.INCOMPLETE),
        (raised | blurred.any(), Status.ILL_CONDITIONED),
        (jnp.isfinite(seen.real_zero), Status.REAL_ZERO),
    )
    return jnp.where(raised, jnp.nan, error), jnp.where(pulse == Status.OK, status, pulse)


@jax.jit
def with_evidence(
    found: Roots, seen: Survey, pulse: Array, dt: float, tolerance: float
) -> tuple[Roots, Evidence]:
    error, verdict = _verdict(found, seen, pulse, tolerance)
    found = _sorted(found)
    # Padding claims that nothing is missing, so it carries the verdict when that is in doubt.
    doubtful = (found.status == Status.EMPTY) & (verdict == Status.INCOMPLETE)
    found = found._replace(status=jnp.where(doubtful, verdict, found.status))
    unknown_below = jnp.where(pulse == Status.OK, seen.height / dt, jnp.inf)
    balance = seen.zeros, seen.energy / dt, error / dt, seen.real_zero / dt
    return found, Evidence(*balance, verdict, unknown_below, seen.undecided)


@functools.partial(jax.jit, static_argnames=("factor", "density"))
def count(
    q: Array, dt: float, method: Integrator, equation: Equation, factor: int, density: int
) -> Census:
    """By the winding of a, on cells cut into `factor` parts and at `density` points for each."""
    q, status = roots.screened_parts(q, dt, factor, method, equation)
    seen = survey(q, method, equation, density)
    status = first_status((seen.lost_in_rounding, Status.ILL_CONDITIONED), otherwise=status)
    return Census(q, status, seen.zeros, seen)


def slot_statuses(census: Census, slots: int) -> Array:
    """OK for the slots that an eigenvalue should fill."""
    status = first_status(
        (census.total > slots, Status.TOO_MANY_EIGENVALUES),
        (jnp.arange(slots) >= census.total, Status.EMPTY),
    )
    return jnp.where(census.status == Status.OK, status, census.status)


@functools.partial(jax.jit, static_argnames="slots")
def by_newton(
    census: Census, start: float, dt: float, method: Integrator, equation: Equation, slots: int
) -> DiscreteSpectrum:
    q, seen, status = census.samples, census.survey, slot_statuses(census, slots)
    guess, steer = first_guesses(seen, slots), functools.partial(background, seen)
    found = roots.iterate(q, Guesses(guess), status, method, equation, steer, seen.height)
    found = roots.differentiable(q, found, method, equation)
    found, evidence = with_evidence(found, seen, census.status, dt, ENERGY_TOLERANCE)
    return dataclasses.replace(
        roots.in_physical_units(found, start, dt, equation), evidence=evidence
    )


@functools.partial(program, static_argnames="slots")
def by_collocation(
    census: Census,
    start: float,
    dt: float,
    method: FourierCollocation,
    equation: Equation,
    slots: int,
) -> DiscreteSpectrum:
    (q,), pulse, _, seen = census
    found = collocation.read(collocation.dense(q, slot_statuses(census, slots)), q.size, dt, method)
    found, evidence = with_evidence(found, seen, pulse, dt, _COLLOCATION_ENERGY_TOLERANCE)
    return dataclasses.replace(
        roots.in_physical_units(found, start, dt, equation), evidence=evidence
    )
