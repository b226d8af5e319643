"""Designed phases and constellations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxnft.design.phase_design import total_variance_map
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.links.transmitters.shaping import priors
from jaxnft.plot.style import (
    COLORS,
    color_of,
    components,
    labeled_axes,
    legend,
)


def landscape(
    design: Any,
    *,
    axes: tuple[int, int] = (1, 2),
    points: int = 48,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Σ Var λ_k for noise added once, over the phases, with the path of `optimize_phases`.

    With more than two eigenvalues, the phases numbered by `axes` (from 0) vary and the others
    keep their final values, so the path is a projection. So it is too in two polarizations, where
    the phases are those of the first, and the states of polarization stay as found.

    Args:
        design: the result of `optimize_phases`.
        axes: the two eigenvalues whose phases vary.
        points: how many values of each phase are computed.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    count = np.size(design.eigenvalues)
    varied = [1] if count == 2 else list(axes)
    if count < 2 or len(set(varied)) != len(varied) or not all(0 <= k < count for k in varied):
        raise ValueError(f"axes must be two of the phases 0…{count - 1}, and K at least 2.")
    left = (
        np.atleast_2d(design.phases)[0, varied] / (2 * np.pi) + 0.25
    ) % 1 - 0.75  # the result is central
    turns = left[:, None] + np.linspace(0, 1, points * (3 if count == 2 else 1) + 1)
    losses = total_variance_map(design, varied, 2 * np.pi * turns)
    path = (
        design.equation.with_axis(np.asarray(design.path))[:, 0, varied] / (2 * np.pi) - left
    ) % 1 + left
    labels = [f"arg $b_{{{k + 1}}}$ (turns)" for k in varied]
    quantity = r"$\Sigma$ Var $\lambda_k$ / $N_0$"
    if count == 2:
        ax = labeled_axes(ax, labels[0], quantity, title)
        ax.semilogy(turns[0], losses, color=COLORS[0])
        x = path[:, 0]
        y = np.interp(path[:, 0], turns[0], losses)
    else:
        ax = labeled_axes(ax, labels[0], labels[1], title)
        image = ax.pcolormesh(*turns, losses.T, cmap="cividis", norm="log", shading="gouraud")
        ax.figure.colorbar(image, ax=ax, label=quantity)
        x, y = path.T
    (trail,) = ax.plot(x, y, ".", color=COLORS[1], label="optimizer's path")
    (end,) = ax.plot(x[-1], y[-1], "*", color="white", mec="black", ms=13, label="result")
    legend(ax, [trail, end])
    return ax


def constellation(
    symbols: Constellation | ProductConstellation,
    *,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """The symbols' b_k. For two eigenvalues, a symbol is one point: the pair of its phases.

    The area of a dot shows its probability.

    Args:
        symbols: a constellation of either kind.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    b = np.asarray(symbols.b)
    if isinstance(symbols, ProductConstellation):
        rows = b.reshape(len(symbols.orders), -1)
        columns = [row[:order] for row, order in zip(rows, symbols.orders, strict=True)]
    else:
        columns = list(b.reshape(len(b), -1).T)
    chances = np.asarray(priors(symbols))
    areas = [row[:order] * order for row, order in zip(chances, symbols.orders, strict=True)]
    areas *= len(columns) // len(areas)
    if isinstance(symbols, Constellation) and b.shape[1:] == (2,):
        ax = labeled_axes(ax, "arg $b_1$ (turns)", "arg $b_2$ (turns)", title)
        x, y = (np.angle(b.T) / (2 * np.pi) + 1 / 32) % 1 - 1 / 32
        offset = np.log(np.abs(b[:, 0] / b[:, 1]))
        limit = max(np.abs(offset).max(), 0.1)
        dots = ax.scatter(x, y, 36 * areas[0], offset, cmap="PuOr", edgecolors="black")
        dots.set_clim(-limit, limit)
        if np.abs(offset).max() > 1e-9:
            ax.figure.colorbar(dots, ax=ax, label="ln $|b_1 / b_2|$", shrink=0.8)
        ax.set(xlim=(-0.07, 1), ylim=(-0.07, 1), aspect="equal")
        return ax
    count = np.shape(symbols.eigenvalues)[-1]
    names = [f"{name}{k + 1}" for name in components("b", symbols.equation) for k in range(count)]
    sizes = np.array([np.abs(column).mean() for column in columns])
    form = "{} $b$"
    if isinstance(symbols, ProductConstellation) and sizes.size > 1:
        # Rings of one size would hide each other, and those of far sizes would not show.
        columns = [
            c / size * (1 + k / 4) for k, (c, size) in enumerate(zip(columns, sizes, strict=True))
        ]
        form += ", each scaled to its own ring"
    ax = labeled_axes(ax, form.format("Re"), form.format("Im"), title)
    handles = [
        ax.scatter(column.real, column.imag, s=14 * areas[k], color=color_of(k), label=name)
        for k, (column, name) in enumerate(zip(columns, names, strict=True))
    ]
    # Open, so that they do not hide the first polarization's.
    for dots, area in zip(handles[count:], areas[count:], strict=True):
        dots.set(edgecolor=dots.get_facecolor(), facecolor="none", sizes=40 * area)
    legend(ax, handles)
    ax.set_aspect("equal", adjustable="datalim")
    return ax
