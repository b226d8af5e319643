"""The information that soft decisions carry: symbol by symbol, and bit by bit.

Any posterior bounds it from below, so the best of some variants counts: the scores raised to a
power, and a share of the probability spread over all values. Each function has a column for each.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TEMPERATURES = np.r_[2.0 ** np.arange(-16, -4, 2), 2.0 ** np.arange(-4, 2.5, 0.5)]
_DOUBTS = np.array([1e-7, 1e-4, 1e-3, 1e-2, 1e-1])


def posteriors(scores: Array) -> Array:
    """From scores (N, F, M), with a leading axis for the temperatures."""
    return jax.nn.softmax(TEMPERATURES[:, None, None, None] * scores[None])


def symbolwise(posterior: Array, sent: Array, orders: tuple[int, ...]) -> Array:
    """In bits, for each of the N symbols."""
    index = jnp.broadcast_to(sent[None, ..., None], (*posterior.shape[:-1], 1))
    right = jnp.take_along_axis(posterior, index, -1)[None, ..., 0]
    doubt = _DOUBTS[:, None, None, None]
    gained = jnp.log2((1 - doubt) * right * np.array(orders)[None, None, None] + doubt)
    return gained.sum(-1).reshape(-1, len(sent)).T


def bitwise(posterior: Array, sent: Array, labels: Array, orders: tuple[int, ...]) -> Array:
    """The same for a decoder that takes each bit alone. `labels` (F, M) has each value's bits."""
    weights = 2 ** np.arange(max(orders).bit_length() - 1)
    is_set = labels[..., None] & weights[None, None] > 0
    ones = jnp.einsum("tnfm,fmb->tnfb", posterior, is_set.astype(float))
    right = jnp.where(is_set[np.arange(len(orders))[None], sent][None], ones, 1 - ones)
    exists = weights[None] < np.array(orders)[:, None]
    odds = jnp.where(exists[None, None], 2 * right, 1)
    doubt = _DOUBTS[:, None, None, None, None]
    gained = jnp.log2(((1 - doubt) * odds[None] + doubt).prod(-1))
    return gained.sum(-1).reshape(-1, len(sent)).T


def mean_bitwise(totals: np.ndarray | None, count: float | None) -> float | None:
    """It has a count of its own, because old checkpoints did not sum it."""
    return None if totals is None or not count else max(float(totals.max() / count), 0.0)
