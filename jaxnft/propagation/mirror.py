"""A field on a background as one period, whatever the phases of its ends: it, and then it reversed.

Both seams lie where the field rests, so the two halves do not feel each other. What does reach an
edge is reflected there, and `limits.py` warns of it.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base.xla.arrays import Number, Values, namespace
from jaxnft.equations.base import Equation
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.perturbation import Perturbation, is_on_one_grid


def mirrored(q: Values) -> Values:
    return namespace(q).concatenate([q, q[..., ::-1]], -1)


def doubled(grid: Grid) -> Grid:
    return dataclasses.replace(
        grid, n=2 * grid.n, duration=2 * grid.duration, center=grid.center + grid.duration / 2
    )


class MirroredNoise(NamedTuple):
    """For the `doubled` grid. A model may be made for the window's own length."""

    noise: Noise

    def sample(self, key: Array, grid: Grid, *, equation: Equation) -> Array:
        half = grid.duration / 2
        window = dataclasses.replace(
            grid, n=grid.n // 2, duration=half, center=grid.center - half / 2
        )
        return mirrored(self.noise.sample(key, window, equation=equation))


class _OnEachHalf(Perturbation):
    """A user's function knows only the window itself, and may hold arrays of its length."""

    _filters = True

    def __init__(self, term: Perturbation) -> None:
        self.terms = [term]

    def __call__(self, q: Array, grid: Grid, z: Number = 0.0) -> Array:
        own, image = jnp.split(q, 2)
        (term,) = self.terms
        return jnp.append(term._change(own, grid, z), term._change(image[::-1], grid, z)[::-1])

    @property
    def _varies(self) -> bool:
        return self.terms[0]._varies


def on_both_halves(term: Perturbation) -> Perturbation:
    """The result of `on_grid`, for the `doubled` one. The catalogue's terms serve any grid."""
    return jax.tree.map(
        lambda node: _OnEachHalf(node) if is_on_one_grid(node) else node,
        term,
        is_leaf=is_on_one_grid,
    )


def at_rest(fields: Array, distances: Number, equation: Equation) -> Array:
    """Without the phase that the background gains, for fields (..., n) at distances (...)."""
    assert equation.background is not None
    turn = jnp.exp(-2j * equation.sign * equation.background**2 * jnp.asarray(distances))
    return fields * jnp.broadcast_to(turn[..., None], fields.shape)
