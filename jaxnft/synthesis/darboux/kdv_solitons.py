"""Multi-solitons of the KdV equation, from a matrix that is well conditioned at every time.

q = 2 (ln det(1 + C))″, with C_ik = g_i g_k / (κ_i + κ_k). This Cauchy matrix loses about a digit
for each soliton. But a soliton may be described from the left or from the right: a side σ_k = ±1
turns κ_k into s_k = σ_k κ_k, and leaves q as it is. With the sides that make the determinant's
first term its largest, the entries of H = diag σ + g gᵀ / (s_i + s_k) stay near 1 or below, and
its inverse has a norm of at most 1. Then y = H⁻¹g holds the normalized bound states, and
q = 4 Σ κ_k y_k² is a sum without cancellation.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.loops import map_batch
from jaxnft.synthesis.darboux.precision import ROUNDING

CHUNK = 2**16  # matrix entries


def signs(kappa: Any) -> Any:
    return 1 - 2 * ((kappa[None] > kappa[:, None]).sum(1) % 2)


def is_real(z: Any) -> Any:
    return abs(z.imag) <= 1e-9 * abs(z)  # as exp(jπ) and `evolve` leave it


def error_bound(lam: Any, b: Any) -> Any:
    """Only the exponents lose digits: as many as they have before the point."""
    xp = namespace(lam, b)
    kappa = lam.imag
    sums = kappa[:, None] + kappa[None]
    gaps = abs(kappa[:, None] - kappa[None])
    repulsion = xp.log(sums / xp.where(gaps > 0, gaps, sums)).sum(1)
    return 8 * ROUNDING * (1 + abs(xp.log(abs(b))) + repulsion).sum()


def _best_sides(pull: Array, repulsion: Array) -> Array:
    """From all on the right, turn the soliton with the largest diagonal entry, while one tops 1."""

    def log_diagonal(sides: Array) -> Array:
        return sides * (pull + repulsion @ sides)

    return lax.while_loop(
        lambda sides: log_diagonal(sides).max() > 0.1,
        lambda sides: jnp.where(
            jnp.arange(sides.size) == log_diagonal(sides).argmax(), -sides, sides
        ),
        jnp.ones_like(pull),
    )


def solve(matrix: Array, right: Array) -> Array:
    """H needs no pivots. LAPACK is avoided because batches of it can deadlock XLA's threads."""

    def eliminate(k: Array, rows: Array) -> Array:
        pivot_row = rows[k] / rows[k, k]
        others = rows - rows[:, k, None] * pivot_row[None]
        return jnp.where((jnp.arange(len(rows)) == k)[:, None], pivot_row[None], others)

    def solved(_: Any, right: Array) -> Array:
        rows = jnp.concatenate([lax.stop_gradient(matrix), right[:, None]], axis=1)
        return lax.fori_loop(0, len(rows), eliminate, rows)[:, -1]

    return lax.custom_linear_solve(lambda y: matrix @ y, right, solved, symmetric=True)


def repulsion_of(kappa: Array) -> Array:
    """ln of (κ_i + κ_k) / |κ_i − κ_k|, and 0 on the diagonal."""
    sums = kappa[:, None] + kappa[None]
    gaps = kappa[:, None] - kappa[None]
    return jnp.log(sums / jnp.abs(jnp.where(jnp.eye(kappa.size, dtype=bool), sums, gaps)))


def balanced(kappa: Array, pull: Array, repulsion: Array) -> tuple[Array, Array, Array]:
    """H, g and the sides at one time. `pull` is ln of each soliton's own exponential."""
    sides = _best_sides(*lax.stop_gradient((pull, repulsion)))
    g = jnp.sqrt(2 * kappa) * jnp.exp(sides * (pull + repulsion @ sides) / 2)
    s = sides * kappa
    return jnp.diag(sides) + jnp.outer(g, g) / (s[:, None] + s[None]), g, sides


@functools.partial(jax.jit, static_argnames="n")
def pulse(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    """NaN if these are not the solitons of a regular pulse."""
    own = jnp.eye(lam.size, dtype=bool)
    rank = jnp.arange(1.0, lam.size + 1)
    ok = jnp.all(is_real(1j * lam) & is_real(b) & (b.real * signs(lam.imag) > 0))
    ok &= jnp.all(jnp.isfinite(lam * b) & (lam.imag > 0))
    ok &= jnp.all((lam.imag[:, None] == lam.imag[None]) == own)
    kappa = jnp.where(ok, lam.imag, rank)
    log_b = jnp.log(jnp.abs(jnp.where(ok, b.real, 1)))
    repulsion = repulsion_of(kappa)

    def at(t: Array) -> Array:
        matrix, g, _ = balanced(kappa, log_b - 2 * kappa * t, repulsion)
        return 4 * (kappa * solve(matrix, g) ** 2).sum()

    t = start + dt * (jnp.arange(n) + 0.5)
    return jnp.where(ok, map_batch(jax.checkpoint(at), (n,), CHUNK // lam.size**2, t), np.nan)
