"""The continuous spectrum: a(ξ) and b(ξ) on the real line, with their checks and errors."""

import dataclasses

import jax
from jax import Array

from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import fixed
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import PASSED, Verdict, marked, warn_above, warn_if
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.coefficients import (
    distances,
    largest_relative_error,
)
from jaxnft.scattering.continuous.points import as_xi
from jaxnft.scattering.continuous.transform import Transform
from jaxnft.scattering.discrete.sensitivity import B_TOLERANCE
from jaxnft.scattering.integrators import finer
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.scattering.sampling_verdicts import kicks_verdict, sampling_verdict
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import ContinuousErrors, ContinuousSpectrum


@verb
def continuous_spectrum(
    q: ArrayInput,
    grid: Grid,
    xi: ArrayInput,
    *,
    focusing: bool = True,
    method: Integrator = DEFAULT_METHOD,
    equation: Equation = SCALAR,
    estimate_error: bool = False,
) -> ContinuousSpectrum:
    """a(ξ), b(ξ) and b/a at any real `xi`, whose shape takes the place of q's last axis.

    From 64 points on, the cost is O(n log n) for all of them. A traced `xi` must lie in the
    Nyquist band |ξ| ≤ π/(2 dt), and gives NaN outside it; a concrete one may lie anywhere.
    In two polarizations q has shape (..., 2, n), and a has no such axis.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: the sample times.
        xi: the frequencies. They need not be evenly spaced; for KdV, none may be 0, and on a
            defocusing background none may lie between −ρ and ρ.
        focusing: whether κ is +1, or −1.
        method: an integrator: `Magnus()`, `Kicks()`, `CFQM()` or `Midpoint()`.
        equation: `NLSE()`, `Manakov()` or `KdV()`.
        estimate_error: whether to measure the method's error, on finer cells, and return it as
            `.errors.a`, `.errors.b` and `.errors.reflection`. What the samples never held is not
            in it.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> c = nft.continuous_spectrum(0.25 / jnp.cosh(grid.t), grid, [0.0])
    >>> print(f"{c.b[0].real:.8f}")  # −sin(π/4)
    -0.70710678
    """
    q = as_pulse(q, grid, equation, batched=True)
    check_integrator(method, equation)
    equation = equation.with_focusing(focusing)
    xi = as_xi(xi, equation)
    transform = Transform.suiting(q, xi, grid, method, equation)
    collect = transform.start(q)  # XLA works while NumPy judges
    sampling = sampling_verdict(q, grid, equation, method)
    spectrum = collect()
    finite = warn_if(
        evaluate(_has_nan, spectrum.a, xi),
        lambda: "Some results are NaN: a pulse holds NaN or inf, or |a| overflowed.",
    )
    if estimate_error:
        errors = _measured_errors(spectrum, fixed(q), transform)
        spectrum = dataclasses.replace(spectrum, errors=jax.device_put(errors))
        cells = _error_verdict(spectrum, grid, method)
    else:
        cells = kicks_verdict(q, grid, equation, method)
    return marked(spectrum, equation.batch_shape(q), sampling, cells, finite)


def _measured_errors(found: ContinuousSpectrum, q: Array, transform: Transform) -> ContinuousErrors:
    """By the same transform on finer cells."""
    method = transform.method
    reference, share = finer.real_axis_reference(method, transform.grid.n * transform.factor)
    fine = evaluate(finer.on_finer_cells, q, transform.equation)
    on_finer_cells = dataclasses.replace(
        transform,
        xi=fixed(transform.xi),
        grid=dataclasses.replace(transform.grid, n=fine.shape[-1]),
        method=reference,
        oversampling=finer.REFINEMENT,
    )
    better = on_finer_cells(fine)
    exact = False if method.band_limited else evaluate(finer.has_jumps, q, transform.equation)
    return evaluate(distances, found, better, share, exact)


def _error_verdict(spectrum: ContinuousSpectrum, grid: Grid, method: Integrator) -> Verdict:
    if not method.band_limited:  # `Midpoint` answers for steps, and is exact for those
        return PASSED
    return warn_above(
        evaluate(largest_relative_error, spectrum),
        B_TOLERANCE,
        lambda error: (
            f"The cells are too coarse for {method!r}: a or b is off by {error:.1e} of its largest "
            f"value. Use more samples than n = {grid.n}."
        ),
    )


def _has_nan(a: EitherArray, xi: EitherArray) -> EitherArray:
    return ~namespace(a).isfinite(a).all(tuple(range(-xi.ndim, 0)))
