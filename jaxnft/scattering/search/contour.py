"""The number of a breather field's eigenvalues, by the argument principle.

ζ = √(λ² + ρ²) opens the cut: it maps the upper half plane without the cut onto the whole one. There
a is analytic, with a pole at the branch point ζ = 0, and its winding along a line just above the
real one counts its zeros. No FFT serves that line, so several walkers each march along a piece of
it, in steps over which ln a changes little. All is in sample units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import padded_fft
from jaxnft.base.xla.split import abs2
from jaxnft.equations.ends import LEAST_FLOOR, Ends, upper_root
from jaxnft.scattering.integrators.transfer import Cells, a_and_rounding

WALKERS = 16
_CHANGE = 0.7  # of ln a in a step
_STRIDE = 1.5  # the longest step, times the length of what stands on the background
_FAINT = 0.25  # a smaller area, or amplitude at one frequency, cannot bring a near 0
_CLEAR = 30.0  # rounding errors of a, below which its phase is not trusted
_END = np.pi / 2  # of the line: the Nyquist frequency


def eigenvalue_at(zeta: Array, ends: Ends) -> Array:
    return upper_root(zeta, 1j * ends.level)


class Values(NamedTuple):
    a: Array
    rate: Array  # d ln a / dζ
    is_clear: Array  # of rounding


def values_at(cells: Cells, ends: Ends, zeta: Array) -> Values:
    def a_at(zeta: Array) -> tuple[Array, Array]:
        return a_and_rounding(cells, eigenvalue_at(zeta, ends))

    a, slope, rounding = jax.jvp(a_at, (zeta,), (jnp.ones_like(zeta),), has_aux=True)
    return Values(a, slope / a, abs2(a) > (_CLEAR * rounding) ** 2)


class Winding(NamedTuple):
    zeros: Array
    is_finished: Array
    is_clear: Array  # of rounding, all the way
    reach: Array  # the |Re ζ| beyond which a is near 1 in size
    sharpest: Array  # for each walker, the ζ at which ln a changed the quickest
    rates: Array  # and d ln a / dζ there


def _scales(q: Array, ends: Ends) -> tuple[Array, Array]:
    """How far along the line the zeros may lie, and the longest step that misses none."""
    n = q.size
    # The field's spectrum is that of its differences over the frequency. The ends drop out.
    changes = padded_fft(jnp.diff(q))
    angles = 2 * np.pi * np.abs(np.fft.fftfreq(changes.size))
    band = jnp.where(jnp.abs(changes) > _FAINT * angles, angles, 0).max()
    reach = jnp.minimum(band / 2 + 2 * jnp.abs(q).max(), 0.9 * _END)
    first = jnp.argmax(jnp.abs(q - ends.level) * n > _FAINT)
    last = n - jnp.argmax(jnp.abs(q[::-1] - ends.right) * n > _FAINT)
    return reach, _STRIDE / jnp.maximum(last - first, 8)


class _Walk(NamedTuple):
    place: Array  # Re ζ
    here: Values
    step: Array  # the next one
    turned: Array
    sharpest: Array
    rates: Array
    is_clear: Array
    count: Array  # type: ignore[assignment]


def winding(q: Array, cells: Cells, ends: Ends, height: Array) -> Winding:
    """Along Im ζ = height, for samples (n,)."""
    reach, stride = _scales(q, ends)
    # The two outer walkers have far to go, in ever longer steps.
    posts = jnp.concatenate([-_END * jnp.ones(1), reach * np.linspace(-1, 1, WALKERS - 1)])
    goals = jnp.append(posts[1:], _END)
    shortest = LEAST_FLOOR * ends.level / 10

    def advance(walk: _Walk) -> _Walk:
        is_first = walk.count == 0
        place = jnp.minimum(walk.place + walk.step, goals)
        found = values_at(cells, ends, place + 1j * height)
        length = place - walk.place
        turn = jnp.where(is_first, 0, jnp.angle(found.a / walk.here.a))
        # A turn that the slopes at both ends do not foresee has passed a zero: step shorter.
        foreseen = length * (found.rate + walk.here.rate).imag / 2
        is_taken = is_first | (jnp.abs(turn - foreseen) < _CHANGE) | (length <= 2 * shortest)
        is_taken |= ~found.is_clear
        longest = jnp.maximum(stride, (jnp.abs(place) - reach) / 2)
        step = jnp.clip(_CHANGE / jnp.abs(found.rate), shortest, longest)
        is_sharper = abs2(found.rate) > abs2(walk.rates)
        taken = _Walk(
            place=place,
            here=found,
            step=jnp.where(found.is_clear, step, longest),
            turned=walk.turned + turn,
            sharpest=jnp.where(is_sharper, place, walk.sharpest),
            rates=jnp.where(is_sharper, found.rate, walk.rates),
            is_clear=walk.is_clear & found.is_clear,
            count=walk.count,
        )
        shorter = walk._replace(step=length / 3)
        chosen = jax.tree.map(lambda new, old: jnp.where(is_taken, new, old), taken, shorter)
        return chosen._replace(count=walk.count + 1)

    zero = jnp.zeros(WALKERS)
    clear = jnp.ones(WALKERS, bool)
    unknown = Values(zero + 1 + 0j, zero + 0j, clear)
    start = _Walk(posts, unknown, zero, zero, posts, zero + 0j, clear, jnp.array(0))
    most = q.size + 1000
    walk = lax.while_loop(lambda w: (w.place < goals).any() & (w.count < most), advance, start)

    # Beyond the line's ends a is near exp(−j energy / 2ζ), and turns back to 1.
    far = (abs2(q) - ends.level**2).sum() / (2 * _END)
    right = -far + jnp.angle(walk.here.a[-1] * jnp.exp(1j * far))
    # The walkers' turns join up, so the phase at the left end follows from that at the right.
    left = right - walk.turned.sum()
    return Winding(
        zeros=jnp.round(jnp.nan_to_num(far - left) / (2 * np.pi)).astype(int),
        is_finished=(walk.place >= goals).all(),
        is_clear=walk.is_clear.all(),
        reach=reach,
        sharpest=walk.sharpest + 1j * height,
        rates=walk.rates,
    )
