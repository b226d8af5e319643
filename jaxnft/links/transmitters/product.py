"""Alphabets that are products over the eigenvalues and the polarizations."""

import dataclasses
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.outcome import Outcome
from jaxnft.links.transmitters.shaping import checked_probabilities
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, check_nonzero
from jaxnft.types.spectra import AsGiven, MaybeNone, Printable, static

MAX_POINTS = 256
MAX_FACTORS = 32
_TYPICAL = 64  # random symbols that stand for all


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class ProductConstellation(SolitonSymbols, Printable):
    """Symbols in which each b_k, in each polarization, takes one of its own few values.

    The symbols are never listed, so there may be billions. A symbol's digits choose the values,
    in the order of b.ravel().

    Attributes:
        eigenvalues: shape (K,), the same in every symbol.
        b: the values of each b_k, shape (K, M), or in two polarizations (2, K, M).
        orders: how many of the M values each digit uses.
        labels: the bits of each value, in the shape of `b`. By default, its Gray code.
        history: for a designed constellation, the symbol error rate at every step.
        equation: `NLSE()` or `Manakov()`.
        probabilities: how often each value is sent, in the shape of `b`. By default, equally often.
        outcome: for a designed constellation, what it gained over phase-shift keying.

    >>> c = nft.ProductConstellation.psk(0.3j + jnp.arange(7) / 5, jnp.ones(7), [4] * 7)
    >>> c.b.shape
    (7, 4)
    """

    eigenvalues: Complex[Array, " K"] | AsGiven
    b: Complex[Array, "*P K M"] | AsGiven
    orders: tuple[int, ...] = static()
    labels: Int[Array, "*P K M"] | MaybeNone = None
    history: Float[Array, " steps"] | MaybeNone = None
    equation: Equation = static(SCALAR)
    probabilities: Float[Array, "*P K M"] | MaybeNone = None
    outcome: Outcome | MaybeNone = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "orders", tuple(np.ravel(self.orders).tolist()))

    @classmethod
    def psk(
        cls,
        eigenvalues: ArrayInput,
        magnitudes: ArrayInput,
        orders: ArrayInput,
        *,
        rotations: ArrayInput = 0.0,
        equation: Equation = SCALAR,
    ) -> Self:
        """The keying of `Constellation.psk`, whose arguments these are.

        Args:
            eigenvalues: distinct λ_k above the real line, shape (K,).
            magnitudes: the size of each b_k, shape (K,).
            orders: the number of phases of each b_k.
            rotations: the first phase of each, in radians. By default 0.
            equation: `NLSE()` or `Manakov()`.
        """
        check_solitons_exist(equation, Feature.FIBER)
        lam, sizes = checks.design_request(eigenvalues, magnitudes)
        turns = np.asarray(checks.as_real("rotations", rotations))
        shape = (*equation.shape, lam.size)
        checks.finite("rotations", turns)
        if np.shape(orders) not in (lam.shape, shape) or turns.shape not in ((), lam.shape, shape):
            raise ValueError(f"orders and rotations must have one entry for each of {lam.size} λ.")
        counts = np.broadcast_to(orders, shape)[..., None]
        for order in counts.flat:
            checks.count("orders", order, most=2**16)
        phases = 2 * np.pi * np.arange(counts.max()) / counts + turns[..., None]
        b = sizes[:, None] / math.sqrt(equation.polarizations) * np.exp(1j * phases)
        return cls(lam, b, tuple(counts.ravel().tolist()), equation=equation)

    def _chosen(self, table: Any, digits: Array) -> Array:
        rows = jnp.asarray(table).reshape(len(self.orders), -1)
        return rows[np.arange(len(rows))[None], digits]

    def spectra(self, digits: Array) -> tuple[Array, Array]:
        lam = jnp.broadcast_to(self.eigenvalues, (len(digits), len(self.eigenvalues)))
        return lam, self._chosen(self.b, digits).reshape(len(digits), *self.equation.shape, -1)

    def bits(self, digits: Array) -> Array:
        return super().bits(digits) if self.labels is None else self._chosen(self.labels, digits)

    def _priors(self) -> Any:
        if self.probabilities is None:
            return None
        return self.probabilities.reshape(len(self.orders), -1)[:, : max(self.orders)]

    def _typical(self) -> np.ndarray:
        """A Latin square, so that every value occurs."""
        random = np.random.default_rng(0)
        count = max(_TYPICAL, *self.orders)
        return np.stack([random.permutation(count) % order for order in self.orders], axis=1)

    def _for_b(self, values: Any) -> Any:
        return self.equation.spread(values)[..., None]

    def _checked(self) -> Self:
        check_solitons_exist(self.equation, Feature.FIBER)
        b = checks.as_complex("b", self.b)
        shape = (*self.equation.shape, np.size(self.eigenvalues))
        if b.shape[:-1] != shape or not b.size or len(self.orders) != math.prod(shape):
            raise ValueError(
                f"b must have shape {(*shape, 'M')}, and orders an entry for each row, got "
                f"{b.shape} and {len(self.orders)}."
            )
        checks.count("The number of amplitudes", len(self.orders), most=MAX_FACTORS)
        for order in self.orders:
            checks.count("Each of orders", order, most=min(b.shape[-1], MAX_POINTS))
        checks.finite("b", b)
        check_nonzero(b)
        lam, _ = checks.solitons(self.eigenvalues, b[..., 0], shape=self.equation.shape)
        if (labels := self.labels) is not None:
            labels = np.asarray(labels).astype(int)
            rows = zip(labels.reshape(len(self.orders), -1), self.orders, strict=True)
            if labels.shape != b.shape or not all(_are_labels(row[:m]) for row, m in rows):
                raise ValueError("labels must have b's shape, with 0…order − 1 once in each row.")
        used = np.arange(b.shape[-1]) < np.reshape(self.orders, (*shape, 1))
        chances = checked_probabilities(self.probabilities, used)
        return type(self)(lam, b, self.orders, labels, None, self.equation, chances)


def _are_labels(row: np.ndarray) -> bool:
    """Distinct, and of no more bits than their number needs."""
    return len(set(row) & set(range(2 ** (row.size - 1).bit_length()))) == row.size
