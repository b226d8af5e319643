"""A noise model or a link as it is, without filters or lasers, for symbols that are sent alone.

Each symbol has one window to itself, so any noise model will do, even one that belongs to a grid.
"""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.pytrees import register_by_attributes
from jaxnft.links.channels import passage
from jaxnft.links.parts import Channel, System
from jaxnft.propagation.plans import for_simulations, make_plan
from jaxnft.propagation.split_step import Plan, Scheme, travel
from jaxnft.types.grid import Grid
from jaxnft.types.link import Link, Medium, distance, path_average_gain

# `propagate` aims at errors of 1e-7. Under noise, 8⁴ times that is as good.
_FEWER_STEPS = 8
_FEWEST_STEPS = 4  # in a stretch

SplitSteps = tuple[Plan, Scheme]


def split_steps_for(
    medium: Medium, pulses: Array, grid: Grid, steps: int | None
) -> SplitSteps | None:
    """So many in all, or else enough for each of these pulses. None without a fiber."""
    if not isinstance(medium, Link):
        return None
    plan_for = functools.partial(
        make_plan, grid=grid, z=np.float64(medium.z), loss=np.float64(medium.loss), span=medium.span
    )
    if steps is None:
        ample, _ = plan_for(pulses * math.sqrt(path_average_gain(medium.loss, medium.span)))
        steps = max(int(ample.steps) // _FEWER_STEPS, _FEWEST_STEPS) * int(ample.stretches.count)
    plan, scheme = plan_for(pulses, steps=steps)
    return plan, for_simulations(scheme)


def received(
    key: Array, q: Array, grid: Grid, medium: Any, split_steps: SplitSteps | None
) -> Array:
    if split_steps is None:
        return q + medium.sample(key, grid)
    # The pulse is that of the path-averaged field, so it is launched with more power.
    gain = jnp.sqrt(path_average_gain(medium.loss, medium.span))
    plan, scheme = split_steps
    arrived, _ = travel(q * gain, key, grid, plan, medium.noise, scheme)
    return arrived / gain


@register_by_attributes
@dataclasses.dataclass(frozen=True)
class BareChannel(Channel):
    """Its calibration is the `SplitSteps`."""

    medium: Medium

    @property
    def z(self) -> float:  # type: ignore[override]
        return distance(self.medium)

    def transmit(self, key: Array, q: Array, system: System) -> Array:
        return received(key, q, system.grid, self.medium, system.calibration)

    def _told_medium(self) -> Medium:
        return self.medium

    def _model_grid(self, system: System) -> Grid:
        return system.grid

    def _steps_of_calibration(self, calibration: SplitSteps | None) -> int | None:
        return passage.total_steps(calibration)
