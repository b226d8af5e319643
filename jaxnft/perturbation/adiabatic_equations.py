"""λ and b along a perturbed fiber, if the pulse stays a multi-soliton.

The rates come from the squared Jost solutions that the Darboux transform gives, so no forward
transform is needed. b is held as exp(s) times a direction: s takes the free law, and all else that
only scales b, so that the steps need not resolve an exponential.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import repeat
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.propagation.doses import fastest_beat
from jaxnft.propagation.exponential import INSIDE, phi_functions
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.sampling import edge_level, nyquist_level
from jaxnft.statistics.solitons.linearization import linearize
from jaxnft.synthesis.darboux.multisoliton import multisoliton
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation
from jaxnft.types.spectra import masked

STOPS = 32  # along the way, at which the eigenvalues and the radiation are recorded
BLOCK = (32, 32)  # their product bounds the steps between two stops
_POINTS, _REACH = 32, 4.0  # of ξ for the radiation, over so many largest Im λ beyond the solitons
# Radians in a default step: of the fastest beat, and of the relative change that R makes.
_BEAT_PER_STEP, _CHANGE_PER_STEP = 0.35, 0.05
LONGEST_STEP = 3.0  # times those, at any place on the way


class _Solitons(NamedTuple):
    lam: Array
    log_size: Array
    direction: Array  # (P, K)

    @property
    def b(self) -> Array:
        return self.direction * jnp.exp(self.log_size)[None]


class _State(NamedTuple):
    solitons: _Solitons
    radiation: Array  # b(ξ), to first order
    source: Array  # of that, at the last step
    levels: Array  # the largest at the window's edge, at the Nyquist frequency, and of a step


class Way(NamedTuple):
    eigenvalues: Array  # at the start and at each stop
    b: Array  # at the end
    radiation: Array  # its share of the energy, at the start and at each stop
    levels: Array


def _rates(
    s: _Solitons, z: Array, grid: Grid, term: Perturbation, equation: Equation
) -> tuple[_Solitons, Array, Array]:
    """With the pulse, and what the perturbation adds to it."""
    linear = linearize(s.lam, equation.without_axis(s.b), grid, equation)
    q = linear.q.reshape(*equation.shape, grid.n)
    change = term._change(q, grid, z)
    count = s.lam.size
    moved = (linear.gradients @ change.ravel()).real
    of_lam = lax.complex(*moved[: 2 * count].reshape(2, count))
    of_b = lax.complex(*moved[2 * count :].reshape(2, -1, count))
    of_b *= (equation.amplitude_scale(s.b) * jnp.exp(-s.log_size))[None]
    along = (s.direction.conj() * of_b).sum(0) / abs2(s.direction).sum(0)
    rates = _Solitons(of_lam, equation.rate(s.lam) + along, of_b - s.direction * along[None])
    return rates, q, change


def _steps_per_distance(s: _Solitons, q: Array, change: Array) -> Array:
    """To follow the beats between solitons, and each one's phase against the radiation."""
    beat = jnp.maximum(fastest_beat(s.lam), 4 * s.lam.imag.max() ** 2)
    return beat / _BEAT_PER_STEP + jnp.abs(change).max() / jnp.abs(q).max() / _CHANGE_PER_STEP


def _start(lam: Array, b: Array, equation: Equation) -> _Solitons:
    scale = equation.amplitude_scale(equation.with_axis(b)).astype(complex)
    return _Solitons(lam, jnp.log(scale), equation.with_axis(b) / scale[None])


@program
def step_count(lam: Array, b: Array, grid: Grid, z: Array, term: Any, equation: Equation) -> Array:
    """Between two stops."""
    lam, b, z, term = lax.stop_gradient((lam, b, z, term))
    q = multisoliton(lam, b, grid.start, grid.dt, grid.n)
    changes = jax.vmap(lambda at: term._change(q, grid, at))(term._places(z))
    needed = _steps_per_distance(_start(lam, b, equation), q, changes) * jnp.abs(z) / STOPS
    return jnp.clip(jnp.ceil(jnp.nan_to_num(needed)), 1, 2**40).astype(int)


