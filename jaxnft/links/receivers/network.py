"""Small neural networks that give a heavy-tailed density's center and shape, given a context."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

Network = list[tuple[Array, Array]]

_WIDTH = 64  # of both hidden layers
_FREEDOM = 8.0  # of Student's t
# Rows in a step; checks of the held-out rows; and their share.
_BATCH, _ROUNDS, _HELD_OUT = 256, 30, 0.1
_RATE, _DECAY = 5e-3, 0.1  # AdamW's peak rate and weight decay


def new_network(key: Array, inputs: int, size: int) -> Network:
    """Its last layer is zero, so it starts as the standard density of `size` numbers."""
    shapes = (inputs, _WIDTH), (_WIDTH, _WIDTH)
    hidden = [
        (jax.random.normal(k, shape) / np.sqrt(shape[0]), jnp.zeros(_WIDTH))
        for k, shape in zip(jax.random.split(key), shapes, strict=True)
    ]
    outputs = size * (size + 3) // 2
    return [*hidden, (jnp.zeros((_WIDTH, outputs)), jnp.zeros(outputs))]


def center_and_shape(network: Network, context: Array, size: int) -> list[Array]:
    """The center, and the logarithms of the diagonal and the rest of a whitening matrix."""
    x = context
    for weights, bias in network[:-1]:
        x = x @ weights + bias[None]
        x = x * (1 + x * lax.rsqrt(1 + x * x)) / 2  # like SiLU, without an exponential
    weights, bias = network[-1]
    return jnp.split(x @ weights + bias[None], [size, 2 * size], axis=1)


def log_density(network: Network, context: Array, values: Array) -> Array:
    """Of values (N, size) in their contexts (N, inputs), up to a constant."""
    size = values.shape[1]
    center, log_scale, mixing = center_and_shape(network, context, size)
    rows, columns = np.tril_indices(size, -1)
    pick, place = (np.eye(size, dtype=center.dtype)[i] for i in (columns, rows))
    error = values - center
    white = (error + (mixing * (error @ pick.T)) @ place) * jnp.exp(log_scale)
    return log_scale.sum(1) - (_FREEDOM + size) / 2 * jnp.log1p((white**2).sum(1) / _FREEDOM)


@functools.partial(jax.jit, static_argnames=("likelihood", "steps"))
def fitted(
    key: Array, likelihood: Callable[[Any, Any], Array], start: Any, data: Any, steps: int
) -> Any:
    """The weights, met on the way, under which held-out rows of `data` are likeliest."""
    start, data = jax.tree.map(lambda x: x.astype(jnp.float32), (start, data))
    count = len(jax.tree.leaves(data)[0])
    held = int(count * _HELD_OUT)
    schedule = optax.warmup_cosine_decay_schedule(0.0, _RATE, steps // 20, steps)
    optimizer = optax.chain(
        optax.clip_by_global_norm(3.0),
        optax.adamw(lambda i: schedule(i).astype(jnp.float32), weight_decay=_DECAY),
    )

    def loss(weights: Any, rows: Any) -> Array:
        return -likelihood(weights, jax.tree.map(lambda x: x[rows], data)).mean()

    def step(state: Any, rows: Array) -> tuple[Any, None]:
        weights, memory = state
        updates, memory = optimizer.update(jax.grad(loss)(weights, rows), memory, weights)
        return (optax.apply_updates(weights, updates), memory), None

    def one_round(state: Any, batches: Array) -> tuple[Any, Any]:
        state, _ = lax.scan(step, state, batches)
        return state, (state[0], loss(state[0], slice(held)))

    batches = jax.random.randint(key, (_ROUNDS, steps // _ROUNDS, _BATCH), held, count)
    _, (path, losses) = lax.scan(one_round, (start, optimizer.init(start)), batches)
    best = jnp.nanargmin(losses)
    return jax.tree.map(lambda x: x[best].astype(float), path)
