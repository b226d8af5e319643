"""The a(λ) without eigenvalues that belongs to KdV's b(ξ), or to its |b/a|.

ln a is the Cauchy integral of ln|a|, and |a|² = 1 + |b|². Three things spoil a plain sum over the
samples: the pole at ξ = 0; a zero just below it, in a weak pulse or where a soliton is about to be
born; and the zeros just below the real line, of waves that two troughs hold between them.

But B = 2jξ b has no pole, and is the Fourier transform of a function that lies in the window. So
its samples give it everywhere, and with it P = |2jξ a|² = 4ξ² + |B|². The pole and the near zeros
of P are divided out, and the rest is summed on a finer grid.

ξ is in steps of its own grid, which is symmetric about 0, and t counts from the window's center.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import factorial

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.derivatives import implicit_root, newton_step, slope_of
from jaxnft.base.xla.loops import fast_length, repeat
from jaxnft.base.xla.split import abs2, horner

FINER = 15  # odd, so that the given ξ are among the fine ones
_NEAR = 6 / FINER  # a deeper zero changes the sum by exp(−2π · 6)
_SLOTS = 4, 8  # their product bounds the near zeros at positive ξ
_TERMS = 20  # of a Taylor series that holds within `_NEAR`
_ITERATIONS = 8
_MARGIN = 30  # on random waves, the most by which a missed zero changed q more than it spilled


def axis(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _centered_fft(values: Array) -> Array:
    """Σ_i values_i exp(−2πj s i / count), with both s and i on the `axis`."""
    count = values.size
    half = (count - 1) / 2
    # Whole turns are taken out of the angles while they are still exact.
    turn = jnp.exp(1j * np.pi / count * ((count - 1) * jnp.arange(count) % (2 * count)))
    return jnp.fft.fft(values * turn) * turn * np.exp(-2j * np.pi * (half**2 % count) / count)


class Entire(NamedTuple):
    """Σ weights exp(−jλ times): a function that is real on the imaginary axis."""

    weights: Array

    @classmethod
    def through(cls, samples: Array) -> "Entire":
        return cls(_centered_fft(samples.conj()).real / samples.size)

    @property
    def times(self) -> np.ndarray:
        return 2 * np.pi * axis(self.weights.size) / self.weights.size

    @property
    def mirrored(self) -> "Entire":
        """The same at −λ."""
        return Entire(self.weights[::-1])

    def on_line(self, height: float) -> Array:
        """At the fine ξ, plus j times this height."""
        weights = self.weights * np.exp(height * self.times)
        return _centered_fft(jnp.pad(weights, (FINER - 1) * weights.size // 2))

    def series(self, centers: Array) -> Array:
        """Taylor's coefficients (terms, centers) at these real ξ."""
        powers = np.vander(-1j * self.times, _TERMS, True) / factorial(np.arange(_TERMS))[None]
        return powers.T @ (self.weights[:, None] * jnp.exp(-1j * jnp.outer(self.times, centers)))


class Modulus(NamedTuple):
    """P, from B itself or else from |B|². The first keeps twice the digits where P is small."""

    function: Entire
    is_squared: bool

    def on_real_line(self) -> Array:
        values = self.function.on_line(0.0)
        square = values.real if self.is_squared else abs2(values)
        return 4 * (axis(values.size) / FINER) ** 2 + square

    def around(self, centers: Array) -> Callable[[Array], Array]:
        """P as a function of the distance from each center."""
        series = self.function.series(centers)

        def at(distance: Array) -> Array:
            value = horner(list(series), distance)
            other = 1 if self.is_squared else horner(list(series.conj()), distance)
            return 4 * (centers + distance) ** 2 + value * other

        return at


