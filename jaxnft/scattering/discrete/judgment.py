"""The verdicts on a discrete spectrum, and their messages."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.tracing import in_numpy
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import (
    PASSED,
    Verdict,
    certainly,
    marked,
    on_device,
    status_verdict,
    warn_if,
)
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.errors import is_off, relative_b_errors
from jaxnft.scattering.discrete.measurement import with_errors
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import LEAST_B, DiscreteSpectrum, is_in_range
from jaxnft.types.status import Status


def _amplitudes_out_of_range(
    b: EitherArray, status: EitherArray, equation: Equation
) -> EitherArray:
    sizes = abs(equation.with_axis(b)).max(-2)
    return ((status == Status.OK.value) & ~is_in_range(sizes, LEAST_B)).sum(-1)


def error_verdict(spectrum: DiscreteSpectrum, grid: Grid, method: Method) -> Verdict:
    """On the result of `with_errors`. `Midpoint` answers for steps, and is exact for those."""
    if spectrum.errors is None or not method.band_limited:
        return PASSED
    off = evaluate(is_off, spectrum)
    return warn_if(off, lambda: _describe_errors(spectrum, off, grid, method))


@np.errstate(all="ignore")
def _describe_errors(
    spectrum: DiscreteSpectrum, off: EitherArray, grid: Grid, method: Method
) -> str:
    known = in_numpy(spectrum)
    of_lam, of_b = (
        np.fmax.reduce(x[off], axis=None)
        for x in (known.errors.eigenvalues, relative_b_errors(known))
    )
    which = f" in {off.sum()} of {off.size} pulses" if off.ndim else ""
    sizes = f"{which}: λ is off by up to {of_lam:.1e}, and b by {of_b:.1e} of its size."
    if not isinstance(method, Integrator):
        return (
            f"FourierCollocation is inaccurate{sizes} Use the default method, or a longer window."
        )
    cure = "" if method == DEFAULT_METHOD else ", or the default method"
    return (
        f"The cells are too coarse for {method!r}{sizes} Close eigenvalues magnify errors. "
        f"Use more samples than n = {grid.n}{cure}."
    )


def marked_discrete(
    spectrum: DiscreteSpectrum, *verdicts: Verdict, keep_errors: bool = False
) -> DiscreteSpectrum:
    """As users get it: with these verdicts, and that on the range of its b."""
    batch = spectrum.status.shape[:-1]
    errors = on_device(spectrum.errors, batch) if keep_errors else None
    spectrum = dataclasses.replace(spectrum, errors=errors, _sensitivities=None)
    lost = evaluate(_amplitudes_out_of_range, spectrum.b, spectrum.status, spectrum.equation)
    in_range = warn_if(
        lost > 0,
        lambda: (
            f"{lost.sum()} solitons lie so far from t = 0 that their b is out of the range of "
            "doubles. Their eigenvalues, positions and phases are right."
        ),
    )
    # Guesses may have batch axes that the pulse lacks.
    return marked(spectrum, batch, in_range, *(verdict.for_each(batch) for verdict in verdicts))


def judged(
    spectrum: DiscreteSpectrum, q: Array, grid: Grid, method: Method, *verdicts: Verdict
) -> DiscreteSpectrum:
    """For another public function, which has followed guesses on its way, with its `verdicts`."""
    converged = status_verdict(spectrum.status)
    within_tolerance = error_verdict(with_errors(spectrum, q, grid, method), grid, method)
    return marked_discrete(spectrum, converged, within_tolerance, *verdicts)


def _is_ok(status: EitherArray) -> EitherArray:
    return status == Status.OK.value


def search_verdict(spectrum: DiscreteSpectrum) -> Verdict:
    """Whether the evidence shows that no eigenvalue is missing. Each kind of doubt warns once."""
    assert spectrum.evidence is not None
    verdict = Verdict(evaluate(_is_ok, spectrum.evidence.status))
    if certainly(verdict.failed):
        known = in_numpy(spectrum)
        for code in np.unique(known.evidence.status[verdict.failed]):
            checks.warn(_describe(Status(code), known))
    return verdict


def describe_rounding(spectrum: DiscreteSpectrum) -> str:
    assert spectrum.evidence is not None
    count = int(spectrum.evidence.count)
    height = float(spectrum.evidence.unknown_below)
    found = f"Found {int(spectrum.valid.sum())} of the {count} eigenvalues"
    cause = "a(λ) is lost in rounding, as for a strongly chirped pulse"
    if height == 0:
        return f"{found}. At the others {cause}."
    return f"{found} above Im λ = {height:.4g}. The strip below is unknown: there {cause}."


def describe_real_zeros(spectrum: DiscreteSpectrum) -> str:
    evidence: Any = spectrum.evidence
    return (
        f"At ξ = {float(evidence.real_zero):.4g}: {Status.REAL_ZERO.message} All "
        f"{int(evidence.count)} eigenvalues clear of the line were found; at most "
        f"{int(evidence.undecided)} are missing, too near it to be fixed."
    )


def _describe(verdict: Status, spectrum: DiscreteSpectrum) -> str:
    evidence = spectrum.evidence
    codes = np.asarray(spectrum.status)
    assert evidence is not None
    if codes.ndim > 1:
        return f"In {np.sum(evidence.status == verdict)} of the pulses: {verdict.message}"
    hidden = np.isfinite(np.asarray(spectrum.eigenvalues)) & (codes != Status.OK)
    if hidden.any() and verdict in (Status.DOUBLE_EIGENVALUE, Status.ILL_CONDITIONED):
        return (
            f"All {int(evidence.count)} eigenvalues were found, but rounding hides the b of "
            f"{hidden.sum()}: they are too close to others. See their status."
        )
    if verdict == Status.REAL_ZERO:
        return describe_real_zeros(spectrum)
    if verdict == Status.ILL_CONDITIONED and np.isfinite(evidence.unknown_below):
        return describe_rounding(spectrum)
    causes = {verdict} | {Status(code) for code in codes if code > Status.EMPTY}
    return f"Found {np.sum(codes == Status.OK)} of {int(evidence.count)} eigenvalues. " + " ".join(
        cause.message for cause in sorted(causes, reverse=True)
    )
