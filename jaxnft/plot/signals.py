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
    labeled_axes,
    legend,
    median_and_range,
)
from jaxnft.plot.waves import modes
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, equation_of

_PHASE_ABOVE = 0.02  # of the peak. Below it a phase is mostly noise
_FEW, _DENSE = 64, 1000  # eigenvalues


def pulse(
    q: Any,
    grid: Grid,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    phase: bool = False,
    title: str | None = None,
    equation: Equation = SCALAR,
) -> Axes:
    """|q| against time. Several calls on one `ax`, each with a `label`, compare pulses.

    With `equation=Manakov()` the first polarization is a solid line, and the second dashed. A large
    stack shows as its median, in the band that holds 90 % of it.

    Args:
        q: one pulse, or a stack.
        grid: its times.
        ax: the axes to draw on. By default, those of a new figure.
        label: its name in the legend.
        phase: whether to add one pulse's arg q on a second axis, where |q| tops 2 % of its peak.
        title: their title.
        equation: `NLSE()` or `Manakov()`; with `KdV()`, q itself is drawn.
    """
    magnitude = np.real(q) if equation.real else np.abs(q)
    shape = (*equation.shape, grid.n)
    phase &= not equation.real
    if magnitude.shape[-len(shape) :] != shape or magnitude.ndim > len(shape) + 1:
        raise ValueError(f"q must have shape {shape}, or be a stack of such, got {np.shape(q)}.")
    ax = labeled_axes(ax, "time $t$", "$q$" if equation.real else "$|q|$", title)
    stack = magnitude.reshape(-1, equation.polarizations, grid.n)
    if phase and len(stack) > 1:
        raise ValueError(f"phase is for one pulse, but q holds {len(stack)}.")
    many = len(stack) > MOST_CURVES
    for rows in [stack.swapaxes(0, 1)] if many else stack[:, :, None]:
        color = color_of(sum(line.get_linestyle() == "-" for line in ax.lines))
        for curves, style in zip(rows, DASHES, strict=False):
            if many:
                median_and_range(ax, grid.t, curves, color=color, linestyle=style)
            else:
                ax.plot(grid.t, curves[0], color=color, linestyle=style)
    label = label or (f"median and 90 % of {len(stack)}" if many else None)
    if label is not None or equation.shape or phase:
        names = components("q", equation, "|{}|") if equation.shape or phase else [""]
        for line, name in zip(ax.lines[-len(names) :], names, strict=True):
            line.set(label=", ".join(filter(None, (label, name))), gid="labeled")
        handles = [line for line in ax.lines if line.get_gid() == "labeled"]
        legend(ax, handles + (_phases(ax, q, grid, equation) if phase else []))
    ax.update_datalim([(grid.center, 0)])
    return ax


