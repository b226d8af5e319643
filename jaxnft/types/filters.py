"""Optical band-pass filters."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.pytrees import register_by_attributes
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


def mixed(q: Any, jones: Any) -> Array:
    """The rows of q (P, n) through a matrix (P, P, n) at each frequency."""
    return jnp.fft.ifft((jones * jnp.fft.fft(q)[None]).sum(1))


def passed_band(optical: Filter) -> float:
    """The full width outside which next to nothing passes."""
    skirt = 1 if optical.order is None else (-math.log2(_STOPPED)) ** (0.5 / optical.order)
    return float(optical.bandwidth * skirt)
