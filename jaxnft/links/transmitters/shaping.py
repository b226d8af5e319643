"""Probabilistic shaping: how often each value of a digit is sent, and the entropy that leaves."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq
from scipy.special import entr, softmax

from jaxnft.base import checks
from jaxnft.base.xla.arrays import namespace
from jaxnft.links.parts import Transmitter

_ROUNDING = 1e-6  # by which probabilities may miss a sum of 1
_STEEPEST = 600.0  # nats from the likeliest point to the rarest, which doubles still hold


def uniform(orders: tuple[int, ...]) -> np.ndarray:
    """Shape (F, M), with zeros past each order."""
    sizes = np.array(orders)[:, None]
    return (np.arange(sizes.max())[None] < sizes) / sizes


def priors(transmitter: Transmitter) -> Any:
    """The probability (F, M) of each value of each digit."""
    table = transmitter._priors()
    return uniform(transmitter.orders) if table is None else table


def log_priors(transmitter: Transmitter) -> Any:
    """To add to a receiver's scores (F, M). It is 0 for equal chances, and past each order."""
    exists = uniform(transmitter.orders) > 0
    table = transmitter._priors()
    return np.zeros(exists.shape) if table is None else jnp.log(jnp.where(exists, table, 1))


def entropy(table: Any) -> Any:
    """In bits, of all the digits whose probabilities these are."""
    xp = namespace(table)
    return -(table * xp.log2(xp.where(table > 0, table, 1))).sum()


def label_bits(orders: tuple[int, ...]) -> int:
    """Those that label a symbol. They exceed its entropy unless all orders are powers of two."""
    return sum((order - 1).bit_length() for order in orders)


def at_quantiles(table: Any, quantiles: Any) -> Array:
    """The values (N, F) at these quantiles (N, F) of the probabilities (F, M)."""
    reached = jnp.cumsum(table, 1)
    # The sum may round to just below 1, and no quantile must pass it.
    return (quantiles[..., None] * reached[None, :, -1:] > reached[None]).sum(-1)


def mean_over(values: Any, probabilities: Any) -> Any:
    """Over a vector of values, which None makes equally likely."""
    return values.mean() if probabilities is None else (probabilities * values).sum()


def checked_probabilities(values: Any, used: np.ndarray) -> Any:
    """In the shape of `used`, which marks the values that each row has. The rest become 0."""
    if values is None:
        return None
    values = checks.as_real("probabilities", values)
    if values.shape != used.shape:
        raise ValueError(f"probabilities must have shape {used.shape}, got {values.shape}.")
    checks.require("probabilities", values, lambda p: (p > 0) | ~used, "be positive")
    values = namespace(values).where(used, values, 0)
    sums = values.sum(-1)
    checks.require("The sum of probabilities", sums, lambda x: abs(x - 1) < _ROUNDING, "be 1")
    return values


def maxwell_boltzmann(points: Any, bits: float) -> np.ndarray:
    """The probabilities exp(−ν |point|²) with this entropy: no others take less power for it."""
    bits = float(checks.number("entropy", bits, checks.positive))
    powers = np.abs(np.asarray(points)) ** 2
    spread = np.ptp(powers)
    above_least = (powers - powers.min()) / spread if spread > 1e-9 * powers.max() else 0 * powers

    def entropy_at(steepness: float) -> float:
        return float(entr(softmax(-steepness * above_least)).sum() / np.log(2))

    least, most = entropy_at(_STEEPEST), entropy_at(0.0)
    if abs(bits - most) < 1e-9:
        return softmax(0 * powers)
    if not least < bits < most:
        raise ValueError(
            f"entropy must lie above {least:.4g} and at most at {most:.4g} bits for these "
            f"{powers.size} points, got {bits:g}."
        )
    steepness = brentq(lambda x: entropy_at(x) - bits, 0.0, _STEEPEST, xtol=1e-13)
    return softmax(-steepness * above_least)
