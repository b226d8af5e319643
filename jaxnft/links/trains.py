"""Periodic trains of symbols, one to a slot: how they are made, cut up and sent."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import total
from jaxnft.links.parts import Receiver, System, Transmitter
from jaxnft.links.transmitters.shaping import at_quantiles
from jaxnft.propagation.split_step import CHUNK


def random_digits(key: Array, transmitter: Transmitter, count: int) -> Array:
    shape = count, len(transmitter.orders)
    if (priors := transmitter._priors()) is not None:
        return at_quantiles(priors, draw(lambda key: jax.random.uniform(key, shape), key))
    limits = np.array([transmitter.orders])
    return draw(lambda key: jax.random.randint(key, shape, 0, limits), key)


def cut(q: Array, slots: int) -> Array:
    """From (..., slots · m) to (slots, ..., m)."""
    return jnp.moveaxis(q.reshape(*q.shape[:-1], slots, -1), -2, 0)


def joined(slots: Array) -> Array:
    return jnp.moveaxis(slots, 0, -2).reshape(*slots.shape[1:-1], -1)


def train_of(digits: Array, system: System) -> Array:
    """From the digits of the slots that carry data, the train in which their tails add up."""
    transmitter: Any = system.transmitter
    data = np.flatnonzero(~system.is_pilot)
    reach = system.reach
    if transmitter._overlapping:
        with_pilots = jnp.zeros((system.slots, digits.shape[1]), int).at[data].set(digits)
        return transmitter._train(with_pilots, system)
    pulses = transmitter.waveforms(digits, system.symbol_grid)
    if system.pilot_spacing is not None:
        pulses = (
            jnp.broadcast_to(system.pilot, (system.slots, *pulses.shape[1:])).at[data].set(pulses)
        )
    slots = total([jnp.roll(part, i - reach // 2, 0) for i, part in enumerate(cut(pulses, reach))])
    return joined(slots)


def modulate(key: Array, system: System) -> tuple[Array, Array]:
    """Random digits, and their train."""
    digits = random_digits(key, system.transmitter, int((~system.is_pilot).sum()))
    return digits, train_of(digits, system)


def own_keys(key: Array) -> tuple[Array, Array]:
    """A train's keys for its digits and for its channel."""
    symbol_key, channel_key = draw(jax.random.split, key)
    return symbol_key, channel_key


def carry(key: Array, q: Array, system: System) -> tuple[Array, Array]:
    """The train as received, and its launch power."""
    received = system.channel.transmit(key, q, system)
    if received.shape != q.shape:
        raise ValueError(f"transmit must return the shape {q.shape}, got {received.shape}.")
    return received, system.equation.power(system.channel.launched(q, system)).mean()


def observe(received: Array, system: System, receiver: Receiver) -> Any:
    """What the receiver makes of the slots that carry data."""
    observed = receiver.observe(cut(received, system.slots), system)
    data = np.flatnonzero(~system.is_pilot)
    return jax.tree.map(lambda rows: rows[data], observed)


def send(key: Array, system: System, receiver: Receiver) -> tuple[Array, Any, Array]:
    """One random train: its digits, what the receiver observes of them, and its launch power."""
    symbol_key, channel_key = own_keys(key)
    digits, q = modulate(symbol_key, system)
    received, power = carry(channel_key, q, system)
    return digits, observe(received, system, receiver), power


def map_trains(function: Any, rows: Array, system: System, *more: Any) -> Any:
    """`function` of each of the `rows`, and of `more`, as many at a time as fit the cache."""
    chunk = CHUNK // (system.train.n * system.equation.polarizations)
    return map_batch(function, rows.shape[:1], 1 << max(chunk.bit_length() - 1, 0), rows, *more)


def trains_for(symbols: int, system: System) -> int:
    return math.ceil(symbols / (~system.is_pilot).sum())


def checked_scores(observed: Any, weights: Any, system: System, receiver: Receiver) -> Any:
    """The scores, zero where the receiver failed and −∞ past each order; and where it did not."""
    orders = np.array(system.transmitter.orders)
    scores = receiver.scores(observed, weights, system)
    expected = (int((~system.is_pilot).sum()), orders.size, int(orders.max()))
    if scores.shape != expected:
        raise ValueError(f"scores must return the shape {expected}, got {scores.shape}.")
    exists = (np.arange(orders.max())[None] < orders[:, None])[None]
    valid = jnp.isfinite(jnp.where(exists, scores, -np.inf).max(2)).all(1)
    return jnp.where(exists, jnp.where(valid[:, None, None], scores, 0), -np.inf), valid


def posterior_of_sent(scores: Array, sent: Array) -> Array:
    """From scores (..., N, F, M), the probability (..., N, F) of each digit that was sent."""
    index = jnp.broadcast_to(sent[..., None], (*scores.shape[:-1], 1))
    return jnp.take_along_axis(jax.nn.softmax(scores), index, -1)[..., 0]
