"""The periodic transform."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job, evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, marked
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.periodic import band_plan, region_plan, wave_plan
from jaxnft.scattering.periodic.region_plan import Plan, Region
from jaxnft.scattering.periodic.spectrum import search
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.status import Status

_MOST_LEVELS = 1024  # each is a search of its own
_WORK = 2**9  # for each unit of the radius, in that of a sample under one eigenvalue


@verb
def periodic_spectrum(
    q: ArrayInput,
    grid: Grid,
    *,
    region: Region = None,
    spines: int = 0,
    focusing: bool = True,
    equation: Equation = SCALAR,
    modes: int | None = None,
    hyperelliptic: bool = False,
) -> Any:
    """The main and the auxiliary spectrum of a signal whose period is `grid.duration`.

    Simple points are good to 1e-10 and have derivatives. Those of multiple points are NaN. An eager
    call returns as many points as there are; under `jit` or `vmap` they are padded.

    The result is a `PeriodicSpectrum`. For KdV it has `.band_edges` instead, and for each mode its
    `.auxiliary` point, `.moduli`, `.amplitudes`, `.wavenumbers`, `.closed` and `.solitons`. It also
    holds what `periodic_inverse` needs.

    Args:
        q: one period, shape (..., n), without a last sample that repeats the first.
        grid: its times.
        region: the least and the greatest Re λ to search, and the greatest |Im λ|. By default it
            reaches past the signal's band and above its amplitude. Under `jit` that default may
            have a radius of 128 / period; a larger one gives the status `INCOMPLETE`.
        spines: on how many levels of Δ between −1 and 1 to trace the spines.
        focusing: whether κ is +1, or −1.
        equation: `NLSE()`, or `KdV()`.
        modes: for KdV, how many gaps to find, from the lowest. By default n // 2, which is all.
        hyperelliptic: for KdV, whether to find each mode's share of the samples too. The result
            then has `.hyperelliptic`, `.soliton_part` and `.rest`, and by default n modes.

    >>> p = nft.periodic_spectrum(jnp.full(32, 1.0), nft.Grid(n=32, duration=2.0))
    >>> print(p.main[p.simple].imag.round(10), p.complete)
    [-1.  1.] True
    """
    levels = checks.count("spines", spines, least=0, most=_MOST_LEVELS)
    if has_bands(equation, modes):
        if levels:
            raise ValueError("KdV has no spines: its spectrum is the bands between the edges.")
        if hyperelliptic and modes is None:  # harmonics open gaps beyond the samples' own band
            check_grid(grid)
            modes = grid.n
        own, sampling = band_plan.planned(q, grid, region, modes, focusing, equation)
        bands = band_plan.band_spectrum(own, grid, equation, sampling)
        bands = wave_plan.with_base_point(bands, own, grid)
        return wave_plan.with_modes(bands, own, grid) if hyperelliptic else bands
    if hyperelliptic:
        raise ValueError(f"Hyperelliptic modes are for KdV, not for the {equation.name} equation.")
    plan = region_plan.planned(q, grid, region, focusing, equation)
    found = without_padding(spectrum_of(plan, grid, levels))
    return marked(found, found.count.shape, plan.sampling, Verdict(evaluate(_is_whole, found)))


def has_bands(equation: Equation, modes: int | None) -> bool:
    check_equation(equation, Feature.PERIODIC)
    if modes is not None and not equation.real:
        raise ValueError(f"modes is for KdV. For the {equation.name} equation, give a region.")
    return equation.real


def _is_whole(found: PeriodicSpectrum) -> Any:
    return found.accurate  # by its own counts and statuses, as it is not yet marked


def spectrum_of(plan: Plan, grid: Grid, levels: int = 0) -> PeriodicSpectrum:
    kernel = functools.partial(
        search, period=grid.duration, radius=plan.radius, levels=levels, equation=plan.equation
    )
    job = Job(kernel, work=_WORK * plan.radius)
    return dispatcher.run(job, plan.samples.shape[:-1], plan.samples, plan.region)


def _cut_to(used: EitherArray, *arrays: Array) -> list[Array]:
    """Only the slots that some signal uses, which those with a positive or finite `used` are."""
    count = dispatcher.sized(_most_used, used, traced=used.shape[-1])
    return [dispatcher.first(count, values) for values in arrays]


def _most_used(used: np.ndarray) -> int:
    filled = np.isfinite(used) if np.iscomplexobj(used) else used > 0
    return int(filled.sum(-1).max())


def without_padding(found: PeriodicSpectrum) -> PeriodicSpectrum:
    """Where values are known, keep the slots that some signal uses, and warn of what failed."""
    changes: dict[str, Any] = {}
    for kind, prefix, names in (
        ("main", "", ["main", "sign"]),
        ("auxiliary", "auxiliary_", ["auxiliary"]),
    ):
        multiplicity = getattr(found, prefix + "multiplicity")
        status = getattr(found, prefix + "status")
        count = getattr(found, prefix + "count")
        checks.examine(functools.partial(_warn, kind), multiplicity, status, count)
        names += [prefix + "multiplicity", prefix + "status"]
        kept = _cut_to(multiplicity, *(getattr(found, name) for name in names))
        changes.update(zip(names, kept, strict=True))
    if found.spines is not None:
        (changes["spines"],) = _cut_to(found.spines, found.spines)
    return dataclasses.replace(found, **changes)


def _warn(kind: str, multiplicity: np.ndarray, status: np.ndarray, count: np.ndarray) -> None:
    failed = multiplicity.sum(-1) != count
    where = f"In {failed.sum()} of the signals, the" if count.ndim else "The"
    if (status == Status.INVALID_INPUT).any():
        checks.warn("Some results are NaN: a signal holds NaN or inf.")
    elif (count < 0).any():
        checks.warn(
            f"{where} {kind} spectrum cannot be counted: its function is lost in rounding, as "
            "where q vanishes, or its zeros crowd the region's edge. Try another region."
        )
    elif failed.any():
        checks.warn(f"{where} {kind} spectrum is incomplete: fewer points were found than counted.")
    if blurred := (status == Status.ILL_CONDITIONED).sum():
        checks.warn(f"Rounding blurs {blurred} {kind} points beyond 1e-9 / period. See the status.")
