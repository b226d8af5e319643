"""The search of one concrete pulse: as many slots as it has eigenvalues, and finer retries."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.tracing import concrete, is_eager
from jaxnft.base.xla.split import abs2
from jaxnft.dispatch.padding import first, padded_size
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.newton import Roots
from jaxnft.scattering.discrete.solvers import NEWTON_IN_NUMPY, Solver, solver_for
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.padded import Padded, padded, with_zeros
from jaxnft.scattering.sampling_verdicts import absurd_scale
from jaxnft.scattering.search import crowd
from jaxnft.scattering.search.locate import (
    ENERGY_TOLERANCE,
    Census,
    refined,
    surveyor_for,
    with_evidence,
)
from jaxnft.scattering.search.raised_line import survey_above
from jaxnft.scattering.search.survey import Survey
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import DiscreteSpectrum, Status, first_status

_LARGEST_RETRY = 2**23  # points
_MOST_IN_NUMPY = 2**14  # points on the line. Beyond, XLA reads it quicker and in less memory
_LARGEST_SECOND_OPINION = 2**22  # eigenvalues times samples, for which Newton's method tries again


class Searched(NamedTuple):
    spectrum: DiscreteSpectrum
    parts: int  # into which its last attempt cut each cell


def _slots(count: int) -> int:
    return max(4, 1 << (count - 1).bit_length())  # few sizes, so few compilations


def _without_padding(spectrum: DiscreteSpectrum, count: int) -> DiscreteSpectrum:
    exact = jax.tree.map(lambda x: first(count, x), dataclasses.replace(spectrum, evidence=None))
    return dataclasses.replace(exact, evidence=jax.device_put(spectrum.evidence))


def _locate_crowd(
    q: Array,
    seen: Survey,
    start: float,
    dt: float,
    method: Integrator,
    equation: Equation,
    progress: bool | None,
) -> DiscreteSpectrum | None:
    seen = jax.device_get(seen)
    if (found := crowd.find(q, seen, method, equation, progress)) is None:
        return None
    slots = 1 << (found.x.size - 1).bit_length()
    x, status = (np.resize(values, slots) for values in (found.x, found.status.astype(np.int32)))
    status[found.x.size :] = Status.EMPTY
    # Each root's place rides along as its ratio, and so tells the order.
    places = np.arange(slots)
    unsorted: Any = Roots(x, places, x, x, status)  # type: ignore[arg-type]
    in_order, evidence = with_evidence(unsorted, seen, np.int32(Status.OK), dt, ENERGY_TOLERANCE)
    order = in_order.ratio[: found.x.size]
    status = np.asarray(in_order.status[: found.x.size])
    found = crowd.Crowd(*(values[..., order] for values in found))._replace(status=status)
    spectrum = crowd.in_physical_units(found, start, dt, equation)
    return jax.device_put(dataclasses.replace(spectrum, evidence=evidence))


class _Counted(NamedTuple):
    """A census, and what goes on from it. The methods hold the pulse, if that was padded."""

    census: Census
    solver: Solver
    method: Method
    surveyor: Integrator


def _count(
    q: Array, dt: float, method: Method, equation: Equation, attempt: tuple[int, int]
) -> _Counted:
    solver, surveyor = solver_for(method, equation), surveyor_for(method)
    if not (isinstance(method, Integrator) and is_eager(q)):
        census = solver.census(q, dt, surveyor, equation, *attempt)
        return _Counted(census, solver, method, surveyor)
    (factor, density), samples = attempt, equation.in_sample_units(np.asarray(q), dt)
    parts = method.subdivide(samples, factor, equation)
    size = padded_size(parts.shape[1])
    longer, own = padded(parts, method, equation, size)
    own = jax.device_put(own)
    surveyor = (
        own if surveyor == method else jax.device_put(padded(parts, surveyor, equation, size)[1])
    )
    if equation.root_finder == "newton" and size * density <= _MOST_IN_NUMPY:
        solver = NEWTON_IN_NUMPY
    census = solver.census(equation.without_axis(longer), 1.0, surveyor, equation, 1, density)
    return _Counted(census, solver, own, surveyor)


def _on_a_raised_line(census: Census, surveyor: Integrator, equation: Equation) -> Census:
    seen = survey_above(concrete(census.samples), census.survey, surveyor, equation)
    return Census(census.samples, np.int32(Status.OK), seen.zeros, seen)  # type: ignore[arg-type]


@np.errstate(all="ignore")  # as in XLA, a failure is NaN and gets a status
def _attempt(
    q: Array,
    start: float,
    dt: float,
    method: Method,
    equation: Equation,
    attempt: tuple[int, int],
    progress: bool | None,
) -> DiscreteSpectrum | int:
    """The spectrum; or on cells too coarse for so many eigenvalues, their number."""
    census, solver, method, surveyor = _count(q, dt, method, equation, attempt)
    if raised := int(census.status) == Status.ILL_CONDITIONED:
        census = _on_a_raised_line(census, surveyor, equation)
    where = start, dt / attempt[0]
    may_crowd = isinstance(method, Padded) and not method.kicked and census.survey is not None
    most = checks.MAX_FOUND if may_crowd else checks.MAX_EIGENVALUES
    count = checks.count("The number of eigenvalues", int(census.total), least=0, most=most)
    fits_polynomials = may_crowd and isinstance(method, Padded) and method.unitary and not raised

    def by_polynomials() -> DiscreteSpectrum | None:
        return _locate_crowd(census.samples, census.survey, *where, surveyor, equation, progress)

    found = None
    if fits_polynomials and count > crowd.FEW:
        found = by_polynomials()
        affordable = count * census.samples.shape[1] <= _LARGEST_SECOND_OPINION
        if found is not None and (_valid_count(found) == count or not affordable):
            return found
        if count > checks.MAX_EIGENVALUES:
            return count if found is None else found
    checks.count("The number of eigenvalues", count, least=0, most=checks.MAX_EIGENVALUES)
    spectrum = solver.locate(census, *where, method, equation, _slots(count))
    spectrum = _without_padding(spectrum, count)
    if fits_polynomials and count <= crowd.FEW and Status.DUPLICATE in np.asarray(spectrum.status):
        found = by_polynomials()  # which starts lost estimates anew, as a dense train needs
    if found is not None and _valid_count(found) > _valid_count(spectrum):
        return found
    return spectrum


def _valid_count(spectrum: DiscreteSpectrum) -> int:
    return int(np.sum(np.asarray(spectrum.status) == Status.OK))


def search_exact(
    q: Array,
    start: float,
    dt: float,
    method: Method,
    equation: Equation,
    progress: bool | None = False,
) -> Searched:
    """As many slots as eigenvalues, refining until the evidence agrees. `q` must be concrete."""
    for factor, density in solver_for(method, equation).attempts:
        if factor > 1 and factor * density * q.shape[-1] > _LARGEST_RETRY:
            break
        spectrum = _attempt(q, start, dt, method, equation, (factor, density), progress)
        parts = factor
        if isinstance(spectrum, int):
            continue
        evidence: Any = spectrum.evidence
        if int(evidence.status) not in (Status.INCOMPLETE, Status.UNDERSAMPLED):
            break
    if isinstance(spectrum, int):
        raise ValueError(
            f"On cells this coarse, the number of eigenvalues is {spectrum:,}, above the limit of "
            f"{checks.MAX_EIGENVALUES:,}. Use sliding windows."
        )
    if int(evidence.status) == Status.UNDERSAMPLED:
        problem = absurd_scale(concrete(q), Grid(q.shape[-1], q.shape[-1] * dt))
        cause = f"q is undersampled. {Status.UNDERSAMPLED.message}"
        raise ValueError(f"{problem}. See Fiber for the units." if problem else cause)
    return Searched(spectrum, parts)


def polished(
    q: Array, eigenvalues: np.ndarray, dt: float, method: Integrator, equation: Equation
) -> Roots:
    """The roots that `method` has at eigenvalues which a search found, by that search's program."""
    size, slots = padded_size(q.shape[-1]), _slots(eigenvalues.size)
    samples, own = padded(equation.in_sample_units(np.asarray(q), dt), method, equation, size)
    x = with_zeros(eigenvalues * dt, slots)
    too_coarse = abs2(samples).sum(0).max() > method.reach**2
    status = first_status(
        (np.arange(slots) >= eigenvalues.size, Status.EMPTY),
        (too_coarse | (np.abs(x) > method.reach), Status.UNDERSAMPLED),
    )
    # So near the roots, Newton's method needs no survey to steer it.
    _, density = NEWTON_IN_NUMPY.attempts[0]
    flat, height = np.zeros(density * size), np.zeros(())
    found = refined(samples, x, status, flat, height, jax.device_put(own), equation)
    return jax.tree.map(lambda values: np.asarray(values)[: eigenvalues.size], found)


