"""The exponential of a small traceless matrix, as series in its invariants: no roots, no cuts."""

import functools
import math
from typing import Any

import jax

from jaxnft.base.xla.split import Split, computed_once, horner

_TERMS = 11  # in Ω²
_DEGREE = 20  # in Ω


def _real_polynomial(coefficients: list[float], z: Split) -> Split:
    """Real coefficients allow Knuth's recurrence, at half the cost of complex Horner steps."""
    linear: Any
    constant: Any
    *rest, constant, linear = coefficients + [0.0] * (2 - len(coefficients))
    trace = 2 * z.re
    norm = z.abs2()
    for coefficient in reversed(rest):
        linear, constant = constant + trace * linear, coefficient - norm * linear
    return z * linear + constant


def cosh_sqrt_series(derivative: int) -> list[float]:
    """Taylor coefficients of a derivative of cosh √w."""
    powers = range(derivative, derivative + _TERMS)
    return [math.perm(k, derivative) / math.factorial(2 * k) for k in powers]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def cosh_sqrt(derivative: int, w: Any) -> Any:
    """For a 2 × 2 matrix Ω² = w, and exp Ω = cosh √w + Ω sinh √w / √w. w may be real."""
    series = cosh_sqrt_series(derivative)
    return _real_polynomial(series, w) if isinstance(w, Split) else horner(series, w)


@cosh_sqrt.defjvp
def _cosh_sqrt_jvp(derivative: int, primals: Any, tangents: Any) -> tuple[Split, Split]:
    slope = computed_once(cosh_sqrt(derivative + 1, *primals))
    return cosh_sqrt(derivative, *primals), slope * tangents[0]


def _remainder(power: int, by_d: int, c: Split, d: Split) -> Split:
    """The coefficient of Ω^power in exp Ω where Ω³ = cΩ + d, differentiated `by_d` times by d.

    With h_m = Σ binomial(i + k, i) cⁱ dᵏ over 2i + 3k = m,
    Ωⁿ = d h_(n−3) + h_(n−1) Ω + h_(n−2) Ω².
    """

    def coefficient(i: int, k: int) -> float:
        ways = math.comb(i + k, i) if power else math.comb(i + k - 1, i) if k else i == 0
        return ways * math.perm(k, by_d) / math.factorial(2 * i + 3 * k + power)

    value = None
    for k in range((_DEGREE - power) // 3, by_d - 1, -1):
        count = (_DEGREE - power - 3 * k) // 2 + 1 if power or k else 1
        term = _real_polynomial([coefficient(i, k) for i in range(count)], c)
        value = term if value is None else value * d + term
    assert value is not None
    return value


@jax.custom_jvp
def cubic_exponential(c: Split, d: Split) -> list[Split]:
    """For a 3 × 3 matrix with Ω³ = cΩ + d, the f in exp Ω = f[0] + f[1] Ω + f[2] Ω²."""
    return [_remainder(power, 0, c, d) for power in range(3)]


@cubic_exponential.defjvp
def _cubic_exponential_jvp(primals: Any, tangents: Any) -> tuple[list[Split], list[Split]]:
    # exp z = quotient · (z³ − cz − d) + f(z), so δf = quotient · (z δc + δd), modulo the cubic.
    c, d = primals
    dc, dd = tangents
    g = computed_once([_remainder(power, 1, c, d) for power in range(3)])
    by_c = [g[2] * d, g[0] + g[2] * c, g[1]]
    return cubic_exponential(c, d), [x * dc + y * dd for x, y in zip(by_c, g, strict=True)]
