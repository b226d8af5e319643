"""The integrals on the curve w² = Π (λ − λ_i) that fix a finite-gap wave.

Its branch points are the main points, and cuts join them in pairs. Cut 0 is the reference, and each
of the g others has a differential ν_k = (a real polynomial of degree g − 1) dλ / w. That has the
integral 2πj around its own cut, and none around the other g − 1. So Re ∫ ν_k is the potential of
a unit charge that has moved from cut 0 to cut k, and all else follows from these potentials.

The points come scaled to a spread near 1, and powers of λ count from their `center`. Integrals are
by the tanh-sinh rule of Takahasi and Mori (1974), which copes with a branch point at either end of
a path, and with any that lie near one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.matrices import solve

_STEP = 1 / 48  # enough for a branch point that misses an end by 1e-12 of the path
_NODES = _STEP * np.arange(-190, 191)
# Each node's distance from the start and from the end of the unit path, with all their digits.
_FROM_START = 1 / (1 + np.exp(-np.pi * np.sinh(_NODES)))
_TO_END = _FROM_START[::-1]
_WEIGHTS = _STEP * np.pi * np.cosh(_NODES) * _FROM_START * _TO_END


class Periods(NamedTuple):
    """For each ν_k, along the last axis."""

    potentials: Array  # (g + 1, g): at each cut, where that at infinity is 0
    leading: Array  # ν_k is (leading + following / λ + …) λ^(g − 1) dλ / w, less w's own series
    following: Array
    condition: Array  # by which the normalization magnifies rounding


def center(points: Array) -> Array:
    return lax.stop_gradient(points.real.mean())


def _moments(lam: Array, differences: Array, weights: Array, genus: int) -> Array:
    """Σ weights λ^m / Π √differences over the nodes, for each m below the genus."""
    return (weights * (1 / jnp.sqrt(differences)).prod(1)) @ jnp.vander(lam, genus)


def _offsets(end: Array, points: Array) -> Array:
    """A branch point on a path's end moves with it. Reverse mode would lose every digit to that."""
    return jnp.where(end == points, 0, end - points)[None]


def _along(start: Array, end: Array, points: Array, turns: Array, genus: int) -> Array:
    """∫ λ^m dλ / Π √(turn (λ − point)) on a straight path, by falling m.

    Each turn points its own root's cut away from the path.
    """
    length = end - start
    # From the nearer end, since λ itself cannot tell how near a branch point is.
    differences = jnp.where(
        _NODES[:, None] < 0,
        _offsets(start, points) + length * _FROM_START[:, None],
        _offsets(end, points) - length * _TO_END[:, None],
    )
    lam = start - center(points) + length * _FROM_START
    return _moments(lam, turns[None] * differences, length * _WEIGHTS, genus)


def _from_far_left(end: Array, points: Array, genus: int) -> Array:
    """∫ λ^m dλ / |w| along the real line, up to an end that has every point to its right."""
    distances = _TO_END / _FROM_START
    differences = distances[:, None] - _offsets(end, points)
    return _moments(
        end - center(points) - distances, differences, _WEIGHTS / _FROM_START**2, genus
    ).real


def _normalized(charges: Array, potentials: Array, points: Array) -> Periods:
    """From the charges and potentials (g + 1, g) of the plain powers, by falling power."""
    genus = charges.shape[1]
    coefficients = solve(charges[1:], jnp.eye(genus))
    second = coefficients[1] if genus > 1 else 0
    return Periods(
        potentials=potentials @ coefficients,
        leading=coefficients[0],
        following=second + coefficients[0] * (points.real - center(points)).sum() / 2,
        condition=(jnp.abs(charges[1:]) @ jnp.abs(coefficients)).max(),
    )


def _signs_of_w(cuts: int) -> np.ndarray:
    """On the real line, just right of each cut. w is positive far right, and flips at each."""
    return (-1.0) ** np.arange(cuts)[::-1]


def real_curve(points: Array) -> Periods:
    """For rising real points, whose cuts are the gaps. With an odd number, cut 0 starts at −∞."""
    genus = (points.size - 1) // 2
    signs = _signs_of_w(genus + 1)[:, None]
    sides = np.where(np.tri(points.size - 1, points.size), 1.0, -1.0)
    between = jax.vmap(lambda start, end, turns: _along(start, end, points, turns, genus))
    pieces = between(points[:-1], points[1:], sides)
    if points.size % 2:
        # Infinity lies on cut 0, whose own charge is not needed.
        pieces = jnp.concatenate([jnp.zeros((2, genus)), pieces])
    else:
        pieces = jnp.concatenate([_from_far_left(points[0], points, genus)[None], pieces])
    bands = pieces[::2]
    gaps = pieces[1::2]
    return _normalized(signs * gaps / np.pi, jnp.cumsum(-signs * bands, 0), points)


def _way_up(upper: Array, own: Array, side: Array) -> Array:
    """The corners of a path from the real line straight up to a point, but around the others.

    `side` is +1 for the points that it leaves on its left, and −1 for the others.
    """
    distances = jnp.abs(upper[:, None] - upper[None])
    nearest = jnp.where(np.eye(upper.size, dtype=bool), 2 * upper.imag[None], distances).min(1)
    room = nearest / 3
    x = upper[own].real
    top = upper[own].imag - room[own]
    detour = jnp.maximum(room - side * (x - upper.real), 0)
    is_passed = upper.imag < top
    corners = jnp.where(is_passed, x + side * detour + 1j * upper.imag, x + 1j * top)
    return jnp.concatenate([x[None], corners[jnp.argsort(upper.imag)]])


def focusing_curve(upper: Array) -> Periods:
    """For the points above the real line, each with a vertical cut to its mirror image.

    Of points with the same real part, an earlier one counts as further left.
    """
    genus = upper.size - 1
    order = jnp.argsort(lax.stop_gradient(upper.real), stable=True)
    upper = upper[order]
    points = jnp.concatenate([upper, upper.conj()])
    fixed = lax.stop_gradient(upper)  # a path may stay where it is while the points move

    def up_the_cut(own: Array) -> Array:
        side = jnp.sign(own - np.arange(upper.size))
        corners = jnp.append(_way_up(fixed, own, side), upper[own])
        turns = jnp.where(side == 0, 1j, side)
        turns = jnp.concatenate([turns, turns.conj()])
        legs = jax.vmap(lambda start, end: _along(start, end, points, turns, genus))
        return legs(corners[:-1], corners[1:]).sum(0)

    def between_cuts(start: Array, end: Array) -> Array:
        turns = jnp.repeat(jnp.array([1j, -1j]), upper.size)
        return _along(start, end, points, turns, genus).real

    rises = jax.vmap(up_the_cut)(jnp.arange(upper.size))
    feet = fixed.real
    first = _from_far_left(feet[0], points, genus)
    flats = jnp.concatenate([first[None], jax.vmap(between_cuts)(feet[:-1], feet[1:])])
    # The way to a point leads along the real line, and up and down again at each cut before it.
    signs = _signs_of_w(upper.size)[:, None]
    potentials = jnp.cumsum(-signs * (flats + 2 * rises.real), 0) + signs * rises.real
    charges = 2 * signs * rises.imag / np.pi
    as_given = jnp.argsort(order)
    return _normalized(charges[as_given], potentials[as_given], points)
