"""The carriers' shapes and places. All of it is static, and in NumPy."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxnft.base import checks

Shape = Callable[[np.ndarray], Any]

MAX_CARRIERS = 512  # their reader is a dense matrix
# Tails past the outer carriers fade out, so that a burst is short in both time and frequency.
_FADE_CENTER, _FADE_WIDTH, _FADE_END = 4.0, 1.5, 11.0  # in spacings
_NEGLIGIBLE = 1e-9  # of a carrier's peak
_WORST_CONDITION = 1e4  # of the carriers' shapes, by which noise would grow
_FLAT_TERMS = 16
_FLAT_ORDER = 7
_FLAT_STRETCH = 67.5 / math.pi  # the width that Gui et al. give it, beside their spacing


def flat_top(x: np.ndarray) -> np.ndarray:
    """The flattest sum of 31 sincs whose tails fall as x⁻¹⁷, after Gui et al. (2018).

    It is Π (1 − x²/k²) over k ≥ 16, times the start of the series of that product's reciprocal.
    """
    series = [1.0]
    for n in range(1, _FLAT_ORDER + 1):
        terms = (special.zeta(2 * k, _FLAT_TERMS) * series[n - k] for k in range(1, n + 1))
        series.append(sum(terms) / n)
    x = np.minimum(np.abs(x) * _FLAT_STRETCH, 100)
    product = special.rgamma(_FLAT_TERMS - x) * special.rgamma(_FLAT_TERMS + x)
    return math.gamma(_FLAT_TERMS) ** 2 * product * np.polyval(series[::-1], x * x)


def raised_cosine(x: np.ndarray, roll_off: float) -> np.ndarray:
    """The transform of a burst with cosine edges, written without its removable poles."""
    return np.sinc(x) * np.pi / 4 * (np.sinc(roll_off * x + 0.5) + np.sinc(roll_off * x - 0.5))


_SHAPES = ("sinc", "raised-cosine", "flat-top")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Comb:
    count: int
    spacing: float
    shape: str | Shape
    roll_off: float

    def __post_init__(self) -> None:
        checks.count("carriers", self.count, most=MAX_CARRIERS)
        checks.positive("spacing", self.spacing)
        checks.require("roll_off", self.roll_off, lambda x: 0 <= x <= 1, "lie between 0 and 1")
        if not callable(self.shape) and self.shape not in _SHAPES:
            raise ValueError(f"shape must be a function or one of {_SHAPES}, got {self.shape!r}.")
        if not np.linalg.cond(self.values(self.read_at(2 * self.period))) < _WORST_CONDITION:
            raise ValueError("These carriers cannot be told apart: their shape is too wide, or 0.")

    @property
    def period(self) -> float:
        """The length of a burst of sinc carriers."""
        return math.pi / self.spacing

    @property
    def bandwidth(self) -> float:
        """A spacing for each carrier, in cycles per unit time."""
        return self.count / self.period

    @property
    def _margin(self) -> float:
        """How many spacings past the outer carriers a receiver reads."""
        return 0.3 if self.shape == "flat-top" else 0.8

    @property
    def least_band(self) -> float:
        """What a filter must pass."""
        return (self.count - 1 + min(2 * self._margin, 1)) / self.period

    def one(self, x: np.ndarray) -> np.ndarray:
        """A carrier, x spacings from its center."""
        if self.shape == "flat-top":
            return flat_top(x)
        if not callable(self.shape):
            return raised_cosine(x, 0.0 if self.shape == "sinc" else self.roll_off)
        with jax.ensure_compile_time_eval():
            values = np.asarray(self.shape(x))
        if values.shape != x.shape or not np.isfinite(values).all():
            raise ValueError("shape must return one finite number for each offset that it gets.")
        return values

    def values(self, xi: np.ndarray) -> np.ndarray:
        """Shape (carriers, points)."""
        x = xi / self.spacing
        fade = special.erfc((np.abs(x) - self.count / 2 - _FADE_CENTER) / _FADE_WIDTH) / 2
        return self.one(x[None] - np.arange(self.count)[:, None] + (self.count - 1) / 2) * fade

    @functools.cached_property
    def edge(self) -> float:
        """The |ξ| past which nothing is left."""
        xi = self.spacing * (self.count / 2 + np.arange(0, _FADE_END, 0.1))
        sizes = np.abs(self.values(np.stack([xi, -xi]).ravel())).max(0).reshape(2, -1).max(0)
        return float(xi[sizes > _NEGLIGIBLE].max(initial=xi[0]) + 0.1 * self.spacing)

    def points(self, duration: float, reach: float | None = None) -> np.ndarray:
        """Those of a window of this length, up to the edge."""
        half = math.floor((reach or self.edge) * duration / math.pi)
        return np.arange(-half, half + 1) * (math.pi / duration)

    def read_at(self, duration: float) -> np.ndarray:
        """Where a receiver reads. It leaves out the tails, which a filter may have cut."""
        reach = ((self.count - 1) / 2 + self._margin) * self.spacing
        return self.points(max(duration, 2 * self.period), reach)

    @functools.lru_cache(8)  # noqa: B019
    def reader(self, duration: float) -> np.ndarray:
        """The least-squares map (points, carriers): for orthogonal carriers, a matched filter."""
        return np.linalg.pinv(self.values(self.read_at(duration)))
