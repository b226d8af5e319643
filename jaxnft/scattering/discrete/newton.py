"""The iteration that finds zeros of a(λ)."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.split import abs2, complex_once, computed_once
from jaxnft.scattering.discrete.evaluation import LAST_STEP, Evaluator
from jaxnft.types.spectra import Status, first_status

# The longest last step from the roots of kicks. Its square is near the error of eighth order there.
_AFTER_HEAD_START = 5e-4


DOUBLE_WITHIN = 1e-4  # of Im λ; discretization splits a double zero by less than this
# Two simple eigenvalues can be closer still, as those of like solitons far apart are.
_SIMPLE_FROM = 1e-5
SMALLEST_SLOPE = 1e-150  # of a, whose square is still a double
REAL_WITHIN = 1e-6  # of 1 / duration
_LONGEST_STEP = 0.8  # pseudo-hyperbolic distance: Im λ changes at most ninefold
_ITERATIONS = 50  # at most. A good guess needs three or four
_AT_THE_FLOOR = 5  # rounding errors of a, within which no step can do better
RESOLVED = 3e-5  # of Im λ: the most that rounding may blur an eigenvalue
# A second root is near a guess within so many distances to the first, or this much of Im λ.
_NEAR_DISTANCES, NEAR_HEIGHT = 4, 0.5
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
    curvature: Any = 0j  # a″ near x, if a quicker method has been there: one pass may then do


class _Estimates(NamedTuple):
    x: Array
    solutions: Any  # the evaluator's, from which b is read at the end
    slope: Array
    curvature: Array  # 0 if unknown
    peak: Array
    status: Array


class _State(NamedTuple):
    roots: _Estimates
    active: Array
    previous: tuple[Array, Array, Array]  # x, a and a′ at the last evaluation
    iteration: Array


def hyperbolic_step(x: Any, newton: Any) -> Any:
    """The step that is exact when a = (λ − λ0)/(λ − λ0*). It cannot cross the real line."""
    xp = x.__array_namespace__()
    u = -0.5j * newton * (1 / x.imag)  # a real division, which costs less than a complex one
    w = 2 * u / (1 + xp.sqrt(1 + 4 * abs2(u)))
    w *= _LONGEST_STEP / xp.maximum(xp.abs(w), _LONGEST_STEP)
    # A long level step means a zero without the mirrored pole; the arc would dive short of it.
    level = (xp.abs(newton.real) > x.imag) & (xp.abs(newton.imag) < x.imag)
    straight = newton * xp.minimum(0.9, 8 * x.imag / xp.abs(newton))
    return xp.where(level, straight, 2j * x.imag * w / (1 - w))


def neighbors(x: Any, others: Any, counted: Any) -> Any:
    """The logarithmic derivative, at each x, of the Blaschke factors of the other estimates."""
    xp = x.__array_namespace__()
    gap = x[:, None] - others[None]
    mirror_gap = x[:, None] - others[None].conj()
    counted = counted & (gap != 0)
    return xp.where(
        counted, 2j * others.imag[None] / xp.where(counted, gap * mirror_gap, 1), 0
    ).sum(1)


def is_double(gap: Any, condition: Any, simple_from: float = _SIMPLE_FROM) -> Any:
    """For a root this far from the next, in units of its Im λ, and with this condition number.

    The halves of a split double zero have a condition number near 1 / gap, and simple zeros near 1.
    """
    return (gap < simple_from) | ((gap < DOUBLE_WITHIN) & (condition * gap > 1e-2))


def mark_duplicates(x: Array, guess: Array, status: Array) -> Array:
    """Of several guesses that reached one root, only the nearest keeps it."""
    found = status == Status.OK
    same = abs2(x[:, None] - x[None]) < (_SIMPLE_FROM * x.imag[None]) ** 2
    distance = abs2(x - guess)
    rows = distance[:, None]
    columns = distance[None]
    nearer = (columns < rows) | ((columns == rows) & jnp.tri(x.size, k=-1, dtype=bool))
    taken = (same & nearer & found[None]).any(1)
    return first_status((found & taken, Status.DUPLICATE), otherwise=status)


def _advance(pulse: Evaluator, reach: float, steer: Steer, state: _State) -> _State:
    """One step of every active estimate.

    Lengths are compared by their squares: XLA compiles a complex `abs` anew wherever it is read.
    """
    x = state.roots.x
    x0, a0, slope0 = state.previous
    a, slope, peak, rounding, moved_by = pulse.at(x, state.roots.solutions, state.active)
    counted = (state.active | (state.roots.status == Status.OK))[None]
    steepness = computed_once(jnp.abs(slope))
    distance = jnp.abs(a) / steepness  # to the root, by Newton's method
    step = hyperbolic_step(x, -a / (slope - a * steer(x, distance, counted)))
    step = complex_once(step)
    blur = rounding / steepness  # how far rounding may move the root
    solutions, last_step = moved_by(step)

    # a″ from the cubic through this evaluation and the last, unless rounding would rule it.
    h = x - x0
    shortest = jnp.maximum(LAST_STEP * x.imag, jnp.sqrt(30 * blur * x.imag))
    usable = (abs2(h) > shortest**2) & (abs2(h) < (0.05 * x.imag) ** 2)
    given = jnp.where(state.iteration == 0, state.roots.curvature, 0)
    curvature = jnp.where(usable, (4 * slope + 2 * slope0 - 6 * (a - a0) / h) / h, given)
    room = jnp.minimum(x.imag, steepness / jnp.abs(curvature))
    tolerance = jnp.where(usable | (state.iteration > 1), last_step, 1e-5 * last_step)
    tolerance = jnp.where(given != 0, _AFTER_HEAD_START, tolerance)
    settled = (abs2(step) < (tolerance * room) ** 2) | (distance < _AT_THE_FLOOR * blur)
    settled &= last_step > 0

    x_next = x + step
    finite = jnp.isfinite(x_next)
    gap = jnp.maximum(room, jnp.sqrt(abs2(step))) / x.imag
    double = is_double(gap, peak / (2 * x.imag * steepness))
    outcome = first_status(
        (steepness < SMALLEST_SLOPE, Status.OUT_OF_RANGE),
        (~finite, Status.NOT_CONVERGED),
        (double, Status.DOUBLE_EIGENVALUE),
        (x_next.imag * pulse.size < REAL_WITHIN, Status.LEFT_HALF_PLANE),
        (settled & (blur > RESOLVED * x.imag), Status.ILL_CONDITIONED),
        (settled, Status.OK),
        (abs2(x_next) > reach**2, Status.UNDERSAMPLED),
        otherwise=Status.NOT_CONVERGED,
    )
    slope_next = slope + curvature * step
    kept = jnp.where(finite, x_next, x)
    moved = _Estimates(kept, solutions, slope_next, curvature, peak, outcome)
    return _State(
        _choose(state.active, moved, state.roots),
        state.active & finite & (outcome == Status.NOT_CONVERGED),
        (x, a, slope),
        state.iteration + 1,
    )


def _choose(where: Array, chosen: _Estimates, otherwise: _Estimates) -> _Estimates:
    def choose(x: Array, y: Array) -> Array:
        return jnp.where(where.reshape(where.shape + (1,) * (x.ndim - where.ndim)), x, y)

    return jax.tree.map(choose, chosen, otherwise)


def _settle(
    pulse: Evaluator, reach: float, steer: Steer, roots: _Estimates, active: Array, iterations: int
) -> _Estimates:
    unknown = jnp.ones_like(roots.x)
    return lax.while_loop(
        lambda state: state.active.any() & (state.iteration < iterations),
        functools.partial(_advance, pulse, reach, steer),
        _State(roots, active, (roots.x, unknown, unknown), jnp.array(0)),
    ).roots


def _with_second_roots(first: _Estimates, second: _Estimates, guess: Array) -> _Estimates:
    """Give each duplicate in `first` its root in `second`, if that is near.

    It trades with the guess that kept the shared root when that leaves both nearer.
    """
    own = jnp.arange(guess.size)
    found = (first.status == Status.DUPLICATE) & (second.status == Status.OK)
    gaps = abs2(first.x[:, None] - first.x[None])
    keeper = jnp.where((first.status == Status.OK)[None], gaps, jnp.inf).argmin(1)
    as_found = abs2(second.x - guess) + abs2(first.x - guess[keeper])
    trades = found & (abs2(second.x - guess[keeper]) + abs2(first.x - guess) < as_found)
    trades &= ~((keeper[:, None] == keeper[None]) & trades[None] & (own[None] < own[:, None])).any(
        1
    )
    distance = jnp.abs(second.x - jnp.where(trades, guess[keeper], guess))
    near = jnp.maximum(_NEAR_DISTANCES * jnp.abs(first.x - guess), NEAR_HEIGHT * guess.imag)
    found &= distance <= near
    traded = (trades & found)[None] & (keeper[None] == own[:, None])
    order = jnp.where(trades & found, keeper, jnp.where(traded.any(1), traded.argmax(1), own))
    return jax.tree.map(lambda value: value[order], _choose(found, second, first))


def _steering(repel: Any, background: Background = None, height: Any = 0.0) -> Steer:
    def steer(x: Array, distance: Array, counted: Array) -> Array:
        apart = repel | ((distance[:, None] / 0.4) ** 2 < abs2(x[:, None] - x[None]))
        known = neighbors(x - 1j * height, x - 1j * height, counted & apart)
        return known if background is None else known + background(x)

    return steer


def _start(pulse: Evaluator, guesses: Guesses, status: Array) -> _Estimates:
    x = jnp.where(status == Status.OK, guesses.x, HARMLESS)
    curvature = jnp.broadcast_to(guesses.curvature, x.shape).astype(complex)
    return _Estimates(
        x, pulse.blank(x.size), jnp.ones_like(x), curvature, jnp.ones(x.shape), status
    )


def improved(pulse: Evaluator, x: Array, status: Array, reach: float, passes: int) -> Guesses:
    """Better guesses for another method, if so few passes settle all of them. Otherwise `x`."""
    start = _start(pulse, Guesses(x), status)
    found = _settle(pulse, reach, _steering(False), start, status == Status.OK, passes)
    good = (mark_duplicates(found.x, x, found.status) == Status.OK).all()
    return Guesses(jnp.where(good, found.x, x), jnp.where(good, found.curvature, 0))


def iterate(
    pulse: Evaluator,
    guesses: Guesses,
    status: Array,
    reach: float,
    background: Background = None,
    height: Any = 0.0,
) -> Roots:
    """Newton's method on a(x) divided by the factors of the other estimates (Aberth's idea).

    Only guesses with an OK `status` move. Without a `background`, estimates divide each other out
    only once they are clearly apart, so each guess finds the root near it; one that lost its root
    to another starts again with all others divided out. A search gives the logarithmic derivative
    of the part of a that has no zeros above `height`, and its estimates always repel each other.
    """
    guesses = lax.stop_gradient(guesses)
    guess = guesses.x
    active = status == Status.OK
    start = _start(pulse, guesses, status)
    iterations = _ITERATIONS if background is None else _ITERATIONS + 4 * guess.size

    def attempt(roots: _Estimates, active: Array, repel: Any) -> _Estimates:
        steer = _steering(repel, background, height)
        found = _settle(pulse, reach, steer, _choose(active, start, roots), active, iterations)
        return found._replace(status=mark_duplicates(found.x, guess, found.status))

    # One loop for both attempts, so that the iteration is compiled once.
    def again(state: tuple[_Estimates, _Estimates, Array, Array]) -> Any:
        _, roots, active, attempts = state
        found = attempt(roots, active, attempts > 0)
        first = _choose(attempts > 0, roots, found)
        return first, found, (found.status == Status.DUPLICATE) & (attempts == 0), attempts + 1

    if background is not None or guess.size == 1:
        found = attempt(start, active, True)
    else:
        state = start, start, active, jnp.array(0)
        first, second, *_ = lax.while_loop(lambda state: state[2].any(), again, state)
        found = _with_second_roots(first, second, guess)
    ratio, time = pulse.read(found.x, found.solutions)
    unread = (found.status == Status.OK) & ~jnp.isfinite(ratio).all(1)
    status = first_status((unread, Status.OUT_OF_RANGE), otherwise=found.status)
    ratio = jnp.where((status == Status.OK)[:, None], ratio, 1)
    return Roots(found.x, ratio, time, found.slope, status, found.peak)
