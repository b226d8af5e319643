"""Transfer matrices and Jost solutions at complex x = λ dt.

φ is the Jost solution v of García-Gómez and Aref (arXiv:1901.11419), which starts as their (4).
Their (5) reads a and b from it at the right edge. But above the real line, b is then a small
difference of growing terms. So the solutions from the right, ψ, are swept back to meet φ, and at an
eigenvalue b is read from φ = bψ. That is the forward-backward method, the FB of their FB-CFQM.

The window is cut into segments that are crossed side by side, as the lanes of a vector. A short
sequential sweep then joins them.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.matrices import adjugate, dot, matrix_product, rows_of, stacked
from jaxnft.base.xla.split import Split, abs2, computed_once, exp_once, total
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import Ends, wavenumber_beyond
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, Polynomial
from jaxnft.types.spectra import static

# b is read at a segment's end, so long segments would miss the well-conditioned point.
_LONGEST_SEGMENT = 16

_VECTOR = 8  # doubles in the processor's widest one
ROUNDING = 4e-16  # of |φ||χ|: the typical error of a, measured on chirped pulses


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cells:
    """A pulse as a method sees it, `filled` on the right to whole segments."""

    polynomial: Polynomial
    gauge: Array | None  # see `Integrator.gauge`
    length: int = static()  # cells in a segment
    segments: int = static()
    equation: Equation = static()
    doublings: int = static()
    kicked: bool = static()
    ends: Ends | None = None  # of a field on a background

    def wavenumber(self, x: Array) -> Array:
        return wavenumber_beyond(self.ends, x)


class Jost(NamedTuple):
    """The Jost solutions at T times, scaled so that none grows.

    φ starts from (1, 0, …) at the left edge. The P solutions ψ start from the other unit vectors at
    the right edge, and so does the row χ from (1, 0, …), which solves the adjoint problem. At every
    time, χφ = a and χψ = 0.
    """

    phi: Array  # φ exp(jλt), shape (T, 1 + P, K)
    chi: Array  # χ exp(−jλt), the same
    psi: Array  # ψ exp(−jλt), shape (T, P, 1 + P, K)

    def at(self, index: Array) -> "Jost":
        """For each x at its own time, without the first axis."""
        phi, chi, psi = (
            jnp.take_along_axis(v, index.reshape((1,) * (v.ndim - 1) + (-1,)), axis=0)[0]
            for v in self
        )
        return Jost(phi, chi, psi)

    def rows(self) -> list[list[Array]]:
        """The matrix (φ, ψ), with entries of shape (K, T)."""
        columns = [self.phi, *self.psi.swapaxes(0, 1)]
        return [[column[:, i].T for column in columns] for i in range(len(columns))]


def prepare(
    q: Array, method: Integrator, equation: Equation, shape: tuple[int, int] | None = None
) -> Cells:
    """Do the work that does not depend on λ, for q (P, n). `shape` is (segments, cells in each)."""
    return cells_of(method.features(q, equation), method, equation, shape, equation.ends(q))


def filled(features: Array, before: int, after: int, equation: Equation) -> Array:
    """With more cells of what lies outside the window: zeros, or the background."""
    mode = "edge" if equation.background else "constant"
    return jnp.pad(features, [(0, 0)] * (features.ndim - 1) + [(before, after)], mode=mode)


def cells_of(
    features: Array,
    method: Integrator,
    equation: Equation,
    shape: tuple[int, int] | None = None,
    ends: Ends | None = None,
) -> Cells:
    _, polarizations, n = features.shape
    gauge = method.gauge(features, equation)
    if shape is None:
        # Inverting a 3 × 3 segment costs digits as it grows, and cells with doublings can be wide.
        longest = _LONGEST_SEGMENT >> (method.doublings if polarizations > 1 else 0)
        lanes = _VECTOR * -(-n // (_VECTOR * longest))
        shape = lanes, -(-n // lanes)
    segments, length = shape

    def by_segment(part: Array) -> Array:
        """From (features, P, n) to (features, P, cells, lanes)."""
        part = filled(part, 0, segments * length - n, equation)
        return part.reshape(-1, polarizations, segments, length).swapaxes(2, 3)

    parts = jax.tree.map(by_segment, computed_once(Split.of(features)))
    polynomial = method.polynomial(computed_once(parts), equation)
    if method.doublings:
        polynomial = jax.tree.map(lambda c: c / 2**method.doublings, polynomial)
    return Cells(
        polynomial, gauge, length, segments, equation, method.doublings, method.kicked, ends
    )


def gauged(a: Array, x: Array, gauge: Array | None) -> Array:
    """The pulse's a, from that of its cells. See `Integrator.gauge`."""
    return a if gauge is None else a * exp_once(1j * (gauge[0] + gauge[1] * x))


