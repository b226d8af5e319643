"""The wave that has given spectral coordinates, by a damped Newton method.

A short step moves the coordinates along a straight line, which keeps the μ in their order. Each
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
from jaxnft.synthesis.periodic.coordinates import (
    Gaps,
    Resolution,
    coordinates,
    gaps_of,
    is_open,
    jacobian,
)
from jaxnft.synthesis.periodic.jacobi import first_guess
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import masked

_TRIES = 300  # at most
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


def _iterate(
    coefficients: Array, target: Array, keeps_width: Array | None, resolution: Resolution
) -> _Iterate:
    gaps, gradients = gaps_of(coefficients, resolution, with_edges=keeps_width is not None)
    matrix = jacobian(gaps, gradients, keeps_width)
    return _Iterate(
        coefficients, gaps, matrix, solve(matrix, target - coordinates(gaps, keeps_width))
    )


def _size(coefficients: Array) -> Array:
    """The floor is for still water: rounding in the highest μ decides there."""
    return jnp.linalg.norm(coefficients) + 1e-4 * coefficients.size**2


def _descend(
    guess: Array, target: Array, keeps_width: Array | None, resolution: Resolution
) -> _Iterate:
    def advance(state: _State) -> _State:
        best = state.best
        share = state.share
        trial = _iterate(best.coefficients + share * best.step, target, keeps_width, resolution)
        length = jnp.linalg.norm(best.step)
        left = solve(best.jacobian, target - coordinates(trial.gaps, keeps_width))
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
        lambda state: ~state.is_over & (state.tries < _TRIES),
        advance,
        _State(nothing, jnp.zeros(()), jnp.array(0), jnp.array(False)),
    ).best


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(
    resolution: Resolution, target: Array, found: Array, keeps_width: Array | None
) -> Array:
    """The coefficients as found, with the derivative that keeps them on the target."""
    return found


@_attach.defjvp
def _attach_jvp(resolution: Resolution, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    target, _, keeps_width = primals
    coefficients = _attach(resolution, *primals)
    matrix = _iterate(coefficients, target, keeps_width, resolution).jacobian
    return coefficients, solve(matrix, tangents[0])


def _on_grid(coefficients: Array, base_point: Number, grid: Grid) -> Array:
    """Modes beyond the grid's band alias, as they do in the true wave's samples."""
    cosines, sines = jnp.split(coefficients, 2)
    k = np.arange(1, cosines.size + 1)
    first = (grid.start + grid.dt / 2 - base_point) / grid.duration
    series = (cosines - 1j * sines) * jnp.exp(2j * np.pi * k * first)
    return grid.n * jnp.fft.ifft(jnp.zeros(grid.n, complex).at[k % grid.n].add(series)).real


def _blur(found: _Iterate, keeps_width: Array | None) -> Array:
    """What rounding in the forward transform does to the coefficients. Close μ blur their κ."""
    points = found.gaps.auxiliary
    scale = _ROUNDING * (jnp.abs(points) + jnp.abs(found.coefficients).sum())
    apart = jnp.diff(points, prepend=-np.inf, append=np.inf)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, points.size))
    of_norming = scale / jnp.minimum(apart[1:], apart[:-1])
    change = Gaps(scale * signs[0], of_norming * signs[1], 0 * scale, 0 * scale)
    moved = jax.jvp(lambda gaps: coordinates(gaps, keeps_width), (found.gaps,), (change,))[1]
    return solve(found.jacobian, moved)


def _one(
    spectrum: BandSpectrum, keep: Array | None, grid: Grid, resolution: Resolution
) -> Inverted:
    def in_own_units(energies: Array) -> Array:
        return (energies + spectrum.mean) * spectrum.period**2

    edges = in_own_units(spectrum.band_edges)
    given = Gaps(
        in_own_units(spectrum.base_auxiliary), spectrum.norming_constants, edges[1::2], edges[2::2]
    )
    keeps_width = None if keep is None else keep & is_open(given)
    target = coordinates(given, keeps_width)
    if keep is not None:
        target = jnp.where(jnp.tile(keep, 2), target, 0)
    is_valid = jnp.isfinite(target).all() & (jnp.diff(given.auxiliary) > 0).all()
    is_valid &= jnp.abs(spectrum.period / grid.duration - 1) < 1e-9
    free = (np.pi * jnp.arange(1, given.auxiliary.size + 1)) ** 2
    target = jnp.where(is_valid, target, coordinates(Gaps(free, 0 * free, free, free), keeps_width))

    # The gaps' middles, less those of still water, add up to −E_1 / 2. The rest fall as 1 / n².
    tail = (-edges[0] / 2 - ((given.lower + given.upper) / 2 - free).sum()) * (free.size + 0.5)
    guess = first_guess(
        *lax.stop_gradient((given.auxiliary, given.norming, tail)), resolution.cells // 2
    )
    # Without its lowest mode, a wave is more like still water than like itself.
    guess = jnp.where(is_valid if keep is None else is_valid & keep[0], guess, 0)
    found = _descend(*lax.stop_gradient((guess, target)), keeps_width, resolution)
    coefficients = _attach(resolution, target, found.coefficients + found.step, keeps_width)
    base_point = jnp.where(is_valid, spectrum.base_point, 0)
    q = spectrum.mean + _on_grid(coefficients, base_point, grid) / grid.duration**2

    if keep is None:
        misfit = jnp.abs(
            jnp.stack([found.gaps.lower - given.lower, found.gaps.upper - given.upper])
        )
    else:
        misfit = jnp.abs(found.gaps.upper - found.gaps.lower - keep * (given.upper - given.lower))
    errors = jnp.linalg.norm(found.step), jnp.linalg.norm(_blur(found, keeps_width)), misfit.max()
    relative = lax.stop_gradient(jnp.stack(errors)) / _size(found.coefficients)
    return Inverted(masked(is_valid, q), *masked(is_valid, relative))


@functools.partial(program, static_argnames="resolution")
def inverted(
    spectrum: BandSpectrum, keep: Array | None, grid: Grid, resolution: Resolution
) -> Inverted:
    one = functools.partial(_one, grid=grid, resolution=resolution)
    return map_batch(one, spectrum.mean.shape, 1, spectrum, keep)