def search_each(
    q: Array, start: float, dt: float, method: Method, equation: Equation, progress: bool | None
) -> Searched:
    """`search_exact` for every pulse of a concrete batch, padded to the largest count."""
    batch = equation.batch_shape(q)
    pulses = np.asarray(q).reshape(-1, *q.shape[len(batch) :])
    spectra, finest = [], 1
    with progress_bar("Pulses", len(pulses), progress) as update:
        for found in in_parallel(lambda q: search_exact(q, start, dt, method, equation), pulses):
            spectra.append(found.spectrum)
            finest = max(finest, found.parts)
            update(len(spectra))
    slots = max(s.status.size for s in spectra)

    def pad(values: np.ndarray) -> np.ndarray:
        filler = {"i": Status.EMPTY.value, "f": 0.0}.get(values.dtype.kind, complex(np.nan, np.nan))
        widths = [(0, 0)] * (values.ndim - 1) + [(0, slots - values.shape[-1])]
        return np.pad(values, widths, constant_values=filler)

    def stack(*parts: np.ndarray) -> Array:
        stacked = np.stack([pad(part) if part.ndim else part for part in parts])
        return jax.device_put(stacked.reshape(batch + stacked.shape[1:]))

    return Searched(jax.tree.map(stack, *spectra), finest)
