"""Bit labels under which symbols that are easily confused differ in few bits."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.links.parts import Transmitter

_SWAP_BUDGET = 2e8  # matrix entries visited in all


def bit_distances(labels: np.ndarray) -> np.ndarray:
    return np.bitwise_count(labels[:, None] ^ labels[None]).astype(float)


def assign_bits(confusion: np.ndarray, start: np.ndarray, seed: int) -> np.ndarray:
    """Lower Σ confusion · bit distance by the best swap of two labels, with random kicks."""
    weights = confusion + confusion.T
    random = np.random.default_rng(seed)
    size = start.size
    best = start
    least = np.inf
    labels = start.copy()
    for _ in range(min(int(_SWAP_BUDGET / size**2), 300 * size)):
        distances = bit_distances(labels)
        cost_as = weights @ distances  # [i, j]: what symbol i would cost with the label of j
        own = cost_as.diagonal()
        change = cost_as + cost_as.T - own[:, None] - own[None] + 2 * weights * distances
        i, j = np.unravel_index(change.argmin(), change.shape)
        if change[i, j] < -1e-12 * own.sum():
            labels[[i, j]] = labels[[j, i]]
            continue
        if own.sum() <= least:  # ties move on, to cross plateaus
            best = labels
            least = own.sum()
        labels = best.copy()
        kicked = random.choice(size, max(size // 6, 2), replace=False)
        labels[kicked] = labels[np.roll(kicked, 1)]
    return best if (weights * bit_distances(labels)).sum() >= least else labels


def label_table(transmitter: Transmitter) -> Array:
    """The bits (F, M) of each value of each digit. Past a digit's order, its last value repeats."""
    orders = np.array(transmitter.orders)
    values = np.minimum(np.arange(orders.max())[:, None], orders[None] - 1)
    return jnp.asarray(transmitter.bits(jnp.asarray(values))).T
