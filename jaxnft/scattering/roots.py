"""Zeros of a(λ): the iteration that finds them, and their implicit derivative."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.loops import chunked
from jaxnft.scattering.methods import Integrator
from jaxnft.scattering.transfer import Cells, match, prepare
from jaxnft.spectra import DiscreteSpectrum, Status, first_status, masked

# The last step is applied to λ, b and a′ without another pass, so errors are near its square.
_LAST_STEP = 1e-6
_DOUBLE_WITHIN = 1e-4  # of Im λ; discretization splits a double zero by less than this
_REAL_WITHIN = 1e-6  # of 1 / duration
_LONGEST_STEP = 0.8  # pseudo-hyperbolic distance: Im λ changes at most ninefold
_ITERATIONS = 50
CHUNK = 6000  # samples times eigenvalues that are worked on together, to stay in cache
HARMLESS = 0.1j  # stands in for a failed x, so that nothing derived from it is NaN

Background = Callable[[Array], Array] | None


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


def _with_slopes(cells: Cells, x: Array) -> tuple[Array, Array, Array, Array]:
    """a, ln b, and their derivatives in x."""
    (a, ratio), (slope, ratio_slope), time = jax.jvp(
        lambda x: match(cells, x), (x,), (jnp.ones_like(x),), has_aux=True
    )
    return a, jnp.log(ratio) - 2j * x * time, slope, ratio_slope / ratio - 2j * time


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


def iterate(
    q: Array,
    guess: Array,
    status: Array,
    method: Integrator,
    background: Background = None,
) -> Roots:
    """Newton's method on a(x) divided by the factors of the other estimates (Aberth's idea).

    Only guesses with an OK `status` move. Without a `background`, estimates divide each other out
    only once they are clearly apart, so each guess finds the root near it. A search gives the
    logarithmic derivative of a's zero-free part, and its estimates always repel each other.
    """
    q, guess = lax.stop_gradient((q, guess))
    cells = prepare(q, method)
    iterations = _ITERATIONS if background is None else _ITERATIONS + 4 * guess.size

    def advance(state: _State) -> _State:
        x, (x0, a0, slope0) = state.roots.x, state.previous
        a, log_b, slope, log_b_slope = _with_slopes(cells, x)

        counted = (state.active | (state.roots.status == Status.OK))[None]
        if background is None:
            apart = jnp.abs(a / slope)[:, None] < 0.4 * jnp.abs(x[:, None] - x[None])
            known = _neighbors(x, counted & apart)
        else:
            known = _neighbors(x, counted) + background(x)
        step = _hyperbolic_step(x, -a / (slope - a * known))

        # a″ from the cubic through this evaluation and the last, unless rounding would rule it.
        h = x - x0
        usable = (jnp.abs(h) > _LAST_STEP * x.imag) & (jnp.abs(h) < 0.05 * x.imag)
        curvature = jnp.where(usable, (4 * slope + 2 * slope0 - 6 * (a - a0) / h) / h, 0)
        room = jnp.minimum(x.imag, jnp.abs(slope) / jnp.abs(curvature))
        tolerance = jnp.where(usable | (state.iteration > 1), _LAST_STEP, 1e-5 * _LAST_STEP)

        x_next = x + step
        outcome = first_status(
            (~jnp.isfinite(x_next), Status.NOT_CONVERGED),
            (jnp.maximum(room, jnp.abs(step)) < _DOUBLE_WITHIN * x.imag, Status.DOUBLE_EIGENVALUE),
            (x_next.imag * q.size < _REAL_WITHIN, Status.LEFT_HALF_PLANE),
            (jnp.abs(step) < tolerance * room, Status.OK),
            (jnp.abs(x_next) > method.reach, Status.UNDERSAMPLED),
            otherwise=Status.NOT_CONVERGED,
        )
        finite = jnp.isfinite(x_next)
        moved = Roots(
            jnp.where(finite, x_next, x),
            log_b + log_b_slope * step,
            slope + curvature * step,
            outcome,
        )
        return _State(
            jax.tree.map(functools.partial(jnp.where, state.active), moved, state.roots),
            state.active & finite & (outcome == Status.NOT_CONVERGED),
            (x, a, slope),
            state.iteration + 1,
        )

    active = status == Status.OK
    x = jnp.where(active, guess, HARMLESS)
    unknown = jnp.ones_like(x)
    roots = lax.while_loop(
        lambda state: state.active.any() & (state.iteration < iterations),
        advance,
        _State(Roots(x, unknown, unknown, status), active, (x, unknown, unknown), jnp.array(0)),
    ).roots
    return roots._replace(status=mark_duplicates(roots.x, guess, roots.status))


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
        (a, ratio), time = match(cells, x)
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
