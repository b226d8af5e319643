"""What a plot can show of a record that is too long to keep."""

import numpy as np

from jaxnft.equations.base import Equation
from jaxnft.types.grid import Grid
from jaxnft.types.pulse import Pulse
from jaxnft.waves.sliding_windows import Stream

_MOST_CELLS = 2**14


class Outline:
    """The least and the greatest sample of each cell. Cells merge in pairs as the record grows."""

    def __init__(self, stream: Stream, equation: Equation) -> None:
        self.stream = stream
        self.equation = equation
        self.width = 1  # of a cell, in samples
        self.samples = 0
        self.extremes = np.full((2, _MOST_CELLS), np.nan)

    def seen(self, block: np.ndarray) -> np.ndarray:
        """Takes note of the next block, and hands it on."""
        values = (
            block if np.isrealobj(block) and block.ndim == 1 else self.equation.power(block) ** 0.5
        )
        while self.samples + values.size > self.width * _MOST_CELLS:
            for row, extreme in zip(self.extremes, (np.fmin, np.fmax), strict=True):
                merged = extreme(row[0::2], row[1::2])
                row[:] = np.append(merged, np.full(merged.size, np.nan))
            self.width *= 2
        cells = (self.samples + np.arange(values.size)) // self.width
        np.fmin.at(self.extremes[0], cells, values)
        np.fmax.at(self.extremes[1], cells, values)
        self.samples += values.size
        return block

    def record(self) -> Pulse:
        """A line that swings between the two in each cell, as the record itself would look."""
        cells = -(-self.samples // self.width)
        duration = cells * self.width * self.stream.dt
        swings = self.extremes[: 1 + (self.width > 1), :cells].T.ravel()
        rows = np.zeros((self.equation.polarizations, swings.size))
        rows[0] = swings
        grid = Grid(swings.size, duration, self.stream.start + duration / 2)
        return Pulse(self.equation.without_axis(rows), grid)
