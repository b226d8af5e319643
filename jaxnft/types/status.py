"""What became of an eigenvalue or a search, and what to do about it."""

import enum
from typing import Any

import jax
import numpy as np

from jaxnft.base.xla.arrays import namespace
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import AT_BRANCH_POINT


class Status(enum.IntEnum):
    """The outcome for one eigenvalue, or for a whole search. `message` suggests the cure."""

    OK = 0
    EMPTY = 1
    NOT_CONVERGED = 2
    LEFT_HALF_PLANE = 3
    DUPLICATE = 4
    DOUBLE_EIGENVALUE = 5
    INVALID_INPUT = 6
    UNDERSAMPLED = 7
    NOT_CONFINED = 8
    TOO_MANY_EIGENVALUES = 9
    INCOMPLETE = 10
    REAL_ZERO = 11
    ILL_CONDITIONED = 12
    MULTIPLE_POINT = 13
    OUT_OF_RANGE = 14
    BRANCH_POINT = 15
    ON_THE_CUT = 16

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "Success.",
    Status.EMPTY: "This slot is padding: the pulse has fewer eigenvalues than max_eigenvalues.",
    Status.NOT_CONVERGED: "The iteration did not converge. Give a closer guess, or none.",
    Status.LEFT_HALF_PLANE: (
        "The root left the upper half plane: no eigenvalue lies near this guess. "
        "Search without guesses."
    ),
    Status.DUPLICATE: (
        "Two guesses fell into the same root (a duplicate). Give closer guesses, or none."
    ),
    Status.DOUBLE_EIGENVALUE: (
        "This is a double eigenvalue (a multiple zero of a), for which b and the residue are "
        "not defined."
    ),
    Status.INVALID_INPUT: "The pulse or the guess holds NaN or inf, or the guess has Im λ ≤ 0.",
    Status.UNDERSAMPLED: "|q| dt or |λ| dt is too large for this method. Use more samples.",
    Status.NOT_CONFINED: (
        "The eigenvector reaches past the points where Fourier collocation reads b: it is "
        "spurious, or needs a longer, centered window or a larger tail_exponent."
    ),
    Status.TOO_MANY_EIGENVALUES: (
        "The pulse has more eigenvalues than slots. Raise max_eigenvalues to evidence.count."
    ),
    Status.INCOMPLETE: (
        "The eigenvalues found disagree with the count or the energy balance, so some may be "
        "missing. Use more samples or a longer window."
    ),
    Status.REAL_ZERO: (
        "a(ξ) has a zero on the real line (a spectral singularity). It is not an eigenvalue, "
        "and b/a is infinite there."
    ),
    Status.ILL_CONDITIONED: (
        "a(λ) is lost in rounding here, as below the top eigenvalues of a strongly chirped pulse: "
        "double precision does not fix its zeros. A search of one pulse, outside jit and without "
        "max_eigenvalues, returns those that it does fix."
    ),
    Status.MULTIPLE_POINT: (
        "This point of a periodic spectrum is multiple. The least change of q splits it, so it "
        "has no derivative and no covariance."
    ),
    Status.OUT_OF_RANGE: (
        "Among so many close solitons, a(λ) is too small for the range of doubles. A search of one "
        "pulse, outside jit and without guesses or max_eigenvalues, keeps it in range."
    ),
    Status.BRANCH_POINT: (
        "A point at a branch point of the background (jρ, or if defocusing ±ρ) is no eigenvalue. "
        "Peregrine's breather has one: take it as the limit of Kuznetsov-Ma breathers, with λ a "
        "little above jρ and a long window, or use periodic_spectrum."
    ),
    Status.ON_THE_CUT: (
        "A point on the background's continuous spectrum (the cut from 0 to jρ, or if defocusing "
        "all beyond the gap from −ρ to ρ) is no eigenvalue. Akhmediev's breather has one, and is "
        "periodic in time: use periodic_spectrum, and finite_gap to make such a wave."
    ),
}


def check_off_the_cut(lam: np.ndarray, equation: Equation) -> None:
    """For the eigenvalues of solitons that are to be made."""
    if not equation.background:
        return
    zeta = equation.wavenumber(lam.ravel()) / equation.background
    for k in np.flatnonzero(zeta.imag <= AT_BRANCH_POINT):
        status = Status.BRANCH_POINT if abs(zeta[k]) <= AT_BRANCH_POINT else Status.ON_THE_CUT
        raise ValueError(f"eigenvalues[{k}] is {lam.flat[k]:g} ({status.name}). {status.message}")


def first_status(*rules: tuple[Any, Status], otherwise: Any = Status.OK) -> jax.Array:
    """Elementwise, the status of the first rule whose condition holds."""
    xp = namespace(otherwise, *(condition for condition, _ in rules))
    status = xp.asarray(otherwise, np.int32)
    for condition, code in reversed(rules):
        status = xp.where(condition, code.value, status)
    return status
