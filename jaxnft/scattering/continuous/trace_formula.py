"""a(λ) from |a| on the real line and the eigenvalues."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import fft_for, namespace
from jaxnft.base.xla.loops import fast_length, map_batch
from jaxnft.base.xla.split import abs2
from jaxnft.types.spectra import ContinuousSpectrum, masked

SPACING_JITTER = 1e-6  # how far a ξ may stray from the even grid, in steps
_UNITARITY = 1e-6  # by which a computed |b| may exceed 1
# What is left of b at the ends of the ξ grid, relative to its peak.
TRUNCATION_LIMIT, TRUNCATION_WARNING = 1e-2, 1e-5


def magnitudes(continuous: ContinuousSpectrum, values: Any) -> Any:
    return continuous.equation.power(values) ** 0.5


def size_limit(continuous: ContinuousSpectrum) -> float:
    if continuous.equation.real:  # |a|² − |b|² = 1, as in the defocusing form
        return 1.0 if continuous.b is None else np.inf
    if continuous.focusing != (continuous.b is not None):
        return np.inf
    # Beside a, |b| may be 1 to within the forward transform's error.
    return 1 + _UNITARITY * (continuous.focusing and continuous.a is not None)


def is_physical(continuous: ContinuousSpectrum) -> Any:
    return magnitudes(continuous, given_values(continuous)) < size_limit(continuous)


def given_values(continuous: ContinuousSpectrum) -> Any:
    return continuous.reflection if continuous.b is None else continuous.b


def at_band_edge(xi: Any, band: float) -> tuple[Any, Any]:
    """Whether the ξ grid reaches −band, and +band."""
    inner = band - 2.5 * (xi[1] - xi[0])
    return xi[0] <= -inner, xi[-1] >= inner


def truncation(continuous: ContinuousSpectrum, has_solitons: bool, band: float = np.inf) -> Any:
    """What is left at those ends of the ξ grid that lie inside ±band, relative to the peak.

    Beside solitons, a tiny spectrum does not count.
    """
    xi = continuous.xi
    values = given_values(continuous)
    xp = namespace(xi, values)
    size = magnitudes(continuous, values)
    peak = xp.clip(size.max(-1), xp.where(has_solitons, 1.0, 1e-300), 1.0)
    low, high = at_band_edge(xi, band)
    return xp.maximum(size[..., 0] * ~low, size[..., -1] * ~high) / peak


def fine_enough(xi: Any, duration: float) -> Any:
    return (xi[-1] - xi[0]) / (xi.size - 1) <= np.pi / duration * (1 + 1e-9)


def is_even(xi: Array) -> Array:
    step = (xi[-1] - xi[0]) / (xi.size - 1)
    return jnp.abs(xi - xi[0] - step * jnp.arange(xi.size)).max() <= SPACING_JITTER * step


def log_modulus(continuous: ContinuousSpectrum) -> Array:
    """ln|a(ξ)|, from |a|² + κ|b|² = 1."""
    sign = 1 if continuous.focusing else -1
    power = continuous.equation.power
    if continuous.b is not None:
        return jnp.log1p(-sign * power(continuous.b)) / 2
    return -jnp.log1p(sign * power(continuous.reflection)) / 2


def hilbert(u: Array) -> Array:
    """Im f on an even grid, for f analytic above it whose real part interpolates u."""
    xp = namespace(u)
    fft = fft_for(u)
    size = fast_length(2 * u.size)
    lag = (xp.arange(size) + size // 2) % size - size // 2
    kernel = 2 / (np.pi * xp.where(lag & 1, lag, np.inf))  # zero at even lags
    return fft.irfft(fft.rfft(u, size) * fft.rfft(kernel), size)[: u.size]


def zero_free_part(xi: Array, u: Array, points: Array) -> Array:
    """exp[(1/πj) ∫ u(ξ)/(ξ − λ) dξ] for band-limited u. The kernel is smooth down to real λ."""
    step = (xi[-1] - xi[0]) / (xi.size - 1)

    def exponent(lam: Array) -> Array:
        z = 1j * jnp.pi * (lam - xi) / step
        near = abs2(z) < 1e-8
        away = jnp.where(near, 1, z)
        return (u * jnp.where(near, 1 + z / 2 + z * z / 6, jnp.expm1(away) / away)).sum()

    return jnp.exp(map_batch(exponent, points.shape, 2**18 // xi.size, points))


def blaschke(eigenvalues: Array, points: Array, counted: Any = True) -> Array:
    """Π (λ − λ_k)/(λ − λ_k*), over the factors that are `counted`."""
    lam = points[..., None]
    zeros = eigenvalues.reshape((1,) * points.ndim + eigenvalues.shape)
    factors = (lam - zeros) / (lam - zeros.conj())
    return jnp.where(jnp.broadcast_to(counted, factors.shape), factors, 1).prod(-1)


def blaschke_slopes(eigenvalues: Array, counted: Any = True) -> Array:
    """The derivative of `blaschke` at each of its zeros."""
    others = jnp.broadcast_to(counted, eigenvalues.shape)[None] & ~jnp.eye(
        eigenvalues.size, dtype=bool
    )
    return blaschke(eigenvalues, eigenvalues, others) / (2j * eigenvalues.imag)


@jax.jit
def a_by_trace_formula(continuous: ContinuousSpectrum, eigenvalues: Array, points: Array) -> Array:
    a = zero_free_part(continuous.xi, log_modulus(continuous), points)
    valid = (truncation(continuous, eigenvalues.size > 0) <= TRUNCATION_LIMIT) & (points.imag >= 0)
    return masked(valid & is_even(continuous.xi), a * blaschke(eigenvalues, points))


def winding(a: np.ndarray) -> np.ndarray:
    """How often a(ξ) turns around 0 along its last axis: nearly once for each eigenvalue."""
    return np.angle(a[..., 1:] * a[..., :-1].conj()).sum(-1) / (2 * np.pi)