def _source(q: Array, change: Array, xi: Array, grid: Grid, equation: Equation) -> Array:
    """What the perturbation adds to db(ξ)/dz. An estimate can do with kicks."""

    def b(q: Array) -> Array:
        return real_axis.direct(equation.with_axis(q) * grid.dt, xi * grid.dt, Kicks(), equation)[1]

    return jax.jvp(b, (q,), (change,))[1]


def _radiated(
    state: _State, source: Array, rates: _Solitons, xi: Array, h: Array, equation: Equation
) -> Array:
    """One step by Filon's rule, in the frame of the tallest soliton, where the source is slow."""
    lam, rate = (x[state.solitons.lam.imag.argmax()] for x in (state.solitons.lam, rates.log_size))
    turn = 1j * h * (rate.imag + (lam.real - xi) * rate.real / lam.imag)
    first, second, _ = phi_functions(free := h * equation.rate(xi) - turn)
    earlier = state.radiation * jnp.exp(free)[None] + h * (first - second)[None] * state.source
    return earlier * jnp.exp(turn)[None] + h * second[None] * source


@program
def follow(
    lam: Array, b: Array, grid: Grid, z: Array, term: Any, steps: Array, equation: Equation
) -> Way:
    """In `steps` of Runge and Kutta between two stops."""
    taken = jnp.minimum(steps, math.prod(BLOCK))
    h = z / (STOPS * taken)
    rates_at = functools.partial(_rates, grid=grid, term=term, equation=equation)
    fixed = lax.stop_gradient(lam)
    half = jnp.ptp(fixed.real) / 2 + _REACH * fixed.imag.max()
    xi = (fixed.real.max() + fixed.real.min()) / 2 + half * np.linspace(-1, 1, _POINTS)

    def moved(s: _Solitons, rates: _Solitons, length: Array) -> _Solitons:
        return jax.tree.map(lambda x, rate: x + length * rate, s, rates)

    def step(stop: Array, i: Array, state: _State) -> _State:
        def stage(carry: Any, fractions: Any) -> Any:
            # A hair inside the step, which then sees only its own side of a jump at its end.
            at = h * (stop * taken + i + jnp.clip(fractions[0], INSIDE, 1 - INSIDE))
            rates, q, change = rates_at(moved(state.solitons, carry[0], h * fractions[0]), at)
            return (rates, moved(carry[1], rates, h * fractions[1]), q, change), None

        none = jax.tree.map(jnp.zeros_like, state.solitons)
        pulse = jnp.zeros((*equation.shape, grid.n), complex)
        tableau = np.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
        (rates, solitons, q, change), _ = lax.scan(
            stage, (none, state.solitons, pulse, pulse), tableau
        )
        # The last stage is at the step's end, near enough for the checks and the radiation.
        rates, q, change, old, length = lax.stop_gradient((rates, q, change, state, h))
        source = _source(q, change, xi, grid, equation)
        size = jnp.abs(length) * _steps_per_distance(old.solitons, q, change)
        levels = jnp.stack([edge_level(q, equation), nyquist_level(q, equation), size])
        radiation = _radiated(old, source, rates, xi, length, equation)
        new = _State(solitons, radiation, source, jnp.fmax(old.levels, levels))
        # Under vmap the loop runs as long as the batch needs.
        return jax.tree.map(functools.partial(jnp.where, i < taken), new, state)

    def to_next_stop(state: _State, stop: Array) -> tuple[_State, tuple[Array, Array]]:
        state = repeat(functools.partial(step, stop), state, taken, BLOCK)
        energy = abs2(state.radiation).sum() * (xi[1] - xi[0]) / np.pi
        share = energy / (energy + 4 * lax.stop_gradient(state.solitons.lam).imag.sum())
        return state, (state.solitons.lam, share)

    q = multisoliton(fixed, lax.stop_gradient(b), grid.start, grid.dt, grid.n)
    source = _source(q, lax.stop_gradient(term._change(q, grid, 0.0)), xi, grid, equation)
    first = _State(_start(lam, b, equation), jnp.zeros_like(source), source, jnp.zeros(3))
    last, records = lax.scan(to_next_stop, first, jnp.arange(STOPS))
    path, shares = records
    path = jnp.concatenate([lam[None], path])
    final = equation.without_axis(last.solitons.b)
    return Way(
        masked(taken == steps, path),
        masked(taken == steps, final),
        jnp.append(0, shares),
        last.levels,
    )
