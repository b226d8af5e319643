"""A set of multi-soliton symbols with their bit labels, and the resources it takes."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft import checks
from jaxnft.checks import ArrayInput
from jaxnft.design.phases import checked_magnitudes
from jaxnft.grid import Grid, check_grid
from jaxnft.spectra import Printable
from jaxnft.split import abs2
from jaxnft.synthesis.darboux import multisoliton

MAX_SYMBOLS = 1024
_OUTSIDE = 0.005  # of the energy, on either side of a duration or a bandwidth
_TURN_PER_STOP = 0.6  # radians between the points of a link at which the pulses are measured
_MOST_STOPS = 64


class Footprint(NamedTuple):
    """The mean energy, and the time slot and the band that hold 99 % of every symbol's energy."""

    energy: Any
    duration: Any
    bandwidth: Any  # in cycles per unit time


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Constellation(Printable):
    """S equally likely symbols, S a power of two, each a multi-soliton with K eigenvalues.

    Attributes:
        eigenvalues, b: shape (S, K).
        labels: the bits of each symbol, as the integers 0…S − 1 in some order.
        history: for a designed constellation, the estimated symbol error rate at every step.
    """

    eigenvalues: Any
    b: Any
    labels: Any
    history: Any = None

    @classmethod
    def psk(
        cls,
        eigenvalues: ArrayInput,
        magnitudes: ArrayInput,
        orders: Sequence[int],
        *,
        rotations: ArrayInput = 0.0,
    ) -> "Constellation":
        """Gray-coded phase-shift keying of each b_k, with `orders[k]` phases from `rotations[k]`.

        >>> nft.Constellation.psk([0.6j, 0.3j], [1, 1], [8, 8]).b.shape
        (64, 2)
        """
        lam, sizes = checked_magnitudes(eigenvalues, magnitudes)
        turns = checks.as_real("rotations", rotations)
        checks.finite("rotations", turns)
        if len(orders) != lam.size or turns.shape not in ((), lam.shape):
            raise ValueError(f"orders and rotations must have one entry for each of {lam.size} λ.")
        check_symbols(int(np.prod([checks.count("orders", order) for order in orders])))
        digits = np.indices(orders).reshape(lam.size, -1)
        b = sizes * np.exp(1j * (2 * np.pi * digits.T / np.array(orders) + np.asarray(turns)))
        labels = np.ravel_multi_index(tuple(digits ^ (digits >> 1)), tuple(orders))
        return cls(np.tile(lam, (len(b), 1)), b, labels)

    def pulses(self, grid: Grid) -> Array:
        """Every symbol's samples, shape (S, n)."""
        check_grid(grid)
        symbols = checked(self)
        return synthesize(symbols.eigenvalues, symbols.b, grid)

    def footprint(self, *, z: float = 0.0) -> Footprint:
        """The energy, duration and bandwidth, the last two at their largest along a distance z."""
        symbols = checked(self)
        lam, z = symbols.eigenvalues, float(checks.scalar("z", z, checks.nonnegative))
        coarse = Grid.for_solitons(lam, symbols.b, z=z)
        grid = Grid(4 * coarse.n, 2 * coarse.duration, coarse.center)
        times, frequencies = np.asarray(extents(lam, symbols.b, grid, stops(lam, z, 4)))
        energy = 4 * lam.imag.sum(1).mean()
        return Footprint(float(energy), float(np.ptp(times)), float(np.ptp(frequencies)))


def check_symbols(count: int) -> int:
    count = checks.count("The number of symbols", count, least=2, most=MAX_SYMBOLS)
    if count & (count - 1):
        raise ValueError(f"The number of symbols must be a power of two, got {count}.")
    return count


def checked(constellation: Constellation) -> Constellation:
    if not isinstance(constellation, Constellation):
        raise TypeError(f"Expected a Constellation, got {type(constellation).__name__}.")
    lam, b = checks.solitons(constellation.eigenvalues, constellation.b, batched=True)
    if b.ndim != 2 or lam.shape != b.shape or not b.size:
        raise ValueError(f"eigenvalues and b must have shape (S, K), got {lam.shape}, {b.shape}.")
    labels = checks.concrete(constellation.labels)
    if labels is not None and sorted(labels.tolist()) != list(range(check_symbols(len(b)))):
        raise ValueError(f"labels must hold each of 0…{len(b) - 1} once.")
    return Constellation(lam, b, constellation.labels if labels is None else labels.astype(int))


@jax.jit
def synthesize(lam: Array, b: Array, grid: Grid) -> Array:
    return jax.vmap(lambda lam, b: multisoliton(lam, b, grid.start, grid.dt, grid.n))(lam, b)


def stops(lam: np.ndarray, z: float, density: int = 1) -> np.ndarray:
    """Distances along a link, close enough to follow the solitons' beating."""
    turn = 4 * np.abs(lam[:, :, None] ** 2 - lam[:, None] ** 2).max() * z
    return np.linspace(
        0, z, 1 + density * min(int(np.ceil(turn / _TURN_PER_STOP + 1e-9 * z)), _MOST_STOPS)
    )


def _ends(power: Array, first_edge: float, step: float) -> Array:
    """Where the share _OUTSIDE of the power lies beyond, on the left and on the right."""

    def depth(power: Array) -> Array:
        # Tails fall exponentially, so interpolating the logarithm keeps the ends smooth.
        shares = jnp.log(jnp.cumsum(power) / power.sum() + 1e-300)
        i = jnp.clip((shares < np.log(_OUTSIDE)).sum(), 1, power.size - 1)
        return i + (np.log(_OUTSIDE) - shares[i - 1]) / (shares[i] - shares[i - 1])

    return first_edge + step * jnp.stack([depth(power), power.size - depth(power[::-1])])


@jax.jit
def extents(lam: Array, b: Array, grid: Grid, distances: Array) -> Array:
    """The ends of each symbol in time and in frequency: shape (2, distances, S, 2)."""

    def at(z: Array) -> Array:
        q = synthesize(lam, b * jnp.exp(4j * lam**2 * z), grid)
        spectrum = jnp.fft.fftshift(jnp.fft.fft(q, 2 * grid.n), -1)
        df = 1 / (2 * grid.duration)
        in_time = functools.partial(_ends, first_edge=grid.start, step=grid.dt)
        in_frequency = functools.partial(_ends, first_edge=-(grid.n + 0.5) * df, step=df)
        return jnp.stack([jax.vmap(in_time)(abs2(q)), jax.vmap(in_frequency)(abs2(spectrum))])

    return jax.lax.map(at, distances).swapaxes(0, 1)
