"""Split-step propagation of q_z = j q_tt + 2jκ‖q‖²q, with loss, amplifiers and noise."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import fft_for, namespace
from jaxnft.base.xla.keys import fold_in
from jaxnft.base.xla.loops import map_batch, repeat, vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import Split, abs2, computed_once, horner
from jaxnft.equations.base import Equation
from jaxnft.equations.series import cosh_sqrt_series
from jaxnft.propagation import exponential
from jaxnft.propagation.plates import Plates
from jaxnft.scattering.sampling import edge_level, nyquist_level, nyquist_level_of_fft, top_band
from jaxnft.types.filters import filtered
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import masked


def _palindrome(half: list[float], odd: bool) -> np.ndarray:
    """A symmetric sequence that sums to 1, from its first entries."""
    middle = [1 - 2 * sum(half)] if odd else [0.5 - sum(half)] * 2
    return np.array(half + middle + half[::-1])


# Fractions of a step: dispersion first and last, the Kerr effect between. The fourth-order ones
# are the six-stage scheme of Blanes and Moan, J. Comput. Appl. Math. 142 (2002).
FRACTIONS = {
    2: (np.array([0.5, 0.5]), np.array([1.0])),
    4: (
        _palindrome([0.0792036964311957, 0.353172906049774, -0.0420650803577195], odd=True),
        _palindrome([0.209515106613362, -0.143851773179818], odd=False),
    ),
}
# Over θ radians of the pulse's fastest phase, the error is proportional to θ (θ / steps)^order.
# These factors of θ^(1 + 1/order) were fitted on solitons, for errors near 1e-4 and 1e-7.
_STEP_FACTOR = {2: 25.0, 4: 9.0}
# With a perturbation: so many times those steps, more for each radian that it turns the pulse by,
# and more for each that it turns a ripple by. Those stay stable while the power grows fivefold.
_EXPONENTIAL_STEPS, _STEPS_PER_RADIAN, _STIFF = 1.25, 20.0, 4.0
# At the Nyquist frequency. Bound solitons magnify aliasing: a level of 4e-4 can mean 10 % error.
_HARMLESS_LEVEL = 2e-5
CHUNK = 2**13  # samples that travel together, to stay in cache
FEW_SPANS = 32  # up to so many share one program that may be differentiated


class Stretches(NamedTuple):
    """The way cut into `count` stretches, of which the first `amplified` end in an amplifier."""

    length: Any  # of each but the last
    last: Any
    count: Any
    amplified: Any

    def length_of(self, index: Any) -> Array:
        return jnp.where(index == self.count - 1, self.last, self.length)

    @property
    def total(self) -> Any:
        return self.length * (self.count - 1) + self.last


class Plan(NamedTuple):
    """The numbers of a propagation."""

    stretches: Stretches
    loss: Any
    steps: Any  # in each stretch
    passband: Any = None  # the gain at each frequency of a filter after each stretch
    perturbation: Any = None
    birefringence: Plates | None = None  # after each stretch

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
    lumped: bool
    equation: Equation


class Extremes(NamedTuple):
    """What the checks need to know of the way. Nothing here has a derivative."""

    envelope: Array  # the largest ‖q‖² that each time saw
    widest: Array  # the FFT of the pulse where its top band held the most


def _seen(extremes: Extremes, q: Array, spectrum: Array, equation: Equation) -> Extremes:
    q, spectrum = lax.stop_gradient((q, spectrum))
    wider = abs2(top_band(spectrum)).sum() > abs2(top_band(extremes.widest)).sum()
    envelope = jnp.maximum(extremes.envelope, equation.power(q))
    return Extremes(envelope, jnp.where(wider, spectrum, extremes.widest))


def wrap_level(q: Any, envelope: Any, noisy: Any, equation: Equation) -> Any:
    """How much of the peak reached the window's edge on the way, even if it came back.

    Noise gives the envelope a flat floor, so then only what stands clear of that floor counts.
    """
    xp, edge = namespace(q), namespace(q).maximum(envelope[..., 0], envelope[..., -1])
    level = xp.sqrt(edge / xp.maximum(envelope.max(-1), 1e-300))
    clear = (9 * envelope < edge[..., None]).mean(-1) > 0.1
    smooth_tail = ~noisy & (edge_level(q, equation) > 0)
    return xp.where(clear | smooth_tail | (level > 0.9), level, 0)


def band_level(q: Any, widest: Any, equation: Equation) -> Any:
    """The larger Nyquist level: at the end, or where the spectrum was widest."""
    spectra = namespace(q).stack([fft_for(q).fft(q), widest])
    return nyquist_level_of_fft(spectra, equation).max(0)


def may_alias(q: Any, widest: Any, equation: Equation) -> Any:
    """Whether the spectrum of `q` grew so wide on the way that its error must be measured."""
    level = nyquist_level_of_fft(widest, equation, _HARMLESS_LEVEL)
    return (level > _HARMLESS_LEVEL) & (level > 2 * nyquist_level(q, equation))


@jax.jit
def phase_rates(q: Array, dt: float, equation: Equation) -> Array:
    """For each pulse, the fastest that its phase may turn, however it evolves.

    The peak can grow on the way: solitons that come into phase pile up to half the energy.
    """
    q = lax.stop_gradient(jnp.where(jnp.isfinite(q), q, 0))
    power = equation.power(jnp.fft.fft(q))
    omega = jnp.broadcast_to(2 * np.pi * np.fft.fftfreq(q.shape[-1]) / dt, power.shape)
    dispersion = (power * omega**2).sum(-1) / (power.sum(-1) + 1e-300)
    peak = equation.power(q).max(-1)
    piled_up = jnp.minimum((equation.power(q).sum(-1) * dt / 2) ** 2, 16 * peak)
    return 2 * jnp.maximum(peak, piled_up) + dispersion


@functools.partial(jax.jit, static_argnames="order")
def step_count(q: Array, dt: float, way: Stretches, order: int, equation: Equation) -> Array:
    """Steps for each stretch that suit every pulse of the batch."""
    rate = phase_rates(q, dt, equation).max(initial=0)
    first, whole = rate * jnp.abs(lax.stop_gradient(jnp.stack([way.length_of(0), way.total])))
    steps = jnp.ceil(_STEP_FACTOR[order] * first * whole ** (1 / order))
    return jnp.clip(steps, 8, 2**40).astype(int)


@functools.partial(program, static_argnames="order")
def perturbed_step_count(
    q: Array, grid: Grid, way: Stretches, order: int, perturbation: Any, equation: Equation
) -> Array:
    """More than `step_count`, for the other scheme; and enough for the perturbation's own rates."""
    q, way, perturbation = lax.stop_gradient((q, way, perturbation))
    linear = exponential.linear_part(perturbation, grid, equation)
    rest = functools.partial(exponential.remainder, perturbation, linear, grid)
    ripple = np.broadcast_to(np.exp(0.9j * np.pi * np.arange(grid.n)), linear.shape)

    def rates(q: Array) -> Array:
        stiffness = jnp.fft.ifft(jax.jvp(rest, (jnp.fft.fft(q),), (jnp.fft.fft(ripple),))[1])
        own = jnp.abs(perturbation(q, grid)).max() / (jnp.abs(q).max() + 1e-300)
        return jnp.nan_to_num(_STEPS_PER_RADIAN * own + _STIFF * jnp.abs(stiffness).max(), posinf=0)

    rate = vmap_over(rates, equation.batch_shape(q))(q).max(initial=0)
    own = _EXPONENTIAL_STEPS * step_count(q, grid.dt, way, order, equation)
    return jnp.clip(own + jnp.ceil(rate * jnp.abs(way.length_of(0))), 8, 2**40).astype(int)


