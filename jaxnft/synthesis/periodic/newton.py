"""The wave that has given spectral coordinates, by a damped Newton method.

A short step moves the coordinates (`charts.py`) along a straight line to their target. Each
step's length follows from how far the last one strayed from that line, measured in the wave itself:
the natural monotonicity test of Deuflhard, Newton Methods for Nonlinear Problems (2004).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.matrices import solve
from jaxnft.base.xla.operands import program
from jaxnft.synthesis.periodic.charts import Chart, Filtered, Whole, change_in
from jaxnft.synthesis.periodic.gaps import Gaps, Resolution, gaps_of
from jaxnft.synthesis.periodic.jacobi import first_guess
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import masked

_TRIES = {Whole: 60, Filtered: 300}  # at most. A filter starts far from its wave
_SHORTEST = 1e-7  # of Newton's step
_SETTLED = 1e-11  # of the wave: one more step then leaves only rounding
_NEAR = 1e-6  # of the wave. So short a step is taken whole, and fails only by rounding
_ROUNDING = 1e-15


class _Iterate(NamedTuple):
    coefficients: Array
    gaps: Gaps
    jacobian: Array
    step: Array  # Newton's, in full


class _State(NamedTuple):
    best: _Iterate
    share: Array  # of its step, to try next
    tries: Array
    is_over: Array


class Inverted(NamedTuple):
    """Errors are relative to the wave's size."""

    q: Array
    unsettled: Array  # what Newton's method would still change
    rounding: Array  # what the rounding of the spectrum can
    misfit: Array  # of the band edges, or of the widths that a filter keeps


def _iterate(coefficients: Array, target: Array, chart: Chart, resolution: Resolution) -> _Iterate:
    found = gaps_of(coefficients, resolution, with_edges=isinstance(chart, Filtered))
    gaps, gradients = chart.matched(*found)
    jacobian = jax.vmap(functools.partial(change_in, chart, gaps), out_axes=1)(gradients)
    return _Iterate(coefficients, gaps, jacobian, solve(jacobian, target - chart.coordinates(gaps)))


def _size(coefficients: Array) -> Array:
    """The floor is for still water: rounding in the highest μ decides there."""
    return jnp.linalg.norm(coefficients) + 1e-4 * coefficients.size**2


def _descend(guess: Array, target: Array, chart: Chart, resolution: Resolution) -> _Iterate:
    def advance(state: _State) -> _State:
        best = state.best
        share = state.share
        trial = _iterate(best.coefficients + share * best.step, target, chart, resolution)
        length = jnp.linalg.norm(best.step)
        left = solve(best.jacobian, target - chart.coordinates(trial.gaps))
        strayed = jnp.linalg.norm(left - (1 - share) * best.step) / (share * length)
        strayed = jnp.where(jnp.isfinite(strayed * trial.step.sum()), strayed, np.inf)
        is_first = state.tries == 0
        passes = is_first | (strayed < 0.75)
        best = jax.tree.map(functools.partial(jnp.where, passes), trial, best)

        # The straying grows with the step, and should be about 0.4 of it.
        moved = share * length * jnp.clip(0.4 / strayed, 0.1, 4)
        new_length = jnp.linalg.norm(best.step)
        share = jnp.where(is_first, 1, jnp.minimum(moved / new_length, 1))
        size = _size(best.coefficients)
        is_over = ~(new_length > _SETTLED * size) | (share < _SHORTEST)
        is_over |= ~passes & (new_length < _NEAR * size)
        return _State(best, share, state.tries + 1, is_over)

    # A first try of no length computes the start, with no second copy of that in the program.
    still = jnp.zeros_like(target)
    nothing = _Iterate(guess, Gaps(*[still[::2]] * 4), jnp.eye(target.size), still)
    return lax.while_loop(
        lambda state: ~state.is_over & (state.tries < _TRIES[type(chart)]),
        advance,
        _State(nothing, jnp.zeros(()), jnp.array(0), jnp.array(False)),
    ).best


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(resolution: Resolution, target: Array, found: Array, chart: Chart) -> Array:
    """The coefficients as found, with the derivative that keeps them on the target."""
    return found


