"""The noise on the carriers of one burst, to first order."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.loops import fast_length, loop_bound, repeat
from jaxnft.base.xla.operands import as_operands
from jaxnft.links.parts import Channel
from jaxnft.statistics.noise.moments import propagated
from jaxnft.statistics.noise.noise_map import check_derivative
from jaxnft.statistics.noise.real_line import continuous_rows
from jaxnft.types.grid import Grid
from jaxnft.types.link import (
    Link,
    Medium,
    amplifiers,
    check_medium,
    check_unperturbed,
    distance,
    noise_of,
    path_average_gain,
)
from jaxnft.types.noise import Noise

_NODES = 12  # along a link with distributed noise
_FEW_AMPLIFIERS = 32  # up to so many share one program


class Entries(NamedTuple):
    """Where noise enters, and how much. Only the first `count` do."""

    places: Any
    doses: Any
    count: Any


def entries(medium: Medium, most: int | None = None) -> Entries:
    """Amplifiers past `most` are merged with their neighbors. The link may then be traced."""
    if not isinstance(medium, Link):
        return Entries(np.zeros(1), np.ones(1), 1)
    if medium.span is None:
        nodes, weights = np.polynomial.legendre.leggauss(most or _NODES)
        return Entries(medium.z * (nodes + 1) / 2, medium.z * weights / 2, nodes.size)
    groups = most or loop_bound(amplifiers(medium), _FEW_AMPLIFIERS)
    xp = namespace(medium.z)
    spans = xp.round(medium.z / medium.span).astype(int)
    sizes = spans // groups + (np.arange(groups) < spans % groups)
    middles = xp.cumsum(sizes) - (sizes - 1) / 2
    each = medium.span / path_average_gain(medium.loss, medium.span)
    return Entries(medium.span * middles, each * sizes, xp.minimum(spans, groups))


def medium_of(channel: Channel | Medium) -> Medium:
    medium = channel._told_medium() if isinstance(channel, Channel) else channel
    if not isinstance(medium, Medium):
        raise TypeError(f"A {type(channel).__name__} does not tell its noise model.")
    check_unperturbed(medium, "The carriers' covariance")
    return medium


def of_sum(
    bursts: Any,
    digits: Array,
    grid: Grid,
    noise: Noise,
    along: Entries,
    derivative: str,
    reader: Any = None,
) -> Array:
    """The covariance of (Re u, Im u) where the receiver reads, or of what `reader` makes of u.

    b(ξ) only turns on the way, so noise stays as it was where it entered.
    """
    equation = bursts.equation
    xi = bursts.comb.read_at(grid.duration)

    def added(place: Array, dose: Array) -> Array:
        q = bursts.after(place).waveforms(digits[None], grid)[0]
        of_a, of_b = continuous_rows(q, xi, grid, equation, derivative)
        _, change = jax.linearize(bursts._unmapped, *bursts._scattered(equation.with_axis(q), grid))
        of_u = jax.vmap(change, (1, 2))(of_a, of_b.reshape(-1, *of_a.shape))
        of_u /= bursts._phase(xi, place)[None, None]
        columns = jax.vmap(reader or jnp.ravel)(of_u)
        on_real, on_imaginary = jnp.split(jnp.concatenate([columns.real, columns.imag], 1).T, 2, 1)
        rows = lax.complex(on_real, -on_imaginary).reshape(len(on_real), -1, grid.n)
        return dose * propagated(rows, noise, grid)

    places = jnp.asarray(along.places)
    doses = jnp.asarray(along.doses)
    nothing = jnp.zeros(jax.eval_shape(added, places[0], doses[0]).shape)
    return repeat(
        lambda i, total: total + added(places[i], doses[i]), nothing, along.count, (1, places.size)
    )


@functools.partial(jax.jit, static_argnames="derivative")
def _of_carriers(
    bursts: Any, digits: Array, grid: Grid, noise: Noise, along: Entries, derivative: str
) -> Array:
    u = bursts._sum(digits[None], bursts.comb.read_at(grid.duration))[0]
    reader = functools.partial(bursts._project, reader=bursts._reader(u, grid))
    return of_sum(bursts, digits, grid, noise, along, derivative, reader)


def of_carriers(bursts: Any, digits: Array, channel: Channel | Medium, derivative: str) -> Array:
    check_derivative(derivative)
    if digits.ndim != 1:
        raise ValueError(f"digits must be those of one burst, got shape {digits.shape}.")
    medium = medium_of(channel)
    check_medium(medium, focusing=False)
    grid = bursts.window(distance(medium))
    if bursts.slot is not None:
        grid = Grid(fast_length(int(np.ceil(bursts.slot / grid.dt))), bursts.slot)
    ready, noise, along = as_operands((bursts._on_ladder(grid), noise_of(medium), entries(medium)))
    found = _of_carriers(ready, digits, grid, noise, along, derivative)
    return found / 10 ** (getattr(channel, "power_db", 0.0) / 10)
