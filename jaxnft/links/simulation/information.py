"""The information that soft decisions carry: symbol by symbol, and bit by bit.

Any posterior bounds it from below, so the best of some variants counts: the scores raised to a
power, and a share of the probability spread over all values. Each function has a column for each.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.links.parts import Transmitter
from jaxnft.links.transmitters import shaping
from jaxnft.links.transmitters.labels import label_table

TEMPERATURES = np.r_[2.0 ** np.arange(-16, -4, 2), 2.0 ** np.arange(-4, 2.5, 0.5)]
DOUBTS = np.array([1e-7, 1e-4, 1e-3, 1e-2, 1e-1])


def posteriors(scores: Array, transmitter: Transmitter) -> Array:
    """From scores (N, F, M), with a leading axis for the temperatures."""
    tempered = TEMPERATURES[:, None, None, None] * scores[None]
    return jax.nn.softmax(tempered + shaping.log_priors(transmitter)[None, None])


def symbolwise(posterior: Array, sent: Array, transmitter: Transmitter) -> Array:
    """In bits, for each of the N symbols: the entropy, less what the posterior leaves open."""
    priors = jnp.asarray(shaping.priors(transmitter))
    index = jnp.broadcast_to(sent[None, ..., None], (*posterior.shape[:-1], 1))
    right = jnp.take_along_axis(posterior, index, -1)[None, ..., 0]
    by_chance = priors[np.arange(len(priors))[None], sent][None, None]
    doubt = DOUBTS[:, None, None, None]
    left_open = -jnp.log2((1 - doubt) * right + doubt * by_chance).sum(-1)
    return shaping.entropy(priors) - left_open.reshape(-1, len(sent)).T


def right_bits(posterior: Array, sent: Array, transmitter: Transmitter) -> tuple[Array, Array]:
    """From a posterior (T, N, F, M), the chance (T, N, F, B) of each sent bit; and which exist."""
    orders = np.array(transmitter.orders)
    weights = 2 ** np.arange(int(orders.max() - 1).bit_length())
    is_set = label_table(transmitter)[..., None] & weights[None, None] > 0
    ones = jnp.einsum("tnfm,fmb->tnfb", posterior, is_set.astype(float))
    right = jnp.where(is_set[np.arange(orders.size)[None], sent][None], ones, 1 - ones)
    return jnp.maximum(right, 0), jnp.asarray(weights[None] < orders[:, None])


def bitwise(posterior: Array, sent: Array, transmitter: Transmitter) -> Array:
    """The same for a decoder that takes each bit alone."""
    right, exists = right_bits(posterior, sent, transmitter)
    doubt = DOUBTS[:, None, None, None, None]
    chances = jnp.where(exists[None, None, None], (1 - doubt) * right[None] + doubt / 2, 1)
    left_open = -jnp.log2(chances.prod(-1)).sum(-1)
    return shaping.entropy(shaping.priors(transmitter)) - left_open.reshape(-1, len(sent)).T


def mean_bitwise(totals: np.ndarray | None, count: float | None) -> float | None:
    """It has a count of its own, because old checkpoints did not sum it."""
    return None if totals is None or not count else max(float(totals.max() / count), 0.0)
