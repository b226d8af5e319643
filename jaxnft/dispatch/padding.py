"""Padded sizes, so that an eager call of a new length finds a program that is compiled already."""

from typing import Any

import jax

from jaxnft.base.tracing import is_tracer
from jaxnft.base.xla.loops import ladder

_LEAST = 512  # below this, a call's fixed costs hide the padding
_MOST = 2**19  # past this a call takes longer than its compilation, and gets no padding


def padded_size(n: int) -> int:
    """The next of 512, 1024, 1536, 2048, 3072, 4096, 6144, …: two sizes to an octave."""
    return n if n > _MOST else _LEAST * ladder(-(-n // _LEAST))


def first(count: int, values: Any) -> jax.Array:
    """Along the last axis. Slicing in NumPy spares a compilation for every new count."""
    traced = is_tracer(values)
    return values[..., :count] if traced else jax.device_put(jax.device_get(values)[..., :count])
