"""The Darboux step, and the sweep over the eigenvalues that makes a pulse of it.

This is the loop of Algorithm 1 of García-Gómez and Aref (arXiv:1901.11419), in matrix form. Step i
takes the seed f of the eigenvalue λ_i, and its projector P = f fᴴ / |f|². Then

    q   gains    −2j (λ_i − λ_i*) f_1 f_2* / |f|² = 4 Im λ_i P_12,          (`with_soliton`)
    v_k becomes  (λ_k − λ_i* − (λ_i − λ_i*) P) v_k, for every other seed.   (`step`)

Each step is also divided by |λ_k − λ_i*|. That makes it a contraction, so nothing overflows.
In two polarizations the vectors have three components, and P_13 goes to the second one.

Numbers are `Split`, with plain or `Extended` parts, and eigenvalues are in `stable_order`.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.extended import Extended, rounded
from jaxnft.base.xla.split import Split, Tree, computed_once, total
from jaxnft.synthesis.darboux.seeds import Vectors

# By row and column, on and above the diagonal. The diagonal's entries are real.
Projector = dict[tuple[int, int], Any]

_BLOCK = 8  # seeds that extended precision moves together


def pick(vectors: Tree, index: Any) -> Tree:
    """The same index into every array."""
    return jax.tree.map(lambda x: x[index], vectors)


def projector_of(f: Vectors) -> Projector:
    """P = f fᴴ / |f|²."""
    powers = [part.abs2() for part in f]
    inverse_norm = 1 / total(powers)
    entries: Projector = {(i, j): f[i] * f[j].conj() for j in range(len(f)) for i in range(j)}
    entries |= {(i, i): power for i, power in enumerate(powers)}
    return computed_once({place: entry * inverse_norm for place, entry in entries.items()})


def step(v: Vectors, lam: Split, added: Split, projector: Projector) -> tuple[Vectors, Array]:
    """The vectors v at the eigenvalues `lam` after λ_i is `added`; and 1 / |λ − λ_i*|."""
    gap = lam - added.conj()
    scale = lax.rsqrt(rounded(gap).abs2())  # any size will do, so doubles are enough
    # v has the axes (..., K, n), the projector only the last, and these two only the one before.
    by_sample = (None,) * (rounded(v[0]).re.ndim - 1)
    by_eigenvalue = (*by_sample[1:], slice(None), None)
    gap, weight = pick(computed_once((gap * scale, added.im * (2 * scale))), by_eigenvalue)

    def component(i: int) -> Split:
        row = [projector[i, j] if i <= j else projector[j, i].conj() for j in range(len(v))]
        projected = total([part * entry[by_sample] for part, entry in zip(v, row, strict=True)])
        return v[i] * gap - (projected * weight).times_j()  # λ_i − λ_i* is 2j Im λ_i

    return [component(i) for i in range(len(v))], scale


def no_pulse(f: Vectors, *leading: int) -> Vectors:
    """q = 0, as a list of its polarizations."""
    zero = jnp.zeros((*leading, rounded(f[0]).re.shape[1]))
    return [Split(zero, zero)] * (len(f) - 1)


def with_soliton(q: Vectors, added: Split, projector: Projector) -> Vectors:
    """The pulse gains 4 Im λ times the projector's first row. No digits are lost here."""
    height = 4 * rounded(added.im)
    return [part + rounded(projector[0, p]) * height for p, part in enumerate(q, 1)]


def joined(q: Vectors) -> Array:
    return jnp.stack([part.join() for part in q])


def dress(lam: Split, f: Vectors, present: Array | None = None) -> Array:
    """What adding the eigenvalues `lam` that are `present`, with seeds `f`, adds to a pulse."""
    count = rounded(lam).re.size
    is_extended = isinstance(lam.re, Extended)
    if is_extended and count > 2 * _BLOCK:
        return _dress_in_blocks(lam, f, jnp.ones(count, bool) if present is None else present)

    def add(first: int, i: Array, state: tuple[Vectors, Vectors]) -> tuple[Vectors, Vectors]:
        """Step i, on the seeds from number `first` on."""
        q, f = state
        projector = projector_of(pick(f, i - first))
        q = with_soliton(q, lam[i], projector)
        f, _ = step(f, lam[first:], lam[i], projector)
        if present is None:
            return q, f
        return jax.tree.map(functools.partial(jnp.where, present[i]), (q, f), state)

    # Dropping the spent seeds halfway saves a quarter of the work, for a second loop to compile.
    half = count // 2 if count > _BLOCK and not is_extended else 0
    q = no_pulse(f)
    if half:
        q, f = lax.fori_loop(0, half, functools.partial(add, 0), (q, f))
    unspent = pick(f, slice(half, None))
    q, _ = lax.fori_loop(half, count, functools.partial(add, half), (q, unspent))
    return joined(q)


def _dress_in_blocks(lam: Split, f: Vectors, present: Array) -> Array:
    """Half the arithmetic for more moves of memory, which pays in extended precision.

    The pulse needs each seed only as it is at its own step, after the eigenvalues before it.
    """
    count = present.size

    def visit(f: Vectors, blocks: Array) -> tuple[Vectors, None]:
        """One block of seeds takes the steps of one block of eigenvalues."""
        (first_added, end_added), (first, end) = blocks
        index = first + jnp.arange(_BLOCK)
        block, own = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, _BLOCK), (f, lam))

        def add(block: Vectors, i: Array) -> tuple[Vectors, None]:
            # A seed of this very block has moved since f was written.
            is_inside = functools.partial(jnp.where, i >= first)
            seed = jax.tree.map(is_inside, pick(block, i - first), pick(f, i))
            due = present[i] & (i < end_added) & (index > i) & (index < end)
            moved, _ = step(block, own, lam[i], projector_of(computed_once(seed)))
            return jax.tree.map(functools.partial(jnp.where, due[:, None]), moved, block), None

        block, _ = lax.scan(add, block, first_added + jnp.arange(_BLOCK))
        write = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(write, f, block), None

    # A seed meets only the eigenvalues before it, so half of the pairs of blocks are skipped.
    blocks = [(max(end - _BLOCK, 0), end) for end in range(count, 0, -_BLOCK)[::-1]]
    pairs = [(added, own) for k, own in enumerate(blocks) for added in blocks[: k + 1]]
    f, _ = lax.scan(visit, f, jnp.array(pairs))

    # Then all solitons are added at once, in doubles.
    spent = [rounded(part) for part in f]
    heights = jnp.where(present, rounded(lam.im), 0)[:, None]
    each = with_soliton(no_pulse(f, count), Split(0.0, heights), projector_of(spent))
    return joined(each).sum(1)
