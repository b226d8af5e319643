"""Random draws that depend on their own key alone, whatever its generator."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array


def generator(key: Array) -> str:
    return str(jax.random.key_impl(key))


def draw(function: Callable[..., Any], key: Array, *arguments: Any) -> Any:
    """`function(key, *arguments)`. Under `vmap` the rbg generators would use one key for all."""
    if "rbg" not in generator(key):
        return function(key, *arguments)
    return jax.custom_batching.sequential_vmap(function)(key, *arguments)


def fold_in(key: Array, index: Any) -> Array:
    return draw(jax.random.fold_in, key, index)
