"""The four figures, each drawn on a Matplotlib figure: our results over the published points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from jaxnft import plot
from jaxnft.paper.cases import CASES, published_covariance
from jaxnft.paper.experiments import Point

_TITLES = {"two_soliton": "2-soliton", "five_soliton": "5-soliton", "sech": "2.2 sech t"}
# For each method: its name, the marker of the paper's points, and the style of ours.
_STYLES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "cfqm": ("FB-CFQM", "o", {"linestyle": "-"}),
    "fc": ("FC", "s", {"linestyle": "--"}),
    "fc_analytic": ("FC formula", "^", {"linestyle": "-"}),
    "time_domain_analytic": ("time-domain formula", "v", {"linestyle": ":"}),
    "cfqm_monte_carlo": ("FB-CFQM trials", "o", {"linestyle": "", "marker": "+"}),
    "fc_monte_carlo": ("FC trials", "s", {"linestyle": "", "marker": "x"}),
}


def ringing(curves: dict[str, Any], figure: Any) -> None:
    figure.set_size_inches(10, 3.8)
    labels = (r"$|v_1 e^{j\lambda_1 t}|$", r"$|v_2 e^{-j\lambda_1 t}|$")
    for row, ax in enumerate(figure.subplots(1, 2)):
        styles = {"FC": ("-", 1, 0.8), "FB-CFQM": ("-", 0, 2.5), "FC + Hann": ("--", 6, 1.2)}
        for name, (style, color, width) in styles.items():
            ax.plot(
                curves["t"],
                curves[name][row],
                style,
                color=plot.COLORS[color],
                lw=width,
                label=name,
            )
        ax.set(xlabel="time $t$", ylabel=labels[row], ylim=(0, 1.6 * curves["FB-CFQM"][row].max()))
    figure.legend(handles=list(ax.lines), loc="outside upper center", ncols=3)


def _symbol(quantity: str) -> str:
    symbol = r"\lambda" if "lambda" in quantity else "b"
    return (
        f"${symbol}_1, {symbol}_2$"
        if quantity.startswith("cross")
        else f"${symbol}_{quantity[-1]}$"
    )


def _panels(points: Sequence[Point], figure: Any, ylabel: str) -> Any:
    figure.set_size_inches(13, 7.5)
    panels = figure.subplots(2, 3)
    for (row, column), ax in np.ndenumerate(panels):
        pulse = list(CASES)[column]
        shown = [p for p in points if p.pulse == pulse and ("lambda" in p.quantity) == (row == 0)]
        quantities = list(dict.fromkeys(p.quantity for p in shown))
        for quantity, method in dict.fromkeys((p.quantity, p.method) for p in shown):
            series = sorted(p[3:6] for p in shown if (p.quantity, p.method) == (quantity, method))
            x, theirs, ours = np.array(series).T
            color = plot.COLORS[quantities.index(quantity)]
            ax.plot(x, theirs, _STYLES[method][1], color=color, mfc="none", ms=5, mew=0.7)
            ax.plot(x, np.maximum(ours, 1e-17), color=color, lw=1.1, ms=5, **_STYLES[method][2])
        handles = [
            Line2D([], [], color=plot.COLORS[i], label=_symbol(q)) for i, q in enumerate(quantities)
        ]
        ax.legend(handles=handles, fontsize="small", ncols=3, loc="upper right")
        ax.set(yscale="log", ylabel=ylabel, title=_TITLES[pulse])
        low, high = ax.get_ylim()
        ax.set_ylim(low, high * (high / low) ** 0.18)  # room for the legend
    handles = []
    for method in dict.fromkeys(p.method for p in points):
        name, marker, style = _STYLES[method]
        handles.append(
            Line2D([], [], color="k", ls="", marker=marker, mfc="none", label=f"paper: {name}")
        )
        handles.append(Line2D([], [], color="k", label=f"jaxnft: {name}", **style))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles) // 2)
    return panels


def accuracy(points: Sequence[Point], figure: Any) -> None:
    for ax in _panels(points, figure, "relative error").flat:
        ax.set(xscale="log", xlabel="samples")
        ax.tick_params(which="minor", labelbottom=False)


def variances(points: Sequence[Point], figure: Any) -> None:
    for (_, column), ax in np.ndenumerate(_panels(points, figure, "variance")):
        ax.set(xlabel="SNR (dB)" if column else r"phase difference $\alpha$ (turns)")


def covariances(matrices: dict[str, np.ndarray], figure: Any) -> None:
    figure.set_size_inches(10.5, 8.5)
    titled = {"paper: FC trials": published_covariance()}
    titled |= {f"jaxnft: {_STYLES[method][0]}": matrix for method, matrix in matrices.items()}
    for ax, (title, matrix) in zip(figure.subplots(2, 2).flat, titled.items(), strict=True):
        plot.covariance(matrix, ax=ax, title=title)
        ax.images[0].set_norm(figure.axes[0].images[0].norm)
