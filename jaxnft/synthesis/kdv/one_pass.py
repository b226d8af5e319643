"""From one spectrum of KdV to its pulse: the radiation first, and then the solitons on top."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.equations.kdv import KdV
from jaxnft.scattering.continuous.trace_formula import (
    SPACING_JITTER,
    blaschke,
    blaschke_slopes,
    fine_enough,
    given_values,
    is_even,
)
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import a_and_rounding, prepare
from jaxnft.synthesis.darboux import kdv_solitons
from jaxnft.synthesis.darboux.kdv_solitons import is_real, signs
from jaxnft.synthesis.kdv import crum
from jaxnft.synthesis.kdv.marchenko import Radiation, radiation
from jaxnft.synthesis.kdv.transmission import (
    Entire,
    Modulus,
    axis,
    b_from_reflection,
    depth_at_origin,
)
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, masked
from jaxnft.types.status import Status

_UNSEEN = 1e-3  # of the step of ξ: so low a soliton need not be listed
_FAINT = 1e-4  # q times the squared window. The errors of a fainter pulse count against this
_LOWEST = 4  # values of ξ, from which a is carried on to ξ = 0
_TO_ORIGIN = np.linalg.inv(np.vander((np.arange(_LOWEST) + 0.5) ** 2))[-1]


class Inverted(NamedTuple):
    """Errors are relative to the peak."""

    q: Array
    step_error: Array
    disagreement: Array  # between the data and any wave in this window
    asymmetry: Array  # between the data at ξ and at −ξ
    has_wrong_sign: Array  # at ξ = 0


def is_symmetric(xi: Any) -> Any:
    step = (xi[-1] - xi[0]) / (xi.size - 1)
    return (abs(xi[0] + xi[-1]) <= 2 * SPACING_JITTER * step) & (xi.size % 2 == 0)


def _is_consistent(a: Array, b: Array) -> Array:
    """Whether b/a tends to −1. In a weak pulse that shows only in the limits of 2jξ a and 2jξ b."""
    b_at_origin = Entire.through(2j * axis(b.size) * b).weights.sum()
    positive = slice(a.size // 2, a.size // 2 + _LOWEST)
    a_at_origin = _TO_ORIGIN @ (2j * axis(a.size) * a)[positive].real
    lowest = (b / a)[a.size // 2]
    return (jnp.abs(a_at_origin + b_at_origin) < jnp.abs(b_at_origin) / 2) | (lowest.real < -0.5)


def _b_of_radiation(
    continuous: ContinuousSpectrum, lam: Array, present: Array
) -> tuple[Array, Array]:
    """With the error that it leaves in q, for ξ's unit."""
    # Each soliton changes the sign of b, and gives a its Blaschke factor.
    sign = 1 - 2 * (present.sum() % 2)
    if continuous.b is not None:
        return sign * continuous.b, jnp.zeros(())
    factors = blaschke(lam, continuous.xi + 0j, present[None])
    return b_from_reflection(sign * factors * continuous.reflection)


def _scattered(b: Array, continuous: ContinuousSpectrum) -> tuple[Entire, Array]:
    """The radiation's 2jξ b, and whether that has the sign which a wave without solitons has."""
    scattered = Entire.through(2j * axis(b.size) * b)
    at_origin = lax.stop_gradient(scattered.weights.sum())
    depth, is_near = depth_at_origin(Modulus(lax.stop_gradient(scattered), is_squared=False))
    is_right = (at_origin >= 0) | (is_near & (depth > -_UNSEEN))
    if continuous.b is None or continuous.a is None or b.size < 2 * _LOWEST:
        return scattered, is_right
    # a tells a wrong b from a right one, of a wave from which the user has left out a soliton.
    turns = ~is_right & _is_consistent(continuous.a, continuous.b)
    return Entire(jnp.where(turns, -1, 1) * scattered.weights), is_right | turns


def _screened(
    discrete: DiscreteSpectrum, grid: Grid, reach: float = DEFAULT_METHOD.reach
) -> tuple[Array, Array, Array, Array]:
    """Whether these are solitons of KdV; and λ, their amplitudes, and which slots are filled."""
    lam = discrete.eigenvalues
    values = discrete.residues if discrete.b is None else discrete.b
    present = discrete.status == Status.OK
    is_fit = is_real(1j * lam) & jnp.isfinite(lam * values) & (values != 0)
    is_fit &= (lam.imag > 0) & (lam.imag * grid.dt < reach)
    is_fit &= ((lam.imag[:, None] == lam.imag[None]) & present[None]).sum(1) == 1
    ok = jnp.all((present & is_fit) | (discrete.status == Status.EMPTY))
    present &= ok
    harmless = 1j * np.linspace(0.1, 0.2, lam.size) / grid.dt
    return ok, jnp.where(present, lam, harmless), jnp.where(present, values, 1), present


