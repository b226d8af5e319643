"""How near a pulse came to the edges of its window and its band, anywhere on its way.

A run keeps `Extremes`, and the levels are read from those afterward, in NumPy or in JAX.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.arrays import EitherArray, fft_for, namespace
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import end_size, unrest
from jaxnft.scattering.sampling import edge_level, nyquist_level, nyquist_level_of_fft, top_band

# At the Nyquist frequency. Bound solitons magnify aliasing: a level of 4e-4 can mean 10 % error.
_HARMLESS_LEVEL = 2e-5


def _activity(q: Array, equation: Equation) -> Array:
    """‖q‖²; or for a `mirrored` background, how much it differs from the field a little later."""
    if not equation.background:
        return equation.power(q)
    return abs2(jnp.roll(q, -end_size(q.size // 2)) - q)


class Extremes(NamedTuple):
    """Nothing here has a derivative."""

    envelope: Array  # the largest `_activity` that each time saw
    widest: Array  # the FFT of the pulse where its top band held the most

    @classmethod
    def before(cls, q: Array) -> "Extremes":
        """For a pulse like q that has not set out."""
        return cls(envelope=jnp.zeros(q.shape[-1]), widest=jnp.zeros(q.shape, complex))

    def after(self, q: Array, spectrum: Array, equation: Equation) -> "Extremes":
        """With one more place on the way, where the pulse q has this FFT."""
        q, spectrum = lax.stop_gradient((q, spectrum))
        return self.joined(Extremes(_activity(q, equation), spectrum))

    def joined(self, later: "Extremes") -> "Extremes":
        wider = abs2(top_band(later.widest)).sum() > abs2(top_band(self.widest)).sum()
        envelope = jnp.maximum(self.envelope, later.envelope)
        return Extremes(envelope, jnp.where(wider, later.widest, self.widest))


def wrap_level(
    q: EitherArray, envelope: EitherArray, noisy: EitherArray | bool, equation: Equation
) -> EitherArray:
    """How much of the peak reached the window's edge on the way, even if it came back."""
    xp = namespace(q)
    edge = xp.maximum(envelope[..., 0], envelope[..., -1])
    level = xp.sqrt(edge / xp.maximum(envelope.max(-1), 1e-300))
    # Noise gives the envelope a flat floor, so then only what stands clear of that floor counts.
    stands_clear = (9 * envelope < edge[..., None]).mean(-1) > 0.1
    smooth_tail = ~noisy & (edge_level(q, equation) > 0)
    return xp.where(stands_clear | smooth_tail | (level > 0.9), level, 0)


def stir_level(first: EitherArray, last: EitherArray, envelope: EitherArray, level: float) -> Any:
    """How much the ends of a `mirrored` background moved on the way, beyond what noise explains."""
    xp = namespace(first, last, envelope)
    n = envelope.shape[-1] // 2
    size = end_size(n)
    moved = xp.sqrt(xp.maximum(envelope[..., 0], envelope[..., n - 1 - size])) / level
    noise = xp.maximum(*(unrest(q[..., :n], level).noise for q in (first, last)))
    # That is of a mean. Single samples scatter more, and this is the largest on a long way.
    return xp.maximum(moved - 1.5 * size**0.5 * noise, 0)


def band_level(q: EitherArray, widest: EitherArray, equation: Equation) -> EitherArray:
    """The larger Nyquist level: at the end, or where the spectrum was widest."""
    spectra = namespace(q).stack([fft_for(q).fft(q), widest])
    return nyquist_level_of_fft(spectra, equation).max(0)


def may_alias(q: EitherArray, widest: EitherArray, equation: Equation) -> EitherArray:
    """Whether the spectrum of `q` grew so wide on the way that its error must be measured."""
    level = nyquist_level_of_fft(widest, equation, _HARMLESS_LEVEL)
    return (level > _HARMLESS_LEVEL) & (level > 2 * nyquist_level(q, equation.vanishing))