def _phases(ax: Axes, q: Any, grid: Grid, equation: Equation) -> list[Line2D]:
    rows = np.reshape(q, (-1, grid.n))
    other = ax.twinx()
    lines = []
    angles = np.where(np.abs(rows) > _PHASE_ABOVE * np.abs(rows).max(), np.angle(rows), np.nan)
    stride = -(-grid.n // MOST_POINTS)
    for k, name in enumerate(components("q", equation, "arg {}")):
        lines += other.plot(
            grid.t[::stride], angles[k, ::stride], ".", ms=2, color=COLORS[1 + k], label=name
        )
    other.set(ylabel="phase (rad)", ylim=(-3.4, 3.4))
    other.set_yticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
    return lines


def spectrum(
    discrete: DiscreteSpectrum,
    *,
    density: bool | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """The eigenvalues in the upper half plane. Those of a stack make clouds.

    Args:
        discrete: one spectrum, or a batch.
        density: whether to count them in cells. By default, from 1,000 on.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    ax = labeled_axes(ax, r"Re $\lambda$", r"Im $\lambda$", title)
    lam = np.asarray(discrete.eigenvalues)
    lam = lam[np.isfinite(lam) if discrete.equation.real else np.asarray(discrete.valid)]
    if lam.size and (lam.size >= _DENSE if density is None else density):
        middle = (lam.real.max() + lam.real.min()) / 2
        half = max(np.ptp(lam.real), lam.imag.max()) / 2
        extent = middle - 1.05 * half, middle + 1.05 * half, 0, 1.05 * lam.imag.max()
        cells = min(max(round((lam.size / 2) ** 0.5), 8), 80)
        image = ax.hexbin(
            lam.real, lam.imag, gridsize=cells, extent=extent, mincnt=1, cmap="cividis"
        )
        ax.figure.colorbar(image, ax=ax, label="eigenvalues in a cell")
    else:
        marks: Any = {"marker": "x"} if lam.size <= _FEW else {"s": 6, "alpha": 0.5, "lw": 0}
        ax.scatter(lam.real, lam.imag, color=color_of(len(ax.collections)), **marks)
    ax.axhline(0, color="0.6", linewidth=0.8)
    # Without this, rounding errors in Re λ would fill the axis.
    reach = lam.imag.max(initial=0) or 1.0
    ax.update_datalim([(-reach / 2, 0), (reach / 2, 1.1 * reach)])
    ax.autoscale_view()
    ax.locator_params("x", nbins=5)
    return ax


def continuous(
    spectrum: ContinuousSpectrum,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    equation: Equation = UNNAMED,
) -> Axes:
    """Whichever of |a(ξ)| and |b(ξ)| the spectrum holds, or else |b/a|, by polarization.

    Args:
        spectrum: one, or a batch.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
        equation: by default, the one that the spectrum carries.
    """
    ax = labeled_axes(ax, r"$\xi$", "magnitude", title)
    names = [name for name in ("a", "b") if getattr(spectrum, name) is not None] or ["reflection"]
    equation = equation_of(equation, spectrum)
    xi = np.asarray(spectrum.xi)
    if equation.real and spectrum.reflection is not None:
        names = ["reflection"]  # a and b have a pole
    handles: list[Line2D] = []
    for name in names:
        labels = components(name, SCALAR if name == "a" else equation, "|{}(ξ)|")
        values = np.abs(getattr(spectrum, name)).reshape(-1, len(labels), xi.size)
        for curves, label in zip(values.swapaxes(0, 1), labels, strict=True):
            color = color_of(len(handles))
            style = DASHES[len(handles)]
            look: Any = {"color": color, "linestyle": style, "label": label}
            many = len(curves) > MOST_CURVES
            handles.append(
                median_and_range(ax, xi, curves, **look)
                if many
                else ax.plot(xi, curves.T, **look)[0]
            )
    legend(ax, handles)
    return ax


def periodic(
    spectrum: PeriodicSpectrum | BandSpectrum, *, ax: Axes | None = None, title: str | None = None
) -> Axes:
    """The main and the auxiliary spectrum, and the spines if they were traced.

    For KdV, each mode's height and modulus against its wavenumber.

    Args:
        spectrum: the result of `periodic_spectrum`. The points of a batch are drawn together.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    if isinstance(spectrum, BandSpectrum):
        return modes(spectrum, ax, title)
    ax = labeled_axes(ax, r"Re $\lambda$", r"Im $\lambda$", title)
    p = spectrum
    main = np.asarray(p.main)
    multiplicity = np.asarray(p.multiplicity)
    layers: dict[str, tuple[Any, dict[str, Any]]] = {
        "spines": ([] if p.spines is None else p.spines, {"marker": ".", "ms": 2, "c": COLORS[5]}),
        "simple": (main[multiplicity == 1], {"marker": "o", "ms": 5, "c": COLORS[0]}),
        "multiple": (main[multiplicity > 1], {"marker": "o", "ms": 8, "c": "k", "mfc": "none"}),
        "auxiliary": (p.auxiliary, {"marker": "x", "ms": 4, "c": COLORS[1]}),
    }
    handles = [
        ax.plot(np.real(points).ravel(), np.imag(points).ravel(), ls="", label=name, **look)[0]
        for name, (points, look) in layers.items()
        if np.size(points)
    ]
    # Without this, rounding errors in Im λ could fill the axis.
    height = np.asarray(p.region)[..., 2].max() / 4
    ax.update_datalim([(x, y) for x in np.ravel(p.region)[:2] for y in (-height, height)])
    if handles:
        legend(ax, handles)
    return ax
