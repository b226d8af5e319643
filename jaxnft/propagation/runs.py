"""Runs along a fiber: on all cores, and repeated without noise to measure their error."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.tracing import concrete, fixed, is_eager
from jaxnft.base.xla.arrays import delayed
from jaxnft.dispatch.threads import in_pieces
from jaxnft.dispatch.verdicts import Verdict, warn_above
from jaxnft.propagation.split_step import (
    Extremes,
    Plan,
    Scheme,
    perturbed_step_count,
    phase_rates,
    step_count,
    travel_batch,
)
from jaxnft.synthesis.darboux.precision import relative_gap
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise

_STEP_ERROR = 1e-3  # of the peak: ten times what the default steps of order 2 leave
_ALIASING_ERROR = 1e-2  # of the peak. It is mostly a phase, which grows with the distance
_SAFE_SHARE = {2: 1.0, 4: 0.5}  # of the default steps, for each order: so many need no check
_BLOCKS = ((48, 32), (512, 512))  # their product bounds the steps in one stretch


_WORK = 8  # of a sample, for `in_pieces`


def block_for(steps: Any) -> tuple[int, int]:
    """Few loop shapes mean few compilations."""
    if (known := concrete(steps)) is None:
        return _BLOCKS[-1]
    checks.count("The number of steps for this distance", int(known), most=math.prod(_BLOCKS[-1]))
    return next(block for block in _BLOCKS if math.prod(block) >= known)


def traveled(
    q: Array, key: Array | None, grid: Grid, plan: Plan, noise: Noise | None, scheme: Scheme
) -> tuple[Array, Extremes]:
    batch, shared = scheme.equation.batch_shape(q), (key, grid, plan, noise, scheme)
    places = np.arange(math.prod(batch)).reshape(batch)
    work = grid.n * _WORK if is_eager(shared) else 0
    return in_pieces(lambda *own: travel_batch(*own, *shared), batch, work, q, places)


@dataclasses.dataclass(frozen=True)
class Trial:
    q: Array
    known_result: Array | None  # without noise
    grid: Grid
    plan: Plan
    scheme: Scheme

    def _run(self, q: Array, steps: Any) -> Array:
        plan = jax.tree.map(fixed, self.plan._replace(steps=steps))
        block = max(self.scheme.block, block_for(steps))
        return traveled(
            q, None, self.grid, plan, None, dataclasses.replace(self.scheme, block=block)
        )[0]

    @functools.cached_property
    def result(self) -> Array:
        return (
            self._run(self.q, self.plan.steps) if self.known_result is None else self.known_result
        )

    def _gap(self, other: Array) -> Array:
        return relative_gap(self.result, other, self.scheme.equation.axes)

    def one(self, index: tuple[Any, ...]) -> "Trial":
        result = None if self.known_result is None else self.known_result[index]
        return dataclasses.replace(self, q=self.q[index], known_result=result)

    def of_steps(self, halved: bool) -> Verdict:
        """By twice the steps, or if they should be ample, by half of them."""
        other = self._run(self.q, self.plan.steps // 2 if halved else 2 * self.plan.steps)
        return warn_above(
            self._gap(other) / (2**self.scheme.order - 1 if halved else 1),
            _STEP_ERROR,
            lambda error: f"The steps are too long (relative errors near {error:.1e}). Use more.",
        )

    def warn_of_few_steps(self) -> None:
        """For known pulses in the user's own steps. The quickest one will do for a warning."""
        plan = jax.tree.map(fixed, self.plan)
        order, equation = self.scheme.order, self.scheme.equation
        if plan.perturbation is None:
            ample = step_count(self.q, self.grid.dt, plan.stretches, order, equation)
        else:
            term = plan.perturbation
            ample = perturbed_step_count(self.q, self.grid, plan.stretches, order, term, equation)
        if int(plan.steps) >= _SAFE_SHARE[order] * int(ample):
            return
        rates = np.asarray(phase_rates(self.q, self.grid.dt, equation))
        quickest = self.one(np.unravel_index(rates.argmax(), rates.shape))
        # Half the steps cost least, and where even they are nearly right, that settles it.
        half = plan.steps // 2
        if not half or quickest._gap(quickest._run(quickest.q, half)) > _STEP_ERROR:
            quickest.of_steps(halved=False)

    def of_aliasing(self, judged: Any = True) -> Verdict:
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
