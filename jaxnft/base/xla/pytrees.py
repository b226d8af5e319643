"""Lets instances of a user's plain class pass through `jit` and `grad`."""

from typing import Any, TypeVar

import jax
import numpy as np

Instance = TypeVar("Instance")
TRACED_NAMES = "_traced_attributes"


def is_data(value: Any) -> bool:
    numbers = jax.Array | np.ndarray | np.inexact | float | complex
    return isinstance(value, list) or all(isinstance(x, numbers) for x in jax.tree.leaves(value))


def is_foreign(instance: object) -> bool:
    """Whether a user wrote its class, whose methods may then call NumPy on a grid's numbers."""
    return not type(instance).__module__.startswith("jaxnft.")


def register_by_attributes(kind: type[Instance]) -> type[Instance]:
    """Arrays and floats become leaves. The rest, such as counts and functions, is static."""

    def flatten(instance: Any) -> tuple[list[Any], Any]:
        attributes = dict(vars(instance))
        # A rebuilt instance may hold JAX's placeholders, so it remembers what was traced.
        traced = attributes.pop(TRACED_NAMES, None)
        if traced is None:
            traced = tuple(name for name, value in attributes.items() if is_data(value))
        leaves = [attributes.pop(name) for name in traced]
        return leaves, (traced, tuple(attributes.items()))

    def rebuild(structure: Any, leaves: Any) -> Any:
        instance = object.__new__(kind)
        traced, fixed = structure
        vars(instance).update([*zip(traced, leaves, strict=True), *fixed, (TRACED_NAMES, traced)])
        return instance

    jax.tree_util.register_pytree_node(kind, flatten, rebuild)
    return kind


def as_pytree(instance: Instance) -> Instance:
    if jax.tree_util.all_leaves([instance]):
        register_by_attributes(type(instance))
    return instance
