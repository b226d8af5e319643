"""Plots. Each function draws on `ax`, or on a new figure, and returns the axes.

Colors are from the colorblind-safe set of Okabe and Ito.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.lines import Line2D

from jaxnft.channel.fiber import Fiber
from jaxnft.design.phases import total_variance_map
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.system.constellation import Constellation
from jaxnft.system.product import ProductConstellation
from jaxnft.system.sweep import Sweep
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, equation_of

__all__ = [
    "clouds",
    "constellation",
    "continuous",
    "covariance",
    "landscape",
    "pulse",
    "spectrum",
    "sweep",
]

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":")
_MOST_POINTS = 20_000


def _axes(ax: Axes | None, xlabel: str, ylabel: str, title: str | None) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(5.2, 3.9), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title is not None:
        ax.set_title(title, parse_math=False)
    return ax


def _color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def _components(symbol: str, equation: Equation, form: str = "{}") -> list[str]:
    return [form.format(symbol + axis) for axis in (("x", "y") if equation.shape else ("",))]


def _legend(ax: Axes, handles: Sequence[Any], loc: Any = "best") -> None:
    # Labels are set afterward, since Matplotlib would hide one that starts with "_".
    legend = ax.legend(handles, [" "] * len(handles), fontsize="small", loc=loc)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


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
    ax = _axes(ax, "time $t$", "$|q|$", title)
    for rows in magnitude.reshape(-1, equation.polarizations, grid.n):
        color = _color(sum(line.get_linestyle() == "-" for line in ax.lines))
        for row, style in zip(rows, _DASHES, strict=False):
            ax.plot(grid.t, row, color=color, linestyle=style)
    if label is not None or equation.shape:
        names = _components("q", equation, "|{}|") if equation.shape else [""]
        for line, name in zip(ax.lines[-len(names) :], names, strict=True):
            line.set(label=", ".join(filter(None, (label, name))), gid="labeled")
        _legend(ax, [line for line in ax.lines if line.get_gid() == "labeled"], "upper right")
    ax.update_datalim([(grid.center, 0)])
    return ax


def spectrum(
    discrete: DiscreteSpectrum, *, ax: Axes | None = None, title: str | None = None
) -> Axes:
    """The eigenvalues in the upper half plane."""
    ax = _axes(ax, r"Re $\lambda$", r"Im $\lambda$", title)
    lam = np.asarray(discrete.eigenvalues)[np.asarray(discrete.valid)]
    ax.scatter(lam.real, lam.imag, color=_color(len(ax.collections)), marker="x")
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
    ax = _axes(ax, r"$\xi$", "magnitude", title)
    names = [name for name in ("a", "b") if getattr(spectrum, name) is not None] or ["reflection"]
    equation, xi = equation_of(equation, spectrum), np.asarray(spectrum.xi)
    handles: list[Line2D] = []
    for name in names:
        labels = _components(name, SCALAR if name == "a" else equation, "|{}(ξ)|")
        values = np.abs(getattr(spectrum, name)).reshape(-1, len(labels), xi.size)
        for curves, label in zip(values.swapaxes(0, 1), labels, strict=True):
            color, style = _color(len(handles)), _DASHES[len(handles)]
            handles.append(ax.plot(xi, curves.T, color=color, linestyle=style, label=label)[0])
    _legend(ax, handles, "center right")
    return ax


def clouds(
    samples: Any,
    centers: Any,
    covariance: Any,
    *,
    quantity: str = "eigenvalues",
    ax: Axes | None = None,
    title: str | None = None,
    equation: Equation = SCALAR,
) -> Axes:
    """Simulated values, with the ellipses predicted to hold 95 % of them.

    Args:
        samples: shape (trials, K), such as `monte_carlo(..., keep=500).eigenvalues`.
        centers: the K values without noise.
        covariance: the predicted covariance.
        quantity: "eigenvalues" or "b": which of them the samples are.
        equation: with `Manakov()`, b has shape (2, K), and each component gets its cloud.
    """
    points, centers, matrix = np.asarray(samples), np.asarray(centers), np.asarray(covariance)
    count = centers.size
    if quantity not in ("eigenvalues", "b"):
        raise ValueError(f'quantity must be "eigenvalues" or "b", got {quantity!r}.')
    solitons = count if quantity == "eigenvalues" else count // equation.polarizations
    size = 2 * (1 + equation.polarizations) * solitons
    if points.shape[1:] != (centers.shape or (1,)) or matrix.shape != (size, size):
        raise ValueError(
            f"For {count} centers, samples must have shape {('trials', *centers.shape)} and "
            f"covariance {(size, size)}, got {points.shape} and {matrix.shape}."
        )
    points, centers = points.reshape(-1, count), centers.ravel()
    symbol, first = (r"\lambda", 0) if quantity == "eigenvalues" else ("b", 2 * solitons)
    ax = _axes(ax, f"Re ${symbol}$", f"Im ${symbol}$", title)
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.sqrt(-2 * np.log(0.05)) * np.stack([np.cos(angles), np.sin(angles)])
    for k in range(count):
        shown = points[:_MOST_POINTS, k]
        ax.scatter(shown.real, shown.imag, s=4, alpha=0.4, color=_color(k), linewidths=0)
        pair = [first + k, first + count + k]
        widths, directions = np.linalg.eigh(matrix[np.ix_(pair, pair)])
        x, y = directions * np.sqrt(np.abs(widths)) @ circle
        ax.plot(centers[k].real + x, centers[k].imag + y, color="black", linewidth=0.9)
    simulated = Line2D([], [], marker=".", linestyle="", color=COLORS[0], label="simulated")
    _legend(
        ax, [simulated, Line2D([], [], color="black", lw=0.9, label="predicted 95 %")], "upper left"
    )
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def covariance(
    matrix: Any, *, ax: Axes | None = None, title: str | None = None, equation: Equation = SCALAR
) -> Axes:
    """A covariance of (Re λ, Im λ, Re b, Im b), on a signed logarithmic color scale."""
    values, each = np.asarray(matrix), 2 + 2 * equation.polarizations
    if (
        values.ndim != 2
        or values.shape[0] != values.shape[1]
        or len(values) % each
        or not values.size
    ):
        raise ValueError(f"matrix must have shape ({each}K, {each}K), got {values.shape}.")
    ax = _axes(ax, "quantity", "quantity", title)
    largest = float(np.nanmax(np.abs(values))) or 1.0
    norm = SymLogNorm(10 ** np.ceil(np.log10(largest) - 2), vmin=-largest, vmax=largest)
    ax.figure.colorbar(ax.imshow(values, cmap="PuOr", norm=norm), ax=ax, label="covariance")
    count = len(values) // each
    names = [
        f"{part} ${symbol}_{{{axis}{k + 1}}}$"
        for symbol, axes in ((r"\lambda", [""]), ("b", _components("", equation)))
        for part in ("Re", "Im")
        for axis in axes
        for k in range(count)
    ]
    stride = 1 if len(values) <= 18 else count
    ticks = range(0, len(values), stride)
    ax.set_xticks(ticks, names[::stride], rotation=90)
    ax.set_yticks(ticks, names[::stride])
    return ax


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
        ax = _axes(ax, labels[0], quantity, title)
        ax.semilogy(turns[0], losses, color=COLORS[0])
        x, y = path[:, 0], np.interp(path[:, 0], turns[0], losses)
    else:
        ax = _axes(ax, labels[0], labels[1], title)
        image = ax.pcolormesh(*turns, losses.T, cmap="cividis", norm="log", shading="gouraud")
        ax.figure.colorbar(image, ax=ax, label=quantity)
        x, y = path.T
    (trail,) = ax.plot(x, y, ".", color=COLORS[1], label="optimizer's path")
    (end,) = ax.plot(x[-1], y[-1], "*", color="white", mec="black", ms=13, label="result")
    _legend(ax, [trail, end], "upper center")
    return ax


def constellation(
    symbols: Constellation | ProductConstellation,
    *,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """The symbols' b_k. For two eigenvalues, a symbol is one point: the pair of its phases."""
    b = np.asarray(symbols.b)
    if isinstance(symbols, ProductConstellation):
        rows = b.reshape(len(symbols.orders), -1)
        columns = [row[:order] for row, order in zip(rows, symbols.orders, strict=True)]
    else:
        columns = list(b.reshape(len(b), -1).T)
    if isinstance(symbols, Constellation) and b.shape[1:] == (2,):
        ax = _axes(ax, "arg $b_1$ (turns)", "arg $b_2$ (turns)", title)
        x, y = (np.angle(b.T) / (2 * np.pi) + 1 / 32) % 1 - 1 / 32
        offset = np.log(np.abs(b[:, 0] / b[:, 1]))
        limit = max(np.abs(offset).max(), 0.1)
        dots = ax.scatter(x, y, c=offset, cmap="PuOr", vmin=-limit, vmax=limit, edgecolors="black")
        if np.abs(offset).max() > 1e-9:
            ax.figure.colorbar(dots, ax=ax, label="ln $|b_1 / b_2|$", shrink=0.8)
        ax.set(xlim=(-0.07, 1), ylim=(-0.07, 1), aspect="equal")
        return ax
    count = np.shape(symbols.eigenvalues)[-1]
    names = [f"{name}{k + 1}" for name in _components("b", symbols.equation) for k in range(count)]
    sizes = np.array([np.abs(column).mean() for column in columns])
    form = "{} $b$"
    if isinstance(symbols, ProductConstellation) and sizes.size > 1:
        # Rings of one size would hide each other, and those of far sizes would not show.
        columns = [
            c / size * (1 + k / 4) for k, (c, size) in enumerate(zip(columns, sizes, strict=True))
        ]
        form += ", each scaled to its own ring"
    ax = _axes(ax, form.format("Re"), form.format("Im"), title)
    handles = [
        ax.scatter(column.real, column.imag, s=14, color=_color(k), label=name)
        for k, (column, name) in enumerate(zip(columns, names, strict=True))
    ]
    for dots in handles[count:]:  # open, so that they do not hide the first polarization's
        dots.set(edgecolor=dots.get_facecolor(), facecolor="none", sizes=[40])
    _legend(ax, handles)
    ax.set_aspect("equal", adjustable="datalim")
    return ax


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
        quantity: "symbol_error_rate", "bit_error_rate", "q_factor_db", "error_vector_db",
            "mutual_information" or "spectral_efficiency".
        fiber: gives the horizontal axis in dBm, km or ps.
    """
    if quantity not in _QUANTITIES:
        raise ValueError(f"quantity must be one of {tuple(_QUANTITIES)}, got {quantity!r}.")
    x, xlabel = result.values, _SWEPT[result.over]
    if fiber is not None and result.over == "power_db":
        x, xlabel = (
            np.array([r.launch_power_dbm(fiber) for r in result.rates]),
            "launch power (dBm)",
        )
    elif fiber is not None and result.over == "z":
        x, xlabel = x * fiber.distance_unit_km, "distance (km)"
    elif fiber is not None:
        x, xlabel = x * fiber.time_scale_ps, "slot (ps)"
    y, low, high = np.array([_with_interval(rates, quantity) for rates in result.rates]).T
    ax, is_rate = _axes(ax, xlabel, _QUANTITIES[quantity], title), quantity.endswith("_rate")
    color, seen = _color(len(ax.containers)), y > 0 if is_rate else np.isfinite(y)
    spread = np.where(
        np.isfinite([low, high]) & seen, np.abs([low, high] - np.where(seen, y, 0)), 0
    )
    ax.errorbar(x, np.where(seen, y, np.nan), spread, fmt="o-", ms=4, capsize=2, color=color)
    (bounds,) = ax.plot(x[~seen], (high if is_rate else low)[~seen], "v" if is_rate else "^")
    bounds.set_color(color)
    ax.set_yscale("log" if is_rate else "linear")
    if label is not None:
        ax.containers[-1][0].set(label=label, gid="labeled")
        _legend(ax, [line for line in ax.lines if line.get_gid() == "labeled"])
    return ax
