"""A link beside its baselines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxnft.links.lab.reception import Reception
from jaxnft.links.setups.study import Curve, Study
from jaxnft.plot.style import COLORS, MOST_POINTS, color_of, labeled_axes, legend


def study(result: Study, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Q against launch power: lines from the error vectors, and dots from counted bits.

    Args:
        result: from `read_setup(...).study(key)`. The dots have 95 % intervals.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    ax = labeled_axes(ax, "launch power (dBm)", "Q factor (dB)", title)
    handles = []
    for k, curve in enumerate(result.curves):
        x = curve.powers_dbm
        color = color_of(k)
        style = "--+" if curve.linear else "-+"
        handles += ax.plot(x, curve.estimated_q_db, style, color=color, label=curve.name)
        q, low, high = np.array([[r.q_factor_db, *r.q_factor_interval_db] for r in curve.rates]).T
        seen = np.isfinite([q, low, high]).all(0)
        spread = q[seen] - low[seen], high[seen] - q[seen]
        ax.errorbar(x[seen], q[seen], spread, fmt="o", ms=4, capsize=2, color=color)
    handles.append(Line2D([], [], color="0.4", marker="+", label="from error vectors"))
    handles.append(Line2D([], [], color="0.4", marker="o", ms=4, ls="", label="from counted bits"))
    legend(ax, handles)
    ax.grid(alpha=0.3)
    return ax


def received(curve: Curve | Reception, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """The points that one system received at its best power, and where they belong.

    Args:
        curve: one of a study's `.curves`; or the result of `Modem.receive`, for its points alone.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
    """
    ax = labeled_axes(ax, "in phase", "quadrature", title)
    points = (curve.received if isinstance(curve, Curve) else curve.points)[:MOST_POINTS]
    ax.scatter(points.real, points.imag, s=3, alpha=0.35, color=COLORS[0], linewidths=0)
    reach = 1.1 * np.abs(points).max(initial=1.0)
    if isinstance(curve, Curve):
        meant = curve.alphabet
        ax.scatter(meant.real, meant.imag, s=14, color="black", marker="+", lw=0.8)
        reach = 1.35 * np.abs(meant).max()
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    return ax
