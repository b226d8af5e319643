"""The Magnus series of one cell, derived in exact fractions.

On the cell 0 ≤ t ≤ 1 the system's matrix is xJ + Σ (2l + 1) L_l(t) P_l. Here J = diag(−j, j, …),
L_l are the Legendre polynomials, and P_l = [[0, p_l], [−κp_lᴴ, 0]] holds the moment
p_l = ∫ q L_l dt. J anticommutes with every P_l, so each product is (xJ)ᵏ times a word of P's. Since
x is of order dt and p_l of order dt^(l+1), Picard's iteration and the series of the logarithm end
after a few terms. Those of even order cancel, so the first that is left out is of order dt⁹.
"""

import collections
import functools
import math
from fractions import Fraction
from typing import Any, NamedTuple

from jaxnft.base.xla.matrices import dot
from jaxnft.base.xla.split import Split, computed_once, total

MOMENTS = 4  # of Legendre's polynomials, which eighth order needs
_HIGHEST_ORDER = 7

Word = tuple[int, tuple[int, ...]]  # (k, the l of each P_l)
Series = dict[tuple[Word, int], Fraction]  # the coefficient of a word times a power of t


def _product(left: Series, right: Series) -> Series:
    result: Series = collections.defaultdict(Fraction)
    for ((k, letters), power), x in left.items():
        room = _HIGHEST_ORDER - k - sum(letters) - len(letters)
        for ((m, others), other_power), y in right.items():
            if m + sum(others) + len(others) <= room:
                sign = (-1) ** (m * len(letters))
                result[(k + m, letters + others), power + other_power] += sign * x * y
    return result


@functools.cache
def series() -> dict[Word, Fraction]:
    """The logarithm of the cell's transfer matrix."""
    matrix: Series = {((1, ()), 0): Fraction(1)}
    for degree in range(MOMENTS):
        for i in range(degree + 1):
            legendre = (-1) ** (degree + i) * math.comb(degree, i) * math.comb(degree + i, i)
            matrix[(0, (degree,)), i] = Fraction((2 * degree + 1) * legendre)

    one: Series = {((0, ()), 0): Fraction(1)}
    term = one
    less_one = collections.defaultdict[tuple[Word, int], Fraction](Fraction)
    for _ in range(_HIGHEST_ORDER):
        term = {(word, i + 1): x / (i + 1) for (word, i), x in _product(matrix, term).items()}
        for (word, _), x in term.items():
            less_one[word, 0] += x

    term = one
    logarithm = collections.defaultdict[Word, Fraction](Fraction)
    for n in range(1, _HIGHEST_ORDER + 1):
        term = _product(term, less_one)
        for (word, _), x in term.items():
            logarithm[word] -= x * Fraction((-1) ** n, n)
    return {word: x for word, x in logarithm.items() if x}


class Blocks(NamedTuple):
    """One power's coefficient in Ω − xJ, which is [[j corner, row], [−κ rowᴴ, …]].

    The last block is the sum of outer[a, b] p_aᴴ p_b.
    """

    corner: Any
    row: list[Split]
    outer: dict[tuple[int, int], Split]


def _turned(z: Split, quarters: int) -> Split:
    return [z, z.times_j(), -z, -z.times_j()][quarters % 4]


def blocks(p: list[list[Split]], sign: int) -> list[Blocks]:
    """Ω by rising power of x, for the moments p[l][polarization]. Pairs P_a P_b give scalars."""
    pairs = [(a, b) for b in range(MOMENTS) for a in range(b + 1)]
    corners = computed_once({(a, b): dot(p[a], [z.conj() for z in p[b]]) * -sign for a, b in pairs})
    corners |= {(b, a): corners[a, b].conj() for a, b in pairs if a < b}

    @functools.cache
    def product(factors: tuple[tuple[int, int], ...]) -> Split:
        first = corners[factors[0]] if factors else Split(1.0, 0.0)
        return first * product(factors[1:]) if len(factors) > 1 else first

    def weights(power: int, parity: int, outer: bool) -> dict[Any, Split]:
        """The words of one parity, by the letters that are left when the others pair up."""
        sums: dict[Any, Any] = collections.defaultdict(collections.Counter)
        for (k, letters), x in series().items():
            if k == power and letters and len(letters) % 2 == parity:
                inner = letters[1:-1] if outer else letters[: len(letters) - parity]
                left = (letters[0], letters[-1]) if outer else letters[len(inner) :]
                sums[left][tuple(sorted(zip(inner[::2], inner[1::2], strict=True)))] += x
        quarters, scale = (power, -sign) if outer else (-power, 1)
        return {
            left: _turned(total(terms), quarters)
            for left, sum_ in sums.items()
            if (terms := [product(factors) * float(x * scale) for factors, x in sum_.items() if x])
        }

    def of_power(power: int) -> Blocks:
        by_moment = weights(power, 1, False)
        corner = weights(power, 0, False)
        row = [
            total([p[degree][i] * weight for (degree,), weight in by_moment.items()])
            for i in range(len(p[0]))
        ]
        return Blocks(corner[()].im if corner else 0.0, row, weights(power, 0, True))

    return [of_power(power) for power in range(1 + max(k for k, _ in series()))]
