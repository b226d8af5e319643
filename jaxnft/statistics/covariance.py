"""Covariances of the spectrum to first order in the noise."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.statistics.noise import Noise, check_noise, propagated
from jaxnft.statistics.noise_map import NoiseMap
from jaxnft.xla.meshes import on_any_mesh


@on_any_mesh
def covariance(linear_map: NoiseMap, noise: Noise) -> Float[Array, "4K 4K"]:
    """The covariance of (Re λ, Im λ, Re b, Im b).

    If the map has a continuous part, (Re a(ξ), Im a(ξ), Re b(ξ), Im b(ξ)) follow.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> m = nft.noise_map(1 / jnp.cosh(grid.t), grid, [0.5j])
    >>> print(jnp.diag(nft.covariance(m, nft.WhiteNoise(1.0)))[:2].round(6))  # η/6 and η/2
    [0.083333 0.25    ]
    """
    check_noise(noise)
    if not isinstance(linear_map, NoiseMap):
        raise TypeError(f"Expected the result of noise_map, got {type(linear_map).__name__}.")
    if linear_map.D.ndim != 2:
        raise ValueError(f"D must have shape (K, 2n), got {linear_map.D.shape}. Use jax.vmap.")
    return _covariance(linear_map, noise)


@jax.jit
def _covariance(linear_map: NoiseMap, noise: Noise) -> Array:
    blocks = linear_map.on_samples()
    rows = jnp.concatenate([part for block in blocks for part in (block.real, block.imag)])
    # A failed eigenvalue's NaN must stay out of the other entries' gradients.
    known = jnp.isfinite(rows).all(1)
    on_real, on_imaginary = jnp.split(jnp.where(known[:, None], rows, 0), 2, axis=1)
    result = propagated(lax.complex(on_real, -on_imaginary), noise, linear_map.grid)
    return jnp.where(known[:, None] & known[None], result, np.nan)


def as_covariance(matrix: ArrayInput) -> Array:
    result = checks.as_real("covariance", matrix)
    if result.ndim < 2 or result.shape[-1] != result.shape[-2] or result.shape[-1] % 4:
        raise ValueError(f"covariance must have shape (..., 4K, 4K), got {result.shape}.")
    return result


def variances(covariance: ArrayInput) -> tuple[Array, Array]:
    """Var λ_k and Var b_k from a 4K × 4K covariance, where Var z = Var Re z + Var Im z."""
    diagonal = as_covariance(covariance).diagonal(axis1=-2, axis2=-1)
    totals = diagonal.reshape(*diagonal.shape[:-1], 2, 2, diagonal.shape[-1] // 4).sum(-2)
    return totals[..., 0, :], totals[..., 1, :]


def real_vector(eigenvalues: Array, b: Array) -> Array:
    """The order of every covariance: Re λ, Im λ, Re b, Im b."""
    return jnp.concatenate([eigenvalues.real, eigenvalues.imag, b.real, b.imag], axis=-1)


def complex_parts(vector: Array) -> tuple[Array, Array]:
    """The inverse of `real_vector`."""
    parts = jnp.split(vector, 4, axis=-1)
    return lax.complex(parts[0], parts[1]), lax.complex(parts[2], parts[3])


def sheared(matrix: Array, scale: Array, shear: Array | float = 0.0) -> Array:
    """The covariance after δb becomes scale · δb + shear · δλ."""

    def change(vector: Array) -> Array:
        d_lam, d_b = complex_parts(vector)
        return real_vector(d_lam, scale * d_b + shear * d_lam)

    return jax.vmap(change)(jax.vmap(change)(matrix).T)


@on_any_mesh
def polar_covariance(covariance: ArrayInput, b: ArrayInput) -> Float[Array, "4K 4K"]:
    """The covariance of (Re λ, Im λ, ln|b|, arg b), from that of (Re λ, Im λ, Re b, Im b)."""
    matrix, amplitudes = as_covariance(covariance), checks.as_complex("b", b).ravel()
    if matrix.shape != (4 * amplitudes.size,) * 2:
        raise ValueError(
            f"For {amplitudes.size} amplitudes, covariance must have shape "
            f"{(4 * amplitudes.size,) * 2}, got {matrix.shape}."
        )
    checks.require("b", amplitudes, lambda x: x != 0, "be nonzero")
    return jax.jit(sheared)(matrix, 1 / amplitudes)
