"""The Manakov equation: two polarizations."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.matrices import matrix_product
from jaxnft.base.xla.split import Split, abs2, computed_once, total
from jaxnft.equations import magnus
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.series import cubic_exponential


def _components(diagonal: tuple[Any, Any, Any], row: list[Split], mixing: Split) -> Array:
    """Nine real numbers for a matrix that is skew in the equation's metric.

    They form a 3 × 3 array with Im Ω on its diagonal, Re Ω_ik above it, and Im Ω_ik at (k, i).
    """
    first, second = row
    top, middle, bottom = diagonal
    entries = top, first.re, second.re, first.im, middle, mixing.re, second.im, mixing.im, bottom
    return jnp.stack(jnp.broadcast_arrays(*entries), axis=1)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Manakov(Equation):
    """Two polarizations: q_z = j q_tt + 2jκ‖q‖²q.

    Pulses have shape (..., 2, n), amplitudes b_k (..., 2, K), and b(ξ) has (..., 2, M).

    Attributes:
        focusing: whether κ is +1, or −1.

    >>> grid, eq = nft.Grid(n=256, duration=40.0), nft.Manakov()
    >>> nft.darboux([0.5j], [[0.6], [0.8j]], grid, equation=eq).shape
    (2, 256)
    """

    polarizations = 2
    shape = (2,)
    kerr_factor = 8 / 9
    free = np.diag([-4 / 3, 2 / 3, 2 / 3]).ravel()
    turn_rate = 4 / 3
    amplitude_angles = 3
    offers = frozenset(
        {
            Feature.VANISHING,
            Feature.COMPLEX_STEPS,
            Feature.KICKS,
            Feature.TRACE_FORMULA,
            Feature.DARBOUX,
            Feature.BIAS,
            Feature.FIBER,
        }
    )

    def coupling(self, q: Split) -> Array:
        return _components((0.0, 0.0, 0.0), [q[0], q[1]], Split(0.0, 0.0))

    def magnus(self, moments: Split) -> list[Array]:
        p = [[moments[degree, 0], moments[degree, 1]] for degree in range(magnus.MOMENTS)]

        def of_power(power: int, corner: Any, row: list[Split], outer: dict[Any, Split]) -> Array:
            def lower(i: int, k: int) -> Split:
                terms = [p[a][i].conj() * p[b][k] * weight for (a, b), weight in outer.items()]
                return total(terms) if terms else Split(0.0, 0.0)

            free = self.free[::4] * (power == 1)
            middle = lower(0, 0).im
            diagonal = corner + free[0], middle + free[1], free[2] - corner - middle
            return _components(diagonal, row, lower(0, 1))

        return [of_power(k, *each) for k, each in enumerate(magnus.blocks(p, self.sign))]

    def exponential(self, components: Split) -> Split:
        packed = jax.tree.map(lambda x: x.reshape(3, 3, *x.shape[1:]), components)
        mirrored = jax.tree.map(lambda x: x.swapaxes(0, 1), packed)
        above = np.triu(np.ones((3, 3)), 1)[..., None, None]
        eye = np.eye(3)[..., None, None]
        below = np.array([[0, 0, 0], [self.sign, 0, 0], [self.sign, 1, 0]])[..., None, None]
        real = packed * above - mirrored * below
        omega = computed_once(real + (packed * (eye + below) + mirrored * above).times_j())
        square = computed_once(matrix_product(omega, omega))
        # Ω³ = cΩ + d, by Cayley and Hamilton.
        c = computed_once((square[0, 0] + square[1, 1] + square[2, 2]) * 0.5)
        d = total([square[0, i] * omega[i, 0] for i in range(3)]) - c * omega[0, 0]
        f = [part[None, None] for part in computed_once(cubic_exponential(c, computed_once(d)))]
        return f[0] * eye + f[1] * omega + f[2] * square

    def amplitude_scale(self, b: Array) -> Array:
        largest = jax.lax.stop_gradient(jnp.abs(b).max(0))
        return largest * jnp.sqrt(abs2(b / largest[None]).sum(0))

    def unit_amplitudes(self, angles: Array) -> Array:
        phase, tilt, other_phase = angles
        sizes = jnp.stack([jnp.cos(tilt / 2), jnp.sin(tilt / 2)])
        return sizes * jnp.exp(1j * jnp.stack([phase, other_phase]))
