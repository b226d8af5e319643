"""Many trains through transmitter, channel and receiver, with a program for each of the three.

As one program, pilots and trials would each compile all three, and so would every other receiver.
A stage is given only what it depends on, and always the same number of trains.
"""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel, safe_threads
from jaxnft.links import trains
from jaxnft.links.parts import Channel, Receiver, System, has_own_parts

_SAMPLES_PER_CALL = 2**14


def trains_per_call(system: System) -> int:
    fit = _SAMPLES_PER_CALL // (system.train.n * system.equation.polarizations)
    return 1 << max(fit.bit_length() - 1, 0)


@jax.jit
def _row(keys: Array, index: int) -> Array:
    return keys[index]


@jax.jit
def _split(keys: Array) -> tuple[Array, Array]:
    return jax.vmap(trains.own_keys)(keys)


@jax.jit
def _modulate(keys: Array, system: System) -> tuple[Array, Array]:
    return trains.map_trains(lambda key: trains.modulate(key, system), keys, system)


@jax.jit
def _carry(keys: Array, q: Array, system: System) -> tuple[Array, Array]:
    return trains.map_trains(lambda key, q: trains.carry(key, q, system), keys, system, q)


@jax.jit
def _observe(received: Array, system: System, receiver: Receiver) -> Any:
    return trains.map_trains(lambda q: trains.observe(q, system, receiver), received, system)


def _without(system: System, *fields: str) -> System:
    unused: Any = dict.fromkeys(fields)
    return dataclasses.replace(system, **unused)


def without_method(system: System, part: Channel | Receiver) -> System:
    """For a step that transforms nothing, and so need not compile when the noise picks a method.

    A user's own `part` may read all of the system.
    """
    return system if has_own_parts(part) else _without(system, "method")


def modulated(keys: Array, system: System) -> tuple[Array, Array]:
    """`trains.modulate` for each key, whatever the channel."""
    return _modulate(keys, _without(system, "channel", "calibration", "steps", "method", "z"))


def sent(keys: Array, system: System, receiver: Receiver) -> tuple[Array, Any, Array]:
    """`trains.send` for each key. The `system` is one `_for_programs`."""
    symbol_keys, channel_keys = _split(keys)
    digits, q = modulated(symbol_keys, system)
    received, power = _carry(channel_keys, q, without_method(system, system.channel))
    if not receiver._transforms(system):
        system = without_method(system, receiver)
    return digits, _observe(received, system, receiver), power


def as_arrays(system: System, receiver: Receiver | None = None) -> tuple[System, Any]:
    """As a simulation passes them, since a Python number has another type than an array."""
    return jax.tree.map(np.asarray, (system._for_programs(receiver), receiver))


def known_symbols(
    key: Array,
    count: int,
    system: System,
    receiver: Receiver,
    progress: bool | None,
    each: int | None = None,
) -> tuple[Any, Any]:
    """The digits of `count` random symbols, and what the receiver observes of them."""
    each = each or trains_per_call(system)
    calls = range(math.ceil(trains.trains_for(count, system) / each))
    pieces = []
    ready, receiver = as_arrays(system, receiver)
    keys = jax.random.split(key, (len(calls), each))

    def send(call: int) -> tuple[Array, Any, Array]:
        return sent(_row(keys, call), ready, receiver)

    with progress_bar("Pilots", len(calls), progress) as update:
        for digits, observed, _ in in_parallel(send, calls, safe_threads(send, 0)):
            pieces.append((digits, observed))
            update(len(pieces))

    def by_symbol(*parts: np.ndarray) -> np.ndarray:
        rows = np.concatenate(parts)
        return rows.reshape(-1, *rows.shape[2:])[:count]

    return jax.tree.map(by_symbol, *pieces)


def learned(
    key: Array, system: System, receiver: Receiver, progress: bool | None, each: int | None = None
) -> Any:
    """The receiver's weights, after its pilots, which are sent `each` trains at a time."""
    pilot_key, learning_key = jax.random.split(key)
    digits = observed = None
    if pilots := receiver.pilots:
        digits, observed = known_symbols(pilot_key, pilots, system, receiver, progress, each)
    return receiver.learn(learning_key, observed, digits, system)
