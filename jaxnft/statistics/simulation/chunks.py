"""One chunk of trials on each device: their numbers, their keys, and the sum over the devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxnft.base.xla.keys import fold_in

Sums = dict[str, Any]

# (settings, trial numbers, their keys, which of them count) -> sums over those trials.
Chunk = Callable[[Any, Array, Array, Array], Sums]


def devices_for(impl: Any) -> list[Any]:
    """Before 0.12, JAX cannot compile the Philox generators for several devices."""
    broken = "philox" in str(impl) and jax.__version_info__ < (0, 12)
    return jax.local_devices()[:1] if broken else jax.devices()


@functools.partial(jax.jit, static_argnames=("size", "impl"))
def trials_from(
    first: Array, end: Array, key_data: Array, size: int, impl: Any
) -> tuple[Array, Array, Array]:
    """A `Chunk`'s trial numbers, their keys, and which of them count."""
    index = first + jnp.arange(size)
    keys = jax.vmap(fold_in, (None, 0))(jax.random.wrap_key_data(key_data, impl=impl), index)
    return index, keys, index < end


@functools.partial(jax.jit, static_argnames=("chunk", "size", "impl"))
def on_all_devices(
    chunk: Chunk, size: int, impl: Any, settings: Any, key_data: Array, first: Array, end: Array
) -> Sums:
    def on_device(settings: Any, key_data: Array, first: Array, end: Array) -> Sums:
        own = trials_from(first + lax.axis_index("trials") * size, end, key_data, size, impl)
        return lax.psum(chunk(settings, *own), "trials")

    mesh = Mesh(np.array(devices_for(impl)), ("trials",))
    whole = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(settings, key_data, first, end)
