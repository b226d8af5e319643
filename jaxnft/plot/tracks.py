"""Solitons followed along a fiber: waterfalls of the field, and paths in the λ plane."""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxnft.base import checks
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.plot.style import MOST_CURVES, color_of, legend
from jaxnft.plot.units import (
    Axis,
    Units,
    axes_in,
    distance_axis,
    eigenvalue_plane,
    height_axis,
    time_axis,
)
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid
from jaxnft.types.paths import Paths
from jaxnft.types.spectra import equation_of

_MOST_COLUMNS = 1024  # of an image. Each shows the largest of the samples that it covers
_MARGIN = 0.08  # of the range that holds the field, on either side
_MARKS = {"born": "^", "absorbed": "v", "met": "*", "unclear": "x"}
_OUTLINE = [patheffects.withStroke(linewidth=2.4, foreground="white")]
_LOWER = "0.6"  # the color of solitons beyond the highest few


class _Image(NamedTuple):
    """One side of a waterfall."""

    x: np.ndarray
    power: np.ndarray  # (Z, x)
    axis: Axis
    solitons: np.ndarray | None  # their x, (Z, K)


def _in_time(power: np.ndarray, grid: Grid, paths: Paths | None, units: Units) -> _Image:
    axis = time_axis(units, grid.t)
    return _Image(axis(grid.t), power, axis, None if paths is None else axis(paths.positions))


def _in_frequency(power: np.ndarray, grid: Grid, paths: Paths | None, units: Units) -> _Image:
    frequencies = np.fft.fftshift(grid.frequencies)
    power = np.fft.fftshift(power, -1)
    solitons = None if paths is None else -paths.eigenvalues.real / np.pi
    if not isinstance(fiber := units, Fiber):
        label = "frequency $f$" if units is None else "frequency (Hz)"
        return _Image(frequencies, power, Axis(label), solitons)

    def in_nm(frequencies: Any) -> np.ndarray:
        return fiber.wavelength_at(frequencies * fiber.frequency_unit_ghz)

    wavelengths = in_nm(frequencies)
    order = np.argsort(wavelengths)[: np.isfinite(wavelengths).sum()]
    solitons = None if solitons is None else in_nm(solitons)
    return _Image(wavelengths[order], power[:, order], Axis("wavelength (nm)"), solitons)


