"""Every core for eager work. XLA runs our small kernels on one, so threads make the calls."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

Item = TypeVar("Item")

# A `with` block sets these for its own thread only, so the workers are told.
_THREAD_SETTINGS = (
    "enable_x64",
    "default_device",
    "threefry_partitionable",
    "default_prng_impl",
    "numpy_rank_promotion",
    "numpy_dtype_promotion",
    "debug_nans",
)
_limit: int | None = None


def limit_cores(count: int | None) -> None:
    """Let batches, simulations and searches use at most `count` cores. Results do not change.

    Args:
        count: None restores the default, which is the environment's `JAXNFT_CORES`, or else all
            the cores that this process may run on.
    """
    global _limit
    if count is not None and (not isinstance(count, int) or count < 1):
        raise ValueError(f"count must be a whole number from 1, or None, got {count!r}.")
    _limit = count


def core_count() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = str(_limit or os.environ.get("JAXNFT_CORES") or allowed or 1)
    if not asked.isdecimal() or int(asked) < 1:
        raise ValueError(f"JAXNFT_CORES must be a whole number from 1, got {asked!r}.")
    return min(int(asked), allowed or 1)


def in_parallel(
    function: Callable[[Item], Any], items: Iterable[Item], threads: int | None = None
) -> Iterator[Any]:
    """`function` of each item, in order and with NumPy arrays. Few results wait at a time."""
    threads = threads or core_count()
    if threads == 1 or jax.default_backend() != "cpu" or jax.config.jax_disable_jit:
        yield from (jax.device_get(function(item)) for item in items)
        return
    settings = [(state := getattr(jax, name), state.value) for name in _THREAD_SETTINGS]

    def work(item: Item) -> Any:
        with contextlib.ExitStack() as stack:
            for state, value in settings:
                if state.value != value:
                    stack.enter_context(state(value))
            return jax.device_get(function(item))

    pool, waiting = ThreadPoolExecutor(threads), collections.deque[Future[Any]]()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) >= 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
