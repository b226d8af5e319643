"""A user's formula for one soliton's rate, against the true one."""

import dataclasses
import fractions
import inspect
import itertools
import typing
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.perturbation.first_order import rates
from jaxnft.propagation.exponential import change_by
from jaxnft.synthesis.darboux.darboux import darboux
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Function, on_grid

Quantity = Literal["eigenvalues", "b", "log_b", "amplitude", "frequency", "delay", "phase"]

# Im λ = 1/2 is sech t, and with Re λ = 0 and |b| = 1 it is where mistakes hide.
_REAL_PARTS, _HEIGHTS, _POSITIONS = (0.0, -0.4, 0.7), (0.35, 0.5, 0.8, 1.0), (0.0, 1.3)
_GRID = Grid(1024, 80.0)  # leaves those solitons' rates ten digits, with four derivatives in R
_NEGLIGIBLE = 1e-8  # of ‖R‖ / ‖q‖: a true rate below this is 0


@dataclasses.dataclass(frozen=True)
class Check:
    """It is true if the formula is right, and prints as its verdict.

    Attributes:
        verdict: in words, such as "off by a factor of −1".
        factor: the formula over the truth, if that is the same for all solitons. Otherwise None.
        eigenvalues, b: the solitons that were tried.
        formula, truth, agrees: the two rates for each of them, and whether they are equal.
    """

    verdict: str
    factor: complex | None
    eigenvalues: Complex[np.ndarray, " S"]
    b: Complex[np.ndarray, " S *P"]
    formula: np.ndarray
    truth: np.ndarray
    agrees: np.ndarray

    def __bool__(self) -> bool:
        return bool(self.agrees.all())

    def __repr__(self) -> str:
        return self.verdict


def _written(z: complex) -> str:
    """As a simple fraction if it is one."""

    def part(x: float) -> str:
        near = fractions.Fraction(x).limit_denominator(64)
        return str(near) if abs(near - x) < 1e-6 * abs(x) else f"{x:.5g}"

    if abs(z.imag) < 1e-6 * abs(z):
        text = part(z.real)
    elif abs(z.real) < 1e-6 * abs(z):
        text = {"1": "j", "-1": "-j"}.get(size := part(z.imag), f"{size} j")
    else:
        text = f"{z:.5g}"
    return text.replace("-", "−")


class _Comparison:
    def __init__(self, lam: Any, positions: Any, slack: Any) -> None:
        self.lam = lam
        self.positions = positions
        self.slack = slack

    def agrees(self, formula: Any, truth: Any) -> np.ndarray:
        return abs(formula - truth) <= self.slack

    def factor(self, formula: Any, truth: Any) -> complex | None:
        if (abs(truth) <= self.slack).all() or (abs(formula) <= self.slack).all():
            return None
        factor = np.vdot(truth, formula) / np.vdot(truth, truth)
        return complex(factor) if self.agrees(formula / factor, truth).all() else None

    def as_a_whole(self, formula: Any, truth: Any) -> str | None:
        if self.agrees(formula, truth).all():
            return "right"
        if (factor := self.factor(formula, truth)) is not None:
            return f"off by a factor of {_written(factor)}"
        if (abs(truth) <= self.slack).all():
            return "wrong: the true rate is 0"
        for power in (1, -1, 2, -2, 3, -3, 4, -4):
            if (factor := self.factor(formula / self.lam.imag**power, truth)) is not None:
                return f"off by a factor of {_written(factor)} (Im λ)^{_written(power)}"
        return None

    def places(self, good: np.ndarray) -> str | None:
        """The fewest conditions under which exactly the `good` solitons are picked."""
        axes = {"Re λ": self.lam.real, "Im λ": self.lam.imag, "t0": self.positions}
        for count in range(1, len(axes) + 1):
            for names in itertools.combinations(axes, count):
                first = {name: axes[name][good.argmax()] for name in names}
                picked = np.all([axes[name] == value for name, value in first.items()], 0)
                if (picked == good).all():
                    return " and ".join(f"{k} = {v:g}".replace("-", "−") for k, v in first.items())
        return None

    def verdict(self, formula: Any, truth: Any) -> str:
        whole = self.as_a_whole(formula, truth)
        good = self.agrees(formula, truth)
        if whole is not None and not (whole.startswith("wrong") and good.any()):
            return whole
        if self.agrees(formula.conj(), truth).all():
            return "right but for a conjugate: its imaginary part is off by a factor of −1"
        parts = [self.as_a_whole(x(formula), x(truth)) for x in (np.real, np.imag)]
        if None not in parts and whole is None and (abs(truth.imag) > self.slack).any():
            return "its real part is {}, and its imaginary part is {}".format(*parts)
        if good.any() and (places := self.places(good)) is not None:
            return f"right only for {places}"
        worst = (abs(formula - truth) / self.slack).argmax()
        return (
            f"wrong for {np.sum(~good)} of {good.size} solitons: at λ = {self.lam[worst]:g} it "
            f"gives {formula[worst]:.6g}, and the truth is {truth[worst]:.6g}"
        )


