"""The search of one known pulse: as many slots as it has eigenvalues, and finer retries.

An attempt counts the eigenvalues (`survey.py`), finds them (`locate.py`, or for many `crowd.py`),
and holds the result against the count and the pulse's energy. If they disagree, the next attempt
cuts the cells finer.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.tracing import in_numpy
from jaxnft.base.xla.split import abs2
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.padding import padded_size
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.newton import Roots
from jaxnft.scattering.discrete.problem import Problem
from jaxnft.scattering.discrete.solvers import NEWTON_IN_NUMPY, Solver, solver_for
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.padded import Padded, can_pad, padded, with_zeros
from jaxnft.scattering.sampling_verdicts import absurd_scale
from jaxnft.scattering.search import crowd
from jaxnft.scattering.search.evidence import ENERGY_TOLERANCE, evidence_for, usual_order
from jaxnft.scattering.search.locate import Attempt, Census, refined, surveyor_for
from jaxnft.scattering.search.raised_line import survey_above
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status, first_status

_LARGEST_RETRY = 2**23  # points
_MOST_IN_NUMPY = 2**14  # points on the line. Beyond, XLA reads it quicker and in less memory
_LARGEST_SECOND_OPINION = 2**22  # eigenvalues times samples, for which Newton's method tries again


class UndersampledError(ValueError):
    """No attempt's cells were fine enough for the pulse."""


class Searched(NamedTuple):
    spectrum: DiscreteSpectrum
    parts: int  # into which its last attempt cut each cell


class _Counted(NamedTuple):
    """A census, and what goes on from it. The methods hold the pulse, if that was padded."""

    census: Census
    solver: Solver
    method: Method
    surveyor: Integrator


def search_exact(
    problem: Problem, progress: bool | None = False, near: np.ndarray | None = None
) -> Searched:
    """As many slots as eigenvalues, refining until the evidence agrees.

    A crowd starts `near` the eigenvalues of a like pulse, if they are given.
    """
    n = problem.grid.n
    for attempt in solver_for(problem.method, problem.equation).attempts:
        if attempt.parts > 1 and attempt.parts * attempt.density * n > _LARGEST_RETRY:
            break
        spectrum = _attempt(problem, attempt, progress, near)
        parts = attempt.parts
        if isinstance(spectrum, int):
            continue
        assert spectrum.evidence is not None
        status = int(spectrum.evidence.status)
        if status not in (Status.INCOMPLETE, Status.UNDERSAMPLED):
            break
    if isinstance(spectrum, int):
        raise ValueError(
            f"On cells this coarse, the number of eigenvalues is {spectrum:,}, above the limit of "
            f"{checks.MAX_EIGENVALUES:,}. Use sliding windows."
        )
    if status == Status.UNDERSAMPLED:
        if absurdity := absurd_scale(in_numpy(problem.q), problem.grid):
            raise ValueError(f"{absurdity}. See Fiber for the units.")
        raise UndersampledError(f"q is undersampled. {Status.UNDERSAMPLED.message}")
    return Searched(spectrum, parts)


@np.errstate(all="ignore")  # as in XLA, a failure is NaN and gets a status
def _attempt(
    problem: Problem, attempt: Attempt, progress: bool | None, near: np.ndarray | None
) -> DiscreteSpectrum | int:
    """The spectrum; or on cells too coarse for so many eigenvalues, their number."""
    equation = problem.equation
    start = problem.grid.start
    dt = problem.grid.dt / attempt.parts
    counted = _count(problem, attempt)
    census = counted.census
    method = counted.method
    is_raised = int(census.status) == Status.ILL_CONDITIONED
    if is_raised:  # a drowns in rounding on the real line
        census = _on_a_raised_line(census, counted.surveyor, equation)

    may_crowd = isinstance(method, Padded) and not method.kicked and census.survey is not None
    most = checks.MAX_FOUND if may_crowd else checks.MAX_EIGENVALUES
    count = checks.count("The number of eigenvalues", int(census.total), least=0, most=most)
    fits_polynomials = may_crowd and isinstance(method, Padded) and method.unitary and not is_raised

    def by_polynomials(near: np.ndarray | None = None) -> DiscreteSpectrum | None:
        return _locate_crowd(census, start, dt, counted.surveyor, equation, progress, near)

    # Many eigenvalues are found quickest on polynomials. If some fail, Newton's method may not.
    of_crowd = None
    if fits_polynomials and count > crowd.FEW:
        of_crowd = None if near is None else by_polynomials(near)
        if of_crowd is None or _valid_count(of_crowd) < count:
            of_crowd = by_polynomials()
        affordable = count * census.samples.shape[1] <= _LARGEST_SECOND_OPINION
        if of_crowd is not None and (_valid_count(of_crowd) == count or not affordable):
            return of_crowd
        if count > checks.MAX_EIGENVALUES:
            return count if of_crowd is None else of_crowd

    checks.count("The number of eigenvalues", count, least=0, most=checks.MAX_EIGENVALUES)
    spectrum = counted.solver.locate(census, start, dt, method, equation, slots_for(count))
    spectrum = _without_padding(spectrum, count)
    if fits_polynomials and count <= crowd.FEW and Status.DUPLICATE in np.asarray(spectrum.status):
        of_crowd = by_polynomials()  # which starts lost estimates anew, as a dense train needs
    if of_crowd is not None and _valid_count(of_crowd) > _valid_count(spectrum):
        return of_crowd
    return spectrum


