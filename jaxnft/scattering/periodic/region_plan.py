"""The region to search, and the sizes that it takes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import on_host
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import evaluate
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
    region: EitherArray  # in u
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
    return (
        on_host(q) * grid.duration**equation.dimension,
        equation.with_focusing(focusing),
        sampling,
    )


def _given_region(region: Sequence[float], grid: Grid) -> np.ndarray:
    complaint = (
        "region must be three static numbers: the least Re λ, a greater one, and the greatest "
        f"|Im λ|, above 0. Got {region}."
    )
    edges = checks.known(checks.as_real("region", region), complaint, ValueError)
    if edges.shape != (3,) or not (edges[0] < edges[1] and 0 < edges[2] < np.inf):
        raise ValueError(complaint)
    checks.finite("region", edges)
    return edges * grid.duration


def finite_part(q: EitherArray) -> EitherArray:
    """With zeros for a signal that holds NaN or inf, which must not set the others' sizes."""
    xp = namespace(q)
    return xp.where(xp.isfinite(q).all(-1, keepdims=True), q, 0)


def on_fine_cells(q: EitherArray, reach: float, segments: int, equation: Equation) -> Array:
    """Whole segments of a power of two, fine enough for |u| ≤ reach and for the signal."""
    n = q.shape[-1]

    def cells_for(q: np.ndarray) -> float:
        return n * roughness(finite_part(q) / n**equation.dimension, equation) / FINE

    needed = dispatcher.sized(cells_for, q, traced=float(_TRACED_DIVISION * n))
    least = max(needed, reach / FINE, n + 1) / segments
    cells = segments << max(math.ceil(math.log2(least)), 0)
    checks.count("The number of cells that this takes", cells, most=checks.MAX_SAMPLES)
    return resampled(q, cells) / cells ** (equation.dimension - 1)


def _default_region(q: EitherArray) -> EitherArray:
    return default_region(finite_part(q))


def _disc_for(edges: np.ndarray, area: float, period: float) -> tuple[int, float]:
    """The radius that holds this region, and the largest |u| in it. M grows by `area` e-folds."""
    least = radius_of(edges).max()
    if least > _LARGEST_RADIUS or edges[..., 2].max() + area > MOST_GROWTH:
        raise ValueError(
            f"For this period, a search covers at most {_LARGEST_RADIUS / period:.3g} "
            f"to each side and |Im λ| < {max(MOST_GROWTH - area, 0) / period:.3g}, but "
            f"{(edges.reshape(-1, 3)[0] / period).round(3)} is needed. Check the units, "
            "or give a smaller region."
        )
    # Few sizes, so few compilations.
    radius = min(r << k for r in (48, 64) for k in range(7) if r << k >= least)
    return radius, reach_of(edges).max()


def planned(q: ArrayInput, grid: Grid, region: Region, focusing: bool, equation: Equation) -> Plan:
    q, equation, sampling = checked(q, grid, focusing, equation)
    if region is None:
        edges = evaluate(_default_region, q)
    else:
        edges = np.broadcast_to(_given_region(region, grid), (*q.shape[:-1], 3))
    area = 0.0
    if not equation.focusing:
        area = dispatcher.sized(lambda q: np.abs(finite_part(q)).mean(-1).max(), q, traced=0.0)
    radius, reach = dispatcher.sized(
        lambda edges: _disc_for(edges, area, grid.duration),
        edges,
        traced=(_TRACED_RADIUS, 2.0 * _TRACED_RADIUS),
    )
    samples = on_fine_cells(q, reach, radius // RADIUS_PER_SEGMENT, equation)
    return Plan(samples, edges, radius, equation, sampling)
