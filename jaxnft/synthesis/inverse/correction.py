"""Corrects a rough inverse through the forward transform, until the two undo each other.

With R the rough inverse, F the forward transform and S the spectrum, q ← q + R(S) − R(F(q)).
That removes what R gets wrong near the Nyquist frequency and at the window's edges, where noise
and jumps put their content.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.synthesis.inverse.continuation import least_height
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum
from jaxnft.types.status import Status

_REMAINDER = 3  # the slowest errors halve in each round, so this many changes bound what is left
_SETTLED = 1e-8  # a change, relative to the peak, that is not worth another round
_PROGRESS, _PATIENCE = 0.95, 4  # it ends after so many rounds that do not shrink the change so much
_MOST_ROUNDS = 60  # at half the error a round, twice what reaches `_SETTLED`

Spectra = tuple[ContinuousSpectrum, DiscreteSpectrum | None]


class Correction(NamedTuple):
    """The state between rounds. Each pulse of a batch goes on for as long as it gains."""

    rounds: Any  # made so far. One more comes first, which only finds the target
    target: Array  # R(S)
    q: Array
    error: Array  # of q
    best: Array
    least_error: Array
    least_change: Array
    stalled: Array  # rounds since the last progress
    active: Array


def without_low_eigenvalues(
    discrete: DiscreteSpectrum, a_fits: Array, grid: Grid
) -> DiscreteSpectrum:
    """Without the eigenvalues that a holds by itself. So near the line, they come and go."""
    heights, fits, status = jnp.broadcast_arrays(
        discrete.eigenvalues.imag, a_fits[..., None], discrete.status
    )
    low = fits & (heights < least_height(grid.duration) / 2)
    status = jnp.where(low & (status == Status.OK), Status.EMPTY.value, status)
    return dataclasses.replace(discrete, status=status.astype(jnp.int32))


def with_values_of(model: Any, found: Any, names: tuple[str, ...]) -> Any:
    given = [name for name in names if getattr(model, name) is not None]
    return dataclasses.replace(model, **{name: getattr(found, name) for name in given})


@jax.jit
def _mismatch(given: ContinuousSpectrum, found: ContinuousSpectrum, q: Array, dt: float) -> Array:
    """How far the spectrum of q is from the given one, as a relative error of the pulse."""
    power = given.equation.power
    if given.b is not None:
        change = power(found.b - jnp.broadcast_to(given.b, found.b.shape)) / jnp.maximum(
            abs2(found.a), 1
        )
    else:
        change = power(found.reflection - jnp.broadcast_to(given.reflection, found.b.shape))
        change *= jnp.minimum(abs2(found.a), 1) ** 2
    spacing = given.xi[1] - given.xi[0]
    return jnp.sqrt(change.sum(-1) * spacing / (np.pi * dt * power(q).sum(-1) + 1e-300))


@jax.jit
def first_state(q: Array, wanted: Array) -> Correction:
    unknown = jnp.full(wanted.shape, np.inf, float)
    none = jnp.zeros(wanted.shape, int)
    return Correction(jnp.array(-1, int), q, q, unknown, q, unknown, unknown, none, wanted)


@jax.jit
def _to_invert(rounds: Array, given: Spectra, found: Spectra) -> Spectra:
    """The target comes from the loop's own R, so that R is compiled once."""
    return jax.tree.map(
        lambda x, y: jnp.where(rounds < 0, jnp.broadcast_to(x, y.shape), y), given, found
    )


@jax.jit
def _advanced(
    state: Correction, inverted: Array, mismatch: Array, equation: Equation
) -> Correction:
    started = state.rounds >= 0
    target = jnp.where(started, state.target, inverted)
    q = jnp.where(started, state.q + target - inverted, target)
    step, peak = (jnp.abs(lax.stop_gradient(x)).max(equation.axes) for x in (q - state.q, state.q))
    change = jnp.where(started, step / (peak + 1e-300), np.inf)
    error = jnp.nan_to_num(jnp.maximum(_REMAINDER * change, mismatch), nan=np.inf, posinf=np.inf)
    better = state.active & (error <= state.least_error)
    stalled = jnp.where(started & ~(change < _PROGRESS * state.least_change), state.stalled + 1, 0)
    goes_on = (change > _SETTLED) & (stalled < _PATIENCE) & (state.rounds + 1 < _MOST_ROUNDS)
    return Correction(
        state.rounds + 1,
        target,
        q,
        error,
        jnp.where(equation.spread(better[..., None]), q, state.best),
        jnp.where(better, error, state.least_error),
        jnp.fmin(change, state.least_change),
        stalled,
        state.active & goes_on,
    )


def one_round(
    state: Correction,
    given: Spectra,
    rough: Callable[..., Array],
    forward: Callable[[Array], Spectra],
    dt: float,
) -> Correction:
    continuous, discrete = found = forward(state.q)
    alike = (
        with_values_of(given[0], continuous, ("a", "b", "reflection")),
        discrete and with_values_of(given[1], discrete, ("eigenvalues", "b", "residues")),
    )
    mismatch = _mismatch(*lax.stop_gradient((given[0], found[0], state.q)), dt)
    inverted = rough(*_to_invert(state.rounds, given, alike))
    return _advanced(state, inverted, mismatch, given[0].equation)
