"""A propagation's error, measured by repeating it in other steps or on shifted samples."""

import dataclasses
import functools
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.tracing import in_numpy
from jaxnft.base.xla.arrays import EitherArray, Number, delayed
from jaxnft.dispatch.verdicts import Flags, Verdict, warn_above, warn_if
from jaxnft.propagation.plans import default_steps
from jaxnft.propagation.routes import ChosenSteps, EqualSteps, Route
from jaxnft.propagation.step_counts import phase_rates
from jaxnft.synthesis.darboux.precision import relative_gap

AnyRoute = TypeVar("AnyRoute", bound=Route)

_STEP_ERROR = 1e-3  # of the peak: ten times what the default steps of order 2 leave
_ALIASING_ERROR = 1e-2  # of the peak. It is mostly a phase, which grows with the distance
_SAFE_SHARE = {2: 1.0, 4: 0.5}  # of the default steps, for each order: so many need no check
# Factors on the error that chosen steps may make.
_FINER = 1 / 16  # takes about twice the steps
_COARSER = 1000.0  # takes about a fifth of them
_PROPORTIONAL = 0.2  # of the peak. Up to so large an error still grows with that factor
_BEYOND_TOLERANCE = 10.0  # times the user's tolerance, from which an error is reported


@dataclasses.dataclass(frozen=True)
class Trial(Generic[AnyRoute]):
    """A propagation without its noise."""

    q: Array
    known_result: Array | None  # if the user's own run had no noise
    route: AnyRoute

    @functools.cached_property
    def result(self) -> Array:
        return self.route.run(self.q)[0] if self.known_result is None else self.known_result

    def gap_to(self, other: Route) -> Array:
        return relative_gap(self.result, other.run(self.q)[0], self.route.axes)

    def worst(self, scores: EitherArray) -> "Trial[AnyRoute]":
        """Of a known batch, only the pulse with the highest score."""
        index = np.unravel_index(np.argmax(scores), scores.shape)
        result = None if self.known_result is None else self.known_result[index]
        return dataclasses.replace(self, q=self.q[index], known_result=result)

    def of_aliasing(self, judged: Flags = True) -> Verdict:
        """Aliasing changes its sign when the pulse is moved by half a cell."""
        other = delayed(self.route.run(delayed(self.q, 0.5))[0], -0.5)
        return warn_above(
            jnp.where(judged, relative_gap(self.result, other, self.route.axes) / 2, 0),
            _ALIASING_ERROR,
            lambda error: (
                "The pulse becomes undersampled on the way (relative errors near "
                f"{error:.1e}). Use more samples than n = {self.route.grid.n}."
            ),
        )


def of_equal_steps(trial: Trial[EqualSteps], halved: bool) -> Verdict:
    """By twice the steps, or if they should be ample, by half of them."""
    route = trial.route
    if halved:  # which have 2^order times the error
        error = trial.gap_to(route.with_steps(route.plan.steps // 2)) / (2**route.scheme.order - 1)
    else:
        error = trial.gap_to(route.with_steps(2 * route.plan.steps))
    return warn_above(
        error,
        _STEP_ERROR,
        lambda error: f"The steps are too long (relative errors near {error:.1e}). Use more.",
    )


def warn_of_few_steps(trial: Trial[EqualSteps]) -> None:
    """For known pulses in the user's own steps. The quickest one will do for a warning."""
    route = trial.route
    plan = route.plan
    order = route.scheme.order
    term = plan.perturbation
    ample = default_steps(trial.q, route.grid, plan.stretches, order, term, route.equation)
    # No count foresees how quickly a fiber changes.
    if int(plan.steps) >= _SAFE_SHARE[order] * int(ample) and not (term and term._varies):
        return
    quickest = trial.worst(np.asarray(phase_rates(trial.q, route.grid.dt, route.equation)))
    # Half the steps cost least, and where even they are nearly right, that settles it.
    half = plan.steps // 2
    if not half or quickest.gap_to(route.with_steps(half)) > _STEP_ERROR:
        of_equal_steps(quickest, halved=False)


def of_chosen_steps(trial: Trial[ChosenSteps], tolerance: Number | None) -> Verdict:
    """By steps that err less. A pulse can magnify the errors that its steps made."""
    error = trial.gap_to(trial.route.with_errors(_FINER))
    limit = _STEP_ERROR if tolerance is None else _BEYOND_TOLERANCE * tolerance
    passed = warn_if(
        error > limit,
        lambda: (
            f"The pulse magnifies the errors of the steps, to {np.nanmax(error):.1e} of its peak. "
            "Give a smaller tolerance. If that does not help, it is unstable or chaotic."
        ),
    ).passed
    return Verdict(passed, error)


class Scout(NamedTuple):
    """The end of one known pulse's way, in far longer steps. Usually it shows that all is well."""

    place: tuple[int, ...]  # of the pulse in its batch
    field: np.ndarray

    @classmethod
    def of(cls, q: Array, route: ChosenSteps) -> "Scout":
        """The pulse with the largest area has the most solitons, and is the least stable."""
        pulses = in_numpy(q)
        areas = np.nan_to_num(np.abs(pulses).sum(route.equation.axes), nan=0, posinf=0)
        index = tuple(map(int, np.unravel_index(areas.argmax(), areas.shape)))
        last = None if route.stops is None else in_numpy(route.stops)[-1:]  # others cut steps short
        route = dataclasses.replace(route.for_checks(), stops=last, progress=False)
        field, _ = route.with_errors(_COARSER).run(pulses[index])
        return cls(index, np.reshape(in_numpy(field), pulses[index].shape))

    def warn_of_magnified_errors(self, trial: Trial[ChosenSteps]) -> None:
        result = in_numpy(trial.result)[self.place]
        last = trial.route.last_of(result)
        is_near = np.abs(last - self.field).max() <= _PROPORTIONAL * np.abs(last).max()
        if np.isfinite(last).all() and not is_near:
            of_chosen_steps(Trial(in_numpy(trial.q)[self.place], result, trial.route), None)
