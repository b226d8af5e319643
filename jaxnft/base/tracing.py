"""Whether a value is known, or only traced. The core never asks.

Under `jit` and `vmap` values are unknown. Under `grad` alone they are tracers, but known.
"""

from typing import Any

import jax
import numpy as np

from jaxnft.base.xla.split import computed_once_primitive


def inside_jit() -> bool:
    """Whether operations are being recorded, as they then are even on concrete values."""
    return is_tracer(computed_once_primitive.bind(0.0))


def is_tracer(value: Any) -> bool:
    """Whether turning it into a NumPy array would fail, or lose its derivative."""
    return isinstance(value, jax.core.Tracer)


def concrete(value: Any) -> Any:
    """The value as a NumPy array, or None under `jit` or `vmap`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    try:
        return None if value is None else np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def staging(*values: Any) -> bool:
    """Whether results from these values will be traced. Inside `jit` even concrete ones are."""
    tracers = filter(is_tracer, jax.tree.leaves(values))  # reading an array would wait for it
    return inside_jit() or any(concrete(value) is None for value in tracers)


def is_eager(*values: Any) -> bool:
    """Whether these are plain numbers on one device, outside every transformation."""
    leaves = jax.tree.leaves(values)
    if inside_jit() or any(map(is_tracer, leaves)):
        return False
    return all(len(x.devices()) == 1 for x in leaves if isinstance(x, jax.Array))


def fixed(value: Any) -> Any:
    """Without its derivative. Unlike `stop_gradient` inside `jit`, it keeps a known value known."""
    return jax.lax.stop_gradient(value) if is_tracer(value) else value
