"""Samples together with their grid."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.equations.ends import end_means, frequency_offset
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import AsGiven

_FEWEST = 8  # samples in a slot
_FAINTEST = 2e-3  # of the peak: less at the ends is a tail, and no background
_OFF_CENTER = 0.1  # of a slot


class BackgroundField(NamedTuple):
    """A field without the frequency offset of its background.

    Attributes:
        q, grid: the samples and their times.
        level: the mean |q| at the ends, for `NLSE(background=level)`.
        frequency: for each pulse, the f of the exp(2πjft) that was taken out.
    """

    q: Complex[np.ndarray, "... n"]
    grid: Grid
    level: float
    frequency: Float[np.ndarray, "..."]


class Pulse(NamedTuple):
    """What a file holds: samples `q` on `grid`. Leading axes count pulses, then polarizations.

    Attributes:
        q: the samples, shape (..., n).
        grid: their times.
    """

    q: Complex[Array, "... n"] | AsGiven
    grid: Grid

    def on_background(self) -> BackgroundField:
        """Measure the background of a field or a stack, and take out its frequency offset.

        The result has `.q`, `.grid`, `.level` and `.frequency`. An offset that noise can explain
        is left in. It needs known values.
        """
        q = checks.known(
            as_pulse(self.q, self.grid, batched=True), "on_background cannot measure under jit."
        )
        t = self.grid.t
        angles = [frequency_offset(field) for field in q.reshape(-1, t.size)]
        rates = np.reshape(angles, q.shape[:-1]) / self.grid.dt
        q = q * np.exp(-1j * np.multiply.outer(rates, t))
        sizes = np.abs(end_means(q))
        level = float(np.nanmean(sizes))
        if not level > _FAINTEST * np.nanmax(np.abs(q)):
            raise ValueError(
                f"The field has no background: its ends have the size {level:.2g}, and its peak "
                f"{np.nanmax(np.abs(q)):.2g}. Take it as a pulse that vanishes."
            )
        return BackgroundField(q, self.grid, level, rates / (2 * np.pi))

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
