"""The region to search, and the sizes that it takes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax

from jaxnft.base import checks
from jaxnft.base.tracing import concrete, is_tracer
from jaxnft.dispatch.verdicts import Verdict
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.scattering.periodic.monodromy import RADIUS_PER_SEGMENT, resampled
from jaxnft.scattering.periodic.region import FINE, default_region, radius_of, reach_of
from jaxnft.scattering.sampling import roughness
from jaxnft.scattering.sampling_verdicts import period_verdict
from jaxnft.types.grid import Grid, as_pulse

Region = Sequence[float] | None

MOST_GROWTH = 600.0  # e-folds of M over a period
_TRACED_RADIUS, _TRACED_DIVISION = 128, 4  # where the values are unknown
_LARGEST_RADIUS = 2048  # in λ times the period; the work grows as its square


class Plan(NamedTuple):
    samples: Array  # q dt on the fine cells
    region: Array  # in u
    radius: int
    equation: Equation
    sampling: Verdict


def checked(
    q: Any, grid: Grid, focusing: bool, equation: Equation
) -> tuple[Any, Equation, Verdict]:
    """q in the unit of the period."""
    check_equation(equation, Feature.PERIODIC)
    q = as_pulse(q, grid, equation, batched=True)
    checks.count("The number of signals", q.size // grid.n)
    sampling = period_verdict(q, equation)
    q = q if is_tracer(q) else np.asarray(q)
    return q * grid.duration**equation.dimension, equation.with_focusing(focusing), sampling


def _given_region(region: Sequence[float], grid: Grid) -> np.ndarray:
    edges = concrete(checks.as_real("region", region))
    if edges is None or edges.shape != (3,) or not (edges[0] < edges[1] and 0 < edges[2] < np.inf):
        raise ValueError(
            "region must be three static numbers: the least Re λ, a greater one, and the greatest "
            f"|Im λ|, above 0. Got {region}."
        )
    checks.finite("region", edges)
    return edges * grid.duration


def finite_part(q: Any) -> np.ndarray | None:
    known = concrete(q)
    return None if known is None else np.where(np.isfinite(known).all(-1, keepdims=True), known, 0)


def on_fine_cells(q: Any, reach: float, segments: int, equation: Equation) -> Any:
    """Whole segments of a power of two, fine enough for |u| ≤ reach and for the signal."""
    n, known = q.shape[-1], finite_part(q)
    needed = (
        _TRACED_DIVISION * n
        if known is None
        else n * roughness(known / n**equation.dimension, equation) / FINE
    )
    least = max(needed, reach / FINE, n + 1) / segments
    cells = segments << max(math.ceil(math.log2(least)), 0)
    checks.count("The number of cells that this takes", cells, most=checks.MAX_SAMPLES)
    return resampled(q, cells) / cells ** (equation.dimension - 1)


def planned(q: Any, grid: Grid, region: Region, focusing: bool, equation: Equation) -> Plan:
    q, equation, sampling = checked(q, grid, focusing, equation)
    known = finite_part(q)
    if region is None:
        edges = default_region(lax.stop_gradient(q) if known is None else known)
    else:
        edges = np.broadcast_to(_given_region(region, grid), (*q.shape[:-1], 3))
    if not isinstance(edges, np.ndarray):
        radius, reach = _TRACED_RADIUS, 2.0 * _TRACED_RADIUS
    else:
        least, reach = radius_of(edges).max(), reach_of(edges).max()
        area = 0 if known is None or equation.focusing else np.abs(known).mean(-1).max()
        if least > _LARGEST_RADIUS or edges[..., 2].max() + area > MOST_GROWTH:
            raise ValueError(
                f"For this period, a search covers at most {_LARGEST_RADIUS / grid.duration:.3g} "
                f"to each side and |Im λ| < {max(MOST_GROWTH - area, 0) / grid.duration:.3g}, but "
                f"{(edges.reshape(-1, 3)[0] / grid.duration).round(3)} is needed. Check the units, "
                "or give a smaller region."
            )
        # Few sizes, so few compilations.
        radius = min(r << k for r in (48, 64) for k in range(7) if r << k >= least)
    samples = on_fine_cells(q, reach, radius // RADIUS_PER_SEGMENT, equation)
    return Plan(samples, edges, radius, equation, sampling)
