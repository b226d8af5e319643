"""Wavelength-division multiplexing (WDM): a channel among neighbors of its own kind.

Only the fiber sees them all, so only there are trains sampled finely enough to hold them.
"""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.loops import fast_length, ladder
from jaxnft.links.channels.polarization import random_rotation
from jaxnft.links.parts import System
from jaxnft.links.trains import modulate
from jaxnft.types.grid import Grid

_DETUNING = 5e-3  # of the spacing, by which a neighbor may be moved to repeat with the train


def first_periodic(counts: Iterable[int], slot: float, spacing: float) -> int:
    """The first of these numbers of slots in which a neighbor's carrier makes whole turns."""
    turns = slot * spacing
    return next(n for n in counts if abs(round(n * turns) / (n * turns) - 1) <= _DETUNING)


def wide_grid(system: System) -> Grid:
    """Twice the neighbors' band more, so that no mixing product folds back onto a channel."""
    channel: Any = system.channel
    more = 2 * (channel.channels - 1) * channel.spacing * system.train.duration
    size = fast_length if system.exact_sizes else ladder
    return Grid(size(system.train.n + math.ceil(more)), system.train.duration)


def _resized(spectrum: Array, n: int) -> Array:
    """The FFT of the same signal on n samples."""
    kept = min(n, spectrum.shape[-1])
    gap = jnp.zeros((len(spectrum), n - kept), complex)
    parts = spectrum[:, : kept - kept // 2], gap, spectrum[:, -(kept // 2) :]
    return jnp.concatenate(parts, -1) * (n / spectrum.shape[-1])


def multiplexed(key: Array, q: Array, system: System, wide: Grid) -> Array:
    """The launched train (P, n) with its neighbors, each with its own data, delay and rotation."""
    channel: Any = system.channel
    equation = system.equation
    half = channel.channels // 2

    def neighbor(item: tuple[Array, Array]) -> Array:
        symbol_key, timing_key, rotation_key = draw(lambda key: jax.random.split(key, 3), item[0])
        train = equation.with_axis(channel.launched(modulate(symbol_key, system)[1], system))
        if equation.shape:
            train = random_rotation(rotation_key) @ train
        delay, phase = draw(lambda key: jax.random.uniform(key, (2,)), timing_key)
        turn = jnp.exp(2j * np.pi * (phase + delay * wide.duration * system.train.frequencies))
        bins = item[1] * jnp.round(channel.spacing * wide.duration).astype(int)
        return jnp.roll(_resized(jnp.fft.fft(train) * turn[None], wide.n), bins, -1)

    keys = draw(lambda key: jax.random.split(key, 2 * half), key)
    others = jax.lax.map(neighbor, (keys, np.r_[-half:0, 1 : half + 1]))
    return jnp.fft.ifft(_resized(jnp.fft.fft(q), wide.n) + others.sum(0))


def demultiplexed(q: Array, system: System) -> Array:
    """The middle channel, back on `system.train`."""
    gain = system.channel._filters()["demultiplexer"].gain(system.train.frequencies)  # type: ignore[attr-defined]
    return jnp.fft.ifft(_resized(jnp.fft.fft(q), system.train.n) * gain[None])
