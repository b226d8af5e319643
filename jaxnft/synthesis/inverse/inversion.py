"""How far the inverse transform goes for an accurate pulse, and its verdicts."""

import dataclasses
import functools
import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.tracing import concrete, fixed, staging
from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.derivatives import without_derivative
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import (
    PASSED,
    Verdict,
    is_finite,
    possibly,
    refuse_if,
    warn_above,
    warn_if,
)
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.given import width_verdict
from jaxnft.scattering.continuous.trace_formula import TRUNCATION_LIMIT, at_band_edge, truncation
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.sampling import NYQUIST_LEVEL, nyquist_level
from jaxnft.synthesis.darboux.aliasing import aliasing_verdict
from jaxnft.synthesis.darboux.guard import (
    IN_DOUBLES,
    PULSE,
    Demand,
    Precision,
    guarded,
    without_lost,
)
from jaxnft.synthesis.darboux.precision import Arithmetic, relative_gap
from jaxnft.synthesis.inverse import diagnosis
from jaxnft.synthesis.inverse.correction import Spectra
from jaxnft.synthesis.inverse.expected_error import OF_THE_CUT, OF_THE_STEP, expected_error
from jaxnft.synthesis.inverse.one_pass import Estimate, own_shapes, solitons_alone
from jaxnft.synthesis.inverse.radiation import UseOfA
from jaxnft.synthesis.inverse.rough_inverse import rough_inverse
from jaxnft.synthesis.inverse.rounds import corrected
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, masked
from jaxnft.types.status import Status

# Estimated errors, relative to the pulse: worth a correction, worth a warning, and refused.
_CORRECTED, _WARNING, _LIMIT = 1e-5, 1e-3, 0.1
_LOST = (
    "Rounding leaves no digit of this pulse: too many of its solitons are close together or in "
    "phase. Use fewer, or move them apart."
)
_NAN = "Some pulses are NaN: their spectrum is invalid, or the grid too coarse for it."


def _dressed(
    compute: Any, discrete: DiscreteSpectrum, grid: Grid, precision: Precision, demand: Demand
) -> tuple[Any, Verdict]:
    """`compute(discrete, arithmetic)`, a pulse first and `possible` last, its loss measured."""
    name = "residues" if discrete.b is None else "b"
    xp = np if isinstance(discrete.status, np.ndarray) and not staging() else jnp
    xp = xp if isinstance(discrete.eigenvalues, np.ndarray) else jnp
    used = (discrete.status == Status.OK) & (discrete.eigenvalues.imag > 0)
    # Padding stands in as distinct solitons, too low to count in the bound on the loss.
    negligible = 1j * 10 ** np.linspace(-12, -15, used.shape[-1])
    lam = xp.where(used, discrete.eigenvalues, negligible)

    def changed(lam: Array, values: Array, arithmetic: Arithmetic) -> Any:
        fields: dict[str, Any] = {"eigenvalues": xp.where(used, lam, discrete.eigenvalues)}
        fields[name] = values
        return compute(dataclasses.replace(discrete, **fields), arithmetic)

    def gap(result: Any, other: Any) -> Array:
        error = relative_gap(result[0], other[0], discrete.equation.axes, lam.imag.max(-1))
        return jnp.where(result[-1], error, 0)

    result, rounding = guarded(
        changed, (lam, getattr(discrete, name)), gap, grid, precision, demand
    )
    known = concrete(rounding.error)
    if known is None or not (known > _LIMIT).any():
        return result, rounding
    if known.ndim == 0:
        raise ValueError(_LOST)
    return without_lost(result, known <= _LIMIT), rounding


def solitons_only(
    discrete: DiscreteSpectrum, grid: Grid, precision: Precision, reported: bool
) -> tuple[Array, list[Verdict]]:
    # Residues become b in doubles, so more digits than that gain little.
    demand = PULSE if discrete.b is not None else Demand(1e-7, most_limbs=2)
    demand = demand._replace(reported=reported)

    def on(grid: Grid) -> tuple[Any, Verdict]:
        def compute(solitons: DiscreteSpectrum, arithmetic: Arithmetic) -> Any:
            return solitons_alone(solitons, grid.start, grid.dt, grid.n, arithmetic)

        return _dressed(compute, discrete, grid, precision, demand)

    (q, possible), rounding = on(grid)
    lam = evaluate(_without_padding, discrete.eigenvalues, discrete.status)
    equation = discrete.equation
    aliasing = aliasing_verdict(
        q, lam, grid, equation, lambda grid: on(grid)[0][0], rounding, reported
    )
    return q, [rounding, aliasing, warn_if(evaluate(operator.invert, possible), lambda: _NAN)]


def _without_padding(lam: Any, status: Any) -> Any:
    return namespace(lam, status).where(status == Status.OK.value, lam, 0)


