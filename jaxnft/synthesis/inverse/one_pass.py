"""One pass of the inverse transform: radiation by layer peeling, then solitons by dressing."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import abs2
from jaxnft.scattering.continuous import trace_formula
from jaxnft.synthesis.darboux.dressing import with_solitons
from jaxnft.synthesis.darboux.multisoliton import multisoliton
from jaxnft.synthesis.darboux.precision import DOUBLE, Arithmetic
from jaxnft.synthesis.darboux.seeds import admissible
from jaxnft.synthesis.inverse import continuation
from jaxnft.synthesis.inverse.radiation import UseOfA, Window, radiation
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, masked
from jaxnft.types.status import Status

_ROUNDING = 1e-14  # what the FFTs of a pass leave in b


class Estimate(NamedTuple):
    q: Array  # NaN if no pulse has this spectrum
    errors: Array  # from the time step, the window and ln|a|, relative to the pulse
    a_fits: Array  # whether a was given, and agrees with b and the eigenvalues
    possible: Array
    least_a: Array  # as in `Radiation`


def _solitons(discrete: DiscreteSpectrum, duration: float) -> tuple[Array, Array, Array, Array]:
    """Whether they are valid; λ; b_k, or for residues b_k over a's zero-free part; which count."""
    present = discrete.status == Status.OK
    # Padding gets distinct stand-ins, which the Darboux transform skips.
    lam = jnp.where(present, discrete.eigenvalues, 1j / duration * jnp.linspace(1, 2, present.size))
    values = discrete.residues if discrete.b is None else discrete.b
    spread = discrete.equation.spread
    values = jnp.where(spread(present), values, 1)
    if discrete.b is None:
        values *= spread(trace_formula.blaschke_slopes(lam, present))
    ok = (discrete.status <= Status.EMPTY).all() & admissible(lam, values)[0]
    return ok, lam, values, present


def without_xi(continuous: Any) -> ContinuousSpectrum:
    """Without the ξ grid, which a batch shares."""
    return dataclasses.replace(continuous, xi=None)


def _possible(continuous: ContinuousSpectrum, duration: float) -> tuple[Array, ContinuousSpectrum]:
    """Whether a pulse has this spectrum, and the zero spectrum in its place if none does."""
    ok = trace_formula.is_physical(continuous).all()
    ok &= trace_formula.fine_enough(continuous.xi, duration) & trace_formula.is_even(continuous.xi)
    values = jax.tree.map(lambda v: jnp.where(ok, v, 0), without_xi(continuous))
    return ok, dataclasses.replace(values, xi=continuous.xi)


def _rounding_error(xi: Array, b: Array, a_fits: Array, sign: int, duration: float) -> Array:
    """Where nearly all is reflected, the far side of the pulse hides behind |a|² or 1/|a|²."""
    power = abs2(lax.stop_gradient(b)).sum(0)
    if sign < 0:
        return _ROUNDING * power.max()
    reach = jnp.ceil(jnp.pi / duration / (xi[1] - xi[0])).astype(int)  # a lone zero hides nothing
    over_a_stretch = jnp.minimum(jnp.roll(power, reach), jnp.roll(power, -reach))
    least = 1 - jnp.minimum(power, over_a_stretch).max()
    return jnp.where(a_fits, 0, _ROUNDING / jnp.maximum(least, _ROUNDING))


