"""Real numbers as operands of a program, so that a new value compiles nothing.

A `Grid` or a `Link` is static for its users, who may call NumPy on `grid.t` inside their own `jit`.
Such a dataclass lists in `_operands` the fields that our programs can take as arrays. On its way
into one it becomes a twin: a subclass in which those fields are leaves, and which checks nothing.
Formulas that twins reach must therefore hold for traced numbers.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


@functools.cache
def _twin(kind: type) -> type:
    if "_is_twin" in vars(kind):
        return kind
    members = {"_is_twin": True, "__post_init__": lambda self: None, "__module__": kind.__module__}
    twin = type(kind.__name__, (kind,), members)
    operands = kind._operands  # type: ignore[attr-defined]
    fixed = [field.name for field in dataclasses.fields(kind) if field.name not in operands]
    return jax.tree_util.register_dataclass(twin, operands, fixed)


def _has_operands(node: object) -> bool:
    return hasattr(type(node), "_operands")


def _as_operand(node: Any) -> Any:
    if type(node) is float:  # JAX compiles once for Python's floats, and once more for NumPy's
        return np.float64(node)
    if not _has_operands(node):
        return node
    fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    for name in node._operands:
        value = fields[name]
        is_whole = isinstance(value, int | np.integer)  # as in Link(z=1)
        fields[name] = as_operands(float(value) if is_whole else value)
    kind: type = type(node)
    return _twin(kind)(**fields)


def as_operands(tree: Tree) -> Tree:
    """The same arguments, with each dataclass that has `_operands` replaced by its twin."""
    return jax.tree.map(_as_operand, tree, is_leaf=_has_operands)


def program(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """`jax.jit` with these options, for a function that takes its arguments `as_operands`."""
    compiled = jax.jit(function, **options)

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        given, named = as_operands((args, kwargs))
        return compiled(*given, **named)

    run.clear_cache = compiled.clear_cache  # type: ignore[attr-defined]
    return run
