"""Eigenvalues x = jκ of a real equation, by their rank.

By Sturm's theorem φ has as many zeros as there are eigenvalues above κ. So each has a bracket,
however close its neighbor is, and Newton's method is kept inside that.

The search works on any `Shooter`. `Well` is KdV's, and `gap.py` has that of dark solitons.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.derivatives import slope_of
from jaxnft.base.xla.split import Split
from jaxnft.scattering.discrete.blaschke import neighbors
from jaxnft.scattering.discrete.duplicates import NEAR_HEIGHT
from jaxnft.scattering.discrete.newton import HARMLESS, SMALLEST_SLOPE, Roots
from jaxnft.scattering.integrators.real_axis import identity, real_step
from jaxnft.scattering.integrators.transfer import Cells, match, segment_matrices
from jaxnft.types.status import Status, first_status

_LOWEST = 1e-6  # of √max|q|. Below it, the tails and the grid decide whether there is a soliton
_APART = 1e-10  # of κ. In a closer pair, rounding decides between the two b
_ITERATIONS = 200  # at most. Halving alone would settle in about 60


def limits(q: Array) -> tuple[Array, Array]:
    """The lowest κ that counts, and one that no eigenvalue reaches."""
    height = jnp.sqrt(jnp.abs(q).max()) + 1e-100
    return _LOWEST * height, 2 * height


def _has_a_zero(before: list[Split], after: list[Split]) -> Array:
    """Whether KdV's solution that starts from 0 changed its sign in a cell."""
    return (before[1].re < 0) != (after[1].re < 0)


def counted_segments(
    cells: Cells, variable: Array, event: Callable[..., Array] = _has_a_zero
) -> tuple[list[Split], Array]:
    """At real values of the equation's `variable`, every segment's matrix, and a count in each.

    `event` gives what a cell adds to the count, from the matrices before and after it.
    """
    equation = cells.equation
    shape = (variable.size, cells.segments)

    def step(state: tuple[list[Split], Array], polynomial: list[Array]) -> tuple[tuple, None]:
        matrix, count = state
        cell = real_step(polynomial, variable, equation)
        for _ in range(2**cells.doublings):
            before = matrix
            matrix = equation.real_product(cell, matrix)
            count += event(before, matrix)
        return (matrix, count), None

    first = identity(shape, equation), jnp.zeros(shape, jnp.int32)
    return lax.scan(step, first, cells.polynomial)[0]


def zeros_between(before: Array, after: Array, least: Array) -> Array:
    """A solution has as many zeros in a segment as the one that starts from 0, or one more."""
    return least + (((before < 0) != (after < 0)) != (least % 2 == 1))


class Shooter(Protocol):
    """A self-adjoint problem, in a variable κ > 0 that gives a the factors (κ − κ_k)/(κ + κ_k)."""

    @property
    def cells(self) -> Cells: ...

    def shoot(self, kappa: Array) -> tuple[Array, Array]:
        """a exp(growth), real in a unit that counts as constant; and the eigenvalues above κ."""

    def growth(self, kappa: Array) -> Array: ...

    def point(self, kappa: Array) -> Array:
        """The x that κ stands for."""

    def kappa_of(self, x: Array) -> Array: ...


class Well(NamedTuple):
    """KdV's problem, with x = jκ."""

    cells: Cells

    def shoot(self, kappa: Array) -> tuple[Array, Array]:
        matrices, zeros = counted_segments(self.cells, -(kappa**2))

        def cross(state: tuple[Split, Array], segment: tuple) -> tuple[tuple, None]:
            phi, count = state
            matrix, least = segment
            after = self.cells.equation.real_product(matrix, [phi])[0]
            count += zeros_between(phi.re, after.re, least)
            unit = lax.stop_gradient(1 / (jnp.abs(after.re) + jnp.abs(after.im)))
            return (after * unit, count), None

        start = Split(jnp.ones_like(kappa), kappa), jnp.zeros(kappa.shape, jnp.int32)
        phi, count = lax.scan(cross, start, jax.tree.map(jnp.transpose, (matrices, zeros)))[0]
        growing = phi.re + phi.im / kappa
        return growing, count + ((phi.re < 0) != (growing < 0))

    def growth(self, kappa: Array) -> Array:
        return kappa * (self.cells.segments * self.cells.length)

    def point(self, kappa: Array) -> Array:
        return 1j * kappa

    def kappa_of(self, x: Array) -> Array:
        return x.imag


def count_above(shooter: Shooter, kappa: Array) -> Array:
    return shooter.shoot(kappa)[1]


_Probed = tuple[Array, Array, Array]  # a and da/dκ in one unit, and the count


def _probe(shooter: Shooter, kappa: Array) -> _Probed:
    a, slope, count = jax.jvp(shooter.shoot, (kappa,), (jnp.ones_like(kappa),), has_aux=True)
    return a, slope - a * slope_of(shooter.growth)(kappa), count


class _Search(NamedTuple):
    kappa: Array
    low: Array
    high: Array
    moved: Array  # by the last Newton step; infinite after a bisection
    active: Array
    iteration: Array