def _solitons(eigenvalues: Any, equation: Equation) -> tuple[Any, Any, Any, Grid]:
    """λ, the position and b of each, and a grid that holds all."""
    grid = _GRID
    real_parts = (0.0,) if equation.real else _REAL_PARTS
    if eigenvalues is None:
        each = np.add.outer(real_parts, 1j * np.array(_HEIGHTS)).ravel()
    else:
        each = np.asarray(checks.upper_half_plane("eigenvalues", eigenvalues))
        checks.count("The number of eigenvalues", each.size)
        duration = 28 / each.imag.min()
        rate = 12.8 * abs(each).max()
        grid = Grid(
            checks.count("The samples needed", 256 * int(duration * rate / 256 + 1), most=2**16),
            duration,
        )
    lam, positions = (x.ravel() for x in np.meshgrid(each, _POSITIONS, indexing="ij"))
    b = np.exp(2 * lam.imag * positions + 0.4j * (positions > 0) * (not equation.real))
    return lam, positions, np.outer(b, [0.6, 0.8j]) if equation.shape else b, grid


def check(
    formula: Callable[..., Any],
    perturbation: Function,
    quantity: Quantity = "eigenvalues",
    *,
    eigenvalues: ArrayInput | None = None,
    tolerance: float = 1e-6,
    equation: Equation = SCALAR,
) -> Check:
    """Compare a formula for one soliton with `rates`, and say where and how it is off.

    The result is true if the formula is right. It has `.verdict`, `.factor`, and for each soliton
    `.eigenvalues`, `.b`, `.formula`, `.truth` and `.agrees`.

    Args:
        formula: a function of λ, or of λ and b, that returns the rate as one number.
        perturbation: a function `R(q, grid)`, or a term of the catalogue.
        quantity: which field of `rates` the formula gives: "eigenvalues", "b", "log_b",
            "amplitude", "frequency", "delay" or "phase".
        eigenvalues: the λ to try, each as a soliton at t0 = 0 and at 1.3. By default twelve.
        tolerance: the relative difference that still counts as equal.
        equation: `NLSE()`, `Manakov()` or `KdV()`.

    >>> nft.perturbation.check(lambda lam: 2j * lam.imag, lambda q, grid: -q)
    off by a factor of −1
    """
    check_solitons_exist(equation, Feature.VANISHING)
    if quantity not in typing.get_args(Quantity) or (quantity == "b" and equation.shape):
        raise ValueError(
            f"quantity must be one of {typing.get_args(Quantity)}, and in two polarizations not "
            f'"b", got {quantity!r}.'
        )
    tolerance = checks.number("tolerance", tolerance, checks.positive)
    lam, positions, b, grid = _solitons(eigenvalues, equation)
    required = [p for p in inspect.signature(formula).parameters.values() if p.default is p.empty]
    given = np.array([formula(*pair[: max(len(required), 1)]) for pair in zip(lam, b, strict=True)])
    if given.shape != lam.shape or given.dtype.kind not in "iufc" or not np.isfinite(given).all():
        raise ValueError("formula must return one finite number for each soliton.")

    term = on_grid(perturbation, grid, equation)
    truth = []
    floors = []
    for one, amplitude in zip(lam, b, strict=True):
        q = darboux([one], np.reshape(amplitude, (*equation.shape, 1)), grid, equation=equation)
        found = rates(q, grid, term, [one], equation=equation)
        truth.append(np.asarray(getattr(found, quantity))[0])
        floors.append(np.linalg.norm(change_by(term, q, grid, 0.0, equation)) / np.linalg.norm(q))
    exact = np.array(truth)
    sizes = abs(b) if quantity == "b" else 1
    comparison = _Comparison(
        lam, positions, tolerance * abs(exact) + _NEGLIGIBLE * np.array(floors) * sizes + 1e-300
    )
    verdict = comparison.verdict(given, exact)
    factor = comparison.factor(given, exact)
    return Check(verdict, factor, lam, b, given, exact, comparison.agrees(given, exact))
