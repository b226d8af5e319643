"""How coarse a pulse's cells are, from a few sums over it. They take NumPy's arrays or JAX's."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.split import Split, abs2, computed_once

TOO_COARSE = 1e-2  # a `relative_error` that leaves λ and b about two and a half digits


class Coarseness(NamedTuple):
    """The sums over a pulse q dt that say how coarse its cells are."""

    peak: Array  # the largest |q|²
    energy: Array
    current: Array  # Σ |Im q* δq|
    spread: Array  # Σ |δq|²

    @property
    def correction(self) -> Array:
        """The relative size of the kicks' correction."""
        drift = namespace(self.energy).sqrt(self.energy * self.spread) / 2
        return (2 * self.peak + self.current + drift) / 12

    @property
    def error(self) -> Array:
        """That size, times the square of the fastest rate in a cell."""
        size = self.correction
        return size * (size + (self.peak + self.spread / (self.energy + 1e-300)) / 12)


def coarseness(q: EitherArray) -> tuple[Coarseness, Coarseness]:
    """That of pulses q dt (..., P, n); and the same without what white noise adds to the spread."""
    parts = computed_once(Split.of(q))
    n = q.shape[-1]
    # The autocorrelation at the lags 0, 1 and 2 stands for the derivatives.
    power, overlap = computed_once((abs2(q), parts[..., :-1].conj() * parts[..., 1:]))
    farther = computed_once(parts[..., :-2].conj_times(parts[..., 2:]).re)
    # Opposite carriers both count, and noise cancels within a block.
    whole = (n - 1) // 16
    blocks = overlap.im[..., : 16 * whole].reshape(*q.shape[:-1], whole, 16) @ np.ones(16)
    energy = power.sum((-2, -1))
    one_apart, two_apart = ((x @ np.ones(x.shape[-1])).sum(-1) for x in (overlap.re, farther))
    found = Coarseness(
        peak=power.max(-1).sum(-1),
        energy=energy,
        current=abs(blocks).sum((-2, -1)),
        spread=2 * abs(energy - one_apart),
    )
    # The autocorrelation falls as the square of the lag, and white noise adds to it only at 0.
    return found, found._replace(spread=2 * abs(one_apart - two_apart) / 3)


def relative_error(q: EitherArray) -> Array:
    """About three times the error of the chain, relative to the pulse q dt (..., P, n)."""
    return coarseness(q)[0].error
