"""Pulses and their spectra."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR, UNNAMED
from jaxnft.plot.style import (
    COLORS,
    DASHES,
    MOST_CURVES,
    MOST_POINTS,
    color_of,
    components,
    legend,
    median_and_range,
)
from jaxnft.plot.units import (
    Axis,
    Units,
    axes_in,
    eigenvalue_plane,
    frequency_axis,
    height_axis,
    sample_axis,
    time_axis,
)
from jaxnft.plot.waves import modes
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, equation_of

_PHASE_ABOVE = 0.02  # of the peak. Below it a phase is mostly noise
_FEW, _DENSE = 64, 1000  # eigenvalues
_FAINT = 1e-3  # of a curve's peak
_ROUNDING = 1e-6  # a smaller |b| is the method's error
_LEAST_AXIS = 1e-3  # of |b|


def pulse(
    q: Any,
    grid: Grid,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    phase: bool = False,
    units: Units = None,
    title: str | None = None,
    equation: Equation = SCALAR,
) -> Axes:
    """|q| against time, or with a fiber the power. Several calls on one `ax` compare pulses.

    With `equation=Manakov()` the first polarization is a solid line, and the second dashed. A small
    stack is numbered, and a large one shows as its median, in the band that holds 90 % of it.

    Args:
        q: one pulse, or a stack.
        grid: its times.
        ax: the axes to draw on. By default, those of a new figure.
        label: its name in the legend.
        phase: whether to add one pulse's arg q on a second axis, where |q| tops 2 % of its peak.
        units: a `Fiber`, a `Water` or its envelope, for axes in physical units.
        title: their title.
        equation: `NLSE()` or `Manakov()`; with `KdV()`, q itself is drawn.
    """
    magnitude = np.real(q) if equation.real else np.abs(q)
    shape = (*equation.shape, grid.n)
    phase &= not equation.real
    if magnitude.shape[-len(shape) :] != shape or magnitude.ndim > len(shape) + 1:
        raise ValueError(f"q must have shape {shape}, or be a stack of such, got {np.shape(q)}.")
    up = sample_axis(units, magnitude, equation.real)
    ax, across, up = axes_in(units, ax, time_axis(units, grid.t), up, title)
    t = across(grid.t)
    stack = up(magnitude).reshape(-1, equation.polarizations, grid.n)
    if phase and len(stack) > 1:
        raise ValueError(f"phase is for one pulse, but q holds {len(stack)}.")
    # Each color has a row for each polarization, and in that one curve or many.
    colors = {f"pulse {i}" * (len(stack) > 1): rows[:, None] for i, rows in enumerate(stack)}
    if len(stack) > MOST_CURVES:
        colors = {f"median and 90 % of {len(stack)}" * (label is None): stack.swapaxes(0, 1)}
    form = "|{}|²" if isinstance(units, Fiber) else "|{}|"
    parts = components("q", equation, form) if equation.shape or phase else [""]
    for which, rows in colors.items():
        color = color_of(sum(line.get_linestyle() == "-" for line in ax.lines))
        for curves, style, part in zip(rows, DASHES, parts, strict=False):
            if len(curves) > 1:
                line = median_and_range(ax, t, curves, color=color, linestyle=style)
            else:
                (line,) = ax.plot(t, curves[0], color=color, linestyle=style)
            if name := ", ".join(filter(None, (label, which, part))):
                line.set(label=name, gid="labeled")
    if handles := [line for line in ax.lines if line.get_gid() == "labeled"]:
        legend(ax, handles + (_phases(ax, q, t, equation) if phase else []))
    ax.update_datalim([(t.mean(), 0)])
    ax.autoscale_view()
    return ax


def _phases(ax: Axes, q: Any, t: np.ndarray, equation: Equation) -> list[Line2D]:
    rows = np.reshape(q, (-1, t.size))
    other = ax.twinx()
    lines = []
    angles = np.where(np.abs(rows) > _PHASE_ABOVE * np.abs(rows).max(), np.angle(rows), np.nan)
    stride = -(-t.size // MOST_POINTS)
    for k, name in enumerate(components("q", equation, "arg {}")):
        lines += other.plot(
            t[::stride], angles[k, ::stride], ".", ms=2, color=COLORS[1 + k], label=name
        )
    other.set(ylabel="phase (rad)", ylim=(-3.4, 3.4))
    other.set_yticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
    return lines


def spectrum(
    discrete: DiscreteSpectrum,
    *,
    density: bool | None = None,
    label: str | None = None,
    units: Units = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """The eigenvalues in the upper half plane. A small stack is numbered, a large one a cloud.

    Args:
        discrete: one spectrum, or a batch.
        density: whether to count them in cells. By default, from 1,000 on.
        label: their name in the legend.
        units: a `Fiber`, a `Water` or its envelope, for axes in physical units.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    lam = np.asarray(discrete.eigenvalues)
    is_bracketed = discrete.equation.root_finder == "sturm"  # and so known even without its b
    is_found = np.isfinite(lam) if is_bracketed else np.asarray(discrete.valid)
    is_small_stack = lam.ndim == 2 and 1 < len(lam) <= MOST_CURVES
    names = [f"pulse {i}" for i in range(len(lam))] if is_small_stack else [""]
    owners = np.nonzero(is_found)[0] * is_small_stack
    lam = lam[is_found]
    ax, across, up = eigenvalue_plane(units, ax, lam, title, discrete.equation)
    x = across(lam.real)
    y = up(lam.imag)
    is_flat = discrete.equation.is_dark
    if lam.size and not is_flat and (lam.size >= _DENSE if density is None else density):
        middle = (lam.real.max() + lam.real.min()) / 2
        half = 1.05 * max(np.ptp(lam.real), lam.imag.max()) / 2
        left, right = np.sort(across([middle - half, middle + half]))
        extent = left, right, 0, 1.05 * y.max()
        cells = min(max(round((lam.size / 2) ** 0.5), 8), 80)
        image = ax.hexbin(x, y, gridsize=cells, extent=extent, mincnt=1, cmap="cividis")
        ax.figure.colorbar(image, ax=ax, label="eigenvalues in a cell")
    else:
        marks: Any = {"marker": "x"} if lam.size <= _FEW else {"s": 6, "alpha": 0.5, "lw": 0}
        for i, which in enumerate(names):
            own = owners == i
            dots = ax.scatter(x[own], y[own], color=color_of(len(ax.collections)), **marks)
            if name := ", ".join(filter(None, (label, which))):
                dots.set(label=name, gid="labeled")
        marked = [*ax.collections, *ax.lines]
        if handles := [x for x in marked if x.get_gid() in ("labeled", "cut")]:
            legend(ax, handles)
    ax.autoscale_view()
    return ax


