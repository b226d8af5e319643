"""What Newton's method asks of a pulse: a and a′ at each estimate, and in the end b."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxnft.base.xla.split import Split
from jaxnft.scattering.integrators.transfer import (
    ROUNDING,
    Cells,
    a_and_rounding,
    match,
    segment_matrices,
)

# The last step is applied to λ, b and a′ without another pass, so errors are near its square.
LAST_STEP = 1e-6


class Evaluation(NamedTuple):
    a: Array
    slope: Array
    peak: Array  # the largest |φ||χ| over time
    rounding: Array  # the error that it leaves in a
    # From a step to the solutions after it, and the longest last step, or 0 if none may be last.
    moved: Callable[[Array], tuple[PyTree, Array | float]]


class Evaluator(Protocol):
    """It carries `solutions` from pass to pass: arrays with the K estimates as their first axis."""

    @property
    def size(self) -> int:
        """The number of cells."""

    def blank(self, count: int) -> PyTree:
        """Solutions of the right shape, for the first pass."""

    def at(self, x: Array, solutions: PyTree, active: Array) -> Evaluation:
        """It may skip the estimates that are not `active`."""

    def read(self, x: Array, solutions: PyTree) -> tuple[Array, Array]:
        """The ratio (K, P) of the scaled φ to the scaled ψ, and the time at which it holds."""


class BySegments(NamedTuple):
    """For any integrator and equation. The solutions are the segments' matrices."""

    cells: Cells

    @property
    def size(self) -> int:
        return self.cells.length * self.cells.segments

    def blank(self, count: int) -> Split:
        size = 1 + self.cells.equation.polarizations
        zero = jnp.zeros((count, size, size, self.cells.segments))
        return Split(zero + np.eye(size)[None, ..., None], zero)

    def at(self, x: Array, solutions: Split, active: Array) -> Evaluation:
        # a is holomorphic in x, so one tangent gives a′, and the matrices' slopes on the way.
        one = jnp.ones_like(x)
        matrices, slopes = jax.jvp(functools.partial(segment_matrices, self.cells), (x,), (one,))
        whole = functools.partial(a_and_rounding, self.cells)
        a, slope, rounding = jax.jvp(whole, (x, matrices), (one, slopes), has_aux=True)

        def moved(step: Array) -> tuple[Split, float]:
            later = matrices + slopes * Split.of(step[None, None, :, None])
            return jax.tree.map(lambda part: jnp.moveaxis(part, 2, 0), later), LAST_STEP

        return Evaluation(a, slope, rounding / ROUNDING, rounding, moved)

    def read(self, x: Array, solutions: Split) -> tuple[Array, Array]:
        matrices = jax.tree.map(lambda part: jnp.moveaxis(part, 0, 2), solutions)
        _, ratio, time = match(self.cells, x, matrices)
        return ratio, time
