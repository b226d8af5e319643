"""The eigenvalues near given guesses, as a job for the dispatcher."""

import math

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import PIECE_WORK, Job
from jaxnft.dispatch.padding import padded_size
from jaxnft.dispatch.verdicts import combined, status_verdict
from jaxnft.scattering.discrete import head_start, kick_sweep
from jaxnft.scattering.discrete.batches import brings_levels, from_guesses, from_guesses_with_levels
from jaxnft.scattering.discrete.levels import Levels
from jaxnft.scattering.discrete.problem import Found, Problem, Slots
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.padded import can_pad, padded, with_zeros
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.spectra import DiscreteSpectrum


def checked_guess(guess: ArrayInput, problem: Problem, slots: Slots) -> Array:
    points = checks.upper_half_plane(
        "guess", guess, batched=True, rule=problem.equation.check_eigenvalues
    )
    if slots is not None and slots != "auto" and slots < points.shape[-1]:
        raise ValueError(f"max_eigenvalues is {slots}, fewer than the {points.shape[-1]} guesses.")
    try:
        np.broadcast_shapes(problem.batch, points.shape[:-1])
    except ValueError:
        raise ValueError(
            f"guess must have shape (K,) or {problem.batch} + (K,), got {points.shape}."
        ) from None
    return points


def _work(problem: Problem, pulses: int, count: int) -> int:
    """That of one of so many `pulses`, with `count` guesses each."""
    n = problem.grid.n
    least = head_start.LEAST_BATCH
    if pulses < least or not brings_levels(problem.method, problem.equation):
        return count * n * problem.equation.polarizations
    # Kicks sweep pulses side by side, so a piece should fill their lanes twice.
    full = max(2 * kick_sweep.chunk_size(n, count), least)
    return PIECE_WORK // (full if pulses >= 2 * full else least)


def follow(problem: Problem, guess: Array) -> Found:
    """Newton's method from each guess, in the guesses' order."""
    unit = UnitLevel(problem.equation)
    q, grid, method, equation, _ = problem.at_unit_level()
    batch = np.broadcast_shapes(problem.batch, guess.shape[:-1])
    count = guess.shape[-1]
    # Kicks need the same FFT and sums as the checks, so one program gives both for less.
    with_levels = brings_levels(method, equation) and dispatcher.compiles_checks(
        problem.q, problem.batch
    )

    def kernel(
        q: EitherArray, guess: EitherArray, method: Method = method
    ) -> tuple[DiscreteSpectrum, Levels | None]:
        if with_levels:
            return from_guesses_with_levels(q, guess, grid.start, grid.dt, method, equation)
        return from_guesses(q, guess, grid.start, grid.dt, method, equation), None

    def alone(q: EitherArray, guess: EitherArray) -> tuple[DiscreteSpectrum, Levels | None]:
        if not can_pad(method, equation):
            return kernel(q, guess)
        q = np.asarray(q)
        size = padded_size(grid.n)
        _, padded_method = padded(equation.in_sample_units(q, grid.dt), method, equation, size)
        return kernel(with_zeros(q, size), guess, padded_method)

    job = Job(kernel, _work(problem, math.prod(batch), count), alone) if guess.size else Job(kernel)
    pulses = dispatcher.broadcast_to(q, (*batch, *equation.shape, grid.n))
    guesses = dispatcher.broadcast_to(unit.values(guess), (*batch, count))
    spectrum, levels = dispatcher.run(job, batch, pulses, guesses)

    levels = levels or problem.levels()  # in NumPy, while XLA works
    sampling = problem.sampling_verdict(levels).for_each(batch)
    verdict = combined(sampling, status_verdict(spectrum.status))
    return Found(unit.restored(spectrum), verdict, levels)