def continuous(
    spectrum: ContinuousSpectrum,
    *,
    units: Units = None,
    ax: Axes | None = None,
    title: str | None = None,
    equation: Equation = UNNAMED,
) -> Axes:
    """Whichever of |a(ξ)| and |b(ξ)| the spectrum holds, or else |b/a|, by polarization.

    Args:
        spectrum: one, or a batch. The axis ends where nothing more happens.
        units: a `Fiber`, a `Water` or its envelope, for axes in physical units.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
        equation: by default, the one that the spectrum carries.
    """
    names = [name for name in ("a", "b") if getattr(spectrum, name) is not None] or ["reflection"]
    equation = equation_of(equation, spectrum)
    xi = np.asarray(spectrum.xi)
    if (equation.real or equation.background) and spectrum.reflection is not None:
        names = ["reflection"]  # a and b have a pole
    sizes = {name: np.abs(getattr(spectrum, name)) for name in names}
    shown = _where_it_changes(sizes[names[-1]].reshape(-1, xi.size))
    if equation.background:  # with room beside the gap. ξ is no frequency of the field there
        units = None
        near = np.append(
            np.arange(xi.size)[shown], np.flatnonzero(abs(xi) < 3 * equation.background)
        )
        shown = slice(near.min(), near.max() + 1)
    across = frequency_axis(units, xi[shown], r"$\xi$")
    ax, across, _ = axes_in(units, ax, across, Axis("magnitude"), title)
    x = across(xi[shown])
    handles: list[Any] = []
    for name in names:
        labels = components(name, SCALAR if name == "a" else equation, "|{}(ξ)|")
        values = sizes[name].reshape(-1, len(labels), xi.size)[..., shown]
        for curves, label in zip(values.swapaxes(0, 1), labels, strict=True):
            color = color_of(len(handles))
            style = DASHES[len(handles)]
            look: Any = {"color": color, "linestyle": style, "label": label}
            if 1 < len(curves) <= MOST_CURVES:  # then the color tells the pulse
                for i, curve in enumerate(curves):
                    ax.plot(x, curve, color=color_of(i), linestyle=style)
                handles.append(Line2D([], [], **look | {"color": "0.4"}))
                continue
            many = len(curves) > MOST_CURVES
            handles.append(
                median_and_range(ax, x, curves, **look) if many else ax.plot(x, curves.T, **look)[0]
            )
    if 1 < len(values) <= MOST_CURVES:
        handles += [Line2D([], [], c=color_of(i), label=f"pulse {i}") for i in range(len(values))]
    if equation.is_dark:  # over the lines that join its two sides
        edges = across(np.array([-1, 1]) * equation.background)
        handles.append(ax.axvspan(*edges, color="0.9", zorder=3, label="gap"))
    # A pure soliton's b is rounding, which must not look like a signal.
    ax.update_datalim([(x[0], 0), (x[0], _LEAST_AXIS)])
    ax.autoscale_view()
    legend(ax, handles)
    return ax


