"""The whole pulse's transfer matrix at real x = λ dt, directly or in O(n log n).

For m cells the matrix is an entire function of x of exponential type m, and about mπ/2 Chebyshev
nodes give it to rounding on the whole Nyquist band. The fast path computes short segments on few
nodes, and then in turn interpolates to more nodes and multiplies neighbors. It adds no error of its
own to the method's. A matrix is the list of the equation's `real_entries`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.loops import fast_length, map_batch, radices
from jaxnft.base.xla.split import Split, computed_once, horner
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.ends import wavenumber_beyond
from jaxnft.scattering.integrators.methods import Integrator, Polynomial
from jaxnft.scattering.integrators.transfer import (
    Cells,
    cells_of,
    filled,
    free_halves,
    gauged,
    prepare,
    segment_matrices,
)

BAND = 1.02 * math.pi / 2  # the Nyquist band, with a margin that keeps arccos smooth
_LEAF = 8  # cells; twice as many for a narrow band
_RADIX = 8  # the most segments that are joined on one level
_TAPS = 30  # of the Gaussian that interpolates at twofold oversampling to 1e-14
_BLOCK_LEVELS = 4  # a long pulse climbs these one block at a time, to bound the memory
_AT_ONCE = 2**19  # values; more are transformed row by row, for the same reason
_LANES = 2**14  # cell evaluations that fit the cache together


def identity(shape: tuple[int, ...], equation: Equation) -> list[Split]:
    zero = jnp.zeros(shape)
    eye = Split.of(np.eye(1 + equation.polarizations))
    return [Split(zero + entry.re, zero + entry.im) for entry in equation.real_entries(eye)]


@jax.custom_jvp
def _components(polynomial: list[Array], variable: Array) -> Array:
    return horner([c[:, None] for c in polynomial], variable[None, :, None])


@_components.defjvp
def _components_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """As one product, whose transpose sums over the points for all powers at once."""
    polynomial, variable = primals
    changes, change = tangents
    powers = jnp.vander(variable, len(polynomial), increasing=True)
    slope = _components([k * c for k, c in enumerate(polynomial)][1:], variable)
    moved = jnp.stack([powers @ each for each in jnp.unstack(jnp.stack(changes, 1))])
    return _components(*primals), moved + slope * change[None, :, None]


def real_step(polynomial: list[Array], variable: Array, equation: Equation) -> list[Split]:
    """exp Ω in every segment, at real values of the equation's `variable`."""
    return equation.real_exponential(computed_once(_components(polynomial, variable)))


def _cell(cells: Cells, polynomial: Polynomial, x: Array) -> list[Split]:
    """One cell of every segment. Real x makes Ω's components real."""
    equation = cells.equation
    if cells.kicked:
        return equation.real_entries(polynomial[0][:, :, None] * free_halves(x, equation))
    cell = real_step(polynomial, equation.variable(x), equation)
    for _ in range(cells.doublings):
        cell = computed_once(equation.real_product(cell, cell))
    return cell


def _product(cells: Cells, x: Array) -> list[Split]:
    def step(matrix: list[Split], polynomial: Polynomial) -> tuple[list[Split], None]:
        return cells.equation.real_product(_cell(cells, polynomial, x), matrix), None

    return lax.scan(step, identity((x.size, cells.segments), cells.equation), cells.polynomial)[0]


_product_with_adjoint = jax.custom_jvp(_product)


@_product_with_adjoint.defjvp
def _by_the_adjoint(primals: tuple[Cells, Array], tangents: tuple[Cells, Array]) -> Any:
    """δM M⁻¹ obeys a recurrence that needs no partial product of M.

    So reverse mode runs it backward and stores nothing: it is then the adjoint problem.
    """
    cells, x = primals
    d_cells, dx = tangents
    equation = primals[0].equation

    @jax.checkpoint
    def step(change: list[Split], polynomials: Any) -> tuple[list[Split], None]:
        each = functools.partial(_cell, cells)
        cell, d_cell = computed_once(jax.jvp(each, (polynomials[0], x), (polynomials[1], dx)))
        moved = computed_once(jax.tree.map(jnp.add, equation.real_product(cell, change), d_cell))
        return equation.real_product(moved, equation.real_inverse(cell)), None

    matrix = _product_with_adjoint(cells, x)
    none = jax.tree.map(jnp.zeros_like, matrix)
    change = lax.scan(step, none, (cells.polynomial, d_cells.polynomial))[0]
    return matrix, equation.real_product(change, matrix)


