"""Fast layer peeling: the kicks of a discrete scattering chain from its polynomials b and ā.

The chain is free propagation over a step h, with a kick [[1, F], [−κF*, 1]] (normalized) at each
sample. With z = exp(−2jξh), the second row (b, ā) of its transfer matrix is a pair of polynomials,
and the first kick is given by g = b(0)/ā(0) = −κF*. Removing it is the step

    (b, ā) ← (b − g ā, z (ā + κ g* b)),

after which the next kick shows in the next coefficient. A block of ℓ steps needs only ℓ
coefficients and is one polynomial matrix Θ, so blocks nest, joined by FFTs, in O(n log² n).
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.loops import radices
from jaxnft.split import abs2

_LEAF = 16
_RADIX = 6


def _leaf(row: Array, sign: int) -> tuple[Array, Array]:
    length = row.shape[-1]
    identity = jnp.zeros((2, 2, length), complex).at[:, :, 0].set(np.eye(2))

    def step(state: Array, i: Array) -> tuple[Array, Array]:
        # The identity's columns take the same steps as the data, and so become Θ.
        g = state[0, 0, i] / state[1, 0, i]
        upper, lower = state[0] - g * state[1], state[1] + sign * g.conj() * state[0]
        return jnp.stack([upper, jnp.roll(lower, 1, -1)]) * lax.rsqrt(1 + sign * abs2(g)), g

    state, g = lax.scan(step, jnp.concatenate([row[:, None], identity], 1), jnp.arange(length))
    return g, jnp.stack([state[0, 1:], jnp.roll(state[1, 1:], -1, -1)])


def _block(row: Array, levels: tuple[int, ...], sign: int) -> tuple[Array, Array]:
    """One g for each coefficient of `row`, and diag(1, 1/z) Θ, which is no longer than `row`."""
    if not levels:
        return _leaf(row, sign)
    length = row.shape[-1]
    part = length // levels[0]
    delay = np.exp(-2j * np.pi * np.outer([0, 1], np.arange(length)) / length)[:, None]
    data = jnp.fft.fft(row)

    def step(theta: Array, first: Array) -> tuple[Array, Array]:
        # The cyclic product wraps only onto coefficients that are already peeled.
        current = jnp.fft.ifft(theta[:, 0] * data[:1] + theta[:, 1] * data[1:])
        g, inner = _block(lax.dynamic_slice_in_dim(current, first, part, -1), levels[1:], sign)
        inner = jnp.fft.fft(inner, length) * delay
        return inner[:, :1] * theta[:1] + inner[:, 1:] * theta[1:], g

    identity = jnp.broadcast_to(jnp.eye(2, dtype=complex)[..., None], (2, 2, length))
    theta, g = lax.scan(step, identity, jnp.arange(0, length, part))
    return g.ravel(), jnp.fft.ifft(theta * delay.conj())


def peel(b: Array, a_bar: Array, sign: int) -> Array:
    """The kicks F, one for each coefficient."""
    levels = radices(-(-b.size // _LEAF), _RADIX)
    row = jnp.pad(jnp.stack([b, a_bar]), ((0, 0), (0, _LEAF * math.prod(levels) - b.size)))
    return -sign * _block(row, levels, sign)[0][: b.size].conj()
