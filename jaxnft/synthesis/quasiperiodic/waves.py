"""Finite-gap waves from their curves, by the formulas of Its, Matveev and Kotlyarov.

For KdV, q = 2 (ln θ)″ plus a constant. For the NLSE, q is a plane wave times a ratio of two θ. See
Belokolos et al., Algebro-Geometric Approach to Nonlinear Integrable Equations (1994). The angles
are counted from the wave's highest possible crest, as by Bertola and Tovbis (2017). There q and its
slopes are known from the points alone, which fixes the constant and the plane wave.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import EitherArray, Number, namespace
from jaxnft.base.xla.extended import power_of_two
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.synthesis.quasiperiodic import theta
from jaxnft.synthesis.quasiperiodic.curves import Periods, center, focusing_curve, real_curve
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import masked

_ROUNDING = 4e-16
_REAL_WITHIN = 1e-9  # as `periodic_spectrum` leaves real points


class Torus(NamedTuple):
    """What the points alone decide. θ has the terms exp(−n · decay · n)."""

    ends: Array  # of the cuts, (2, cuts). For KdV, the lowest edge stands for both of cut 0
    decay: Array
    basis: Array  # of the lattice of n, in which the terms beyond the `radius` do not count
    radius: Array
    shift: Array  # the NLSE's other θ has the factor exp(n · shift) more
    wavenumbers: Array  # the angles' slopes in t
    rates: Array  # and in z
    condition: Array
    is_valid: Array


class Wave(NamedTuple):
    q: Array
    error: Array  # relative to the highest possible crest
    wavenumbers: Array  # for the NLSE, that of the plane wave comes first
    rates: Array


def genus_of(count: int, equation: Equation) -> int:
    """Of the wave that so many points describe."""
    return count - 1 if has_complex_points(equation) else (count - 1) // 2


def has_complex_points(equation: Equation) -> bool:
    return equation.focusing and not equation.real


def is_real(points: EitherArray) -> EitherArray:
    return abs(points.imag) <= _REAL_WITHIN * namespace(points).abs(points).max()


def _screened(main: Array, equation: Equation) -> tuple[Array, Array]:
    """Whether these are the points of a wave; and them, or else a harmless stand-in."""
    is_valid = jnp.isfinite(main).all() & ((main[:, None] == main[None]).sum() == main.size)
    harmless = np.arange(1.0, main.size + 1)
    if has_complex_points(equation):
        is_valid &= (main.imag > 0).all()
        return is_valid, jnp.where(is_valid, main, harmless + 0.1j)
    is_valid &= is_real(main).all()
    return is_valid, jnp.sort(jnp.where(is_valid, main.real, harmless))


def _curve(points: Array, equation: Equation) -> Periods:
    if genus_of(points.size, equation) == 0:
        return Periods(jnp.zeros((1, 0)), jnp.zeros(0), jnp.zeros(0), jnp.ones(()))
    middle = center(points)
    # By a power of two, which keeps the distance between close points exact.
    size = power_of_two(jnp.round(jnp.log2(jnp.abs(lax.stop_gradient(points) - middle).max())))
    integrals = focusing_curve if has_complex_points(equation) else real_curve
    curve = integrals(points * (1 / size))
    # The first coefficient is a wavenumber, and KdV's points are the squares of such.
    unit = size ** (1 / equation.dimension)
    # Moving λ by the center changes the series of λ^(g − 1) / w, which starts with λ^−2 or E^−1.5.
    moved = (1.5 if equation.real else 2) * middle * curve.leading
    return curve._replace(
        leading=unit * curve.leading, following=unit * (size * curve.following + moved)
    )


@jax.jit
def torus_of(main: Array, equation: Equation) -> Torus:
    is_valid, points = _screened(main, equation)
    curve = _curve(points, equation)
    if has_complex_points(equation):
        ends = jnp.stack([points.conj(), points])
    else:
        ends = jnp.concatenate([points[: points.size % 2], points]).reshape(-1, 2).T
    # A faint wave at λ is exp(−2jλt − 4jλ²z), and for KdV cos(2λt + 8λ³z).
    direction = 1 if equation.real else -1
    decay = curve.potentials[:1] - curve.potentials[1:]
    basis, radius = theta.reduced(decay)
    return Torus(
        ends=ends,
        decay=decay,
        basis=basis,
        radius=radius,
        shift=2 * curve.potentials[0],
        wavenumbers=2 * direction * curve.leading,
        rates=4 * equation.dimension * direction * curve.following,
        condition=curve.condition,
        is_valid=is_valid,
    )


class _Series(NamedTuple):
    """The terms of θ, and where to sum them."""

    torus: Torus
    angles: Array  # (samples, g)
    radius: int

    @property
    def box(self) -> Array:
        return theta.lattice(self.angles.shape[1], self.radius)

    @property
    def n(self) -> Array:
        return self.box @ self.torus.basis

    @property
    def exponents(self) -> Array:
        return -((self.n @ self.torus.decay) * self.n).sum(1)

    def summed(self, terms: Array) -> Array:
        return theta.summed(terms, self.angles @ self.torus.basis.T, self.radius).T

    def error(self, terms: Array) -> Array:
        """From rounding, and from the terms that are left out."""
        is_outermost = (jnp.abs(self.box) == self.radius).any(1)
        rounding = (
            _ROUNDING * self.torus.condition * jnp.linalg.norm(lax.stop_gradient(terms), axis=1)
        )
        return rounding + jnp.abs(terms) @ is_outermost


def _kdv(series: _Series) -> Wave:
    torus = series.torus
    n = series.n
    # With these signs θ is least where all angles are 0, and q is highest.
    plain = (1 - 2 * (n.sum(1) % 2)) * jnp.exp(series.exponents)
    k = n @ torus.wavenumbers
    terms = jnp.stack([plain, k * plain, k**2 * plain])
    value, slope, curvature = series.summed(terms)
    q = 2 * (-curvature.real / value.real - (slope.imag / value.real) ** 2)

    lower, upper = torus.ends
    gaps = (upper - lower).sum()
    least, _, bend = terms.sum(1)
    level = gaps - lower[0] + 2 * bend / least
    loss = series.error(terms) / jnp.abs(least)
    error = 2 * (loss[2] + loss[0] * jnp.abs(bend / least)) / (gaps + jnp.abs(lower[0]) + 1e-300)
    return Wave(q + level, error, torus.wavenumbers, torus.rates)


def _nlse(series: _Series, t: Array, z: Number, focusing: bool) -> Wave:
    torus = series.torus
    n = series.n
    below = jnp.exp(series.exponents)
    above = jnp.exp(series.exponents + n @ torus.shift)
    if focusing:  # its periods have real parts of one half
        total = n.sum(1)
        signs = 1 - 2 * (((n**2).sum(1) + total**2) / 2 % 2)
        below *= signs
        above *= signs * (1 - 2 * (total % 2))
    terms = jnp.stack([above / above.sum(), below / below.sum()])
    numerator, denominator = series.summed(terms)

    # At the crest, the squared eigenfunctions give q and its slopes as sums over the cuts.
    lower, upper = torus.ends
    first, second, third = ((upper**m - lower**m).sum() / (2 * m) for m in (1, 2, 3))
    mean = terms[0] @ n
    wavenumber = -2 * (second / first).real - mean @ torus.wavenumbers
    rate = -4 * (third / first + first**2 / 6).real - mean @ torus.rates
    q = jnp.abs(first) * numerator / denominator.real * jnp.exp(1j * (wavenumber * t + rate * z))

    least = jnp.abs(denominator).min(initial=1)
    return Wave(
        q,
        series.error(terms).sum() / least,
        jnp.append(wavenumber, torus.wavenumbers),
        jnp.append(rate, torus.rates),
    )


@functools.partial(program, static_argnames="radius")
def wave(
    torus: Torus, phases: Array, z: Number, grid: Grid, radius: int, equation: Equation
) -> Wave:
    t = jnp.asarray(grid.t)
    angles = t[:, None] * torus.wavenumbers[None] + (torus.rates * z + phases)[None]
    series = _Series(torus, angles, radius)
    found = _kdv(series) if equation.real else _nlse(series, t, z, equation.focusing)
    # An error of the slopes grows with the angle that they have turned by.
    turns = jnp.abs(found.wavenumbers) * jnp.abs(t).max() + jnp.abs(found.rates * z)
    drift = (_ROUNDING * torus.condition + found.error / 16) * turns.sum()
    error = lax.stop_gradient(found.error + drift)
    return jax.tree.map(functools.partial(masked, torus.is_valid), found._replace(error=error))
