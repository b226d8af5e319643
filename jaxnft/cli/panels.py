"""Figures that several commands share."""

from typing import Any

import numpy as np

import jaxnft as nft
from jaxnft.equations.base import Equation

MOST_ZOOMS = 8  # side by side, before they get too small to read


def clouds(
    figure: Any,
    rows: dict[str, tuple[Any, Any]],
    covariance: Any,
    title: str,
    fiber: nft.Fiber | None,
    equation: Equation,
) -> None:
    """For each quantity's samples and centers: all clouds together, and then each by itself."""
    if (equation.real or equation.is_dark) and "b" in rows:
        return _real_clouds(figure, rows, covariance, title, "λ" if equation.is_dark else "κ")
    shown = min(max(np.size(centers) for _, centers in rows.values()), MOST_ZOOMS)
    figure.set_size_inches(4.6 + 2.7 * shown, 3.6 * len(rows))
    figure.suptitle(title, parse_math=False)
    grid = figure.add_gridspec(len(rows), 1 + shown, width_ratios=[1.6] + [1] * shown)
    for i, (quantity, (samples, centers)) in enumerate(rows.items()):
        for column, zoom in enumerate([None, *range(min(np.size(centers), shown))]):
            ax = figure.add_subplot(grid[i, column])
            options: Any = {"quantity": quantity, "zoom": zoom, "equation": equation}
            nft.plot.clouds(samples, centers, covariance, units=fiber, ax=ax, **options)
    return None


def _real_clouds(
    figure: Any, rows: dict[str, tuple[Any, Any]], covariance: Any, title: str, symbol: str
) -> None:
    """λ, or κ = Im λ, and b are real. So each soliton's two share a panel, in their deviations."""
    (lam, lam_center), (b, b_center) = rows.values()
    count = lam_center.size
    shown = min(lam_center.size, MOST_ZOOMS)
    kept = np.r_[np.arange(count) + count * (symbol == "κ"), 2 * count : 3 * count]
    own = covariance[np.ix_(kept, kept)]
    shifts = (lam - lam_center).imag if symbol == "κ" else (lam - lam_center).real
    deviations = np.sqrt(own.diagonal())
    points = shifts / deviations[:count] + 1j * (b - b_center).real / deviations[count:]
    correlations = np.pad(own / np.outer(deviations, deviations), (0, 2 * count))
    figure.set_size_inches(1.5 + 3 * shown, 3.8)
    figure.suptitle(f"{title}, with predicted 95 % ellipses", parse_math=False)
    for k, ax in enumerate(figure.subplots(1, shown, squeeze=False)[0]):
        nft.plot.clouds(points, np.zeros(count), correlations, zoom=k, ax=ax)
        of_kappa, of_b = deviations[k::count]
        ax.set(xlabel=f"δ{symbol}{k + 1} / {of_kappa:.2g}", ylabel=f"δb{k + 1} / {of_b:.2g}")
