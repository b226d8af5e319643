"""Sums over random trials: in chunks, sharded over all devices, with checkpoints.

Trial i draws from `fold_in(key, i)`, so chunks, devices and restarts change only the rounding.
"""

import time
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.base.xla.keys import generator
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel, safe_threads
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.statistics.simulation.checkpoints import Checkpoint
from jaxnft.statistics.simulation.chunks import (
    Chunk,
    Sums,
    devices_for,
    on_all_devices,
    trials_from,
)

_CHECKPOINT_SECONDS = 5.0  # the most work that a kill loses
_MAX_TRIALS = 2**31  # trial numbers are folded into the key as 32 bits

LOOPS_IN_PYTHON = "A simulation loops in Python: call it outside jit, vmap and grad."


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
    checks.known(settings, LOOPS_IN_PYTHON)
    settings = jax.tree.map(np.asarray, settings)
    trials = run.trials
    size = run.chunk_size
    checkpoint = run.checkpoint
    assert size is not None
    key_data = np.asarray(jax.random.key_data(key))
    impl = jax.random.key_impl(key)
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
    devices = len(devices_for(impl))

    def summed_from(first: Any) -> Sums:
        if in_stages and devices == 1:
            return chunk(settings, *trials_from(first, np.int64(trials), key_data, size, impl))
        return on_all_devices(chunk, size, impl, settings, key_data, first, np.int64(trials))

    if done:
        file.check_whole(sums, jax.eval_shape(summed_from, np.int64(0)))
    with progress_bar(label, trials, run.progress if jax.process_index() == 0 else False) as update:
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
