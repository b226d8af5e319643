"""Split-step propagation of q_z = j q_tt + 2jκ‖q‖²q, with loss, amplifiers and noise.

Each term alone can be solved exactly. Dispersion turns each frequency by exp(−jω²h), and the Kerr
effect turns each sample by exp(2jκ‖q‖²h). A step takes them in turns, for fractions of its length h
that cancel the error up to its order: Strang's for order 2, and for order 4 the six stages of
Blanes and Moan, J. Comput. Appl. Math. 142 (2002). With a perturbation, `exponential.py` steps.

The way is cut into stretches, which with amplifiers are the spans, and each stretch into steps.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Count, EitherArray, Number
from jaxnft.base.xla.keys import fold_in
from jaxnft.base.xla.loops import map_batch, repeat
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import Split, computed_once, horner
from jaxnft.equations.base import Equation
from jaxnft.equations.series import cosh_sqrt_series
from jaxnft.propagation import exponential
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.plates import Plates
from jaxnft.types.filters import filtered
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.perturbation import Perturbation
from jaxnft.types.spectra import masked


def _palindrome(half: list[float], odd: bool) -> np.ndarray:
    """A symmetric sequence that sums to 1, from its first entries."""
    middle = [1 - 2 * sum(half)] if odd else [0.5 - sum(half)] * 2
    return np.array(half + middle + half[::-1])


class Fractions(NamedTuple):
    """Of a step. Dispersion comes first and last, and the Kerr effect between."""

    dispersion: np.ndarray
    kerr: np.ndarray


FRACTIONS = {
    2: Fractions(dispersion=np.array([0.5, 0.5]), kerr=np.array([1.0])),
    4: Fractions(
        dispersion=_palindrome(
            [0.0792036964311957, 0.353172906049774, -0.0420650803577195], odd=True
        ),
        kerr=_palindrome([0.209515106613362, -0.143851773179818], odd=False),
    ),
}
_DOUBLINGS = 3  # of the Kerr angle, after a series has given a small part of it
CHUNK = 2**13  # samples that travel together, to stay in cache
WHOLE = 1e-9  # of a span: so little left over is rounding
FEW_SPANS = 32  # up to so many share one program that may be differentiated


class Stretches(NamedTuple):
    """The way cut into `count` stretches, of which the first `amplified` end in an amplifier."""

    length: Number  # of each but the last
    last: Number
    count: Count  # type: ignore[assignment]
    amplified: Count

    def length_of(self, index: Count) -> Array:
        return jnp.where(index == self.count - 1, self.last, self.length)

    @property
    def total(self) -> Number:
        return self.length * (self.count - 1) + self.last


class Plan(NamedTuple):
    """The numbers of a propagation."""

    stretches: Stretches
    loss: Number
    steps: Count  # in each stretch
    passband: Array | None = None  # the gain at each frequency of a filter after each stretch
    perturbation: Perturbation | None = None
    birefringence: Plates | None = None  # after each stretch
    origin: Number | None = None  # the distance at the start, if that is not 0

    @property
    def total_steps(self) -> int:
        return int(self.steps) * int(self.stretches.count)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Scheme:
    """The static part of a propagation."""

    order: int
    block: tuple[int, int]  # its product bounds the steps in a stretch
    most_stretches: int
    lumped: bool  # whether amplifiers add the noise, or else every step does
    equation: Equation


def fiber_rate(grid: Grid, loss: Number, equation: Equation) -> EitherArray:
    """What dispersion and loss do to each frequency, per unit z."""
    return equation.dispersion(grid.frequencies) - loss / 2


def _kerr(q: Array, length: Number, equation: Equation) -> Array:
    """q exp(2jκ‖q‖² length), by a series and doublings: XLA's sine is not vectorized."""
    field = Split.of(q)
    power = equation.spread(equation.power(q))
    angle = computed_once(power * (2 * equation.sign * length / 2**_DOUBLINGS))
    # cos θ is cosh √(−θ²), and sin θ / θ is twice the slope of that in its argument.
    cosine = horner(cosh_sqrt_series(0), -(angle**2))
    sine = 2 * angle * horner(cosh_sqrt_series(1), -(angle**2))
    turn = computed_once(Split(cosine, sine))
    for _ in range(_DOUBLINGS):
        turn = turn * turn
    # The series ends here, and a step that turns by two full circles means nothing anyway.
    return (field * turn * jnp.where(jnp.abs(angle) < 2, 1, np.nan)).join()


def _split_step(spectrum: Array, h: Array, dispersion: Array, scheme: Scheme) -> Array:
    """One step, from FFT to FFT. `dispersion` has the factor of each of its linear stages."""

    def stage(spectrum: Array, factors: tuple[EitherArray, Array]) -> tuple[Array, None]:
        kerr_fraction, next_dispersion = factors
        q = _kerr(jnp.fft.ifft(spectrum), kerr_fraction * h, scheme.equation)
        return jnp.fft.fft(q) * next_dispersion, None

    stages = FRACTIONS[scheme.order].kerr, dispersion[1:]
    spectrum, _ = lax.scan(stage, spectrum * dispersion[0], stages)
    return spectrum


