"""The discrete spectra of a batch of pulses, from guesses or by a search."""

import functools

import jax.numpy as jnp
from jax import Array

from jaxnft.equations.base import Equation
from jaxnft.scattering.eigenvalues import head_start, roots
from jaxnft.scattering.eigenvalues.locate import surveyor_for
from jaxnft.scattering.eigenvalues.newton import Guesses
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.solvers import solver_for
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.xla.loops import map_batch, vmap_over
from jaxnft.xla.operands import program


@functools.partial(program, static_argnames="slots")
def search_batch(
    q: Array, start: float, dt: float, method: Method, equation: Equation, slots: int
) -> DiscreteSpectrum:
    """One attempt for each pulse, with a static number of slots."""
    solver = solver_for(method, equation)

    def one(q: Array) -> DiscreteSpectrum:
        census = solver.census(q, dt, surveyor_for(method), equation, *solver.attempts[0])
        return solver.locate(census, start, dt, method, equation, slots)

    chunk = roots.CHUNK // (equation.polarizations * q.shape[-1] * slots)
    return map_batch(one, equation.batch_shape(q), chunk, q)


@program
def from_guesses(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> DiscreteSpectrum:
    """The compiled core, which checks nothing and warns of nothing."""
    batch = jnp.broadcast_shapes(equation.batch_shape(q), guess.shape[:-1])
    n, count, solver = q.shape[-1], guess.shape[-1], solver_for(method, equation)
    q = jnp.broadcast_to(q, (*batch, *equation.shape, n))
    guess = jnp.broadcast_to(guess, (*batch, count))
    if guess.size == 0:
        b, status = jnp.zeros((*q.shape[:-1], count), complex), jnp.zeros(guess.shape, jnp.int32)
        return DiscreteSpectrum(guess, b, b, status, None, equation, None, b, guess.real)

    samples, guesses = equation.in_sample_units(q, dt), Guesses(guess * dt, jnp.zeros_like(guess))
    if head_start.helps(method, equation):
        guesses = vmap_over(head_start.head_start, batch)(samples, guesses.x)

    def one(samples: Array, guesses: Guesses) -> DiscreteSpectrum:
        found = solver.follow(samples, guesses, dt, method, equation)
        return solver.in_physical_units(found, start, dt, equation)

    return map_batch(one, batch, roots.chunk_size(n, count, method, equation), samples, guesses)
