"""A gauge's record: over its hyperelliptic modes, or beside what it predicts further on."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxnft.base import checks
from jaxnft.plot.style import COLORS, DASHES, legend
from jaxnft.plot.units import Axis, axes_in, time_axis
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.pulse import Pulse
from jaxnft.waves.prediction import Prediction
from jaxnft.waves.water import Water

_GAP = 0.06  # between two curves, of the record's range
_FAINT = 1e-6  # of the widest gap


def hyperelliptic(
    spectrum: BandSpectrum,
    grid: Grid,
    *,
    count: int = 12,
    units: Water | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """A periodic record of KdV and its soliton part, over its largest modes. All have one scale.

    Args:
        spectrum: from `periodic_spectrum` with `hyperelliptic=True`, of one record.
        grid: that record's times.
        count: how many modes to draw.
        units: the `Water`, for metres and seconds.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    check_grid(grid)
    if getattr(spectrum, "hyperelliptic", None) is None:
        raise ValueError("This spectrum has no modes to draw. Transform with hyperelliptic=True.")
    scale = 1.0 if units is None else units.scale
    modes = np.asarray(spectrum.hyperelliptic) / scale
    if modes.shape[1:] != (grid.n,):
        raise ValueError(f"The modes must be those of one record on this grid, got {modes.shape}.")
    solitons = np.asarray(spectrum.soliton_part) / scale
    record = solitons + np.asarray(spectrum.rest) / scale
    up = Axis("q" if units is None else "elevation (m)")
    ax, across, _ = axes_in(units, ax, time_axis(units, grid.t), up, title)
    t = across(grid.t)
    handles = ax.plot(t, record, c="black", lw=1, label="record")
    handles += ax.plot(t, solitons, c=COLORS[2], lw=1, ls="--", label="soliton part")
    ax.set_xlim(t[0], t[-1])
    ticks = [y for y in ax.get_yticks() if record.min() <= y <= max(record.max(), solitons.max())]

    sizes = np.ptp(modes, axis=1)
    largest = np.argsort(-sizes)[: checks.count("count", count)]
    kinds: dict[str, Any] = {}
    floor = min(record.min(), 0)
    for i in np.sort(largest[sizes[largest] > _FAINT * sizes.max()]):
        lowered = modes[i] - modes[i].max() + floor - _GAP * np.ptp(record)
        floor = lowered.min()
        label, color = ("solitons' modes", 1) if spectrum.solitons[i] else ("other modes", 0)
        (kinds[label],) = ax.plot(t, lowered, c=COLORS[color], lw=0.8, label=label)
        place = {"xycoords": ax.get_yaxis_transform(), "va": "center", "fontsize": "x-small"}
        ax.annotate(str(i + 1), (1.005, lowered.mean()), **place)  # type: ignore[arg-type]
    ax.set_yticks(ticks[:: len(ticks) // 4 + 1])  # below the record, levels mean nothing
    legend(ax, [*handles, *kinds.values()])
    return ax


def gauges(
    ax: Axes,
    first: Pulse,
    theories: dict[str, Prediction],
    measured: Pulse | None,
    water: Water,
    title: str,
) -> None:
    """Records in metres. The solitons are those of the first theory."""
    ax, across, _ = axes_in(water, ax, time_axis(water, first.grid.t), Axis("elevation (m)"), title)
    handles: list[Any] = ax.plot(across(first.grid.t), first.q, c="0.72", lw=1, label="first gauge")
    if measured is not None:
        handles += ax.plot(across(measured.grid.t), measured.q, c="black", lw=1.2, label="measured")
    for (name, found), color, dashes in zip(theories.items(), COLORS, DASHES, strict=False):
        handles += ax.plot(across(found.times), found.elevation, dashes, c=color, lw=1, label=name)
        if found.heights.size:
            look: Any = {"ms": 4, "c": color, "label": "solitons, as if alone"}
            handles += ax.plot(across(found.arrival_times), found.heights, "o", **look)
    legend(ax, handles)
