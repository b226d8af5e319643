"""The scattering coefficients a and b on the real line, and a above it."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.loops import batch_max, map_batch
from jaxnft.base.xla.split import complex_once
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.newton import HARMLESS
from jaxnft.scattering.discrete.roots import screened_parts
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.finer import error_from
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import a_and_rounding, prepare
from jaxnft.types.spectra import ContinuousErrors, ContinuousSpectrum, masked
from jaxnft.types.status import Status

FAST_FROM = 64  # points; the fast path costs about as much as this many direct ones
# The fast path's error is relative to the largest |a|, which a defocusing pulse can make huge.
_FAST_DYNAMIC_RANGE = 1e4


def _a_and_b(
    q: Array, x: Array, method: Integrator, equation: Equation, band: float
) -> tuple[Array, Array]:
    direct = functools.partial(real_axis.direct, method=method, equation=equation)
    fast = functools.partial(real_axis.fast, method=method, equation=equation, band=band)
    if x.size < FAST_FROM:
        return direct(q, x)
    fixed = lax.stop_gradient(q)
    if (largest := equation.largest_a(fixed, lambda x: direct(fixed, x)[0])) is None:
        return fast(q, x)
    too_wide = batch_max(~(largest < _FAST_DYNAMIC_RANGE))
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
    factor = factor * method.real_axis_division
    band = band / method.real_axis_division
    x = xi.ravel() * (dt / factor)
    in_band = (jnp.abs(x) < band) & ~equation.is_pole(xi.ravel())
    x = jnp.where(in_band, x, band / 2)
    # The kernels count time from their first cell.
    wavenumbers = equation.wavenumber(x * (factor / dt))
    from_zero = jnp.exp(-2j * jnp.where(in_band, wavenumbers, 0) * equation.first_cell(start, dt))

    def one(q: Array) -> tuple[Array, ...]:
        q, status = screened_parts(q, dt, factor, method, equation)
        a, b = _a_and_b(q, x, method, equation, band)
        b *= from_zero[None]
        a, b = complex_once(a), complex_once(b)  # b/a reads them too
        valid = in_band & (status == Status.OK)
        vectors = (
            masked(valid[None], v).reshape(equation.shape + xi.shape) for v in (b, b / a[None])
        )
        return masked(valid, a).reshape(xi.shape), *vectors

    chunk = 4096 // (equation.polarizations * q.shape[-1] * factor)
    a, b, reflection = map_batch(one, equation.batch_shape(q), chunk, q)
    focusing_form = dataclasses.replace(equation, focusing=True)
    return ContinuousSpectrum(xi, a, b, reflection, equation.focusing, focusing_form)


@functools.partial(jax.jit, static_argnames="factor")
def a_core(
    q: Array, lam: Array, dt: float, method: Integrator, equation: Equation, factor: int
) -> Array:
    x = lam * (dt / factor)
    in_reach = (jnp.abs(x) <= method.reach) & (x.imag >= 0) & ~equation.is_pole(lam)
    x = jnp.where(in_reach, x, HARMLESS)

    def one(q: Array) -> Array:
        parts, status = screened_parts(q, dt, factor, method, equation)
        cells = prepare(parts, method, equation)
        a = map_batch(lambda x: a_and_rounding(cells, x[None])[0][0], x.shape, 2**15 // q.size, x)
        return masked(in_reach & (status == Status.OK), a)

    return map_batch(one, equation.batch_shape(q), 1, q)


def distances(
    found: ContinuousSpectrum, finer: ContinuousSpectrum, share: float, exact: EitherArray
) -> ContinuousErrors:
    """The errors of `found`, of which this `share` shows. `exact` pulses have only rounding."""
    xp = namespace(found.a)
    exact = xp.asarray(exact)

    def error(own: EitherArray, other: EitherArray) -> EitherArray:
        is_exact = exact.reshape(exact.shape + (1,) * (own.ndim - exact.ndim))
        return error_from(xp.where(is_exact, 0, other - own), share, xp.abs(own))

    return ContinuousErrors(
        error(found.a, finer.a), error(found.b, finer.b), error(found.reflection, finer.reflection)
    )


def largest_relative_error(spectrum: ContinuousSpectrum) -> EitherArray:
    """For each pulse, that of a or of b, over the largest of |a| and |b|."""
    xp = namespace(spectrum.a)
    batch_axes = spectrum.a.ndim - spectrum.xi.ndim

    def largest(*values: EitherArray) -> EitherArray:
        return xp.maximum(*(xp.abs(x).max(tuple(range(batch_axes, x.ndim))) for x in values))

    return largest(spectrum.errors.a, spectrum.errors.b) / largest(spectrum.a, spectrum.b)
