"""The pulse without eigenvalues that has a given b(ξ).

A chain of kicks with the same b, or the same b/a, is inverted exactly by layer peeling. Its kicks
differ from the pulse by a series in the squared step, so three steps extrapolate to sixth order.
Fourth order takes one chain and `kicks.smoothed`.
b has shape (P, M) for P polarizations.
"""

import dataclasses
import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import batch_max, fast_length
from jaxnft.base.xla.split import abs2, exp_once
from jaxnft.synthesis.inverse.continuation import Line
from jaxnft.synthesis.inverse.kicks import smoothed
from jaxnft.synthesis.inverse.peeling import LEAF_ALONE, LEAF_IN_A_BATCH, peel
from jaxnft.types.spectra import static

# Of a cell, for the three chains, and Richardson's weights on their results.
_DIVISIONS = np.array([1, 2, 3])
_SIXTH_ORDER = np.array([1 / 24, -16 / 15, 81 / 40])
_FOURTH_ORDER = np.array([0, -4 / 5, 9 / 5])
_PADDING = 4  # ln|a| is not band-limited; this many windows hold its slowly decaying transform
_LOG_TOLERANCE = 1e-8  # past this error from ln|a|, relative to the pulse, a given a does better
_LOG_ERROR = {4: 1e-3, 6: 1e-5}  # for each order, past which ln|a| is taken on a finer circle
PHASES = 16  # times finer. That leaves 4e-6 for a zero of a at Im λ = 0.04 / duration
_DAMPING = 12.0  # e-folds around the circle, against the aliasing of a slowly decaying a


class UseOfA(enum.IntEnum):
    """What a pass does with an a that the user gave. Traced code holds the values in arrays."""

    NEVER = 0
    IF_NEEDED = 1  # where ln|a|, from which b alone gives it, would be poor
    ALWAYS = 2


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Window:
    """The times of `n` cells. Only the last `live` hold the pulse: the others are padding."""

    start: Any
    dt: Any
    live: Any
    n: int = static()

    @property
    def last(self) -> Any:
        """The time of the last sample."""
        return self.start + (self.n - 0.5) * self.dt

    @property
    def duration(self) -> Any:
        return self.live * self.dt


class Radiation(NamedTuple):
    q: Array
    step_error: Array  # the gap between the extrapolations of order 4 and 6
    window_error: Array  # the part of ∫|b|² that the window misses
    log_error: Array  # what is left of the transform of ln|a| at its far end
    least_a: Array  # the least |a| that was inferred from b; 1 if none was


def _largest(values: Array) -> Array:
    """The largest modulus, for an estimate of an error: it has no derivative."""
    return jnp.sqrt(abs2(lax.stop_gradient(values)).max())


def chirp_transform(values: Array, angle: Array, size: int) -> Array:
    """Σ_i values[:, i] exp(j angle i m) for m < size, by Bluestein's convolution."""
    points = values.shape[1]
    length = fast_length(points + size - 1)
    chirp = exp_once(0.5j * angle * np.arange(max(points, size), dtype=float)[None] ** 2)
    # The lags m − i run up to size − 1, and from 1 − points at the far end of the circle.
    unused = jnp.zeros((1, length - size - points + 1))
    by_lag = jnp.concatenate([chirp[:, :size], unused, chirp[:, 1:points][:, ::-1]], 1)
    kernel = jnp.fft.fft(by_lag.conj())
    spread = jnp.fft.ifft(jnp.fft.fft(values * chirp[:, :points], length) * kernel)
    return spread[:, :size] * chirp[:, :size]


def _coefficients(xi: Array, height: Any, values: Array, step: Array, size: int) -> Array:
    """The c_m in values = Σ_m c_m exp(2j (ξ + j height) m step)."""
    spacing = (xi[-1] - xi[0]) / (xi.size - 1)
    sums = chirp_transform(values, -2 * spacing * step, size)
    first = jnp.exp(2 * (height - 1j * xi[0]) * step * np.arange(size)[None])
    return sums * first * (spacing * step / np.pi)


