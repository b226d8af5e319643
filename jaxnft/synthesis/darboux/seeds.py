"""Where the Darboux transform starts: one seed vector for each soliton.

Algorithm 1 of García-Gómez and Aref (arXiv:1901.11419) starts from the solutions for q = 0,

    v_k = (exp(−jλ_k t), −b_k exp(jλ_k t)).

These overflow a few hundred widths from the soliton. But only the direction of a seed matters to
the pulse, so each is divided, at every time, by the size of its larger component.

b has shape (P, K) for P polarizations. Numbers are `Split`, with plain or `Extended` parts.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.extended import exponential, power_of_two, scaled
from jaxnft.base.xla.split import Split, computed_once
from jaxnft.synthesis.darboux.precision import DOUBLE, Arithmetic

Vectors = list[Split]  # the 1 + P components, each of shape (..., K, n)


class Seeds(NamedTuple):
    lam: Split  # in the arithmetic of the vectors
    vectors: Vectors  # (1, −b exp(2jλt)) / exp(shift)
    shift: Array


def admissible(lam: Array, b: Array) -> tuple[Array, Array, Array]:
    """Whether traced input is a spectrum, and a harmless stand-in for it if it is not."""
    distinct = (lam[:, None] == lam[None, :]).sum() == lam.size
    ok = distinct & jnp.all(jnp.isfinite(lam) & (lam.imag > 0)) & jnp.isfinite(b).all()
    ok &= (jnp.atleast_2d(b) != 0).any(0).all()  # in two polarizations, one may be dark
    return ok, jnp.where(ok, lam, 1j * jnp.arange(1, lam.size + 1)), jnp.where(ok, b, 1)


def stable_order(lam: Array) -> Array:
    """Falling Im λ. In the opposite order, 32 solitons lose every digit."""
    return jnp.argsort(-lax.stop_gradient(lam.imag))


def carrier_factors(
    lam: Array, factor: Array, start: Number, dt: Number, n: int
) -> tuple[Split, Split]:
    """The `carriers` as rows times columns: a time is a coarse one, plus a few steps."""
    width = 8 * math.ceil(math.sqrt(n) / 8)  # whole vectors
    rate = 2j * lam.real[:, None]
    coarse = start + (jnp.arange(0, n, width) + 0.5) * dt
    # Both sets in one table, so that one kernel takes all the sines.
    times = jnp.concatenate([coarse, dt * jnp.arange(width)])[None]
    factors = jnp.where(jnp.arange(times.size)[None] < coarse.size, factor[:, None], 1)
    table = computed_once(Split.of(factors * jnp.exp(rate * times)))
    return table[:, : coarse.size], table[:, coarse.size :]


def carriers(lam: Array, factor: Array, start: Number, dt: Number, n: int) -> Split:
    """factor · exp(2j Re λ t). Sines are slow, so the n values are products of two sets of √n."""
    rows, columns = carrier_factors(lam, factor, start, dt, n)
    table = computed_once(rows[:, :, None] * columns[:, None, :])
    return jax.tree.map(lambda x: x.reshape(lam.size, -1)[:, :n], table)


def magnitudes(growth: Array) -> tuple[Array, Array]:
    """(1, exp(growth)), divided by the larger of the two."""
    smaller = jnp.exp(jnp.where(growth > 0, -growth, growth))
    return jnp.where(growth > 0, smaller, 1), jnp.where(growth > 0, 1, smaller)


def seeds(
    lam: Array, b: Array, start: Number, dt: Number, n: int, arithmetic: Arithmetic = DOUBLE
) -> Seeds:
    """On the n cells from the time `start`."""
    return lifted_seeds(arithmetic.lift(lam), b, start, dt, n, arithmetic)


def lifted_seeds(
    lifted: Split, b: Array, start: Number, dt: Number, n: int, arithmetic: Arithmetic
) -> Seeds:
    """For λ that are in the `arithmetic` already."""
    t = start + (jnp.arange(n) + 0.5) * dt
    # b is a power of two times a part near 1. That split is exact, so it loses no digit.
    octaves = jnp.round(jnp.log2(jnp.abs(lax.stop_gradient(b)).max(0)))
    unit = arithmetic.lift(-b * power_of_two(-octaves)[None], salt=1)
    if arithmetic.limbs == 1:
        lam = lifted.join()
        # ln|b exp(2jλt)|, which is 0 at the soliton.
        growth = computed_once(math.log(2) * octaves)[:, None] - 2 * lam.imag[:, None] * t[None]
        first, size = magnitudes(growth)
        wave = carriers(lam, jnp.ones_like(lam), start, dt, n) * size
        shift = jnp.where(growth > 0, growth, 0)
    else:
        # The same in octaves, since scaling by those keeps all the extra digits.
        wave, growth = exponential((lifted[:, None] * (2 * t[None])).times_j())
        growth += octaves[:, None]
        first = power_of_two(jnp.minimum(-growth, 0))
        wave = scaled(wave, power_of_two(jnp.minimum(growth, 0)))
        shift = math.log(2) * jnp.maximum(growth, 0)
    upper = Arithmetic(arithmetic.limbs).lift(first + 0j)
    lower = [unit[p, :, None] * wave for p in range(len(b))]
    return Seeds(lifted, [upper, *lower], shift)
