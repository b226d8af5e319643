"""Pulses and their spectra."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.plot.style import (
    DASHES,
    color_of,
    components,
    labeled_axes,
    legend,
)
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, equation_of


def pulse(
    q: Any,
    grid: Grid,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    title: str | None = None,
    equation: Equation = SCALAR,
) -> Axes:
    """|q| against time. Several calls on one `ax`, each with a `label`, compare pulses.

    With `equation=Manakov()` the first polarization is a solid line, and the second dashed.
    """
    magnitude, shape = np.abs(q), (*equation.shape, grid.n)
    if magnitude.shape[-len(shape) :] != shape or magnitude.ndim > len(shape) + 1:
        raise ValueError(f"q must have shape {shape}, or be a stack of such, got {np.shape(q)}.")
    ax = labeled_axes(ax, "time $t$", "$|q|$", title)
    for rows in magnitude.reshape(-1, equation.polarizations, grid.n):
        color = color_of(sum(line.get_linestyle() == "-" for line in ax.lines))
        for row, style in zip(rows, DASHES, strict=False):
            ax.plot(grid.t, row, color=color, linestyle=style)
    if label is not None or equation.shape:
        names = components("q", equation, "|{}|") if equation.shape else [""]
        for line, name in zip(ax.lines[-len(names) :], names, strict=True):
            line.set(label=", ".join(filter(None, (label, name))), gid="labeled")
        legend(ax, [line for line in ax.lines if line.get_gid() == "labeled"], "upper right")
    ax.update_datalim([(grid.center, 0)])
    return ax


def spectrum(
    discrete: DiscreteSpectrum, *, ax: Axes | None = None, title: str | None = None
) -> Axes:
    """The eigenvalues in the upper half plane."""
    ax = labeled_axes(ax, r"Re $\lambda$", r"Im $\lambda$", title)
    lam = np.asarray(discrete.eigenvalues)[np.asarray(discrete.valid)]
    ax.scatter(lam.real, lam.imag, color=color_of(len(ax.collections)), marker="x")
    ax.axhline(0, color="0.6", linewidth=0.8)
    # Without this, rounding errors in Re λ would fill the axis.
    reach = lam.imag.max(initial=0) or 1.0
    ax.update_datalim([(-reach / 2, 0), (reach / 2, 1.1 * reach)])
    ax.autoscale_view()
    return ax


def continuous(
    spectrum: ContinuousSpectrum,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    equation: Equation = SCALAR,
) -> Axes:
    """Whichever of |a(ξ)| and |b(ξ)| the spectrum holds, or else |b/a|, by polarization."""
    ax = labeled_axes(ax, r"$\xi$", "magnitude", title)
    names = [name for name in ("a", "b") if getattr(spectrum, name) is not None] or ["reflection"]
    equation, xi = equation_of(equation, spectrum), np.asarray(spectrum.xi)
    handles: list[Line2D] = []
    for name in names:
        labels = components(name, SCALAR if name == "a" else equation, "|{}(ξ)|")
        values = np.abs(getattr(spectrum, name)).reshape(-1, len(labels), xi.size)
        for curves, label in zip(values.swapaxes(0, 1), labels, strict=True):
            color, style = color_of(len(handles)), DASHES[len(handles)]
            handles.append(ax.plot(xi, curves.T, color=color, linestyle=style, label=label)[0])
    legend(ax, handles, "center right")
    return ax
