"""Every zero of Δ − level, or of M12, in a rectangle.

A walk around the rectangle counts them. It also gives the part of f′/f that comes from everything
outside, which leaves a polynomial, and Aberth's iteration finds all zeros of that at once.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.derivatives import without_derivative
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import Split, abs2
from jaxnft.scattering.periodic.monodromy import Table, monodromy, size_of
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status, first_status

AUXILIARY = 2.0  # in the place of a level
MARGIN = 0.5 + math.pi  # the most by which a walk goes around the region asked for
_WALKS = 8  # contours that are tried, each a little wider
_STEPS_PER_RADIUS = 12  # so that a step is below 0.5, a sixth of the usual distance between zeros
_ROUNDING, _ERROR = 2e-15, 1e-10  # of a segment's matrix; the second covers the discretization
_LAST_STEP = 1e-10  # a smaller one ends the iteration
_WIDEST_BLUR = 1e-4
_PROBE = 1e-3 * np.exp(1j)
_AT_ONCE = 2**15  # points times segments


class Zeros(NamedTuple):
    u: Array  # NaN where the multiplicity is 0
    multiplicity: Array
    status: Array
    total: Array  # by the argument principle, or −1


class _Walk(NamedTuple):
    box: Array  # left, right, height
    midpoints: Array
    changes: Array  # of ln f over each step
    certain: Array
    attempts: Array


def _function(table: Table, level: Array, u: Array) -> tuple[Array, Array]:
    """f, and its error for each unit of the segments' errors."""
    matrix, growth = monodromy(table, u)
    shifted = matrix - level * np.eye(2)
    # Where M is near ±1, the determinant keeps the digits that the trace would cancel.
    near = (jnp.abs(level) == 1) & (size_of(shifted) < 1)
    (p, q), (r, s) = jnp.where(near, shifted, 0)
    main = jnp.where(near, level / 2 * (q * r - p * s), (shifted[0, 0] + shifted[1, 1]) / 2)
    weight = growth * jnp.where(near, size_of(shifted) + _ROUNDING, 1)
    return jnp.where(level == AUXILIARY, matrix[0, 1], main), weight


def _with_slope(table: Table, level: Array, u: Array) -> tuple[Array, Array, Array]:
    f = functools.partial(_function, table, level)
    return jax.jvp(f, (u,), (jnp.ones_like(u),), has_aux=True)


def _each(function: Any, table: Table, u: Array) -> Any:
    chunk = _AT_ONCE // table.coefficients.shape[-1]
    return jax.vmap(function)(u) if u.size <= chunk else map_batch(function, u.shape, chunk, u)


def _walk(table: Table, level: Array, region: Array, last: _Walk) -> _Walk:
    """Each attempt has other margins, since a zero on the way would spoil the count."""
    shares = (last.attempts * np.array([0.382, 0.437, 0.293]) + 0.1) % 1
    left, right, top = box = region + np.array([-1, 1, 1]) * (0.5 + math.pi * shares)
    corners = jnp.stack([left, right, right, left, left]) + 1j * top * np.array([-1, -1, 1, 1, -1])
    along = jnp.cumsum(jnp.abs(jnp.diff(corners, prepend=corners[:1])))
    places = along[-1] * (np.arange(last.changes.size) / last.changes.size)
    u = lax.complex(*(jnp.interp(places, along, part) for part in (corners.real, corners.imag)))
    f, slope, weight = _each(functools.partial(_with_slope, table, level), table, u)
    rate = slope / f
    step = jnp.roll(u, -1) - u
    changes = jnp.log(jnp.roll(f, -1) / f)
    next_rate = jnp.roll(rate, -1)
    smooth = jnp.abs(changes - step * (rate + next_rate) / 2) < 0.3
    smooth &= (jnp.abs(step * (next_rate - rate)) < 1.5) & (jnp.abs(f) > 100 * _ROUNDING * weight)
    return _Walk(box, u + step / 2, changes, smooth.all(), last.attempts + 1)


