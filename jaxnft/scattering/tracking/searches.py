"""All eigenvalues of each field of a stack, starting from those of the field before.

If a quick count finds as many as there were, Newton's method from the old ones is all it takes.
Otherwise the field gets a whole search, in which a crowd still starts from the old ones.
"""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxnft.base import checks
from jaxnft.dispatch.progress import shared_progress
from jaxnft.dispatch.threads import in_parallel
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.problem import Problem
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.padded import with_zeros
from jaxnft.scattering.search import crowd
from jaxnft.scattering.search.attempts import (
    Searched,
    UndersampledError,
    polished,
    search_exact,
    slots_for,
    stacked,
)
from jaxnft.scattering.search.search import in_slots
from jaxnft.scattering.tracking.winding import quick_count
from jaxnft.types.spectra import DiscreteSpectrum, Evidence, Status

_RUN = 50  # fields that follow each other on one core. It is fixed, so the results are too


def search_along(problem: Problem, progress: bool | None) -> Searched:
    """For known fields (Z, …). The spectra are padded to the largest count, and are NumPy's."""
    if problem.equation.root_finder == "sturm":
        return Searched(_in_brackets(problem), parts=1)
    count = len(problem.q)
    runs = np.array_split(np.asarray(problem.q), -(-count // _RUN))
    with shared_progress("Fields", count, progress) as gained:
        found = in_parallel(lambda run: _of_run(problem._replace(q=run), gained), runs)
        each = [searched for run in found for searched in run]
    spectra = jax.device_get(stacked([searched.spectrum for searched in each], (count,)))
    return Searched(spectra, max(int(searched.parts) for searched in each))


def _in_brackets(problem: Problem) -> DiscreteSpectrum:
    """Sturm's theorem gives each root a bracket, so no start is needed and all fields go at once."""
    spectra = jax.device_get(in_slots(problem, slots_for(1)))
    assert spectra.evidence is not None
    most = int(spectra.evidence.count.max())
    if most <= spectra.status.shape[-1]:
        return spectra
    checks.count("The number of eigenvalues", most, most=checks.MAX_EIGENVALUES)
    return jax.device_get(in_slots(problem, slots_for(most)))


def _of_run(problem: Problem, gained: Callable[[float], None]) -> list[Searched]:
    found = []
    last = None  # the eigenvalues of the field before, if all of them were found
    drift = 0j  # by which they moved to get there
    for q in np.asarray(problem.q):
        own = problem._replace(q=q)
        followed = None if last is None else _followed(own, _ahead(last, drift))
        searched = _searched(own, last) if followed is None else Searched(followed, parts=1)
        spectrum = searched.spectrum
        assert spectrum.evidence is not None
        drift = 0j if followed is None else followed.eigenvalues - last
        is_whole = spectrum.valid.sum() == spectrum.evidence.count
        last = spectrum.eigenvalues[spectrum.valid] if is_whole else None
        found.append(searched)
        gained(1)
    return found


def _ahead(last: np.ndarray, drift: np.ndarray | complex) -> np.ndarray:
    return np.where(np.abs(drift) < last.imag / 4, last + drift, last)


@np.errstate(all="ignore")  # as in XLA, a failure is NaN and gets a status
def _followed(problem: Problem, guess: np.ndarray) -> DiscreteSpectrum | None:
    """None unless the count is that of the guesses, and each of them finds a root of its own."""
    if guess.size > crowd.FEW:
        return None
    grid = problem.grid
    equation = problem.equation
    samples = equation.in_sample_units(problem.q, grid.dt)
    if quick_count(with_zeros(samples, 1 << (grid.n - 1).bit_length()), equation) != guess.size:
        return None
    if not guess.size:
        return _without_roots(problem, Status.OK)
    found = polished(problem.q, guess, grid.dt, DEFAULT_METHOD, equation)
    if (found.status != Status.OK).any():
        return None
    spectrum = roots.in_physical_units(found, grid.start, grid.dt, equation)
    return dataclasses.replace(spectrum, evidence=_evidence(guess.size, Status.OK))


def _searched(problem: Problem, near: np.ndarray | None) -> Searched:
    """One bad field must not lose the others, so it gets a status where a search would raise."""
    if not np.isfinite(problem.q).all():
        return Searched(_without_roots(problem, Status.INVALID_INPUT), parts=1)
    try:
        return jax.device_get(search_exact(problem, near=near))
    except UndersampledError:
        return Searched(_without_roots(problem, Status.UNDERSAMPLED), parts=1)


def _evidence(count: int, status: Status) -> Evidence:
    """With a count alone."""
    nan = np.float64(np.nan)
    values = np.int64(count), nan, nan, nan, np.int32(status), np.float64(0), np.int64(0)
    return Evidence(*values)  # type: ignore[arg-type]


def _without_roots(problem: Problem, status: Status) -> DiscreteSpectrum:
    none = np.zeros(0)
    b = np.zeros((*problem.equation.shape, 0), complex)
    return DiscreteSpectrum(
        eigenvalues=none.astype(complex),
        b=b,
        residues=b,
        status=none.astype(np.int32),
        evidence=_evidence(0, status),
        equation=problem.equation,
        mantissas=b,
        exponents=none,
        _sensitivities=none,
    )
