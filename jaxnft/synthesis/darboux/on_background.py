"""Dark solitons and breathers. The left end of either has the phase 0.

Dark solitons have the determinant of KdV's (`kdv_solitons.py`), in κ = cot(α/2) with λ = ρ cos α.
Hirota's formula divides a second one by it, in which each soliton has the factor exp(−2jα). The two
matrices differ by one of rank 1, so that ratio takes a single solve.

Breathers come from the Darboux steps of `steps.py`, with the background's own waves as seeds.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import Number, namespace
from jaxnft.base.xla.loops import map_batch
from jaxnft.equations.ends import AT_BRANCH_POINT, wavenumber
from jaxnft.synthesis.darboux import kdv_solitons
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.synthesis.darboux.seeds import admissible, magnitudes, stable_order
from jaxnft.synthesis.darboux.steps import dress
from jaxnft.types.spectra import masked

_CHUNK = 2**12  # samples times eigenvalues that are worked on together, to stay in cache


def is_in_the_gap(lam: Any, level: Number) -> Any:
    return (abs(lam.imag) <= 1e-9 * level) & (abs(lam.real) < level)


def _kappa(cosine: Any) -> Any:
    return namespace(cosine).sqrt((1 + cosine) / (1 - cosine))


def error_bound(lam: Any, b: Any, level: float) -> Any:
    return kdv_solitons.error_bound(1j * _kappa(lam.real / level), b)


@functools.partial(jax.jit, static_argnames="n")
def dark_solitons(lam: Array, b: Array, level: float, start: float, dt: float, n: int) -> Array:
    """NaN unless the λ are distinct and in the gap. Only the sizes of the b count."""
    ok = is_in_the_gap(lam, level).all() & (jnp.isfinite(b) & (b != 0)).all()
    ok &= (lam.real[:, None] == lam.real[None]).sum() == lam.size
    cosine = jnp.where(ok, lam.real / level, np.arange(lam.size) / lam.size)
    kappa = _kappa(cosine)
    decay = 2 * level * kappa / (1 + kappa**2)
    log_b = jnp.log(jnp.abs(jnp.where(ok, b, 1)))
    repulsion = kdv_solitons.repulsion_of(kappa)
    steps = 4 * jnp.arctan(1 / kappa)  # 2α: the phase that each adds

    def at(t: Array) -> Array:
        matrix, g, sides = kdv_solitons.balanced(kappa, log_b - 2 * decay * t, repulsion)
        h = g / (sides * kappa + 1j)
        # The matrix is real.
        solved = sum(
            unit * kdv_solitons.solve(matrix, x) for unit, x in ((1, h.real), (1j, h.imag))
        )
        passed = jnp.where(sides > 0, steps, 0).sum()
        return level * jnp.exp(1j * passed) * (1 - 2j * (h * solved).sum())

    t = start + dt * (jnp.arange(n) + 0.5)
    return masked(ok, map_batch(jax.checkpoint(at), (n,), kdv_solitons.CHUNK // lam.size**2, t))


@functools.partial(jax.jit, static_argnames="n")
def breathers(
    lam: Array, b: Array, arithmetic: Arithmetic, level: float, start: float, dt: float, n: int
) -> Array:
    """NaN unless the λ are distinct and off the cut."""
    ok, lam, b = admissible(lam, b)
    ok &= (wavenumber(lam, level, 1).imag > AT_BRANCH_POINT * level).all()
    lam = jnp.where(ok, lam, 1j * level * np.arange(2, lam.size + 2))
    order = stable_order(lam)
    lam = lam[order]
    zeta = wavenumber(lam, level, 1)
    z = lam + zeta
    # Each step turns the left end, and b turns the other way with the field.
    turn = jnp.exp(-2j * jnp.angle(z).sum())
    log_b = jnp.log(-b[order] * turn.conj())
    coupling = (-1j * level / z)[:, None]

    def piece(t: Array) -> Array:
        exponent = log_b[:, None] + 2j * zeta[:, None] * t[None]
        first, size = magnitudes(exponent.real)
        second = size * jnp.exp(1j * exponent.imag)
        seeds = first + coupling * second, coupling * first + second
        vectors = [arithmetic.lift(part, salt) for salt, part in enumerate(seeds, 1)]
        return dress(arithmetic.lift(lam), vectors)[0]

    pieces = -(-n * lam.size // _CHUNK)
    t = start + dt * (jnp.arange(pieces * -(-n // pieces)) + 0.5)
    added = jax.lax.map(piece, t.reshape(pieces, -1)).ravel()[:n]
    return masked(ok, (level + added) * turn.conj())
