"""Steps chosen by their error, for the equation with a further term R, loss and amplifiers.

`runge_kutta.py` takes a step and estimates its error. A step that errs too much is tried again,
and either way the estimate sets the next one's length: the integral controller of Hairer, Nørsett
and Wanner, Solving Ordinary Differential Equations I, section II.4. As in Diffrax, the lengths have
no derivative. Each pulse has its own steps, and they land on every stop and every amplifier.

A traced call runs `journey`. An eager one runs `departure`, and then `advance` many times, so that
it can show its progress and be interrupted. Both take the same steps.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Count, EitherArray, Number
from jaxnft.base.xla.loops import chunked, map_batch, repeat_while, vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import Split
from jaxnft.equations.base import Equation
from jaxnft.propagation import runge_kutta
from jaxnft.propagation.exponential import linear_part
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.runge_kutta import Linear
from jaxnft.propagation.split_step import CHUNK, WHOLE, Stretches, fiber_rate
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation
from jaxnft.types.spectra import masked

_SAFETY = 0.9  # of the step that would just meet the tolerance
_SHRINK = 0.2  # at most, from one try to the next
_GROW = 5.0
# Steps, as shares of the whole way.
_FIRST = 1e-5
_SHORTEST = 1e-13  # which always passes, since z could not resolve a shorter one
_CRAWL = 2.0**-22
_MOST_CRAWLING = 256  # tries in a row. Closing in on a jump of the fiber takes some fifty
BLOCKS = (64, 64, 64)  # their product bounds the steps between two stops, under a derivative


class Course(NamedTuple):
    """The numbers of a propagation. Errors are relative to the pulse's norm."""

    stretches: Stretches
    loss: Number
    perturbation: Perturbation
    shared_error: Number  # which the steps share by their lengths
    step_error: Number  # which any step may make, however short
    longest_step: Number  # as a share of the whole way


class State(NamedTuple):
    spectrum: Array
    force: Array
    is_stale: Array  # whether the force still has to be computed for this spectrum
    z: Array
    amplifiers: Array  # that lie behind
    stops: Array  # that lie behind
    step: Array  # the length to try next
    tries: Array
    crawling: Array  # tries in a row that were hopelessly short
    extremes: Extremes

    @property
    def has_given_up(self) -> EitherArray:
        return self.crawling >= _MOST_CRAWLING


class Stops(NamedTuple):
    """Some stops in a row."""

    numbers: EitherArray  # among all stops; −1 pads
    distances: EitherArray


def _linear(grid: Grid, course: Course, equation: Equation) -> Linear:
    """The part that is integrated exactly, as it is at z = 0."""
    term = course.perturbation
    rest = term._nonlinear_terms()
    own = equation.spread(fiber_rate(grid, course.loss, equation))
    exact = Split.of(linear_part(term, grid, equation, 0.0) + own)
    if not term._filters:  # one exponential then serves every frequency
        exact = Split(exact.re.mean(), exact.im)
    in_force = Split.of(linear_part(rest, grid, equation, 0.0)) if rest._filters else None
    return Linear(exact, in_force)


def _start(q: Array, course: Course) -> State:
    # A pulse with NaN waits as zeros, so that it spoils no gradient of the others.
    is_valid = jnp.isfinite(q).all() & (course.loss >= 0) & (course.step_error > 0)
    spectrum = jnp.fft.fft(jnp.where(is_valid, q, 0))
    return State(
        spectrum=spectrum,
        force=jnp.zeros_like(spectrum),
        is_stale=jnp.array(True),
        z=jnp.zeros(()),
        amplifiers=jnp.zeros((), int),
        stops=jnp.zeros((), int),
        step=_FIRST * _length(course),
        tries=jnp.zeros((), int),
        crawling=jnp.where(is_valid, 0, _MOST_CRAWLING).astype(int),
        extremes=Extremes.before(q),
    )


def _length(course: Course) -> Array:
    return jnp.maximum(jnp.abs(lax.stop_gradient(course.stretches.total)), 1e-100)


def _next_step(tried: Array, planned: Array, excess: Array, course: Course) -> Array:
    """After a step whose error was `excess` times what it may be."""
    fitting = tried * _SAFETY * jnp.nan_to_num(excess, nan=np.inf) ** (-1 / 5)
    step = jnp.clip(fitting, _SHRINK * tried, _GROW * tried)
    # A step that was cut far short, to land somewhere, says nothing about longer ones.
    step = jnp.where((excess <= 1) & (tried < planned / 2), planned, step)
    longest = lax.stop_gradient(course.longest_step)
    return jnp.clip(step, _SHORTEST * _length(course), longest * _length(course))


