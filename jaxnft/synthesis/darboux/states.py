"""The Jost solutions of a multi-soliton at its eigenvalues, by the steps that make its pulse.

Algorithm 1 of García-Gómez and Aref (arXiv:1901.11419) carries them along: at step i, the seed f
gives way to C (−f_2*, f_1*) / |f|², and all other vectors take the `step`. The sweeps here leave
out the constant C, and differ in what else they carry.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.extended import rounded
from jaxnft.base.xla.matrices import dot, stacked
from jaxnft.base.xla.split import Split, computed_once, total
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.synthesis.darboux.seeds import Vectors
from jaxnft.synthesis.darboux.steps import (
    Projector,
    joined,
    no_pulse,
    pick,
    projector_of,
    step,
    with_soliton,
)


def bound_states(lam: Split, f: Vectors, b: Vectors, arithmetic: Arithmetic) -> Vectors:
    """Vectors w with v_k ∝ w_k exp(jλ_k t − shift_k), for b in the arithmetic, by polarization.

    A seed is a mix of u = (1, 0) and v = (0, b). Its own step takes u to a multiple of
    v fᴴu − u fᴴv, in which the mix's exponential weights do not cancel.
    """
    count, n = rounded(f[0]).re.shape
    lift = Arithmetic(arithmetic.limbs).lift
    zero = lift(jnp.full((count, n), 0j))
    one = lift(jnp.full((count, n), 1 + 0j))
    u = [one] + [zero] * len(b)
    v = [zero] + [one * part[:, None] for part in b]

    def add(i: Array, state: Vectors) -> Vectors:
        """The state has f, u and v along a first axis, so that one step moves them all."""
        f, u, v = (pick(state, (which, i)) for which in range(3))
        dual = [part.conj() for part in f]
        inverse_norm = 1 / total([part.abs2() for part in f])
        on_u = dot(dual, u) * inverse_norm
        on_v = dot(dual, v) * inverse_norm
        own = [v_part * on_u - u_part * on_v for u_part, v_part in zip(u, v, strict=True)]
        others, _ = step(state, lam, lam[i], projector_of(f))
        is_own = (jnp.arange(count) == i)[None, :, None]
        return jax.tree.map(lambda x, y: jnp.where(is_own, x[None, None], y), own, others)

    # Past its own step, all three of a soliton's vectors are its bound state.
    return pick(lax.fori_loop(0, count, add, stacked([f, u, v])), 1)


def _past_own_step(v: Vectors, lam: Split, i: Array, projector: Projector) -> Vectors:
    """Step i in one polarization, just as the algorithm has it."""
    f1, f2 = pick(v, i)
    inverse_norm = 1 / (f1.abs2() + f2.abs2())
    own = [-f2.conj() * inverse_norm, f1.conj() * inverse_norm]
    others, _ = step(v, lam, lam[i], projector)
    is_own = (jnp.arange(rounded(lam).re.size) == i)[:, None]
    return jax.tree.map(lambda x, y: jnp.where(is_own, x[None], y), own, others)


def scalar_bound_states(lam: Split, f: Vectors) -> Vectors:
    """`bound_states` up to constant factors, at a third of the cost: the phase search's loop."""

    def add(i: Array, v: Vectors) -> Vectors:
        return _past_own_step(v, lam, i, projector_of(pick(v, i)))

    return lax.fori_loop(0, rounded(lam).re.size, add, f)


def states_and_slopes(lam: Split, f: Vectors) -> tuple[Array, Vectors, Vectors]:
    """q, the `scalar_bound_states`, and M′(λ_k) f_k for the M of `darboux_matrices`."""
    index = jnp.arange(lam.re.size)[:, None]

    def add(i: Array, state: tuple[Vectors, ...]) -> tuple[Vectors, ...]:
        q, v, slope = state
        projector = projector_of(pick(v, i))
        # By the product rule: a step is λ plus a constant matrix, so its own slope is 1.
        moved, scale = step(slope, lam, lam[i], projector)
        feed = computed_once(jnp.where(index >= i, scale[:, None], 0))  # a spent seed is zero
        slope = [earlier + own * feed for earlier, own in zip(moved, v, strict=True)]
        return with_soliton(q, lam[i], projector), _past_own_step(v, lam, i, projector), slope

    first = no_pulse(f), f, jax.tree.map(jnp.zeros_like, f)
    q, states, slopes = lax.fori_loop(0, index.size, add, first)
    return joined(q), states, slopes


class _Product(NamedTuple):
    """The steps so far."""

    q: Vectors
    seeds: Vectors
    matrix: Vectors  # by rows
    slope: Vectors


def darboux_matrices(
    lam: Split, f: Vectors, arithmetic: Arithmetic
) -> tuple[Array, Vectors, Vectors]:
    """q, and by rows the Darboux matrix M and its λ-derivative at each eigenvalue: (1 + P, K, n).

    M is the product of all steps. Up to a constant phase its columns are φ exp(jλt) and
    ψ exp(−jλt), and the derivative leaves out the steps' scalar divisors.
    """
    size = len(f)
    count, n = rounded(f[0]).re.shape

    def add(so_far: _Product, i: Array) -> tuple[_Product, None]:
        projector = projector_of(pick(so_far.seeds, i))
        this_step = functools.partial(step, lam=lam, added=lam[i], projector=projector)
        matrix, scale = this_step(so_far.matrix)
        moved, _ = this_step(so_far.slope)
        slope = [x + y * scale[None, :, None] for x, y in zip(moved, so_far.matrix, strict=True)]
        q = with_soliton(so_far.q, lam[i], projector)
        seeds, _ = this_step(so_far.seeds)
        return _Product(q, seeds, matrix, slope), None

    zero = jnp.zeros((size, count, n), complex)
    lift = Arithmetic(arithmetic.limbs).lift
    identity = [lift(zero.at[i].set(1)) for i in range(size)]
    first = _Product(no_pulse(f), f, identity, slope=[lift(zero)] * size)
    last, _ = lax.scan(add, first, jnp.arange(count))
    q = joined(last.q)
    matrix = [arithmetic.lower(row) for row in last.matrix]
    slope = [arithmetic.lower(row) for row in last.slope]
    return q, matrix, slope