def free_halves(x: Array, equation: Equation) -> Split:
    """What the free half cells around a kick multiply its entries by: (1 + P, 1 + P, K, 1)."""
    rates = np.array([0] + [1] * equation.polarizations) - equation.turn_rate / 2
    turns = (rates[:, None] + rates[None])[..., None, None] * x[None, None, :, None]
    return computed_once(Split.of(jnp.exp(1j * turns)))


def segment_matrices(cells: Cells, x: Array) -> Split:
    """The transfer matrix of each segment at each x, of determinant 1: (1 + P, 1 + P, K, lanes)."""
    size = 1 + cells.equation.polarizations
    variable = cells.equation.variable(x)[None, :, None]  # x, or for KdV x²
    powers = [Split.of(variable**k) for k in range(1, len(cells.polynomial))]
    halves = free_halves(x, cells.equation) if cells.kicked else None

    def cell_matrix(polynomial: Polynomial) -> Split:
        if halves is not None:
            (rotation,) = polynomial
            return computed_once(rotation[:, :, None] * halves)
        omega = powers[0] * polynomial[1][:, None] + polynomial[0][:, None]
        for power, coefficient in zip(powers[1:], polynomial[2:], strict=True):
            omega = omega + power * coefficient[:, None]
        exponential = computed_once(cells.equation.exponential(computed_once(omega)))
        for _ in range(cells.doublings):
            exponential = computed_once(matrix_product(exponential, exponential))
        return exponential

    def step(matrix: Split, polynomial: Polynomial) -> tuple[Split, None]:
        return matrix_product(cell_matrix(polynomial), matrix), None

    zero = jnp.zeros((size, size, x.size, cells.segments))
    identity = Split(zero + np.eye(size)[..., None, None], zero)
    matrices, _ = lax.scan(step, identity, cells.polynomial)
    return matrices


def sweep(cells: Cells, x: Array, matrices: Split, with_psi: bool = True) -> Jost:
    """The Jost solutions at every segment boundary, from the `segment_matrices` at x."""
    size = 1 + cells.equation.polarizations
    rate = cells.equation.turn_rate
    # Each segment takes on the factor that keeps the solutions from growing: see `Jost`.
    turn = 1j * cells.length * cells.wavenumber(x)[None, None, None]
    forward = jnp.moveaxis(matrices.join(), -1, 0) * exp_once(rate * turn)

    # One scan carries every solution, side by side. χ moves leftward by the transposed matrices.
    *starts, determinant = (cells.ends or cells.equation).free_solutions(x)
    movers = [forward, forward[::-1].swapaxes(1, 2)]
    if with_psi and size > 2:  # a single ψ follows from χ; a plane needs the inverse matrices
        inverse = stacked([*map(stacked, computed_once(adjugate(rows_of(matrices, size))))])
        backward = jnp.moveaxis(inverse.join(), -1, 0)[::-1] * exp_once((2 - rate) * turn)
        movers += [backward] * (size - 1)
        starts += [np.eye(size, dtype=complex)[:, [p] * x.size] for p in range(1, size)]

    def step(v: Array, matrix: Array) -> tuple[Array, Array]:
        return total([matrix[:, i] * v[i : i + 1] for i in range(size)]), v

    last, earlier = lax.scan(step, jnp.concatenate(starts, -1), jnp.concatenate(movers, -1))
    phi, *leftward = jnp.split(jnp.concatenate([earlier, last[None]]), len(movers), axis=-1)
    chi, *psi = (v[::-1] for v in leftward)
    if not with_psi:
        return Jost(phi, chi, psi=jnp.zeros((len(chi), 0, *chi.shape[1:]), complex))
    if not psi:  # χψ = 0, so ψ is χ turned by a right angle
        scale = jnp.broadcast_to(determinant, x.shape)[None, None]
        psi = [jnp.stack([-chi[:, 1], chi[:, 0]], axis=1) * scale]
    return Jost(phi, chi, jnp.stack(psi, axis=1))


def meeting_point(jost: Jost) -> Array:
    """Where |φ||χ| peaks: the heart of the bound state, before rounding swamps either pass."""
    return jnp.argmax(abs2(jost.phi).sum(1) * abs2(jost.chi).sum(1), axis=0)


