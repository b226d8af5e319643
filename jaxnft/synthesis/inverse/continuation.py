"""b/a on a line above the real one, where zeros of a on or near the real line do no harm.

For a pulse inside the window, a and b are both transforms of functions of a delay between 0 and
the duration. Damping those functions moves ξ upward, and padding them makes its grid finer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import fast_length
from jaxnft.base.xla.split import abs2
from jaxnft.scattering.continuous.trace_formula import hilbert

_FINER = 4  # times as many points on the raised line as on the real one
_MARGIN = 48  # points beyond each end of the ξ grid, more than the continuation's kernel spans
_LEAST_DAMPING = 3.0  # e-folds across the window; errors grow by as much
_ALIAS_DAMPING = 24.0  # e-folds across the finer grid's period
_SHARPNESS = 9.0  # of the error function that ends the delays: 1e-10 at either end
_SOFT_FLOOR = 1e-4  # of |a|², below which a defect of unitarity is not divided by it
_LARGEST_MEND = 1e-2  # of ln|a|


class Line(NamedTuple):
    """b/a at xi + j height, with b referred to the time `last`."""

    xi: Array
    height: Array
    ratio: Array
    winding: Array  # of a along the line


def least_height(duration: float) -> float:
    return _LEAST_DAMPING / (2 * duration)


def mended(a: Array, b: Array, sign: int) -> tuple[Array, Array]:
    """`a`, moved to first order until |a|² + κ|b|² = 1, and whether a small move was enough.

    So a result follows b even if only b was changed, and so does its derivative.
    """
    change = (1 - sign * abs2(b).sum(0) - abs2(a)) / (2 * (abs2(a) + _SOFT_FLOOR))
    small = jnp.abs(change).max() < _LARGEST_MEND
    change = jnp.where(small, change, 0)
    return jnp.where(small, a, 1) * jnp.exp(lax.complex(change, hilbert(change))), small


def line_above(xi: Array, a: Array, b: Array, last: float, duration: float) -> Line:
    spacing = (xi[-1] - xi[0]) / (xi.size - 1)
    period = np.pi / spacing
    length = fast_length(xi.size + 2 * _MARGIN)
    height = jnp.maximum(least_height(duration), _ALIAS_DAMPING / (2 * _FINER * period))
    margins = (_MARGIN, length - xi.size - _MARGIN)
    b = jnp.pad(b * jnp.exp(2j * xi * last)[None], ((0, 0), margins))
    by_delay = jnp.fft.fft(jnp.concatenate([jnp.pad(a, margins, "edge")[None], b]))

    delay = (np.arange(_FINER * length) - length) * (period / length)
    flank = jnp.clip(period - duration, duration / 10, duration)
    beyond = jnp.maximum(-delay, delay - duration) / flank
    weight = jax.scipy.special.erfc(_SHARPNESS * (beyond - 0.5)) / 2
    weight *= jnp.exp(-2 * height * jnp.maximum(delay, -flank))
    damped = jnp.roll(jnp.tile(by_delay, _FINER) * weight[None], -length, -1)
    values = jnp.fft.ifft(damped)[:, : _FINER * (xi.size + 2 * _MARGIN)]

    inside = lax.stop_gradient(values[0, _FINER * _MARGIN : -_FINER * (_MARGIN + 1) + 1])
    points = xi[0] + (np.arange(values.shape[1]) / _FINER - _MARGIN) * spacing
    winding = jnp.angle(inside[1:] * inside[:-1].conj()).sum()
    return Line(points, height, values[1:] / values[:1], winding)


def is_zero_free(a: Array, line: Line) -> Array:
    """Whether a winds as a function of its modulus would, to within half a turn."""
    phase = hilbert(jnp.log(abs2(lax.stop_gradient(a)) + 1e-30) / 2)
    return jnp.abs(line.winding - (phase[-1] - phase[0])) < np.pi
