"""Fast layer peeling: the kicks of a discrete scattering chain from its polynomials b and a.

The chain is free propagation over a step h, with a rotation by the kick F at each sample. With
z = exp(2jξh), and b referred to the last kick, the first column (a, b) of its transfer matrix is
made of polynomials, and the last kick is given by g = b(0)/a(0) = −κF*. With s² = 1 + κ|g|²,
removing it is the step

    b ← b − g (a + κ gᴴb / (s + 1)) / s,   a ← z (a + κ gᴴb) / s,

after which the next kick shows in the next coefficient. A block of ℓ steps needs only ℓ
coefficients and is one polynomial matrix Θ, so blocks nest, joined by FFTs, in O(n log² n).
Columns hold the polarizations of b, and then a.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.xla.loops import radices
from jaxnft.xla.split import abs2, total

_LEAF = 16
_RADIX = 6


def _leaf(column: Array, sign: int) -> tuple[Array, Array]:
    size, length = column.shape
    identity = jnp.zeros((size, size, length), complex).at[:, :, 0].set(np.eye(size))

    def step(state: Array, i: Array) -> tuple[Array, Array]:
        # The identity's columns take the same steps as the data, and so become Θ.
        b, a = state[:-1], state[-1]
        g = b[:, 0, i] / a[0, i]
        s = jnp.sqrt(1 + sign * total([*abs2(g)]))
        overlap = sign * total([g[p].conj() * b[p] for p in range(size - 1)])
        b = b - g[:, None, None] * ((a + overlap * (1 / (s + 1))) * (1 / s))[None]
        return jnp.concatenate([b, jnp.roll((a + overlap) * (1 / s), 1, -1)[None]]), g

    state, g = lax.scan(step, jnp.concatenate([column[:, None], identity], 1), jnp.arange(length))
    return g, jnp.concatenate([state[:-1, 1:], jnp.roll(state[-1:, 1:], -1, -1)])


def _block(column: Array, levels: tuple[int, ...], sign: int) -> tuple[Array, Array]:
    """One g for each coefficient, and Θ with its last row over z, which is no longer than they."""
    if not levels:
        return _leaf(column, sign)
    size, length = column.shape
    part = length // levels[0]
    delay = np.exp(-2j * np.pi * np.outer(np.eye(size)[-1], np.arange(length)) / length)[:, None]
    data = jnp.fft.fft(column)

    def step(theta: Array, first: Array) -> tuple[Array, Array]:
        # The cyclic product wraps only onto coefficients that are already peeled.
        current = jnp.fft.ifft(total([theta[:, i] * data[i : i + 1] for i in range(size)]))
        g, inner = _block(lax.dynamic_slice_in_dim(current, first, part, -1), levels[1:], sign)
        inner = jnp.fft.fft(inner, length) * delay
        return total([inner[:, i : i + 1] * theta[i : i + 1] for i in range(size)]), g

    identity = jnp.broadcast_to(jnp.eye(size, dtype=complex)[..., None], (size, size, length))
    theta, g = lax.scan(step, identity, jnp.arange(0, length, part))
    return g.reshape(length, -1), jnp.fft.ifft(theta * delay.conj())


def peel(b: Array, a: Array, sign: int) -> Array:
    """The kicks F from the last to the first, one for each coefficient of b, shape (P, n)."""
    levels = radices(-(-a.size // _LEAF), _RADIX)
    column = jnp.concatenate([b, a[None]])
    column = jnp.pad(column, ((0, 0), (0, _LEAF * math.prod(levels) - a.size)))
    return -sign * _block(column, levels, sign)[0][: a.size].T.conj()