def _cropped(image: _Image, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The part of the axis where the field rises above the floor and its own noise, in dB."""
    power = image.power / (np.nanmax(image.power) or 1)
    highest = np.fmax.reduce(power, 0)
    level = max(10 ** (floor / 10), min(10 * np.quantile(highest, 0.1), 0.1))
    shown = np.flatnonzero(highest >= level)
    first, last = (shown[0], shown[-1]) if shown.size else (0, highest.size)
    margin = round(_MARGIN * (last - first)) + 2
    columns = slice(max(first - margin, 0), last + margin)
    x = image.x[columns]
    starts = np.arange(0, x.size, -(-x.size // _MOST_COLUMNS))
    middles = np.add.reduceat(x, starts) / np.diff(starts, append=x.size)
    pooled = np.maximum.reduceat(power[:, columns], starts, 1)
    return middles, 10 * np.log10(np.maximum(pooled, 10 ** (floor / 10)))


def waterfall(
    fields: Any,
    grid: Grid,
    distances: Any = None,
    *,
    domain: Literal["time", "spectrum"] = "time",
    paths: Paths | None = None,
    units: Units = None,
    floor_db: float = -40.0,
    ax: Axes | None = None,
    title: str | None = None,
    equation: Equation = UNNAMED,
) -> Axes:
    """The power against distance and time or frequency, in dB below its peak.

    In time, a field on a background is drawn on a linear scale.

    Args:
        fields: a stack, as `propagate(..., at=distances)` gives it.
        grid: their times.
        distances: those of the fields. By default those of the `paths`, or the fields' numbers.
        domain: "time", or "spectrum" for the power per unit frequency.
        paths: from `track`. Its seven highest solitons are drawn on top, at their positions or
            frequencies. It may have followed only some of the fields, given their distances.
        units: a `Fiber`, a `Water` or its envelope, for axes in physical units.
        floor_db: where the color scale ends.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
        equation: by default, the one that the `paths` carry.
    """
    equation = equation_of(equation, paths)
    stack = np.asarray(fields)
    if stack.shape[1:] != (*equation.shape, grid.n) or len(stack) < 2:
        shape = ", ".join(map(str, ("Z", *equation.shape, grid.n)))
        raise ValueError(f"fields must be two or more, of shape ({shape}), got {stack.shape}.")
    if domain not in ("time", "spectrum"):
        raise ValueError(f'domain must be "time" or "spectrum", got {domain!r}.')
    checks.require("floor_db", floor_db, lambda x: (x < 0) & (x > -300), "lie in −300 to 0")
    given = paths and paths.distances if distances is None else distances
    places = np.arange(len(stack)) if given is None else np.asarray(given)
    if places.shape != (len(stack),):
        raise ValueError(f"There are {len(stack)} fields, but {places.size} distances.")

    if domain == "time":
        image = _in_time(equation.power(stack), grid, paths, units)
    else:
        image = _in_frequency(equation.power(np.fft.fft(stack)), grid, paths, units)
    along = distance_axis(units, places)
    ax, _, along = axes_in(units, ax, image.axis, along, title)
    look: Any = {"cmap": "Greys", "rasterized": True}
    if equation.background and domain == "time":  # where a dip matters as much as a peak
        stride = -(-grid.n // _MOST_COLUMNS)
        x, shades = image.x[::stride], image.power[:, ::stride] / equation.background**2
        scale = "power over the background's"
        look |= {"vmin": 0, "cmap": "gray" if equation.is_dark else "Greys"}
    else:
        x, shades = _cropped(image, floor_db)
        scale = "power (dB)"
        look |= {"vmin": floor_db, "vmax": 0}
    mesh = ax.pcolormesh(x, along(places), shades, **look)
    ax.figure.colorbar(mesh, ax=ax, label=scale)
    ax.set(xlim=x[[0, -1]], ylim=along(places[[0, -1]]))
    if paths is not None and image.solitons is not None:
        own = places if paths.distances.size == places.size else paths.distances
        handles = []
        for i, k in enumerate(paths.highest(MOST_CURVES)):
            line: Any = {"color": color_of(i), "lw": 1.2, "path_effects": _OUTLINE}
            line["zorder"] = 3 - i / 10  # the first on top
            handles += ax.plot(image.solitons[:, k], along(own), label=_name(k), **line)
        if handles:
            legend(ax, handles)
    return ax


def _name(column: int) -> str:
    return f"soliton {column + 1}"


def paths(
    tracked: Paths,
    *,
    units: Units = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Each eigenvalue's path in the λ plane, from an open circle to a dot, with its events.

    Those of KdV and of dark solitons never leave one axis, so they are drawn against the distance.

    Args:
        tracked: the result of `track`. Beyond the seven highest, solitons are gray.
        units: a `Fiber`, a `Water` or its envelope, for axes in physical units.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    lam = tracked.eigenvalues
    y = lam.imag
    if tracked.equation.is_dark:
        across = distance_axis(units, tracked.distances)
        ax, across, up = axes_in(units, ax, across, Axis(r"$\lambda$"), title)
        x = across(np.where(np.isfinite(lam), tracked.distances[:, None], np.nan))
        y = lam.real
        for edge in np.array([-1, 1]) * tracked.equation.background:
            ax.axhline(edge, color=_LOWER, linewidth=0.8)
    elif tracked.equation.real:
        across = distance_axis(units, tracked.distances)
        ax, across, up = axes_in(units, ax, across, height_axis(units, lam.imag), title)
        x = across(np.where(np.isfinite(lam), tracked.distances[:, None], np.nan))
        ax.axhline(0, color=_LOWER, linewidth=0.8)
    else:
        ax, across, up = eigenvalue_plane(units, ax, lam, title, tracked.equation)
        x = across(lam.real)
    y = up(y)
    highest = tracked.highest(MOST_CURVES).tolist()
    handles = []
    for k in range(lam.shape[1]):
        color = color_of(highest.index(k)) if k in highest else _LOWER
        look: Any = {"color": color, "zorder": 2 + (k in highest)}
        lines = ax.plot(x[:, k], y[:, k], lw=1.3 if k in highest else 0.6, label=_name(k), **look)
        handles += lines * (k in highest)
        ax.plot(x[0, k], y[0, k], "o", ms=5, mfc="white", **look)
        ax.plot(x[-1, k], y[-1, k], "o", ms=5 if k in highest else 2, **look)
    handles += _mark_events(ax, tracked, x, y, highest)
    if handles:
        legend(ax, handles)
    return ax


def _mark_events(
    ax: Axes, tracked: Paths, x: np.ndarray, y: np.ndarray, columns: list[int]
) -> list[Line2D]:
    handles = []
    events = tracked.events
    for kind, mark in _MARKS.items():
        # One that is absorbed was last seen in the field before.
        places = [
            (event.field - (not np.isfinite(x[event.field, k])), k)
            for event in events
            for k in event.solitons[:1]
            if event.kind == kind and not set(event.solitons).isdisjoint(columns)
        ]
        if places:
            at = tuple(np.array(places).T)
            handles += ax.plot(x[at], y[at], mark, color="black", ms=5, label=kind, zorder=4)
    return handles


def add_prediction(ax: Axes, eigenvalues: np.ndarray, units: Units) -> None:
    """To the axes of `paths`: the adiabatic theory's (stops, K), as far as they stay in view."""
    view = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax, across, up = eigenvalue_plane(units, ax, eigenvalues[0], None)
    look: Any = {"color": "black", "ls": "--", "lw": 0.9, "label": "adiabatic theory", "zorder": 5}
    lines = ax.plot(across(eigenvalues.real), up(eigenvalues.imag), **look)
    ax.set(**view)
    box = ax.get_legend()
    legend(ax, [*(box.legend_handles if box else ()), lines[0]])
