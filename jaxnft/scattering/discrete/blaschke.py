"""What Newton's method gains from the form of a: a Blaschke product times a part without zeros,

    a(λ) = A(λ) Π (λ − λ_k) / (λ − λ_k*),

which is equation (6) of García-Gómez and Aref (arXiv:1901.11419). Each zero has a mirrored pole, so
a levels off far from it, and a plain Newton step overshoots. These take NumPy's arrays or JAX's.
"""

from typing import Any

from jaxnft.base.xla.arrays import EitherArray, Values, namespace
from jaxnft.base.xla.split import abs2

_LONGEST_STEP = 0.8  # pseudo-hyperbolic distance: Im λ changes at most ninefold
DOUBLE_WITHIN = 1e-4  # of Im λ; discretization splits a double zero by less than this
# Two simple eigenvalues can be closer still, as those of like solitons far apart are.
SIMPLE_FROM = 1e-5


def hyperbolic_step(x: Values, newton: Values) -> Values:
    """From Newton's step −a / a′, the one that is exact when a has a single factor.

    In w = (λ − x) / (λ − x*) the upper half plane is the unit disc, with the estimate at 0. For a
    zero at w, Newton's step is 2j Im x · w / (1 − |w|²). This solves that for w, and as |w| < 1, it
    cannot cross the real line.
    """
    xp = namespace(x)
    u = -0.5j * newton * (1 / x.imag)  # a real division, which costs less than a complex one
    w = 2 * u / (1 + xp.sqrt(1 + 4 * abs2(u)))
    w *= _LONGEST_STEP / xp.maximum(xp.abs(w), _LONGEST_STEP)
    # A long level step means a zero without the mirrored pole; the arc would dive short of it.
    is_level = (xp.abs(newton.real) > x.imag) & (xp.abs(newton.imag) < x.imag)
    straight = newton * xp.minimum(0.9, 8 * x.imag / xp.abs(newton))
    return xp.where(is_level, straight, 2j * x.imag * w / (1 - w))


def neighbors(x: Values, others: Values, counted: EitherArray) -> Values:
    """The part of a′ / a, at each x, that the factors of the other estimates explain.

    A factor adds 1 / (x − λ_k) − 1 / (x − λ_k*), which is 2j Im λ_k over the two gaps.
    """
    xp = namespace(x)
    gap = x[:, None] - others[None]
    mirror_gap = x[:, None] - others[None].conj()
    counted = counted & (gap != 0)  # not its own factor
    each = 2j * others.imag[None] / xp.where(counted, gap * mirror_gap, 1)
    return xp.where(counted, each, 0).sum(1)


def is_double(gap: Values, condition: Values, simple_from: float = SIMPLE_FROM) -> Any:
    """For a root this far from the next, in units of its Im λ, and with this condition number.

    The halves of a split double zero have a condition number near 1 / gap, and simple zeros near 1.
    """
    return (gap < simple_from) | ((gap < DOUBLE_WITHIN) & (condition * gap > 1e-2))
