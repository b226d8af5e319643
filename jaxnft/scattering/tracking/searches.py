"""All eigenvalues of each field of a stack, starting from those of the field before.

If a quick count finds as many as there were, Newton's method from the old ones is all it takes.
Otherwise the field gets a whole search, in which a crowd still starts from the old ones.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxnft.dispatch.progress import shared_progress
from jaxnft.dispatch.threads import in_parallel
from jaxnft.scattering.discrete.problem import Problem
from jaxnft.scattering.search import crowd
from jaxnft.scattering.search.attempts import (
    Searched,
    UndersampledError,
    search_exact,
    slots_for,
    stacked,
)
from jaxnft.scattering.tracking.continuation import continued
from jaxnft.types.spectra import DiscreteSpectrum, Evidence
from jaxnft.types.status import Status

_RUN = 100  # fields, at most, that follow each other on one core
_BLOCK = 16  # fields in one call


def search_along(problem: Problem, progress: bool | None) -> Searched:
    """For known fields (Z, …). The spectra are padded to the largest count, and are NumPy's."""
    count = len(problem.q)
    # The runs do not depend on the number of cores, and so neither do the results.
    runs: list[Any] = np.array_split(np.asarray(problem.q), -(-count // _RUN))
    with shared_progress("Fields", count, progress) as gained:
        found = in_parallel(lambda run: _of_run(problem._replace(q=run), gained), runs)
        each = [searched for run in found for searched in run]
    spectra = jax.device_get(stacked([searched.spectrum for searched in each], (count,)))
    return Searched(spectra, max(int(searched.parts) for searched in each))


def _of_run(problem: Problem, gained: Callable[[float], None]) -> list[Searched]:
    found: list[Searched] = []
    while (done := len(found)) < len(problem.q):
        last = _all_eigenvalues(found[-1].spectrum) if found else None
        block = [] if last is None else _continued(problem._replace(q=problem.q[done:]), last)
        found += block
        if len(block) < _BLOCK and len(found) < len(problem.q):
            near = _all_eigenvalues(block[-1].spectrum) if block else last
            found.append(_searched(problem._replace(q=problem.q[len(found)]), near))
        gained(len(found) - done)
    return found


def _all_eigenvalues(spectrum: DiscreteSpectrum) -> np.ndarray | None:
    """None if some are missing."""
    assert spectrum.evidence is not None
    is_whole = spectrum.valid.sum() == spectrum.evidence.count
    return np.asarray(spectrum.eigenvalues)[spectrum.valid] if is_whole else None


def _continued(problem: Problem, last: np.ndarray) -> list[Searched]:
    """Of the next block of fields, those up to the first that needs a search."""
    grid = problem.grid
    if last.size > crowd.FEW and problem.equation.root_finder == "newton":
        return []
    # The same shapes for every block, and for like numbers of solitons.
    fields = np.take(problem.q, np.arange(_BLOCK), axis=0, mode="clip")
    padded = np.append(last, np.full(slots_for(max(last.size, 1)) - last.size, np.nan))
    wanted = np.int64(len(problem.q))
    spectra, whole = jax.device_get(
        continued(fields, wanted, padded, grid.start, grid.dt, problem.equation)
    )
    evidence = _evidence(last.size, Status.OK)

    def of_field(index: int) -> Searched:
        own = jax.tree.map(lambda values: values[index, ..., : last.size], spectra)
        return Searched(dataclasses.replace(own, evidence=evidence), parts=1)

    return [of_field(index) for index in range(whole)]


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
