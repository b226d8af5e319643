"""The periodic transform of a real signal: its sizes, and its verdicts."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxnft.base import checks
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job, evaluate
from jaxnft.dispatch.threads import in_parallel
from jaxnft.dispatch.verdicts import Verdict, marked, warn_if
from jaxnft.equations.base import Equation
from jaxnft.scattering.periodic import bands
from jaxnft.scattering.periodic.bands import Sizes
from jaxnft.scattering.periodic.monodromy import resampled
from jaxnft.scattering.periodic.region import FINE
from jaxnft.scattering.periodic.region_plan import Region, checked, finite_part
from jaxnft.scattering.sampling import roughness
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid

_MOST_MODES, _MOST_SEGMENTS = 2**14, 2**13  # the work grows as the square of either
_TRACED_SPREAD, _TRACED_ROUGHNESS = 4.0, 1.0  # of q dt² and in x, where the values are unknown
_OVERSHOOT = 1.5  # of a band-limited signal's range, over that of its samples


class BandPlan(NamedTuple):
    samples: Any  # q dt² on the fine cells
    sizes: Sizes
    q: Any  # in the unit of the period, on its own cells


def _few(least: float) -> int:
    """One of two sizes to an octave, for few compilations."""
    return min(r << k for r in (4, 6) for k in range(40) if r << k >= least)


def plan_for(q: Any, modes: int, equation: Equation, *, coarsely: bool = False) -> BandPlan:
    """For q in the unit of the period. Sizes that are rounded `coarsely` suit many like signals."""
    n = q.shape[-1]

    def spread_and_roughness(q: np.ndarray) -> tuple[float, float]:
        finite = finite_part(q)
        waves = (finite - finite.mean(-1, keepdims=True)) / n**2
        return _OVERSHOOT * np.ptp(finite.real, axis=-1).max(), roughness(waves, equation)

    assumed = _assumed_spread(n), _TRACED_ROUGHNESS
    spread, rough = dispatcher.sized(spread_and_roughness, q, traced=assumed)
    cells, sizes = _sizes(modes, spread, max(n * rough / FINE, n + 1))
    if coarsely:
        cells = 1 << (max(cells, 4 * n, 8 * sizes.segments) - 1).bit_length()
        sizes = Sizes(modes, cells // 8)
    checks.count("The number of cells that this takes", cells, most=checks.MAX_SAMPLES)
    return BandPlan(resampled(q / cells, cells), sizes, q)


def _assumed_spread(n: int) -> float:
    return max(_TRACED_SPREAD * n**2, 2e4)


def _sizes(modes: int, spread: float, least_cells: float = 0) -> tuple[int, Sizes]:
    """With the number of cells."""
    if (least := bands.segments_for(modes, spread)) > _MOST_SEGMENTS:
        raise ValueError(
            f"This period holds some {spread**0.5 / math.pi:.2g} solitons, too many for one "
            "transform. Check the units, or use sliding windows."
        )
    segments = 1 << int(1.5 * least).bit_length()  # each group of gaps merges what it can spare
    needed = max(max(math.pi * modes, spread**0.5) / FINE, least_cells)
    return segments * _few(needed / segments), Sizes(modes, segments)


def sizes_for_modes(modes: int, spread: float | None) -> tuple[int, Sizes]:
    """For a signal of so many Fourier modes, whose range is known or not."""
    return _sizes(modes, _assumed_spread(2 * modes) if spread is None else spread)


def planned(
    q: Any, grid: Grid, region: Region, modes: int | None, focusing: bool, equation: Equation
) -> tuple[BandPlan, Verdict]:
    if region is not None:
        raise ValueError("KdV's spectrum is real, and needs no region. Limit it with modes.")
    q, equation, sampling = checked(q, grid, focusing, equation)
    if modes is None and grid.n // 2 > _MOST_MODES:
        raise ValueError(
            f"{grid.n:,} samples have too many modes for one period. Give modes, at most "
            f"{_MOST_MODES:,}, or use sliding windows."
        )
    count = checks.count("modes", grid.n // 2 if modes is None else modes, most=_MOST_MODES)
    return plan_for(q, count, equation), sampling


def _is_incomplete(found: BandSpectrum) -> Any:
    return ~found.complete


def in_groups(in_group: Callable[..., Any], shared: tuple, modes: int) -> tuple[np.ndarray, ...]:
    each = in_parallel(functools.partial(in_group, *shared), bands.gap_groups(modes))
    return tuple(map(np.stack, zip(*each, strict=True)))


def _on_all_cores(plan: BandPlan, period: float, equation: Equation) -> BandSpectrum:
    shared = bands.prepared(plan.samples, plan.sizes, equation)
    groups = in_groups(bands.in_group, shared, plan.sizes.modes)
    return bands.assembled(plan.samples, groups, period, plan.sizes, equation)


def searched(plan: BandPlan, period: float, equation: Equation) -> BandSpectrum:
    *batch, cells = plan.samples.shape
    job = Job(
        functools.partial(bands.search, period=period, sizes=plan.sizes, equation=equation),
        work=4 * cells,
        alone=lambda _: _on_all_cores(plan, period, equation),
    )
    return dispatcher.run(job, tuple(batch), plan.samples)


def _ends_in_a_soliton(found: BandSpectrum) -> Any:
    return found.solitons[..., -1]


def band_spectrum(
    plan: BandPlan, grid: Grid, equation: Equation, sampling: Verdict
) -> BandSpectrum:
    found = searched(plan, grid.duration, equation)
    whole = warn_if(
        evaluate(_is_incomplete, found), lambda: "Some band edges are NaN. See their status."
    )
    enough = warn_if(
        evaluate(_ends_in_a_soliton, found),
        lambda: (
            f"All {plan.sizes.modes} modes are solitons, so the level that they stand on may lie "
            "beyond, and their amplitudes be too low. Ask for more modes."
        ),
    )
    return marked(found, plan.samples.shape[:-1], sampling, whole, enough)