def _one_pulse(
    continuous: ContinuousSpectrum,
    discrete: DiscreteSpectrum | None,
    use_of_a: Array,
    window: Window,
    order: int,
    phases: int,
) -> Estimate:
    duration = window.duration
    dt = window.dt
    possible, continuous = _possible(continuous, duration)
    xi = continuous.xi
    sign = 1 if continuous.focusing else -1
    blaschke = jnp.ones(xi.size)
    if discrete is not None:
        valid, lam, amplitudes, present = _solitons(discrete, duration)
        possible &= valid
        blaschke = trace_formula.blaschke(jnp.where(valid, lam, 1j), xi, present)

    equation = continuous.equation
    line = None
    a_fits = jnp.array(False)
    b = given = equation.with_axis(trace_formula.given_values(continuous))
    if continuous.b is None:
        u = trace_formula.log_modulus(continuous)
        b = given * (jnp.exp(lax.complex(u, trace_formula.hilbert(u))) * blaschke)[None]
    if continuous.a is not None:
        given_a = jnp.where(jnp.isfinite(continuous.a), continuous.a, 0)
        given_b = given * given_a[None] if continuous.b is None else b
        a, a_fits = continuation.mended(given_a / blaschke, given_b, sign)
        line = continuation.line_above(xi, a, given_b, window.last, duration)
        a_fits &= continuation.is_zero_free(a, line) & (use_of_a != UseOfA.NEVER)
        b = jnp.where(a_fits, given_b, b)
    # A defocusing a is never small, and its b/a can be too near 1 to peel.
    line = line if sign > 0 else None
    use_of_a = jnp.where(a_fits, use_of_a, UseOfA.NEVER.value)
    seed = radiation(xi, b, sign, window, line, use_of_a, order, phases)
    q = equation.without_axis(seed.q)
    if discrete is not None:
        options = {"times_a": discrete.b is None, "quick": order == 4}
        q, _ = with_solitons(q, lam, amplitudes, window.start, dt, equation, present, **options)

    power = abs2(lax.stop_gradient(jnp.where(jnp.isfinite(q), q, 0))) + 1e-300
    peak = jnp.sqrt(power.max())
    energy = power.sum() * dt
    rounding = _rounding_error(xi, b, a_fits, sign, duration)
    step_error = jnp.maximum(seed.step_error / peak, rounding)
    parts = [step_error, jnp.sqrt(seed.window_error / energy), seed.log_error / peak]
    errors = lax.stop_gradient(jnp.where(possible, jnp.nan_to_num(jnp.stack(parts), nan=1), 0))
    return Estimate(masked(possible, q), errors, a_fits, possible, seed.least_a)


def own_shapes(parts: Any) -> Any:
    """For each array in these spectra, its shape without the batch axes, as a structure."""

    def own(leaf: Any, axes: int = 1) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape[-axes:], leaf.dtype)

    def of_part(part: Any) -> Any:
        if not _is_spectrum(part):
            return own(part)
        vectors = {
            name: own(values, len(part.equation.axes))
            for name in ("b", "residues", "reflection")
            if (values := getattr(part, name, None)) is not None
        }
        return dataclasses.replace(jax.tree.map(own, part), **vectors)

    return jax.tree.map(of_part, parts, is_leaf=_is_spectrum)


def _is_spectrum(node: Any) -> bool:
    return isinstance(node, ContinuousSpectrum | DiscreteSpectrum)


def _over_batch(function: Any, parts: Any, chunk: int) -> Any:
    shapes = own_shapes(parts)
    pairs = zip(jax.tree.leaves(parts), jax.tree.leaves(shapes), strict=True)
    batch = jnp.broadcast_shapes(*(leaf.shape[: -own.ndim] for leaf, own in pairs))
    parts = jax.tree.map(lambda x, own: jnp.broadcast_to(x, batch + own.shape), parts, shapes)
    return map_batch(function, batch, chunk, *parts)


@functools.partial(jax.jit, static_argnames=("order", "phases"))
def estimate_batch(
    continuous: ContinuousSpectrum,
    discrete: DiscreteSpectrum | None,
    use_of_a: Array,
    window: Window,
    order: int,
    phases: int,
) -> Estimate:
    def one(values: ContinuousSpectrum, solitons: DiscreteSpectrum | None, use_of_a: Array) -> Any:
        on_grid = dataclasses.replace(values, xi=continuous.xi)
        return _one_pulse(on_grid, solitons, use_of_a[0], window, order, phases)

    parts = without_xi(continuous), discrete, use_of_a[..., None]
    return _over_batch(one, parts, 4096 // window.n)


@functools.partial(jax.jit, static_argnames="n")
def solitons_alone(
    discrete: DiscreteSpectrum, start: float, dt: float, n: int, arithmetic: Arithmetic = DOUBLE
) -> tuple[Array, Array]:
    """The pulses, and which spectra are possible."""

    def one(solitons: DiscreteSpectrum) -> tuple[Array, Array]:
        valid, lam, b, present = _solitons(solitons, n * dt)
        b = arithmetic.rounded_anew(b) if solitons.b is None else b
        return masked(valid, multisoliton(lam, b, start, dt, n, present, arithmetic)), valid

    return _over_batch(one, (discrete,), 4096 // n)
