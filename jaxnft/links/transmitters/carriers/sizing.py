"""How long a burst lasts, from a sample of its spectra. A pulse has the tails of its b."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.loops import fast_length
from jaxnft.base.xla.split import abs2

ENERGY_PERIODS = 24  # the window, in periods of the comb, on whose ξ grid energies are summed
_MOST_POINTS = 2**17  # in ξ, to bound time and memory
_BELOW_THE_CUT = 0.03  # of the amplitude that the slot cuts off: a smaller error would not show
_MARGIN = 1.1  # for bursts with longer tails than any in the sample
_SLOTS = 5  # what lies further out is dropped


def on_circle(values: Array, size: int) -> Array:
    """From `Comb.points` to the order of the FFT, with zeros beyond."""
    half = values.shape[-1] // 2
    gap = jnp.zeros((*values.shape[:-1], size - values.shape[-1]), values.dtype)
    return jnp.concatenate([values[..., half:], gap, values[..., :half]], -1)


@functools.partial(jax.jit, static_argnames=("spectrum", "duration"))
def _outside(bursts: Any, spectrum: Callable[..., Array], duration: float) -> tuple[Array, Array]:
    """The share of the amplitude past each |t| up to half the duration: worst, and mean."""
    xi = bursts.comb.points(duration)
    half = fast_length(xi.size // 2 + 1)

    def beyond(digits: Array) -> Array:
        u = bursts._sum(digits[None], xi)[0] * bursts._phase(xi, 0.0)[None]
        power = abs2(jnp.fft.fft(spectrum(bursts, u, xi, 2 * half))).sum(0)
        return jnp.cumsum(power[half:] + power[:half][::-1])[::-1]

    shares = jax.lax.map(beyond, bursts.typical_digits(), batch_size=8)
    shares /= shares[:, :1].mean()
    return jnp.sqrt(shares.max(0)), jnp.sqrt(shares.mean(0))


def extent(bursts: Any, spectrum: Callable[..., Array], tail: float) -> tuple[float, float]:
    """The |t| past which only the share `tail` lies; and the error that the slot's cut would hide.

    `spectrum(bursts, u, xi, size)` gives b on the circle.
    """
    comb = bursts.comb
    slot = bursts.slot
    chirp = 8 * comb.edge * abs(bursts.layout.precompensation)
    duration = (_SLOTS + 3) * slot if slot else 4 * (4 * comb.period + chirp)
    while comb.points(duration).size <= _MOST_POINTS:
        worst, mean = jax.device_get(_outside(bursts._without_layout(), spectrum, duration))
        t = np.linspace(0, duration / 2, mean.size, endpoint=False)
        hidden = _BELOW_THE_CUT * float(np.interp(slot / 2, t, mean)) if slot else 0.0
        ends = (float(t[x > y].max() + t[1]) for x, y in ((worst, tail), (mean, hidden)))
        half = min(_MARGIN * next(ends), next(ends))
        if slot or half < 0.4 * duration:
            return min(half, _SLOTS * (slot or math.inf) / 2), hidden
        duration *= 4
    raise ValueError(
        f"These bursts last too long for the limit of {_MOST_POINTS:,} points in ξ. Use less "
        "power, a shorter slot, or fewer carriers."
    )
