"""Covariances from gradients, and the order of their rows.

If real quantities change by G (Re δq, Im δq), and the noise has the covariance R, theirs is G R Gᵀ.
These are equations (46), (49) and (50) of García-Gómez and Aref (arXiv:1901.11419), as one matrix.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.noise.linear_map import NoiseMap
from jaxnft.types.error_bars import ErrorBars
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import masked

B_DECADES = 140  # of b, either way from 1: its square, times a noise density, is then a double


def _covariance_of(rows: Array, linear_map: NoiseMap, noise: Noise) -> Array:
    """That of the real quantities whose changes are rows · (Re δq, Im δq)."""
    # A failed eigenvalue's NaN must stay out of the other entries' gradients.
    known = jnp.isfinite(rows).all(1)
    on_real, on_imaginary = jnp.split(jnp.where(known[:, None], rows, 0), 2, axis=1)
    equation = linear_map.spectrum.equation
    shape = len(rows), equation.polarizations, linear_map.grid.n
    result = propagated(lax.complex(on_real, -on_imaginary).reshape(shape), noise, linear_map.grid)
    return jnp.where(known[:, None] & known[None], result * equation.noise_factor, np.nan)


@program
def mapped_covariance(linear_map: NoiseMap, noise: Noise) -> Array:
    blocks = linear_map.on_samples()
    rows = jnp.concatenate([part for block in blocks for part in (block.real, block.imag)])
    return _covariance_of(rows, linear_map, noise)


@program
def mapped_error_bars(linear_map: NoiseMap, noise: Noise) -> ErrorBars:
    s = linear_map.spectrum
    equation = linear_map.spectrum.equation
    d, h = dataclasses.replace(linear_map, H=linear_map.scaled_H).on_samples()[:2]
    wavenumber = equation.wavenumber(s.eigenvalues)[:, None]
    of_wavenumber = d * equation.wavenumber_slope(s.eigenvalues)[:, None]
    place = s.positions[:, None]
    b = equation.with_axis(s.mantissas)[..., None]
    h = h.reshape(*b.shape[:2], d.shape[1])
    # Rows are combined before they are squared, since far from t = 0 their terms nearly cancel.
    of_size = (b.conj() * h).real.sum(0) / abs2(b).sum(0)
    moved = (of_size - 2 * place * of_wavenumber.imag) / (2 * wavenumber.imag)
    turned = (h / b).imag + 2 * (wavenumber.real * moved + place * of_wavenumber.real)[None]
    rows = jnp.concatenate([d.real, d.imag, moved, *turned])
    bars = jnp.sqrt(_covariance_of(rows, linear_map, noise).diagonal())
    bars = bars.reshape(3 + equation.polarizations, len(d))
    return ErrorBars(bars[0], bars[1], bars[2], equation.without_axis(bars[3:]))


def real_vector(eigenvalues: Array, b: Array) -> Array:
    """The order of every covariance: Re λ, Im λ, Re b.ravel(), Im b.ravel()."""
    b = b.reshape(*eigenvalues.shape[:-1], -1)
    return jnp.concatenate([eigenvalues.real, eigenvalues.imag, b.real, b.imag], axis=-1)


def real_parts(vector: Any, equation: Equation) -> tuple[Any, Any, Any, Any]:
    """The four parts of a `real_vector`, in the shapes of λ and b."""
    *batch, size = vector.shape
    half = equation.polarizations
    rows = vector.reshape(*batch, 2 + 2 * half, size // (2 + 2 * half))
    re_b, im_b = map(equation.without_axis, (rows[..., 2:-half, :], rows[..., -half:, :]))
    return rows[..., 0, :], rows[..., 1, :], re_b, im_b


def complex_parts(vector: Array, equation: Equation = SCALAR) -> tuple[Array, Array]:
    """The inverse of `real_vector`."""
    re_lam, im_lam, re_b, im_b = real_parts(vector, equation)
    return lax.complex(re_lam, im_lam), lax.complex(re_b, im_b)


def sheared(matrix: Array, equation: Equation, scale: Array, shear: Array | float = 0.0) -> Array:
    """The covariance after δb becomes scale · δb + shear · δλ. Both broadcast against b."""

    def change(vector: Array) -> Array:
        d_lam, d_b = complex_parts(vector, equation)
        return real_vector(d_lam, scale * d_b + shear * equation.spread(d_lam))

    return jax.vmap(change)(jax.vmap(change)(matrix).T)


def propagated(gradients: Array, noise: Noise, grid: Grid) -> Array:
    """The covariance of the real quantities Re Σ gradients[i] · noise, for (rows, ..., n)."""
    # Any noise is white noise through a shaping filter F, so G R Gᵀ is (GF) (GF)ᵀ, as in (21).
    transpose = jax.linear_transpose(lambda w: noise._shape(w, grid), jnp.zeros(grid.n, complex))
    white = jax.vmap(transpose)(gradients.reshape(-1, grid.n))[0]
    white = white.reshape(len(gradients), math.prod(gradients.shape[1:]))
    return noise._level(grid) / 2 * (white.real @ white.real.T + white.imag @ white.imag.T)


def variances_of(matrix: Array, equation: Equation) -> tuple[Array, Array]:
    re_lam, im_lam, re_b, im_b = real_parts(matrix.diagonal(axis1=-2, axis2=-1), equation)
    return re_lam + im_lam, re_b + im_b


compiled_variances = jax.jit(variances_of)


@jax.jit
def in_polar_form(matrix: Array, equation: Equation, inverse_b: Array) -> Array:
    """δ ln b is δb / b. All is NaN if a b is too large or small for its variance to be a double."""
    in_range = (abs(jnp.log10(abs(inverse_b))) < B_DECADES).all()
    return masked(in_range, sheared(matrix, equation, inverse_b))
