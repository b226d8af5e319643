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
from jaxnft.base.xla.extended import rounded
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import Split
from jaxnft.equations.ends import AT_BRANCH_POINT, wavenumber
from jaxnft.synthesis.darboux import kdv_solitons
from jaxnft.synthesis.darboux.multisoliton import piece_offsets
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.synthesis.darboux.seeds import admissible, lifted_seeds, stable_order
from jaxnft.synthesis.darboux.steps import dress
from jaxnft.types.spectra import masked

MOST_IN_DOUBLES = (
    6  # breathers. Their seeds mix two waves, and so lose more digits than solitons' do
)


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


def _inverse(z: Split) -> Split:
    return z.conj() * (1 / z.abs2())


def _wavenumbers(lam: Split, level: float, arithmetic: Arithmetic) -> Split:
    """ζ to the arithmetic's last digit, by Heron's steps."""
    exact = Arithmetic(arithmetic.limbs)
    zeta = exact.lift(wavenumber(rounded(lam).join(), level, 1))
    branch_point = exact.lift(jnp.full(1, 1j * level))
    square = (lam + branch_point) * (lam - branch_point)
    for _ in range(arithmetic.limbs - 1):
        zeta = (zeta + square * _inverse(zeta)) * 0.5
    return zeta


@functools.partial(jax.jit, static_argnames="n")
def breathers(
    lam: Array, b: Array, arithmetic: Arithmetic, level: float, start: float, dt: float, n: int
) -> Array:
    """NaN unless the λ are distinct and off the cut."""
    ok, lam, b = admissible(lam, b)
    ok &= (wavenumber(lam, level, 1).imag > AT_BRANCH_POINT * level).all()
    lam = jnp.where(ok, lam, 1j * level * np.arange(2, lam.size + 2))
    order = stable_order(lam)
    lifted = arithmetic.lift(lam[order])
    zeta = _wavenumbers(lifted, level, arithmetic)
    z = lifted + zeta
    coupling = -(_inverse(z) * level).times_j()[:, None]
    # Each step turns the left end back by 2 arg z, and b turns the other way with the field.
    turns = z * _inverse(z.conj())
    turn = jax.lax.fori_loop(1, lam.size, lambda k, product: product * turns[k], turns[0])
    offsets, length = piece_offsets(lam.size, n)

    def piece(offset: Array) -> Array:
        seeded = lifted_seeds(zeta, b[None, order], start + offset * dt, dt, length, arithmetic)
        falling, rising = seeded.vectors
        rising = rising * turn
        return dress(lifted, [falling + coupling * rising, coupling * falling + rising])[0]

    return masked(ok, (level + jax.lax.map(piece, offsets).ravel()[:n]) * rounded(turn).join())
