"""Whether a value is known, or only traced.

Under `jit` and `vmap` values are unknown. Under `grad` alone they are tracers, but known.

The first five functions are questions. Only the dispatcher, the verdicts, the checks of arguments
and a few loops that retry may ask them: `tests/test_package.py` has the list. The last three
convert a value, and are for everyone but the kernels.
"""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxnft.base.xla.split import computed_once_primitive

Tree = TypeVar("Tree")


def is_tracer(value: object) -> bool:
    """Whether turning it into a NumPy array would fail, or lose its derivative."""
    return isinstance(value, jax.core.Tracer)


def inside_jit() -> bool:
    """Whether operations are being recorded, as they then are even on concrete values."""
    return is_tracer(computed_once_primitive.bind(0.0))


def concrete(value: Any) -> Any:
    """The value as a NumPy array, or None under `jit` or `vmap`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    try:
        return None if value is None else np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def staging(*values: object) -> bool:
    """Whether results from these values will be traced. Inside `jit` even concrete ones are."""
    tracers = filter(is_tracer, jax.tree.leaves(values))  # reading an array would wait for it
    return inside_jit() or any(concrete(value) is None for value in tracers)


def is_eager(*values: object) -> bool:
    """Whether these are plain numbers on one device, outside every transformation."""
    leaves = jax.tree.leaves(values)
    if inside_jit() or any(map(is_tracer, leaves)):
        return False
    return all(len(x.devices()) == 1 for x in leaves if isinstance(x, jax.Array))


def fixed(value: Tree) -> Tree:
    """Without its derivative. Unlike `stop_gradient` inside `jit`, it keeps a known value known."""
    return jax.lax.stop_gradient(value) if is_tracer(value) else value


def on_host(value: Any) -> Any:
    """A NumPy array, whose arithmetic compiles nothing. A tracer stays, for its derivative."""
    return value if is_tracer(value) else np.asarray(value)


def in_numpy(tree: Any) -> Any:
    """Arrays that must be known, as NumPy's. Unlike `np.asarray`, it works under `grad`."""

    def converted(leaf: Any) -> np.ndarray:
        known = concrete(leaf)
        return np.asarray(leaf) if known is None else known  # the first raises JAX's own error

    return jax.tree.map(converted, tree)
