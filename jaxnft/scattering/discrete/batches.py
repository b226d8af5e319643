"""The discrete spectra of a batch of pulses, from guesses or by a search."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxnft.base.xla.loops import map_batch, vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import head_start, roots
from jaxnft.scattering.discrete.levels import Levels, levels_of
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.discrete.solvers import solver_for
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.search.locate import surveyor_for
from jaxnft.types.spectra import DiscreteSpectrum


@functools.partial(program, static_argnames="slots")
def search_batch(
    q: Array, start: float, dt: float, method: Method, equation: Equation, slots: int
) -> DiscreteSpectrum:
    """One attempt for each pulse, with a static number of slots."""
    solver = solver_for(method, equation)

    def one(q: Array) -> DiscreteSpectrum:
        census = solver.census(q, dt, surveyor_for(method), equation, solver.attempts[0])
        return solver.locate(census, start, dt, method, equation, slots)

    chunk = roots.CHUNK // (equation.polarizations * q.shape[-1] * slots)
    return map_batch(one, equation.batch_shape(q), chunk, q)


def brings_levels(method: Method, equation: Equation) -> bool:
    """Whether kicks run, whose FFT and sums the checks need too."""
    return roots.is_swept(method, equation) or head_start.helps(method, equation)


@program
def from_guesses(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> DiscreteSpectrum:
    """The compiled core, which checks nothing and warns of nothing."""
    return _from_guesses(q, guess, start, dt, method, equation, roots.no_inspection)[0]


@program
def from_guesses_with_levels(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> tuple[DiscreteSpectrum, Levels]:
    """The same for a method that `brings_levels`. A pulse that fails its screening has none."""
    inspect = functools.partial(levels_of, equation=equation, method=method)
    return _from_guesses(q, guess, start, dt, method, equation, inspect)


def _from_guesses(
    q: Array,
    guess: Array,
    start: float,
    dt: float,
    method: Any,
    equation: Equation,
    inspect: roots.Inspect,
) -> tuple[DiscreteSpectrum, Any]:
    batch = jnp.broadcast_shapes(equation.batch_shape(q), guess.shape[:-1])
    n = q.shape[-1]
    count = guess.shape[-1]
    solver = solver_for(method, equation)
    q = jnp.broadcast_to(q, (*batch, *equation.shape, n))
    guess = jnp.broadcast_to(guess, (*batch, count))
    if guess.size == 0:
        b = jnp.zeros((*q.shape[:-1], count), complex)
        status = jnp.zeros(guess.shape, jnp.int32)
        scaled: Any = {"mantissas": b, "exponents": guess.real, "_sensitivities": guess.real}
        return DiscreteSpectrum(guess, b, b, status, equation=equation, **scaled), None

    samples = equation.in_sample_units(q, dt)
    guesses = Guesses(guess * dt, jnp.zeros_like(guess))
    early = None
    if head_start.helps(method, equation):
        improve = functools.partial(head_start.head_start, inspect=inspect)
        guesses, early = vmap_over(improve, batch)(samples, guesses.x)

    def one(samples: Array, guesses: Guesses) -> tuple[DiscreteSpectrum, Any]:
        if roots.is_swept(method, equation):
            found, seen = roots.inspected_from_guesses(samples, guesses, method, equation, inspect)
        else:
            found = solver.follow(samples, guesses, dt, method, equation)
            seen = None
        return solver.in_physical_units(found, start, dt, equation), seen

    chunk = roots.chunk_size(n, count, method, equation)
    spectrum, seen = map_batch(one, batch, chunk, samples, guesses)
    return spectrum, early or seen