def _root(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """By Newton's method, for each element; and whether it is near and settled."""
    rough = lax.fori_loop(0, _ITERATIONS, lambda _, x: x + newton_step(function, x), start)
    is_near = jnp.abs(rough) < _NEAR
    rough = jnp.where(is_near, lax.stop_gradient(rough), _NEAR)
    is_found = is_near & (jnp.abs(newton_step(function, rough)) < 1e-9)
    return jnp.where(is_found, implicit_root(function, rough, steps=0), _NEAR), is_found


def depth_at_origin(modulus: Modulus) -> tuple[Array, Array]:
    """The ε of a zero of a at −jε, and whether there is one so near.

    From B it has a sign, and is negative if B belongs to a wave with one more soliton.
    """
    series = (modulus.function.series(jnp.zeros(1))[:, 0] * 1j ** np.arange(_TERMS)).real
    even = list(series[::2])
    odd = list(series[1::2])
    start = jnp.zeros(())
    if modulus.is_squared:
        square, is_found = _root(lambda u: 4 * u - horner(even, u), start)
        depth = jnp.sqrt(jnp.maximum(square, 1e-100))
        return depth, is_found & (depth < _NEAR)
    # 4ε² = B(jε) B(−jε), with the root taken so that ε passes smoothly through 0.
    return _root(lambda x: x * jnp.sqrt(4 + horner(odd, x**2) ** 2) - horner(even, x**2), start)


def _resonances(modulus: Modulus, power: Array) -> tuple[Array, Array]:
    """The near zeros of a at positive ξ, which fill the first slots; and how many there are."""
    power = lax.stop_gradient(power[power.size // 2 :])
    middle = power[1:-1]
    # At a minimum, a zero at the depth d makes P go as d² + (ξ − center)².
    sharpness = (power[:-2] + power[2:]) / middle - 2
    is_minimum = (middle < power[:-2]) & (middle <= power[2:])
    count = min(int(np.prod(_SLOTS)), middle.size)
    score, places = lax.top_k(jnp.where(is_minimum, sharpness, 0), count)
    centers = (places + 1.5) / FINER
    at = modulus.around(centers)

    slope = slope_of(lambda x: at(x + 0j).real)
    lowest = lax.stop_gradient(_root(slope, jnp.zeros(count))[0])
    depth = jnp.sqrt(jnp.abs(2 * at(lowest + 0j).real / slope_of(slope)(lowest)))
    distance, is_found = _root(at, lax.stop_gradient(lowest - 1j * depth))
    is_found &= (score > 0) & (distance.imag < 0) & (jnp.abs(distance.real) < 2 / FINER)
    order = jnp.argsort(~is_found)
    return jnp.where(is_found, centers + distance, -1j)[order], is_found.sum()


def _with_zero_at(zero: Number | complex, lam: Array) -> Array:
    """A factor whose other zeros and poles lie deep, and which tends to 1 as λ⁻⁶."""
    depth = 2 * _NEAR
    inverse = 1 / (lam - zero + 1j * depth)
    return (lam - zero) * inverse * horner([1.0] * 6, 1j * depth * inverse)


def _cauchy(log_modulus: Array, height: float) -> Array:
    """ln a at this height in steps, for an ln|a| that is band-limited on its grid."""
    size = fast_length(2 * log_modulus.size)
    lag = (jnp.arange(size) + size // 2) % size - size // 2
    is_zero = (lag == 0) & (height == 0)
    exponent = jnp.where(is_zero, 1, 1j * np.pi * (lag + 1j * height))
    kernel = jnp.where(is_zero, 1, ((1 - 2 * (lag % 2)) * np.exp(-np.pi * height) - 1) / exponent)
    return jnp.fft.ifft(jnp.fft.fft(log_modulus, size) * jnp.fft.fft(kernel))[: log_modulus.size]


def a_on_line(modulus: Modulus, height: float) -> Array:
    """At the fine ξ, plus j times this height."""
    power = modulus.on_real_line()
    xi = axis(power.size) / FINER
    lines = jnp.asarray(xi[None] + 1j * np.array([[0], [height]]))
    depth, is_near = depth_at_origin(modulus)
    zeros, count = _resonances(modulus, power)

    def with_pair(i: Array, product: Array) -> Array:
        pair = _with_zero_at(zeros[i], lines) * _with_zero_at(-zeros[i].conj(), lines)
        return product * jnp.where(i < count, pair, 1)

    at_origin = jnp.where(is_near, _with_zero_at(-1j * depth, lines), 1) / _with_zero_at(0.0, lines)
    on_real_line, on_own_line = repeat(with_pair, at_origin, count, _SLOTS)
    smooth = jnp.log(jnp.abs(power) / (4 * xi**2 * abs2(on_real_line)) + 1e-300) / 2
    return on_own_line * jnp.exp(_cauchy(smooth, height * FINER))


def b_from_reflection(reflection: Array) -> tuple[Array, Array]:
    """For a pulse without eigenvalues; and the error that this leaves in q, for ξ's unit.

    The phase of a is found in two ways, and the better is kept. P can be interpolated only if its
    range is moderate, which behind a deep trough it is not. The plain sum over the samples of ln|a|
    has no such limit, but misses the near zeros.
    """
    xi = axis(reflection.size)
    passed = 1 - abs2(reflection)
    square = Entire.through(4 * xi**2 * abs2(reflection) / passed + 0j)
    by_interpolation = a_on_line(Modulus(square, is_squared=True), 0.0)[FINER // 2 :: FINER]
    pole = 1 / _with_zero_at(0.0, jnp.asarray(xi / FINER))
    by_samples = pole * jnp.exp(_cauchy(-jnp.log(passed * abs2(pole)) / 2, 0.0))

    def spill(b: Array) -> Array:
        """B's function of time is q, to first order. A wrong phase spreads it out to its ends."""
        weights = jnp.abs(Entire.through(2j * xi * lax.stop_gradient(b)).weights)
        ends = weights.size // 32 + 1
        largest = jnp.maximum(weights[:ends], weights[-ends:]).max()
        return jnp.nan_to_num(_MARGIN * largest * weights.size / np.pi, nan=np.inf)

    first = reflection * by_interpolation / jnp.sqrt(abs2(by_interpolation) * passed)
    second = reflection * by_samples
    errors = jnp.stack([spill(first), spill(second)])
    return jnp.where(errors.argmin() == 0, first, second), errors.min()
