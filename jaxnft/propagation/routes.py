"""The two ways along a fiber: in equal steps, or in steps that are chosen by their error.

Each runs on all cores, and can be repeated in other steps to measure its error.
"""

import abc
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Self

import jax
import numpy as np
from jax import Array

from jaxnft.base.tracing import fixed, in_numpy
from jaxnft.base.xla.arrays import Count, EitherArray
from jaxnft.base.xla.operands import as_operands
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.progress import progress_bar
from jaxnft.equations.base import Equation
from jaxnft.propagation import adaptive
from jaxnft.propagation.adaptive import Course
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.limits import REFUSED
from jaxnft.propagation.plans import block_for
from jaxnft.propagation.snapshots import travel_with_stops
from jaxnft.propagation.split_step import Plan, Scheme, travel_batch
from jaxnft.scattering.sampling import nyquist_level_of_fft
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.perturbation import NOTHING

_WORK = 8  # of a sample, in that of following one eigenvalue
_TRIES_TIMES_SAMPLES = 2**21  # in one eager call: about half a second
_BAR = 1000  # parts of the progress bar, for each pulse

Arrival = tuple[Array, Extremes]


@dataclasses.dataclass(frozen=True)
class Route(abc.ABC):
    grid: Grid
    equation: Equation
    stops: EitherArray | None  # the distances of the snapshots, if there are any

    @abc.abstractmethod
    def run(self, q: Array) -> Arrival:
        """The pulses at the end, or with one more axis at the stops."""

    @abc.abstractmethod
    def for_checks(self) -> Self:
        """Without noise or derivatives."""

    @property
    def axes(self) -> tuple[int, ...]:
        """Those of one pulse's result."""
        count = len(self.equation.axes) + (self.stops is not None)
        return tuple(range(-count, 0))


@dataclasses.dataclass(frozen=True)
class EqualSteps(Route):
    plan: Plan
    scheme: Scheme
    noise: Noise | None = None
    key: Array | None = None

    def run(self, q: Array) -> Arrival:
        batch = self.equation.batch_shape(q)
        shared = self.key, self.grid, self.plan, self.noise, self.scheme

        def kernel(q: Array, places: Array) -> Arrival:
            if self.stops is None:
                return travel_batch(q, places, *shared)
            amplifiers = int(self.plan.stretches.amplified)
            return travel_with_stops(q, places, *shared, self.stops, amplifiers=amplifiers)

        # Each pulse's noise comes from its place in the whole batch, however that is cut up.
        places = np.arange(math.prod(batch)).reshape(batch)
        job = Job(kernel, _WORK * self.grid.n, captured=(shared, self.stops))
        return dispatcher.run(job, batch, q, places)

    def for_checks(self) -> Self:
        plan, stops = jax.tree.map(fixed, (self.plan, self.stops))
        return dataclasses.replace(self, plan=plan, stops=stops, noise=None, key=None)

    def with_steps(self, steps: Count) -> Self:
        """So many in each stretch."""
        scheme = dataclasses.replace(self.scheme, block=max(self.scheme.block, block_for(steps)))
        return dataclasses.replace(self, plan=self.plan._replace(steps=steps), scheme=scheme)


@dataclasses.dataclass(frozen=True)
class ChosenSteps(Route):
    course: Course
    progress: bool | None = False

    def run(self, q: Array) -> Arrival:
        batch = self.equation.batch_shape(q)
        stops = self.course.stretches.total if self.stops is None else self.stops
        shared = self.grid, self.course, self.equation
        pulses = math.prod(batch)
        with progress_bar("Fiber", _BAR * pulses, self.progress) as update:
            lock = threading.Lock()
            done = 0.0

            def gained(share: float) -> None:
                nonlocal done
                with lock:
                    done += share
                    update(int(_BAR * done))

            job = Job(
                lambda q: adaptive.journey(q, stops, *shared),
                _WORK * self.grid.n if pulses else 0,
                captured=(stops, shared),
                in_python=(lambda q: self._in_turns(q, np.asarray(stops), gained)) if pulses else None,
            )
            return dispatcher.run(job, batch, q)

    def _in_turns(self, q: Array, stops: np.ndarray, gained: Callable[[float], None]) -> Arrival:
        """For known pulses. `gained` hears how much of the way they made, summed over them."""
        shared = jax.device_put(as_operands((self.grid, self.course, self.equation)))
        state, linear = adaptive.departure(q, *shared)
        tries = np.int64(max(_TRIES_TIMES_SAMPLES // q.size, 16))
        fields = []
        reached = 0.0
        is_lost = False
        for stop in stops.ravel():
            is_new = True
            is_under_way = not is_lost
            while is_under_way:
                state, field, is_under_way = adaptive.advance(
                    state, stop, is_new, tries, linear, *shared
                )
                is_new = False
                share = float(np.asarray(state.z).sum() / (stops.flat[-1] or 1))
                gained(share - reached)
                reached = share
                if is_under_way and self._will_be_refused(state.extremes):
                    is_lost = True
                    break
            fields.append(field)
        batch = self.equation.batch_shape(q)
        stacked = np.stack(fields, len(batch)).reshape(*batch, *stops.shape, *q.shape[len(batch) :])
        return jax.device_put(stacked), state.extremes

    def _will_be_refused(self, extremes: Extremes) -> bool:
        """A pulse that collapses takes ever shorter steps, so it is not waited for."""
        level = nyquist_level_of_fft(in_numpy(extremes.widest), self.equation)
        return self.course.perturbation is not NOTHING and bool((level > REFUSED).all())

    def for_checks(self) -> Self:
        course, stops = jax.tree.map(fixed, (self.course, self.stops))
        return dataclasses.replace(self, course=course, stops=stops)

    def with_errors(self, factor: float) -> Self:
        """With steps that may err so many times as much."""
        course = self.course._replace(
            shared_error=factor * self.course.shared_error,
            step_error=factor * self.course.step_error,
        )
        return dataclasses.replace(self, course=course)
