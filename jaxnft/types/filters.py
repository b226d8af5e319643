"""Optical band-pass filters."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.pytrees import register_by_attributes
from jaxnft.base.xla.split import Split
from jaxnft.types.grid import Grid

_STOPPED = 1e-4  # the share of the power below which nothing passes


@register_by_attributes
@dataclasses.dataclass(frozen=True)
class Filter:
    """A band-pass filter around the carrier, with no delay.

    Attributes:
        bandwidth: the full width at half power, in cycles per unit time. From GHz, divide by
            `Fiber.frequency_unit_ghz`.
        order: None for a brick wall, 1 for a Gaussian, and more for a flatter top: the power
            passed is 2^−(2f / bandwidth)^(2 order).

    >>> print(nft.Filter(2.0, order=2).gain([0.0, 1.0]) ** 2)
    [1.  0.5]
    """

    bandwidth: float
    order: int | None = None

    def __post_init__(self) -> None:
        width = checks.number("bandwidth", self.bandwidth, checks.positive)
        object.__setattr__(self, "bandwidth", width)
        if self.order is not None:
            object.__setattr__(self, "order", checks.count("order", self.order, most=32))

    def gain(self, frequencies: ArrayInput) -> Float[Array, "..."]:
        """The factor on the field at these frequencies.

        Args:
            frequencies: in cycles per unit time.
        """
        ratio = jnp.abs(2 * checks.as_real("frequencies", frequencies) / self.bandwidth)
        if self.order is None:
            return (ratio <= 1 + 1e-12).astype(float)
        return jnp.exp2(-(ratio ** (2 * self.order)) / 2)

    def apply(self, q: ArrayInput, grid: Grid) -> Complex[Array, "... n"]:
        """The filtered pulses. The window is periodic.

        Args:
            q: samples, with time along the last axis.
            grid: the sample times.
        """
        return filtered(checks.as_complex("q", q), self.gain(grid.frequencies))


def filtered(q: Any, gain: Any) -> Array:
    return jnp.fft.ifft(jnp.fft.fft(q) * jnp.broadcast_to(gain, np.shape(q)))


def real_filter(gain: Any) -> Callable[[Array], Array]:
    """`filtered`, for many real signals (n,) in turn and a gain that keeps them real.

    XLA's real FFT takes as long as a complex one. So the even and the odd samples become the two
    parts of one complex signal, whose FFT is half as long.
    """
    n = gain.shape[-1]
    if n % 2:
        return lambda signal: filtered(signal, gain).real
    lower = gain[: n // 2]
    upper = jnp.append(gain[n // 2].real, gain[n // 2 + 1 :])  # the Nyquist frequency has no sign
    angle = 2 * np.pi * np.arange(n // 2) / n
    # Each frequency of the packed signal mixes with the conjugate of its opposite.
    own = Split.of((lower + upper) / 2 - (lower - upper) / 2 * np.sin(angle))
    mirrored = Split.of(0.5j * (lower - upper) * np.cos(angle))

    def apply(signal: Array) -> Array:
        pairs = signal.reshape(-1, 2)
        spectrum = jnp.fft.fft(lax.complex(pairs[:, 0], pairs[:, 1]))
        opposite = jnp.concatenate([spectrum[:1], spectrum[:0:-1]])
        mixture = own * Split.of(spectrum) + Split.of(opposite).conj_times(mirrored)
        packed = jnp.fft.ifft(mixture.join())
        return jnp.stack([packed.real, packed.imag], -1).ravel()

    return apply


def mixed(q: Any, jones: Any) -> Array:
    """The rows of q (P, n) through a matrix (P, P, n) at each frequency."""
    return jnp.fft.ifft((jones * jnp.fft.fft(q)[None]).sum(1))


def passed_band(optical: Filter) -> float:
    """The full width outside which next to nothing passes."""
    skirt = 1 if optical.order is None else (-math.log2(_STOPPED)) ** (0.5 / optical.order)
    return float(optical.bandwidth * skirt)
