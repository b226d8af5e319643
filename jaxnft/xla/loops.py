"""Loop shapes shared by the numerical core."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax


def map_batch(function: Callable[..., Any], batch: tuple[int, ...], chunk: int, *args: Any) -> Any:
    """Apply `function` over the leading axes `batch` of `args`, about `chunk` elements at a time.

    Small chunks stay in cache, bound the memory, and let a slow element delay only its own chunk.
    """
    if not batch:
        return function(*args)
    size = math.prod(batch)
    chunks = max(-(-size // max(chunk, 1)), 1)
    width = -(-size // chunks)

    def fold(array: jax.Array) -> jax.Array:
        flat = array.reshape(size, *array.shape[len(batch) :])
        # Repeating the last element keeps one compiled shape and needs no harmless filler.
        flat = jnp.concatenate([flat, jnp.repeat(flat[-1:], chunks * width - size, axis=0)])
        return flat.reshape(chunks, width, *flat.shape[1:])

    def unfold(array: jax.Array) -> jax.Array:
        rest = array.shape[2:]
        return array.reshape(chunks * width, *rest)[:size].reshape(batch + rest)

    results = lax.map(lambda piece: jax.vmap(function)(*piece), jax.tree.map(fold, args))
    return jax.tree.map(unfold, results)


def chunked(
    function: Callable[..., Any], chunk: int, batch: tuple[int, ...] = ()
) -> Callable[..., Any]:
    """`function`, which under `vmap` runs as `map_batch` would. It cannot be differentiated."""

    @jax.custom_batching.custom_vmap
    def run(*args: Any) -> Any:
        return map_batch(function, batch, chunk, *args)

    @run.def_vmap
    def rule(size: int, batched: Any, *args: Any) -> Any:
        def spread(array: jax.Array, is_batched: bool) -> jax.Array:
            return array if is_batched else jnp.broadcast_to(array, (size, *array.shape))

        arguments = jax.tree.map(spread, list(args), list(batched))
        result = chunked(function, chunk, (size, *batch))(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return run


def radices(count: int, largest: int) -> tuple[int, ...]:
    """As few near-equal factors, none above `largest`, as make a product of at least `count`."""
    levels = 0
    while largest**levels < count:
        levels += 1
    factors = []
    for remaining in range(levels, 0, -1):
        factors.append(math.ceil(count ** (1 / remaining) - 1e-9))
        count = -(-count // factors[-1])
    return tuple(factors)


def fast_length(least: int) -> int:
    """The smallest length of the form 2^a 3^b 5^c, for which FFTs are quick."""
    odd_parts = (3**b * 5**c for b in range(4) for c in range(3))
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in odd_parts)


@jax.custom_batching.custom_vmap
def batch_max(value: jax.Array) -> jax.Array:
    """`value`, but under `vmap` its maximum over the batch, so that a branch on it stays one."""
    return value


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: Any, value: jax.Array) -> tuple[jax.Array, bool]:
    return batch_max(value.max(0)), False


def repeat(
    body: Callable[[jax.Array, Any], Any], state: Any, count: Any, block: tuple[int, int]
) -> Any:
    """`fori_loop(0, count, body, state)` for a traced `count`, differentiable in both modes.

    `count` may not exceed block[0] · block[1]. Reverse mode keeps block[0] + block[1] states.
    """
    blocks, length = block
    count = batch_max(jnp.asarray(count))

    def guarded(function: Callable[[jax.Array, Any], Any]) -> Callable[[Any, jax.Array], Any]:
        @jax.checkpoint
        def step(state: Any, i: jax.Array) -> tuple[Any, None]:
            return lax.cond(i < count, function, lambda _, state: state, i, state), None

        return step

    def run_block(first: jax.Array, state: Any) -> Any:
        return lax.scan(guarded(body), state, first + jnp.arange(length))[0]

    return lax.scan(guarded(run_block), state, length * jnp.arange(blocks))[0]
