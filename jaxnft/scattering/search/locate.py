"""The two halves of a search that can be traced: `count` the eigenvalues, and then locate them.

Two steps cross the pulse: `_on_the_line` and `refined`. What lies between them is little work in
many operations, and takes as long to compile. So it is written for NumPy's arrays as well.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxnft.base.xla.arrays import EitherArray, like, namespace
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import Guesses, Roots
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.scattering.search.evidence import (
    COLLOCATION_ENERGY_TOLERANCE,
    ENERGY_TOLERANCE,
    evidence_for,
    usual_order,
)
from jaxnft.scattering.search.guesses import first_guesses
from jaxnft.scattering.search.survey import a_on_the_line, background, read_line
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status, first_status


class Attempt(NamedTuple):
    """How finely a search looks."""

    parts: int  # into which it cuts each cell
    density: int  # the points of the real line on which it reads a, for each part


class Census(NamedTuple):
    """The first half of a search, which says how many slots the second half needs."""

    samples: Array  # screened, in sample units
    status: EitherArray  # of the pulse
    total: Array  # of its eigenvalues
    survey: Any = None  # what the count has seen: a `Survey`, or the solver's own


def _with_evidence(
    found: Roots, census: Census, start: float, dt: float, equation: Equation, tolerance: float
) -> DiscreteSpectrum:
    evidence = evidence_for(found.x, found.status, census.survey, census.status, dt, tolerance)
    order = usual_order(found.x, found.status)
    found = jax.tree.map(lambda values: values[order], found)
    # Padding claims that nothing is missing, so it carries the verdict when that is in doubt.
    doubtful = (found.status == Status.EMPTY) & (evidence.status == Status.INCOMPLETE)
    status = namespace(found.x).where(doubtful, evidence.status, found.status)
    spectrum = roots.in_physical_units(found._replace(status=status), start, dt, equation)
    return dataclasses.replace(spectrum, evidence=evidence)


def surveyor_for(method: Method) -> Integrator:
    """The integrator that counts the eigenvalues for `method`."""
    if isinstance(method, Integrator) and method.unitary and not method.kicked:
        return method
    return DEFAULT_METHOD


@functools.partial(jax.jit, static_argnames="attempt")
def _on_the_line(
    q: Array, dt: float, method: Integrator, equation: Equation, attempt: Attempt
) -> tuple[Array, Array, Array]:
    """The screened samples, their status, and a along the real line."""
    q, status = roots.screened_parts(q, dt, attempt.parts, method, equation)
    return q, status, a_on_the_line(q, method, equation, attempt.density)


def count(q: Array, dt: float, method: Integrator, equation: Equation, attempt: Attempt) -> Census:
    """By the argument principle: a winds once around 0 for each zero above the real line."""
    samples, status, a = like(q, _on_the_line(q, dt, method, equation, attempt))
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
    q = census.samples
    seen = census.survey
    status = slot_statuses(census, slots)
    estimates = first_guesses(seen, slots)
    found = refined(q, estimates, status, seen.log_modulus, seen.height, method, equation)
    return _with_evidence(like(q, found), census, start, dt, equation, ENERGY_TOLERANCE)


compiled_count = jax.jit(count, static_argnames="attempt")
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
    (q,) = census.samples  # one polarization
    pairs = collocation.dense(q, slot_statuses(census, slots))
    found = collocation.read(pairs, q.size, dt, method)
    return _with_evidence(found, census, start, dt, equation, COLLOCATION_ENERGY_TOLERANCE)
