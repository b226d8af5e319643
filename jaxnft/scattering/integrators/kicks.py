"""The chain of kicks: a fourth-order integrator without a matrix exponential.

All of a cell's q acts at its midpoint, as one rotation, and between those the waves are free. That
is second order: sums over ordered kicks differ from ordered integrals by Euler-Maclaurin terms. A
change of gauge turns those terms into a change of q. In sample units, with M = κqᴴq and
K = κ(qᴴq′ − q′ᴴq), and R and L for the integrals from t to the right and to the left end,

    24 (q − kick) = q (RK − L tr K + 4 tr M + 2R[M, RM]) + 2q′ (L tr M − RM).

The chain then has the pulse's b and eigenvalues. Its a lacks the factor
exp(−Σ (tr K + 4jx tr M) / 24), and its solutions within the pulse are in the other gauge.
"""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import fft_for, namespace, padded_fft, running_sum
from jaxnft.base.xla.matrices import stacked
from jaxnft.base.xla.split import Split, computed_once, total
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.series import cosh_sqrt
from jaxnft.scattering.integrators.methods import Integrator, Polynomial


def _leftward(values: Array) -> Array:
    """L of the formula above: the integral up to each midpoint."""
    return running_sum(values) - values / 2


def _rightward(values: Array) -> Array:
    """R: the integral from each midpoint on."""
    return values.sum(-1, keepdims=True) - _leftward(values)


def _times(left: Array, right: Array) -> Array:
    """The product of matrices in the two leading axes."""
    return total([left[:, i : i + 1] * right[i : i + 1] for i in range(len(right))])


def _slope(q: Array, pads: bool) -> Array:
    """q′, but for a change of higher order that makes the correction exact in weak white noise."""
    spectrum = padded_fft(q) if pads else fft_for(q).fft(q)
    omega = 2 * np.pi * np.fft.fftfreq(spectrum.shape[-1])[1:]
    symbol = omega * np.polyval([1 / 3991680, 1 / 100800, 1 / 2520, 1 / 60, 1], omega**2)
    return fft_for(q).ifft(spectrum * np.append(0, 1j * symbol)[None])[..., : q.shape[-1]]


def _densities(q: Split, slope: Split) -> Array:
    """tr M / κ and tr K / jκ, shape (2, n)."""
    rows = q.abs2(), 2 * (q.conj() * slope).im
    return namespace(q.re).stack([total([*row]) for row in rows])


def _of_any_polarizations(q: Array, slope: Array, sign: int) -> Array:
    """The formula above, with q as a row."""
    q = q[None]
    slope = slope[None]
    column = sign * q.conj().swapaxes(0, 1)  # κqᴴ
    slope_column = sign * slope.conj().swapaxes(0, 1)
    m = column * q
    k = column * slope - slope_column * q
    trace_m = m.trace()[None, None]
    trace_k = k.trace()[None, None]
    rm = _rightward(m)
    under_r = k + 2 * (_times(m, rm) - _times(rm, m))  # K + 2 [M, RM]
    with_q = _times(q, _rightward(under_r)) - q * (_leftward(trace_k) - 4 * trace_m)
    with_slope = 2 * (slope * _leftward(trace_m) - _times(slope, rm))
    return (with_q + with_slope)[0] / 24


def _of_one_polarization(q: Split, slope: Split, sign: int) -> Split:
    """The same in real arithmetic, where M and K commute."""
    densities = _densities(q, slope)[:, None]
    sums = running_sum(densities)
    power, current = 2 * sums - densities - sums[..., -1:]  # to the left minus to the right
    return (q * Split(4 * densities[0], -current) + slope * (2 * power)) * (sign / 24)


def correction(q: Split, slope: Split, sign: int) -> Split:
    """q − kick, for q dt of shape (P, n)."""
    if len(q.re) > 1:
        return Split.of(_of_any_polarizations(q.join(), slope.join(), sign))
    return _of_one_polarization(q, slope, sign)


def chain(q: Array, sign: int, pads: bool) -> tuple[Split, Array]:
    """The kicks (P, n) of q dt, and the densities that `gauge_of` takes."""
    parts, slope = computed_once((Split.of(q), Split.of(_slope(q, pads))))
    return computed_once(parts - correction(parts, slope, sign)), _densities(parts, slope)


def gauge_of(densities: Array, sign: int) -> Array:
    """The (c0, c1) of `Integrator.gauge`, from the factor that the chain's a lacks."""
    return densities.sum(1)[::-1] * (np.array([1, 4]) * -sign / 24)


def rotation(kick: Split, sign: int) -> tuple[Array, Array]:
    """cos θ and sin θ / θ, for the angle θ = ‖kick‖. Without focusing they are hyperbolic."""
    w = -sign * total([*kick.abs2()])
    return cosh_sqrt(0, w), 2 * cosh_sqrt(1, w)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Kicks(Integrator):
    """Fourth order: a corrected chain of kicks. By far the quickest, for batches of noisy pulses.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> s = nft.discrete_spectrum(2.2 / jnp.cosh(grid.t), grid, [1.6j], method=nft.Kicks())
    >>> print(s.eigenvalues.imag.round(4))
    [1.7]
    """

    order = 4
    kicked = True
    needs = Feature.KICKS
    real_axis_division = 2  # on whole cells, a would be off by a percent at the Nyquist frequency
    pads: ClassVar[bool] = True  # the pulse, to a length whose FFT is quick

    def features(self, q: Array, equation: Equation) -> Array:
        """The kicks, and a share of the two densities as the parts of one number."""
        kicks, densities = chain(q, equation.sign, self.pads)
        xp = namespace(q)
        return xp.stack([kicks.join(), xp.broadcast_to(Split(*densities / len(q)).join(), q.shape)])

    def gauge(self, features: Array, equation: Equation) -> Array:
        densities = features[1].sum(0)
        return gauge_of(jnp.stack([densities.real, densities.imag]), equation.sign)

    def polynomial(self, features: Split, equation: Equation) -> Polynomial:
        """Just the rotation of each cell, shape (cells, 1 + P, 1 + P, lanes)."""
        kick = features[0]
        sign = equation.sign
        size = equation.polarizations
        cosine, sinc = computed_once(rotation(kick, sign))
        row = [kick[p] * sinc for p in range(size)]
        first = Split(cosine, jnp.zeros_like(cosine))
        bend = -sign / (1 + cosine)

        def lower(i: int, k: int) -> Split:
            """Along the kick's own polarization it is cos θ, and across that 1."""
            return first if size == 1 else row[i].conj() * row[k] * bend + float(i == k)

        rows = [[row[i].conj() * -sign, *(lower(i, k) for k in range(size))] for i in range(size)]
        matrix = stacked([stacked(entries) for entries in ([first, *row], *rows)])
        return [jax.tree.map(lambda part: jnp.moveaxis(part, 2, 0), matrix)]
