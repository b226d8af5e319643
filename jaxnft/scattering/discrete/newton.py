"""Newton's method for the zeros of a(λ), on all estimates of a pulse at once.

It runs on a divided by the factors of the other estimates, so that they repel each other. That is
Aberth's idea for polynomials (Math. Comp. 27, 1973), with Blaschke factors: see `blaschke.py`.
A pass across the pulse is the whole cost, so the last step is applied to b and a′ by extrapolation,
without a pass to confirm it. All is in sample units, with x = λ dt.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.split import abs2, complex_once, computed_once
from jaxnft.scattering.discrete.blaschke import hyperbolic_step, is_double, neighbors
from jaxnft.scattering.discrete.duplicates import mark_duplicates, second_roots
from jaxnft.scattering.discrete.evaluation import LAST_STEP, Evaluator
from jaxnft.types.status import Status, first_status

# The longest last step from the roots of kicks. Its square is near the error of eighth order there.
_AFTER_HEAD_START = 5e-4


SMALLEST_SLOPE = 1e-150  # of a, whose square is still a double
REAL_WITHIN = 1e-6  # of 1 / duration
_ITERATIONS = 50  # at most. A good guess needs three or four
_AT_THE_FLOOR = 5  # rounding errors of a, within which no step can do better

_FOR_CURVATURE = 0.05  # of Im λ: two evaluations that are farther apart do not give a″
_APART = 0.4  # of their gap: estimates that are nearer than this to their roots have different ones
RESOLVED = 3e-5  # of Im λ: the most that rounding may blur an eigenvalue
HARMLESS = 0.1j  # stands in for a failed x, so that nothing derived from it is NaN

Background = Callable[[Array], Array] | None
# (estimates, their Newton distances, which count) -> the part of a′/a that others explain
Steer = Callable[[Array, Array, Array], Array]


class Roots(NamedTuple):
    """In sample units, with time counted from the window's left edge."""

    x: Array
    ratio: Array  # (K, P): b exp(2jx time), which stays in range wherever the soliton is
    time: Array
    slope: Array  # da/dx
    status: Array
    peak: Array | None = None  # the largest |φ||χ|, if the root finder has seen it


class Guesses(NamedTuple):
    x: Array
    curvature: Array | complex = (
        0j  # a″ near x, if a quicker method has been there: one pass may then do
    )


class _Estimates(NamedTuple):
    x: Array
    solutions: PyTree  # the evaluator's, from which b is read at the end
    slope: Array
    curvature: Array  # 0 if unknown
    peak: Array
    status: Array


class _Point(NamedTuple):
    """Where a was evaluated."""

    x: Array
    a: Array
    slope: Array


class _State(NamedTuple):
    roots: _Estimates
    active: Array
    previous: _Point
    iteration: Array


def _curvature(now: _Point, before: _Point, blur: Array) -> tuple[Array, Array]:
    """a″ from the cubic through two evaluations, and whether it can be used.

    Lengths are compared by their squares: XLA compiles a complex `abs` anew wherever it is read.
    """
    height = now.x.imag
    h = now.x - before.x
    shortest = jnp.maximum(LAST_STEP * height, jnp.sqrt(30 * blur * height))  # or rounding rules
    usable = (abs2(h) > shortest**2) & (abs2(h) < (_FOR_CURVATURE * height) ** 2)
    return (4 * now.slope + 2 * before.slope - 6 * (now.a - before.a) / h) / h, usable


def _advance(pulse: Evaluator, reach: float, steer: Steer, state: _State) -> _State:
    """One step of every active estimate."""
    x = state.roots.x
    found = pulse.at(x, state.roots.solutions, state.active)
    here = _Point(x, found.a, found.slope)

    # The step, on a with the other estimates divided out.
    counted = (state.active | (state.roots.status == Status.OK))[None]
    steepness = computed_once(jnp.abs(found.slope))
    distance = jnp.abs(found.a) / steepness  # to the root, by Newton's method
    explained = steer(x, distance, counted)
    step = complex_once(hyperbolic_step(x, -found.a / (found.slope - found.a * explained)))
    blur = found.rounding / steepness  # how far rounding may move the root
    solutions, last_step = found.moved(step)

    # A step leaves an error of step² / room, where `room` is the length over which a is linear.
    measured, is_measured = _curvature(here, state.previous, blur)
    given = jnp.where(state.iteration == 0, state.roots.curvature, 0)
    curvature = jnp.where(is_measured, measured, given)
    room = jnp.minimum(x.imag, steepness / jnp.abs(curvature))
    # Until a″ is known, a close neighbor could make the room far smaller than it seems.
    tolerance = jnp.where(is_measured | (state.iteration > 1), last_step, 1e-5 * last_step)
    tolerance = jnp.where(given != 0, _AFTER_HEAD_START, tolerance)
    settled = (abs2(step) < (tolerance * room) ** 2) | (distance < _AT_THE_FLOOR * blur)
    settled &= last_step > 0  # or else b could not be read from this pass

    x_next = x + step
    finite = jnp.isfinite(x_next)
    gap = jnp.maximum(room, jnp.sqrt(abs2(step))) / x.imag  # the next root is about as far
    condition = found.peak / (2 * x.imag * steepness)  # 1 for a lone soliton
    outcome = first_status(
        (steepness < SMALLEST_SLOPE, Status.OUT_OF_RANGE),
        (~finite, Status.NOT_CONVERGED),
        (is_double(gap, condition), Status.DOUBLE_EIGENVALUE),
        (x_next.imag * pulse.size < REAL_WITHIN, Status.LEFT_HALF_PLANE),
        (settled & (blur > RESOLVED * x.imag), Status.ILL_CONDITIONED),
        (settled, Status.OK),
        (abs2(x_next) > reach**2, Status.UNDERSAMPLED),
        otherwise=Status.NOT_CONVERGED,
    )
    moved = _Estimates(
        x=jnp.where(finite, x_next, x),
        solutions=solutions,
        slope=found.slope + curvature * step,
        curvature=curvature,
        peak=found.peak,
        status=outcome,
    )
    return _State(
        roots=_choose(state.active, moved, state.roots),
        active=state.active & finite & (outcome == Status.NOT_CONVERGED),
        previous=here,
        iteration=state.iteration + 1,
    )


