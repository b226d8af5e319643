"""The Darboux step, and the sweeps over the eigenvalues that are made of it.

This is Algorithm 1 of García-Gómez and Aref (arXiv:1901.11419), rescaled so that nothing
overflows. Only the direction of each seed vector matters to the pulse, so seeds start with a
largest component near 1, and each step is divided by |λ − λ_i*|, which makes it a contraction.

b has shape (P, K) for P polarizations. Numbers are `Split`, with plain or `Extended` parts, and
eigenvalues are in `stable_order`.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.extended import Extended, exponential, power_of_two, rounded, scaled
from jaxnft.base.xla.matrices import dot, stacked
from jaxnft.base.xla.split import Split, computed_once, total
from jaxnft.synthesis.darboux.precision import DOUBLE, Arithmetic

Vectors = list[Split]  # the 1 + P components, each of shape (..., K, n)
Projector = dict[tuple[int, int], Any]

_BLOCK = 8  # seeds


def admissible(lam: Array, b: Array) -> tuple[Array, Array, Array]:
    """Whether traced input is a spectrum, and a harmless stand-in for it if it is not."""
    distinct = (lam[:, None] == lam[None, :]).sum() == lam.size
    ok = distinct & jnp.all(jnp.isfinite(lam) & (lam.imag > 0)) & jnp.isfinite(b).all()
    ok &= (jnp.atleast_2d(b) != 0).any(0).all()
    return ok, jnp.where(ok, lam, 1j * jnp.arange(1, lam.size + 1)), jnp.where(ok, b, 1)


def stable_order(lam: Array) -> Array:
    """Falling Im λ. In the opposite order, 32 solitons lose every digit."""
    return jnp.argsort(-lax.stop_gradient(lam.imag))


def carrier_factors(
    lam: Array, factor: Array, start: float, dt: float, n: int
) -> tuple[Split, Split]:
    width = 8 * math.ceil(math.sqrt(n) / 8)
    rate = 2j * lam.real[:, None]
    coarse = start + (jnp.arange(0, n, width) + 0.5) * dt
    times = jnp.concatenate([coarse, dt * jnp.arange(width)])[None]
    factors = jnp.where(jnp.arange(times.size)[None] < coarse.size, factor[:, None], 1)
    table = computed_once(Split.of(factors * jnp.exp(rate * times)))
    return table[:, : coarse.size], table[:, coarse.size :]


def carriers(lam: Array, factor: Array, start: float, dt: float, n: int) -> Split:
    """factor · exp(2j Re λ t). Sines are slow, so the n values are products of two sets of √n."""
    rows, columns = carrier_factors(lam, factor, start, dt, n)
    table = computed_once(rows[:, :, None] * columns[:, None, :])
    return jax.tree.map(lambda x: x.reshape(lam.size, -1)[:, :n], table)


def magnitudes(growth: Array) -> tuple[Array, Array]:
    """(1, exp(growth)), divided by the larger of the two."""
    smaller = jnp.exp(jnp.where(growth > 0, -growth, growth))
    return jnp.where(growth > 0, smaller, 1), jnp.where(growth > 0, 1, smaller)


def seeds(
    lam: Array, b: Array, start: Any, dt: Any, n: int, arithmetic: Arithmetic = DOUBLE
) -> tuple[Split, Vectors, Array]:
    """λ in this arithmetic, the vectors (1, −b exp(2jλt)) / exp(shift), and the shift."""
    t = start + (jnp.arange(n) + 0.5) * dt
    octaves = jnp.round(jnp.log2(jnp.abs(lax.stop_gradient(b)).max(0)))
    lifted = arithmetic.lift(lam)
    unit = arithmetic.lift(-b * power_of_two(-octaves)[None], 1)
    if arithmetic.limbs == 1:
        lam = lifted.join()
        growth = computed_once(math.log(2) * octaves)[:, None] - 2 * lam.imag[:, None] * t[None]
        first, size = magnitudes(growth)
        wave = carriers(lam, jnp.ones_like(lam), start, dt, n) * size
        shift = jnp.where(growth > 0, growth, 0)
    else:
        wave, growth = exponential((lifted[:, None] * (2 * t[None])).times_j())
        growth += octaves[:, None]
        first = power_of_two(jnp.minimum(-growth, 0))
        wave = scaled(wave, power_of_two(jnp.minimum(growth, 0)))
        shift = math.log(2) * jnp.maximum(growth, 0)
    top = Arithmetic(arithmetic.limbs).lift(first + 0j)
    return lifted, [top, *(unit[p, :, None] * wave for p in range(len(b)))], shift


def _row(v: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], v)


def _projector(f: Vectors) -> Projector:
    """f fᴴ/|f|², on and above the diagonal."""
    powers = [part.abs2() for part in f]
    inverse_norm = 1 / total(powers)
    entries: Projector = {(i, j): f[i] * f[j].conj() for j in range(len(f)) for i in range(j)}
    entries |= {(i, i): power for i, power in enumerate(powers)}
    return computed_once({place: entry * inverse_norm for place, entry in entries.items()})


def _step(v: Vectors, lam: Split, added: Split, projector: Projector) -> tuple[Vectors, Array]:
    """(λ − λ_i* − 2j Im λ_i projector) v / |λ − λ_i*| for vectors v at λ, and the last factor."""
    gap = lam - added.conj()
    scale = lax.rsqrt(rounded(gap).abs2())
    by_sample = (None,) * (rounded(v[0]).re.ndim - 1)
    by_eigenvalue = (*by_sample[1:], slice(None), None)
    gap, weight = _row(computed_once((gap * scale, added.im * (2 * scale))), by_eigenvalue)

    def component(i: int) -> Split:
        row = [projector[i, j] if i <= j else projector[j, i].conj() for j in range(len(v))]
        projected = total([part * entry[by_sample] for part, entry in zip(v, row, strict=True)])
        return v[i] * gap - (projected * weight).times_j()

    return [component(i) for i in range(len(v))], scale


def _no_pulse(f: Vectors, *leading: int) -> Vectors:
    zero = jnp.zeros((*leading, rounded(f[0]).re.shape[1]))
    return [Split(zero, zero)] * (len(f) - 1)


def _with_soliton(q: Vectors, added: Split, projector: Projector) -> Vectors:
    """The pulse gains 4 Im λ times the projector's first row. No digits are lost here."""
    height = 4 * rounded(added.im)
    return [part + rounded(projector[0, p]) * height for p, part in enumerate(q, 1)]


