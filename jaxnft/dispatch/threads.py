"""Every core for eager work. XLA runs our small kernels on one, so threads make the calls."""

import collections
import contextlib
import contextvars
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from jax.extend.core import subjaxprs

from jaxnft.dispatch.cores import core_count

Item = TypeVar("Item")

# A `with` block sets these for its own thread only, so the workers are told.
_SETTINGS = [state for state in vars(jax).values() if isinstance(state, type(jax.enable_x64))]
# Primitives that jaxlib spreads over its own threads, above `_INLINE_WORK` operations.
_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "geqp3", "householder_product", "lu", "qr", "svd"}
_LAPACK |= {"hessenberg", "schur", "triangular_solve", "tridiagonal", "tridiagonal_solve"}
_INLINE_WORK = 10_000


def _waits_for_the_pool(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        if equation.primitive.name in _LAPACK:
            *batch, rows, columns = max((v.aval.shape for v in equation.invars), key=math.prod)
            size = max(rows, columns) ** 2 * min(rows, columns)
            if math.prod(batch) > 1 and math.prod(batch) * size > _INLINE_WORK:
                return True
    return any(map(_waits_for_the_pool, subjaxprs(jaxpr)))


def safe_threads(function: Callable[..., Any], *arguments: Any) -> int:
    """One, if the program factors a large batch of matrices.

    jaxlib hands those to XLA's threads and waits. If all of them are busy waiting, none returns.
    """
    risky = core_count() > 1 and _waits_for_the_pool(jax.make_jaxpr(function)(*arguments).jaxpr)
    return 1 if risky else core_count()


def _has_threads(threads: int) -> bool:
    is_compiled = not jax.config.values["jax_disable_jit"]
    return threads > 1 and jax.default_backend() == "cpu" and is_compiled


def _with_these_settings(function: Callable[[Item], Any]) -> Callable[[Item], Any]:
    """`function` for a worker, with this thread's settings and NumPy's arrays as its result."""
    settings = [(state, state.value) for state in _SETTINGS]

    def work(item: Item) -> Any:
        with contextlib.ExitStack() as stack:
            for state, value in settings:
                if state.value != value:
                    stack.enter_context(state(value))
            return jax.device_get(function(item))

    return work


def in_parallel(
    function: Callable[[Item], Any], items: Iterable[Item], threads: int | None = None
) -> Iterator[Any]:
    """`function` of each item, in order and with NumPy arrays. Few results wait at a time."""
    threads = threads or core_count()
    if not _has_threads(threads):
        yield from (jax.device_get(function(item)) for item in items)
        return
    work = _with_these_settings(function)
    pool = ThreadPoolExecutor(threads)
    waiting = collections.deque[Future[Any]]()
    try:
        for item in items:
            waiting.append(pool.submit(contextvars.copy_context().run, work, item))  # for NumPy's
            if len(waiting) >= 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(job: Callable[[], Any]) -> Callable[[], Any]:
    """Starts the call on another core, if there is one. The function returned waits for it."""
    if not _has_threads(core_count()):
        return job
    pool = ThreadPoolExecutor(1)
    future = pool.submit(
        contextvars.copy_context().run, _with_these_settings(lambda _: job()), None
    )
    pool.shutdown(wait=False)
    return future.result


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of these calls, just as they are."""
    results: dict[int, Any] = {}
    list(in_parallel(lambda i: results.update({i: jobs[i]()}), range(len(jobs))))
    return [results[i] for i in range(len(jobs))]
