"""Guesses that reach the same root. The nearest keeps it, and the others may get a second one."""

import jax.numpy as jnp
from jax import Array

from jaxnft.base.xla.split import abs2
from jaxnft.scattering.discrete.blaschke import SIMPLE_FROM
from jaxnft.types.status import Status, first_status

# A second root is near a guess within so many distances to the first, or this much of Im λ.
_NEAR_DISTANCES = 4
NEAR_HEIGHT = 0.5


def mark_duplicates(x: Array, guess: Array, status: Array) -> Array:
    """Of several guesses that reached one root, only the nearest keeps it."""
    found = status == Status.OK
    same = abs2(x[:, None] - x[None]) < (SIMPLE_FROM * x.imag[None]) ** 2
    distance = abs2(x - guess)
    own = distance[:, None]
    other = distance[None]
    is_earlier = jnp.tri(x.size, k=-1, dtype=bool)  # breaks ties
    is_nearer = (other < own) | ((other == own) & is_earlier)
    taken = (same & is_nearer & found[None]).any(1)
    return first_status((found & taken, Status.DUPLICATE), otherwise=status)


def second_roots(
    guess: Array, first: Array, was: Array, second: Array, now: Array
) -> tuple[Array, Array]:
    """Which duplicates take their `second` root, and the order in which guesses then get the roots.

    `was` and `now` are the statuses of the `first` and the second attempt. A duplicate trades with
    the guess that kept the shared root, when that leaves both nearer.
    """
    own = jnp.arange(guess.size)
    found = (was == Status.DUPLICATE) & (now == Status.OK)
    gaps = abs2(first[:, None] - first[None])
    keeper = jnp.where((was == Status.OK)[None], gaps, jnp.inf).argmin(1)

    as_found = abs2(second - guess) + abs2(first - guess[keeper])
    if_traded = abs2(second - guess[keeper]) + abs2(first - guess)
    trades = found & (if_traded < as_found)
    # A keeper can trade only once, so the earliest offer stands.
    is_rival = (keeper[:, None] == keeper[None]) & trades[None] & (own[None] < own[:, None])
    trades &= ~is_rival.any(1)

    # A far root is not what the guess meant, so that guess stays a duplicate.
    distance = jnp.abs(second - jnp.where(trades, guess[keeper], guess))
    near = jnp.maximum(_NEAR_DISTANCES * jnp.abs(first - guess), NEAR_HEIGHT * guess.imag)
    found &= distance <= near

    is_partner = (trades & found)[None] & (keeper[None] == own[:, None])
    of_keepers = jnp.where(is_partner.any(1), is_partner.argmax(1), own)
    return found, jnp.where(trades & found, keeper, of_keepers)
