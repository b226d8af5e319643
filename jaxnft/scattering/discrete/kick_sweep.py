"""The hot loop of batches: φ and χ through a chain of kicks, in one polarization.

Each is swept from its own end as a vector, which is a quarter of the work of a matrix. Where they
meet, a = χφ. They should meet where the bound state is, since past it each sweep is mostly error.
That place is corrected from pass to pass, as λ is. `integrators/kicks.py` has the method.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import batch_last, in_lanes
from jaxnft.base.xla.packing import packed_loop
from jaxnft.base.xla.split import Split, abs2, computed_once, exp_once
from jaxnft.scattering.discrete.evaluation import LAST_STEP, Evaluation
from jaxnft.scattering.integrators.kicks import Kicks, chain, gauge_of, rotation
from jaxnft.scattering.integrators.transfer import gauged

_LANES = 256  # pulses times eigenvalues: enough to hide a step's fixed cost, and still in cache
_MOST_SAMPLES = 2**17  # of the pulses that share the lanes
_AT_ONCE = 8  # cells that one kernel crosses
_ROUNDING = 2e-15  # of |φ||χ|: that of `transfer`, and more for one long sweep
_FAINT = 0.03  # of its peak: where the bound state is fainter, b would lose as much
_LONGEST_LAST_STEP = 3e-4


def chunk_size(n: int, count: int) -> int:
    """How many pulses to sweep together, for `count` eigenvalues. It is a power of two."""
    return 1 << max(min(_LANES // count, _MOST_SAMPLES // n).bit_length() - 1 + (count > 2), 0)


@jax.jit  # every `vmap` around it would trace its long step again
def sweep_lanes(kicks: Array, turn: Array, counts: Array) -> Array:
    """Through `counts` (K, sides, lanes) of the `kicks`, from each end.

    `turn` holds the two parts of exp(2jx), each (K, lanes).
    The result is (9, K, sides, lanes). Its rows are the eight parts of `_Vectors`, and the largest
    power that the vector had on its way, as of the start of its last block.
    """
    free = Split(*turn[:, :, None])
    last = len(kicks) - _AT_ONCE

    def step(i: Array, state: _Vectors) -> _Vectors:
        first = i * _AT_ONCE
        from_left, from_right = (
            lax.dynamic_slice_in_dim(kicks, at, _AT_ONCE, allow_negative_indices=False)
            for at in (_AT_ONCE + first, last - _AT_ONCE - first)
        )
        # χ meets the transposed kicks, whose sines have the other real part.
        mirrored = from_right[::-1] * np.array([1, -1, 1])[None, :, None]
        is_left = np.array([True, False])[None, None, :, None]
        block = computed_once(jnp.where(is_left, from_left[:, :, None], mirrored[:, :, None]))
        for k in range(_AT_ONCE):
            cosine, *sine = (block[k, part][None] for part in range(3))
            moved = _through_cell(state, free, cosine, Split(*sine))
            state = jax.tree.map(functools.partial(jnp.where, first + k < counts), moved, state)
        return state

    # The vectors are scaled so that they never grow. What they were before fades at that rate.
    fading = computed_once(free.abs2() ** (_AT_ONCE // 2))

    def watch(i: Array, state: _Vectors, largest: Array) -> Array:
        power = state.upper.abs2() + state.lower.abs2()
        return jnp.where(i * _AT_ONCE < counts, jnp.maximum(largest * fading, power), largest)

    zero = jnp.zeros(counts.shape)
    start = _Vectors(Split(zero + 1, zero), *[Split(zero, zero)] * 3)
    end, largest = packed_loop(-(-counts.max().astype(int) // _AT_ONCE), step, start, watch)
    return jnp.stack([*jax.tree.leaves(end), largest])


class _Vectors(NamedTuple):
    """φ or χ, and its slope in x."""

    upper: Split
    lower: Split
    upper_slope: Split
    lower_slope: Split


def _through_cell(v: _Vectors, free: Split, cosine: Array, sine: Split) -> _Vectors:
    """The lower component turns by exp(2jx), and then the kick mixes the two."""
    lower = v.lower * free
    lower_slope = (v.lower_slope + v.lower.times_j() * 2) * free
    return _Vectors(
        v.upper * cosine + sine * lower,
        lower * cosine - sine.conj_times(v.upper),
        v.upper_slope * cosine + sine * lower_slope,
        lower_slope * cosine - sine.conj_times(v.upper_slope),
    )


_sweep = in_lanes(sweep_lanes)


@in_lanes
def _table(*parts: Array) -> Array:
    """Shape (cells, parts), with idle cells at both ends, which a last step may reach."""
    return jnp.pad(jnp.stack(parts, 1), ((_AT_ONCE, _AT_ONCE), (0, 0), (0, 0)))


class _Met(NamedTuple):
    vectors: Array  # (K, side, component): φ and χ, each just past its last kick
    time: Array  # the boundary between those two kicks
    next_time: Array


class ByKicks(NamedTuple):
    """An `Evaluator`."""

    kicks: Array  # a `_table` of the cosine and the two parts of the sine
    gauge: Array
    center: Array  # of the energy
    height: Array  # the largest |q|²

    @classmethod
    def of(cls, q: Array, method: Kicks) -> "ByKicks":
        """From q dt, of shape (1, n)."""
        kick, densities = chain(q, 1, method.pads)
        cosine, sinc = rotation(kick, 1)
        sine = kick[0] * computed_once(sinc)
        power = computed_once(abs2(q))[0]  # as the checks write it, so that they share it
        kicks = batch_last(_table(*computed_once((cosine, sine.re, sine.im))))
        center = power @ (np.arange(power.size) + 1.0) / (power.sum() + 1e-300)
        return cls(kicks, gauge_of(densities, 1), jnp.floor(center), power.max())

    @property
    def size(self) -> int:
        return len(self.kicks) - 2 * _AT_ONCE

    def blank(self, count: int) -> _Met:
        time = jnp.full(count, self.center)
        return _Met(jnp.ones((count, 2, 2), complex), time, time)

    def at(self, x: Array, solutions: _Met, active: Array) -> Evaluation:
        time = solutions.next_time
        turn = exp_once(2j * x)
        counts = jnp.stack([time, self.size - time], 1) * active[:, None]
        swept = _sweep(self.kicks, jnp.stack([turn.real, turn.imag]), counts)
        # The axes are value or slope, component, real or imaginary part, K, and side.
        state = swept[:-1].reshape(2, 2, 2, *counts.shape)
        largest = swept[-1]
        vectors, slopes = lax.complex(state[:, :, 0], state[:, :, 1]).transpose(0, 2, 3, 1)
        # One free cell lies between the two sweeps, and turns the lower component.
        weights = jnp.stack([jnp.ones_like(turn), turn], 1)
        terms = vectors[:, 0] * vectors[:, 1] * weights
        slope = ((slopes * vectors[:, ::-1]).sum(1) * weights).sum(1) + 2j * terms[:, 1]
        peak = jnp.sqrt(abs2(slope)) * x.imag  # about the largest |φ||χ|, by the integral for a′

        def moved(step: Array) -> tuple[_Met, Array]:
            later = vectors + step[:, None, None] * slopes
            left, right = abs2(later).sum(-1).T + 1e-300
            share = jnp.sqrt(left) * jnp.sqrt(right) / peak
            # At an eigenvalue |φ| / |χ| falls as exp(−2 Im x t), and passes 1 at the soliton.
            place = jnp.clip(time + jnp.log(left / right) / (4 * x.imag), 0, self.size)
            misses = (share < _FAINT) & (jnp.abs(place - time) > 1 + 0.5 / x.imag)
            # The square of this step is a hundredth of the method's own error.
            longest = jnp.clip((self.height + abs2(x)) / 100, LAST_STEP, _LONGEST_LAST_STEP)
            longest *= jnp.sqrt(jnp.minimum(share, 1))
            met = _Met(later, time, jnp.where(misses, jnp.floor(place), time))
            return met, jnp.where(misses, 0, longest)

        # At an eigenvalue χ is a multiple of φ, so |φ||χ| peaks where either of them did.
        powers = abs2(vectors).sum(-1) + 1e-300
        in_last_block = counts - _AT_ONCE * jnp.floor((counts - 1) / _AT_ONCE)
        rise = largest * jnp.exp(-2 * x.imag[:, None] * in_last_block) / powers
        size = jnp.maximum(jnp.sqrt(powers).prod(1) * jnp.maximum(rise.max(1), 1), peak)
        a = terms.sum(1)
        factor = gauged(jnp.ones_like(x), x, self.gauge)
        slope = (slope + 1j * self.gauge[1] * a) * factor
        return Evaluation(a * factor, slope, size, _ROUNDING * size, moved)

    def read(self, x: Array, solutions: _Met) -> tuple[Array, Array]:
        phi, chi = solutions.vectors.transpose(1, 2, 0)
        # Each goes half of the free cell, and ψ is χ turned by a right angle. Then φ = ratio · ψ.
        half = jnp.exp(1j * x)
        phi = jnp.stack([phi[0], phi[1] * half])
        psi = jnp.stack([-chi[1] * half, chi[0]])
        return ((psi.conj() * phi).sum(0) / abs2(psi).sum(0))[:, None], solutions.time