def _where_it_changes(curves: np.ndarray) -> slice:
    """The points around those where these curves stand clear of their floor; or else all."""
    highest = np.fmax.reduce(curves, 0)
    floor = np.nanmedian(highest)
    clear = np.flatnonzero(highest > max(3 * floor, _FAINT * np.nanmax(highest), _ROUNDING))
    if not clear.size or floor > 0.1 * np.nanmax(highest):
        return slice(None)
    margin = (clear[-1] - clear[0]) // 4 + 4
    return slice(max(clear[0] - margin, 0), clear[-1] + margin)


def periodic(
    spectrum: PeriodicSpectrum | BandSpectrum,
    *,
    units: Units = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """The main and the auxiliary spectrum, and the spines if they were traced.

    For KdV, each mode's height and modulus against its wavenumber.

    Args:
        spectrum: the result of `periodic_spectrum`. The points of a batch are drawn together.
        units: a `Fiber`, a `Water` or its envelope, for axes in physical units.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    if isinstance(spectrum, BandSpectrum):
        return modes(spectrum, ax, title, units)
    p = spectrum
    region = np.reshape(p.region, (-1, 3))
    across = frequency_axis(units, region[:, :2])
    up = height_axis(units, region[:, 2])
    if units is not None:
        up = up._replace(label=rf"Im $\lambda$, as {up.label}")
    ax, across, up = axes_in(units, ax, across, up, title)
    main = np.asarray(p.main)
    multiplicity = np.asarray(p.multiplicity)
    layers: dict[str, tuple[Any, dict[str, Any]]] = {
        "spines": ([] if p.spines is None else p.spines, {"marker": ".", "ms": 2, "c": COLORS[5]}),
        "simple": (main[multiplicity == 1], {"marker": "o", "ms": 5, "c": COLORS[0]}),
        "multiple": (main[multiplicity > 1], {"marker": "o", "ms": 8, "c": "k", "mfc": "none"}),
        "auxiliary": (p.auxiliary, {"marker": "x", "ms": 4, "c": COLORS[1]}),
    }
    handles = [
        ax.plot(
            across(np.ravel(points).real), up(np.ravel(points).imag), ls="", label=name, **look
        )[0]
        for name, (points, look) in layers.items()
        if np.size(points)
    ]
    # Without this, rounding errors in Im λ could fill the axis.
    height = up(region[:, 2].max() / 4)
    ax.update_datalim([(x, y) for x in across(region[0, :2]) for y in (-height, height)])
    if handles:
        legend(ax, handles)
    return ax
