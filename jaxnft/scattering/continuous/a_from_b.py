"""a(λ) from a given spectrum, and the checks of such a spectrum."""

import dataclasses

import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete, is_tracer
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, evaluate, warn_above
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.nlse import UNNAMED
from jaxnft.scattering.continuous.continuous_spectrum import as_closed_upper_half_plane, as_xi
from jaxnft.scattering.continuous.trace_formula import (
    SPACING_JITTER,
    TRUNCATION_LIMIT,
    TRUNCATION_WARNING,
    a_by_trace_formula,
    given_values,
    magnitudes,
    size_limit,
    truncation,
)
from jaxnft.types.spectra import ContinuousSpectrum, equation_of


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
    xi, values = as_xi(continuous.xi), checks.as_complex(name, getattr(continuous, name))
    own = equation.shape + xi.shape
    if xi.ndim != 1 or xi.size < 4 or values.shape[-len(own) :] != own:
        rows = ", with a row for each polarization" * len(equation.shape)
        raise ValueError(
            f"xi must be a vector of four or more points and {name} must end in its length{rows}, "
            f"got shapes {xi.shape} and {values.shape}."
        )
    if (known := concrete(xi)) is not None:
        checks.uniform_step("xi", known, SPACING_JITTER)
    a = checks.as_complex("a", continuous.a) if with_a and continuous.a is not None else None
    a = a if a is None or a.shape == equation.batch_shape(values) + xi.shape else None
    kind = dataclasses.replace(equation, focusing=True)
    checked = ContinuousSpectrum(xi, a, focusing=equation.focusing, equation=kind, **{name: values})
    if values.shape == own and (known := concrete(values)) is not None:
        checks.finite(name, known)
        demand = f"stay below 1 in magnitude (no pulse has |{name}| > 1, and 1 needs a and b)"
        checks.require(name, magnitudes(checked, known), lambda v: v < size_limit(checked), demand)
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
    if not is_tracer(left) and left.ndim == 0 and left > TRUNCATION_LIMIT:
        raise ValueError(describe(left))
    return warn_above(left, TRUNCATION_WARNING, describe)


@verb
def a_from_b(
    continuous: ContinuousSpectrum,
    eigenvalues: ArrayInput,
    points: ArrayInput,
    *,
    equation: Equation = UNNAMED,
) -> Complex[Array, "..."]:
    """a(λ) at `points` on or above the real line, from b(ξ) on an even grid and the eigenvalues.

    a(λ) = exp[(1/2πj) ∫ ln(1 − |b|²)/(ξ − λ) dξ] Π (λ − λ_k)/(λ − λ_k*), as García-Gómez and Aref
    quote it from Faddeev and Takhtajan.

    Args:
        continuous: one spectrum with b or b/a, wide enough for them to decay.
        eigenvalues: all of the pulse's, shape (K,).
        points: complex λ, of any shape.
        equation: by default, the one that the spectrum carries.
    """
    continuous = checked_continuous(
        continuous, equation_of(equation, continuous, needs=Feature.INVERSE)
    )
    if continuous.equation.batch_shape(given_values(continuous)):
        raise ValueError("continuous must hold one spectrum. Use jax.vmap for a batch.")
    zeros = checks.upper_half_plane("eigenvalues", eigenvalues)
    width_verdict(continuous, zeros.size > 0)
    return a_by_trace_formula(continuous, zeros, as_closed_upper_half_plane(points))