def _advance(rank: Array, wanted: Array, state: _Search, probed: _Probed) -> _Search:
    kappa = state.kappa
    a, slope, count = probed
    below = count[None] > rank[:, None]  # every probe narrows every bracket
    low = jnp.maximum(state.low, jnp.where(below, kappa[None], 0).max(1))
    high = jnp.minimum(state.high, jnp.where(below, jnp.inf, kappa[None]).min(1))

    plain = -a / slope
    step = -a / (slope - a * (1j * neighbors(1j * kappa, 1j * kappa, wanted[None])).real)
    beside = jnp.where(count == rank, plain <= 0, (count == rank + 1) & (plain >= 0))
    # Far from a close pair steps are small too, but they only halve.
    quick = jnp.abs(plain) < jnp.minimum(3e-8 * kappa, 1e-3 * jnp.nan_to_num(state.moved, posinf=0))
    settled = beside & (quick | (jnp.abs(plain) < 2e-15 * kappa))
    inside = (low < kappa + step) & (kappa + step < high) & (jnp.abs(step) < 0.7 * state.moved)
    middle = jnp.where(high > 4 * low, high / 4, (low + high) / 2)
    following = jnp.where(settled, kappa + plain, jnp.where(inside, kappa + step, middle))
    return _Search(
        jnp.where(state.active, following, kappa),
        low,
        high,
        jnp.where(inside, jnp.abs(step), jnp.inf),
        state.active & ~settled & (high - low > 2e-15 * high),
        state.iteration + 1,
    )


def by_rank(
    shooter: Shooter,
    bounds: tuple[Array, Array],
    rank: Array,
    start: Array,
    status: Array,
    probed: _Probed | None = None,
) -> Roots:
    """The eigenvalues that have `rank` others above them, in the slots whose `status` is OK.

    If the starts have been `probed`, that saves a pass.
    """
    wanted = status == Status.OK
    low, high = (jnp.full(rank.shape, x) for x in bounds)
    first = start if probed else jnp.where(wanted, jnp.clip(start, low, high), HARMLESS.imag)
    state = _Search(first, low, high, jnp.inf * high, wanted, jnp.array(0))
    found = lax.while_loop(
        lambda state: state.active.any() & (state.iteration < _ITERATIONS),
        lambda state: _advance(rank, wanted, state, _probe(shooter, state.kappa)),
        _advance(rank, wanted, state, probed) if probed else state,
    )
    x = shooter.point(found.kappa)
    _, (ratio, time), slope = _with_slope(shooter.cells, x)
    sides = count_above(shooter, jnp.concatenate([found.kappa * (1 + s * _APART) for s in (-1, 1)]))
    status = first_status(
        (wanted & found.active, Status.NOT_CONVERGED),
        (wanted & (sides[: x.size] - sides[x.size :] > 1), Status.DOUBLE_EIGENVALUE),
        (wanted & ~(jnp.abs(slope) > SMALLEST_SLOPE), Status.ILL_CONDITIONED),
        otherwise=status,
    )
    ratio = jnp.where((status == Status.OK)[:, None], ratio, 1)
    # The problem is self-adjoint, so each eigenvalue is as well conditioned as a lone soliton's.
    peak = 2 * shooter.cells.wavenumber(x).imag * jnp.abs(slope)
    return Roots(x, ratio, time, slope, status, peak)


def _with_slope(cells: Cells, x: Array) -> tuple[Array, list[Array], Array]:
    def matched(x: Array) -> tuple[Array, list[Array]]:
        a, *rest = match(cells, x, segment_matrices(cells, x))
        return a, rest

    a, slope, rest = jax.jvp(matched, (x,), (jnp.ones_like(x),), has_aux=True)
    return a, rest, slope


def _distinct(rank: Array, kappa: Array, step: Array, wanted: Array) -> Array:
    """Guesses that lead to one eigenvalue get its neighbors, in their own order."""
    rivals = (rank[:, None] == rank[None]) & wanted[None]
    higher = (kappa[None] > kappa[:, None]) | (
        (kappa[None] == kappa[:, None]) & jnp.tri(rank.size, k=-1, dtype=bool)
    )
    place = (rivals & higher).sum(1)
    count = rivals.sum(1)
    nearest = place[jnp.where(rivals, jnp.abs(step)[None], jnp.inf).argmin(1)]
    from_above = (rivals & (step[None] < 0)).sum(1)
    keeper = jnp.where(from_above == count, 0, jnp.where(from_above == 0, count - 1, nearest))
    return rank + place - keeper


def follow(shooter: Shooter, bounds: tuple[Array, Array], guess: Array, status: Array) -> Roots:
    """For each guess, the eigenvalue next to it on the side to which Newton's method points."""
    wanted = status == Status.OK
    kappa = jnp.clip(shooter.kappa_of(jnp.where(wanted, guess, HARMLESS)), *bounds)
    a, slope, count = _probe(shooter, jnp.append(kappa, bounds[0]))
    total = count[-1]
    a, slope, count = a[:-1], slope[:-1], count[:-1]
    step = -a / slope
    # On an eigenvalue the count falls on either side, and rounding must not choose the far one.
    up = jnp.where(a == 0, (slope > 0) == (count % 2 == 1), step > 0)
    own = jnp.maximum(count - up, 0)
    rank = _distinct(own, kappa, step, wanted)
    status = first_status(
        (wanted & (own >= total), Status.LEFT_HALF_PLANE),
        (wanted & ((rank < 0) | (rank >= total)), Status.DUPLICATE),
        otherwise=status,
    )
    found = by_rank(shooter, bounds, rank, kappa, status, (a, slope, count))
    moved = rank != own
    far = jnp.abs(shooter.kappa_of(found.x) - kappa) > NEAR_HEIGHT * kappa
    shared = ((rank[:, None] == rank[None]) & wanted[None]).sum(1) > 1
    lost = (status == Status.OK) & moved & (far | shared)
    return found._replace(status=first_status((lost, Status.DUPLICATE), otherwise=found.status))
