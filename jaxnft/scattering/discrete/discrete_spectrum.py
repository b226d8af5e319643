"""The discrete spectrum, from guesses or by a search."""

import functools
import math
from typing import Any, Literal

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete, is_eager, staging
from jaxnft.dispatch.padding import padded_size
from jaxnft.dispatch.threads import PIECE_WORK, in_pieces
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, combined, status_verdict
from jaxnft.equations.base import Equation, Feature, check_equation, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete import head_start, kick_sweep
from jaxnft.scattering.discrete.batches import (
    brings_levels,
    from_guesses,
    from_guesses_with_levels,
    search_batch,
)
from jaxnft.scattering.discrete.judgment import error_verdict, marked_discrete, search_verdict
from jaxnft.scattering.discrete.levels import Levels
from jaxnft.scattering.discrete.measurement import with_errors
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.scattering.integrators.padded import padded, with_zeros
from jaxnft.scattering.sampling_verdicts import is_judged_by_xla, measured_levels, sampling_verdict
from jaxnft.scattering.search.attempts import Searched, search_each, search_exact
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import DiscreteSpectrum, Status

_SEARCH_WORK = 4  # times that of following guesses


def check_method(method: Method, equation: Equation) -> None:
    check_solitons_exist(equation)
    if isinstance(method, Integrator):
        check_integrator(method, equation)
    if isinstance(method, FourierCollocation):
        check_equation(equation, Feature.COLLOCATION, "FourierCollocation")
    if not isinstance(method, Method):
        raise TypeError(
            "method must be Magnus(), Kicks(), CFQM(), Midpoint() or FourierCollocation(), "
            f"got {method!r}."
        )


@verb
def discrete_spectrum(
    q: ArrayInput,
    grid: Grid,
    guess: ArrayInput | None = None,
    *,
    method: Method = DEFAULT_METHOD,
    max_eigenvalues: int | Literal["auto"] | None = None,
    progress: bool | None = None,
    equation: Equation = SCALAR,
    estimate_error: bool = False,
) -> DiscreteSpectrum:
    """The eigenvalues λ_k (the zeros of a above the real line), with their b_k and residues.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: their times.
        guess: starting points, shape (K,) or (..., K); results keep their order. Without them
            every eigenvalue is searched for, and results go by falling Im λ, then rising Re λ.
        method: an integrator, or `FourierCollocation()`.
        max_eigenvalues: the number of slots of a search. It is needed under `jit` and for a
            batch; one concrete pulse gets exactly as many slots as it has eigenvalues. With "auto",
            an eager call searches a batch pulse by pulse, and pads to the largest count.
        progress: whether a search shows a bar. By default, long ones on a terminal do.
        equation: `NLSE()`, `Manakov()` or `KdV()`.
        estimate_error: whether to measure the method's error, on finer cells, and return it as
            `.errors.eigenvalues` and `.errors.b`. What the samples never held is not in it.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> s = nft.discrete_spectrum(2.2 / jnp.cosh(grid.t), grid)
    >>> print(s.eigenvalues.imag.round(8), s.b.real.round(8))
    [1.7 0.7] [-1.  1.]
    """
    q = as_pulse(q, grid, equation, batched=True)
    check_method(method, equation)
    if guess is None:
        levels = _levels(q, grid, method, equation, estimate_error)
        sampling = sampling_verdict(q, grid, equation, method, levels)
        spectrum, parts = search(q, grid, method, equation, max_eigenvalues, progress)
        found = search_verdict(spectrum)
    else:
        guess = _checked_guess(guess, equation.batch_shape(q), max_eigenvalues)
        spectrum, levels = _followed(q, guess, grid, method, equation)
        parts = 1
        # In NumPy, while XLA works.
        levels = levels or _levels(q, grid, method, equation, estimate_error)
        sampling = sampling_verdict(q, grid, equation, method, levels)
        found = status_verdict(spectrum.status)
    spectrum = with_errors(
        spectrum, q, grid, method, levels, everywhere=estimate_error, parts=parts
    )
    within = error_verdict(spectrum, grid, method)
    return marked_discrete(spectrum, sampling, found, within, keep_errors=estimate_error)


def _levels(
    q: Array, grid: Grid, method: Method, equation: Equation, estimate_error: bool
) -> Levels | None:
    if not (q.size and method.band_limited):
        return None
    # Errors that are measured anyway need no bound.
    return measured_levels(q, grid.dt, equation, None if estimate_error else method)


def judged(
    spectrum: DiscreteSpectrum, q: Array, grid: Grid, method: Method, *verdicts: Verdict
) -> DiscreteSpectrum:
    """For another verb, which has followed guesses on its way. It adds its own `verdicts`."""
    found = status_verdict(spectrum.status)
    within = error_verdict(with_errors(spectrum, q, grid, method), grid, method)
    return marked_discrete(spectrum, found, within, *verdicts)


