"""The scattering coefficients a and b on the real line, and a above it."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.scattering.integrators.transfer import a_and_rounding, prepare
from jaxnft.scattering.zeros.newton import HARMLESS
from jaxnft.scattering.zeros.roots import screen
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.sampling import warn_if_poorly_sampled
from jaxnft.types.spectra import ContinuousSpectrum, Status, masked
from jaxnft.xla.loops import batch_max, map_batch
from jaxnft.xla.meshes import on_any_mesh

_FAST_FROM = 64  # points; the fast path costs about as much as this many direct ones
# The fast path's error is relative to the largest |a|, which a defocusing pulse can make huge.
_FAST_DYNAMIC_RANGE = 1e4
_NARROW = 4  # a band this much narrower gets its own, quicker program
_NYQUIST = 1.01 * math.pi / 2


def subdivision(
    name: str, points: Array, q: Array, grid: Grid, method: Integrator, equation: Equation
) -> int:
    """Into how many parts to cut each cell so that the concrete `points` and `q` are in reach."""
    excess = 1.0
    for values, limit in ((points, _NYQUIST), (q, method.reach / equation.polarizations**0.5)):
        if (known := checks.concrete(values)) is not None:
            largest = np.max(np.abs(known), where=np.isfinite(known), initial=0)
            excess = max(excess, largest * grid.dt / limit)
    factor = 2 ** math.ceil(math.log2(excess))
    if factor > 1 and factor * grid.n > checks.MAX_SAMPLES:
        raise ValueError(
            f"{name} or q is {excess:.3g} times larger than this grid resolves "
            f"(|{name}| ≤ {_NYQUIST / grid.dt:.3g}). Check their units."
        )
    return factor


def as_xi(xi: ArrayInput) -> Array:
    points = checks.as_real("xi", xi)
    checks.finite("xi", points)
    checks.count("The size of xi", points.size, most=checks.MAX_SAMPLES)
    return points


@on_any_mesh
def continuous_spectrum(
    q: ArrayInput,
    grid: Grid,
    xi: ArrayInput,
    *,
    focusing: bool = True,
    method: Integrator = DEFAULT_METHOD,
    equation: Equation = SCALAR,
) -> ContinuousSpectrum:
    """a(ξ), b(ξ) and b/a at any real `xi`, whose shape takes the place of q's last axis.

    From 64 points on, the cost is O(n log n) for all of them. A traced `xi` must lie in the
    Nyquist band |ξ| ≤ π/(2 dt), and gives NaN outside it; a concrete one may lie anywhere.
    In two polarizations q has shape (..., 2, n), and a has no such axis.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> c = nft.continuous_spectrum(0.25 / jnp.cosh(grid.t), grid, [0.0])
    >>> print(f"{c.b[0].real:.8f}")  # −sin(π/4)
    -0.70710678
    """
    q, xi = as_pulse(q, grid, equation, batched=True), as_xi(xi)
    check_integrator(method)
    spectrum = continuous_program(xi, q, grid, method, equation.with_focusing(focusing))(q)
    warn_if_poorly_sampled(q, grid, equation, band_limited=method.band_limited)
    if (a := checks.concrete(spectrum.a)) is not None and not np.isfinite(a).all():
        checks.warn("Some results are NaN: a pulse holds NaN or inf, or |a| overflowed.")
    return spectrum


def continuous_program(
    xi: Array, q: Array, grid: Grid, method: Integrator, equation: Equation
) -> Callable[[Array], ContinuousSpectrum]:
    """The compiled transform that suits these points, and pulses like `q`."""
    factor, band = subdivision("xi", xi, q, grid, method, equation), real_axis.BAND
    known = checks.concrete(xi)
    if known is not None and np.abs(known).max() * grid.dt < band / _NARROW:
        band /= _NARROW
    return lambda q: continuous_core(q, xi, grid.start, grid.dt, method, equation, factor, band)


def _a_and_b(
    q: Array, x: Array, method: Integrator, equation: Equation, band: float
) -> tuple[Array, Array]:
    direct = functools.partial(real_axis.direct, method=method, equation=equation)
    fast = functools.partial(real_axis.fast, method=method, equation=equation, band=band)
    if x.size < _FAST_FROM:
        return direct(q, x)
    if equation.focusing:
        return fast(q, x)
    # |a| ≤ cosh ∫|q|
    area = jnp.linalg.norm(lax.stop_gradient(q), axis=0).sum()
    too_wide = batch_max(area > math.log(2 * _FAST_DYNAMIC_RANGE))
    return lax.cond(too_wide, jax.checkpoint(direct), fast, q, x)


@functools.partial(jax.jit, static_argnames=("factor", "band"))
def continuous_core(
    q: Array,
    xi: Array,
    start: float,
    dt: float,
    method: Integrator,
    equation: Equation,
    factor: int = 1,
    band: float = real_axis.BAND,
) -> ContinuousSpectrum:
    factor, band = factor * method.real_axis_division, band / method.real_axis_division
    x = xi.ravel() * (dt / factor)
    in_band = jnp.abs(x) < band
    x = jnp.where(in_band, x, 0)

    def one(q: Array) -> tuple[Array, ...]:
        q, status = screen(equation.with_axis(q) * dt, method.reach * factor)
        a, b = _a_and_b(method.subdivide(q, factor), x, method, equation, band)
        b *= jnp.exp(-2j * x * (start * factor / dt))[None]
        valid = in_band & (status == Status.OK)
        vectors = (
            masked(valid[None], v).reshape(equation.shape + xi.shape) for v in (b, b / a[None])
        )
        return masked(valid, a).reshape(xi.shape), *vectors

    chunk = 4096 // (equation.polarizations * q.shape[-1] * factor)
    a, b, reflection = map_batch(one, equation.batch_shape(q), chunk, q)
    focusing_form = dataclasses.replace(equation, focusing=True)
    return ContinuousSpectrum(xi, a, b, reflection, equation.focusing, focusing_form)


def as_closed_upper_half_plane(points: ArrayInput) -> Array:
    lam = checks.as_complex("points", points)
    checks.require("points", lam, lambda z: np.isfinite(z) & (z.imag >= 0), "be finite, Im λ ≥ 0")
    return lam


@on_any_mesh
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

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> print(f"{nft.a_coefficient(1 / jnp.cosh(grid.t), grid, 1.5j).real:.8f}")
    0.50000000
    """
    q, lam = as_pulse(q, grid, equation, batched=True), as_closed_upper_half_plane(points)
    check_integrator(method)
    warn_if_poorly_sampled(q, grid, equation, band_limited=method.band_limited)
    factor = subdivision("points", lam, q, grid, method, equation)
    return _a_coefficient(q, lam, grid.dt, method, equation.with_focusing(focusing), factor)


@functools.partial(jax.jit, static_argnames="factor")
def _a_coefficient(
    q: Array, lam: Array, dt: float, method: Integrator, equation: Equation, factor: int
) -> Array:
    x = lam * (dt / factor)
    in_reach = (jnp.abs(x) <= method.reach) & (x.imag >= 0)
    x = jnp.where(in_reach, x, HARMLESS)

    def one(q: Array) -> Array:
        q, status = screen(equation.with_axis(q) * dt, method.reach * factor)
        cells = prepare(method.subdivide(q, factor), method, equation)
        a = map_batch(lambda x: a_and_rounding(cells, x[None])[0][0], x.shape, 2**15 // q.size, x)
        return masked(in_reach & (status == Status.OK), a)

    return map_batch(one, equation.batch_shape(q), 1, q)
