"""Real numbers as sums of two or three doubles, for about 106 or 159 bits.

The error-free sums and products are those of Knuth and Dekker. Every product that must be exact
is one of two 26-bit halves, so it does not matter where the compiler fuses multiply-adds.
Derivatives are carried in double precision, along the extended values.
"""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import Split, computed_once, total

_LN2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680009")
_TWO_PI = Fraction("6.283185307179586476925286766559005768394338798750211641949889185")
_HALVINGS = 6  # bring the exponential's argument below 0.05
_TERMS_PER_LIMB = 8  # of a series, for 53 more bits


def _two_sum(x: Array, y: Array) -> tuple[Array, Array]:
    whole = x + y
    whole = jnp.where(whole == whole, whole, np.nan)  # or XLA turns (c + y) − c into y
    share = whole - x
    return whole, (x - (whole - share)) + (y - share)


def _halves(x: Array) -> tuple[Array, Array]:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    high = lax.bitcast_convert_type((bits + (1 << 26)) & -(1 << 27), jnp.float64)
    return high, x - high


def _two_product(x: Array, y: Array) -> tuple[Array, Array]:
    x1, x2 = _halves(x)
    y1, y2 = _halves(y)
    product, error = _two_sum(x1 * y1, x1 * y2 + x2 * y1)
    return product, error + x2 * y2


def _gather(levels: list[list[Array]]) -> list[Array]:
    """One limb for each list of terms of like size. Rounding errors move down a level."""
    limbs = []
    for terms, finer in zip(levels, levels[1:], strict=False):
        limb = terms[0]
        for term in terms[1:]:
            limb, error = _two_sum(limb, term)
            finer.append(error)
        limbs.append(limb)
    limbs.append(total(levels[-1]))
    # After cancellation the leading limbs must be filled from below again.
    for first in range(len(limbs) - 1):
        for i in reversed(range(first, len(limbs) - 1)):
            limbs[i], limbs[i + 1] = _two_sum(limbs[i], limbs[i + 1])
    return computed_once(limbs)


@jax.custom_jvp
def _moving_as(value: Array, rough: Array) -> Array:
    """`value`, with the derivative of `rough`."""
    return value


_moving_as.defjvp(lambda primals, tangents: (_moving_as(*primals), tangents[1]))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Extended:
    """An array of real numbers, each the sum of its limbs. It can be the part of a `Split`."""

    limbs: tuple[Any, ...]
    __array_ufunc__ = None  # NumPy must leave mixed arithmetic to this class

    @classmethod
    def of(cls, x: Any, count: int) -> "Extended":
        x = jnp.asarray(x, float)
        return cls((x, *[jnp.zeros_like(x)] * (count - 1)))

    @classmethod
    def _from_levels(cls, levels: list[list[Array]], rough: Array) -> "Extended":
        first, *rest = _gather(levels)
        return cls((_moving_as(first, rough), *rest))

    def _operands(self, other: Any) -> tuple[Any, Any]:
        theirs = other.limbs if isinstance(other, Extended) else (jnp.asarray(other, float),)
        return lax.stop_gradient((self.limbs, theirs))

    def __add__(self, other: Any) -> "Extended":
        ours, theirs = self._operands(other)
        levels = [[limb, *theirs[i : i + 1]] for i, limb in enumerate(ours)]
        return self._from_levels(levels, rounded(self) + rounded(other))

    def __mul__(self, other: Any) -> "Extended":
        ours, theirs = self._operands(other)
        levels: list[list[Array]] = [[] for _ in ours]
        for i, x in enumerate(ours):
            for level, y in enumerate(theirs[: len(ours) - i], i):
                parts = _two_product(x, y) if level + 1 < len(ours) else (x * y,)
                for terms, part in zip(levels[level:], parts, strict=False):
                    terms.append(part)
        return self._from_levels(levels, rounded(self) * rounded(other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Extended":
        return jax.tree.map(jnp.negative, self)

    def __sub__(self, other: Any) -> "Extended":
        return self + -other

    def __rtruediv__(self, numerator: float) -> "Extended":
        """By Newton's method, which doubles the digits at each step."""
        inverse = Extended.of(1 / rounded(self), len(self.limbs))
        for _ in self.limbs[1:]:
            inverse = inverse * (-(self * inverse) + 2.0)
        return inverse if numerator == 1 else inverse * numerator

    def __getitem__(self, index: Any) -> "Extended":
        return jax.tree.map(lambda limb: limb[index], self)


def rounded(x: Any) -> Any:
    """The nearest doubles, for an `Extended`, a `Split` of them, or plain arrays."""
    if isinstance(x, Split):
        return Split(rounded(x.re), rounded(x.im))
    return x.limbs[0] if isinstance(x, Extended) else x


def scaled(x: Any, power_of_two: Any) -> Any:
    """A product that is exact limb by limb."""
    return jax.tree.map(lambda limb: limb * power_of_two, x)


def power_of_two(exponent: Array) -> Array:
    """2^exponent exactly, for whole exponents up to 1023, and 0 where that underflows."""
    biased = jnp.clip(exponent + 1023, 0, 2046).astype(jnp.int64)
    return lax.bitcast_convert_type(biased << 52, jnp.float64)


def _constants(values: list[Fraction], count: int) -> Extended:
    limbs = []
    for _ in range(count):
        limbs.append(np.array([float(value) for value in values]))
        values = [value - Fraction(float(value)) for value in values]
    return Extended(tuple(jnp.asarray(limb) for limb in limbs))


def exponential(z: Split) -> tuple[Split, Array]:
    """m and the whole number k with exp z = m · 2^k, for z with `Extended` parts."""
    count = len(z.re.limbs)
    periods = _constants([_LN2, _TWO_PI], count)
    rough = lax.stop_gradient(rounded(z))
    octaves = jnp.round(rough.re / float(_LN2))
    turns = jnp.round(rough.im / float(_TWO_PI))
    small = scaled(z - Split(periods[0] * octaves, periods[1] * turns), 2.0**-_HALVINGS)
    terms = range(_TERMS_PER_LIMB * count, 0, -1)
    coefficients = _constants([Fraction(1, math.factorial(k)) for k in terms], count)

    def horner_step(value: Split, coefficient: Extended) -> tuple[Split, None]:
        return (value + coefficient) * small, None

    # Doubling exp z − 1, not exp z, keeps the digits of a small z.
    less_one = lax.scan(horner_step, jax.tree.map(jnp.zeros_like, small), coefficients)[0]
    less_one = lax.fori_loop(0, _HALVINGS, lambda _, value: value * (value + 2.0), less_one)
    return less_one + 1.0, octaves
