"""What all plots share. Colors are from the colorblind-safe set of Okabe and Ito."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, ScalarFormatter

from jaxnft.equations.base import Equation

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":")
MOST_POINTS = 20_000  # more only slow the drawing
MOST_CURVES = 7  # before colors repeat
_PLAIN = 1e-3, 1e6  # the ticks that need no exponent
_LETTERS_PER_INCH = 17  # of a title, for wrapping it


class WholeNumbers(ScalarFormatter):
    """Each tick says all of its number. A common factor or offset would lie on the legend."""

    def __init__(self, origin: float = 0.0) -> None:
        super().__init__(useOffset=False)
        self.origin = origin
        self.set_scientific(False)

    def format_ticks(self, values: Any) -> list[str]:
        if self.origin:
            return [self.fix_minus(f"{x - self.origin:z.6g}") for x in values]
        largest = np.abs(values).max(initial=0)
        if largest == 0 or _PLAIN[0] <= largest < _PLAIN[1]:
            texts = super().format_ticks(values)
            return [text if text.strip("0.") else "0" for text in texts]
        return [self.fix_minus(_with_exponent(value, largest)) for value in values]


class _RoundFrom(AutoLocator):
    def __init__(self, origin: float) -> None:
        super().__init__()
        self.origin = origin

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self.origin + np.asarray(super().tick_values(vmin - self.origin, vmax - self.origin))


def count_from(ax: Axes, origin: float) -> None:
    """Round ticks along the horizontal axis, which count from this value."""
    ax.xaxis.set_major_locator(_RoundFrom(origin))
    ax.xaxis.set_major_formatter(WholeNumbers(origin))


def _with_exponent(value: float, largest: float) -> str:
    if abs(value) < 1e-12 * largest:  # rounding
        return "0"
    mantissa, exponent = f"{value:.11e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def labeled_axes(ax: Axes | None, xlabel: str, ylabel: str, title: str | None) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(5.2, 3.9), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:  # and so not the user's own
            axis.set_major_formatter(WholeNumbers())
    if title is not None and title != ax.get_title():
        ax.set_title(title, parse_math=False)
    return ax


def color_of(index: int) -> str:
    return COLORS[index % len(COLORS)]


def components(symbol: str, equation: Equation, form: str = "{}") -> list[str]:
    return [form.format(symbol + axis) for axis in (("x", "y") if equation.shape else ("",))]


def legend(ax: Axes, handles: Sequence[Any]) -> None:
    """Between the axes and their title, where it covers no data."""
    labels = [handle.get_label() for handle in handles]
    room = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * _LETTERS_PER_INCH
    columns = max(min(int(room / (max(map(len, labels)) + 6)), len(labels)), 1)
    # Labels are set afterward, since Matplotlib would hide one that starts with "_".
    box = ax.legend(
        handles,
        [" "] * len(handles),
        fontsize="small",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.2,
        handletextpad=0.5,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    ax.set_title(ax.get_title(), pad=8 + 13 * -(-len(labels) // columns), parse_math=False)


def median_and_range(ax: Axes, x: Any, rows: np.ndarray, **style: Any) -> Line2D:
    """For too many curves to tell apart: their median, in the band that holds 90 % of them."""
    low, middle, high = np.nanquantile(rows, [0.05, 0.5, 0.95], axis=0)
    ax.fill_between(x, low, high, color=style["color"], alpha=0.25, linewidth=0)
    return ax.plot(x, middle, **style)[0]
