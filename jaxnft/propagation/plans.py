"""From a distance, a span and a pulse to the stretches and steps of a propagation."""

import dataclasses
import math

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.arrays import Count, Number
from jaxnft.base.xla.loops import loop_bound
from jaxnft.dispatch import dispatcher
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.split_step import FEW_SPANS, FRACTIONS, Plan, Scheme, Stretches
from jaxnft.propagation.step_counts import perturbed_step_count, step_count
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation
from jaxnft.types.spectra import MaybeNone

_MAX_SPANS = 2**16  # far more than any real link has
_SIMULATED_SPANS = 8 * FEW_SPANS  # an ocean's. Without a gradient, idle turns cost next to nothing
_WHOLE = 1e-9  # of a span: so little left over is rounding
_BLOCKS = ((48, 32), (512, 512))  # their product bounds the steps in one stretch


def stretches_of(z: Number, span: float | None) -> Stretches:
    """The whole spans of the distance z, and then what is left. Without a span, just z."""
    if span is None:
        return Stretches(length=z, last=z, count=np.int64(1), amplified=np.int64(0))
    length = checks.scalar("span", span, checks.positive)
    checks.known((z, length), "With amplifiers, z and span set their number and must be concrete.")
    checks.positive("z", z)
    z = np.float64(float(z))
    length = np.float64(float(length))
    whole = checks.count("z / span", math.floor(z / length + _WHOLE), least=0, most=_MAX_SPANS)
    if whole and z / length - whole <= _WHOLE:
        return Stretches(length, last=length, count=np.int64(whole), amplified=np.int64(whole))
    rest = z - whole * length
    return Stretches(length, last=rest, count=np.int64(whole + 1), amplified=np.int64(whole))


def block_for(steps: Count) -> tuple[int, int]:
    """The shape of the loop over so many steps. Few shapes mean few compilations."""

    def smallest(steps: np.ndarray) -> tuple[int, int]:
        most = math.prod(_BLOCKS[-1])
        checks.count("The number of steps for this distance", int(steps), most=most)
        return next(block for block in _BLOCKS if math.prod(block) >= steps)

    return dispatcher.sized(smallest, steps, traced=_BLOCKS[-1])


def default_steps(
    q: Array,
    grid: Grid,
    way: Stretches,
    order: int,
    perturbation: Perturbation | None,
    equation: Equation,
) -> Array:
    """In each stretch, enough for every pulse of the batch."""
    if perturbation is None:
        return step_count(q, grid.dt, way, order, equation)
    return perturbed_step_count(q, grid, way, order, perturbation, equation)


def make_plan(
    q: Array | MaybeNone,
    grid: Grid,
    z: Number,
    *,
    loss: Number,
    span: float | None = None,
    steps: int | None = None,
    order: int = 4,
    equation: Equation = SCALAR,
    perturbation: Perturbation | None = None,
) -> tuple[Plan, Scheme]:
    """With so many `steps` in all, or else as many as the pulses q need."""
    if order not in FRACTIONS:
        raise ValueError(f"order must be 2 or 4, got {order!r}.")
    way = stretches_of(z, span)
    count = int(way.count)
    each: Count
    if steps is None:
        each = default_steps(q, grid, way, order, perturbation, equation)
    else:
        each = np.int64(-(-checks.count("steps", steps) // count))
    lumped = span is not None
    # A longer loop serves other distances too, but a gradient pays for its idle turns.
    most = dispatcher.shared_size(count, loop_bound(count, FEW_SPANS)) if lumped else count
    plan = Plan(way, loss, each, perturbation=perturbation)
    return plan, Scheme(order, block_for(each), most, lumped, equation)


def for_simulations(scheme: Scheme) -> Scheme:
    """With a loop over the spans that serves links of nearly any length."""
    if not scheme.lumped:
        return scheme
    return dataclasses.replace(scheme, most_stretches=max(scheme.most_stretches, _SIMULATED_SPANS))