def _kerr(q: Array, length: Array, equation: Equation) -> Array:
    """q exp(2jκ‖q‖² length), by a series and three doublings: XLA's sine is not vectorized."""
    field = Split.of(q)
    angle = computed_once(equation.spread(equation.power(q)) * (2 * equation.sign * length / 8))
    turn = Split(
        horner(cosh_sqrt_series(0), -(angle**2)),
        2 * angle * horner(cosh_sqrt_series(1), -(angle**2)),
    )
    turn = computed_once(turn)
    for _ in range(3):
        turn = turn * turn
    # The series ends here, and a step that turns by two full circles means nothing anyway.
    return (field * turn * jnp.where(jnp.abs(angle) < 2, 1, np.nan)).join()


def travel(
    q: Array, key: Array | None, grid: Grid, plan: Plan, noise: Noise | None, scheme: Scheme
) -> tuple[Array, Extremes]:
    """One pulse at the end of the way."""
    (dispersive, nonlinear), equation = FRACTIONS[scheme.order], scheme.equation
    rate = -1j * (2 * np.pi * grid.frequencies) ** 2 - plan.loss / 2
    steps, way = jnp.minimum(plan.steps, math.prod(scheme.block)), plan.stretches

    def dose(stretch: Array, i: Array, length: Array) -> Array:
        assert noise is not None and key is not None
        draw = fold_in(fold_in(key, stretch), i)
        return jnp.sqrt(jnp.abs(length)) * noise.sample(draw, grid, equation=equation)

    def dispersion(length: Any) -> Array:
        """What each linear stage of a step does to the spectrum, in a stretch of this length."""
        return equation.spread(jnp.exp(dispersive[:, None] * (length / steps) * rate[None]))

    # Once for the whole way: in a short stretch, these exponentials would cost as much as a step.
    in_last = computed_once(dispersion(way.last))
    in_others = in_last if scheme.most_stretches == 1 else computed_once(dispersion(way.length))

    def cross(stretch: Array, state: tuple[Array, Extremes]) -> tuple[Array, Extremes]:
        length, amplified = way.length_of(stretch), stretch < way.amplified
        h = length / steps
        linear = jnp.where(stretch == way.count - 1, in_last, in_others)

        def stage(spectrum: Array, item: Any) -> tuple[Array, None]:
            fraction, following = item
            return jnp.fft.fft(
                _kerr(jnp.fft.ifft(spectrum), fraction * h, equation)
            ) * following, None

        def split_step(spectrum: Array) -> Array:
            return lax.scan(stage, spectrum * linear[0], (nonlinear, linear[1:]))[0]

        advance: Any = split_step
        if plan.perturbation is not None:
            advance = exponential.stepper(plan.perturbation, rate, h, grid, equation, scheme.order)

        def step(i: Array, state: tuple[Array, Extremes]) -> tuple[Array, Extremes]:
            q, extremes = state
            if noise is not None and not scheme.lumped:
                # Half a dose at either end of the way makes this the trapezoidal rule.
                q += dose(stretch, i, jnp.where(i == 0, h / 2, h))
            spectrum = advance(jnp.fft.fft(q))
            q = jnp.fft.ifft(spectrum)
            moved = q, _seen(extremes, q, spectrum, equation)
            # Under vmap the loop runs as long as the batch needs.
            return jax.tree.map(functools.partial(jnp.where, i < steps), moved, state)

        q, extremes = repeat(step, state, steps, scheme.block)
        q *= jnp.exp(jnp.where(amplified, plan.loss * length / 2, 0))
        if noise is not None:
            q += (
                amplified * dose(stretch, steps, length)
                if scheme.lumped
                else dose(stretch, steps, h / 2)
            )
        if plan.passband is not None:
            q = filtered(q, plan.passband)
        if plan.birefringence is not None:
            q = plan.birefringence.crossed(q, stretch, way.count, grid)
        return q, extremes

    finite = jnp.isfinite(q).all()
    start = jnp.where(finite, q, 0), Extremes(jnp.zeros(grid.n), jnp.zeros_like(q))
    if scheme.most_stretches == 1:
        q, extremes = cross(jnp.zeros((), int), start)
    else:
        # In blocks, so that the idle turns of a long loop are skipped many at a time.
        blocks = math.ceil(scheme.most_stretches / FEW_SPANS)
        spans_per_block = math.ceil(scheme.most_stretches / blocks)
        q, extremes = repeat(cross, start, way.count, (blocks, spans_per_block))
    return masked(finite & (steps == plan.steps) & (plan.loss >= 0), q), extremes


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

    batch, chunk = scheme.equation.batch_shape(q), CHUNK // (grid.n * scheme.equation.polarizations)
    return map_batch(one, batch, chunk, q, places)
