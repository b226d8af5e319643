"""Riemann's theta function as a Fourier series in g angles: Σ c_n exp(j n · angles).

Each n_k runs from −radius to radius, so the terms form a tensor with g axes.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.matrices import solve

_CHUNK = 2**17  # entries of the products that are in memory together
_E_FOLDS = 36  # down to rounding
_SWEEPS = 4


def lattice(genus: int, radius: int) -> Array:
    """Every n, of shape (terms, g)."""
    side = 2 * radius + 1
    strides = side ** np.arange(genus)[::-1]
    return jnp.arange(side**genus)[:, None] // strides[None] % side - float(radius)


def reduced(decay: Array) -> tuple[Array, Array]:
    """A basis of the lattice in which the terms exp(−n · decay · n) fit a small box; its radius.

    How far n_k must reach goes as the root of the inverse's k-th diagonal entry. Each turn lowers
    one of those, by taking a whole multiple of another row from its own, as in Gauss's reduction.
    """
    genus = len(decay)
    if genus == 0:
        return decay, jnp.zeros(())

    def turn(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        inverse, basis = state
        i = count // genus % genus
        k = count % genus
        multiple = jnp.where(i == k, 0, jnp.round(inverse[i, k] / inverse[k, k]))
        change = jnp.eye(genus).at[i, k].add(-multiple)
        return change @ inverse @ change.T, basis.at[k].add(multiple * basis[i])

    start = solve(lax.stop_gradient(decay), jnp.eye(genus)), jnp.eye(genus)
    inverse, basis = lax.fori_loop(0, _SWEEPS * genus**2, turn, start)
    # With room for a series whose largest term is not the one in the middle.
    return basis, 1 + jnp.sqrt(_E_FOLDS * jnp.diag(inverse).max())


def summed(coefficients: Array, angles: Array, radius: int) -> Array:
    """For real coefficients (series, terms) and angles (n, g): the sums, of shape (n, series)."""
    genus = angles.shape[1]
    steps = np.arange(-radius, radius + 1)
    # The terms as a matrix, between the waves of the first angles and those of the others.
    half = genus // 2
    matrices = coefficients.reshape(len(coefficients), steps.size**half, -1)

    def at(angles: Array) -> Array:
        waves = list(jnp.exp(1j * angles[:, None] * steps[None]))
        left = functools.reduce(jnp.kron, waves[:half], jnp.ones(1))
        right = functools.reduce(jnp.kron, waves[half:], jnp.ones(1))
        return (matrices @ right.real + 1j * (matrices @ right.imag)) @ left

    chunk = _CHUNK // math.prod(matrices.shape[::2])
    return map_batch(jax.checkpoint(at), angles.shape[:1], chunk, angles)
