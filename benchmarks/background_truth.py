"""Dark solitons and breathers in mpmath, by formulas that the library does not use."""

import mpmath
import numpy as np
from numpy.typing import ArrayLike

DIGITS = 100


def _breathers(lam: list, b: list, t: mpmath.mpf) -> mpmath.mpc:
    """All Darboux steps at once, as one linear system."""
    roots = [mpmath.sqrt(x * x + 1) for x in lam]
    zeta = [root if root.imag > 0 else -root for root in roots]
    z = [x + root for x, root in zip(lam, zeta, strict=True)]
    turn = mpmath.fprod(mpmath.conj(x) / x for x in z)
    waves = [-c / turn * mpmath.exp(2j * root * t) for c, root in zip(b, zeta, strict=True)]
    seeds = [
        np.array([1 - 1j * w / x, w - 1j / x]) / (1 + abs(w)) for w, x in zip(waves, z, strict=True)
    ]
    pairs = list(zip(lam, seeds, strict=True))
    gram = mpmath.matrix(
        [[(f.conj() @ g) / (y - mpmath.conj(x)) for y, g in pairs] for x, f in pairs]
    )
    solved = mpmath.lu_solve(gram, [mpmath.conj(f[1]) for f in seeds])
    return (1 - 2j * mpmath.fdot([f[0] for f in seeds], solved)) / turn


def _dark_solitons(lam: list, b: list, t: mpmath.mpf) -> mpmath.mpc:
    """Hirota's ratio of two determinants."""
    alpha = [mpmath.acos(x.real) for x in lam]
    size = range(len(lam))

    def sine(i: int, k: int, sign: int = 1) -> mpmath.mpf:
        return mpmath.sin((alpha[i] + sign * alpha[k]) / 2)

    def weight(k: int) -> mpmath.mpf:
        shift = mpmath.fprod(abs(sine(i, k) / sine(i, k, -1)) for i in size if i != k)
        return sine(k, k) * shift * mpmath.exp(2 * sine(k, k) * t) / abs(b[k])

    def tau(turns: list) -> mpmath.mpc:
        rows = [weight(i) * turns[i] for i in size]
        # Rows are scaled alike in both, so that neither determinant is lost among large entries.
        return mpmath.det(
            [[((i == k) + rows[i] / sine(i, k)) / (1 + abs(rows[i])) for k in size] for i in size]
        )

    return tau([mpmath.expj(2 * x) for x in alpha]) / tau([1] * len(lam))


def solitons(lam: ArrayLike, b: ArrayLike, times: ArrayLike, focusing: bool) -> np.ndarray:
    """On the background 1, with the phase 0 on the left."""
    formula = _breathers if focusing else _dark_solitons
    with mpmath.workdps(DIGITS):
        given = [[mpmath.mpc(complex(x)) for x in np.ravel(values)] for values in (lam, b)]
        return np.array([complex(formula(*given, mpmath.mpf(float(t)))) for t in np.ravel(times)])
