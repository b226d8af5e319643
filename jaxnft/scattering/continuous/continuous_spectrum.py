"""The continuous spectrum and a(λ): how finely to cut the cells, and which program to run."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete, fixed, is_eager
from jaxnft.base.xla.arrays import namespace
from jaxnft.dispatch.padding import padded_size
from jaxnft.dispatch.threads import in_pieces
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import PASSED, Verdict, evaluate, marked, warn_above, warn_if
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.coefficients import (
    FAST_FROM,
    a_core,
    continuous_core,
    distances,
    largest_relative_error,
)
from jaxnft.scattering.discrete.sensitivity import B_TOLERANCE
from jaxnft.scattering.integrators import finer, real_axis
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.scattering.integrators.padded import padded, with_zeros
from jaxnft.scattering.sampling import roughness
from jaxnft.scattering.sampling_verdicts import kicks_verdict, sampling_verdict
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import ContinuousErrors, ContinuousSpectrum

_HALVINGS = 6  # of the Nyquist band; each narrower band has its own, quicker program
_SMOOTH = 0.15  # below this |ξ dt|, |q dt| and bandwidth, whole cells are exact to 1e-13
_LONG = 2**17  # samples, past which memory matters more than a copy
_WORK = 8  # of a sample, in that of following one eigenvalue
_NYQUIST = 1.01 * math.pi / 2  # in ξ dt, with room for a grid that ends just past it
_Pending = Callable[[], ContinuousSpectrum]  # waits for a transform that has been started


def subdivision(
    name: str, points: Array, q: Array, grid: Grid, method: Integrator, equation: Equation
) -> int:
    """Into how many parts to cut each cell so that the concrete `points` and `q` are in reach."""
    excess = 1.0
    reach = method.reach / equation.polarizations**0.5
    for values, limit, power in ((points, _NYQUIST, 1), (q, reach, equation.dimension)):
        if (known := concrete(values)) is not None:
            largest = np.max(np.abs(known), where=np.isfinite(known), initial=0)
            excess = max(excess, (largest / limit) ** (1 / power) * grid.dt)
    factor = 2 ** math.ceil(math.log2(excess))
    if factor > 1 and factor * grid.n > checks.MAX_SAMPLES:
        raise ValueError(
            f"{name} or q is {excess:.3g} times larger than this grid resolves "
            f"(|{name}| ≤ {_NYQUIST / grid.dt:.3g}). Check their units."
        )
    return factor


def _check_poles(name: str, points: Array, equation: Equation) -> None:
    demand = f"avoid 0, where {equation.name}'s a and b have a pole"
    checks.require(name, points, lambda x: ~equation.is_pole(x), demand)


def as_xi(xi: ArrayInput, equation: Equation = SCALAR) -> Array:
    points = checks.as_real("xi", xi)
    checks.finite("xi", points)
    _check_poles("xi", points, equation)
    checks.count("The size of xi", points.size, most=checks.MAX_SAMPLES)
    return points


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
        xi: the frequencies. They need not be evenly spaced; for KdV, none may be 0.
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
    q, xi = as_pulse(q, grid, equation, batched=True), as_xi(xi, equation)
    check_integrator(method, equation)
    equation = equation.with_focusing(focusing)
    factor = subdivision("xi", xi, q, grid, method, equation)
    collect = _launcher(xi, grid, method, equation, factor)(q)  # XLA works while NumPy judges
    sampling = sampling_verdict(q, grid, equation, method)
    spectrum = collect()
    finite = warn_if(
        evaluate(_has_nan, spectrum.a, xi),
        lambda: "Some results are NaN: a pulse holds NaN or inf, or |a| overflowed.",
    )
    if estimate_error:
        errors = _measured_errors(spectrum, fixed(q), fixed(xi), grid, method, equation, factor)
        spectrum = dataclasses.replace(spectrum, errors=jax.device_put(errors))
        cells = _error_verdict(spectrum, grid, method)
    else:
        cells = kicks_verdict(q, grid, equation, method)
    return marked(spectrum, equation.batch_shape(q), sampling, cells, finite)


def _measured_errors(
    found: ContinuousSpectrum,
    q: Array,
    xi: Array,
    grid: Grid,
    method: Integrator,
    equation: Equation,
    factor: int,
) -> ContinuousErrors:
    """By the same transform on finer cells. The call itself cut each into `factor` parts."""
    reference, share = finer.real_axis_reference(method, grid.n * factor)
    fine = evaluate(finer.on_finer_cells, q)
    fine_grid = dataclasses.replace(grid, n=fine.shape[-1])
    better = _launcher(xi, fine_grid, reference, equation, factor, finer.REFINEMENT)(fine)()
    exact = False if method.band_limited else evaluate(finer.has_jumps, q, equation)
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


def _has_nan(a: Any, xi: Any) -> Any:
    return ~namespace(a).isfinite(a).all(tuple(range(-xi.ndim, 0)))


def continuous_program(
    xi: Array, q: Array, grid: Grid, method: Integrator, equation: Equation
) -> Callable[[Array], ContinuousSpectrum]:
    """The compiled transform that suits these points, and pulses like `q`."""
    factor = subdivision("xi", xi, q, grid, method, equation)
    launch = _launcher(xi, grid, method, equation, factor)
    return lambda q: launch(q)()


def _launcher(
    xi: Array,
    grid: Grid,
    method: Integrator,
    equation: Equation,
    factor: int,
    oversampling: float = 1.0,
) -> Callable[[Array], _Pending]:
    """The work grows with the band, of which a grid with `oversampling` needs only a part."""
    known = concrete(xi)
    reach = math.inf if known is None else np.abs(known).max() * grid.dt
    band = _band(reach * oversampling) / oversampling

    def core(q: Array) -> ContinuousSpectrum:
        found = continuous_core(q, xi, grid.start, grid.dt, method, equation, factor, band)
        return dataclasses.replace(found, xi=None)

    def launch(q: Array) -> _Pending:
        if not is_eager(q, xi):
            found = core(q)
        elif batch := equation.batch_shape(q):
            found = in_pieces(core, batch, _WORK * (grid.n * factor + xi.size // 4), q)
        elif not method.unitary:  # its error depends on the segments, and so would on the padding
            found = core(q)
        else:
            return _of_one(np.asarray(q), np.asarray(xi), grid, method, equation, factor, band)
        return lambda: dataclasses.replace(found, xi=jax.device_put(xi))

    return launch


def _band(reach: float) -> float:
    halves = (real_axis.BAND / 2**k for k in range(_HALVINGS, 1, -1))
    return next((band for band in halves if reach < band), real_axis.BAND)


def _of_one(
    q: np.ndarray,
    xi: np.ndarray,
    grid: Grid,
    method: Integrator,
    equation: Equation,
    factor: int,
    band: float,
) -> _Pending:
    """For one concrete pulse, by a program that other lengths share."""
    samples, reach = equation.in_sample_units(q, grid.dt), np.abs(xi).max() * grid.dt
    rough = max(reach, roughness(samples, equation)) if reach < _SMOOTH else reach
    division = 1 if rough < _SMOOTH else method.real_axis_division
    parts, band = factor * division, band / division
    fine: Any = method.subdivide(samples, parts, equation)
    fine, own = padded(fine, method, equation, padded_size(fine.shape[1]))
    if fine.size > _LONG:  # so that NumPy's copy is gone before the work starts
        fine, own = jax.device_put((fine, own))
    count = xi.size if xi.size < FAST_FROM else padded_size(xi.size)
    # In sample units, with the window's start in cells.
    x = with_zeros(xi.ravel() * (grid.dt / parts), count)
    start = grid.start * parts / grid.dt
    found = continuous_core(equation.without_axis(fine), x, start, 1.0, own, equation, 1, band)

    def cropped(values: Array) -> np.ndarray:
        kept = np.asarray(values)[..., : xi.size]
        return kept.reshape(kept.shape[:-1] + xi.shape)

    return lambda: jax.device_put(dataclasses.replace(jax.tree.map(cropped, found), xi=xi))


def as_closed_upper_half_plane(points: ArrayInput) -> Array:
    lam = checks.as_complex("points", points)
    checks.require("points", lam, lambda z: np.isfinite(z) & (z.imag >= 0), "be finite, Im λ ≥ 0")
    return lam


@verb
def a_coefficient(
    q: ArrayInput,
    grid: Grid,
    points: ArrayInput,
    *,
    focusing: bool = True,
    method: Integrator = DEFAULT_METHOD,
    equation: Equation = SCALAR,
) -> Complex[Array, "..."]:
    """a(λ) at `points` on or above the real line: the batch axes of q, then those of `points`.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: the sample times.
        points: complex λ with Im λ ≥ 0, of any shape.
        focusing: whether κ is +1, or −1.
        method: an integrator: `Magnus()`, `Kicks()`, `CFQM()` or `Midpoint()`.
        equation: `NLSE()`, `Manakov()` or `KdV()`.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> print(f"{nft.a_coefficient(1 / jnp.cosh(grid.t), grid, 1.5j).real:.8f}")
    0.50000000
    """
    q, lam = as_pulse(q, grid, equation, batched=True), as_closed_upper_half_plane(points)
    _check_poles("points", lam, equation)
    check_integrator(method, equation)
    sampling_verdict(q, grid, equation, method)
    kicks_verdict(q, grid, equation, method)
    factor = subdivision("points", lam, q, grid, method, equation)
    return a_core(q, lam, grid.dt, method, equation.with_focusing(focusing), factor)
