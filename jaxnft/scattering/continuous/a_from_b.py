"""a(λ) from a given spectrum, by the trace formula."""

from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.nlse import UNNAMED
from jaxnft.scattering.continuous.given import checked_continuous, width_verdict
from jaxnft.scattering.continuous.points import as_closed_upper_half_plane
from jaxnft.scattering.continuous.trace_formula import (
    a_by_trace_formula,
    given_values,
)
from jaxnft.types.spectra import ContinuousSpectrum, equation_of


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
        continuous, equation_of(equation, continuous, needs=Feature.TRACE_FORMULA)
    )
    if continuous.equation.batch_shape(given_values(continuous)):
        raise ValueError("continuous must hold one spectrum. Use jax.vmap for a batch.")
    zeros = checks.upper_half_plane("eigenvalues", eigenvalues)
    width_verdict(continuous, zeros.size > 0)
    return a_by_trace_formula(continuous, zeros, as_closed_upper_half_plane(points))
