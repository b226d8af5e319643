"""The transfer matrix over one period, as a product of polynomials in u.

Across a disc of radius 4 / length, a segment's matrix equals its Taylor polynomial to rounding. So
the cells are crossed once, at points on the rim, and each later evaluation is a small product.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import namespace
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import prepare, segment_matrices

RADIUS_PER_SEGMENT = 4  # in λ times the period, which its polynomial covers
_DEGREE_BITS = 5  # 32 terms are exact to rounding within that radius


class Table(NamedTuple):
    coefficients: Array  # (degree, 2, 2, segments), in (u − center) / radius
    center: Array

    @property
    def radius(self) -> int:
        return RADIUS_PER_SEGMENT * self.coefficients.shape[-1]


def resampled(q: Any, cells: int, later: Any = None) -> Any:
    """The band-limited signal at the midpoints of as many cells or more, times their width.

    The cells of one signal may start `later`, by this share of the period.
    """
    xp = namespace(q)
    n = q.shape[-1]
    # Half of the Nyquist bin goes to each side, so that a real signal stays real.
    modes = np.arange(-(n // 2), n // 2 + 1)
    weights = np.exp(1j * np.pi * modes * (1 / cells - 1 / n)) / np.where(
        2 * abs(modes) == n, 2 * n, n
    )
    if later is not None:
        weights = weights * xp.exp(2j * np.pi * modes * later)
    series = xp.fft.fft(q)[..., modes] * weights.reshape((1,) * (q.ndim - 1) + (-1,))
    gap = xp.zeros((*q.shape[:-1], cells - modes.size), complex)
    return xp.fft.ifft(xp.concatenate([series[..., n // 2 :], gap, series[..., : n // 2]], axis=-1))


def segments_at(samples: Array, u: Array, segments: int, equation: Equation) -> Array:
    """Their matrices, of shape (points, 2, 2, segments)."""
    cells = prepare(samples[None], DEFAULT_METHOD, equation, (segments, samples.size // segments))
    return jnp.moveaxis(segment_matrices(cells, u / samples.size).join(), 2, 0)


def tabulated(samples: Array, center: Array, radius: int, equation: Equation) -> Table:
    count = 2**_DEGREE_BITS
    rim = center + radius * np.exp(2j * np.pi * np.arange(count) / count)
    values = segments_at(samples, rim, radius // RADIUS_PER_SEGMENT, equation)
    return Table(jnp.fft.fft(values, axis=0) / count, center)


def size_of(matrices: Array) -> Array:
    fixed = lax.stop_gradient(matrices)
    return (jnp.abs(fixed.real) + jnp.abs(fixed.imag)).max((0, 1))


def product(matrices: Array) -> tuple[Array, Array]:
    """Of (2, 2, segments); and by how much it magnifies relative errors in those."""

    def step(before: Array, matrix: Array) -> tuple[Array, Array]:
        return matrix[:, :1] * before[:1] + matrix[:, 1:] * before[1:], size_of(before)

    in_order = jnp.moveaxis(matrices, -1, 0)
    one = jnp.eye(2, dtype=complex)
    whole, earlier = lax.scan(step, one, in_order)
    _, later = lax.scan(step, one, lax.stop_gradient(in_order).swapaxes(1, 2), reverse=True)
    return whole, (later * size_of(matrices) * earlier).sum()


def monodromy(table: Table, u: Array) -> tuple[Array, Array]:
    powers = jnp.ones(1, complex)
    factor = (u - table.center) / table.radius
    for _ in range(_DEGREE_BITS):
        powers = jnp.concatenate([powers, powers * factor])
        factor = factor * factor
    return product(jnp.tensordot(powers, table.coefficients, 1))
