"""Dispersion beyond β2: of any order from Taylor coefficients, or from a table of D.

Our field is Agrawal's, so its part exp(jωt) lies at the optical frequency ω0 − ω, and turns at the
rate β(ω0 − ω). With normal dispersion it is the conjugate, which mirrors both ω and the turning.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.split import horner
from jaxnft.types.fiber import LIGHT_NM_PER_PS, Fiber, check_fiber
from jaxnft.types.filters import filtered
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation

_MOST_ORDERS = 32
_FEWEST_ROWS = 4  # that fix a cubic
_MOST_ROWS = 4096
_MISMATCH = 0.02  # between the table's D at the carrier and the fiber's, relatively


class HigherOrderDispersion(Perturbation):
    """R = Σ jδ_k (j ∂_t)^k q, from k = 3 on: δ3 q_ttt + jδ4 q_tttt − δ5 q_ttttt − ….

    Args:
        coefficients: δ3, δ4, …; with a `fiber`, β3, β4, … in ps^k/km. β2 is the fiber's own.
        fiber: the `Fiber` whose units to convert from.
    """

    _linear = True

    def __init__(self, coefficients: ArrayInput, *, fiber: Fiber | None = None) -> None:
        given = checks.as_real("coefficients", coefficients)
        if given.ndim != 1 or not 1 <= given.size <= _MOST_ORDERS:
            raise ValueError(
                f"coefficients must be a list of 1 to {_MOST_ORDERS} numbers, from the third order "
                f"on, got shape {given.shape}."
            )
        checks.finite("coefficients", given)
        if fiber is None:
            self.coefficients = given
            return
        check_fiber(fiber)
        checks.examine(lambda first: _refuse_beta2(first, fiber), given[0])
        orders = 3 + np.arange(given.size)
        signs = fiber.equation.sign ** (orders + 1)
        units = fiber.distance_unit_km / fiber.time_scale_ps**orders
        self.coefficients = given * signs * units / scipy.special.factorial(orders)

    def __call__(self, q: Array, grid: Grid) -> Array:
        detuning = -2 * np.pi * grid.frequencies
        return filtered(q, 1j * detuning**3 * horner(list(self.coefficients), detuning))


def _refuse_beta2(first: np.ndarray, fiber: Fiber) -> None:
    """Published lists start with β2, and as a β3 it would give a plausible wrong result."""
    if math.isclose(first, fiber._beta2, rel_tol=1e-6):
        raise ValueError(
            f"The coefficients start with β3, but the first is the fiber's β2 ({first:g}). "
            "Leave it out."
        )


class TabulatedDispersion(Perturbation):
    """What a table of D against wavelength adds to the fiber's own β2.

    A cubic spline gives β2 between the rows, and beyond them β2 stays at its last value.
    `propagate` warns if the pulse's spectrum reaches there.

    Args:
        wavelengths_nm: at least four, rising or falling, around the fiber's carrier.
        dispersions: D at each of them, in ps/(nm km).
        fiber: the `Fiber` that gives the units. Its dispersion should be the table's at its
            wavelength, so that the eigenvalues are those of this fiber's solitons.
    """

    _linear = True

    def __init__(
        self, wavelengths_nm: ArrayInput, dispersions: ArrayInput, *, fiber: Fiber
    ) -> None:
        check_fiber(fiber)
        wavelengths, dispersions = _checked_table(wavelengths_nm, dispersions, fiber)
        sign = fiber.equation.sign
        omega = sign * (fiber._carrier_per_ps - 2 * np.pi * LIGHT_NM_PER_PS / wavelengths)
        order = np.argsort(omega)
        # β2 over the fiber's, in which the free equation turns at the rate −ω².
        ratio = dispersions * (-(wavelengths**2) / (2 * np.pi * LIGHT_NM_PER_PS * fiber._beta2))
        self.knots = omega[order] * fiber.time_scale_ps
        self.pieces = _twice_integrated(self.knots, -2 * (ratio[order] - 1))
        checks.examine(lambda pieces: _compare_at_carrier(self.knots, pieces, fiber), self.pieces)

    def _rate(self, omega: EitherArray) -> Array:
        knots = jnp.asarray(self.knots)
        inside = jnp.clip(omega, knots[0], knots[-1])
        piece = jnp.clip(jnp.searchsorted(knots, inside) - 1, 0, knots.size - 2)
        rising = list(jnp.asarray(self.pieces)[::-1, piece])

        def derivative(order: int) -> Array:
            factors = [math.perm(k, order) * c for k, c in enumerate(rising)]
            return horner(factors[order:], inside - knots[piece])

        beyond = omega - inside
        return derivative(0) + beyond * derivative(1) + beyond**2 / 2 * derivative(2)

    def __call__(self, q: Array, grid: Grid) -> Array:
        return filtered(q, 1j * self._rate(2 * np.pi * grid.frequencies))

    def _known_bands(self) -> list[Any]:
        return [(self.knots[0] / (2 * np.pi), self.knots[-1] / (2 * np.pi))]


def _checked_table(
    wavelengths_nm: ArrayInput, dispersions: ArrayInput, fiber: Fiber
) -> tuple[np.ndarray, EitherArray]:
    wavelengths = checks.as_real("wavelengths_nm", wavelengths_nm)
    wavelengths = checks.known(wavelengths, "A table's wavelengths cannot be traced; its D can.")
    values = checks.as_real("dispersions", dispersions)
    if wavelengths.ndim != 1 or values.shape != wavelengths.shape:
        raise ValueError(
            "A table needs one D for each wavelength, as two vectors, got the shapes "
            f"{wavelengths.shape} and {values.shape}."
        )
    checks.count("The number of rows", wavelengths.size, least=_FEWEST_ROWS, most=_MOST_ROWS)
    checks.positive("wavelengths_nm", wavelengths)
    checks.finite("dispersions", values)
    steps = np.diff(wavelengths) * np.sign(wavelengths[-1] - wavelengths[0])
    if (steps <= 0).any():
        row = int(np.argmax(steps <= 0)) + 1
        raise ValueError(
            f"The table's wavelengths must rise or fall throughout, but {wavelengths[row]:g} "
            f"follows {wavelengths[row - 1]:g}. Are its columns swapped?"
        )
    if not wavelengths.min() <= fiber.wavelength_nm <= wavelengths.max():
        raise ValueError(
            f"The table runs from {wavelengths.min():g} to {wavelengths.max():g} nm, which leaves "
            f"out the fiber's carrier at {fiber.wavelength_nm:g} nm. Are its wavelengths in nm?"
        )
    return wavelengths, values


def _twice_integrated(knots: np.ndarray, curvature: EitherArray) -> EitherArray:
    """The pieces (6, rows − 1), by falling power, of the rate that is flat and 0 at the carrier."""

    def pieces(values: np.ndarray) -> np.ndarray:
        rate = scipy.interpolate.CubicSpline(knots, values).antiderivative(2)
        height = rate(0.0)
        slope = rate(0.0, 1)
        rate.c[-1] -= height + np.multiply.outer(knots[:-1], slope)
        rate.c[-2] -= slope
        return rate.c

    if namespace(curvature) is np:
        return pieces(np.asarray(curvature))
    return pieces(np.eye(knots.size)) @ curvature  # a spline is linear in its values


def _compare_at_carrier(knots: np.ndarray, pieces: np.ndarray, fiber: Fiber) -> None:
    ratio = 1 - scipy.interpolate.PPoly(pieces, knots)(0.0, 2) / 2
    if abs(ratio - 1) > _MISMATCH:
        own = -2 * np.pi * LIGHT_NM_PER_PS * fiber._beta2 / fiber.wavelength_nm**2
        checks.warn(
            f"At {fiber.wavelength_nm:g} nm the table has D = {ratio * own:.4g} ps/(nm km), but "
            f"the fiber {own:.4g}. Pulses follow the table, and eigenvalues the fiber. Check the "
            "table's unit and sign, or give the fiber that dispersion."
        )
