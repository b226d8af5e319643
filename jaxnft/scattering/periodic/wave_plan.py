"""What KdV's periodic transform adds to its bands: what fixes the wave, and the wave's modes."""

import dataclasses
import functools
from typing import Any

import jax
from jax import Array

from jaxnft.base.tracing import on_host
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job, evaluate
from jaxnft.dispatch.verdicts import Verdict, marked, warn_above, warn_if
from jaxnft.scattering.periodic import dirichlet, hyperelliptic
from jaxnft.scattering.periodic.band_plan import BandPlan, in_groups
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid

_MOST_WORK = 2**33  # samples times the square of the modes
_LEFT_OUT = 1e-3  # of the signal's range


def with_base_point(found: BandSpectrum, plan: BandPlan, grid: Grid) -> BandSpectrum:
    *batch, cells = plan.samples.shape
    sizes = plan.sizes
    equation = found.equation

    def on_all_cores(q: Array, edges: Array) -> Any:
        shared = dirichlet.prepared(q, edges, cells, sizes, equation)
        return in_groups(dirichlet.in_group, shared, sizes.modes)

    kernel = functools.partial(dirichlet.search, cells=cells, sizes=sizes, equation=equation)
    edges = on_host(found.band_edges) * grid.duration**2
    groups = dispatcher.run(Job(kernel, 4 * cells, on_all_cores), tuple(batch), plan.q, edges)
    # Known arrays stay in NumPy, which compiles nothing.
    q = plan.q
    is_whole = evaluate(_is_complete, found)
    points, norming = (on_host(x).reshape(*batch, -1)[..., 1 : sizes.modes + 1] for x in groups)
    xp = namespace(q, is_whole, points)
    mean = q.mean(-1) / grid.duration**2
    fields = {
        "mean": mean,
        "base_point": xp.asarray(grid.t)[q.argmin(-1)],
        "base_auxiliary": xp.where(
            is_whole[..., None], points / grid.duration**2 - mean[..., None], xp.nan
        ),
        "norming_constants": xp.where(is_whole[..., None], norming, xp.nan),
    }
    fixed = warn_if(
        is_whole & ~xp.isfinite(norming).all(-1),
        lambda: "Some norming constants are NaN, so this spectrum cannot be inverted.",
    )
    # One by one: JAX 0.10 cannot transpose a joint `device_put` of which a part goes unused.
    found = dataclasses.replace(found, **jax.tree.map(jax.device_put, fields))
    return _also_marked(found, fixed)


def _also_marked(found: BandSpectrum, verdict: Verdict) -> BandSpectrum:
    so_far = Verdict(evaluate(_is_accurate, found))
    return marked(found, found.auxiliary.shape[:-1], so_far, verdict)


def _is_complete(found: BandSpectrum) -> EitherArray:
    return found.complete


def _left_out(found: BandSpectrum) -> EitherArray:
    """By the trace formula, the modes add up to q + E_1."""
    q = found.soliton_part + found.rest
    lowest = found.band_edges[..., :1]
    missing = abs(found.hyperelliptic.sum(-2) - lowest - q).max(-1)
    rounding = 1e-10 * abs(found.band_edges).max(-1)  # for still water
    return missing / (q.max(-1) - q.min(-1) + rounding / _LEFT_OUT)


def with_modes(found: BandSpectrum, plan: BandPlan, grid: Grid) -> BandSpectrum:
    *batch, cells = plan.samples.shape
    modes = plan.sizes.modes
    if grid.n * modes**2 > _MOST_WORK:
        raise ValueError(
            f"{modes:,} hyperelliptic modes of {grid.n:,} samples take too long. Give at most "
            f"modes={int((_MOST_WORK / grid.n) ** 0.5)}, or a shorter record."
        )
    cells = grid.n * -(-cells // grid.n)  # so that every sample ends a cell
    kernel = functools.partial(hyperelliptic.modes, cells=cells)
    found = dispatcher.run(Job(kernel, modes * cells), tuple(batch), plan.q, found)
    adds_up = warn_above(
        evaluate(_left_out, found),
        _LEFT_OUT,
        lambda share: (
            f"The {modes} modes leave out {share:.1e} of the signal's range. Ask for more modes; "
            "or if it has equal solitons, which blur each other's modes, take one period of it."
        ),
    )
    return _also_marked(found, adds_up)


def _is_accurate(found: BandSpectrum) -> EitherArray:
    return found.accurate
