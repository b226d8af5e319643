"""Every eigenvalue without guesses, with the evidence that none was missed.

Two steps cross the pulse: `_on_the_line` and `refined`. What lies between them is little work in
many operations, and takes as long to compile. So it is written for NumPy's arrays as well.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxnft.base.xla.arrays import constant, like, namespace
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import Guesses, Roots
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.scattering.search.survey import (
    Survey,
    a_on_the_line,
    background,
    first_guesses,
    read_line,
)
from jaxnft.types.spectra import DiscreteSpectrum, Evidence, Status, first_status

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
    xp, x = namespace(found.x), constant(found.x)
    height = xp.where(found.status == Status.OK, x.imag, -1.0 - (found.status == Status.EMPTY))
    falling = -xp.sort(-height)
    new_tier = xp.diff(falling, prepend=falling[:1]) < -_TIE * xp.abs(falling)
    tier = ((falling[None] >= height[:, None]) & new_tier[None]).sum(1)
    order = xp.lexsort((x.real, tier))
    return jax.tree.map(lambda value: value[order], found)


def _verdict(found: Roots, seen: Survey, pulse: Array, tolerance: float) -> tuple[Array, Array]:
    xp = namespace(found.x)
    valid, double = found.status == Status.OK, found.status == Status.DOUBLE_EIGENVALUE
    bound = 4 * xp.where(valid | double, constant(found.x.imag), 0).sum()
    error = seen.energy - bound - seen.radiation
    balanced = xp.abs(error) <= tolerance * seen.energy + seen.unseen + 1e-12
    blurred, raised = found.status == Status.ILL_CONDITIONED, seen.height > 0
    counted = (valid | double | blurred) & (found.x.imag > seen.height)
    complete = seen.certain & (balanced | raised | blurred.any()) & (counted.sum() == seen.zeros)
    status = first_status(
        (seen.zeros > valid.size, Status.TOO_MANY_EIGENVALUES),
        (double.any(), Status.DOUBLE_EIGENVALUE),
        (~complete, Status.INCOMPLETE),
        (raised | blurred.any(), Status.ILL_CONDITIONED),
        (xp.isfinite(seen.real_zero), Status.REAL_ZERO),
    )
    return xp.where(raised, xp.nan, error), xp.where(pulse == Status.OK, status, pulse)


def with_evidence(
    found: Roots, seen: Survey, pulse: Any, dt: float, tolerance: float
) -> tuple[Roots, Evidence]:
    xp = namespace(found.x)
    error, verdict = _verdict(found, seen, pulse, tolerance)
    found = _sorted(found)
    # Padding claims that nothing is missing, so it carries the verdict when that is in doubt.
    doubtful = (found.status == Status.EMPTY) & (verdict == Status.INCOMPLETE)
    found = found._replace(status=xp.where(doubtful, verdict, found.status))
    unknown_below = xp.where(pulse == Status.OK, seen.height / dt, xp.inf)
    balance = seen.zeros, seen.energy / dt, error / dt, seen.real_zero / dt
    return found, Evidence(*balance, verdict, unknown_below, seen.undecided)


@functools.partial(jax.jit, static_argnames=("factor", "density"))
def _on_the_line(
    q: Array, dt: float, method: Integrator, equation: Equation, factor: int, density: int
) -> tuple[Array, Array, Array]:
    """The screened samples, their status, and a along the real line."""
    q, status = roots.screened_parts(q, dt, factor, method, equation)
    return q, status, a_on_the_line(q, method, equation, density)


def count(
    q: Array, dt: float, method: Integrator, equation: Equation, factor: int, density: int
) -> Census:
    """By the winding of a, on cells cut into `factor` parts and at `density` points for each."""
    samples, status, a = like(q, _on_the_line(q, dt, method, equation, factor, density))
    seen = read_line(samples, a, 0.0, like(q, method))
    status = first_status((seen.lost_in_rounding, Status.ILL_CONDITIONED), otherwise=status)
    return Census(samples, status, seen.zeros, seen)


def slot_statuses(census: Census, slots: int) -> Array:
    """OK for the slots that an eigenvalue should fill."""
    xp = namespace(census.total)
    status = first_status(
        (census.total > slots, Status.TOO_MANY_EIGENVALUES),
        (xp.arange(slots) >= census.total, Status.EMPTY),
    )
    return xp.where(census.status == Status.OK, status, census.status)


@jax.jit
def refined(
    q: Array,
    estimates: Array,
    status: Array,
    log_modulus: Array,
    height: Array,
    method: Integrator,
    equation: Equation,
) -> Roots:
    """The roots, from estimates of all of them. ln|a| along the line at `height` steers."""
    steer = functools.partial(background, log_modulus, height)
    found = roots.iterate(q, Guesses(estimates), status, method, equation, steer, height)
    return roots.differentiable(q, found, method, equation)


def by_newton(
    census: Census, start: float, dt: float, method: Integrator, equation: Equation, slots: int
) -> DiscreteSpectrum:
    q, seen, status = census.samples, census.survey, slot_statuses(census, slots)
    estimates = first_guesses(seen, slots)
    found = refined(q, estimates, status, seen.log_modulus, seen.height, method, equation)
    found, evidence = with_evidence(like(q, found), seen, census.status, dt, ENERGY_TOLERANCE)
    return dataclasses.replace(
        roots.in_physical_units(found, start, dt, equation), evidence=evidence
    )


compiled_count = jax.jit(count, static_argnames=("factor", "density"))
compiled_by_newton = jax.jit(by_newton, static_argnames="slots")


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