def _circle_size(b: Array) -> int:
    return 2 * fast_length(_PADDING * b.shape[-1] // 2)


def _power_on_circle(b: Array, size: int) -> Array:
    """|b|² at `size` points of the unit circle, for chains of shape (C, P, m)."""
    return abs2(jnp.fft.fft(b, size)).sum(1)


def _cepstrum(b: Array, sign: int, size: int) -> Array:
    """Of |a|² = 1 − κ|b|² at `size` points of the unit circle."""
    power = _power_on_circle(b, size)
    return jnp.fft.ifft(jnp.log1p(jnp.maximum(-sign * power, 2.0**-52 - 1)))


def _least_a(b: Array) -> Array:
    """The least |a| of the finest focusing chain. It has no derivative."""
    # XLA takes this FFT once, for the cepstrum too.
    squared = 1 - lax.stop_gradient(_power_on_circle(b, _circle_size(b))[-1])
    # Near a zero of a, |a|² is a parabola, whose vertex can lie well below the nearest point.
    before = jnp.roll(squared, 1)
    after = jnp.roll(squared, -1)
    is_dip = (squared < before) & (squared <= after)
    curvature = jnp.where(is_dip, before - 2 * squared + after, np.inf)
    vertices = squared - (after - before) ** 2 / (8 * curvature)
    return jnp.sqrt(jnp.maximum(vertices.min(), 0))


def _finer_cepstrum(b: Array, sign: int, size: int, phases: int) -> tuple[Array, Array]:
    """The first `size` terms on a circle of `phases` times the points, and its far ones' size.

    That circle is the coarse one turned by each of these phases, so memory does not grow.
    """
    angles = 2 * np.pi / size * np.arange(size)
    far = round(3 * phases / 8)

    def add(sums: tuple[Array, Array], shift: Array) -> tuple[tuple[Array, Array], None]:
        turn = jnp.exp(1j * shift * angles)[None]
        terms = _cepstrum(b * turn[None, :, : b.shape[-1]].conj(), sign, size) * turn / phases
        return (sums[0] + terms, sums[1] + terms[-1] * jnp.exp(2j * np.pi * far * shift)), None

    nothing = jnp.zeros((len(b), size), complex), jnp.zeros(size, complex)
    (first, last), _ = lax.scan(jax.checkpoint(add), nothing, np.arange(phases) / phases)
    return first, _largest(last)


def _outer_polynomials(cepstrum: Array, count: int, damping: Array) -> Array:
    """`count` coefficients of the a that has this cepstrum, and no zeros inside the unit circle."""
    size = cepstrum.shape[-1]
    causal = np.concatenate([[0.5], np.ones(size // 2 - 1), [0.5], np.zeros(size // 2 - 1)])
    decay = jnp.exp(-damping / size * np.arange(size))[None]
    damped = jnp.fft.ifft(jnp.exp(jnp.fft.fft(cepstrum * causal[None] * decay)))
    return damped[:, :count] / decay[:, :count]


def _a_chains(
    b: Array, sign: int, order: int, phases: int, use_of_a: Array | int
) -> tuple[Array, Array, Array]:
    """a for each chain, what is left of its cepstrum, and whether a given a should replace it."""
    size = _circle_size(b)
    finest = abs2(lax.stop_gradient(b[-1]))
    cepstrum = _cepstrum(b, sign, size)
    peak = jnp.sqrt(finest.max())
    leftover = _largest(cepstrum[-1, 3 * size // 8 : size // 2])
    is_needed = leftover > _LOG_TOLERANCE * peak
    from_line = (use_of_a == UseOfA.ALWAYS) | ((use_of_a == UseOfA.IF_NEEDED) & is_needed)
    largest_kick = peak / jnp.sqrt(1 + (sign < 0) * finest.sum())
    poor = ~from_line & (leftover > _LOG_ERROR[order] * largest_kick)
    finer = jax.checkpoint(lambda b: _finer_cepstrum(b, sign, size, phases))
    coarse = cepstrum, leftover
    better = lax.cond(batch_max(poor), finer, lambda _: jax.tree.map(jnp.zeros_like, coarse), b)
    cepstrum, leftover = jax.tree.map(functools.partial(jnp.where, poor), better, coarse)
    return _outer_polynomials(cepstrum, b.shape[-1], _DAMPING * poor), leftover, from_line


def radiation(
    xi: Array,
    b: Array,
    sign: int,
    window: Window,
    line: Line | None,
    use_of_a: Array | int,
    order: int,
    phases: int,
) -> Radiation:
    """The pulse without solitons. The `line` has b/a from a given a, for its `use_of_a`."""
    n = window.n
    dt = window.dt
    live = window.live
    divisions = _DIVISIONS[:1] if order == 4 else _DIVISIONS  # of a cell, one for each chain
    size = int(divisions[-1]) * n
    steps = dt / divisions
    in_window = (np.arange(size)[None] < divisions[:, None] * live)[:, None]

    def by_step(xi: Array, height: Any, values: Array) -> Array:
        chains = jax.vmap(lambda step: _coefficients(xi, height, values, step, size))(steps)
        return jnp.where(in_window, chains, 0)

    b_chains = by_step(xi, 0.0, b * jnp.exp(2j * xi * window.last)[None])
    use_of_a = UseOfA.NEVER if line is None else use_of_a
    a_chains, leftover, from_line = _a_chains(b_chains, sign, order, phases, use_of_a)
    least_a = jnp.where(from_line, 1.0, _least_a(b_chains)) if sign > 0 else jnp.ones(())
    missed = abs2(b).sum() * (xi[-1] - xi[0]) / (xi.size - 1) / np.pi
    missed -= abs2(b_chains[-1]).sum() / steps[-1]
    if line is not None:
        b_chains = jnp.where(from_line, by_step(*line[:3]), b_chains)
        a_chains = jnp.where(from_line, (np.arange(size) == 0)[None], a_chains)
        leftover = jnp.where(from_line, 0, leftover)

    def chain(b: Array, a: Array, division: Array) -> Array:
        leaf = LEAF_ALONE if order == 4 else LEAF_IN_A_BATCH
        return peel(b, a, sign, leaf)[:, division * np.arange(n)[::-1]] * (division / dt)

    q = jax.vmap(chain)(b_chains, a_chains, jnp.asarray(divisions))
    q = jnp.where((np.arange(n) >= n - live)[None, None], q, 0)
    if order == 4:
        best = smoothed(q[0] * dt, sign) / dt
        gap = _largest(best - q[0]) ** 2 / (_largest(best) + 1e-300)
    else:
        best = jnp.tensordot(_SIXTH_ORDER, q, 1)
        gap = _largest(jnp.tensordot(_SIXTH_ORDER - _FOURTH_ORDER, q, 1))
    return Radiation(best, gap, jnp.abs(missed), leftover / steps[-1], least_a)
