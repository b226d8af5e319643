"""Zeros of a(λ): the iteration that finds them, and their implicit derivative."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import Cells, match, prepare
from jaxnft.types.spectra import DiscreteSpectrum, Status, first_status, masked
from jaxnft.xla.loops import chunked
from jaxnft.xla.split import abs2

# The last step is applied to λ, b and a′ without another pass, so errors are near its square.
_LAST_STEP = 1e-6
_DOUBLE_WITHIN = 1e-4  # of Im λ; discretization splits a double zero by less than this
_REAL_WITHIN = 1e-6  # of 1 / duration
_LONGEST_STEP = 0.8  # pseudo-hyperbolic distance: Im λ changes at most ninefold
_ITERATIONS = 50
_AT_THE_FLOOR = 5  # rounding errors of a, within which no step can do better
RESOLVED = 3e-5  # of Im λ: the most that rounding may blur an eigenvalue
# A second root is near a guess within so many distances to the first, or this much of Im λ.
_NEAR_DISTANCES, _NEAR_HEIGHT = 4, 0.5
CHUNK = 6000  # samples times eigenvalues that are worked on together, to stay in cache
HARMLESS = 0.1j  # stands in for a failed x, so that nothing derived from it is NaN

Background = Callable[[Array], Array] | None
# (estimates, their Newton distances, which count) -> the part of a′/a that others explain
Steer = Callable[[Array, Array, Array], Array]


class Roots(NamedTuple):
    """In sample units, with time counted from the window's left edge."""

    x: Array
    log_b: Array
    slope: Array  # da/dx
    status: Array


class _State(NamedTuple):
    roots: Roots
    active: Array
    previous: tuple[Array, Array, Array]  # x, a and a′ at the last evaluation
    iteration: Array


def _with_slopes(cells: Cells, x: Array) -> tuple[Array, Array, Array, Array, Array]:
    """a, ln b, their derivatives in x, and the rounding error of a."""
    (a, ratio), (slope, ratio_slope), (time, rounding) = jax.jvp(
        lambda x: match(cells, x), (x,), (jnp.ones_like(x),), has_aux=True
    )
    return a, jnp.log(ratio) - 2j * x * time, slope, ratio_slope / ratio - 2j * time, rounding


def _hyperbolic_step(x: Array, newton: Array) -> Array:
    """The step that is exact when a = (λ − λ0)/(λ − λ0*). It cannot cross the real line."""
    u = newton / (2j * x.imag)
    w = 2 * u / (1 + jnp.sqrt(1 + 4 * jnp.abs(u) ** 2))
    w *= _LONGEST_STEP / jnp.maximum(jnp.abs(w), _LONGEST_STEP)
    # A long level step means a zero without the mirrored pole; the arc would dive short of it.
    level = (jnp.abs(newton.real) > x.imag) & (jnp.abs(newton.imag) < x.imag)
    straight = newton * jnp.minimum(0.9, 8 * x.imag / jnp.abs(newton))
    return jnp.where(level, straight, 2j * x.imag * w / (1 - w))


def _neighbors(x: Array, counted: Array) -> Array:
    """The logarithmic derivative, at each x, of the Blaschke factors of the other estimates."""
    gap, mirror_gap = x[:, None] - x[None], x[:, None] - x[None].conj()
    counted = counted & (gap != 0)
    return jnp.where(counted, 2j * x.imag[None] / jnp.where(counted, gap * mirror_gap, 1), 0).sum(1)


def mark_duplicates(x: Array, guess: Array, status: Array) -> Array:
    """Of several guesses that reached one root, only the nearest keeps it."""
    found = status == Status.OK
    same = jnp.abs(x[:, None] - x[None]) < 0.1 * _DOUBLE_WITHIN * x.imag[None]
    distance = jnp.abs(x - guess)
    rows, columns = distance[:, None], distance[None]
    nearer = (columns < rows) | ((columns == rows) & jnp.tri(x.size, k=-1, dtype=bool))
    taken = (same & nearer & found[None]).any(1)
    return first_status((found & taken, Status.DUPLICATE), otherwise=status)


