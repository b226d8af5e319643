"""A listed set of multi-soliton symbols with their bit labels."""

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
from jaxnft.base.tracing import on_host
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.outcome import Outcome
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.links.transmitters.shaping import checked_probabilities
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, check_nonzero
from jaxnft.synthesis.darboux.guard import pulses
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.spectra import AsGiven, MaybeNone, Printable, static

MAX_SYMBOLS = 1024  # that are listed. A product has no such limit


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Constellation(SolitonSymbols, Printable):
    """S symbols, each a multi-soliton with K eigenvalues.

    As a `Transmitter`, it has one digit: the symbol's index.

    Attributes:
        eigenvalues: shape (S, K).
        b: shape (S, K), or in two polarizations (S, 2, K).
        labels: the bits of each symbol, as the integers 0…S − 1 in some order.
        history: for a designed constellation, the estimated symbol error rate at every step.
        equation: `NLSE()` or `Manakov()`.
        probabilities: how often each symbol is sent, shape (S,). By default, equally often.
        outcome: for a designed constellation, what it gained over phase-shift keying.
    """

    eigenvalues: Complex[Array, "S K"] | AsGiven
    b: Complex[Array, "S *P K"] | AsGiven
    labels: Int[Array, " S"] | AsGiven
    history: Float[Array, " steps"] | MaybeNone = None
    equation: Equation = static(SCALAR)
    probabilities: Float[Array, " S"] | MaybeNone = None
    outcome: Outcome | MaybeNone = None
    _lists_symbols = True

    @classmethod
    def psk(
        cls,
        eigenvalues: ArrayInput,
        magnitudes: ArrayInput,
        orders: ArrayInput,
        *,
        rotations: ArrayInput = 0.0,
        equation: Equation = SCALAR,
    ) -> "Constellation | ProductConstellation":
        """Gray-coded phase-shift keying of each b_k, with `orders[k]` phases from `rotations[k]`.

        Above 1,024 symbols the result is a `ProductConstellation`. With `equation=Manakov()` both
        polarizations are keyed, and share ‖b_k‖ = `magnitudes[k]` equally; `orders` and
        `rotations` may then have a row for each.

        Args:
            eigenvalues: distinct λ_k above the real line, shape (K,).
            magnitudes: the size of each b_k, shape (K,).
            orders: the number of phases of each b_k.
            rotations: the first phase of each, in radians. By default 0.
            equation: `NLSE()` or `Manakov()`.

        >>> nft.Constellation.psk([0.6j, 0.3j], [1, 1], [8, 8]).b.shape
        (64, 2)
        """
        product = ProductConstellation.psk(
            eigenvalues, magnitudes, orders, rotations=rotations, equation=equation
        )
        if (count := math.prod(product.orders)) > MAX_SYMBOLS:
            return product._checked()
        digits = np.indices(product.orders).reshape(-1, check_symbols(count))
        rows = np.take_along_axis(product.b.reshape(len(digits), -1), digits, axis=1)
        lam = np.tile(product.eigenvalues, (count, 1))
        b = rows.T.reshape(count, *equation.shape, -1)
        # Where an order is no power of two, the ranks close the gaps in its Gray code.
        ranks = tuple(np.unique(row ^ (row >> 1), return_inverse=True)[1] for row in digits)
        labels = np.ravel_multi_index(ranks, product.orders)
        return cls(lam, b, labels, equation=equation)

    def pulses(self, grid: Grid) -> Complex[Array, "S *P n"]:
        """Every symbol's samples.

        Args:
            grid: the sample times.
        """
        check_grid(grid)
        symbols = self._checked()
        return pulses(symbols.eigenvalues, symbols.b, grid)[0]

    @property
    def orders(self) -> tuple[int, ...]:
        return (len(self.b),)

    def spectra(self, digits: Array) -> tuple[Array, Array]:
        return jnp.asarray(self.eigenvalues)[digits[:, 0]], jnp.asarray(self.b)[digits[:, 0]]

    def bits(self, digits: Array) -> Array:
        return jnp.asarray(self.labels)[digits]

    def _priors(self) -> Any:
        return None if self.probabilities is None else self.probabilities[None]

    def _typical(self) -> np.ndarray:
        return np.arange(len(self.b))[:, None]

    def _for_b(self, values: Any) -> Any:
        return self.equation.spread(values)

    def _checked(self) -> Self:
        check_solitons_exist(self.equation, Feature.FIBER)
        rows = self.equation.shape
        lam, b = checks.solitons(self.eigenvalues, self.b, batched=True, shape=rows)
        if lam.ndim != 2 or b.shape != (len(lam), *rows, lam.shape[1]) or not b.size:
            raise ValueError(
                f"eigenvalues and b must have shape (S, K), got {lam.shape}, {b.shape}. "
                "With equation=Manakov(), b has (S, 2, K)."
            )
        check_nonzero(b)

        def check_labels(labels: np.ndarray) -> None:
            if sorted(labels.tolist()) != list(range(check_symbols(len(b)))):
                raise ValueError(f"labels must hold each of 0…{len(b) - 1} once.")

        labels = self.labels
        if labels is not None:
            checks.examine(check_labels, on_host(labels))
            labels = on_host(labels).astype(int)
        chances = checked_probabilities(self.probabilities, np.ones(len(b), bool))
        return type(self)(lam, b, labels, equation=self.equation, probabilities=chances)


def check_symbols(count: int) -> int:
    return checks.count("The number of symbols", count, least=2, most=MAX_SYMBOLS)


def checked(constellation: Constellation) -> Constellation:
    if not isinstance(constellation, Constellation):
        raise TypeError(f"Expected a Constellation, got {type(constellation).__name__}.")
    return constellation._checked()