def _choose(where: Array, chosen: _Estimates, otherwise: _Estimates) -> _Estimates:
    def choose(x: Array, y: Array) -> Array:
        return jnp.where(where.reshape(where.shape + (1,) * (x.ndim - where.ndim)), x, y)

    return jax.tree.map(choose, chosen, otherwise)


def _settle(
    pulse: Evaluator, reach: float, steer: Steer, roots: _Estimates, active: Array, iterations: int
) -> _Estimates:
    unknown = jnp.ones_like(roots.x)  # at the same x, so that the first step reads no a″ from it
    first = _State(roots, active, _Point(roots.x, unknown, unknown), iteration=jnp.array(0))
    last = lax.while_loop(
        lambda state: state.active.any() & (state.iteration < iterations),
        functools.partial(_advance, pulse, reach, steer),
        first,
    )
    return last.roots


def _steering(repel: Array | bool, background: Background = None, height: Number = 0.0) -> Steer:
    """Unless they always `repel`, estimates divide each other out only once they are clearly apart.

    Above a raised line, the poles are mirrored in that line.
    """

    def steer(x: Array, distance: Array, counted: Array) -> Array:
        apart = repel | ((distance[:, None] / _APART) ** 2 < abs2(x[:, None] - x[None]))
        known = neighbors(x - 1j * height, x - 1j * height, counted & apart)
        return known if background is None else known + background(x)

    return steer


def _start(pulse: Evaluator, guesses: Guesses, status: Array) -> _Estimates:
    x = jnp.where(status == Status.OK, guesses.x, HARMLESS)
    return _Estimates(
        x=x,
        solutions=pulse.blank(x.size),
        slope=jnp.ones_like(x),
        curvature=jnp.broadcast_to(guesses.curvature, x.shape).astype(complex),
        peak=jnp.ones(x.shape),
        status=status,
    )


def improved(pulse: Evaluator, x: Array, status: Array, reach: float, passes: int) -> Guesses:
    """Better guesses for another method, if so few passes settle all of them. Otherwise `x`."""
    start = _start(pulse, Guesses(x), status)
    found = _settle(pulse, reach, _steering(repel=False), start, status == Status.OK, passes)
    good = (mark_duplicates(found.x, x, found.status) == Status.OK).all()
    return Guesses(jnp.where(good, found.x, x), jnp.where(good, found.curvature, 0))


class _Attempts(NamedTuple):
    first: _Estimates
    latest: _Estimates
    waiting: Array  # for the next attempt
    made: Array


def iterate(
    pulse: Evaluator,
    guesses: Guesses,
    status: Array,
    reach: float,
    background: Background = None,
    height: Number = 0.0,
) -> Roots:
    """The roots from those guesses whose `status` is OK.

    Without a `background`, each guess finds the root near it. One that lost its root to another
    starts again, with all others divided out. A search gives the logarithmic derivative of the part
    of a that has no zeros above `height`, and its estimates always repel each other.
    """
    guesses = lax.stop_gradient(guesses)
    guess = guesses.x
    active = status == Status.OK
    start = _start(pulse, guesses, status)
    # In a search, estimates may have to push each other far before each has a root.
    iterations = _ITERATIONS if background is None else _ITERATIONS + 4 * guess.size

    def attempt(roots: _Estimates, active: Array, repel: Array | bool) -> _Estimates:
        steer = _steering(repel, background, height)
        found = _settle(pulse, reach, steer, _choose(active, start, roots), active, iterations)
        return found._replace(status=mark_duplicates(found.x, guess, found.status))

    # One loop for both attempts, so that the iteration is compiled once.
    def again(so_far: _Attempts) -> _Attempts:
        is_retry = so_far.made > 0
        found = attempt(so_far.latest, so_far.waiting, repel=is_retry)
        return _Attempts(
            first=_choose(is_retry, so_far.latest, found),
            latest=found,
            waiting=(found.status == Status.DUPLICATE) & ~is_retry,
            made=so_far.made + 1,
        )

    if background is not None or guess.size == 1:
        found = attempt(start, active, repel=True)
    else:
        none = _Attempts(first=start, latest=start, waiting=active, made=jnp.array(0))
        done = lax.while_loop(lambda so_far: so_far.waiting.any(), again, none)
        first = done.first
        second = done.latest
        taken, order = second_roots(guess, first.x, first.status, second.x, second.status)
        found = jax.tree.map(lambda values: values[order], _choose(taken, second, first))

    ratio, time = pulse.read(found.x, found.solutions)
    unread = (found.status == Status.OK) & ~jnp.isfinite(ratio).all(1)
    status = first_status((unread, Status.OUT_OF_RANGE), otherwise=found.status)
    ratio = jnp.where((status == Status.OK)[:, None], ratio, 1)
    return Roots(found.x, ratio, time, found.slope, status, found.peak)