@_attach.defjvp
def _attach_jvp(resolution: Resolution, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    target, _, chart = primals
    coefficients = _attach(resolution, *primals)
    matrix = _iterate(coefficients, target, chart, resolution).jacobian
    return coefficients, solve(matrix, tangents[0])


def _on_grid(coefficients: Array, base_point: Number, grid: Grid) -> Array:
    """Modes beyond the grid's band alias, as they do in the true wave's samples."""
    cosines, sines = jnp.split(coefficients, 2)
    k = np.arange(1, cosines.size + 1)
    first = (grid.start + grid.dt / 2 - base_point) / grid.duration
    series = (cosines - 1j * sines) * jnp.exp(2j * np.pi * k * first)
    return grid.n * jnp.fft.ifft(jnp.zeros(grid.n, complex).at[k % grid.n].add(series)).real


def _blur(found: _Iterate, chart: Chart) -> Array:
    """What rounding in the forward transform does to the coefficients. Close μ blur their κ."""
    points = found.gaps.auxiliary
    scale = _ROUNDING * (jnp.abs(points) + jnp.abs(found.coefficients).sum())
    apart = jnp.diff(points, prepend=-np.inf, append=np.inf)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, points.size))
    of_norming = scale / jnp.minimum(apart[1:], apart[:-1])
    change = Gaps(scale * signs[0], of_norming * signs[1], 0 * scale, 0 * scale)
    moved = change_in(chart, found.gaps, change)
    return solve(found.jacobian, moved)


def _given(spectrum: BandSpectrum, grid: Grid) -> tuple[Array, Gaps, Array]:
    """Whether it is valid; and its gaps and its lowest edge, or else those of still water."""

    def in_own_units(energies: Array) -> Array:
        return (energies + spectrum.mean) * spectrum.period**2

    edges = in_own_units(spectrum.band_edges)
    auxiliary = in_own_units(spectrum.base_auxiliary)
    given = Gaps(auxiliary, spectrum.norming_constants, edges[1::2], edges[2::2])
    is_valid = jnp.isfinite(jnp.stack(given)).all() & (jnp.diff(auxiliary) > 0).all()
    is_valid &= jnp.abs(spectrum.period / grid.duration - 1) < 1e-9
    free = _free(auxiliary.size)
    still = Gaps(free, 0 * free, free, free)
    given = jax.tree.map(functools.partial(jnp.where, is_valid), given, still)
    return is_valid, given, jnp.where(is_valid, edges[0], 0)


def _free(modes: int) -> Array:
    return (np.pi * jnp.arange(1, modes + 1)) ** 2


def _guess(given: Gaps, lowest: Array, resolution: Resolution) -> Array:
    # The gaps' middles, less those of still water, add up to −E_1 / 2. The rest fall as 1 / n².
    modes = given.auxiliary.size
    so_far = ((given.lower + given.upper) / 2 - _free(modes)).sum()
    tail = (-lowest / 2 - so_far) * (modes + 0.5)
    with_steps = functools.partial(first_guess, given.auxiliary, given.norming, tail)
    # By Richardson's extrapolation. Solitons with close μ need a good start.
    return (4 * with_steps(resolution.cells // 2) - with_steps(resolution.cells // 4)) / 3


def _one(
    spectrum: BandSpectrum, keep: Array | None, grid: Grid, resolution: Resolution
) -> Inverted:
    is_valid, given, lowest = _given(spectrum, grid)
    fixed = lax.stop_gradient(given)
    chart = Whole(fixed) if keep is None else Filtered(fixed, keep)
    target = chart.target(given)
    guess = _guess(fixed, lax.stop_gradient(lowest), resolution)
    if keep is not None:  # without its lowest mode, a wave is more like still water than itself
        guess *= keep[0]
    found = _descend(guess, lax.stop_gradient(target), chart, resolution)
    coefficients = _attach(resolution, target, found.coefficients + found.step, chart)
    base_point = jnp.where(is_valid, spectrum.base_point, 0)
    q = spectrum.mean + _on_grid(coefficients, base_point, grid) / grid.duration**2

    blur = _blur(found, chart)
    errors = jnp.linalg.norm(found.step), jnp.linalg.norm(blur), chart.misfit(found.gaps).max()
    relative = jnp.stack(errors) / _size(found.coefficients)
    return Inverted(masked(is_valid, q), *masked(is_valid, relative))


@functools.partial(program, static_argnames="resolution")
def inverted(
    spectrum: BandSpectrum, keep: Array | None, grid: Grid, resolution: Resolution
) -> Inverted:
    one = functools.partial(_one, grid=grid, resolution=resolution)
    return map_batch(one, spectrum.mean.shape, 1, spectrum, keep)
