"""Eigenvalues inside Sturm's brackets, for a self-adjoint problem. Their count is exact."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.derivatives import without_derivative
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import unrest
from jaxnft.scattering.discrete import roots, sturm
from jaxnft.scattering.discrete.gap import Gap
from jaxnft.scattering.discrete.newton import Guesses, Roots
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import prepare
from jaxnft.scattering.search.locate import Attempt, Census, slot_statuses
from jaxnft.types.spectra import DiscreteSpectrum, Evidence
from jaxnft.types.status import Status, first_status


class _Posed(NamedTuple):
    shooter: sturm.Shooter
    bounds: tuple[Array, Array]  # of κ
    floor: Array | float  # the Im of the wavenumber below which a result says it did not look


def _posed(q: Array, method: Integrator, equation: Equation) -> _Posed:
    q = lax.stop_gradient(q)
    cells = prepare(q, method, equation)
    if (ends := cells.ends) is None:
        return _Posed(sturm.Well(cells), sturm.limits(q), 0.0)
    floor = unrest(equation.without_margin(q[0]), ends.level).floor
    highest = (1 + jnp.sqrt(1 - floor**2)) / floor  # where sin α is the floor
    return _Posed(Gap.below(highest, cells, ends), (1 / highest, highest), floor * ends.level)


def _first_guesses(posed: _Posed, rank: Array, total: Array, equation: Equation) -> Array:
    """Evenly spread over what κ may be."""
    share = (total - rank - (0.5 if equation.is_dark else 0.3)) / jnp.maximum(total, 1)
    return jnp.tan(share * jnp.pi / 2) if equation.is_dark else share * posed.bounds[1] / 2


def iterate(
    q: Array,
    guesses: Guesses,
    status: Array,
    method: Integrator,
    equation: Equation,
    background: None,
) -> Roots:
    """What `roots.iterate` is to Newton's method. Brackets need no `background` to steer them."""
    shooter, bounds, _ = _posed(q, method, equation)
    found = sturm.follow(shooter, bounds, guesses.x, status)
    if not equation.is_dark:
        return found
    # Its way out is past an edge of the gap.
    has_left = found.status == Status.LEFT_HALF_PLANE
    status = first_status((has_left, Status.ON_THE_CUT), otherwise=found.status)
    return found._replace(status=status)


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
    shooter, (lowest, _), _ = _posed(q, method, equation)
    (total,) = sturm.count_above(shooter, lowest[None])
    return Census(q, status, jnp.where(status == Status.OK, total, 0))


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
    rank = jnp.arange(slots)
    if equation.is_dark:  # whose usual order is by rising λ
        rank = jnp.where(rank < total, total - 1 - rank, rank)
    verdict = first_status((total > slots, Status.TOO_MANY_EIGENVALUES), otherwise=census.status)
    status = slot_statuses(census, slots)
    posed = _posed(q, method, equation)
    guess = _first_guesses(posed, rank, total, equation)
    found = sturm.by_rank(posed.shooter, posed.bounds, rank, guess, status)
    found = roots.differentiable(q, found, method, equation)
    verdict = first_status(
        ((found.status == Status.NOT_CONVERGED).any(), Status.INCOMPLETE),
        ((found.status == Status.DOUBLE_EIGENVALUE).any(), Status.DOUBLE_EIGENVALUE),
        ((found.status == Status.ILL_CONDITIONED).any(), Status.ILL_CONDITIONED),
        otherwise=verdict,
    )
    fixed = lax.stop_gradient(q)
    evidence = Evidence(
        count=total.astype(int),
        energy=equation.energy_density(fixed[0] / dt**equation.dimension).sum() * dt,
        energy_error=jnp.array(jnp.nan),  # an exact count needs no balance
        real_zero=jnp.array(jnp.nan),
        status=verdict,
        unknown_below=jnp.where(census.status == Status.OK, posed.floor / dt, jnp.inf),
        undecided=jnp.array(0),
    )
    return dataclasses.replace(in_physical_units(found, start, dt, equation), evidence=evidence)
