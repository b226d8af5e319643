"""Estimates of all eigenvalues at once, from the phase of their Blaschke product.

If that phase θ passes the odd multiples of π at the points ξ_k, the product's zeros are the
eigenvalues of the small matrix diag(ξ) + j u uᵀ, with u_k² = 2 / θ′(ξ_k). So only the sampling of θ
keeps these from being exact. In sample units, for NumPy's arrays or JAX's.
"""

import math

import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.split import abs2
from jaxnft.scattering.discrete.newton import HARMLESS
from jaxnft.scattering.search.survey import Survey, points


def _crossings(seen: Survey, used: Array) -> tuple[Array, Array]:
    """ξ_k and θ′(ξ_k), for the slots that are `used`."""
    xp = namespace(seen.phase)
    phase = seen.phase
    step = math.pi / phase.size
    level = (2 * xp.arange(used.size) + 1) * np.pi
    i = xp.clip(xp.searchsorted(phase, level), 1, phase.size - 1)
    slope = xp.maximum(phase[i] - phase[i - 1], 1e-12) / step
    xi = points(phase.size, xp)[i] + (level - phase[i]) / slope

    # Beyond the band, θ approaches its limits as 1/ξ.
    total = 2 * np.pi * seen.zeros
    before = level < phase[0]
    outside = before | (used & (level > phase[-1]))
    remaining = xp.where(before, level, total - level)
    far = xp.where(before, -phase[0], total - phase[-1]) * (np.pi / 2) / remaining
    return xp.where(outside, far, xi), xp.where(outside, remaining / xp.abs(far), slope)


def _with_low_zeros(guesses: Array, used: Array, low_zeros: Array) -> Array:
    """The sampled phase blurs the lowest zeros, so each takes over the estimate nearest to it."""
    xp = namespace(guesses)
    distance = abs2(guesses[:, None] - low_zeros[None])
    distance = xp.where(used[:, None] & xp.isfinite(distance), distance, np.inf)
    nearest = distance.argmin(1)
    mutual = (distance.argmin(0)[nearest] == xp.arange(used.size)) & xp.isfinite(distance.min(1))
    return xp.where(mutual, low_zeros[nearest], guesses)


def first_guesses(seen: Survey, slots: int) -> Array:
    xp = namespace(seen.phase)
    used = xp.arange(slots) < seen.zeros
    xi, slope = _crossings(seen, used)

    # An empty slot gets an eigenvalue below the line, and so comes last.
    u = xp.where(used, xp.sqrt(2 / slope), 0)
    matrix = xp.diag(xp.where(used, xi, -1j)) + 1j * xp.outer(u, u)
    zeros = xp.linalg.eigvals(xp.where(xp.isfinite(matrix), matrix, 0))  # NumPy's refuses NaN
    zeros = zeros[xp.argsort(-zeros.imag, stable=True)]

    step = math.pi / seen.phase.size
    height = xp.clip(zeros.imag, 0.01 * step, np.pi / 2)
    # A nudge breaks the mirror symmetry that could hold a pair of estimates off their roots.
    nudge = 1e-3 * height * np.exp(2.4j * np.arange(1, slots + 1))
    guesses = xp.clip(zeros.real, -np.pi / 2, np.pi / 2) + 1j * height + nudge
    guesses = _with_low_zeros(guesses, used, seen.low_zeros) + 1j * seen.height
    return xp.where(used, guesses, HARMLESS)
