"""The entry points of the periodic transform."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.periodic import plan, zeros
from jaxnft.scattering.periodic.monodromy import Table, product, segments_at, tabulated
from jaxnft.scattering.periodic.plan import Plan, Region
from jaxnft.scattering.periodic.zeros import AUXILIARY, Zeros
from jaxnft.types.grid import Grid
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.spectra import Status, first_status, masked
from jaxnft.xla.cores import in_pieces
from jaxnft.xla.loops import chunked, map_batch
from jaxnft.xla.meshes import on_any_mesh
from jaxnft.xla.sizes import first

_TIE = 1e-6  # real parts this close, in u, are sorted as equal
_MOST_LEVELS = 1024
_WORK = 2**9  # for each unit of the radius, in that of a sample under one eigenvalue


@on_any_mesh
def periodic_spectrum(
    q: ArrayInput,
    grid: Grid,
    *,
    region: Region = None,
    spines: int = 0,
    focusing: bool = True,
    equation: Equation = SCALAR,
) -> PeriodicSpectrum:
    """The main and the auxiliary spectrum of a signal whose period is `grid.duration`.

    Simple points are good to 1e-10 and have derivatives. Those of multiple points are NaN. An eager
    call returns as many points as there are; under `jit` or `vmap` they are padded.

    Args:
        q: one period, shape (..., n), without a last sample that repeats the first.
        grid: its times.
        region: the least and the greatest Re λ to search, and the greatest |Im λ|. By default it
            reaches past the signal's band and above its amplitude. Under `jit` that default may
            have a radius of 128 / period; a larger one gives the status `INCOMPLETE`.
        spines: on how many levels of Δ between −1 and 1 to trace the spines.
        focusing: whether κ is +1, or −1.
        equation: `NLSE()`, the only one that has this transform.

    >>> p = nft.periodic_spectrum(jnp.full(32, 1.0), nft.Grid(n=32, duration=2.0))
    >>> print(p.main[p.simple].imag.round(10), p.complete)
    [-1.  1.] True
    """
    levels = checks.count("spines", spines, least=0, most=_MOST_LEVELS)
    found = spectrum_of(plan.planned(q, grid, region, focusing, equation), grid, levels)
    return without_padding(found)


def spectrum_of(planned: Plan, grid: Grid, levels: int = 0) -> PeriodicSpectrum:
    samples, region, radius, equation = planned
    options: Any = {"period": grid.duration, "radius": radius, "levels": levels}
    core = functools.partial(_search, equation=equation, **options)
    return in_pieces(core, samples.shape[:-1], _WORK * radius, samples, region)


def without_padding(found: PeriodicSpectrum) -> PeriodicSpectrum:
    """Where values are known, keep the slots that some signal uses, and warn of what failed."""
    if checks.concrete(found.count) is None:
        return found
    known = jax.tree.map(checks.concrete, found)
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


def table_of(samples: Array, region: Array, radius: int, equation: Equation) -> tuple[Table, Array]:
    """With the signal's status. A bad one is replaced by zeros."""
    cells = samples.size
    coarse = jnp.maximum(jnp.abs(samples).max(), plan.reach_of(region) / cells) > plan.COARSEST
    status = first_status(
        (~jnp.isfinite(samples).all(), Status.INVALID_INPUT),
        (coarse | (plan.radius_of(region) > radius), Status.INCOMPLETE),
    )
    ok = status == Status.OK
    center = jnp.where(ok, (region[0] + region[1]) / 2, 0)
    return tabulated(jnp.where(ok, samples, 0), center, radius, equation), status


def _order(u: Array) -> Array:
    return jnp.lexsort((u.imag, jnp.where(jnp.isfinite(u), jnp.round(u.real / _TIE), jnp.inf)))


@functools.partial(jax.jit, static_argnames=("radius", "levels"))
def _search(
    samples: Array, region: Array, period: float, radius: int, levels: int, equation: Equation
) -> PeriodicSpectrum:
    between = np.cos(np.pi * (np.arange(levels) + 0.5) / max(levels, 1))
    targets = np.array([1, -1, AUXILIARY, *between])

    def find_all(table: Table, region: Array) -> Zeros:
        return lax.map(lambda level: zeros.find(table, level, region), targets)

    def one(samples: Array, region: Array) -> PeriodicSpectrum:
        table, signal = table_of(samples, region, radius, equation)
        ok = signal == Status.OK
        searched = jnp.where(ok, region, np.array([-1.0, 1.0, 1.0]))
        found = chunked(jax.jit(find_all), 1)(*lax.stop_gradient((table, searched)))
        u, total = masked(ok, found.u), jnp.where(ok, found.total, -1)
        level = jnp.broadcast_to(targets[:, None], u.shape)

        def part(rows: slice) -> list[Array]:
            """Points, multiplicities, signs and statuses of these functions together."""
            order, count = _order(u[rows].ravel()), total[rows]
            point, multiplicity, sign, status = (
                jnp.ravel(x[rows])[order] for x in (u, found.multiplicity * ok, level, found.status)
            )
            # Padding claims that nothing is missing, so it says when that is in doubt.
            missing = (count < 0).any() | (multiplicity.sum() != count.sum())
            status = first_status(
                (missing & (multiplicity == 0), Status.INCOMPLETE), otherwise=status
            )
            return [
                zeros.differentiable(table, sign, point, status) / period,
                multiplicity,
                sign.astype(int) * (multiplicity > 0),
                jnp.where(ok, status, signal),
                jnp.where((count < 0).any(), -1, count.sum()),
            ]

        auxiliary, spines = part(slice(2, 3)), None
        if levels:
            order = jax.vmap(_order)(u[3:])
            points, status = (jnp.take_along_axis(x[3:], order, 1) for x in (u, found.status))
            spines = zeros.differentiable(table, level[3:].ravel(), points.ravel(), status.ravel())
            spines = spines.reshape(points.shape) / period
        fields: Any = *part(slice(2)), *auxiliary[:2], *auxiliary[3:], region / period
        fields += spines, equation.focusing
        return PeriodicSpectrum(*fields)

    return map_batch(one, samples.shape[:-1], 1, samples, region)


@on_any_mesh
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
        equation: `NLSE()`, the only one that has this transform.

    >>> delta = nft.floquet_discriminant(jnp.full(16, 3.0), nft.Grid(n=16, duration=1.0), 4.0)
    >>> bool(jnp.isclose(delta, jnp.cos(5.0)))
    True
    """
    q, equation = plan.checked(q, grid, focusing, equation)
    u = checks.as_complex("points", points) * grid.duration
    checks.finite("points", u)
    known = checks.concrete(u)
    reach = 4 * plan.FINE * grid.n if known is None else np.abs(known).max(initial=0)
    return _discriminant(plan.on_fine_cells(q, reach, 64, equation), u, equation)


@jax.jit
def _discriminant(samples: Array, u: Array, equation: Equation) -> Array:
    cells = samples.shape[-1]
    in_reach = jnp.abs(u) <= plan.COARSEST * cells

    def one(samples: Array) -> Array:
        ok = jnp.abs(samples).max() <= plan.COARSEST

        def at(u: Array) -> Array:
            matrices = segments_at(jnp.where(ok, samples, 0), u[None], 64, equation)
            return jnp.trace(product(matrices[0])[0]) / 2

        return masked(ok & in_reach, map_batch(at, u.shape, 64, jnp.where(in_reach, u, 0)))

    return map_batch(one, samples.shape[:-1], 1, samples)