_State = tuple[Array, Extremes]  # the pulse, and what it has come to so far


def travel(
    q: Array, key: Array | None, grid: Grid, plan: Plan, noise: Noise | None, scheme: Scheme
) -> tuple[Array, Extremes]:
    """One pulse at the end of the way."""
    equation = scheme.equation
    way = plan.stretches
    steps = jnp.minimum(plan.steps, math.prod(scheme.block))
    rate = fiber_rate(grid, plan.loss, equation)

    def dose(stretch: Array, i: Array, length: Array) -> Array:
        """The noise of so much fiber. Its variance is proportional to the length."""
        assert noise is not None and key is not None
        draw = fold_in(fold_in(key, stretch), i)
        return jnp.sqrt(jnp.abs(length)) * noise.sample(draw, grid, equation=equation)

    def dispersion_in(length: Number) -> Array:
        """What each linear stage of a step does to the spectrum, in a stretch of this length."""
        distances = FRACTIONS[scheme.order].dispersion[:, None] * (length / steps)
        return computed_once(equation.spread(jnp.exp(distances * rate[None])))

    # Once for the whole way: in a short stretch, these exponentials would cost as much as a step.
    in_last = dispersion_in(way.last)
    in_others = in_last if scheme.most_stretches == 1 else dispersion_in(way.length)

    def stepper(stretch: Array, h: Array) -> exponential.Step:
        if plan.perturbation is not None:
            return exponential.stepper(plan.perturbation, rate, h, grid, equation, scheme.order)
        dispersion = jnp.where(stretch == way.count - 1, in_last, in_others)
        return lambda spectrum, z: _split_step(spectrum, h, dispersion, scheme)

    def cross(stretch: Array, state: _State) -> _State:
        length = way.length_of(stretch)
        amplified = stretch < way.amplified
        h = length / steps
        advance = stepper(stretch, h)
        entrance = stretch * way.length + (0 if plan.origin is None else plan.origin)

        def step(i: Array, state: _State) -> _State:
            q, extremes = state
            if noise is not None and not scheme.lumped:
                # Half a dose at either end of the way makes this the trapezoidal rule.
                q += dose(stretch, i, jnp.where(i == 0, h / 2, h))
            spectrum = advance(jnp.fft.fft(q), entrance + i * h)
            q = equation.as_samples(jnp.fft.ifft(spectrum))
            moved = q, extremes.after(q, spectrum, equation)
            # Under vmap the loop runs as long as the batch needs.
            return jax.tree.map(functools.partial(jnp.where, i < steps), moved, state)

        q, extremes = repeat(step, state, steps, scheme.block)

        # At the stretch's end: the amplifier, its noise, its filter, and the wave plates.
        q *= jnp.exp(jnp.where(amplified, plan.loss * length / 2, 0))
        if noise is not None and scheme.lumped:
            q += amplified * dose(stretch, steps, length)
        elif noise is not None:
            q += dose(stretch, steps, h / 2)
        if plan.passband is not None:
            q = filtered(q, plan.passband)
        if plan.birefringence is not None:
            q = plan.birefringence.crossed(q, stretch, way.count, grid)
        return q, extremes

    # A pulse with NaN travels as zeros, so that it spoils no gradient of the others.
    finite = jnp.isfinite(q).all()
    start = jnp.where(finite, q, 0), Extremes.before(q)
    if scheme.most_stretches == 1:
        q, extremes = cross(jnp.zeros((), int), start)
    else:
        # In blocks, so that the idle turns of a long loop are skipped many at a time.
        blocks = math.ceil(scheme.most_stretches / FEW_SPANS)
        spans_per_block = math.ceil(scheme.most_stretches / blocks)
        q, extremes = repeat(cross, start, way.count, (blocks, spans_per_block))
    took_all_steps = steps == plan.steps  # a traced count may exceed the loop
    return masked(finite & took_all_steps & (plan.loss >= 0), q), extremes


@program
def travel_batch(
    q: Array,
    places: Array,
    key: Array | None,
    grid: Grid,
    plan: Plan,
    noise: Noise | None,
    scheme: Scheme,
) -> tuple[Array, Extremes]:
    def one(q: Array, index: Array) -> tuple[Array, Extremes]:
        own_key = None if key is None else fold_in(key, index)
        return travel(q, own_key, grid, plan, noise, scheme)

    chunk = CHUNK // (grid.n * scheme.equation.polarizations)
    return map_batch(one, scheme.equation.batch_shape(q), chunk, q, places)
