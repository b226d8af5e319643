"""Eigenvalues inside Sturm's brackets, for a self-adjoint problem. Their count is exact."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.derivatives import without_derivative
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import roots, sturm
from jaxnft.scattering.discrete.newton import Guesses, Roots
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import prepare
from jaxnft.scattering.search.locate import Attempt, Census, slot_statuses
from jaxnft.types.spectra import DiscreteSpectrum, Evidence, Status, first_status


def iterate(
    q: Array,
    guesses: Guesses,
    status: Array,
    method: Integrator,
    equation: Equation,
    background: None,
) -> Roots:
    """What `roots.iterate` is to Newton's method. Brackets need no `background`."""
    q = lax.stop_gradient(q)
    return sturm.follow(prepare(q, method, equation), sturm.limits(q), guesses.x, status)


def in_physical_units(
    found: Roots, start: float, dt: float, equation: Equation
) -> DiscreteSpectrum:
    """A bracket fixes an eigenvalue even where its b is lost."""
    spectrum = roots.in_physical_units(found, start, dt, equation)
    alone = jnp.isin(found.status, jnp.array([Status.DOUBLE_EIGENVALUE, Status.ILL_CONDITIONED]))
    lam = jnp.where(alone, without_derivative(found.x, alone) / dt, spectrum.eigenvalues)
    return dataclasses.replace(spectrum, eigenvalues=lam)


@functools.partial(jax.jit, static_argnames="attempt")
def count(q: Array, dt: float, method: Integrator, equation: Equation, attempt: Attempt) -> Census:
    """By the zeros of φ. No line is read, so the density of its points has no effect."""
    q, status = roots.screened_parts(q, dt, attempt.parts, method, equation)
    fixed = lax.stop_gradient(q)
    lowest, _ = sturm.limits(fixed)
    (total,) = sturm.count_above(prepare(fixed, method, equation), lowest[None])
    return Census(q, status, total)


@functools.partial(jax.jit, static_argnames="slots")
def locate(
    census: Census,
    start: float,
    dt: float,
    method: Integrator,
    equation: Equation,
    slots: int,
) -> DiscreteSpectrum:
    q = census.samples
    total = census.total
    fixed = lax.stop_gradient(q)
    rank = jnp.arange(slots)
    verdict = first_status((total > slots, Status.TOO_MANY_EIGENVALUES), otherwise=census.status)
    status = slot_statuses(census, slots)
    bounds = sturm.limits(fixed)
    guess = bounds[1] / 2 * (total - rank - 0.3) / jnp.maximum(total, 1)
    found = sturm.by_rank(prepare(fixed, method, equation), bounds, rank, guess, status)
    found = roots.differentiable(q, found, method, equation)
    verdict = first_status(
        ((found.status == Status.NOT_CONVERGED).any(), Status.INCOMPLETE),
        ((found.status == Status.DOUBLE_EIGENVALUE).any(), Status.DOUBLE_EIGENVALUE),
        ((found.status == Status.ILL_CONDITIONED).any(), Status.ILL_CONDITIONED),
        otherwise=verdict,
    )
    evidence = Evidence(
        count=total.astype(int),
        energy=abs2(fixed).sum() / dt**3,
        energy_error=jnp.array(jnp.nan),  # an exact count needs no balance
        real_zero=jnp.array(jnp.nan),
        status=verdict,
        unknown_below=jnp.where(census.status == Status.OK, 0.0, jnp.inf),
        undecided=jnp.array(0),
    )
    return dataclasses.replace(in_physical_units(found, start, dt, equation), evidence=evidence)