def _count(problem: Problem, attempt: Attempt) -> _Counted:
    method = problem.method
    equation = problem.equation
    solver = solver_for(method, equation)
    surveyor = surveyor_for(method)

    def as_it_is(q: Array) -> _Counted:
        census = solver.census(q, problem.grid.dt, surveyor, equation, attempt)
        return _Counted(census, solver, method, surveyor)

    def with_padding(q: Array) -> _Counted:
        if not can_pad(method, equation):
            return as_it_is(q)
        samples = equation.in_sample_units(np.asarray(q), problem.grid.dt)
        samples = method.subdivide(samples, attempt.parts, equation)
        size = padded_size(samples.shape[1])
        longer, finder = padded(samples, method, equation, size)
        counter = finder = jax.device_put(finder)
        if surveyor != method:
            counter = jax.device_put(padded(samples, surveyor, equation, size)[1])
        is_short = equation.root_finder == "newton" and size * attempt.density <= _MOST_IN_NUMPY
        own = NEWTON_IN_NUMPY if is_short else solver
        # The cells are cut already, and in sample units.
        uncut = attempt._replace(parts=1)
        census = own.census(equation.without_axis(longer), 1.0, counter, equation, uncut)
        return _Counted(census, own, finder, counter)

    return dispatcher.run(Job(as_it_is, alone=with_padding), (), problem.q)


def _on_a_raised_line(census: Census, surveyor: Integrator, equation: Equation) -> Census:
    seen = survey_above(in_numpy(census.samples), census.survey, surveyor, equation)
    return Census(census.samples, np.asarray(Status.OK, np.int32), seen.zeros, seen)


def _locate_crowd(
    census: Census,
    start: float,
    dt: float,
    method: Integrator,
    equation: Equation,
    progress: bool | None,
    near: np.ndarray | None,
) -> DiscreteSpectrum | None:
    seen = jax.device_get(census.survey)
    starts = None if near is None else near * dt
    found = crowd.find(census.samples, seen, method, equation, progress, starts)
    if found is None:
        return None
    evidence = evidence_for(found.x, found.status, seen, np.int32(Status.OK), dt, ENERGY_TOLERANCE)
    in_order = found.take(usual_order(found.x, found.status))
    spectrum = crowd.in_physical_units(in_order, start, dt, equation)
    return jax.device_put(dataclasses.replace(spectrum, evidence=evidence))


def slots_for(count: int) -> int:
    return max(4, 1 << (count - 1).bit_length())  # few sizes, so few compilations


def _without_padding(spectrum: DiscreteSpectrum, count: int) -> DiscreteSpectrum:
    by_slot = dataclasses.replace(spectrum, evidence=None)
    exact = jax.tree.map(functools.partial(dispatcher.first, count), by_slot)
    return dataclasses.replace(exact, evidence=jax.device_put(spectrum.evidence))


def _valid_count(spectrum: DiscreteSpectrum) -> int:
    return int(np.sum(np.asarray(spectrum.status) == Status.OK))


def polished(
    q: Array, eigenvalues: np.ndarray, dt: float, method: Integrator, equation: Equation
) -> Roots:
    """The roots that `method` has at eigenvalues which a search found, by that search's program."""
    size = padded_size(q.shape[-1])
    slots = slots_for(eigenvalues.size)
    samples, finder = padded(equation.in_sample_units(np.asarray(q), dt), method, equation, size)
    x = with_zeros(eigenvalues * dt, slots)
    too_coarse = abs2(samples).sum(0).max() > method.reach**2
    status = first_status(
        (np.arange(slots) >= eigenvalues.size, Status.EMPTY),
        (too_coarse | (np.abs(x) > method.reach), Status.UNDERSAMPLED),
    )
    # So near the roots, Newton's method needs no survey to steer it: ln|a| = 0 on the real line.
    log_modulus = np.zeros(NEWTON_IN_NUMPY.attempts[0].density * size)
    found = refined(samples, x, status, log_modulus, np.zeros(()), jax.device_put(finder), equation)
    return jax.tree.map(lambda values: np.asarray(values)[: eigenvalues.size], found)


def search_each(problem: Problem, progress: bool | None) -> Searched:
    """`search_exact` for every pulse of a known batch, padded to the largest count."""
    batch = problem.batch
    pulses = np.asarray(problem.q).reshape(-1, *problem.q.shape[len(batch) :])
    spectra = []
    finest = 1
    with progress_bar("Pulses", len(pulses), progress) as update:
        for found in in_parallel(lambda q: search_exact(problem._replace(q=q)), pulses):
            spectra.append(found.spectrum)
            finest = max(finest, found.parts)
            update(len(spectra))
    return Searched(stacked(spectra, batch), finest)


def stacked(spectra: list[DiscreteSpectrum], batch: tuple[int, ...]) -> DiscreteSpectrum:
    """Known spectra as a batch, padded to the largest count."""
    slots = max(s.status.size for s in spectra)

    def stack(*parts: np.ndarray) -> Array:
        if not parts[0].ndim:
            return jax.device_put(np.reshape(parts, batch))
        # An empty slot has its status, NaN for λ and b, and 0 for b's exponent.
        dtype = parts[0].dtype
        filler = {"i": Status.EMPTY.value, "f": 0.0}.get(dtype.kind, complex(np.nan, np.nan))
        rows = np.full((len(parts), *parts[0].shape[:-1], slots), filler, dtype)
        for row, part in zip(rows, parts, strict=True):
            row[..., : part.shape[-1]] = part
        return jax.device_put(rows.reshape(batch + rows.shape[1:]))

    return jax.tree.map(stack, *spectra)
