"""What noise does to a spectrum."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.lines import Line2D

from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.plot.style import (
    MOST_CURVES,
    MOST_POINTS,
    color_of,
    components,
    labeled_axes,
    legend,
)
from jaxnft.plot.units import Axis, eigenvalue_plane, energy_axis, shift_axis
from jaxnft.types.covariance import rows_of
from jaxnft.types.fiber import Fiber


def _discrete(covariance: Any, equation: Equation) -> tuple[np.ndarray, Equation]:
    rows = rows_of(covariance, equation)
    matrix = np.asarray(covariance)
    own = rows.part("discrete")
    return matrix if rows.discrete is None else matrix[own, own], rows.equation


def clouds(
    samples: Any,
    centers: Any,
    covariance: Any,
    *,
    quantity: str = "eigenvalues",
    zoom: int | None = None,
    units: Fiber | None = None,
    ax: Axes | None = None,
    title: str | None = None,
    equation: Equation = UNNAMED,
) -> Axes:
    """Simulated values, with the ellipses predicted to hold 95 % of them.

    Args:
        samples: shape (trials, K), such as `monte_carlo(..., keep=500).eigenvalues`.
        centers: the K values without noise.
        covariance: the predicted covariance.
        quantity: "eigenvalues" or "b": which of them the samples are.
        zoom: show only this one of the raveled centers, counting from 0, as offsets from it.
        units: a `Fiber`, for eigenvalues as frequencies and energies.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
        equation: with `Manakov()`, b has shape (2, K), and each component gets its cloud.
    """
    points = np.asarray(samples)
    centers = np.asarray(centers)
    matrix, equation = _discrete(covariance, equation)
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
    points = points.reshape(-1, count)
    centers = centers.ravel()
    symbol, first = (r"\lambda", 0) if quantity == "eigenvalues" else ("b", 2 * solitons)
    if zoom is not None and not 0 <= zoom < count:
        raise ValueError(f"zoom must be one of 0…{count - 1}, got {zoom}.")
    axis = "xy"[(zoom or 0) // solitons] if count > solitons else ""
    name = symbol if zoom is None else rf"\delta {symbol}_{{{axis}{zoom % solitons + 1}}}"
    across = Axis(f"Re ${name}$")
    up = Axis(f"Im ${name}$")
    fiber = units if quantity == "eigenvalues" and not equation.background else None
    if fiber is not None and zoom is None:
        ax, across, up = eigenvalue_plane(fiber, ax, centers, title)
    else:
        if fiber is not None and zoom is not None:
            spread = 3 * matrix.diagonal()[[zoom, count + zoom]].max() ** 0.5
            across = shift_axis(fiber, spread, f"δ frequency {zoom + 1}")
            up = energy_axis(fiber, spread, f"δ energy {zoom + 1}")
        ax = labeled_axes(ax, across.label, up.label, title)
    origin = 0 if zoom is None else centers[zoom]
    points = points - origin
    centers = centers - origin
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.sqrt(-2 * np.log(0.05)) * np.stack([np.cos(angles), np.sin(angles)])
    for k in range(count) if zoom is None else [zoom]:
        shown = points[:MOST_POINTS, k]
        ax.scatter(
            across(shown.real), up(shown.imag), s=4, alpha=0.4, color=color_of(k), linewidths=0
        )
        pair = [first + k, first + count + k]
        widths, directions = np.linalg.eigh(matrix[np.ix_(pair, pair)])
        x, y = directions * np.sqrt(np.abs(widths)) @ circle
        ax.plot(across(centers[k].real + x), up(centers[k].imag + y), color="black", linewidth=0.9)
    if zoom is not None:
        sizes = np.abs(shown[np.isfinite(shown)])
        reach = (
            1.15 * max(np.hypot(x, y).max(), np.quantile(sizes, 0.995) if sizes.size else 0) or 1
        )
        ax.set(xlim=across([-reach, reach]), ylim=up([-reach, reach]))
        ax.set_aspect(float(across(1.0) / up(1.0)))
        ax.locator_params(nbins=3, symmetric=True)
        ax.tick_params(labelsize="small")
        return ax
    letter = "λ" if quantity == "eigenvalues" else "b"
    stems = components(letter, equation) if count > solitons else [letter]
    names = [f"{stem}{k + 1}" for stem in stems for k in range(solitons)]
    simulated = [
        Line2D([], [], marker=".", linestyle="", color=color_of(k), label=name)
        for k, name in enumerate(names if 1 < count <= MOST_CURVES else ["simulated"])
    ]
    legend(ax, [*simulated, Line2D([], [], color="black", lw=0.9, label="predicted 95 %")])
    if fiber is None:
        ax.set_aspect("equal", adjustable="datalim")
    return ax


def covariance(
    matrix: Any, *, ax: Axes | None = None, title: str | None = None, equation: Equation = UNNAMED
) -> Axes:
    """A covariance of (Re λ, Im λ, Re b, Im b), on a signed logarithmic color scale.

    Args:
        matrix: in the order of `nft.covariance`.
        ax: the axes to draw on. By default, those of a new figure.
        title: their title.
        equation: `NLSE()` or `Manakov()`.
    """
    values, equation = _discrete(matrix, equation)
    values = np.where(np.isfinite(values), values, np.nan)
    each = 2 + 2 * equation.polarizations
    if (
        values.ndim != 2
        or values.shape[0] != values.shape[1]
        or len(values) % each
        or not values.size
    ):
        raise ValueError(f"matrix must have shape ({each}K, {each}K), got {values.shape}.")
    ax = labeled_axes(ax, "quantity", "quantity", title)
    largest = float(np.nanmax(np.abs(values))) or 1.0
    norm = SymLogNorm(10 ** np.ceil(np.log10(largest) - 2), vmin=-largest, vmax=largest)
    ax.figure.colorbar(ax.imshow(values, cmap="PuOr", norm=norm), ax=ax, label="covariance")
    count = len(values) // each
    names = [
        f"{part} ${symbol}_{{{axis}{k + 1}}}$"
        for symbol, axes in ((r"\lambda", [""]), ("b", components("", equation)))
        for part in ("Re", "Im")
        for axis in axes
        for k in range(count)
    ]
    stride = 1 if len(values) <= 18 else count
    ticks = range(0, len(values), stride)
    ax.set_xticks(ticks, names[::stride], rotation=90)
    ax.set_yticks(ticks, names[::stride])
    return ax
