"""Solutions of ψ″ + (q + E) ψ = 0 at the ends of all the pieces of one period.

The pieces' matrices have the shape (pieces, 2, 2, energies). A solution can grow by any factor, so
it is kept as a vector near the size 1, and the logarithm of what it was divided by.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.scattering.periodic.hill import times


class Solutions(NamedTuple):
    columns: Array  # (pieces + 1, 2, solutions, energies)
    logs: Array  # (pieces + 1, energies). They count as constants


def _swept(matrices: Array, start: Array, first: Array | int = 0) -> Solutions:
    """From the columns `start`, which stay as they are up to the piece `first`."""

    def step(columns: Array, piece: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        index, matrix = piece
        is_under_way = jnp.broadcast_to(index >= first, columns.shape[-1:])
        moved = jnp.where(is_under_way[None, None], times(matrix, columns), columns)
        size = sum(entry for row in jnp.abs(lax.stop_gradient(moved)) for entry in row)
        size = jnp.where(is_under_way, size, 1)
        moved = moved / size[None, None]
        return moved, (moved, size)

    start = jnp.broadcast_to(start, (*start.shape[:2], matrices.shape[-1]))
    later, sizes = lax.scan(step, start, (jnp.arange(len(matrices)), matrices))[1]
    logs = lax.scan(lambda total, x: (total + x,) * 2, 0 * sizes[0], jnp.log(sizes))[1]
    return Solutions(jnp.concatenate([start[None], later]), jnp.pad(logs, ((1, 0), (0, 0))))


def _swept_leftward(matrices: Array, start: Array, last: Array | int | None = None) -> Solutions:
    (a, b), (c, d) = jnp.moveaxis(matrices[::-1], 0, 2)
    inverses = jnp.moveaxis(jnp.array([[d, -b], [-c, a]]), 2, 0)
    columns, logs = _swept(inverses, start, 0 if last is None else len(matrices) - last)
    return Solutions(columns[::-1], logs[::-1])


class Meeting(NamedTuple):
    """Of the two solutions that start with ψ = 0 and ψ′ = 1, from either end of the period."""

    left: Solutions
    right: Solutions
    place: Array  # where they peak together. Elsewhere one of them is mostly error

    def at_place(self, solutions: Solutions) -> tuple[Array, Array]:
        vectors = jnp.take_along_axis(solutions.columns[:, :, 0], self.place[None, None], 0)[0]
        return vectors, jnp.take_along_axis(solutions.logs, self.place[None], 0)[0]

    @property
    def mismatch(self) -> Array:
        """Their Wronskian, which vanishes at an auxiliary point."""
        left, _ = self.at_place(self.left)
        right, _ = self.at_place(self.right)
        return left[1] * right[0] - left[0] * right[1]

    @property
    def log_slopes(self) -> Array:
        """At an auxiliary point: ln|ψ′(end) / ψ′(start)|."""
        left, left_log = self.at_place(self.left)
        right, right_log = self.at_place(self.right)
        return jnp.log((left**2).sum(0) / (right**2).sum(0)) / 2 + left_log - right_log


def meeting(matrices: Array) -> Meeting:
    start = jnp.array([0.0, 1.0])[:, None, None]
    left = _swept(matrices, start)
    right = _swept_leftward(matrices, start)
    return Meeting(left, right, jnp.argmax(left.logs + right.logs, 0))


def squared_solutions(matrices: Array, met: Meeting) -> tuple[Array, Array]:
    """At an auxiliary point: the eigenfunction's square, and its product with another solution.

    The first has any size. The second has the Wronskian 1, for ψ′ per piece.
    """
    is_left = np.arange(len(matrices) + 1)[:, None] < met.place[None]

    def joined(on_left: Solutions, on_right: Solutions) -> tuple[Array, Array]:
        """ψ as a mantissa and a logarithm, for a vector of unit length at the meeting point."""
        parts = []
        for side in on_left, on_right:
            vector, log = met.at_place(side)
            unit = jnp.sqrt((vector**2).sum(0))
            parts.append((side.columns[:, 0, 0] / unit[None], side.logs - log[None]))
        (left, left_log), (right, right_log) = parts
        return jnp.where(is_left, left, right), jnp.where(is_left, left_log, right_log)

    own, _ = met.at_place(met.left)
    sign = jnp.sign((own * met.at_place(met.right)[0]).sum(0))
    right = met.right._replace(columns=met.right.columns * sign[None, None, None])
    value, log = joined(met.left, right)
    # The other solution grows away from the meeting point, so it is swept outward from there.
    across = jnp.stack([own[1], -own[0]])[:, None]
    other, other_log = joined(
        _swept_leftward(matrices, across, met.place), _swept(matrices, across, met.place)
    )
    return (value * jnp.exp(log)) ** 2, value * other * jnp.exp(log + other_log)


def corner_entries(matrices: Array) -> Array:
    """M12 over the period that starts with each piece, times a factor for each energy.

    It is ψ² at a band edge, and has the auxiliary points of that base point as its zeros in E.
    """
    one = jnp.eye(2)[..., None]
    before = _swept(matrices, one)
    # The matrices from each piece to the end, as their transposes.
    after = _swept(matrices[::-1].swapaxes(1, 2), one)
    entries = (before.columns[:, 0] * after.columns[::-1, 1]).sum(1)[:-1]
    logs = (before.logs + after.logs[::-1])[:-1]
    return entries * jnp.exp(logs - logs.max(0)[None])
