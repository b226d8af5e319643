"""The periodic transform."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete
from jaxnft.dispatch.padding import first
from jaxnft.dispatch.threads import in_pieces
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, evaluate, marked
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.periodic import band_plan, region_plan
from jaxnft.scattering.periodic.region import FINE
from jaxnft.scattering.periodic.region_plan import Plan, Region
from jaxnft.scattering.periodic.spectrum import discriminant, search
from jaxnft.types.grid import Grid
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.spectra import Status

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
) -> Any:
    """The main and the auxiliary spectrum of a signal whose period is `grid.duration`.

    Simple points are good to 1e-10 and have derivatives. Those of multiple points are NaN. An eager
    call returns as many points as there are; under `jit` or `vmap` they are padded.

    The result is a `PeriodicSpectrum`. For KdV it has `.band_edges` instead, and for each mode its
    `.auxiliary` point, `.moduli`, `.amplitudes`, `.wavenumbers`, `.closed` and `.solitons`.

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

    >>> p = nft.periodic_spectrum(jnp.full(32, 1.0), nft.Grid(n=32, duration=2.0))
    >>> print(p.main[p.simple].imag.round(10), p.complete)
    [-1.  1.] True
    """
    levels = checks.count("spines", spines, least=0, most=_MOST_LEVELS)
    if has_bands(equation, modes):
        if levels:
            raise ValueError("KdV has no spines: its spectrum is the bands between the edges.")
        own, sampling = band_plan.planned(q, grid, region, modes, focusing, equation)
        return band_plan.band_spectrum(own, grid, equation, sampling)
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


def spectrum_of(planned: Plan, grid: Grid, levels: int = 0) -> PeriodicSpectrum:
    samples, region, radius, equation, _ = planned
    options: Any = {"period": grid.duration, "radius": radius, "levels": levels}
    core = functools.partial(search, equation=equation, **options)
    return in_pieces(core, samples.shape[:-1], _WORK * radius, samples, region)


def without_padding(found: PeriodicSpectrum) -> PeriodicSpectrum:
    """Where values are known, keep the slots that some signal uses, and warn of what failed."""
    if concrete(found.count) is None:
        return found
    known = jax.tree.map(concrete, found)
    changes: dict[str, Any] = {}
    for kind, prefix, names in (
        ("main", "", ("main", "sign")),
        ("auxiliary", "auxiliary_", ("auxiliary",)),
    ):
        multiplicity, status, count = (
            getattr(known, prefix + name) for name in ("multiplicity", "status", "count")
        )
        _warn(kind, multiplicity, status, count)
        used = int((multiplicity > 0).sum(-1).max())
        for name in (*names, prefix + "multiplicity", prefix + "status"):
            changes[name] = first(used, getattr(found, name))
    if found.spines is not None:
        changes["spines"] = first(int(np.isfinite(known.spines).sum(-1).max()), found.spines)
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


@verb
def floquet_discriminant(
    q: ArrayInput,
    grid: Grid,
    points: ArrayInput,
    *,
    focusing: bool = True,
    equation: Equation = SCALAR,
) -> Complex[Array, "..."]:
    """Δ(λ) = tr M / 2, where M is the transfer matrix over the period `grid.duration`.

    Args:
        q: one period, shape (..., n).
        grid: its times.
        points: any complex λ, whose shape takes the place of q's last axis. Traced ones give NaN
            beyond |λ| = 1.6 / dt or so.
        focusing: whether κ is +1, or −1.
        equation: `NLSE()`, or `KdV()`.

    >>> delta = nft.floquet_discriminant(jnp.full(16, 3.0), nft.Grid(n=16, duration=1.0), 4.0)
    >>> bool(jnp.isclose(delta, jnp.cos(5.0)))
    True
    """
    q, equation, _ = region_plan.checked(q, grid, focusing, equation)
    u = checks.as_complex("points", points) * grid.duration
    checks.finite("points", u)
    known = concrete(u)
    reach = 4 * FINE * grid.n if known is None else np.abs(known).max(initial=0)
    return discriminant(region_plan.on_fine_cells(q, reach, 64, equation), u, equation)
