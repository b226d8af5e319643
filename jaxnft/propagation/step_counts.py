"""How many steps a pulse needs, from the fastest rate at which its phase may turn.

Over θ radians of that phase, the error is proportional to θ (θ / steps)^order. So a fixed error
takes a number of steps that is proportional to θ^(1 + 1/order).
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.loops import vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.propagation import exponential
from jaxnft.propagation.split_step import Stretches
from jaxnft.types.filters import filtered
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation

_STEP_FACTOR = {2: 25.0, 4: 9.0}  # by order; fitted on solitons, for errors near 1e-4 and 1e-7
_KDV_SHARE = 0.1  # of its fastest rate. A 2-soliton then errs by 2e-6 and 3e-9
_FEWEST = 8
_MOST = 2**40  # only so that the count fits an integer: a plan refuses far fewer
# With a perturbation:
_EXPONENTIAL_STEPS = 1.25  # times the split steps, for the other scheme
_STEPS_PER_RADIAN = 20.0  # by which it turns the pulse
_STIFF = 4.0  # for each radian by which it turns a ripple: stable while the power grows fivefold


@jax.jit
def phase_rates(q: Array, dt: float, equation: Equation) -> Array:
    """For each pulse, the fastest that its phase may turn, however it evolves."""
    q = lax.stop_gradient(jnp.where(jnp.isfinite(q), q, 0))
    power = equation.power(jnp.fft.fft(q))
    omega = jnp.broadcast_to(2 * np.pi * np.fft.fftfreq(q.shape[-1]) / dt, power.shape)
    if equation.real:
        # A hump's highest soliton has up to twice its height. Each frequency ω of that moves at
        # the rate 6qω, and the highest one limits the steps.
        return _KDV_SHARE * 12 * jnp.abs(q).max(-1) * omega.max(-1)
    # Dispersion turns each frequency at the rate ω².
    dispersion = (power * omega**2).sum(-1) / (power.sum(-1) + 1e-300)
    # The Kerr effect turns the peak at the rate 2|q|². That peak can grow on the way: solitons
    # that come into phase pile up to a height of half their energy.
    peak = equation.power(q).max(-1)
    piled_up = jnp.minimum((equation.power(q).sum(-1) * dt / 2) ** 2, 16 * peak)
    return 2 * jnp.maximum(peak, piled_up) + dispersion


@functools.partial(jax.jit, static_argnames="order")
def step_count(q: Array, dt: float, way: Stretches, order: int, equation: Equation) -> Array:
    """Steps for each stretch that suit every pulse of the batch."""
    rate = phase_rates(q, dt, equation).max(initial=0)
    lengths = jnp.abs(lax.stop_gradient(jnp.stack([way.length_of(0), way.total])))
    in_a_stretch, in_all = rate * lengths  # radians
    steps = jnp.ceil(_STEP_FACTOR[order] * in_a_stretch * in_all ** (1 / order))
    return jnp.clip(steps, _FEWEST, _MOST).astype(int)


@functools.partial(program, static_argnames="order")
def perturbed_step_count(
    q: Array, grid: Grid, way: Stretches, order: int, perturbation: Perturbation, equation: Equation
) -> Array:
    """More than `step_count`, for the other scheme; and enough for the perturbation's own rates."""
    q, way, perturbation = lax.stop_gradient((q, way, perturbation))
    shape = (*equation.shape, grid.n)
    ripple = np.broadcast_to(equation.as_samples(np.exp(0.9j * np.pi * np.arange(grid.n))), shape)

    def steps_per_distance(q: Array, z: Number) -> Array:
        change, response = jax.jvp(lambda q: perturbation._change(q, grid, z), (q,), (ripple,))
        # The linear part is integrated exactly, so only the rest can be stiff.
        linear = exponential.linear_part(perturbation, grid, equation, z)
        stiffness = response - filtered(ripple, linear)
        turn = jnp.abs(change).max() / (jnp.abs(q).max() + 1e-300)
        needed = _STEPS_PER_RADIAN * turn + _STIFF * jnp.abs(stiffness).max()
        return jnp.nan_to_num(needed, posinf=0)

    def for_the_batch(z: Number) -> Array:
        each = vmap_over(lambda q: steps_per_distance(q, z), equation.batch_shape(q))(q)
        return each.max(initial=0)

    rate = lax.map(for_the_batch, perturbation._places(way.total)).max()
    for_the_fiber = _EXPONENTIAL_STEPS * step_count(q, grid.dt, way, order, equation)
    for_the_term = jnp.ceil(rate * jnp.abs(way.length_of(0)))
    return jnp.clip(for_the_fiber + for_the_term, _FEWEST, _MOST).astype(int)
