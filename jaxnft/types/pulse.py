"""Samples together with their grid."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import AsGiven

_FEWEST = 8  # samples in a slot
_OFF_CENTER = 0.1  # of a slot


class Pulse(NamedTuple):
    """What a file holds: samples `q` on `grid`. Leading axes count pulses, then polarizations.

    Attributes:
        q: the samples, shape (..., n).
        grid: their times.
    """

    q: Complex[Array, "... n"] | AsGiven
    grid: Grid

    def cut(
        self, slot: float, first: float | None = None
    ) -> tuple["Pulse", Float[np.ndarray, " N"]]:
        """A capture of many bursts as a stack, each centered on t = 0; and the slots' centers.

        Args:
            slot: the time from one burst to the next. It need not be a whole number of samples.
            first: where the first slot starts. By default that is where the capture does, if it
                holds whole slots with the bursts near their middles. Otherwise they are centered.
        """
        q = np.asarray(self.q)
        grid = self.grid
        slot = float(checks.scalar("slot", slot, checks.positive))
        if not _FEWEST * grid.dt <= slot <= grid.duration * (1 + 1e-9):
            raise ValueError(
                f"A slot must last from {_FEWEST} samples ({_FEWEST * grid.dt:.4g}) to the whole "
                f"capture ({grid.duration:.6g}), got {slot:.6g}."
            )
        first = _quietest(q, grid, slot) if first is None else float(checks.scalar("first", first))
        count = math.floor((grid.start + grid.duration - first + grid.dt / 2) / slot)
        if first < grid.start - grid.dt / 2 or count < 1:
            raise ValueError(
                f"The first slot must start between {grid.start:.6g} and "
                f"{grid.start + grid.duration - slot:.6g}, got {first:.6g}."
            )
        n = math.floor(slot / grid.dt + 1e-3)
        centers = first + slot * (np.arange(count) + 0.5)
        places = (centers - grid.start) / grid.dt - n / 2
        whole = np.clip(places.round().astype(int), 0, grid.n - n)
        stack = np.moveaxis(q[..., whole[:, None] + np.arange(n)[None]], -2, 0)
        if np.abs(places - whole).max() > 1e-6:  # the rest of the shift, by interpolation
            turns = np.exp(2j * np.pi * np.outer(places - whole, np.fft.fftfreq(n)))
            stack = np.fft.ifft(np.fft.fft(stack) * turns.reshape(count, *[1] * (q.ndim - 1), n))
        return Pulse(stack, Grid(n, n * grid.dt)), centers


def _quietest(q: np.ndarray, grid: Grid, slot: float) -> float:
    """Opposite the bursts' mean position, on the circle of one slot."""
    power = (np.abs(q) ** 2).reshape(-1, grid.n).sum(0)
    turn = np.angle(-power @ np.exp(2j * np.pi * (grid.t - grid.start) / slot)) / (2 * np.pi)
    whole = abs(math.remainder(grid.duration, slot)) < grid.dt
    return grid.start + (0 if whole and abs(turn) < _OFF_CENTER else turn % 1 * slot)
