"""The real transfer matrix of ψ″ + (q + E) ψ = 0 over one period, on a range of energies.

Energies are E times the period squared. On a range across which a segment's phase changes by less
than `PHASE`, its matrix is a short Chebyshev series. So the cells are crossed once, at the nodes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import computed_once
from jaxnft.scattering.discrete.sturm import counted_segments, zeros_between
from jaxnft.scattering.integrators.transfer import Cells

PHASE = 2.5  # below π, so that a segment gains at most one zero
_TERMS = 16
_NODES = -np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 1))
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _TERMS - 1))
_SLOPE = np.pad(np.polynomial.chebyshev.chebder(np.eye(_TERMS)), ((0, 1), (0, 0)))


class Table(NamedTuple):
    series: Array  # (segments, 2, 2, terms)
    zeros: Array  # in each segment, at the lowest energy
    center: Array
    radius: Array
    used: Any  # how many of the segments count


class Monodromy(NamedTuple):
    """Times a factor that keeps it in range, and that counts as constant."""

    matrix: Array  # (2, 2, energies)
    slope: Array
    factor: Array
    zeros: Array  # of the solution that starts from 0: the auxiliary points below


def segments_at(cells: Cells, energies: Array) -> tuple[Array, Array]:
    """Matrices (segments, 2, 2, energies), with ψ′ per segment; and their zeros."""
    columns, zeros = counted_segments(cells, energies / (cells.segments * cells.length) ** 2)
    (a, c), (b, d) = ((column.re, column.im) for column in columns)
    entries = jnp.array([[a, b / cells.length], [c * cells.length, d]])
    return entries.transpose(3, 0, 1, 2), zeros.T


def _merged(values: Array, zeros: Array, factor: Array) -> tuple[Array, Array]:
    """Each `factor` neighbors as one segment. The rest are padding."""
    count = len(zeros)
    one = np.eye(2)[..., None, None]
    values = jnp.moveaxis(values, 0, 2)

    def join(i: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        before, total = so_far
        place = factor * np.arange(count) + i
        inside = place < count
        place = jnp.minimum(place, count - 1)
        after = times(jnp.where(inside[None, None, :, None], values[:, :, place], one), before)
        more = zeros_between(before[0, 1, :, 0], after[0, 1, :, 0], zeros[place])
        return after, total + jnp.where(inside, more, 0)

    whole, total = lax.fori_loop(0, factor, join, (0 * values + one, 0 * zeros))
    return jnp.moveaxis(whole, 2, 0), total


def tabulated(cells: Cells, low: Array, high: Array, turn: Array | None = None) -> Table:
    """Given the most that the phase can `turn` over the range, segments are as long as they may be.

    That is quicker, but cannot be differentiated in reverse.
    """
    center = (high + low) / 2
    radius = (high - low) / 2
    values, zeros = segments_at(cells, center + radius * _NODES)
    zeros = zeros[:, 0]
    used: Any = cells.segments
    if turn is not None:
        factor = jnp.maximum(used * PHASE / turn, 1).astype(int)
        values, zeros = _merged(values, zeros, factor)
        used = -(-used // factor)
    return Table(values @ _TO_SERIES.T, zeros, center, radius, used)


def _basis(z: Array) -> Array:
    rows = [jnp.ones_like(z), z]
    while len(rows) < _TERMS:
        rows.append(2 * z * rows[-1] - rows[-2])
    return computed_once(jnp.stack(rows))


def pieces(table: Table, energies: Array) -> Array:
    """The segments' matrices, as `segments_at` gives them."""
    return table.series @ _basis((energies - table.center) / table.radius)


def in_chunks(function: Callable[[Array], Array], energies: Array, most: int) -> Array:
    """For a function whose result ends in the axis of the energies, of which it takes so many."""
    chunks = -(-energies.size // max(most, 1))
    rows = jnp.pad(energies, (0, -energies.size % chunks), mode="edge").reshape(chunks, -1)
    results = jnp.moveaxis(lax.map(function, rows), 0, -2)
    return results.reshape(*results.shape[:-2], -1)[..., : energies.size]


def times(later: Array, earlier: Array) -> Array:
    return later[:, :1] * earlier[:1] + later[:, 1:] * earlier[1:]


def shrinking(matrix: Array) -> Array:
    size = jnp.abs(lax.stop_gradient(matrix))
    return 1 / (size[0, 0] + size[0, 1] + size[1, 0] + size[1, 1])


def monodromy(table: Table, energies: Array) -> Monodromy:
    basis = _basis((energies - table.center) / table.radius)
    both = jnp.stack([table.series, table.series @ _SLOPE.T / table.radius], 1)

    def step(i: Array, so_far: Monodromy) -> Monodromy:
        own, own_slope = both[i] @ basis
        fewest = table.zeros[i]
        scale = computed_once(shrinking(so_far.matrix))
        matrix = times(own, so_far.matrix) * scale[None, None]
        slope = (times(own_slope, so_far.matrix) + times(own, so_far.slope)) * scale[None, None]
        least = fewest + ((own[0, 1] < 0) != (fewest % 2 == 1))
        zeros = so_far.zeros + zeros_between(so_far.matrix[0, 1], matrix[0, 1], least)
        return Monodromy(matrix, slope, so_far.factor * scale, zeros)

    nothing = jnp.zeros((2, 2, energies.size))
    count = jnp.zeros(energies.size, jnp.int32)
    first = Monodromy(nothing + np.eye(2)[..., None], nothing, jnp.ones_like(energies), count)
    return lax.fori_loop(0, table.used, jax.checkpoint(step), first)


def trace_at(cells: Cells, energy: Array) -> Array:
    """2Δ at one energy and without a table, times a factor that counts as constant."""

    def step(so_far: Array, own: Array) -> tuple[Array, None]:
        return times(own, so_far) * shrinking(so_far), None

    return jnp.trace(lax.scan(step, jnp.eye(2), segments_at(cells, energy[None])[0][..., 0])[0])
