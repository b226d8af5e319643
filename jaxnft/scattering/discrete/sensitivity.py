"""A cheap bound on the errors of λ and b, which says whether they need to be measured.

A method's error acts as a small change δq of the pulse. To first order that moves an eigenvalue by
∫ χ δU φ dt / a′, so by about |δq| times its condition number, ∫ |φ||χ| dt / |a′|. The bound is the
product of two factors: `method_change`, from the pulse alone, and a sensitivity for each root.
Both take NumPy's arrays or JAX's. `benchmarks/calibration.py` tests their constants.
"""

import jax
import numpy as np

from jaxnft.base.xla.arrays import EitherArray, constant, namespace
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.newton import HARMLESS, Roots
from jaxnft.scattering.integrators.coarseness import coarseness
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.types.status import Status

# `.accurate` promises 1e-3 for λ and 1e-2 for b. The rest is left to the error of the measurement.
_EIGENVALUE_TOLERANCE, B_TOLERANCE = 8e-4, 8e-3
_ROUNDING = 1e-14  # of the pulse's height: no method changes it by less


def eigenvalue_tolerance(lam: EitherArray) -> EitherArray:
    """Relative up to |λ| = 1, absolute from there to 10, and then relative again."""
    xp = namespace(lam)
    size = xp.abs(lam)
    return _EIGENVALUE_TOLERANCE * xp.minimum(size, xp.maximum(1, size / 10))


def method_change(samples: EitherArray, method: object, equation: Equation) -> EitherArray:
    """The δq dt that stands for the method's error, for pulses (..., P, n) in sample units."""
    xp = namespace(samples)
    if not isinstance(method, Integrator):  # the window sets collocation's error, not the cells
        return xp.full(samples.shape[:-2], np.inf)
    if not method.band_limited:  # it takes the samples for steps, and is exact for those
        return xp.zeros(samples.shape[:-2])
    if equation.dimension > 1:  # as a pulse of light with the same rates
        samples = samples / (xp.sqrt(xp.abs(samples).max((-2, -1), keepdims=True)) + 1e-300)
    whole, without_noise = coarseness(samples)
    # Each is at least twice what the worst of thousands of random pulses needed.
    if method.order == 4:  # the kicks' correction is nearly exact for white noise
        relative = without_noise.correction**2 + whole.error / 40
    else:  # noise, which is rough on any cells, keeps eighth order from doing much better
        relative = whole.error**1.5 / 4
    return xp.sqrt(whole.peak) * (relative + _ROUNDING)


def of_roots(roots: Roots, start: float, dt: float, equation: Equation) -> EitherArray:
    """`sensitivities` for a window that starts at this time."""
    x, ratio, time, slope, status, peak = jax.tree.map(constant, roots)
    xp = namespace(x)
    valid = status == Status.OK
    lam = equation.as_bright(xp.where(valid, x, HARMLESS) / dt)
    steepness = xp.where(valid, abs(slope), 1)
    read_at = time * dt + equation.first_cell(start, dt)
    log_b = xp.log(abs2(ratio).sum(1)) / 2 + 2 * lam.imag * read_at
    log_peak = 0.0 if peak is None else xp.log(peak)  # the scaled solutions never grow
    return sensitivities(lam, valid, log_b, xp.log(steepness * dt), log_peak)


def sensitivities(
    lam: EitherArray,
    valid: EitherArray,
    log_b: EitherArray,
    log_slope: EitherArray,
    log_peak: EitherArray | float,
) -> EitherArray:
    """By how many tolerances a δq of 1 may move each λ or its b. It is 0 for a failed root.

    The logarithms are of ‖b‖, |da/dλ| and the largest |φ||χ|, which many solitons take out of the
    range of doubles.
    """
    xp = namespace(lam)
    eta = lam.imag
    # For a lone soliton, |a′| is 1 / 2η and |φ||χ| peaks at 1.
    log_flatness = -log_slope - xp.log(2 * eta)
    condition = xp.exp(xp.maximum(log_peak + log_flatness, 0))

    # ln b holds ±ln(λ − λ_j) for each other eigenvalue, and 2λ times the soliton's position.
    others = valid[None] & ~np.eye(lam.size, dtype=bool)
    squared_gaps = xp.where(others, abs2(lam[:, None] - lam[None]), np.inf)
    # The squares of the others' Blaschke factors are 1 / (1 + this).
    closeness = 4 * eta[:, None] * eta[None] / squared_gaps
    # What they leave unexplained of a small a′ may be an eigenvalue that was not asked for.
    unexplained = xp.exp(xp.maximum(log_flatness - xp.log1p(closeness).sum(1) / 2, 0))
    log_b_slope = (1 / xp.sqrt(squared_gaps)).sum(1) + (unexplained + abs(log_b)) / eta

    in_tolerances = xp.maximum(1 / eigenvalue_tolerance(lam), log_b_slope / B_TOLERANCE)
    return xp.where(valid, condition * in_tolerances, 0)