def with_radiation(
    given: Spectra, grid: Grid, method: Integrator, order: int, corrections: int | None
) -> tuple[Array, list[Verdict]]:
    continuous, discrete = given
    equation = given[0].equation
    # Beyond the Nyquist frequency a spectrum says nothing more of the samples.
    band = math.inf if corrections == 0 else math.pi / (2 * grid.dt)
    width = width_verdict(continuous, discrete is not None, band)
    rough = functools.partial(rough_inverse, grid=grid, order=order)
    first, rounding = _first_pass(rough, given, grid)
    q = first.q
    error = first.errors.max(-1)
    wanted: Any = False
    width = width.for_each(error.shape)
    sampling = PASSED
    expected = evaluate(_expected, given, first, OF_THE_STEP[order])
    is_corrected: Any = False
    if corrections != 0:
        error, wanted = evaluate(_before_correction, given, first, band)
        if corrections is not None or not method.band_limited:
            wanted = np.ones(error.shape, bool)
        elif _never_corrected(continuous, band):
            wanted = np.zeros(error.shape, bool)
        if possibly(wanted):
            better, left = corrected(rough, given, first, wanted, grid, method, corrections)
            taken = wanted & (left <= jnp.maximum(error, 0 if method.band_limited else _WARNING))
            derived = corrections is not None or not staging(given)
            q = _replaced(q, better, taken, equation, derived)
            error = jnp.where(taken, left, error)
            is_corrected = taken
            if method.band_limited:
                sampling = _sampling_verdict(q, wanted, grid, equation)

    # The signs alone decide what is in doubt, unless the error to expect from them is larger.
    xp = namespace(error, expected, is_corrected)
    expected = xp.where(is_corrected, error, expected)
    error = xp.maximum(error, expected)
    usable = (width.error <= TRUNCATION_LIMIT) & (error <= _LIMIT)
    if concrete(error) is None:  # past the warning, an eager call may end somewhere else
        usable &= (error <= _WARNING) | ~(wanted | (first.errors[..., 2] > _WARNING))
    accuracy = _accuracy_verdict(error, continuous, first, grid)
    q = masked(equation.spread(usable[..., None]), q)
    finite = warn_if(accuracy.passed & ~evaluate(is_finite, q, equation), lambda: _NAN)
    width = width._replace(error=OF_THE_CUT * width.error)
    accuracy = accuracy._replace(error=expected)
    return q, [width, rounding, sampling, accuracy, finite]


def _expected(given: Spectra, first: Estimate, of_the_step: float) -> Any:
    continuous, discrete = given
    xp = namespace(first.errors)
    cut_off = OF_THE_CUT * truncation(continuous, discrete is not None)
    error = xp.maximum(expected_error(continuous, first, of_the_step), cut_off)
    return xp.where(first.possible, error, 0)


def _first_pass(rough: Any, given: Spectra, grid: Grid) -> tuple[Estimate, Verdict]:
    continuous, discrete = given
    use_of_a = np.asarray(UseOfA.IF_NEEDED.value)
    if discrete is None:
        return rough(continuous, None, use_of_a), PASSED

    def compute(solitons: DiscreteSpectrum, _: Arithmetic) -> Any:
        estimate = rough(continuous, solitons, use_of_a)
        return *estimate, estimate.possible & (estimate.errors.max(-1) <= _LIMIT)

    result, rounding = _dressed(compute, discrete, grid, "auto", IN_DOUBLES)
    return Estimate(*result[:-1]), rounding


def _before_correction(given: Spectra, first: Estimate, band: float) -> tuple[Any, Any]:
    """The error, and whether to correct it: only the spectrum of samples can be matched."""
    xp = namespace(first.errors)
    left = functools.partial(truncation, given[0], given[1] is not None)
    # What is cut off at the band's edge is an error too, unless the correction makes up for it.
    cut_off = xp.broadcast_to(left() - left(band), first.possible.shape)
    error = xp.where(first.possible, xp.maximum(first.errors.max(-1), cut_off), 0)
    return error, (first.a_fits | (cut_off > _CORRECTED)) & (error > _CORRECTED)


def _never_corrected(continuous: ContinuousSpectrum, band: float) -> bool:
    """Whether ξ alone says so, which spares a traced call the correction's compilation."""
    xi = concrete(continuous.xi)
    return continuous.a is None and xi is not None and not any(at_band_edge(xi, band))


def _replaced(q: Array, better: Array, taken: Any, equation: Equation, derived: bool) -> Array:
    """Unless `better` has its own derivative, it gets that of `q`, where the two are close."""
    taken = equation.spread(taken[..., None])
    if derived:
        return jnp.where(taken, better, q)
    far = equation.spread((relative_gap(better, fixed(q), equation.axes) > _WARNING)[..., None])
    q += lax.stop_gradient(jnp.where(taken, better - q, 0))
    return without_derivative(q, jnp.broadcast_to(taken & far, q.shape))


def _sampling_verdict(q: Array, judged: Any, grid: Grid, equation: Equation) -> Verdict:
    return warn_above(
        evaluate(nyquist_level, q, equation) * judged,
        NYQUIST_LEVEL,
        lambda _: f"The pulse is undersampled. Use more samples than n = {grid.n}.",
    )._replace(error=0.0)  # the correction has measured it


def _accuracy_verdict(errors: Any, continuous: Any, first: Estimate, grid: Grid) -> Verdict:
    def describe(error: float) -> str:
        known = concrete(errors)
        worst = np.unravel_index(known.argmax(), known.shape)

        def of_worst(values: Any, own: Any) -> np.ndarray:
            return np.broadcast_to(concrete(values), known.shape + own.shape)[worst]

        parts = continuous, first.errors
        spectrum, rough_errors = jax.tree.map(of_worst, parts, own_shapes(parts))
        cause = diagnosis.cause(spectrum, rough_errors, concrete(first.a_fits)[worst], grid)
        message = (
            f"The inverse transform is inaccurate (relative errors near {min(error, 1):.1e}): "
            f"{cause}."
        )
        refuse_if(known > _LIMIT, lambda: message)
        return message

    return warn_above(errors, _WARNING, describe)
