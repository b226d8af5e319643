"""The pulse of KdV that has no eigenvalues, and a given b(ξ).

Miura's q = −v′ − v² turns its scattering problem into that of the defocusing NLSE for a real pulse
v, with the same b/a. Here v is ψ′/ψ, for the solution at λ = 0 that is 1 at the right end. So the
layer peeling of `inverse/peeling.py` solves Marchenko's equation, from right to left. Its kicks
differ from v by a series in the squared step, and four steps extrapolate to eighth order.

Peeling magnifies errors by ψ², which a trough makes huge. So the mirror image of the pulse is
peeled too, and each time is taken from the side that has lost less. Where both count, their
difference measures the error: data that belong to no wave in this window make them disagree.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import running_sum
from jaxnft.synthesis.inverse.peeling import peel
from jaxnft.synthesis.inverse.radiation import chirp_transform
from jaxnft.synthesis.kdv.transmission import FINER, Entire, Modulus, a_on_line, axis

_DIVISIONS = (1, 2, 3, 4)  # of a cell, for the four chains
_COMMON = math.lcm(*_DIVISIONS)
_REACH = 12  # kicks on either side, for a derivative
# In steps of ξ. b/a has poles near the real line, but up here its fine samples resolve it.
_HEIGHT = 1 / np.pi


def _extrapolation(divisions: tuple[int, ...]) -> np.ndarray:
    """Richardson's weights on the four chains, of which these take part."""
    weights = {d: math.prod(d**2 / (d**2 - e**2) for e in divisions if e != d) for d in divisions}
    return np.array([weights.get(d, 0) for d in _DIVISIONS])


_CENTRAL_DIFFERENCE = [
    (-1) ** (k + 1) * math.comb(2 * _REACH, _REACH + k) / (k * math.comb(2 * _REACH, _REACH))
    for k in range(1, _REACH + 1)
]


class Radiation(NamedTuple):
    """In sample units."""

    q: Array
    step_error: Array  # the gap between the extrapolations of order 6 and 8
    disagreement: Array  # between the two sides


def _echoes(reflections: Array, step: Array, n: int) -> Array:
    """(1/π) ∫ (b/a) exp(2jλt) dλ for each row, from `_REACH` cells past the last sample leftward.

    `step` is that of the given ξ, times dt. The times are as fine as any chain needs.
    """
    count = _COMMON * (n + 2 * _REACH)
    first = (n - 1) / 2 + _REACH
    lam = step * (axis(reflections.shape[1]) / FINER + 1j * _HEIGHT)
    from_first = reflections * jnp.exp(2j * lam * first)[None]
    sums = chirp_transform(from_first, -2 * step / (FINER * _COMMON), count)
    turns = jnp.exp(-2j * lam[0] * np.arange(count) / _COMMON)
    return (sums * turns[None]).real * step / (FINER * np.pi)


def _kicks(echo: Array) -> Array:
    """For each chain, from right to left. All have the same length, and so share one program."""
    length = echo.size // _COMMON * max(_DIVISIONS)
    chains = [echo[:: _COMMON // d] / d for d in _DIVISIONS]
    padded = jnp.stack([jnp.pad(chain, (0, length - chain.size)) for chain in chains])
    one = jnp.eye(1, length, dtype=complex)[0]
    return jax.vmap(lambda chain: peel(chain[None] + 0j, one, -1)[0].real)(padded)


def _from_the_right(echo: Array, n: int) -> tuple[Array, Array]:
    """By rising time: each chain's q, and the ln of the largest ψ on the way there."""
    kicks = _kicks(echo)
    pulses = []
    for division, chain in zip(_DIVISIONS, kicks, strict=True):

        def v(later: int, d: int = division, chain: Array = chain) -> Array:
            return d * chain[_REACH * d - later :: d][:n]

        slope = sum(x * (v(k) - v(-k)) for k, x in enumerate(_CENTRAL_DIFFERENCE, 1))
        pulses.append(-division * slope - v(0) ** 2)
    finest = _DIVISIONS[-1]
    loss = lax.cummax(running_sum(-lax.stop_gradient(kicks[-1])))[_REACH * finest :: finest][:n]
    return jnp.stack(pulses)[:, ::-1], loss[::-1]


def radiation(scattered: Entire, step: Array, n: int) -> Radiation:
    """From B = 2jξ b, with ξ in its own steps."""
    a = a_on_line(Modulus(scattered, is_squared=False), _HEIGHT)
    lam = axis(a.size) / FINER + 1j * _HEIGHT
    both = jnp.stack([scattered.on_line(_HEIGHT), scattered.mirrored.on_line(_HEIGHT)])
    echoes = _echoes(both / (2j * lam * a)[None], step, n)
    pulses, losses = jax.vmap(lambda echo: _from_the_right(echo, n))(echoes)
    from_right = pulses[0]
    from_left = pulses[1, :, ::-1]

    # Each side weighs as one over the square of its error.
    share = jax.nn.sigmoid(4 * (losses[1, ::-1] - losses[0]))
    chains = share[None] * from_right + (1 - share)[None] * from_left
    best = _extrapolation(_DIVISIONS)
    lower = _extrapolation(_DIVISIONS[1:])
    apart = 4 * share * (1 - share) * (best @ (from_right - from_left))
    errors = lax.stop_gradient(jnp.stack([(best - lower) @ chains, apart]))
    return Radiation(best @ chains, *jnp.abs(errors).max(1))