def _stepper(
    linear: Linear, grid: Grid, course: Course, equation: Equation
) -> Callable[[State, Array, Array], State]:
    """One try toward a stop. Under `vmap` it is also made for pulses that are not under way."""
    rest = course.perturbation._nonlinear_terms()
    force = rest._force(grid, equation)
    way = course.stretches
    length = _length(course)

    def linear_at(z: Array) -> Linear:
        """Where the fiber changes, each step takes L at its own middle, and F has what is left."""
        if not rest._varies:
            return linear
        assert linear.in_force is not None
        # L only divides the equation in two, so the solution does not depend on it.
        here = Split.of(lax.stop_gradient(linear_part(rest, grid, equation, z)))
        return Linear(linear.exact - linear.in_force + here, here)

    def attempt(state: State, stop: Array, is_under_way: Array) -> State:
        # Head for the next amplifier, if that comes before the stop or with it.
        amplifier = (state.amplifiers + 1) * way.length
        is_amplified = (state.amplifiers < way.amplified) & (amplifier <= stop + WHOLE * way.length)
        target = jnp.where(is_amplified, amplifier, stop)
        # Equal steps from here to there, so that no sliver is left.
        left = target - state.z
        count = jnp.maximum(jnp.ceil(jnp.abs(lax.stop_gradient(left)) / state.step), 1)
        # A step of no length computes a stale force, with no second copy of that in the program.
        h = jnp.where(state.is_stale | ~is_under_way, 0, left / count)
        new = runge_kutta.step(
            state.spectrum, state.force, state.z, h, linear_at(state.z + h / 2), force
        )

        tried = jnp.abs(lax.stop_gradient(h))
        allowed = jnp.maximum(course.shared_error * tried / length, course.step_error)
        excess = new.error / lax.stop_gradient(allowed)
        is_shortest = (state.step <= _SHORTEST * length) & jnp.isfinite(excess)
        passes = is_under_way & ((excess <= 1) | is_shortest)
        lands = passes & ~state.is_stale & (count == 1)
        amplifies = lands & is_amplified
        gain = jnp.exp(jnp.where(amplifies, course.loss * way.length / 2, 0))
        step = _next_step(tried, state.step, excess, course)
        crawling = jnp.where(step > _CRAWL * length, 0, state.crawling + 1)  # as a NaN does
        extremes = state.extremes.after(new.q, new.spectrum, equation)
        return State(
            spectrum=jnp.where(passes, new.spectrum * gain, state.spectrum),
            force=jnp.where(passes, new.force, state.force),
            is_stale=jnp.where(passes, amplifies, state.is_stale),
            z=jnp.where(passes, state.z + h, state.z),
            amplifiers=state.amplifiers + amplifies,
            stops=state.stops + (lands & ~is_amplified),
            step=jnp.where(is_under_way, step, state.step),
            tries=state.tries + is_under_way,
            crawling=jnp.where(is_under_way, crawling, state.crawling),
            extremes=jax.tree.map(functools.partial(jnp.where, passes), extremes, state.extremes),
        )

    return attempt


def _through(
    stops: Stops,
    state: State,
    attempt: Callable[[State, Array, Array], State],
    pause: Count | None = None,
    blocks: tuple[int, ...] | None = None,
) -> tuple[State, Array]:
    """With the pulse at each stop. It is NaN at those that this call did not arrive at."""

    def leg(before: State, stop: Stops) -> tuple[State, Array]:
        def is_under_way(state: State) -> Array:
            is_heading_there = (state.stops == stop.numbers) & ~state.has_given_up
            return is_heading_there if pause is None else is_heading_there & (state.tries < pause)

        def toward_it(state: State) -> State:
            return attempt(state, jnp.asarray(stop.distances), is_under_way(state))

        after = repeat_while(is_under_way, toward_it, before, blocks)
        return after, masked(after.stops > before.stops, jnp.fft.ifft(after.spectrum))

    return lax.scan(leg, state, stops)


def _whole_way(
    blocks: tuple[int, ...] | None,
    q: Array,
    stops: Array,
    grid: Grid,
    course: Course,
    equation: Equation,
) -> tuple[Array, Extremes]:
    attempt = _stepper(_linear(grid, course, equation), grid, course, equation)
    every_stop = Stops(np.arange(stops.size), stops.ravel())
    state, fields = _through(every_stop, _start(q, course), attempt, blocks=blocks)
    return fields.reshape(stops.shape + q.shape), state.extremes


@jax.custom_jvp
def _one_journey(
    q: Array, stops: Array, grid: Grid, course: Course, equation: Equation
) -> tuple[Array, Extremes]:
    """By a plain loop, which is quicker and has no bound, but has no derivative of its own."""
    in_chunks = chunked(functools.partial(_whole_way, None), _chunk(grid, equation))
    return in_chunks(q, stops, grid, course, equation)


@_one_journey.defjvp
def _one_journey_jvp(primals: tuple, tangents: tuple) -> tuple:
    return jax.jvp(functools.partial(_whole_way, BLOCKS), primals, tangents)


def _chunk(grid: Grid, equation: Equation) -> int:
    return CHUNK // (grid.n * equation.polarizations)


@program
def journey(
    q: Array, stops: EitherArray, grid: Grid, course: Course, equation: Equation
) -> tuple[Array, Extremes]:
    """The pulses at the stops, whose axis, if they have one, follows those of the batch."""

    def one(q: Array) -> tuple[Array, Extremes]:
        return _one_journey(q, stops, grid, course, equation)

    return map_batch(one, equation.batch_shape(q), _chunk(grid, equation), q)


@program
def departure(q: Array, grid: Grid, course: Course, equation: Equation) -> tuple[State, Linear]:
    start = vmap_over(lambda q: _start(q, course), equation.batch_shape(q))
    return start(q), _linear(grid, course, equation)


@program
def advance(
    state: State,
    stops: Stops,
    tries: Count,
    linear: Linear,
    grid: Grid,
    course: Course,
    equation: Equation,
) -> tuple[State, Array]:
    """At most so many more tries, with the pulses at the stops that they reach."""
    attempt = _stepper(linear, grid, course, equation)

    def one(state: State) -> tuple[State, Array]:
        return _through(stops, state, attempt, pause=state.tries + tries)

    return map_batch(one, state.z.shape, _chunk(grid, equation), state)
