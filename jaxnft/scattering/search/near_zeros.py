"""Zeros of a(λ) so near a line that samples along it do not resolve them."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import elementwise, first_places, iterated, namespace
from jaxnft.base.xla.split import abs2

_STENCIL = np.arange(-6, 7)  # the neighbors through which a is interpolated
_HALF = _STENCIL[-1]
_TO_MONOMIALS = np.linalg.inv(np.vander(_STENCIL / _HALF))
_NEAR = 3.0  # grid steps; a zero farther from the line disturbs no sum along it
_NEWTON_STEPS = 6
_AT_ONCE = 2**14  # interpolants, to bound the memory


class NearZeros(NamedTuple):
    z: Array  # in grid steps from the line's first point
    used: Array  # which slots hold one
    all_fitted: Array  # whether the slots were enough


def _zero_of_interpolant(a: Array, weights: np.ndarray, index: Array, needed: Array) -> Array:
    """Its distance from each `index`, in grid steps."""
    xp = namespace(a)
    neighbors = a[xp.add.outer(_STENCIL, index)]
    polynomial = weights @ neighbors
    derivative = (np.arange(2 * _HALF, 0, -1) * polynomial[:-1].T).T

    def newton(z: Array) -> Array:
        return z - xp.polyval(polynomial, z) / xp.polyval(derivative, z)

    return _HALF * iterated(newton, xp.zeros(index.shape, complex), _NEWTON_STEPS, needed)


def near_zeros(a: Array, n: int) -> NearZeros:
    """From a on an even grid across the Nyquist band, for a pulse of n samples."""
    xp = namespace(a)
    size = abs2(a)
    left = xp.roll(a, 1)
    right = xp.roll(a, -1)
    dips = (size < abs2(left)) & (size <= abs2(right)) & (size < _NEAR**2 * abs2(right - left) / 4)
    dips = dips[_HALF:-_HALF]
    slots = 16 + n // 2
    index = first_places(dips, slots) + _HALF
    filled = xp.arange(slots) < dips.sum()
    # a holds delays from 0 to n; removing their mean halves the bandwidth to interpolate.
    weights = _TO_MONOMIALS * np.exp(-1j * np.pi * n / a.size * _STENCIL)
    z = elementwise(functools.partial(_zero_of_interpolant, a, weights), _AT_ONCE, index, filled)
    used = filled & (xp.abs(z.real) < 1.5) & (xp.abs(z.imag) < _NEAR)
    return NearZeros(index + xp.where(used, z, 1j), used, dips.sum() <= slots)
