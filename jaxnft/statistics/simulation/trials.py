"""Sums over random trials: in chunks, sharded over all devices, with checkpoints.

Trial i draws from `fold_in(key, i)`, so chunks, devices and restarts change only the rounding.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.base.tracing import concrete
from jaxnft.base.xla.keys import fold_in, generator
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel, safe_threads
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.statistics.simulation.checkpoints import Checkpoint, Sums

# (settings, trial numbers, their keys, which of them count) -> sums over those trials.
Chunk = Callable[[Any, Array, Array, Array], Sums]

_CHECKPOINT_SECONDS = 5.0  # the most work that a kill loses
_MAX_TRIALS = 2**31  # trial numbers are folded into the key as 32 bits


class Run(NamedTuple):
    """How long a simulation is, and how it is carried out."""

    trials: int
    chunk_size: int | None
    progress: bool | None
    checkpoint: FilePath | None


def chunk_size_for(requested: int | None, trials: int, n: int) -> int:
    """Trials per device and step: by default about 2¹⁶ samples."""
    if requested is None:
        requested = max(2**16 // n, 1)
        requested = 1 << (requested.bit_length() - 1)
    return min(checks.count("chunk_size", requested), -(-trials // jax.device_count()))


def check_trials(trials: int) -> int:
    return checks.count("trials", trials, least=2, most=_MAX_TRIALS)


def _devices(impl: Any) -> list[Any]:
    """Before 0.12, JAX cannot compile the Philox generators for several devices."""
    broken = "philox" in str(impl) and jax.__version_info__ < (0, 12)
    return jax.local_devices()[:1] if broken else jax.devices()


@functools.partial(jax.jit, static_argnames=("size", "impl"))
def _trials_from(
    first: Array, end: Array, key_data: Array, size: int, impl: Any
) -> tuple[Array, Array, Array]:
    """A `Chunk`'s trial numbers, their keys, and which of them count."""
    index = first + jnp.arange(size)
    keys = jax.vmap(fold_in, (None, 0))(jax.random.wrap_key_data(key_data, impl=impl), index)
    return index, keys, index < end


@functools.partial(jax.jit, static_argnames=("chunk", "size", "impl"))
def _step(
    chunk: Chunk, size: int, impl: Any, settings: Any, key_data: Array, first: Array, end: Array
) -> Sums:
    def on_device(settings: Any, key_data: Array, first: Array, end: Array) -> Sums:
        own = _trials_from(first + lax.axis_index("trials") * size, end, key_data, size, impl)
        return lax.psum(chunk(settings, *own), "trials")

    mesh, whole = Mesh(np.array(_devices(impl)), ("trials",)), PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(settings, key_data, first, end)


def sum_trials(
    chunk: Chunk,
    settings: Any,
    key: Array,
    *,
    identity: Any,
    run: Run,
    label: str,
    method: Method,
    in_stages: bool = False,
) -> Sums:
    """Add up what `chunk` returns over all trials. Every process must make the same call.

    A checkpoint belongs to `identity`: the user's input, free of anything computed from it.
    A `chunk` that works `in_stages` calls compiled programs, which one device can use as they are.
    """
    if any(concrete(leaf) is None for leaf in jax.tree.leaves(settings)):
        raise TypeError("A simulation loops in Python: call it outside jit, vmap and grad.")
    settings, (trials, size, progress, checkpoint) = jax.tree.map(np.asarray, settings), run
    assert size is not None
    key_data, impl = np.asarray(jax.random.key_data(key)), jax.random.key_impl(key)
    name = label if generator(key) == "threefry2x32" else f"{label}, {generator(key)}"
    done = 0
    sums: Sums = {}
    if checkpoint is not None:
        file = Checkpoint(checkpoint, (name, trials), key_data, identity)
        done, sums = file.read()
        if jax.process_count() > 1:
            everywhere = multihost_utils.process_allgather(np.array(done))
            if (everywhere != done).any():
                raise ValueError(f"The processes see different files at {file.path}. Share one.")

    saved_at = -np.inf  # the first step saves, so that a bad path shows at once
    devices = len(_devices(impl))

    def summed_from(first: Any) -> Sums:
        if in_stages and devices == 1:
            return chunk(settings, *_trials_from(first, np.int64(trials), key_data, size, impl))
        return _step(chunk, size, impl, settings, key_data, first, np.int64(trials))

    if done:
        file.check_whole(sums, jax.eval_shape(summed_from, np.int64(0)))
    with progress_bar(label, trials, progress if jax.process_index() == 0 else False) as update:
        update(done)
        firsts = range(done, trials, size * devices)
        threads = 1 if devices > 1 or len(firsts) < 2 else safe_threads(summed_from, np.int64(0))
        for new in in_parallel(summed_from, map(np.int64, firsts), threads):
            sums = {name: sums.get(name, 0) + value for name, value in new.items()}
            done = min(done + size * devices, trials)
            update(done)
            due = done == trials or time.monotonic() - saved_at > _CHECKPOINT_SECONDS
            if checkpoint is not None and due:
                file.write(done, sums, method)
                saved_at = time.monotonic()
    return sums
