"""The two ways along a fiber: in equal steps, or in steps that are chosen by their error.

Each runs on all cores, and can be repeated in other steps to measure its error.
"""

import abc
import dataclasses
import functools
import math
from typing import Self

import jax
import numpy as np
from jax import Array

from jaxnft.base.tracing import fixed, on_host
from jaxnft.base.xla.arrays import Count, EitherArray
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.progress import shared_progress
from jaxnft.equations.base import Equation
from jaxnft.propagation import adaptive
from jaxnft.propagation.adaptive import Course
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.plans import block_for
from jaxnft.propagation.snapshots import travel_with_stops
from jaxnft.propagation.split_step import Plan, Scheme, travel_batch
from jaxnft.propagation.turns import in_turns
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise

_WORK = 8  # of a sample, in that of following one eigenvalue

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

    def last_of(self, result: Array) -> Array:
        """The pulses at the last stop."""
        if self.stops is None:
            return result
        return on_host(result)[(..., -1, *[slice(None)] * len(self.equation.axes))]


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
        kernel = functools.partial(
            adaptive.journey,
            stops=stops,
            grid=self.grid,
            course=self.course,
            equation=self.equation,
        )
        with shared_progress("Fiber", math.prod(batch), self.progress) as gained:

            def in_python(q: Array) -> Arrival:
                return in_turns(q, np.asarray(stops), *shared, gained)

            job = Job(kernel, _WORK * self.grid.n, captured=(stops, shared), in_python=in_python)
            fields, extremes = dispatcher.run(job, batch, q)
        return self.equation.as_samples(fields), extremes

    def for_checks(self) -> Self:
        course, stops = jax.tree.map(fixed, (self.course, self.stops))
        return dataclasses.replace(self, course=course, stops=stops)

    def with_errors(self, factor: float) -> Self:
        """With steps that may err so many times as much."""
        course = self.course._replace(
            shared_error=factor * self.course.shared_error,
            step_error=factor * self.course.step_error,
            # A few long steps may be as long as they can grow, and would then stay the same.
            longest_step=self.course.longest_step * min(factor, 1),
        )
        return dataclasses.replace(self, course=course)
