"""The search for every eigenvalue: in a fixed number of slots, or in as many as there are."""

from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import in_numpy
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.verdicts import Verdict, combined
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.batches import search_batch
from jaxnft.scattering.discrete.judgment import search_verdict
from jaxnft.scattering.discrete.problem import Found, Problem, Slots, check_method
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.scattering.search.attempts import Searched, search_each, search_exact
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status

_WORK = 4  # times that of following guesses
_NEEDS_SLOTS = (
    "Under jit or vmap, or for a batch, the number of results must be static: "
    "pass a guess or max_eigenvalues."
)


def search_all(problem: Problem, slots: Slots, progress: bool | None) -> Found:
    # The sampling is judged first, since it may explain why a search is slow or refused.
    levels = problem.levels()
    sampling = problem.sampling_verdict(levels)
    found = _searched(problem, slots, progress)
    verdict = combined(sampling, search_verdict(found.spectrum))
    return Found(found.spectrum, verdict, levels, found.parts)


def _searched(problem: Problem, slots: Slots = None, progress: bool | None = None) -> Searched:
    unit = UnitLevel(problem.equation)
    if unit.level != 1:
        found = _searched(problem.at_unit_level(), slots, progress)
        return found._replace(spectrum=unit.restored(found.spectrum))
    n = problem.grid.n
    if isinstance(problem.method, FourierCollocation) and n > collocation.MAX_DENSE_SAMPLES:
        raise ValueError(
            f"n = {n} is too large for dense Fourier collocation (the limit is "
            f"{collocation.MAX_DENSE_SAMPLES}). Pass a guess, or use the default method."
        )
    if slots not in (None, "auto"):
        slots = checks.count("max_eigenvalues", slots, most=checks.MAX_EIGENVALUES)
        return Searched(_in_slots(problem, slots), parts=1)
    if not problem.q.size or (problem.batch and slots is None):
        raise ValueError(_NEEDS_SLOTS)
    dispatcher.refuse_tracing(_NEEDS_SLOTS, problem.q)
    return search_each(problem, progress) if problem.batch else search_exact(problem, progress)


def _in_slots(problem: Problem, slots: int) -> DiscreteSpectrum:
    """One attempt for each pulse, which can be traced."""
    grid = problem.grid

    def kernel(q: Array) -> DiscreteSpectrum:
        return search_batch(q, grid.start, grid.dt, problem.method, problem.equation, slots=slots)

    work = _WORK * slots * grid.n * problem.equation.polarizations
    return dispatcher.run(Job(kernel, work, factors_matrices=True), problem.batch, problem.q)


def guess_or_search(
    q: Array, grid: Grid, guess: ArrayInput | None, method: Method, equation: Equation
) -> tuple[Array, Verdict]:
    """Checked guesses for one pulse, or without any, all of its eigenvalues."""
    check_method(method, equation)
    sampling = sampling_verdict(q, grid, equation, method)
    if guess is not None:
        return checks.upper_half_plane("guess", guess, rule=equation.check_eigenvalues), sampling
    dispatcher.refuse_tracing(
        "Under jit or vmap the number of eigenvalues must be static: pass a guess.", q
    )
    # The caller's own method refines these, so the quickest search will do.
    searcher = DEFAULT_METHOD if method.band_limited else method
    found = _searched(Problem(in_numpy(q), grid, searcher, equation)).spectrum
    eigenvalues = in_numpy(found.eigenvalues)[in_numpy(found.status) == Status.OK]
    return eigenvalues, combined(sampling, search_verdict(found))