def _joined(q: Vectors) -> Array:
    return jnp.stack([part.join() for part in q])


def dress(lam: Split, f: Vectors, present: Array | None = None) -> Array:
    """What adding the eigenvalues `lam` that are `present`, with seeds `f`, adds to a pulse."""
    count = rounded(lam).re.size
    if isinstance(lam.re, Extended) and count > 2 * _BLOCK:
        return _dress_in_blocks(lam, f, jnp.ones(count, bool) if present is None else present)

    def add(first: int, i: Array, state: tuple[Vectors, Vectors]) -> tuple[Vectors, Vectors]:
        q, f = state
        projector = _projector(_row(f, i - first))
        added = _with_soliton(q, lam[i], projector), _step(f, lam[first:], lam[i], projector)[0]
        if present is None:
            return added
        return jax.tree.map(functools.partial(jnp.where, present[i]), added, state)

    # Dropping the spent seeds halfway saves a quarter of the work, for a second loop to compile.
    half = count // 2 if count > _BLOCK and not isinstance(lam.re, Extended) else 0
    q = _no_pulse(f)
    if half:
        q, f = lax.fori_loop(0, half, functools.partial(add, 0), (q, f))
    rest = q, _row(f, slice(half, None))
    return _joined(lax.fori_loop(half, count, functools.partial(add, half), rest)[0])


def _dress_in_blocks(lam: Split, f: Vectors, present: Array) -> Array:
    """Half the arithmetic for more moves of memory, which pays in extended precision."""
    count = present.size
    rows = _BLOCK

    def visit(f: Vectors, blocks: Array) -> tuple[Vectors, None]:
        (first_added, end_added), (first, end) = blocks
        index = first + jnp.arange(rows)
        block, own = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, rows), (f, lam))

        def add(block: Vectors, i: Array) -> tuple[Vectors, None]:
            inside = functools.partial(jnp.where, i >= first)
            seed = jax.tree.map(inside, _row(block, i - first), _row(f, i))
            due = present[i] & (i < end_added) & (index > i) & (index < end)
            moved, _ = _step(block, own, lam[i], _projector(computed_once(seed)))
            return jax.tree.map(functools.partial(jnp.where, due[:, None]), moved, block), None

        block = lax.scan(add, block, first_added + jnp.arange(rows))[0]
        write = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(write, f, block), None

    # A seed meets only the eigenvalues before it, so half of the pairs of blocks are skipped.
    blocks = [(max(end - rows, 0), end) for end in range(count, 0, -rows)[::-1]]
    pairs = [(added, own) for k, own in enumerate(blocks) for added in blocks[: k + 1]]
    spent = [rounded(part) for part in lax.scan(visit, f, jnp.array(pairs))[0]]
    heights = jnp.where(present, rounded(lam.im), 0)[:, None]
    parts = _with_soliton(_no_pulse(f, count), Split(0.0, heights), _projector(spent))
    return _joined(parts).sum(1)


