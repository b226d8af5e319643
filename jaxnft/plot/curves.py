"""Error rates against power, distance or slot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxnft.links.simulation.sweep_errors import Sweep
from jaxnft.plot.style import (
    color_of,
    labeled_axes,
    legend,
)
from jaxnft.types.fiber import Fiber

_SWEPT = {"power_db": "launch power above nominal (dB)", "z": "distance $z$", "slot": "slot"}
_QUANTITIES = {
    "symbol_error_rate": "symbol error rate",
    "bit_error_rate": "bit error rate",
    "q_factor_db": "Q factor (dB)",
    "error_vector_db": "error vector magnitude (dB)",
    "mutual_information": "information (bits per symbol)",
    "spectral_efficiency": "spectral efficiency (bit/s/Hz)",
}


def _with_interval(rates: Any, quantity: str) -> list[float]:
    if (value := getattr(rates, quantity)) is None:
        raise ValueError(f"This sweep has no {quantity}: it needs a slot, and a receiver for it.")
    if quantity.endswith("_rate"):
        return [value, *getattr(rates, quantity.replace("_rate", "_interval"))]
    if quantity == "q_factor_db":
        return [value, *rates.q_factor_interval_db]
    share = rates.mutual_information_error / (rates.mutual_information or np.inf)
    half = 0.0 if quantity == "error_vector_db" else 1.96 * share * value
    return [value, value - half, value + half]


def sweep(
    result: Sweep,
    quantity: str = "symbol_error_rate",
    *,
    fiber: Fiber | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    title: str | None = None,
) -> Axes:
    """The curve of `sweep_errors`, with 95 % intervals. A triangle is the bound from no errors.

    Args:
        result: from `sweep_errors`.
        quantity: "symbol_error_rate", "bit_error_rate", "q_factor_db", "error_vector_db",
            "mutual_information" or "spectral_efficiency".
        fiber: gives the horizontal axis in dBm, km or ps.
        ax: the axes to draw on. By default, those of a new figure.
        label: the curve's name in the legend.
        title: their title.
    """
    if quantity not in _QUANTITIES:
        raise ValueError(f"quantity must be one of {tuple(_QUANTITIES)}, got {quantity!r}.")
    x = result.values
    xlabel = _SWEPT[result.over]
    if fiber is not None and result.over == "power_db":
        x = np.array([r.launch_power_dbm(fiber) for r in result.rates])
        xlabel = "launch power (dBm)"
    elif fiber is not None and result.over == "z":
        x = x * fiber.distance_unit_km
        xlabel = "distance (km)"
    elif fiber is not None:
        x = x * fiber.time_scale_ps
        xlabel = "slot (ps)"
    y, low, high = np.array([_with_interval(rates, quantity) for rates in result.rates]).T
    ax = labeled_axes(ax, xlabel, _QUANTITIES[quantity], title)
    is_rate = quantity.endswith("_rate")
    color = color_of(len(ax.containers))
    seen = y > 0 if is_rate else np.isfinite(y)
    spread = np.where(
        np.isfinite([low, high]) & seen, np.abs([low, high] - np.where(seen, y, 0)), 0
    )
    ax.errorbar(x, np.where(seen, y, np.nan), spread, fmt="o-", ms=4, capsize=2, color=color)
    (bounds,) = ax.plot(x[~seen], (high if is_rate else low)[~seen], "v" if is_rate else "^")
    bounds.set_color(color)
    if is_rate:
        ax.set_yscale("log")
    if label is not None:
        ax.containers[-1][0].set(label=label, gid="labeled")
        legend(ax, [line for line in ax.lines if line.get_gid() == "labeled"])
    return ax
