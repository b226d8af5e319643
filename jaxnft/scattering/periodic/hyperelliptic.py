"""The hyperelliptic modes of a real periodic signal: how each auxiliary point moves with time.

By the trace formula, q(t) = −E_1 + Σ (2μ_i(t) − E_2i − E_2i+1). Dubrovin's equations for the μ_i(t)
fail where bands are narrow, and a search at every t would be slow. But M12(t, E) is a product over
them, so its ratio to that at one base point is a rational function of E:

    Π (μ_i(t) − E) / (μ_i − E) = 1 + Σ w_i(t) / (μ_i − E),    w_i(t) = −M12(t, μ_i) / M12′(μ_i).

One sweep for each mode gives its weight at all times, and each μ_i(t) is then the one zero in its
gap. Energies are E times the period squared, for the signal less its mean.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.derivatives import implicit_root
from jaxnft.base.xla.loops import map_batch
from jaxnft.equations.base import Equation
from jaxnft.scattering.periodic import bands, hill
from jaxnft.scattering.periodic.dirichlet import from_lowest
from jaxnft.scattering.periodic.sweeps import corner_entries
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.spectra import masked

_AT_ONCE = 2**18  # numbers in an array
_BRACKET = 1e-15  # of the energies around
_ITERATIONS = 100  # at most. Halving alone would settle in about 55


def _weights(q: Array, points: Array, cells: int, equation: Equation) -> Array:
    """Of shape (n, modes), at the samples from the lowest one on."""
    pieces = bands.cells_of(from_lowest(q - q.mean(), cells), q.size, equation)

    def of_some(points: Array) -> Array:
        def entries(energies: Array) -> Array:
            return corner_entries(hill.segments_at(pieces, energies)[0])

        values, slopes = jax.jvp(entries, (points,), (jnp.ones_like(points),))
        return -values / slopes[:1]

    return hill.in_chunks(jax.checkpoint(of_some), points, _AT_ONCE // q.size)


class _Search(NamedTuple):
    point: Array
    low: Array
    high: Array
    moved: Array
    iteration: Array


def _secular(weights: Array, points: Array, energy: Array) -> Array:
    """For each gap i: μ_i(t) − E, times a factor that is positive inside it."""
    distances = points[None] - energy[:, None]
    # Where a band is narrow, a neighbor's pole may lie on the gap's very edge.
    is_left_out = np.eye(points.size, dtype=bool) | (distances == 0)
    others = jnp.where(is_left_out, 0, weights[None]) / jnp.where(is_left_out, 1, distances)
    return (points - energy) * (1 + others.sum(1)) + weights


def _bracketed(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """The zeros of falling functions, by Newton's method, or by halving where that gains little."""
    width = _BRACKET * (jnp.abs(upper) + jnp.abs(lower[0]))

    def advance(state: _Search) -> _Search:
        value, slope = jax.jvp(function, (state.point,), (jnp.ones_like(lower),))
        low = jnp.where(value > 0, state.point, state.low)
        high = jnp.where(value > 0, state.high, state.point)
        wanted = state.point - value / slope
        gains = (
            (low <= wanted) & (wanted <= high) & (jnp.abs(wanted - state.point) < 0.7 * state.moved)
        )
        following = jnp.where(gains, wanted, (low + high) / 2)
        following = jnp.where(state.moved > width, following, state.point)
        return _Search(following, low, high, jnp.abs(following - state.point), state.iteration + 1)

    return lax.while_loop(
        lambda state: (state.moved > width).any() & (state.iteration < _ITERATIONS),
        advance,
        _Search((lower + upper) / 2, lower, upper, upper - lower, jnp.array(0)),
    ).point


def _motion(q: Array, points: Array, edges: Array, cells: int, equation: Equation) -> Array:
    """μ_i(t) at the samples, of shape (modes, n), from their `points` at the lowest one."""
    lower, upper = lax.stop_gradient((edges[1::2], edges[2::2]))

    def at(weights: Array) -> Array:
        fixed = functools.partial(_secular, *lax.stop_gradient((weights, points)))
        found = _bracketed(fixed, lower, upper)
        return implicit_root(functools.partial(_secular, weights, points), found, steps=0)

    weights = _weights(q, points, cells, equation)
    motion = map_batch(jax.checkpoint(at), q.shape, _AT_ONCE // points.size**2, weights)
    return jnp.roll(motion.T, q.argmin(), 1)


@functools.partial(jax.jit, static_argnames="cells")
def modes(q: Array, found: BandSpectrum, cells: int) -> BandSpectrum:
    """The spectrum with its modes and its two parts, for q in the unit of the period."""

    def one(q: Array, found: BandSpectrum) -> BandSpectrum:
        is_valid = found.complete
        free = (np.pi * np.arange(1, found.auxiliary.size + 1)) ** 2
        unit = found.period**2
        points = jnp.where(is_valid, (found.base_auxiliary + found.mean) * unit, free)
        edges = jnp.where(is_valid, (found.band_edges + found.mean) * unit, 0)
        motion = _motion(jnp.where(is_valid, q, 0), points, edges, cells, found.equation)
        # A closed gap's edges have no derivative, but their sum has: that of μ's mean over time.
        middle = (edges[1::2] + edges[2::2]) / 2
        mean = motion.mean(1)
        middle = jnp.where(found.closed, lax.stop_gradient(middle - mean) + mean, middle)
        raised = jnp.where(found.solitons[:, None], motion - edges[1::2, None], 0)
        solitons = masked(is_valid, 2 * raised.sum(0) / unit)
        return dataclasses.replace(
            found,
            hyperelliptic=masked(is_valid, 2 * (motion - middle[:, None]) / unit),
            soliton_part=solitons,
            rest=q / unit - solitons,
        )

    return map_batch(one, q.shape[:-1], 1, q, found)
