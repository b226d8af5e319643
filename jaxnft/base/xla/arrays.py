"""One formula for two kinds of array. In NumPy it compiles nothing, and in JAX it can be traced."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxnft.base.xla.loops import batch_max, fast_length, map_batch
from jaxnft.base.xla.split import Tree, computed_once

EitherArray = jax.Array | np.ndarray
# One number, which a program may take as an operand.
Number = EitherArray | float
Count = EitherArray | np.integer | int

# For a function whose result is the kind of array that it was given.
Values = TypeVar("Values", jax.Array, np.ndarray)

_BLOCK = 16  # terms that are summed by one product with a triangle of ones


def namespace(*arrays: object) -> Any:
    """NumPy, unless one of the arrays is JAX's."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def fft_for(array: EitherArray) -> Any:
    return jnp.fft if isinstance(array, jax.Array) else scipy.fft


def padded_fft(q: Any) -> Any:
    """The FFT on a length with small factors. The last sample is held, so no jump is added."""
    xp = namespace(q)
    n = q.shape[-1]
    held = xp.broadcast_to(q[..., -1:], (*q.shape[:-1], fast_length(n) - n))
    return fft_for(q).fft(xp.concatenate([q, held], -1))


def like(model: EitherArray, tree: Tree) -> Tree:
    """A program's results, as NumPy's arrays if `model` is one."""
    return tree if isinstance(model, jax.Array) else jax.tree.map(np.asarray, tree)


def constant(values: Tree) -> Tree:
    """`stop_gradient`, which leaves NumPy's arrays as they are."""
    return jax.lax.stop_gradient(values) if isinstance(values, jax.Array) else values


def first_places(mask: Any, size: int) -> Any:
    """The first `size` indices at which `mask` holds, padded with zeros."""
    if isinstance(mask, jax.Array):
        return jnp.nonzero(mask, size=size)[0]
    return np.append(np.flatnonzero(mask), np.zeros(size, int))[:size]


def summed_at(places: Any, values: Any, size: int) -> Any:
    """A vector of zeros, with the `values` added at their `places`."""
    if isinstance(values, jax.Array):
        return jnp.zeros(size).at[places].add(values)
    return np.bincount(places, values, size)


def running_max(values: Any) -> Any:
    is_jax = isinstance(values, jax.Array)
    return jax.lax.cummax(values) if is_jax else np.maximum.accumulate(values)


def elementwise(function: Callable[..., Any], chunk: int, *vectors: Any) -> Any:
    """For a function that takes single values and whole vectors alike. JAX works in chunks."""
    if namespace(*vectors) is np:
        return function(*vectors)
    return map_batch(function, vectors[0].shape, chunk, *vectors)


def iterated(step: Callable[[Any], Any], value: Any, times: int, needed: Any) -> Any:
    """`step` applied so many times. NumPy spares itself that if no result is `needed`."""
    if isinstance(value, jax.Array):
        return jax.lax.fori_loop(0, times, lambda _, value: step(value), value)
    for _ in range(times if needed.any() else 0):
        value = step(value)
    return value


def both(first: Any, second: Callable[..., Any], *rows: Any) -> Any:
    """`first & second(*rows)`, for a test of each row. What the first rules out is skipped."""
    if isinstance(first, jax.Array):
        needed = batch_max(first.any())
        return first & jax.lax.cond(needed, second, lambda *_: jnp.zeros_like(first), *rows)
    result = np.array(first)
    if result.any():
        result[first] = second(*(row if first.all() else row[first] for row in rows))
    return result


def running_sum(values: Any) -> Any:
    """`cumsum` along the last axis. XLA's own is several times slower than these products."""
    *rows, n = values.shape
    if not isinstance(values, jax.Array):
        return np.cumsum(values, -1)
    if n <= 2 * _BLOCK:
        return values @ np.tri(n).T
    blocks = jnp.pad(values, [(0, 0)] * len(rows) + [(0, -n % _BLOCK)]).reshape(*rows, -1, _BLOCK)
    within = blocks @ np.tri(_BLOCK).T
    before = running_sum(within[..., -1]) - within[..., -1]
    return computed_once(within + before[..., None]).reshape(*rows, -1)[..., :n]


def delayed(q: Any, cells: float) -> Any:
    """The band-limited, periodic signal through the samples q, later by so many cells."""
    turn = np.exp(-2j * np.pi * cells * np.fft.fftfreq(q.shape[-1]))
    fft = fft_for(q)
    return fft.ifft(fft.fft(q) * np.broadcast_to(turn, q.shape))
