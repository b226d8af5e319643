"""A loop whose step is one kernel, with its values in registers."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.split import computed_once

State = TypeVar("State")
_Carried = tuple[Array, Array]  # the packed state, and what was seen of it


def _packed(parts: list[Array], turn: Any) -> Array:
    """Along a new last axis. `jnp.stack` would compute each part from scratch."""
    count = len(parts)
    assert count & (count - 1) == 0, "LLVM sees through the mask below only for a power of two"
    shape = (*parts[0].shape, count)
    # This is the index of the last axis. Written plainly, it would move out of the loop, and the
    # choices that follow would be made at run time.
    lane, place = (lax.broadcasted_iota(int, shape, len(shape) - back) for back in (2, 1))
    place = (place + count * (lane + turn)) & (count - 1)
    result = jnp.broadcast_to(parts[-1][..., None], shape)
    for i, part in enumerate(parts[:-1]):
        result = jnp.where(place == i, part[..., None], result)
    return result


def packed_loop(
    count: Any,
    step: Callable[[Array, State], State],
    start: State,
    watch: Callable[[Array, State, Array], Array],
) -> tuple[State, Array]:
    """`fori_loop(0, count, step, start)`, for an elementwise step. It is three times as quick.

    The state is 2, 4 or 8 real arrays of one shape, with a long last axis. XLA's kernels have one
    result each, so it would pass all that they share through memory. Here they fill a new last
    axis. LLVM unrolls that, computes what is shared once, and vectorizes the axis before it.

    `watch` sees the state before each step, and updates one more such array, which starts as zeros.
    """
    parts, structure = jax.tree.flatten(start)

    def unpacked(state: Array) -> State:
        return jax.tree.unflatten(structure, jnp.unstack(state, axis=-1))

    def turn(i: Array, carried: _Carried) -> _Carried:
        packed, seen = carried
        state = unpacked(packed)
        return _packed(jax.tree.leaves(step(i, state)), i), watch(i, state, seen)

    loop = _in_two_places if jax.__version_info__ < (0, 12) else functools.partial(lax.fori_loop, 0)
    packed, seen = loop(count, turn, (jnp.stack(parts, -1), jnp.zeros_like(parts[0])))
    return unpacked(packed), seen


def _in_two_places(
    count: Any, turn: Callable[[Array, _Carried], _Carried], start: _Carried
) -> _Carried:
    """The same loop, with steps that write to the two halves of one array by turns.

    Before JAX 0.12, XLA spreads each step over its threads, which for so short a kernel doubles
    the processor time. It never does that to an update in place.
    """

    def update(i: Array, carried: _Carried) -> _Carried:
        both, seen = carried
        packed = computed_once(lax.dynamic_index_in_dim(both, i & 1, 0, False))
        packed, seen = turn(i, (packed, seen))
        return lax.dynamic_update_index_in_dim(both, packed, ~i & 1, 0), seen

    packed, seen = start
    both, seen = lax.fori_loop(0, count, update, (jnp.stack([packed, packed]), seen))
    return both[count & 1], seen
