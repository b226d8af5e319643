"""The pulse without eigenvalues that has a given b(ξ).

A chain of kicks with the same b is inverted exactly by layer peeling. Its kicks differ from the
pulse by a series in the squared step, so three steps extrapolate to sixth order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.loops import fast_length
from jaxnft.split import abs2
from jaxnft.synthesis.peeling import peel

_DIVISIONS = np.array([1, 2, 3])
_SIXTH_ORDER = np.array([1 / 24, -16 / 15, 81 / 40])
_FOURTH_ORDER = np.array([0, -4 / 5, 9 / 5])
_PADDING = 4  # ln|a| is not band-limited; this many windows hold its slowly decaying transform


class Radiation(NamedTuple):
    q: Array
    step_error: Array  # the gap between the extrapolations of order 4 and 6
    window_error: Array  # the part of ∫|b|² that the window misses
    log_error: Array  # what is left of the transform of ln|a| at its far end


def _chirp_transform(values: Array, angle: Array, size: int) -> Array:
    """Σ_i values[i] exp(j angle i m) for m < size, by Bluestein's convolution."""
    length = fast_length(values.size + size - 1)
    lags = np.concatenate([np.arange(size), np.arange(size - length, 0)]).astype(float)
    chirp = jnp.exp(0.5j * angle * np.arange(max(values.size, size), dtype=float) ** 2)
    kernel = jnp.fft.fft(jnp.exp(-0.5j * angle * lags**2))
    spread = jnp.fft.ifft(jnp.fft.fft(values * chirp[: values.size], length) * kernel)
    return spread[:size] * chirp[:size]


def _outer_polynomial(b: Array, sign: int) -> tuple[Array, Array]:
    """The coefficients of ā, with |a|² + κ|b|² = 1 on the unit circle and no zeros inside it."""
    size = 2 * fast_length(_PADDING * b.size // 2)
    cepstrum = jnp.fft.ifft(jnp.log1p(-sign * abs2(jnp.fft.fft(b, size))))
    causal = np.concatenate([[0.5], np.ones(size // 2 - 1), [0.5], np.zeros(size // 2 - 1)])
    leftover = jnp.abs(cepstrum[3 * size // 8 : size // 2]).max()
    return jnp.fft.ifft(jnp.exp(jnp.fft.fft(cepstrum * causal)))[: b.size], leftover


def radiation(xi: Array, b: Array, start: float, dt: float, n: int, sign: int) -> Radiation:
    spacing = (xi[-1] - xi[0]) / (xi.size - 1)
    first, size = start + dt / 2, int(_DIVISIONS[-1]) * n

    def chain(division: Array) -> tuple[Array, Array, Array]:
        step, index = dt / division, jnp.arange(size)
        # b(ξ) = Σ_m b_m exp(−2jξ t_m), with t_m = first + m step.
        sums = _chirp_transform(b * jnp.exp(2j * xi * first), 2 * spacing * step, size)
        coefficients = sums * jnp.exp(2j * xi[0] * step * index) * (spacing * step / np.pi)
        coefficients = jnp.where(index < division * n, coefficients, 0)
        a_bar, leftover = _outer_polynomial(coefficients, sign)
        q = peel(coefficients, a_bar, sign)[division * jnp.arange(n)] / step
        return q, abs2(coefficients).sum() / step, leftover / step

    q, captured, leftover = jax.vmap(chain)(jnp.asarray(_DIVISIONS))
    total = abs2(b).sum() * spacing / np.pi
    return Radiation(
        _SIXTH_ORDER @ q,
        jnp.abs((_SIXTH_ORDER - _FOURTH_ORDER) @ q).max(),
        jnp.abs(total - captured[-1]),
        leftover[-1],
    )