def _reciprocals(weights: Split, gaps: Array) -> Array:
    """Σ weights / gaps, without the gaps that are zero."""
    parts = Split.of(gaps)
    terms = weights * parts.conj() * (1 / jnp.where(parts.abs2() == 0, jnp.inf, parts.abs2()))
    return lax.complex(terms.re.sum(), terms.im.sum())


def _explained(walk: _Walk, zeros: Array, used: Array, u: Array) -> Array:
    """What the outside and the estimates other than u add to f′/f."""
    outside = _reciprocals(Split.of(walk.changes), walk.midpoints - u) / (2j * np.pi)
    return outside + _reciprocals(Split(1.0 * used, 0.0), u - zeros)


def _in_pairs(zeros: Array, steps: Array, moving: Array) -> Array:
    """Two close estimates go to the zeros of the quadratic that fits both of their steps.

    Aberth's own would only divide their distance from a double zero by three.
    """
    own = jnp.arange(zeros.size)
    gaps = jnp.where(
        moving[None] & (own[None] != own[:, None]), abs2(zeros[:, None] - zeros[None]), jnp.inf
    )
    partner = gaps.argmin(1)
    half = (zeros - zeros[partner]) / 2
    newton = steps * 2 * half / (2 * half + steps)  # with the partner's factor put back
    total = 2 * half * (newton + newton[partner]) / (newton - newton[partner] - 2 * half)
    product = newton * (2 * half - total) + half * (total - half)
    spread = jnp.sqrt(total**2 / 4 - product)
    spread *= jnp.where((spread * half.conj()).real < 0, -1, 1)
    spread = jnp.where(abs2(spread) < 1e-6 * abs2(half), 1e-3 * half, spread)  # never to one point
    paired = moving & (partner[partner] == own) & (gaps.min(1) < 1) & jnp.isfinite(spread)
    return jnp.where(paired, half - total / 2 - spread, steps)


