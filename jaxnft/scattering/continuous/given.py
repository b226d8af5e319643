"""The checks of a continuous spectrum that a user gives."""

import dataclasses

import numpy as np

from jaxnft.base import checks
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import Verdict, refuse_if, warn_above
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.points import as_xi
from jaxnft.scattering.continuous.trace_formula import (
    SPACING_JITTER,
    TRUNCATION_LIMIT,
    TRUNCATION_WARNING,
    magnitudes,
    size_limit,
    truncation,
)
from jaxnft.types.spectra import ContinuousSpectrum


def checked_continuous(
    continuous: ContinuousSpectrum, equation: Equation, with_a: bool = False
) -> ContinuousSpectrum:
    """A spectrum on an even ξ grid with just one of b (preferred) and the reflection."""
    if not isinstance(continuous, ContinuousSpectrum):
        raise TypeError(
            f"continuous must be a ContinuousSpectrum, got {type(continuous).__name__}."
        )
    name = "b" if continuous.b is not None else "reflection"
    if getattr(continuous, name) is None:
        raise ValueError("continuous needs b or reflection, but has neither.")
    xi = as_xi(continuous.xi, equation)
    values = checks.as_complex(name, getattr(continuous, name))
    own = equation.shape + xi.shape
    if xi.ndim != 1 or xi.size < 4 or values.shape[-len(own) :] != own:
        rows = ", with a row for each polarization" * len(equation.shape)
        raise ValueError(
            f"xi must be a vector of four or more points and {name} must end in its length{rows}, "
            f"got shapes {xi.shape} and {values.shape}."
        )
    checks.examine(lambda xi: checks.uniform_step("xi", xi, SPACING_JITTER), xi)
    a = checks.as_complex("a", continuous.a) if with_a and continuous.a is not None else None
    a = a if a is None or a.shape == equation.batch_shape(values) + xi.shape else None
    kind = dataclasses.replace(equation, focusing=True)
    checked = ContinuousSpectrum(xi, a, focusing=equation.focusing, equation=kind, **{name: values})

    def check_values(values: np.ndarray) -> None:
        checks.finite(name, values)
        demand = f"stay below 1 in magnitude (no pulse has |{name}| > 1, and 1 needs a and b)"
        checks.require(name, magnitudes(checked, values), lambda v: v < size_limit(checked), demand)

    if values.shape == own:  # in a batch, a bad spectrum only gives NaN
        checks.examine(check_values, values)
    return checked


def width_verdict(
    continuous: ContinuousSpectrum, has_solitons: bool, band: float = np.inf
) -> Verdict:
    def describe(left: float) -> str:
        return (
            f"The xi grid is too narrow: the spectrum has not decayed at its ends ({left:.1e} is "
            f"left). Use a wider range of xi{f', up to ±{band:.6g}' if band < np.inf else ''}."
        )

    left = evaluate(truncation, continuous, has_solitons, band)
    refuse_if(left > TRUNCATION_LIMIT, lambda: describe(left))
    return warn_above(left, TRUNCATION_WARNING, describe)
