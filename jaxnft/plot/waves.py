"""KdV's bands, and the solitons of a long record."""

import numpy as np
from matplotlib.axes import Axes

from jaxnft.plot.style import COLORS, MOST_POINTS, labeled_axes, legend
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.solitons import SolitonTable

_MOST_STEMS = 2000  # more would be one block of color
_FAINT = 1e-4  # of the highest mode: the axis ends where all later ones are below it


def modes(p: BandSpectrum, ax: Axes | None, title: str | None, scale: float | None = None) -> Axes:
    """Each mode's height, and on a second axis its modulus. `scale` is q for each metre."""
    names = ("wavenumber", "height") if scale is None else ("frequency (Hz)", "height (m)")
    ax = labeled_axes(ax, *names, title)
    heights = np.asarray(p.heights) / (scale or 1)
    x = np.asarray(p.wavenumbers) / (2 * np.pi if scale else 1)
    kinds = np.asarray(p.solitons)
    shown = x <= 1.1 * x[heights > _FAINT * np.nanmax(heights, initial=0)].max(initial=x.min())
    handles = []
    for label, own, color in (("solitons", kinds, COLORS[1]), ("other waves", ~kinds, COLORS[0])):
        if (own := own & shown).any():
            ax.vlines(x[own], 0, heights[own], color=color, lw=0.8)
            handles += ax.plot(x[own], heights[own], "o", ms=3, c=color, label=label)
    ax.set_ylim(bottom=0)
    beside = ax.twinx()
    beside.set(ylabel="modulus", ylim=(0, 1.05))
    handles += beside.plot(x[shown], np.asarray(p.moduli)[shown], "k.", ms=2, label="modulus")
    legend(ax, handles)
    return ax


def solitons(table: SolitonTable, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Each soliton's height against its time. Skipped and doubtful windows are shaded.

    Args:
        table: the result of `sliding_windows`.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    names = ("$t$", "height") if table.depth is None else ("time (s)", "height (m)")
    ax = labeled_axes(ax, *names, title)
    handles = []
    dense = table.times.size > MOST_POINTS
    kinds = ("solitons", table.accurate, COLORS[0]), ("less accurate", ~table.accurate, "none")
    for label, own, face in kinds:
        t = table.times[own]
        heights = table.heights[own]
        if table.times.size <= _MOST_STEMS:
            ax.vlines(t, 0, heights, color=COLORS[0], lw=0.6, alpha=0.2 if face == "none" else 0.6)
        look = {"ms": 1 if dense else 4, "c": COLORS[0], "mfc": face, "rasterized": dense}
        handles += ax.plot(t, heights, "o", label=label, **look) if own.any() else []  # type: ignore[arg-type]
    half = np.diff(table.centers).max() / 2 if table.centers.size > 1 else table.window / 2
    for label, own, color in (
        ("gap", table.skipped, "0.5"),
        ("doubtful", table.doubtful, COLORS[4]),
    ):
        if own.any():
            spans = [(center - half, 2 * half) for center in table.centers[own]]
            style = {"color": color, "alpha": 0.25, "lw": 0, "transform": ax.get_xaxis_transform()}
            handles.append(ax.broken_barh(spans, (0, 1), label=label, **style))  # type: ignore[arg-type]
    ax.set_xlim(table.centers[0] - table.window / 2, table.centers[-1] + table.window / 2)
    ax.set_ylim(0, 1.08 * (table.heights.max(initial=0) or 1))
    if handles:
        legend(ax, handles)
    return ax
