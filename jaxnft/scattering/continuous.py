"""The scattering coefficients a and b on the real line, and a above it."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.scattering.integrators.transfer import match, prepare
from jaxnft.scattering.zeros.roots import HARMLESS, screen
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


def subdivision(name: str, points: Array, q: Array, grid: Grid, method: Integrator) -> int:
    """Into how many parts to cut each cell so that the concrete `points` and `q` are in reach."""
    excess = 1.0
    for values, limit in ((points, _NYQUIST), (q, method.reach)):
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
) -> ContinuousSpectrum:
    """a(ξ), b(ξ) and b/a at any real `xi`, each of shape q.shape[:-1] + xi.shape.

    From 64 points on, the cost is O(n log n) for all of them. A traced `xi` must lie in the
    Nyquist band |ξ| ≤ π/(2 dt), and gives NaN outside it; a concrete one may lie anywhere.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> c = nft.continuous_spectrum(0.25 / jnp.cosh(grid.t), grid, [0.0])
    >>> print(f"{c.b[0].real:.8f}")  # −sin(π/4)
    -0.70710678
    """
    q, xi = as_pulse(q, grid, batched=True), as_xi(xi)
    check_integrator(method)
    spectrum = continuous_program(xi, q, grid, method, bool(focusing))(q)
    warn_if_poorly_sampled(q, grid, band_limited=method.band_limited)
    if (a := checks.concrete(spectrum.a)) is not None and not np.isfinite(a).all():
        checks.warn("Some results are NaN: a pulse holds NaN or inf, or |a| overflowed.")
    return spectrum


def continuous_program(
    xi: Array, q: Array, grid: Grid, method: Integrator, focusing: bool
) -> Callable[[Array], ContinuousSpectrum]:
    """The compiled transform that suits these points, and pulses like `q`."""
    factor, band = subdivision("xi", xi, q, grid, method), real_axis.BAND
    known = checks.concrete(xi)
    if known is not None and np.abs(known).max() * grid.dt < band / _NARROW:
        band /= _NARROW
    return lambda q: continuous_core(q, xi, grid.start, grid.dt, method, focusing, factor, band)


def _a_and_b(q: Array, x: Array, method: Integrator, sign: int, band: float) -> tuple[Array, Array]:
    direct = functools.partial(real_axis.direct, method=method, sign=sign)
    fast = functools.partial(real_axis.fast, method=method, sign=sign, band=band)
    if x.size < _FAST_FROM:
        return direct(q, x)
    if sign > 0:
        return fast(q, x)
    # |a| ≤ cosh ∫|q|
    too_wide = batch_max(lax.stop_gradient(jnp.abs(q).sum()) > math.log(2 * _FAST_DYNAMIC_RANGE))
    return lax.cond(too_wide, jax.checkpoint(direct), fast, q, x)


@functools.partial(jax.jit, static_argnames=("focusing", "factor", "band"))
def continuous_core(
    q: Array,
    xi: Array,
    start: float,
    dt: float,
    method: Integrator,
    focusing: bool = True,
    factor: int = 1,
    band: float = real_axis.BAND,
) -> ContinuousSpectrum:
    factor, band = factor * method.real_axis_division, band / method.real_axis_division
    x = xi.ravel() * (dt / factor)
    in_band = jnp.abs(x) < band
    x = jnp.where(in_band, x, 0)

    def one(q: Array) -> tuple[Array, ...]:
        q, status = screen(q * dt, method.reach * factor)
        a, b = _a_and_b(method.subdivide(q, factor), x, method, 1 if focusing else -1, band)
        b *= jnp.exp(-2j * x * (start * factor / dt))
        valid = in_band & (status == Status.OK)
        return tuple(masked(valid, value).reshape(xi.shape) for value in (a, b, b / a))

    a, b, reflection = map_batch(one, q.shape[:-1], 4096 // (q.shape[-1] * factor), q)
    return ContinuousSpectrum(xi, a, b, reflection, focusing)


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
) -> Array:
    """a(λ) at `points` on or above the real line, shape q.shape[:-1] + points.shape.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> print(f"{nft.a_coefficient(1 / jnp.cosh(grid.t), grid, 1.5j).real:.8f}")
    0.50000000
    """
    q, lam = as_pulse(q, grid, batched=True), as_closed_upper_half_plane(points)
    check_integrator(method)
    warn_if_poorly_sampled(q, grid, band_limited=method.band_limited)
    factor = subdivision("points", lam, q, grid, method)
    return _a_coefficient(q, lam, grid.dt, method, 1 if focusing else -1, factor)


@functools.partial(jax.jit, static_argnames=("sign", "factor"))
def _a_coefficient(
    q: Array, lam: Array, dt: float, method: Integrator, sign: int, factor: int
) -> Array:
    x = lam * (dt / factor)
    in_reach = (jnp.abs(x) <= method.reach) & (x.imag >= 0)
    x = jnp.where(in_reach, x, HARMLESS)

    def one(q: Array) -> Array:
        q, status = screen(q * dt, method.reach * factor)
        cells = prepare(method.subdivide(q, factor), method, sign=sign)
        a = map_batch(lambda x: match(cells, x[None])[0][0][0], x.shape, 2**15 // q.size, x)
        return masked(in_reach & (status == Status.OK), a)

    return map_batch(one, q.shape[:-1], 1, q)
