"""Runs along a fiber: on all cores, and repeated without noise to measure their error."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.tracing import fixed
from jaxnft.base.xla.arrays import Count, EitherArray, delayed
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.verdicts import Flags, Verdict, warn_above
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.plans import block_for, default_steps
from jaxnft.propagation.split_step import Plan, Scheme, travel_batch
from jaxnft.propagation.step_counts import phase_rates
from jaxnft.synthesis.darboux.precision import relative_gap
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise

_STEP_ERROR = 1e-3  # of the peak: ten times what the default steps of order 2 leave
_ALIASING_ERROR = 1e-2  # of the peak. It is mostly a phase, which grows with the distance
_SAFE_SHARE = {2: 1.0, 4: 0.5}  # of the default steps, for each order: so many need no check


_WORK = 8  # of a sample, in that of following one eigenvalue


def traveled(
    q: Array, key: Array | None, grid: Grid, plan: Plan, noise: Noise | None, scheme: Scheme
) -> tuple[Array, Extremes]:
    batch = scheme.equation.batch_shape(q)
    shared = key, grid, plan, noise, scheme
    # Each pulse's noise comes from its place in the whole batch, however that is cut into pieces.
    places = np.arange(math.prod(batch)).reshape(batch)
    job = Job(lambda q, places: travel_batch(q, places, *shared), _WORK * grid.n, captured=shared)
    return dispatcher.run(job, batch, q, places)


@dataclasses.dataclass(frozen=True)
class Trial:
    """A propagation without its noise, to be repeated in other steps or on shifted samples."""

    q: Array
    known_result: Array | None  # if the user's own run had no noise
    grid: Grid
    plan: Plan
    scheme: Scheme

    def _run(self, q: Array, steps: Count) -> Array:
        plan = jax.tree.map(fixed, self.plan._replace(steps=steps))
        scheme = dataclasses.replace(self.scheme, block=max(self.scheme.block, block_for(steps)))
        result, _ = traveled(q, None, self.grid, plan, None, scheme)
        return result

    @functools.cached_property
    def result(self) -> Array:
        if self.known_result is not None:
            return self.known_result
        return self._run(self.q, self.plan.steps)

    def _gap(self, other: Array) -> Array:
        return relative_gap(self.result, other, self.scheme.equation.axes)

    def worst(self, scores: EitherArray) -> "Trial":
        """Of a known batch, only the pulse with the highest score."""
        index = np.unravel_index(np.argmax(scores), scores.shape)
        result = None if self.known_result is None else self.known_result[index]
        return dataclasses.replace(self, q=self.q[index], known_result=result)

    def of_steps(self, halved: bool) -> Verdict:
        """By twice the steps, or if they should be ample, by half of them."""
        if halved:  # which have 2^order times the error
            other = self._run(self.q, self.plan.steps // 2)
            error = self._gap(other) / (2**self.scheme.order - 1)
        else:
            error = self._gap(self._run(self.q, 2 * self.plan.steps))
        return warn_above(
            error,
            _STEP_ERROR,
            lambda error: f"The steps are too long (relative errors near {error:.1e}). Use more.",
        )

    def warn_of_few_steps(self) -> None:
        """For known pulses in the user's own steps. The quickest one will do for a warning."""
        plan = jax.tree.map(fixed, self.plan)
        order = self.scheme.order
        equation = self.scheme.equation
        ample = default_steps(self.q, self.grid, plan.stretches, order, plan.perturbation, equation)
        if int(plan.steps) >= _SAFE_SHARE[order] * int(ample):
            return
        quickest = self.worst(np.asarray(phase_rates(self.q, self.grid.dt, equation)))
        # Half the steps cost least, and where even they are nearly right, that settles it.
        half = plan.steps // 2
        if not half or quickest._gap(quickest._run(quickest.q, half)) > _STEP_ERROR:
            quickest.of_steps(halved=False)

    def of_aliasing(self, judged: Flags = True) -> Verdict:
        """Aliasing changes its sign when the pulse is moved by half a cell."""
        other = delayed(self._run(delayed(self.q, 0.5), self.plan.steps), -0.5)
        return warn_above(
            jnp.where(judged, self._gap(other) / 2, 0),
            _ALIASING_ERROR,
            lambda error: (
                "The pulse becomes undersampled on the way (relative errors near "
                f"{error:.1e}). Use more samples than n = {self.grid.n}."
            ),
        )
