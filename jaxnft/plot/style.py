"""What all plots share. Colors are from the colorblind-safe set of Okabe and Ito."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from jaxnft.equations.base import Equation

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":")
MOST_POINTS = 20_000


def labeled_axes(ax: Axes | None, xlabel: str, ylabel: str, title: str | None) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(5.2, 3.9), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title is not None:
        ax.set_title(title, parse_math=False)
    return ax


def color_of(index: int) -> str:
    return COLORS[index % len(COLORS)]


def components(symbol: str, equation: Equation, form: str = "{}") -> list[str]:
    return [form.format(symbol + axis) for axis in (("x", "y") if equation.shape else ("",))]


def legend(ax: Axes, handles: Sequence[Any], loc: Any = "best") -> None:
    # Labels are set afterward, since Matplotlib would hide one that starts with "_".
    box = ax.legend(handles, [" "] * len(handles), fontsize="small", loc=loc)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)