def _advance(cells: Cells, reach: float, steer: Steer, state: _State) -> _State:
    """One step of every active estimate."""
    x, (x0, a0, slope0) = state.roots.x, state.previous
    a, log_b, slope, log_b_slope, rounding = _with_slopes(cells, x)
    counted = (state.active | (state.roots.status == Status.OK))[None]
    step = _hyperbolic_step(x, -a / (slope - a * steer(x, jnp.abs(a / slope), counted)))
    blur = rounding / jnp.abs(slope)

    # a″ from the cubic through this evaluation and the last, unless rounding would rule it.
    h = x - x0
    shortest = jnp.maximum(_LAST_STEP * x.imag, jnp.sqrt(30 * blur * x.imag))
    usable = (jnp.abs(h) > shortest) & (jnp.abs(h) < 0.05 * x.imag)
    curvature = jnp.where(usable, (4 * slope + 2 * slope0 - 6 * (a - a0) / h) / h, 0)
    room = jnp.minimum(x.imag, jnp.abs(slope) / jnp.abs(curvature))
    tolerance = jnp.where(usable | (state.iteration > 1), _LAST_STEP, 1e-5 * _LAST_STEP)
    settled = (jnp.abs(step) < tolerance * room) | (jnp.abs(a) < _AT_THE_FLOOR * rounding)

    x_next = x + step
    finite = jnp.isfinite(x_next)
    outcome = first_status(
        (~finite, Status.NOT_CONVERGED),
        (jnp.maximum(room, jnp.abs(step)) < _DOUBLE_WITHIN * x.imag, Status.DOUBLE_EIGENVALUE),
        (x_next.imag * cells.length * cells.segments < _REAL_WITHIN, Status.LEFT_HALF_PLANE),
        (settled & (blur > RESOLVED * x.imag), Status.ILL_CONDITIONED),
        (settled, Status.OK),
        (jnp.abs(x_next) > reach, Status.UNDERSAMPLED),
        otherwise=Status.NOT_CONVERGED,
    )
    moved = Roots(
        jnp.where(finite, x_next, x), log_b + log_b_slope * step, slope + curvature * step, outcome
    )
    return _State(
        _choose(state.active, moved, state.roots),
        state.active & finite & (outcome == Status.NOT_CONVERGED),
        (x, a, slope),
        state.iteration + 1,
    )


def _choose(where: Array, chosen: Roots, otherwise: Roots) -> Roots:
    return jax.tree.map(functools.partial(jnp.where, where), chosen, otherwise)


def _settle(
    cells: Cells, reach: float, steer: Steer, roots: Roots, active: Array, iterations: int
) -> Roots:
    unknown = jnp.ones_like(roots.x)
    return lax.while_loop(
        lambda state: state.active.any() & (state.iteration < iterations),
        functools.partial(_advance, cells, reach, steer),
        _State(roots, active, (roots.x, unknown, unknown), jnp.array(0)),
    ).roots


def _with_second_roots(first: Roots, second: Roots, guess: Array) -> Roots:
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
    near = jnp.maximum(_NEAR_DISTANCES * jnp.abs(first.x - guess), _NEAR_HEIGHT * guess.imag)
    found &= distance <= near
    traded = (trades & found)[None] & (keeper[None] == own[:, None])
    order = jnp.where(trades & found, keeper, jnp.where(traded.any(1), traded.argmax(1), own))
    return jax.tree.map(lambda value: value[order], _choose(found, second, first))


def iterate(
    q: Array,
    guess: Array,
    status: Array,
    method: Integrator,
    background: Background = None,
    height: Any = 0.0,
) -> Roots:
    """Newton's method on a(x) divided by the factors of the other estimates (Aberth's idea).

    Only guesses with an OK `status` move. Without a `background`, estimates divide each other out
    only once they are clearly apart, so each guess finds the root near it; one that lost its root
    to another starts again with all others divided out. A search gives the logarithmic derivative
    of the part of a that has no zeros above `height`, and its estimates always repel each other.
    """
    q, guess = lax.stop_gradient((q, guess))
    cells, active = prepare(q, method), status == Status.OK
    unknown = jnp.ones_like(guess)
    start = Roots(jnp.where(active, guess, HARMLESS), unknown, unknown, status)
    iterations = _ITERATIONS if background is None else _ITERATIONS + 4 * guess.size

    def attempt(roots: Roots, active: Array, repel: Any) -> Roots:
        def steer(x: Array, distance: Array, counted: Array) -> Array:
            apart = repel | (distance[:, None] < 0.4 * jnp.abs(x[:, None] - x[None]))
            known = _neighbors(x - 1j * height, counted & apart)
            return known if background is None else known + background(x)

        found = _settle(
            cells, method.reach, steer, _choose(active, start, roots), active, iterations
        )
        return found._replace(status=mark_duplicates(found.x, guess, found.status))

    if background is not None or guess.size == 1:
        return attempt(start, active, True)

    # One loop for both attempts, so that the iteration is compiled once.
    def again(state: tuple[Roots, Roots, Array, Array]) -> tuple[Roots, Roots, Array, Array]:
        _, roots, active, attempts = state
        found = attempt(roots, active, attempts > 0)
        first = _choose(attempts > 0, roots, found)
        return first, found, (found.status == Status.DUPLICATE) & (attempts == 0), attempts + 1

    first, second, *_ = lax.while_loop(
        lambda state: state[2].any(), again, (start, start, active, jnp.array(0))
    )
    return _with_second_roots(first, second, guess)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(method: Integrator, q: Array, values: tuple[Array, ...], valid: Array) -> Any:
    """(x, ln b, a′) as found, with the derivative in q that keeps a(x) = 0."""
    return values


