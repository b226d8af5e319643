"""The band edges and the auxiliary spectrum of a real periodic signal, by their rank.

The problem is self-adjoint, so the zeros of ψ and the sign of Δ tell how many points lie below any
energy. Each point ends in a bracket that those counts confirm. Energies are E times the period
squared, for the signal less its mean.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.derivatives import without_derivative
from jaxnft.base.xla.loops import chunked, map_batch
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import Cells, prepare
from jaxnft.scattering.periodic import hill
from jaxnft.scattering.periodic.hill import Monodromy, Table
from jaxnft.scattering.periodic.region import COARSEST
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status, first_status

_GAPS_AT_ONCE = 130
_BRACKET, _CLOSED = 2e-13, 2e-12  # of the energies around
_ITERATIONS = 400  # at most. Among hundreds of solitons, each of some 45 halvings can take several
_MODERATE = 100.0  # |M|², up to which a gap's two edges are found together
_AUXILIARY = np.array([False, False, True])  # each gap has a lower edge, an upper one, and μ


class Sizes(NamedTuple):
    modes: int
    segments: int


def gap_groups(modes: int) -> np.ndarray:
    """Gap 0 is what lies below the spectrum, so it has only an upper edge."""
    groups = math.ceil((modes + 1) / _GAPS_AT_ONCE)
    return np.arange(groups * math.ceil((modes + 1) / groups)).reshape(groups, -1)


def segments_for(modes: int, spread: Any) -> Any:
    """How many it takes for a signal whose greatest value exceeds its least by `spread`."""
    return (np.pi * (gap_groups(modes).shape[1] + 1) + (2 * spread) ** 0.5) / hill.PHASE


def _edges_below(at: Monodromy, blur: Array) -> Array:
    (a, b), (c, d) = at.matrix
    # Near M = ±1 the first form of Δ² − 1 keeps its digits, and for a large M the second.
    small = jnp.abs(b * c) < at.factor**2
    in_gap = jnp.where(small, (a - d) ** 2 + 4 * b * c >= 0, jnp.abs(a + d) >= 2 * at.factor)
    gap = at.zeros + ((a + d < 0) != (at.zeros % 2 == 1))
    # On a band that is narrower than rounding, the zeros and the sign of Δ may disagree about the
    # side, and miscount by a whole band. Slopes still hold there. That of M12 gives the nearest
    # auxiliary point, and that of Δ says whether its gap lies below this band or above it.
    slope = jnp.trace(at.slope)
    is_on_a_band = jnp.abs(a + d) < blur * jnp.abs(slope)
    nearest = at.zeros + ((at.slope[0, 1] < 0) != (at.zeros % 2 == 1))
    band = nearest + ((slope < 0) != (nearest % 2 == 1))
    return jnp.select([is_on_a_band, in_gap], [2 * band - 1, 2 * gap], 2 * at.zeros + 1)


def _step_to_edge(at: Monodromy, rank: Array) -> Array:
    """To a root of det(M + δ M′ ∓ 1), which converges quickly even where the gap is closed."""
    sign = 1 - 2 * ((rank + 1) // 2 % 2)
    (a, b), (c, d) = at.matrix
    (da, db), (dc, dd) = at.slope
    moderate = a * a + d * d + jnp.abs(b * c) < _MODERATE * at.factor**2
    a = a - sign * at.factor
    d = d - sign * at.factor
    constant = a * d - b * c
    half = (a * dd + d * da - b * dc - c * db) / 2
    square = da * dd - db * dc
    root = jnp.sqrt(jnp.maximum(half**2 - constant * square, 0)) * (1 - 2 * (rank % 2))
    by_pair = jnp.where(half * root > 0, -constant / (half + root), (root - half) / square)
    return jnp.where(moderate, by_pair, -(a + d) / (da + dd))


class _Search(NamedTuple):
    probe: Array
    best: Array
    low: Array
    high: Array
    moved: Array  # by the last step; infinite after a bisection
    iteration: Array


def find(
    table: Table, gaps: Array, least: Array, most: Array, near: Array | None = None
) -> tuple[Array, Array]:
    """The three points of each gap, and whether they settled. q lies between the two bounds.

    Given an energy `near` each gap's auxiliary point, it finds only those.
    """
    kinds = _AUXILIARY | (near is None)
    ranks = jnp.maximum(gaps[:, None] * np.array([[2, 2, 1]]) - np.array([[1, 0, 1]]), 0)
    rank = ranks[:, kinds].ravel()
    auxiliary = (_AUXILIARY[None, kinds] & (gaps > 0)[:, None]).ravel()
    free = jnp.repeat((np.pi * gaps) ** 2, kinds.sum())
    starts = gaps[:, None] + np.array([[-0.02, 0.02, 0]])[:, kinds]
    width = _BRACKET * (jnp.abs(table.center) + table.radius)

    def advance(state: _Search) -> _Search:
        probe = state.probe
        at = hill.monodromy(table, state.probe)
        counts = jnp.where(auxiliary[:, None], at.zeros[None], _edges_below(at, width / 4)[None])
        above = counts > rank[:, None]  # every probe narrows every bracket
        inner = (state.low[:, None] < probe[None]) & (probe[None] < state.high[:, None])
        high = jnp.where(inner & above, probe[None], state.high[:, None]).min(1)
        low = jnp.where(inner & ~above, probe[None], state.low[:, None]).max(1)

        step = jnp.where(auxiliary, -at.matrix[0, 1] / at.slope[0, 1], _step_to_edge(at, rank))
        # The last step overshoots a little, so that the counts close the bracket.
        last = jnp.abs(step) < width
        wanted = probe + jnp.where(last, jnp.where(above.diagonal(), -1.5, 1.5) * width, step)
        gains = jnp.where(last, state.moved > 2 * width, jnp.abs(step) < 0.7 * state.moved)
        inside = (low < wanted) & (wanted < high) & gains
        is_near = (low - width <= probe + step) & (probe + step <= high + width)
        best = jnp.where(is_near, probe + step, jnp.clip(state.best, low, high))
        is_open = state.high - state.low > 4 * width
        # Where a step fails, the point is often near, and the bracket's other end still far.
        stride = jnp.where(above.diagonal(), -4, 4) * state.moved
        near_by = (low < probe + stride) & (probe + stride < high)
        near_by &= 2 * jnp.abs(stride) < high - low
        following = jnp.select([inside, near_by], [wanted, probe + stride], (low + high) / 2)
        return _Search(
            following,
            jnp.where(is_open, best, state.best),
            low,
            high,
            jnp.where(inside | near_by, jnp.abs(following - probe), jnp.inf),
            state.iteration + 1,
        )

    def unsettled(state: _Search) -> Array:
        return state.high - state.low > 4 * width

    low = free - most - 0.5
    high = free - least + 0.5
    spread = (np.pi * starts.ravel()) ** 2
    first = spread - most * jnp.exp(-(spread + 1) / (most + 1)) if near is None else near
    first = jnp.clip(first, low + 0.1, high - 0.1)
    found = lax.while_loop(
        lambda state: unsettled(state).any() & (state.iteration < _ITERATIONS),
        advance,
        _Search(first, first, low, high, jnp.inf + first, jnp.array(0)),
    )
    return found.best.reshape(starts.shape), ~unsettled(found).reshape(starts.shape)


def cells_of(samples: Array, segments: int, equation: Equation) -> Cells:
    return prepare(samples[None], DEFAULT_METHOD, equation, (segments, samples.size // segments))


def _bounds(samples: Array) -> tuple[Array, Array]:
    """With room for what lies between the cells' midpoints."""
    q = lax.stop_gradient(samples.real) * samples.size**2
    room = 0.02 * jnp.ptp(q)
    return q.min() - room, q.max() + room


