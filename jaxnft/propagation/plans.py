"""From a distance, a span and a pulse to the stretches and steps of a propagation."""

import dataclasses
import math

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import Count, EitherArray, Number, namespace
from jaxnft.base.xla.loops import loop_bound
from jaxnft.dispatch import dispatcher
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.adaptive import Course
from jaxnft.propagation.split_step import FEW_SPANS, FRACTIONS, WHOLE, Plan, Scheme, Stretches
from jaxnft.propagation.step_counts import perturbed_step_count, step_count
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import NOTHING, Perturbation
from jaxnft.types.spectra import MaybeNone

_MAX_SPANS = 2**16  # far more than any real link has
_SIMULATED_SPANS = 8 * FEW_SPANS  # an ocean's. Without a gradient, idle turns cost next to nothing
_BLOCKS = ((48, 32), (512, 512))  # their product bounds the steps in one stretch
# What a step that is chosen by its error may make, by default. A continuous wave is unstable, and
# its double points split as the root of an error. KdV's stiff dispersion takes many steps.
_STEP_ERROR = 1e-8
_STRICT_STEP_ERROR = 1e-11
_TOLERANCES = 1e-13, 1e-3  # looser steps let spurious waves grow in a supercontinuum
_LONGEST_IF_VARYING = 1 / 64  # of the way. A longer step might leap over a short section
_LEAST_SHARE = 1e-5  # of a tolerance, for one step


def stretches_of(z: Number, span: float | None) -> Stretches:
    """The whole spans of the distance z, and then what is left. Without a span, just z."""
    if span is None:
        return Stretches(length=z, last=z, count=np.int64(1), amplified=np.int64(0))
    length = checks.scalar("span", span, checks.positive)
    checks.known((z, length), "With amplifiers, z and span set their number and must be concrete.")
    checks.positive("z", z)
    z = np.float64(float(z))
    length = np.float64(float(length))
    whole = checks.count("z / span", math.floor(z / length + WHOLE), least=0, most=_MAX_SPANS)
    if whole and z / length - whole <= WHOLE:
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


def make_course(
    z: Number,
    loss: Number,
    span: float | None,
    perturbation: Perturbation | None,
    tolerance: float | None,
    *,
    strictly: bool,
) -> Course:
    """For steps that are chosen by their error."""
    way = stretches_of(z, span)
    term = NOTHING if perturbation is None else perturbation
    longest = np.float64(_LONGEST_IF_VARYING if term._varies else 1)
    if tolerance is None:
        each = _STRICT_STEP_ERROR if strictly else _STEP_ERROR
        return Course(way, loss, term, np.float64(0), np.float64(each), longest)
    shared = checks.number("tolerance", tolerance, checks.positive)
    least, most = _TOLERANCES
    checks.require(
        "tolerance",
        shared,
        lambda x: (least <= x) & (x <= most),
        f"lie in {least:g} to {most:g}",
    )
    # At a jump of the fiber, a step's error is proportional to its length, and so is its share.
    return Course(way, loss, term, shared, _LEAST_SHARE * shared, longest)


def checked_stops(at: ArrayInput, z: Number) -> EitherArray:
    """Traced ones that would be refused become NaN, and so does the result."""
    stops = checks.as_real("at", at)
    if stops.ndim != 1 or not stops.size:
        raise ValueError(f"at must be a vector of one or more distances, got shape {stops.shape}.")
    checks.finite("at", stops)
    xp = namespace(stops, z)
    onward = xp.where(z < 0, -stops, stops)
    is_on_the_way = (onward >= 0) & (onward <= xp.abs(z) * (1 + WHOLE))
    rises = xp.diff(onward, prepend=-1) > 0

    def refuse(
        stops: np.ndarray, z: np.ndarray, is_on_the_way: np.ndarray, rises: np.ndarray
    ) -> None:
        if not is_on_the_way.all():
            i = is_on_the_way.argmin()
            raise ValueError(f"at must lie between 0 and z = {z:g}, but at[{i}] is {stops[i]:g}.")
        if not rises.all():
            i = rises.argmin()
            raise ValueError(
                f"at must {'fall' if z < 0 else 'rise'} from 0 toward z, but at[{i}] is "
                f"{stops[i]:g}, after {stops[i - 1]:g}."
            )

    checks.examine(refuse, stops, z, is_on_the_way, rises)
    return xp.where((is_on_the_way & rises).all(), stops, np.nan)