def _aberth(table: Table, level: Array, walk: _Walk, used: Array) -> tuple[Array, Array]:
    """The estimates, and which of them did not settle."""
    left, right, top = walk.box
    slot = np.arange(used.size)
    # In pairs along the real line, where most zeros are, with a nudge that breaks every symmetry.
    first = left + (right - left) * (slot // 2 * 2 + 1) / (used.sum() + 1)
    first += 0.6j * (-1) ** slot + 0.2 * np.exp(2.4j * slot)

    def inside(u: Array) -> Array:
        return lax.complex(jnp.clip(u.real, left, right), jnp.clip(u.imag, -top, top))

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        zeros, active, iteration = state

        def moved(u: Array) -> tuple[Array, Array]:
            f, slope, weight = _with_slope(table, level, u)
            at_the_floor = jnp.abs(f) <= _ROUNDING * weight
            step = f / (slope - f * _explained(walk, zeros, used, u))
            step = jnp.where(at_the_floor & ~(jnp.abs(step) < 10 * _LAST_STEP), 0, step)
            small = jnp.maximum(jnp.abs(step), jnp.abs(f / slope)) < _LAST_STEP
            return step, at_the_floor | small

        steps, settled = _each(moved, table, zeros)
        following = zeros - _in_pairs(zeros, steps, active & ~settled)
        # A step out of the box goes half way to its wall, where the walk's sums still hold.
        following = jnp.where(
            inside(following) == following, following, (zeros + inside(following)) / 2
        )
        following = jnp.where(active & jnp.isfinite(following), following, zeros)
        return following, active & ~settled, iteration + 1

    return lax.while_loop(
        lambda state: state[1].any() & (state[2] < 100 + used.size),
        advance,
        (inside(first), used, jnp.array(0)),
    )[:2]


def _clusters(zeros: Array, blur: Array, used: Array) -> Array:
    """Which estimates are one zero, because the error of f could make them so."""
    reach = 4 * jnp.minimum(blur[:, None], blur[None]) + 10 * _LAST_STEP
    near = (jnp.abs(zeros[:, None] - zeros[None]) <= reach) & used[:, None] & used[None]
    leader = near.argmax(1)
    for _ in range(3):
        leader = jnp.where(near, leader[None], zeros.size).min(1)
    return (leader[None] == jnp.arange(zeros.size)[:, None]) & used[None]


def find(table: Table, level: Array, region: Array) -> Zeros:
    """Those inside `region`, in static slots and in no order. Nothing is differentiated."""
    table, nothing = lax.stop_gradient(table), jnp.zeros(_STEPS_PER_RADIUS * table.radius, complex)
    walk = lax.while_loop(
        lambda walk: ~walk.certain & (walk.attempts < _WALKS),
        functools.partial(_walk, table, level, region),
        _Walk(region, nothing, nothing, jnp.array(False), jnp.array(0)),
    )
    slot = np.arange(math.ceil(2 * table.radius / math.pi) + 4)
    total = jnp.round(walk.changes.imag.sum() / (2 * np.pi)).astype(int)
    certain = walk.certain & (total <= slot.size)
    used = certain & (slot < total)
    zeros, unsettled = _aberth(table, level, walk, used)

    # A zero that was found too often, or too seldom, leaves a pole in f′/f beside it.
    around = jnp.concatenate([zeros, zeros + _PROBE])
    values = _each(functools.partial(_with_slope, table, level), table, around)
    (_, f), (own_slope, slope), (weight, _) = (part.reshape(2, -1) for part in values)
    explained = _each(functools.partial(_explained, walk, zeros, used), table, zeros + _PROBE)
    good = used & ~unsettled & (jnp.abs((slope / f - explained) * _PROBE) < 0.3)
    blur = _ERROR * weight / jnp.abs(own_slope)

    members = _clusters(zeros, jnp.fmin(blur, _WIDEST_BLUR), good)
    multiplicity = members.sum(1)
    u = jnp.where(members, zeros[None], 0).sum(1) / jnp.maximum(multiplicity, 1)
    outside = (u.real < region[0] - _LAST_STEP) | (u.real > region[1] + _LAST_STEP)
    outside |= jnp.abs(u.imag) > region[2] + _LAST_STEP
    total = jnp.where(certain, total - (multiplicity * outside).sum(), -1)
    multiplicity *= ~outside
    status = first_status(
        (multiplicity == 0, Status.EMPTY),
        (multiplicity > 1, Status.MULTIPLE_POINT),
        (blur > _WIDEST_BLUR, Status.ILL_CONDITIONED),
    )
    return Zeros(masked(multiplicity > 0, u), multiplicity, status, total)


@jax.custom_jvp
def _attach(table: Table, level: Array, u: Array, simple: Array) -> Array:
    return u


@_attach.defjvp
def _attach_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    table, level, _, simple = primals
    u = _attach(*primals)  # by recursion, the rule holds at every order

    def change(point: Array, level: Array, simple: Array) -> Array:
        _, df = jax.jvp(lambda table: _function(table, level, point)[0], (table,), (tangents[0],))
        slope = jnp.where(simple, _with_slope(table, level, point)[1], 1)
        # At a multiple point any change that is not zero will do: it is made NaN.
        return jnp.where(simple, -df / slope, tangents[0].coefficients.sum())

    return u, jax.vmap(change)(u, level, simple)


def differentiable(table: Table, level: Array, u: Array, status: Array) -> Array:
    """Zeros (K,) of the functions that `level` (K,) names, with the derivative that keeps f = 0."""
    found = jnp.isfinite(u)
    simple = status == Status.OK
    moving = _attach(table, level, jnp.where(found, u, table.center), simple)
    return masked(found, without_derivative(moving, found & ~simple))