def _least_squares(met: Jost) -> Array:
    """The c (P, K) for which Σ c_p ψ_p is nearest to φ. It is holomorphic in φ and ψ."""
    # Gram and Schmidt's basis of the ψ, since normal equations would square the condition number.
    # At an eigenvalue any basis gives the same c, so this one needs no derivative.
    basis: list[Array] = []
    for v in lax.stop_gradient(met.psi):
        for unit in basis:
            v = v - unit * (unit.conj() * v).sum(0, keepdims=True)
        basis.append(v * lax.rsqrt(abs2(v).sum(0, keepdims=True)))
    matrix = [[(unit.conj() * v).sum(0) for v in met.psi] for unit in basis]
    target = [(unit.conj() * met.phi).sum(0) for unit in basis]
    inverse = adjugate(matrix)
    determinant = dot(inverse[0], [row[0] for row in matrix])
    return jnp.stack([dot(row, target) / determinant for row in inverse])


def a_and_rounding(cells: Cells, x: Array, matrices: Split | None = None) -> tuple[Array, Array]:
    """a(x), and the error that rounding leaves in it."""
    matrices = segment_matrices(cells, x) if matrices is None else matrices
    jost = sweep(cells, x, matrices, with_psi=False)
    met = jost.at(meeting_point(jost))
    size = jnp.sqrt(lax.stop_gradient(abs2(met.phi).sum(0) * abs2(met.chi).sum(0)))
    return gauged(dot([*met.phi], [*met.chi]), x, cells.gauge), ROUNDING * size


def match(cells: Cells, x: Array, matrices: Split) -> tuple[Array, Array, Array]:
    """a(x); the ratio (K, P) of the scaled φ to the scaled ψ where they meet; and that time.

    At a zero of a, b is that ratio times exp(−2j wavenumber time).
    """
    jost = sweep(cells, x, matrices)
    index = meeting_point(jost)
    met = jost.at(index)
    a = gauged(dot([*met.phi], [*met.chi]), x, cells.gauge)
    return a, _least_squares(met).T, index * cells.length


def jost_at_samples(q: Array, x: Array, method: Integrator, equation: Equation) -> Jost:
    """The Jost solutions at the cell midpoints."""
    method = DEFAULT_METHOD if method.kicked else method  # between kicks they are in another gauge
    halves = method.subdivide(q, 2, equation)
    # After an empty half cell, each segment ends at a midpoint, which halves the sweep.
    shifted = filled(method.features(halves, equation), 1, 0, equation)
    cells = cells_of(shifted, method, equation, (q.shape[1] + 1, 2), equation.ends(halves))
    jost = sweep(cells, x / 2, segment_matrices(cells, x / 2))
    return jax.tree.map(lambda v: v[1:-1], jost)


def jost_by_whole_cells(q: Array, x: Array, equation: Equation) -> Jost:
    """`jost_at_samples` in half the time, for a pulse whose two outer half cells are empty."""
    between = DEFAULT_METHOD.features_between(q)
    cells = cells_of(between, DEFAULT_METHOD, equation, (q.shape[1] - 1, 1))
    return sweep(cells, x, segment_matrices(cells, x))


class BoundStates(NamedTuple):
    """Far from the meeting point the exponentials underflow, while the vectors keep a direction."""

    vectors: Array  # (n, 1 + P, K): the eigenfunctions are these times exp(exponents)
    exponents: Array  # (n, K)
    adjoint: Array  # the directions of χ
    mismatch: Array  # the sine of the angle between φ and the ψ where they meet: 0 at an eigenvalue


def bound_states(q: Array, x: Array, method: Integrator, equation: Equation) -> BoundStates:
    """Each is made of φ up to the meeting point, and of the solutions from the right after it."""
    jost = jost_at_samples(q, x, method, equation)
    index = meeting_point(jost)
    met = jost.at(index)
    offset = jnp.arange(q.shape[1])[:, None] - index[None]
    ratio = _least_squares(met)
    left = offset[:, None] < 0
    from_right = (jost.psi * ratio[None, :, None]).sum(1)
    # At an eigenvalue the lower rows of the adjugate of (φ, ψ) are multiples of χ.
    lower = stacked([stacked(row) for row in adjugate(jost.rows())[1:]])
    from_left = (lower * ratio.conj()[:, None, :, None]).sum(0).transpose(2, 0, 1)
    gap = abs2(met.phi - (met.psi * ratio[:, None]).sum(0)).sum(0) / abs2(met.phi).sum(0)
    wavenumbers = wavenumber_beyond(equation.ends(q), x)
    return BoundStates(
        vectors=jnp.where(left, jost.phi, from_right),
        exponents=1j * wavenumbers[None] * jnp.abs(offset),  # undo the scaling from there on
        adjoint=jnp.where(left, from_left, jost.chi),
        mismatch=jnp.sqrt(lax.stop_gradient(gap)),
    )
