"""The uncertainty of each soliton: from noise, or from the method that found it."""

import dataclasses

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxnft.types.spectra import DiscreteSpectrum, Printable


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class ErrorBars(Printable):
    """Standard deviations of Re λ, Im λ, and the spectrum's `positions` and `phases`."""

    real: Float[Array, " K"]
    imag: Float[Array, " K"]
    positions: Float[Array, " K"]
    phases: Float[Array, "*P K"]


def bars_for(spectrum: DiscreteSpectrum, given: ErrorBars | None) -> ErrorBars:
    """The `given` ones, or else the spectrum's own measured errors in their form."""
    if given is None:
        if (errors := spectrum.errors) is None:
            raise ValueError(
                "This spectrum has no errors. Transform with estimate_error=True, or pass the "
                "result of error_bars."
            )
        # The error of λ is a distance in the plane, so either part may have all of it.
        return ErrorBars(errors.eigenvalues, errors.eigenvalues, errors.positions, errors.phases)
    if not isinstance(given, ErrorBars):
        raise TypeError(f"bars must be the result of error_bars, got {type(given).__name__}.")
    if np.shape(given.imag) != np.shape(spectrum.eigenvalues):
        raise ValueError(
            f"bars are for eigenvalues of shape {np.shape(given.imag)}, but the spectrum's have "
            f"{np.shape(spectrum.eigenvalues)}."
        )
    return given


def depth_errors(spectrum: DiscreteSpectrum, bars: ErrorBars) -> np.ndarray:
    """Those of dark solitons' `depths`. A black one's is of second order."""
    level = spectrum.equation.background
    assert level is not None
    lam = np.abs(np.asarray(spectrum.eigenvalues).real)
    spread = np.asarray(bars.real)
    return np.hypot(2 * lam * spread, 2**0.5 * spread**2) / level**2
