"""Algebra of 1 × 1 to 3 × 3 matrices, written out so that it runs elementwise over other axes."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxnft.xla.split import Split, total

Rows = list[list[Any]]  # of `Split`s or complex arrays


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