def _segments(cells: Cells, x: Array, unitary: bool) -> list[Split]:
    """The entries of every segment, each (points, segments)."""
    if not unitary:
        whole = jax.checkpoint(segment_matrices)(cells, x.astype(complex))
        return cells.equation.real_entries(whole)
    # The inverse of a segment that grows much would cost digits.
    if Feature.ADJOINT in cells.equation.offers and not cells.doublings:
        return _product_with_adjoint(cells, x)
    return jax.checkpoint(_product)(cells, x)


def matrices(cells: Cells, x: Array, unitary: bool) -> Array:
    """Every segment's matrix as one complex array, shape (segments, entries, points)."""
    width = max(_LANES // (cells.segments * cells.equation.polarizations**3), 1)
    groups = -(-x.size // width)
    padded = jnp.pad(x, (0, -x.size % groups)).reshape(groups, -1)
    parts = map_batch(lambda x: _segments(cells, x, unitary), (groups,), 1, padded)
    values = jnp.stack([part.join() for part in parts]).reshape(len(parts), -1, cells.segments)
    values = jnp.moveaxis(values[:, : x.size], -1, 0)
    # Putting Ω's trace back centers the band of delays.
    trace = (cells.equation.turn_rate - 1) * cells.length
    return values * jnp.exp(1j * trace * x)[None, None] if trace else values


def _multiply(factors: Array, expand: Callable[[Array], Split], equation: Equation) -> Array:
    """The product along the first axis of `expand(factor)`, whose last axes are (entries, x)."""
    *batch, count, points = jax.eval_shape(expand, factors[0]).re.shape

    def step(matrix: list[Split], factor: Array) -> tuple[list[Split], None]:
        values = computed_once(expand(factor))
        return equation.real_product([values[..., i, :] for i in range(count)], matrix), None

    product = lax.scan(step, identity((*batch, points), equation), factors)[0]
    return jnp.stack([entry.join() for entry in product], axis=-2)


def degree_for(phase: float) -> int:
    """The Chebyshev degree past which exp(j phase u) has no coefficient above rounding."""
    return fast_length(math.ceil(phase + 11.5 * phase ** (1 / 3) + 2))


def _on_circle(values: Array, degree: int, weights: Number = 1.0, margin: int = 0) -> Array:
    """From values at cos(πk/old), the interpolant at the angles πk/degree, from k = −margin.

    The real and the imaginary parts go along a new first axis.
    """
    old = values.shape[-1] - 1

    def series(values: Array, transform: Callable[[Array], Array]) -> Array:
        """In the angle, the values are even and periodic. So an FFT gives Chebyshev's series."""
        rising = transform(jnp.concatenate([values, values[..., -2:0:-1]], axis=-1))[..., :old]
        return rising * jnp.broadcast_to(weights * degree / old, rising.shape)

    def cut(circle: Array) -> Array:
        return jnp.concatenate([circle[..., margin:0:-1], circle[..., : degree + margin + 1]], -1)

    def of_row(row: Array) -> Array:
        return cut(jnp.fft.irfft(series(row, jnp.fft.rfft), 2 * degree))

    if values.size * degree > _AT_ONCE * old:
        rows = jnp.stack([values.real, values.imag])
        return lax.map(of_row, rows.reshape(-1, old + 1)).reshape(*rows.shape[:-1], -1)
    rising = series(values, jnp.fft.fft)
    gap = jnp.zeros((*values.shape[:-1], 2 * (degree - old) + 1), complex)
    circle = cut(jnp.fft.ifft(jnp.concatenate([rising, gap, rising[..., :0:-1]], axis=-1)))
    return jnp.stack([circle.real, circle.imag])


def _refined(degree: int, values: Array) -> Split:
    return Split(*_on_circle(values, degree))


def _interpolate(values: Array, u: Array) -> Array:
    """The Chebyshev interpolant at any |u| < 1, by Gaussian gridding in the angle."""
    old = values.shape[-1] - 1
    degree = 2 * old
    half = _TAPS // 2
    variance = 2 * half / (3 * math.pi)  # in grid steps; balances truncation and aliasing
    omega = jnp.arange(old) * (math.pi / degree)
    # The Gaussian damps each term of the series, so the table is made sharper by as much.
    unblur = jnp.exp(variance * omega**2 / 2) / math.sqrt(2 * math.pi * variance)
    table = _on_circle(values, degree, unblur, half).reshape(2 * len(values), -1)

    @jax.checkpoint
    def at(position: Array) -> list[Array]:
        first = jnp.floor(position).astype(int) + 1
        kernel = jnp.exp(-((position - first + half - jnp.arange(_TAPS)) ** 2) / (2 * variance))
        parts = (lax.dynamic_slice_in_dim(table, first, _TAPS, axis=1) * kernel[None]).sum(1)
        return [lax.complex(parts[i], parts[i + len(values)]) for i in range(len(values))]

    return jnp.stack(map_batch(at, u.shape, 512, jnp.arccos(u) * (degree / math.pi)))


def _coefficients(
    entries: Array, x: Array, cells: int, gauge: Array | None, q: Array, equation: Equation
) -> tuple[Array, Array]:
    """a and b from the first column, without what free waves gain over so many cells."""
    ends = equation.ends(q)
    column = (ends or equation).outgoing(entries, x)
    free = jnp.exp(1j * wavenumber_beyond(ends, x) * cells)
    return gauged(column[0] * free, x, gauge), column[1:] * free.conj()[None]


def direct(q: Array, x: Array, method: Integrator, equation: Equation) -> tuple[Array, Array]:
    """a(x) and b(x) (P, M), with time counted from the window's left edge, in O(n) for each x."""
    cells = prepare(q, method, equation)
    size = 1 + len(q)
    width = min(max(2**24 // (cells.segments * size**2), 1), x.size)

    def group(x: Array) -> Array:
        factors = matrices(cells, x, method.unitary)
        return _multiply(factors, Split.of, equation)[:size]

    groups = jnp.pad(x, (0, -x.size % width)).reshape(-1, width)
    column = lax.map(group, groups).swapaxes(0, 1).reshape(size, -1)[:, : x.size]
    return _coefficients(column, x, cells.segments * cells.length, cells.gauge, q, equation)


def fast(
    q: Array,
    x: Array,
    method: Integrator,
    equation: Equation,
    band: float = BAND,
    with_b: bool = True,
) -> tuple[Array, Array]:
    """The same as `direct`, for |x| < band, in O(n log n) for all x together."""
    # A tree: its leaves are short segments, and each level joins a few neighbors.
    levels = radices(-(-q.shape[1] // (_LEAF * (1 + (band < BAND / 3)))), _RADIX)
    inner = levels[:_BLOCK_LEVELS]
    outer = levels[_BLOCK_LEVELS:]
    leaf = -(-q.shape[1] // math.prod(levels))
    blocks = math.prod(outer)
    nodes = band * np.cos(np.linspace(0, np.pi, degree_for(leaf * band) + 1))

    def joined(factors: Array, length: int, levels: tuple[int, ...]) -> Array:
        for radix in levels:
            # The product is longer, so its factors are needed on more nodes.
            length *= radix
            degree = degree_for(length * band)
            factors = factors.reshape(-1, radix, *factors.shape[1:]).swapaxes(0, 1)
            factors = _multiply(factors, functools.partial(_refined, degree), equation)
        return factors[0]

    def block(features: Array) -> Array:
        cells = cells_of(features, method, equation, (math.prod(inner), leaf))
        return joined(matrices(cells, jnp.asarray(nodes), method.unitary), leaf, inner)

    features = method.features(q, equation)
    length = leaf * math.prod(inner)
    if outer:
        features = filled(features, 0, blocks * length - q.shape[1], equation)
        cut = functools.partial(lax.dynamic_slice_in_dim, features, slice_size=length, axis=2)
        each = lax.map(lambda first: block(cut(first)), length * jnp.arange(blocks))
    whole = joined(each, length, outer) if outer else block(features)
    entries = _interpolate(whole[: 1 + with_b * len(q)], x / band)
    gauge = method.gauge(features, equation)
    return _coefficients(entries, x, blocks * length, gauge, q, equation)


@functools.partial(jax.jit, static_argnames="length")
def matrices_at_nodes(
    q: Array, nodes: Array, method: Integrator, equation: Equation, length: int
) -> Array:
    """The `matrices` of segments of this `length`, for fitting polynomials to them."""
    cells = prepare(q, method, equation, (-(-q.shape[1] // length), length))
    return matrices(cells, nodes, unitary=True)