def bound_states(lam: Split, f: Vectors, b: Vectors, arithmetic: Arithmetic) -> Vectors:
    """Vectors w with v_k ∝ w_k exp(jλ_k t − shift_k), for b in the arithmetic, by polarization.

    A seed is a mix of u = (1, 0) and v = (0, b). Its own step takes u to a multiple of
    v fᴴu − u fᴴv, in which the mix's exponential weights do not cancel.
    """
    count, n = rounded(f[0]).re.shape
    zero, one = (Arithmetic(arithmetic.limbs).lift(jnp.full((count, n), x + 0j)) for x in (0, 1))
    starts = f, [one] + [zero] * len(b), [zero] + [one * part[:, None] for part in b]

    def add(i: Array, state: Vectors) -> Vectors:
        f, u, v = (_row(state, (which, i)) for which in range(3))
        dual = [part.conj() for part in f]
        inverse_norm = 1 / total([part.abs2() for part in f])
        on_u = dot(dual, u) * inverse_norm
        on_v = dot(dual, v) * inverse_norm
        own = [y * on_u - x * on_v for x, y in zip(u, v, strict=True)]
        others, _ = _step(state, lam, lam[i], _projector(f))
        is_own = (jnp.arange(count) == i)[None, :, None]
        return jax.tree.map(lambda x, y: jnp.where(is_own, x[None, None], y), own, others)

    return _row(lax.fori_loop(0, count, add, stacked([*starts])), 1)


def _past_own_step(v: Vectors, lam: Split, i: Array, projector: Projector) -> Vectors:
    """Step i, in which seed i gives way to the vector that the step leaves."""
    f1, f2 = _row(v, i)
    inverse_norm = 1 / (f1.abs2() + f2.abs2())
    own = [-f2.conj() * inverse_norm, f1.conj() * inverse_norm]
    others, _ = _step(v, lam, lam[i], projector)
    is_own = (jnp.arange(rounded(lam).re.size) == i)[:, None]
    return jax.tree.map(lambda x, y: jnp.where(is_own, x[None], y), own, others)


def scalar_bound_states(lam: Split, f: Vectors) -> Vectors:
    """The same up to constant factors, at a third of the cost: the phase search's inner loop."""

    def add(i: Array, v: Vectors) -> Vectors:
        return _past_own_step(v, lam, i, _projector(_row(v, i)))

    return lax.fori_loop(0, rounded(lam).re.size, add, f)


def states_and_slopes(lam: Split, f: Vectors) -> tuple[Array, Vectors, Vectors]:
    """q, the `scalar_bound_states`, and M′(λ_k) f_k for the M of `darboux_matrices`."""
    index = jnp.arange(lam.re.size)[:, None]

    def add(i: Array, state: tuple[Vectors, ...]) -> tuple[Vectors, ...]:
        q, v, slope = state
        projector = _projector(_row(v, i))
        moved, scale = _step(slope, lam, lam[i], projector)
        feed = computed_once(jnp.where(index >= i, scale[:, None], 0))  # a spent seed is zero
        slope = [x + y * feed for x, y in zip(moved, v, strict=True)]
        return _with_soliton(q, lam[i], projector), _past_own_step(v, lam, i, projector), slope

    first = _no_pulse(f), f, jax.tree.map(jnp.zeros_like, f)
    q, states, slopes = lax.fori_loop(0, index.size, add, first)
    return _joined(q), states, slopes


def darboux_matrices(
    lam: Split, f: Vectors, arithmetic: Arithmetic
) -> tuple[Array, Vectors, Vectors]:
    """q, and by rows the Darboux matrix M and its λ-derivative at each eigenvalue: (1 + P, K, n).

    M = Π (λ − Σ_i(t)) / |λ_k − λ_i*|. Up to a constant phase its columns are φ exp(jλt) and
    ψ exp(−jλt), and the derivative leaves out the scalar divisor.
    """
    size = len(f)
    count, n = rounded(f[0]).re.shape

    def add(state: Any, i: Array) -> tuple[Any, None]:
        q, f, matrix, slope = state
        projector = _projector(_row(f, i))
        step = functools.partial(_step, lam=lam, added=lam[i], projector=projector)
        onward, scale = step(matrix)
        slope = [x + y * scale[None, :, None] for x, y in zip(step(slope)[0], matrix, strict=True)]
        return (_with_soliton(q, lam[i], projector), step(f)[0], onward, slope), None

    zero = jnp.zeros((size, count, n), complex)
    lift = Arithmetic(arithmetic.limbs).lift
    identity = [lift(zero.at[i].set(1)) for i in range(size)]
    first = _no_pulse(f), f, identity, [lift(zero)] * size
    q, _, matrix, slope = lax.scan(add, first, jnp.arange(count))[0]
    return _joined(q), [*map(arithmetic.lower, matrix)], [*map(arithmetic.lower, slope)]
