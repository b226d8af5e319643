"""Coordinates on the waves, made from their gaps, in which Newton's method goes nearly straight."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.synthesis.periodic.gaps import Gaps, is_open, spacings

_NEIGHBORS = 4  # on either side: the modes whose μ may come near a mode's own


def _beside(count: int) -> np.ndarray:
    """For each mode, the places of its neighbors. Past the ends there are none, but itself."""
    places = np.arange(count)[None]
    others = places + np.arange(-_NEIGHBORS, _NEIGHBORS + 1)[:, None]
    return np.where((others >= 0) & (others < count), others, places)


class Whole(NamedTuple):
    """For the wave that has the given μ and κ.

    Two solitons far apart may have nearly the same μ. Each then shifts the other's κ by the
    logarithm of their difference, as it shifts b on the line, and a small error can even reverse
    their order. So modes are matched by both numbers, and those shifts are taken out of κ.
    """

    given: Gaps

    def matched(self, gaps: Gaps, gradients: Gaps) -> tuple[Gaps, Gaps]:
        """Neighbors change places where that brings both nearer to the given ones."""
        auxiliary = self.given.auxiliary
        places = np.arange(auxiliary.size)
        beside = _beside(auxiliary.size)
        first = beside.min(0)
        last = beside.max(0)
        spacing = (auxiliary[last] - auxiliary[first]) / np.maximum(last - first, 1)

        def exchange(turn: Array, order: Array) -> Array:
            other = jnp.clip(places + 1 - 2 * ((places + turn) % 2), 0, places.size - 1)

            def agreement(given: Array, own: Array) -> Array:
                return (given - given[other]) * (own[order] - own[order[other]])

            in_energy = agreement(auxiliary, gaps.auxiliary) / (spacing * spacing[other])
            is_reversed = in_energy + agreement(self.given.norming, gaps.norming) < 0
            return jnp.where(is_reversed, order[other], order)

        order = lax.fori_loop(0, 2 * _NEIGHBORS, exchange, jnp.asarray(places))

        def in_order(x: Gaps) -> Gaps:
            return x._replace(auxiliary=x.auxiliary[..., order], norming=x.norming[..., order])

        return in_order(gaps), in_order(gradients)

    def coordinates(self, gaps: Gaps) -> Array:
        beside = _beside(gaps.auxiliary.size)
        # +1 for a neighbor that lies later in time, and −1 for an earlier one.
        sides = jnp.tanh((self.given.norming[beside] - self.given.norming[None]) / 2)
        is_own = beside == np.arange(gaps.auxiliary.size)[None]
        apart = jnp.where(is_own, 1, gaps.auxiliary[beside] - gaps.auxiliary[None])
        shifts = (sides * jnp.log(jnp.abs(apart))).sum(0)
        return jnp.concatenate([gaps.auxiliary, gaps.norming + shifts])

    def target(self, given: Gaps) -> Array:
        return self.coordinates(given)

    def misfit(self, gaps: Gaps) -> Array:
        return jnp.abs(jnp.stack([gaps.lower - self.given.lower, gaps.upper - self.given.upper]))


class Filtered(NamedTuple):
    """For the wave that keeps some of the given gaps.

    Each mode has a point that turns with it, and is 0 where its gap is closed: μ's distance from
    the middle of the gap, and κ in the same unit. For a faint mode, that point lies half the gap's
    width from 0. For one that is kept, it is scaled to do so.
    """

    given: Gaps
    keep: Array

    def matched(self, gaps: Gaps, gradients: Gaps) -> tuple[Gaps, Gaps]:
        return gaps, gradients

    def coordinates(self, gaps: Gaps) -> Array:
        x = gaps.auxiliary - (gaps.lower + gaps.upper) / 2
        y = gaps.norming * spacings(x.size) / np.pi
        is_scaled = self.keep & is_open(self.given) & is_open(gaps)
        size = jnp.sqrt(jnp.where(is_scaled, x**2 + y**2, 1))
        factor = jnp.where(is_scaled, (gaps.upper - gaps.lower) / (2 * size), 1)
        return jnp.concatenate([factor * x, factor * y])

    def target(self, given: Gaps) -> Array:
        return jnp.where(jnp.tile(self.keep, 2), self.coordinates(given), 0)

    def misfit(self, gaps: Gaps) -> Array:
        return jnp.abs(gaps.upper - gaps.lower - self.keep * (self.given.upper - self.given.lower))


Chart = Whole | Filtered


def change_in(chart: Chart, gaps: Gaps, change: Gaps) -> Array:
    return jax.jvp(chart.coordinates, (gaps,), (change,))[1]
