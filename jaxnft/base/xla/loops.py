"""Loop shapes shared by the numerical core."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxnft.base.xla.split import computed_once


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


def vmap_over(function: Callable[..., Any], batch: tuple[int, ...]) -> Callable[..., Any]:
    return functools.reduce(lambda inner, _: jax.vmap(inner), batch, function)


def _with_whole_batch(
    function: Callable[..., Any], batched_form: Callable[[int], Callable[..., Any]]
) -> Callable[..., Any]:
    """`function`. A `vmap` of it calls `batched_form(size)`, with the batch as the first axis."""
    run = jax.custom_batching.custom_vmap(function)

    @run.def_vmap
    def rule(size: int, batched: Any, *args: Any) -> Any:
        def spread(array: jax.Array, is_batched: bool) -> jax.Array:
            return array if is_batched else jnp.broadcast_to(array, (size, *array.shape))

        result = batched_form(size)(*jax.tree.map(spread, list(args), list(batched)))
        return result, jax.tree.map(lambda _: True, result)

    return run


def chunked(function: Callable[..., Any], chunk: int) -> Callable[..., Any]:
    """`function`, which under `vmap` runs as `map_batch` would. It cannot be differentiated."""
    return for_large_batches(function, function, 0, chunk)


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


def ladder(least: int, fine: bool = False) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, …: few sizes mean few programs, and quick FFTs.

    The `fine` one has 8, 10, 12, 14, 16, 20, …, and so wastes a quarter at most, not a half.
    """
    unit = 1 << max((least - 1).bit_length() - 2 - fine, 0)
    return -(-least // unit) * unit


def loop_bound(count: int, least: int) -> int:
    """The next of `least`, 8 `least`, 64 `least`, …, for a loop whose idle turns cost little."""
    return least if count <= least else loop_bound(count, 8 * least)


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

    if blocks == 1:  # reverse mode then recomputes each turn once, and not twice
        return run_block(jnp.zeros((), int), state)
    return lax.scan(guarded(run_block), state, length * jnp.arange(blocks))[0]


def repeat_while(
    unfinished: Callable[[Any], jax.Array],
    body: Callable[[Any], Any],
    state: Any,
    blocks: tuple[int, ...] | None,
) -> Any:
    """`while_loop`, for a body that leaves a finished state as it is.

    With `blocks`, it is scans of these lengths within each other, as in Equinox's bounded loop.
    That can be differentiated in both modes, and stops after their product. Reverse mode keeps
    their sum of states, and takes each turn once more for each of them.
    """

    def any_unfinished(state: Any) -> jax.Array:
        return batch_max(unfinished(state))

    if blocks is None:
        return lax.while_loop(any_unfinished, body, state)
    if not blocks:
        return body(state)

    @jax.checkpoint
    def guarded(state: Any, _: None) -> tuple[Any, None]:
        inner = functools.partial(repeat_while, unfinished, body, blocks=blocks[1:])
        return lax.cond(any_unfinished(state), inner, lambda state: state, state), None

    return lax.scan(guarded, state, length=blocks[0])[0]


def for_large_batches(
    function: Callable[..., Any], otherwise: Callable[..., Any], least: int, chunk: int
) -> Callable[..., Any]:
    """Under a `vmap` of `least` elements or more, `function` in chunks. It has no derivative."""

    def over(batch: tuple[int, ...]) -> Callable[..., Any]:
        def run(*args: Any) -> Any:
            if math.prod(batch) >= least:
                return map_batch(function, batch, chunk, *args)
            return vmap_over(otherwise, batch)(*args)

        return _with_whole_batch(run, lambda size: over((size, *batch)))

    return over(())


def where_needed(function: Callable[..., Any], chunk: int) -> Callable[..., Any]:
    """Of (needed, *arguments): `function` of them, or else zeros. It has no derivative.

    Under `vmap` a `cond` would run it for all elements. Here the needed ones are gathered, `chunk`
    at a time, so that the others cost nothing.
    """

    def over(batch: tuple[int, ...]) -> Callable[..., Any]:
        size = math.prod(batch)
        width = min(max(chunk, 1), size)

        def run(*args: Any) -> Any:
            needed, *rows = jax.tree.map(lambda x: x.reshape(size, *x.shape[len(batch) :]), args)
            # Places past the end read some element, and their results are dropped.
            (places,) = jnp.nonzero(needed, size=size + width, fill_value=size)

            def fill(i: jax.Array, results: Any) -> Any:
                own = lax.dynamic_slice_in_dim(places, i * width, width)
                new = jax.vmap(function)(*jax.tree.map(lambda x: x.at[own].get(mode="clip"), rows))
                return jax.tree.map(lambda x, y: x.at[own].set(y, mode="drop"), results, new)

            zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(jax.vmap(function), *rows))
            results = lax.fori_loop(0, -(-needed.sum() // width), fill, zeros)
            return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), results)

        return _with_whole_batch(run, lambda size: over((size, *batch)))

    return over(())


def _move_batch_last(arguments: list[jax.Array], axes: list[int]) -> tuple[jax.Array, int]:
    return computed_once(jnp.moveaxis(arguments[0], axes[0], -1)), arguments[0].ndim - 1


_batch_last = Primitive("batch_last")
_batch_last.def_impl(lambda x: x)
_batch_last.def_abstract_eval(lambda x: x)
mlir.register_lowering(_batch_last, lambda _, x: [x])
batching.primitive_batchers[_batch_last] = _move_batch_last


def batch_last(values: jax.Array) -> jax.Array:
    """The identity. Under `vmap` it stores the batch last, where `in_lanes` wants it."""
    return _batch_last.bind(values)


def in_lanes(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """For a `function` whose arrays all end in an axis of independent lanes.

    The result takes them without that axis, and under `vmap` the batch fills it. XLA vectorizes
    only the last axis, where `vmap` alone would never put the batch.
    """

    def over(batch: tuple[int, ...]) -> Callable[..., jax.Array]:
        def run(*args: jax.Array) -> jax.Array:
            rows = (x.reshape(math.prod(batch), *x.shape[len(batch) :]) for x in args)
            result = jnp.moveaxis(function(*(jnp.moveaxis(x, 0, -1) for x in rows)), -1, 0)
            return result.reshape(batch + result.shape[1:])

        return _with_whole_batch(run, lambda size: over((size, *batch)))

    return over(())