def energy_range(gaps: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The energies between which these gaps lie."""
    return (np.pi * gaps[0]) ** 2 - most - 1, (np.pi * gaps[-1]) ** 2 - least + 1


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attach(sizes: Sizes, equation: Equation, samples: Array, points: Array) -> Array:
    """The points as found, with the derivative in the signal that keeps Δ = ±1 and M12 = 0."""
    return points


@_attach.defjvp
def _attach_jvp(sizes: Sizes, equation: Equation, primals: Any, tangents: Any) -> Any:
    samples = primals[0]
    points = _attach(sizes, equation, *primals)
    prepared = functools.partial(cells_of, segments=sizes.segments, equation=equation)
    cells, change = jax.jvp(prepared, (samples,), (tangents[0],))

    def of(matrix: Array) -> Array:
        return jnp.where(
            _AUXILIARY[None], matrix[0, 1].reshape(-1, 3), jnp.trace(matrix).reshape(-1, 3)
        )

    def moved(gaps: Array, points: Array) -> Array:
        def at(cells: Cells) -> tuple[Array, Array]:
            table = hill.tabulated(cells, *energy_range(gaps, *_bounds(samples)))
            found = hill.monodromy(table, points.ravel())
            return of(found.matrix), of(found.slope)

        _, shift, slope = jax.jvp(at, (cells,), (change,), has_aux=True)
        return -shift / jnp.where(slope == 0, 1, slope)

    return points, lax.map(lambda each: moved(*each), (gap_groups(sizes.modes), points))


def _screened(samples: Array, sizes: Sizes) -> tuple[Array, Array, Array]:
    """The signal less its mean, that mean, and a status. One that fails is replaced by 0."""
    mean = samples.real.mean()
    cells = samples.size
    least, most = _bounds(samples - mean)
    coarse = segments_for(sizes.modes, most - least) > sizes.segments
    coarse |= most - least > (COARSEST * cells) ** 2
    status = first_status(
        (~jnp.isfinite(samples).all(), Status.INVALID_INPUT), (coarse, Status.UNDERSAMPLED)
    )
    ok = status == Status.OK
    return jnp.where(ok, samples - mean, 0), jnp.where(ok, mean, 0) * cells**2, status


@functools.partial(jax.jit, static_argnames="sizes")
def prepared(samples: Array, sizes: Sizes, equation: Equation) -> tuple[Cells, Array, Array]:
    """What the searches of all groups share."""
    samples = _screened(samples, sizes)[0]
    return cells_of(samples, sizes.segments, equation), *_bounds(samples)


@jax.jit
def in_group(cells: Cells, least: Array, most: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """The three points of each gap, whether they settled, and whether the gap is closed."""
    low, high = energy_range(gaps, least, most)
    turn = jnp.sqrt(high + most) - jnp.sqrt(jnp.maximum(low + least, 0))
    table = hill.tabulated(cells, low, high, turn)
    points, settled = find(table, gaps, least, most)
    closed = points[:, 1] - points[:, 0] < _CLOSED * (jnp.abs(table.center) + table.radius)
    return points, settled, closed & (gaps > 0)


@functools.partial(jax.jit, static_argnames="sizes")
def assembled(
    samples: Array, groups: tuple[Array, ...], period: float, sizes: Sizes, equation: Equation
) -> BandSpectrum:
    samples, mean, signal = _screened(samples, sizes)
    points, settled, closed = groups
    ok = signal == Status.OK
    rows = sizes.modes + 1
    points = jnp.where(closed[..., None], points[..., 2:], points)
    closed = closed[..., None] & ~_AUXILIARY[None, None]
    points = without_derivative(_attach(sizes, equation, samples, points) - mean, closed)
    status = first_status((~settled, Status.NOT_CONVERGED), (closed, Status.MULTIPLE_POINT))
    points = masked(ok & settled, points / period**2).reshape(-1, 3)[:rows]
    status = jnp.where(ok, status, signal).reshape(-1, 3)[:rows]
    return BandSpectrum(
        points[:, :2].ravel()[1:], points[1:, 2], status[:, :2].ravel()[1:], jnp.asarray(period)
    )


@functools.partial(jax.jit, static_argnames="sizes")
def search(samples: Array, period: float, sizes: Sizes, equation: Equation) -> BandSpectrum:
    def in_groups(samples: Array) -> tuple[Array, ...]:
        shared = prepared(samples, sizes, equation)
        return lax.map(lambda gaps: in_group(*shared, gaps), gap_groups(sizes.modes))

    def one(samples: Array) -> BandSpectrum:
        groups = chunked(in_groups, 1)(lax.stop_gradient(samples))
        return assembled(samples, groups, period, sizes, equation)

    return map_batch(one, samples.shape[:-1], 1, samples)
