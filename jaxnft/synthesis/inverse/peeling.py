"""Fast layer peeling: the kicks of a discrete scattering chain from its polynomials b and a.

The chain is free propagation over a step h, with a rotation by the kick F at each sample. With
z = exp(2jξh), and b referred to the last kick, the first column (a, b) of its transfer matrix is
made of polynomials, and the last kick is given by g = b(0)/a(0) = −κF*. With s² = 1 + κ|g|²,
removing it is the step

    b ← b − g (a + κ gᴴb / (s + 1)) / s,   a ← z (a + κ gᴴb) / s,

after which the next kick shows in the next coefficient. A block of ℓ steps needs only ℓ
coefficients and is one polynomial matrix Θ, so blocks nest, joined by FFTs, in O(n log² n).
Columns hold the polarizations of b, and then a. In one polarization the first column of Θ says all.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import fast_length, radices
from jaxnft.base.xla.split import abs2, total

# The most steps without an FFT. A lone chain pays more for each call of one than a batch does.
LEAF_IN_A_BATCH, LEAF_ALONE = 32, 64
_RADIX = 6  # the most blocks that are joined on one level


def _step(b: Array, a: Array, g: Array, sign: int) -> tuple[Array, Array]:
    """The step times s, without the delay of a. One polarization then needs no square root."""
    overlap = sign * total([g[p].conj() * b[p] for p in range(len(g))])
    if len(g) == 1:
        return b - (g[0] * a)[None], a + overlap
    s = jnp.sqrt(1 + sign * total([*abs2(g)]))
    return b * s - g[:, None, None] * (a + overlap * (1 / (s + 1)))[None], a + overlap


def _identity(size: int) -> np.ndarray:
    """The columns of Θ that are computed, before the first step."""
    return np.eye(size, 1 if size == 2 else size, dtype=complex)


def _whole(theta: Array, determinant: Any, sign: int) -> Array:
    """Θ on the unit circle, from those columns: a step keeps |a|² + κ|b|², with determinant z."""
    if len(theta) > 2:
        return theta
    second = theta[::-1].conj() * (np.array([-sign, 1])[:, None, None] * determinant[None, None])
    return jnp.concatenate([theta, second], 1)


def _leaf(column: Array, sign: int) -> tuple[Array, Array]:
    size, length = column.shape
    identity = _identity(size)[..., None] * (np.arange(length) == 0)

    def step(state: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], Array]:
        g = state[0][:, 0, i] / state[1][0, i]
        b, a = _step(*state, g, sign)
        return (b, jnp.roll(a, 1, -1)), g

    # The identity's columns take the same steps as the data, and so become Θ.
    first = jnp.concatenate([column[:, None], identity], 1)
    (b, a), g = lax.scan(step, (first[:-1], first[-1]), jnp.arange(length))
    theta = jnp.concatenate([b[:, 1:], jnp.roll(a[None, 1:], -1, -1)])
    # Only a scale, which stays finite even past a barrier that leaves nothing but rounding.
    return g, theta * jnp.exp(-jnp.log(jnp.abs(1 + sign * abs2(g).sum(1))).sum() / 2)


def _block(column: Array, levels: tuple[int, ...], sign: int) -> tuple[Array, Array]:
    """One g for each coefficient, and Θ with its last row over z, which is no longer than they."""
    if not levels:
        return _leaf(column, sign)
    size, length = column.shape
    part = length // levels[0]
    delay = np.exp(-2j * np.pi * np.outer(np.eye(size)[-1], np.arange(length)) / length)[:, None]
    data = jnp.fft.fft(column)
    # Row k is z to the power of k parts' steps, which repeats `part` times around the circle.
    powers = np.exp(-2j * np.pi * np.outer(*[np.arange(levels[0])] * 2) / levels[0])

    def step(theta: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        first, power = item
        so_far = _whole(theta, jnp.tile(power, part), sign)
        # The cyclic product wraps only onto coefficients that are already peeled.
        current = jnp.fft.ifft(total([so_far[:, i] * data[i : i + 1] for i in range(size)]))
        g, inner = _block(lax.dynamic_slice_in_dim(current, first, part, -1), levels[1:], sign)
        inner = _whole(jnp.fft.fft(inner, length) * delay, jnp.tile(powers[1], part), sign)
        return total([inner[:, i : i + 1] * theta[i : i + 1] for i in range(size)]), g

    identity = jnp.broadcast_to(_identity(size)[..., None], (*_identity(size).shape, length))
    theta, g = lax.scan(step, identity, (jnp.arange(0, length, part), jnp.asarray(powers)))
    return g.reshape(length, -1), jnp.fft.ifft(theta * delay.conj())


def peel(b: Array, a: Array, sign: int, leaf: int = LEAF_IN_A_BATCH) -> Array:
    """The kicks F from the last to the first, one for each coefficient of b, shape (P, n)."""
    levels = radices(-(-a.size // leaf), _RADIX)
    size = math.prod(levels) * fast_length(-(-a.size // math.prod(levels)))
    column = jnp.pad(jnp.concatenate([b, a[None]]), ((0, 0), (0, size - a.size)))
    return -sign * _block(column, levels, sign)[0][: a.size].T.conj()
