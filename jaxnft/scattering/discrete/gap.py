"""The eigenvalues of dark solitons: a self-adjoint problem in the gap −ρ < λ < ρ, for `sturm.py`.

At real λ a solution can be taken as (u, u*). The angle of u at the right edge falls as λ rises, as
Prüfer's does, and each half turn by which it misses the angle of ψ is an eigenvalue.

With λ = ρ cos α, the variable is κ = cot(α/2). It runs from 0 to ∞ across the gap, and turns the
factors (z − z_k) / (z − z_k*) of a into those of KdV. All is in sample units.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import Split, abs2
from jaxnft.equations.ends import Ends
from jaxnft.scattering.discrete.sturm import counted_segments
from jaxnft.scattering.integrators.transfer import Cells


def _half_turns(before: list[Split], after: list[Split]) -> Array:
    """±1 where A, which turns by less than π in a cell, crossed the real line; or else 0."""
    has_crossed = (before[0].im < 0) != (after[0].im < 0)
    direction = jnp.sign(before[0].conj_times(after[0]).im)
    return jnp.where(has_crossed, direction, 0).astype(jnp.int32)


def _turned(a: Array, b: Array, turns: Array, u: Array) -> Array:
    """The angle that u gains over all segments, from its values before each of them."""
    # |B| < |A|, so the second factor of A (1 + B* u* / A u) never circles 0.
    of_a = np.pi * turns.T + jnp.angle(jnp.where(a.imag < 0, -a, a))
    return (of_a + jnp.angle(1 + (b * u).conj() / (a * u))).sum(0)


class Gap(NamedTuple):
    cells: Cells
    ends: Ends
    top: Array | int = 0  # the half turns at the highest κ, from which eigenvalues are counted

    @classmethod
    def below(cls, highest: Array, cells: Cells, ends: Ends) -> "Gap":
        """It counts the eigenvalues from this κ down."""
        return cls(cells, ends, cls(cells, ends).shoot(highest[None])[1][0])

    def shoot(self, kappa: Array) -> tuple[Array, Array]:
        matrices, turns = counted_segments(self.cells, self.point(kappa).real, _half_turns)
        # A segment takes u to A u + B* u*. In complex numbers, that step is a single kernel.
        a, b = (entry.join().T for entry in matrices)

        def cross(u: Array, matrix: tuple[Array, Array]) -> tuple[Array, Array]:
            after = matrix[0] * u + (matrix[1] * u).conj()
            return after * lax.stop_gradient(lax.rsqrt(abs2(after))), u

        half = jnp.arctan(1 / kappa)  # of α
        # The angles of u in the free waves: φ's on the left, and ψ's on the right.
        start = half - np.pi / 4
        goal = lax.stop_gradient(jnp.angle(self.ends.right)) / 2 - half - np.pi / 4
        last, earlier = lax.scan(cross, jnp.exp(1j * start), (a, b))
        sine = (last * jnp.exp(-1j * goal)).imag

        miss = lax.stop_gradient(start + _turned(a, b, turns, earlier) - goal)
        # Near an eigenvalue the sine decides the side, so that the count changes where a does.
        nearest = jnp.round(miss / np.pi).astype(int)
        count = nearest - ((sine < 0) != (nearest % 2 == 1))
        sign = 1 - 2 * (self.top % 2)  # makes a positive above every eigenvalue, as KdV's is
        # The sine is the determinant of (φ, ψ), and sin α that of the free waves.
        return sign * sine / jnp.sin(2 * half), count - self.top

    def growth(self, kappa: Array) -> Array:
        decay = 2 * self.ends.level * kappa / (1 + kappa**2)
        return decay * (self.cells.segments * self.cells.length)

    def point(self, kappa: Array) -> Array:
        return self.ends.level * (kappa**2 - 1) / (kappa**2 + 1) + 0j

    def kappa_of(self, x: Array) -> Array:
        return jnp.sqrt(jnp.abs((self.ends.level + x.real) / (self.ends.level - x.real)))
