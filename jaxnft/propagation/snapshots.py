"""Equal steps with stops on the way: `split_step.py` takes each leg by itself."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.keys import fold_in
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.split_step import CHUNK, WHOLE, Plan, Scheme, Stretches, travel
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise


@functools.partial(program, static_argnames="amplifiers")
def travel_with_stops(
    q: Array,
    places: Array,
    key: Array | None,
    grid: Grid,
    plan: Plan,
    noise: Noise | None,
    scheme: Scheme,
    stops: Array,
    amplifiers: int,
) -> tuple[Array, Extremes]:
    """`travel_batch`, with an axis for the stops after those of the batch."""
    equation = scheme.equation
    span = plan.stretches.length
    longest_step = lax.stop_gradient(jnp.abs(plan.stretches.length_of(0))) / plan.steps
    # A leg ends at each amplifier and each stop. Where the two coincide, the amplifier is first.
    at_amplifiers = span * np.arange(1, amplifiers + 1)
    order = jnp.argsort(jnp.append(at_amplifiers - WHOLE * span, jnp.abs(stops)))
    ends = jnp.append(at_amplifiers, stops)[order]
    legs = jnp.arange(ends.size), jnp.append(0, ends[:-1]), ends, order < amplifiers
    of_a_leg = dataclasses.replace(scheme, most_stretches=1, lumped=False)

    def one(q: Array, place: Array) -> tuple[Array, Extremes]:
        def cross(
            state: tuple[Array, Extremes], leg: tuple[Array, Array, Array, Array]
        ) -> tuple[tuple[Array, Extremes], Array]:
            q, extremes = state
            index, origin, end, is_amplified = leg
            length = end - origin
            needed = jnp.abs(lax.stop_gradient(length)) / (longest_step + 1e-300)
            steps = jnp.maximum(jnp.ceil(needed - WHOLE), 1).astype(int)
            way = Stretches(length, length, count=np.int64(1), amplified=np.int64(0))
            own_plan = plan._replace(stretches=way, steps=steps, origin=origin)
            own_key = None if key is None else fold_in(fold_in(key, place), index)
            distributed = None if scheme.lumped else noise
            q, seen = travel(q, own_key, grid, own_plan, distributed, of_a_leg)
            q *= jnp.exp(jnp.where(is_amplified, plan.loss * span / 2, 0))
            if noise is not None and own_key is not None and scheme.lumped:
                q += is_amplified * jnp.sqrt(span) * noise.sample(own_key, grid, equation=equation)
            return (q, extremes.joined(seen)), q

        (_, extremes), fields = lax.scan(cross, (q, Extremes.before(q)), legs)
        return fields[jnp.argsort(order)[amplifiers:]], extremes

    chunk = CHUNK // (grid.n * equation.polarizations)
    return map_batch(one, equation.batch_shape(q), chunk, q, places)
