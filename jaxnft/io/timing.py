"""Where a pulse's times come from: a column, a stated step, or the caller."""

from typing import NamedTuple

import numpy as np

from jaxnft.io.formats.base import FileError
from jaxnft.io.records import Record, Treatment, treated
from jaxnft.io.sources import Source
from jaxnft.io.time_axis import index_origin
from jaxnft.io.units import known_unit
from jaxnft.types.grid import Grid


class Timing(NamedTuple):
    duration: float | None
    dt: float | None
    timeless: bool
    treatment: Treatment


def check_duration(grid: Grid, asked: Timing) -> None:
    duration = asked.duration if asked.dt is None else grid.n * asked.dt
    # Some count the duration from the first sample to the last, which is one step less.
    if duration is not None and not abs(duration - grid.duration) <= 1.01 * grid.dt:
        raise FileError(
            f"the file's times span {grid.duration:.6g}, but --duration or --dt says "
            f"{duration:.6g}. Drop the flag, or skip the times with --columns -,re,im."
        )


def _without_a_column(n: int, source: Source, asked: Timing) -> tuple[Grid, str | None, list[str]]:
    index = next((c for c in source.columns if c.role == "index"), None)
    stated = source.increment
    first = 0 if index is None else index_origin(index.values, source.place)
    if (duration := asked.duration if asked.dt is None else n * asked.dt) is not None:
        other = f", not {stated.step:.6g} from {stated.source}" if stated else ""
        return Grid(n, duration), None, [f"a step of {duration / n:.6g} as given{other}"]
    if stated is None and asked.timeless:
        return Grid(n, n), None, []
    if stated is None:
        hint = f" ({index.label} counts the samples; --columns can name it t)" if index else ""
        raise FileError(
            f"there is no time axis{hint}. Give the window's length with --duration, or --dt."
        )
    center = 0.0 if stated.start is None else stated.start + (first + (n - 1) / 2) * stated.step
    unit = stated.unit and (known_unit(stated.unit) or stated.unit)
    note = f"a step of {stated.step:.6g} from {stated.source}"
    return Grid(n, n * stated.step, center), unit, [note]


def on_a_grid(
    q: np.ndarray, source: Source, asked: Timing, marker: str
) -> tuple[np.ndarray, Grid, str | None, list[str]]:
    """The samples in rising time, their grid, the unit that the file states, and what was done."""
    clock = next((c for c in source.columns if c.role == "t"), None)
    rows = np.arange(q.shape[-1])
    if clock is None:
        grid, unit, notes = _without_a_column(rows.size, source, asked)
        record = Record(q, np.asarray(grid.t), rows, source.place, grid)
    else:
        if np.any(clock.values.imag):
            raise FileError(f"the times in {clock.label} are complex. Name it q with --columns.")
        t = clock.values.real.astype(float)
        unit = clock.unit
        if not (finite := np.isfinite(t)).all():
            raise FileError(f"the time at {source.place(int(finite.argmin()))} is not finite.")
        falls = bool(np.sign(np.diff(t)).sum() < 0)
        order = rows[:: 1 - 2 * falls]
        notes = ["the times fall, so the order is reversed"] * falls
        record = Record(q[..., order], t[order], order, source.place, None)
    q, grid, more = treated(record, asked.treatment, asked.dt, marker)
    if clock is not None:
        check_duration(grid, asked)
    return q, grid, unit, notes + more