def _checked_guess(guess: ArrayInput, batch: tuple[int, ...], slots: Any) -> Array:
    points = checks.upper_half_plane("guess", guess, batched=True)
    if slots not in (None, "auto") and slots < points.shape[-1]:
        raise ValueError(f"max_eigenvalues is {slots}, fewer than the {points.shape[-1]} guesses.")
    try:
        np.broadcast_shapes(batch, points.shape[:-1])
    except ValueError:
        raise ValueError(
            f"guess must have shape (K,) or {batch} + (K,), got {points.shape}."
        ) from None
    return points


def _work(pulses: int, n: int, count: int, method: Method, equation: Equation) -> int:
    """That of one pulse, for `in_pieces`. Kicks need pieces that fill their lanes."""
    least = head_start.LEAST_BATCH
    if pulses < least or not brings_levels(method, equation):
        return count * n * equation.polarizations
    large = max(2 * kick_sweep.chunk_size(n, count), least)
    return PIECE_WORK // (large if pulses >= 2 * large else least)


def _followed(
    q: Array, guess: Array, grid: Grid, method: Method, equation: Equation
) -> tuple[DiscreteSpectrum, Levels | None]:
    """With the pulses' levels, where the same program gives those for less."""
    batch = np.broadcast_shapes(equation.batch_shape(q), guess.shape[:-1])
    with_levels = brings_levels(method, equation) and is_judged_by_xla(q, equation)

    def follow(q: Any, guess: Any, method: Method = method) -> Any:
        arguments = q, guess, grid.start, grid.dt, method, equation
        if with_levels:
            return from_guesses_with_levels(*arguments)
        return from_guesses(*arguments), None

    if not (guess.size and is_eager(q, guess)):
        return follow(q, guess)
    if not batch and isinstance(method, Integrator):
        size = padded_size(grid.n)
        _, own = padded(equation.in_sample_units(np.asarray(q), grid.dt), method, equation, size)
        return follow(with_zeros(np.asarray(q), size), guess, own)
    q = np.broadcast_to(q, (*batch, *equation.shape, grid.n))  # type: ignore[assignment]
    guess = np.broadcast_to(guess, (*batch, guess.shape[-1]))  # type: ignore[assignment]
    work = _work(math.prod(batch), grid.n, guess.shape[-1], method, equation)
    return in_pieces(follow, batch, work, q, guess)


def search(
    q: Array,
    grid: Grid,
    method: Method,
    equation: Equation,
    slots: Any = None,
    progress: bool | None = None,
) -> Searched:
    if isinstance(method, FourierCollocation) and grid.n > collocation.MAX_DENSE_SAMPLES:
        raise ValueError(
            f"n = {grid.n} is too large for dense Fourier collocation (the limit is "
            f"{collocation.MAX_DENSE_SAMPLES}). Pass a guess, or use the default method."
        )
    if slots not in (None, "auto"):
        slots = checks.count("max_eigenvalues", slots, most=checks.MAX_EIGENVALUES)
        options = {"method": method, "equation": equation, "slots": slots}
        each = functools.partial(search_batch, start=grid.start, dt=grid.dt, **options)
        work = _SEARCH_WORK * slots * grid.n * equation.polarizations
        return Searched(in_pieces(each, equation.batch_shape(q), work, q, factors=True), 1)
    if (slots or not equation.batch_shape(q)) and q.size and not staging(q):
        find = search_each if equation.batch_shape(q) else search_exact
        return find(q, grid.start, grid.dt, method, equation, progress)
    raise ValueError(
        "Under jit or vmap, or for a batch, the number of results must be static: "
        "pass a guess or max_eigenvalues."
    )


def guess_or_search(
    q: Array, grid: Grid, guess: ArrayInput | None, method: Method, equation: Equation
) -> tuple[Array, Verdict]:
    """Checked guesses for one pulse, or without any, all of its eigenvalues."""
    check_method(method, equation)
    sampling = sampling_verdict(q, grid, equation, method)
    if guess is not None:
        return checks.upper_half_plane("guess", guess), sampling
    if staging(q):
        raise ValueError(
            "Under jit or vmap the number of eigenvalues must be static: pass a guess."
        )
    searcher = DEFAULT_METHOD if method.band_limited else method
    found = search(concrete(q), grid, searcher, equation).spectrum
    eigenvalues: Any = np.asarray(found.eigenvalues)[np.asarray(found.status) == Status.OK]
    return eigenvalues, combined(sampling, search_verdict(found))
