"""The main and the auxiliary spectrum of periodic signals, and their Floquet discriminant."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import chunked, map_batch
from jaxnft.equations.base import Equation
from jaxnft.scattering.periodic import zeros
from jaxnft.scattering.periodic.monodromy import Table, product, segments_at, tabulated
from jaxnft.scattering.periodic.region import COARSEST, radius_of, reach_of
from jaxnft.scattering.periodic.zeros import AUXILIARY, Zeros
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status, first_status

_TIE = 1e-6  # real parts this close, in u, are sorted as equal


def table_of(samples: Array, region: Array, radius: int, equation: Equation) -> tuple[Table, Array]:
    """With the signal's status. A bad one is replaced by zeros."""
    cells = samples.size
    coarse = jnp.maximum(jnp.abs(samples).max(), reach_of(region) / cells) > COARSEST
    status = first_status(
        (~jnp.isfinite(samples).all(), Status.INVALID_INPUT),
        (coarse | (radius_of(region) > radius), Status.INCOMPLETE),
    )
    ok = status == Status.OK
    center = jnp.where(ok, (region[0] + region[1]) / 2, 0)
    return tabulated(jnp.where(ok, samples, 0), center, radius, equation), status


def _order(u: Array) -> Array:
    return jnp.lexsort((u.imag, jnp.where(jnp.isfinite(u), jnp.round(u.real / _TIE), jnp.inf)))


@functools.partial(jax.jit, static_argnames=("radius", "levels"))
def search(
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
        u = masked(ok, found.u)
        total = jnp.where(ok, found.total, -1)
        level = jnp.broadcast_to(targets[:, None], u.shape)

        def part(rows: slice) -> list[Array]:
            """Points, multiplicities, signs and statuses of these functions together."""
            order = _order(u[rows].ravel())
            count = total[rows]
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

        auxiliary = part(slice(2, 3))
        spines = None
        if levels:
            order = jax.vmap(_order)(u[3:])
            points, status = (jnp.take_along_axis(x[3:], order, 1) for x in (u, found.status))
            spines = zeros.differentiable(table, level[3:].ravel(), points.ravel(), status.ravel())
            spines = spines.reshape(points.shape) / period
        fields: Any = *part(slice(2)), *auxiliary[:2], *auxiliary[3:], region / period
        fields += spines, equation.focusing
        return PeriodicSpectrum(*fields)

    return map_batch(one, samples.shape[:-1], 1, samples, region)


@jax.jit
def discriminant(samples: Array, u: Array, equation: Equation) -> Array:
    cells = samples.shape[-1]
    in_reach = jnp.abs(u) <= COARSEST * cells

    def one(samples: Array) -> Array:
        ok = jnp.abs(samples).max() <= COARSEST

        def at(u: Array) -> Array:
            matrices = segments_at(jnp.where(ok, samples, 0), u[None], 64, equation)
            return jnp.trace(product(matrices[0])[0]) / 2

        return masked(ok & in_reach, map_batch(at, u.shape, 64, jnp.where(in_reach, u, 0)))

    return map_batch(one, samples.shape[:-1], 1, samples)
