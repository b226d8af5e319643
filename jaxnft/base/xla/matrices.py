"""Algebra of small matrices. Up to 3 × 3 it is written out, to run elementwise over other axes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve, lu_factor, lu_solve

from jaxnft.base.xla.split import Split, total

Rows = list[list[Any]]  # of `Split`s or complex arrays
Solver = Callable[[jax.Array, jax.Array], jax.Array]


def matrix_product(left: Split, right: Split) -> Split:
    """For matrices held in the two leading axes."""
    return total([left[:, i : i + 1] * right[i : i + 1] for i in range(len(left.re))])


def rows_of(matrix: Any, size: int) -> Rows:
    return [[matrix[i, j] for j in range(size)] for i in range(size)]


def stacked(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *parts)


def dot(left: list[Any], right: list[Any]) -> Any:
    return total([x * y for x, y in zip(left, right, strict=True)])


def adjugate(m: Rows) -> Rows:
    """The inverse times the determinant."""
    if len(m) == 1:
        return [[1.0]]
    if len(m) == 2:
        return [[m[1][1], -m[0][1]], [-m[1][0], m[0][0]]]
    cycles = ((1, 2), (2, 0), (0, 1))
    return [[m[r][c] * m[s][d] - m[r][d] * m[s][c] for r, s in cycles] for c, d in cycles]


def _one_at_a_time(method: Solver, matrix: jax.Array, right: jax.Array) -> jax.Array:
    """Under `vmap` it factors one matrix at a time, as `safe_threads` asks."""
    each = jax.custom_batching.sequential_vmap(method)
    fixed = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, right, lambda _, y: each(fixed, y), lambda _, y: each(fixed.T, y)
    )


def hermitian_solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """For a positive matrix."""
    return _one_at_a_time(lambda matrix, right: cho_solve(cho_factor(matrix), right), matrix, right)


def solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
    return _one_at_a_time(lambda matrix, right: lu_solve(lu_factor(matrix), right), matrix, right)
