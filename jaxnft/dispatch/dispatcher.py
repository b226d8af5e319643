"""The one place that decides how a call runs.

A public function describes its work as a `Job`, and `run` picks one of three routes:

| the arrays are | route | why |
|---|---|---|
| traced, or on a mesh | the kernel, as it is | the caller's own program takes it in |
| one known element | padded, if the job can be | a new length then compiles nothing |
| a known batch | in pieces, on threads | XLA runs our small kernels on one core |

The rest of this file makes the smaller choices that depend on the same question: sizes that come
from values, and checks that are worth their cost only if there is doubt or someone to warn.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnft.base.tracing import (
    concrete,
    in_numpy,
    inside_jit,
    is_eager,
    is_tracer,
    on_host,
    staging,
)
from jaxnft.base.xla.arrays import Count, EitherArray, Number
from jaxnft.base.xla.loops import batch_max
from jaxnft.dispatch.threads import in_background, in_parallel, safe_threads

Result = TypeVar("Result")
Size = TypeVar("Size")

PIECE_WORK = 2**16  # samples times eigenvalues: about 10 ms
_LARGE_BATCH = 4 * PIECE_WORK  # samples, from which XLA checks a batch quicker than NumPy


@dataclasses.dataclass(frozen=True)
class Job(Generic[Result]):
    """What a public function asks to have computed.

    Attributes:
        kernel: from arrays whose leading axes are the batch, to results with those axes.
        work: what one element costs, in samples times eigenvalues. 0 keeps a batch whole.
        alone: stands in for the kernel on one known element, by programs that others share.
        crop: cuts the padding from what `alone` returned. It may wait for XLA, and `alone` not.
        captured: the arrays that the kernel reads beside its arguments.
        factors_matrices: whether it calls LAPACK, which is not always safe on several threads.
        in_python: stands in for the kernel on known arrays, as a loop that can be watched.
    """

    kernel: Callable[..., Result]
    work: int = 0
    alone: Callable[..., Result] | None = None
    crop: Callable[[Result], Result] | None = None
    captured: PyTree = ()
    factors_matrices: bool = False
    in_python: Callable[..., Result] | None = None


def run(job: Job[Result], batch: tuple[int, ...], *arrays: PyTree) -> Result:
    """The job's result for these arrays, each of which starts with the axes `batch`."""
    return start(job, batch, *arrays)()


def start(job: Job[Result], batch: tuple[int, ...], *arrays: PyTree) -> Callable[[], Result]:
    """`run` in two steps. Until the caller collects the result, NumPy can work beside XLA."""
    if not is_eager(arrays, job.captured):
        traced = job.kernel(*arrays)
        return lambda: traced
    if job.in_python is not None:
        job = dataclasses.replace(job, kernel=job.in_python)
    if batch:
        result = _in_pieces(job, batch, arrays)
    elif job.alone is None:
        result = job.kernel(*arrays)
    else:
        result = job.alone(*arrays)
        if job.crop is not None:
            return functools.partial(job.crop, result)
    return lambda: result


def _piece_size(work: int) -> int:
    """A power of two, so that batches of any size share a compilation.

    It does not depend on the number of cores, and so neither do the results.
    """
    fitting = PIECE_WORK // max(work, 1)
    return 1 << max(fitting.bit_length() - 1, 0)


def _in_pieces(job: Job[Result], batch: tuple[int, ...], arrays: PyTree) -> Result:
    count = math.prod(batch)
    size = _piece_size(job.work)
    if not job.work or count < 2 * size:
        return job.kernel(*arrays)
    rows = jax.tree.map(lambda x: np.asarray(x).reshape(count, *x.shape[len(batch) :]), arrays)

    def piece(first: int) -> PyTree:
        if first + size <= count:
            return jax.tree.map(lambda x: x[first : first + size], rows)
        # The last piece repeats its last element, to keep the compiled shape.
        index = np.arange(first, first + size).clip(max=count - 1)
        return jax.tree.map(lambda x: x[index], rows)

    def joined(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts)[:count].reshape(batch + parts[0].shape[1:])

    threads = safe_threads(job.kernel, *piece(0)) if job.factors_matrices else None
    results = in_parallel(lambda first: job.kernel(*piece(first)), range(0, count, size), threads)
    return jax.device_put(jax.tree.map(joined, *results))


