"""The time and the band that a set of multi-solitons takes up."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.loops import ladder
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.equations.nlse import SCALAR
from jaxnft.synthesis.darboux.multisoliton import synthesize
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import MaybeNone

_OUTSIDE = 0.005  # of the energy, on either side of a duration or a bandwidth
_TURN_PER_STOP = 0.2  # radians between the points of a link at which the pulses are measured
_MOST_STOPS = 256  # along a link, at which the pulses are measured
_OUTWARD = np.array([-1, 1])


class Footprint(NamedTuple):
    """The mean energy, and the time slot and the band that hold 99 % of every symbol's energy."""

    energy: float | MaybeNone
    duration: float | MaybeNone
    bandwidth: float | MaybeNone  # in cycles per unit time


class Stops(NamedTuple):
    """Evenly spaced distances from 0 to z, both included."""

    z: Any
    intervals: Any


def stops(lam: Any, z: float, density: int = 1) -> Stops | None:
    """Close enough to follow the solitons' beating. None without a link."""
    turn = 4 * np.abs(lam[:, :, None] ** 2 - lam[:, None] ** 2).max() * z
    intervals = np.clip(np.ceil(turn / _TURN_PER_STOP), 1, _MOST_STOPS)
    return Stops(np.float64(z), np.int64(density * intervals)) if z else None


def outer_ends(power: Any, first_edge: float, step: float) -> Array:
    """Where the share _OUTSIDE of the power lies beyond, on the left and on the right."""
    xp = namespace(power)

    def depth(power: Array) -> Array:
        # Tails fall exponentially, so interpolating the logarithm keeps the ends smooth.
        shares = xp.log(xp.cumsum(power) / power.sum() + 1e-300)
        i = xp.clip((shares < np.log(_OUTSIDE)).sum(), 1, power.size - 1)
        return i + (np.log(_OUTSIDE) - shares[i - 1]) / (shares[i] - shares[i - 1])

    return first_edge + step * xp.stack([depth(power), power.size - depth(power[::-1])])


@program
def extents(lam: Array, b: Array, grid: Grid, along: Stops | None) -> Array:
    """Each symbol's outermost ends along the way: shape (time or frequency, S, low or high)."""

    def power(values: Array) -> Array:
        return abs2(values).reshape(len(b), -1, values.shape[-1]).sum(1)

    def at(lam: Array, b: Array, z: Array) -> Array:
        gain = jnp.exp(SCALAR.rate(lam) * z[:, None])  # two polarizations have the same law
        q = synthesize(lam, b * (gain if b.ndim == 2 else gain[:, None]), grid=grid)
        spectrum = jnp.fft.fftshift(jnp.fft.fft(q, 2 * grid.n), -1)
        df = 1 / (2 * grid.duration)
        in_time = functools.partial(outer_ends, first_edge=grid.start, step=grid.dt)
        in_frequency = functools.partial(outer_ends, first_edge=-(grid.n + 0.5) * df, step=df)
        return jnp.stack([jax.vmap(in_time)(power(q)), jax.vmap(in_frequency)(power(spectrum))])

    if along is None:
        return at(lam, b, jnp.zeros(len(b)))

    # Only the distance at which an end is outermost matters to its derivative.
    def further(stop: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        z = along.z * stop / along.intervals
        reach = at(*lax.stop_gradient((lam, b)), jnp.full(len(b), z)) * _OUTWARD[None, None]
        return jnp.maximum(reach, best[0]), jnp.where(reach > best[0], z, best[1])

    nowhere = jnp.full((2, len(b), 2), -np.inf), jnp.zeros((2, len(b), 2))
    _, outermost = lax.fori_loop(0, along.intervals + 1, further, nowhere)
    ends = lax.map(functools.partial(at, lam, b), outermost.swapaxes(1, 2).reshape(4, -1))
    return jnp.einsum("adasd->asd", ends.reshape(2, 2, *ends.shape[1:]))


def precise_extents(lam: Any, b: Any, z: float, coarse: Grid) -> np.ndarray:
    """`extents` to about 1e-4, on a finer grid than this one, which holds the solitons."""
    grid = Grid(4 * ladder(coarse.n), 2 * coarse.duration, coarse.center)
    return np.asarray(extents(lam, b, grid, stops(lam, z, 2)))


def widths(ends: np.ndarray) -> np.ndarray:
    """The duration and the bandwidth."""
    return np.ptp(ends, axis=(1, 2))
