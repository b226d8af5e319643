"""The compiled programs for multi-solitons and their Jost solutions.

Each screens its input, puts the eigenvalues in `stable_order`, and runs the Darboux transform of
`steps.py` on pieces of the window that fit the cache. Every sample is independent of the others.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.extended import power_of_two
from jaxnft.base.xla.operands import program
from jaxnft.synthesis.darboux import jacobian, kernel
from jaxnft.synthesis.darboux.precision import DOUBLE, Arithmetic, disturbed, relative_gap
from jaxnft.synthesis.darboux.seeds import admissible, seeds, stable_order
from jaxnft.synthesis.darboux.states import bound_states
from jaxnft.synthesis.darboux.steps import dress
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import masked

SPOT_STRIDE = 8  # a spot check repeats every so many samples with disturbed input
_CHUNK = 2**12  # samples times eigenvalues that are worked on together, to stay in cache

_SHORTEST_PIECE = 256  # samples


@program
def synthesize(lam: Array, b: Array, arithmetic: Arithmetic = DOUBLE, *, grid: Grid) -> Array:
    """The pulses of solitons (S, K), without the guard that `guard.pulses` adds."""
    core = functools.partial(multisoliton, start=grid.start, dt=grid.dt, n=grid.n)
    return jax.vmap(functools.partial(core, arithmetic=arithmetic))(lam, b)


@jax.jit
def pulse_gap(lam: Array, q: Array, other: Array) -> Array:
    """A pulse's peak is at least its largest Im λ, even where the grid misses it."""
    return relative_gap(q, other, tuple(range(lam.ndim - 1, q.ndim)), lam.imag.max(-1))


@jax.jit
def states_gap(states: Array, other: Array) -> Array:
    return relative_gap(states, other, (-2, -1)).max()


def piece_offsets(count: int, n: int, fewest: int = 1) -> tuple[np.ndarray, int]:
    """The first sample of each piece, and their length. The last may reach past the window."""
    longest = max(_CHUNK // count, _SHORTEST_PIECE)
    pieces = max(-(-n // longest), fewest)
    length = -(-n // pieces)
    return length * np.arange(pieces), length


def _by_steps(
    lam: Array,
    b: Array,
    start: float,
    dt: float,
    n: int,
    present: Array | None = None,
    arithmetic: Arithmetic = DOUBLE,
) -> Array:
    offsets, length = piece_offsets(lam.size, n)

    def piece(offset: Any) -> Array:
        seeded = seeds(lam, b, start + offset * dt, dt, length, arithmetic)
        return dress(seeded.lam, seeded.vectors, present)

    q = piece(0)[None] if offsets.size == 1 else lax.map(piece, offsets)
    return q.swapaxes(0, 1).reshape(len(b), -1)[:, :n]


@functools.partial(jax.jit, static_argnames="n")
def with_spot_check(lam: Array, b: Array, start: float, dt: float, n: int) -> tuple[Array, Array]:
    """The pulse, and its gap to a run with disturbed input on a few of its samples.

    Both runs are pieces of one loop, so the second costs no compilation.
    """
    order = stable_order(lam)
    solitons = lam[order], jnp.atleast_2d(b)[:, order]
    lams, bs = (jnp.stack(pair) for pair in zip(solitons, disturbed(*solitons), strict=True))
    offsets, length = piece_offsets(lam.size, n, fewest=SPOT_STRIDE // 2)
    stride = min(offsets.size, SPOT_STRIDE)
    sparse = offsets[::stride] + (1 - stride % 2) / 2  # cells centered on every stride-th sample
    is_sparse = np.repeat([0, 1], [offsets.size, sparse.size])

    def piece(item: tuple[Array, Array]) -> Array:
        offset, run = item
        step = jnp.where(run, stride * dt, dt)
        seeded = seeds(lams[run], bs[run], start + offset * dt, step, length)
        return dress(seeded.lam, seeded.vectors)

    pieces = lax.map(piece, (np.concatenate([offsets, sparse]), is_sparse))
    samples = pieces.swapaxes(0, 1).reshape(len(bs[0]), -1)
    q, other = jnp.split(samples, [offsets.size * length], axis=1)
    same_times = q[:, stride // 2 :: stride]
    error = pulse_gap(lam, same_times.ravel(), other[:, : same_times.shape[1]].ravel())
    return q[:, :n].reshape(*b.shape[:-1], n), lax.stop_gradient(error)


_by_kernel = jax.custom_jvp(kernel.pulse, nondiff_argnums=(4,))


@_by_kernel.defjvp
def _by_kernel_jvp(n: int, primals: Any, tangents: Any) -> Any:
    """In closed form. The times are not differentiated: a `Grid` is static."""
    lam, b, start, dt = primals
    offsets, length = piece_offsets(2 * lam.size, n)  # each seed carries a slope
    pieces = jacobian.pulse_and_change((lam, b), tangents[:2], start + offsets * dt, dt, length)
    return tuple(x.reshape(1, -1)[:, :n] for x in pieces)


@functools.partial(jax.jit, static_argnames="n")
def multisoliton(
    lam: Array,
    b: Array,
    start: float,
    dt: float,
    n: int,
    present: Array | None = None,
    arithmetic: Arithmetic = DOUBLE,
) -> Array:
    """The compiled core, which does not measure its loss. Only `present` eigenvalues count."""
    shape = (*b.shape[:-1], n)
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam = lam[order]
    b = jnp.atleast_2d(b)[:, order]
    is_plain = present is None and arithmetic.limbs == 1 and len(b) == 1
    if is_plain and lam.size <= kernel.MOST_EIGENVALUES:
        q = _by_kernel(lam, b, start, dt, n)
    else:
        q = _by_steps(lam, b, start, dt, n, None if present is None else present[order], arithmetic)
    return masked(ok, q.reshape(shape))


@functools.partial(jax.jit, static_argnames="n")
def jost_core(
    lam: Array, b: Array, start: float, dt: float, n: int, arithmetic: Arithmetic
) -> Array:
    """The v(t, λ_k) of Algorithm 1: `bound_states`, with the factors that those leave out."""
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam = lam[order]
    b = jnp.atleast_2d(b)[:, order]
    lifted, f, shift = seeds(lam, b, start, dt, n, arithmetic)
    octaves = jnp.round(jnp.log2(jnp.abs(lax.stop_gradient(b)).max(0)))
    unit = arithmetic.lift(b * power_of_two(-octaves)[None], 1)
    states = bound_states(lifted, f, [unit[p] for p in range(len(b))], arithmetic)
    w = jnp.stack([arithmetic.lower(part).join() for part in states], axis=1)
    # Each other step was divided by |λ_k − λ_i*|, and should have been by λ_k − λ_i*.
    gaps = jnp.where(jnp.eye(lam.size, dtype=bool), 1, lam[:, None] - lam[None].conj())
    constant = math.log(2) * octaves - 1j * jnp.angle(gaps).sum(1)
    t = start + (jnp.arange(n) + 0.5) * dt
    exponent = constant[:, None] + 1j * lam[:, None] * t[None] - shift
    v = w * jnp.exp(exponent)[:, None]
    return masked(ok, v[jnp.argsort(order)])
