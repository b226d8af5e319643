"""A set of multi-soliton symbols with their bit labels."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.synthesis.darboux import pulses, warn_of_loss
from jaxnft.system.footprint import Footprint, precise_extents, widths
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.spectra import AsGiven, MaybeNone, Printable

MAX_SYMBOLS = 1024


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Constellation(Printable):
    """S equally likely symbols, S a power of two, each a multi-soliton with K eigenvalues.

    Attributes:
        eigenvalues, b: shape (S, K).
        labels: the bits of each symbol, as the integers 0…S − 1 in some order.
        history: for a designed constellation, the estimated symbol error rate at every step.
    """

    eigenvalues: Complex[Array, "S K"] | AsGiven
    b: Complex[Array, "S K"] | AsGiven
    labels: Int[Array, " S"] | AsGiven
    history: Float[Array, " steps"] | MaybeNone = None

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
        lam, sizes = checks.design_request(eigenvalues, magnitudes)
        turns = checks.as_real("rotations", rotations)
        checks.finite("rotations", turns)
        if len(orders) != lam.size or turns.shape not in ((), lam.shape):
            raise ValueError(f"orders and rotations must have one entry for each of {lam.size} λ.")
        check_symbols(int(np.prod([checks.count("orders", order) for order in orders])))
        digits = np.indices(orders).reshape(lam.size, -1)
        b = sizes * np.exp(1j * (2 * np.pi * digits.T / np.array(orders) + np.asarray(turns)))
        labels = np.ravel_multi_index(tuple(digits ^ (digits >> 1)), tuple(orders))
        return cls(np.tile(lam, (len(b), 1)), b, labels)

    def pulses(self, grid: Grid) -> Complex[Array, "S n"]:
        """Every symbol's samples, shape (S, n)."""
        check_grid(grid)
        symbols = checked(self)
        return pulses(symbols.eigenvalues, symbols.b, grid)

    def footprint(self, *, z: float = 0.0) -> Footprint:
        """The energy, duration and bandwidth, the last two at their largest along a distance z."""
        symbols = checked(self)
        lam, z = symbols.eigenvalues, float(checks.scalar("z", z, checks.nonnegative))
        warn_of_loss(lam, symbols.b, Grid.for_solitons(lam, symbols.b))
        duration, bandwidth = widths(precise_extents(lam, symbols.b, z)).tolist()
        return Footprint(float(4 * lam.imag.sum(1).mean()), duration, bandwidth)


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