def _with_solitons(q: Array, discrete: DiscreteSpectrum, grid: Grid) -> tuple[Array, Array]:
    """On top of the radiation q, in sample units; and whether their b have the right signs."""
    ok, lam, b, present = _screened(discrete, grid)
    if discrete.b is None:  # a residue is b / a′
        a = a_and_rounding(prepare(q[None], DEFAULT_METHOD, KdV()), lam * grid.dt)[0]
        b = jnp.where(present, b * a * blaschke_slopes(lam, present), 1)
    rank = ((lam.imag[None] > lam.imag[:, None]) & present[None]).sum(1)
    ok &= jnp.all(~present | (is_real(b) & ((b.real < 0) == (rank % 2 == 1))))
    solitons = crum.in_sample_units(lam.imag, b, grid.start, grid.dt)
    return crum.with_solitons_on_top(q, solitons._replace(kappa=present * solitons.kappa)), ok


def _of_radiation(
    continuous: ContinuousSpectrum, discrete: DiscreteSpectrum | None, grid: Grid
) -> tuple[Radiation, Array, Array, Array]:
    """With whether the data are valid, how far from symmetric, and whether their sign is right."""
    xi = continuous.xi
    values = given_values(continuous)
    ok = (
        jnp.isfinite(values).all() & is_even(xi) & is_symmetric(xi) & fine_enough(xi, grid.duration)
    )
    if continuous.b is None:
        ok &= (abs2(values) < 1).all()
    values = jnp.where(ok, values, 0)
    size = jnp.maximum(jnp.abs(values), 1)
    asymmetry = lax.stop_gradient((jnp.abs(values - values[::-1].conj()) / size).max())
    centered = values * jnp.exp(2j * xi * grid.center)
    screened = ContinuousSpectrum(xi, continuous.a, b=centered)
    if continuous.b is None:
        screened = ContinuousSpectrum(xi, reflection=centered)

    lam = jnp.zeros(0, complex)
    present = jnp.zeros(0, bool)
    if discrete is not None:
        _, lam, _, present = _screened(discrete, grid)
    b, phase_error = _b_of_radiation(screened, lam, present)
    scattered, is_right = _scattered(b, screened)
    step = (xi[-1] - xi[0]) / (xi.size - 1) * grid.dt
    found = radiation(Entire(is_right * scattered.weights), step, grid.n)
    found = found._replace(disagreement=jnp.maximum(found.disagreement, phase_error * step**2))
    return found, ok, asymmetry, is_right


def _solitons_alone(discrete: DiscreteSpectrum, grid: Grid) -> Inverted:
    """By the closed form, which holds on any grid."""
    ok, lam, b, present = _screened(discrete, grid, reach=np.inf)
    if discrete.b is None:
        b *= blaschke_slopes(lam, present)
    # Padding stands in as solitons that are too low to count.
    lam = jnp.where(present, lam, 1j * np.geomspace(1e-17, 1e-20, lam.size) / grid.duration)
    b = jnp.where(present, b, signs(lam.imag))
    q = masked(ok, kdv_solitons.pulse(lam, b, grid.start, grid.dt, grid.n))
    nothing = jnp.zeros(())
    return Inverted(q, kdv_solitons.error_bound(lam, b), nothing, nothing, jnp.array(False))


def _one(
    continuous: ContinuousSpectrum | None, discrete: DiscreteSpectrum | None, grid: Grid
) -> Inverted:
    if continuous is None:
        assert discrete is not None
        return _solitons_alone(discrete, grid)
    found, ok, asymmetry, is_right = _of_radiation(continuous, discrete, grid)
    q = found.q
    if discrete is not None:
        q, are_solitons = _with_solitons(q, discrete, grid)
        ok &= are_solitons
    peak = jnp.abs(lax.stop_gradient(q)).max() + _FAINT / grid.n**2
    return Inverted(
        q=masked(ok & is_right, q / grid.dt**2),
        step_error=found.step_error / peak,
        disagreement=found.disagreement / peak,
        asymmetry=asymmetry,
        has_wrong_sign=~is_right,
    )


@program
def inverted(
    rows: ContinuousSpectrum | None, discrete: DiscreteSpectrum | None, xi: Array | None, grid: Grid
) -> Inverted:
    """Every array of the two spectra starts with the batch's axes, so `xi` comes by itself."""

    def one(rows: ContinuousSpectrum | None, discrete: DiscreteSpectrum | None) -> Inverted:
        return _one(rows and dataclasses.replace(rows, xi=xi), discrete, grid)

    return map_batch(one, jax.tree.leaves((rows, discrete))[0].shape[:-1], 1, rows, discrete)