@_attach.defjvp
def _attach_jvp(method: Integrator, primals: Any, tangents: Any) -> Any:
    q, _, valid = primals
    values = _attach(method, *primals)  # by recursion, the rule holds at every order
    x = jnp.where(valid, values[0], HARMLESS)
    cells, d_cells = jax.jvp(lambda q: prepare(q, method), (q,), (tangents[0],))

    def a_and_log_b(cells: Cells, x: Array) -> tuple[Array, Array]:
        (a, ratio), (time, _) = match(cells, x)
        return a, jnp.log(jnp.where(valid, ratio, 1)) - 2j * x * time

    def slopes(cells: Cells, x: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: a_and_log_b(cells, x), (x,), (jnp.ones_like(x),))[1]

    # The residue's derivative has its own passes, which drop out when it is not used.
    _, (da, d_log_b) = jax.jvp(lambda cells: a_and_log_b(cells, x), (cells,), (d_cells,))
    slope, log_b_slope = slopes(cells, x)
    dx = -da / jnp.where(valid, slope, 1)
    _, d_slope = jax.jvp(lambda cells, x: slopes(cells, x)[0], (cells, x), (d_cells, dx))
    return values, (dx, d_log_b + log_b_slope * dx, d_slope)


def screen(q: Array, reach: float) -> tuple[Array, Array]:
    """A pulse that is safe to compute with (zero if `q` is not), and the status of `q`."""
    status = first_status(
        (~jnp.isfinite(q).all(), Status.INVALID_INPUT),
        (jnp.abs(q).max() > reach, Status.UNDERSAMPLED),
    )
    return jnp.where(status == Status.OK, q, 0), status


def screen_guesses(x: Array, reach: float, pulse_status: Array) -> Array:
    return first_status(
        (~(jnp.isfinite(x) & (x.imag > 0)), Status.INVALID_INPUT),
        (jnp.abs(x) > reach, Status.UNDERSAMPLED),
        otherwise=pulse_status,
    )


def in_physical_units(roots: Roots, start: float, dt: float) -> DiscreteSpectrum:
    valid = roots.status == Status.OK
    x, log_b, slope = (jnp.where(valid, value, HARMLESS) for value in roots[:3])
    b = jnp.exp(log_b - 2j * jnp.where(valid, x, 0) * start / dt)
    eigenvalues, b, residues = (masked(valid, value) for value in (x / dt, b, b / (slope * dt)))
    return DiscreteSpectrum(eigenvalues, b, residues, roots.status)


def differentiable(q: Array, roots: Roots, method: Integrator) -> Roots:
    x, log_b, slope = _attach(method, q, roots[:3], roots.status == Status.OK)
    return Roots(x, log_b, slope, roots.status)


def from_guesses(
    q: Array, guess: Array, method: Integrator, background: Background = None
) -> Roots:
    q, status = screen(q, method.reach)
    status = screen_guesses(guess, method.reach, status)
    # `chunked` traces once for each vmap; jit makes all but the first free.
    solve = jax.jit(functools.partial(iterate, method=method, background=background))
    roots = chunked(solve, CHUNK // (q.size * guess.size))(*lax.stop_gradient((q, guess)), status)
    return differentiable(q, roots, method)
