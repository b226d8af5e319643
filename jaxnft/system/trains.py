"""Periodic trains of symbols, one to a slot: how they are made, cut up and sent."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.channel.propagate import CHUNK
from jaxnft.eager.runtime.progress import progress_bar
from jaxnft.eager.runtime.threads import in_parallel, safe_threads
from jaxnft.system.parts import Receiver, System
from jaxnft.xla.keys import draw
from jaxnft.xla.loops import map_batch
from jaxnft.xla.split import total

_TRAINS_PER_CALL, _CALLS = (4, 64), 4  # the larger, if that leaves so many calls for the cores


def random_digits(key: Array, orders: tuple[int, ...], count: int) -> Array:
    limits = np.array([orders])
    return draw(lambda key: jax.random.randint(key, (count, len(orders)), 0, limits), key)


def cut(q: Array, slots: int) -> Array:
    """From (..., slots · m) to (slots, ..., m)."""
    return jnp.moveaxis(q.reshape(*q.shape[:-1], slots, -1), -2, 0)


def joined(slots: Array) -> Array:
    return jnp.moveaxis(slots, 0, -2).reshape(*slots.shape[1:-1], -1)


def train_of(digits: Array, system: System) -> Array:
    """From the digits of the slots that carry data, the train in which their tails add up."""
    transmitter: Any = system.transmitter
    data, reach = np.flatnonzero(~system.is_pilot), system.reach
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
    digits = random_digits(key, system.transmitter.orders, int((~system.is_pilot).sum()))
    return digits, train_of(digits, system)


def send(key: Array, system: System, receiver: Receiver) -> tuple[Array, Any, Array]:
    """One random train: its digits, what the receiver observes of them, and its launch power."""
    symbol_key, channel_key = draw(jax.random.split, key)
    digits, q = modulate(symbol_key, system)
    received = system.channel.transmit(channel_key, q, system)
    if received.shape != q.shape:
        raise ValueError(f"transmit must return the shape {q.shape}, got {received.shape}.")
    observed = receiver.observe(cut(received, system.slots), system)
    data = np.flatnonzero(~system.is_pilot)
    power = system.equation.power(system.channel.launched(q, system)).mean()
    return digits, jax.tree.map(lambda rows: rows[data], observed), power


def map_trains(function: Any, keys: Array, system: System) -> Any:
    """`function` of each key, for as many trains at a time as fit the cache."""
    chunk = CHUNK // (system.train.n * system.equation.polarizations)
    return map_batch(function, keys.shape, 1 << max(chunk.bit_length() - 1, 0), keys)


def trains_for(symbols: int, system: System) -> int:
    return math.ceil(symbols / (~system.is_pilot).sum())


@jax.jit
def _send_many(keys: Array, system: System, receiver: Receiver) -> Any:
    sent = map_trains(lambda key: send(key, system, receiver)[:2], keys, system)
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:]), sent)


def known_symbols(
    key: Array, count: int, system: System, receiver: Receiver, progress: bool | None
) -> tuple[Any, Any]:
    """The digits of `count` random symbols, and what the receiver observes of them."""
    needed = trains_for(count, system)
    each = _TRAINS_PER_CALL[needed >= _CALLS * _TRAINS_PER_CALL[1]]
    calls, pieces = jax.random.split(key, (math.ceil(needed / each), each)), []
    sent = functools.partial(_send_many, system=system._for_programs(receiver), receiver=receiver)
    with progress_bar("Pilots", len(calls), progress) as update:
        for piece in in_parallel(sent, calls, safe_threads(sent, calls[0])):
            pieces.append(piece)
            update(len(pieces))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


def learned(key: Array, system: System, receiver: Receiver, progress: bool | None) -> Any:
    """The receiver's weights, after its pilots."""
    pilot_key, learning_key = jax.random.split(key)
    sent = observed = None
    if receiver.pilots:
        sent, observed = known_symbols(pilot_key, receiver.pilots, system, receiver, progress)
    return receiver.learn(learning_key, observed, sent, system)


def checked_scores(observed: Any, weights: Any, system: System, receiver: Receiver) -> Any:
    """The scores, zero where the receiver failed and −∞ past each order; and where it did not."""
    orders, scores = np.array(system.transmitter.orders), receiver.scores(observed, weights, system)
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