def broadcast_to(array: EitherArray, shape: tuple[int, ...]) -> EitherArray:
    """Gives a known array its batch axes as a view. Any other keeps its shape, for its kernel."""
    if array.shape == shape or not is_eager(array):
        return array
    return np.broadcast_to(array, shape)


def refuse_tracing(complaint: str, *values: PyTree) -> None:
    """For a call whose results have a shape that depends on these values."""
    if staging(*values):
        raise ValueError(complaint)


# Sizes that depend on values.


def sized(rule: Callable[[np.ndarray], Size], values: Number | Count, *, traced: Size) -> Size:
    """A static size or bound: by the `rule` for known values, or else that for `traced` ones."""
    numbers = concrete(values)
    return traced if numbers is None else rule(numbers)


def shared_size(exact: int, rounded: int) -> int:
    """`rounded`, which similar calls share. But a user's own `jit` compiles anew in any case."""
    return exact if inside_jit() else rounded


def first(count: int, values: EitherArray) -> Array:
    """So many along the last axis. Slicing in NumPy spares a compilation for every new count."""
    kept = on_host(values)[..., :count]
    return kept if is_tracer(kept) else jax.device_put(kept)


# Checks. None of them has a derivative.

_jitted = functools.cache(jax.jit)


def evaluate(check: Callable[..., Result], *values: PyTree) -> Result:
    """For a formula that takes both kinds of array: in NumPy if the values are known.

    That compiles nothing, and keeps the outcome known even inside `jit`, where it can then warn.
    """
    leaves, structure = jax.tree.flatten(values)
    numbers = [concrete(leaf) for leaf in leaves]
    if any(leaf is None for leaf in numbers):
        return _jitted(check)(*lax.stop_gradient(values))
    with np.errstate(all="ignore"):
        return check(*jax.tree.unflatten(structure, numbers))


def compiles_checks(q: EitherArray, batch: tuple[int, ...]) -> bool:
    """Whether XLA should check these pulses: they are traced, or so many that it is quicker."""
    is_large = bool(batch) and q.size >= _LARGE_BATCH
    return (is_large and is_eager(q)) or concrete(q) is None


def measure(
    kernel: Callable[..., Result], in_python: Callable[..., Result], *values: PyTree
) -> Result:
    """For a costly check that has a quicker form on known values, which gets NumPy's arrays."""
    if staging(values):
        return kernel(*lax.stop_gradient(values))
    with np.errstate(all="ignore"):
        return in_python(*in_numpy(values))


def measure_if(in_doubt: Array, measured: Callable[[], Result], expected: Result) -> Result:
    """`measured()` where there is doubt, and `expected` elsewhere, at no cost if there is none."""
    if not staging(in_doubt):
        return measured() if concrete(in_doubt) else expected
    # Under vmap one branch serves the whole batch, so each element then picks its own.
    found = lax.cond(batch_max(in_doubt), measured, lambda: expected)
    return jax.tree.map(functools.partial(jnp.where, in_doubt), found, expected)


def only_to_warn(check: Callable[..., Result], *values: PyTree) -> Result | None:
    """For a check that runs programs, and can only warn or raise. A traced call skips it."""
    return None if staging(values) else check(*values)


def meanwhile(check: Callable[[], Result], *values: PyTree) -> Callable[[], Result] | None:
    """`only_to_warn`, for a check of these values that can run beside the call's own work."""
    if is_eager(values):
        return in_background(check)
    return None if staging(values) else check
