"""From one gauge's record to that of a gauge further on.

In the frame that moves at c = √(gh), and with q = 3gη / (2h²) against time, long waves obey
q_x = (h² / 6c³)(6 q q_t + q_ttt). That is our KdV equation at z = −h²x / (6c³).
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import Number, namespace
from jaxnft.base.xla.loops import ladder
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import Verdict, refuse_if, warn_if
from jaxnft.equations.kdv import KdV
from jaxnft.propagation.propagate import propagate
from jaxnft.scattering.periodic.monodromy import resampled
from jaxnft.scattering.sampling import edge_level
from jaxnft.types.filters import filtered
from jaxnft.types.grid import Grid, as_pulse, widened
from jaxnft.types.perturbation import Perturbation
from jaxnft.types.spectra import Printable
from jaxnft.waves import dispersion

# Of the time on the way: by so much the highest soliton comes early, and waves of kh = 1 late.
_MARGIN = 0.5
_AT_THE_EDGE = 0.01  # of the crest
_FINER = 32  # times, for comparing with samples at other times
_TOLERANCE = 1e-7  # of the steps. KdV itself errs by percents


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Prediction(Printable):
    """What the other gauge records.

    Attributes:
        times: in seconds, on the first gauge's clock.
        elevation: in metres.
        arrival_times: of the solitons there, by falling height. Under `jit`, NaN pads them.
        heights: theirs, in metres, as each would be by itself.
        accurate: False where an eager call warns.
    """

    times: Float[Array, " n"]
    elevation: Float[Array, " n"]
    arrival_times: Float[Array, " K"]
    heights: Float[Array, " K"]
    accurate: Bool[Array, ""]

    def error(self, elevation: ArrayInput, grid: Grid) -> Float[Array, ""]:
        """The root mean square of the difference from a measured record, over that of the record.

        Only the times that both cover count.

        Args:
            elevation: in metres, shape (n,).
            grid: its times, in seconds on the same clock.
        """
        measured = as_pulse(elevation, grid, KdV()).real
        n = self.times.shape[-1]
        dt = (self.times[-1] - self.times[0]) / (n - 1)
        # Between its samples the prediction is band-limited, so a finer one is nearly straight.
        fine = _FINER * n * resampled(jnp.asarray(self.elevation), _FINER * n).real
        times = self.times[0] + dt * ((np.arange(_FINER * n) + 0.5) / _FINER - 0.5)
        is_covered = (self.times[0] <= grid.t) & (grid.t <= self.times[-1])
        refuse_if(~is_covered.any(), lambda: "The measured record has no time in common with this.")
        difference = jnp.interp(grid.t, times, fine) - measured
        return jnp.linalg.norm(is_covered * difference) / jnp.linalg.norm(is_covered * measured)


class Way(NamedTuple):
    """In metres and seconds."""

    depth: float
    gravity: float
    distance: Number
    friction: Number
    viscosity: Number

    @property
    def speed(self) -> float:
        return math.sqrt(self.gravity * self.depth)

    @property
    def z_per_metre(self) -> float:
        return -(self.depth**2) / (6 * self.speed**3)

    @property
    def boundary_layer(self) -> Number:
        """A laminar one on the bed takes this times √(jω) for each metre (Keulegan, 1948)."""
        return self.viscosity**0.5 / (2 * self.speed * self.depth)


def _damping(friction: Number, boundary_layer: Number, grid: Grid) -> Any:
    omega = 2 * np.pi * grid.frequencies
    return -friction - boundary_layer * namespace(omega).sqrt(1j * omega)


class _Friction(Perturbation):
    """Its rates are per unit z. Downstream z falls, so they are negative."""

    _linear = True
    _filters = True

    def __init__(self, way: Way) -> None:
        self.friction = way.friction / way.z_per_metre
        self.boundary_layer = way.boundary_layer / way.z_per_metre

    def __call__(self, q: Array, grid: Grid) -> Array:
        return filtered(q, _damping(self.friction, self.boundary_layer, grid)).real


def with_margins(q: Any, grid: Grid, way: Way, margin: float | None) -> tuple[Any, Grid]:
    """With still water before and after, for the waves that outrun the window or lag behind it."""
    if margin is None:
        margin = dispatcher.sized(
            lambda distance: _MARGIN * abs(float(distance)) / way.speed,
            way.distance,
            traced=grid.duration / 2,
        )
    least = grid.n + 2 * math.ceil(margin / grid.dt)
    checks.count("The number of samples with the margins", least, most=checks.MAX_SAMPLES)
    added = (ladder(least, fine=True) - grid.n) // 2 if margin else 0
    return namespace(q).pad(q, added), widened(grid, grid.n + 2 * added)


def by_kdv(q: Any, grid: Grid, way: Way) -> tuple[Array, Array]:
    """In the moving frame; and whether it is accurate. `margin_verdict` judges the window."""
    later, report = propagate(
        q,
        grid,
        way.z_per_metre * way.distance,
        periodic=True,
        tolerance=_TOLERANCE,
        equation=KdV(),
        perturbation=_Friction(way),
        full_output=True,
    )
    return later, report.accurate


def _has_left(first: Any, later: Any, lead: Number, dt: float) -> Any:
    """Whether the waves are at the window's edge, or their highest soliton may have crossed it.

    That is at most twice as high as the crest, and gains this `lead` for each unit of the crest.
    """
    place = first.argmax() - lead * first.max() / dt
    return (edge_level(later, KdV()) > _AT_THE_EDGE) | (place < 0) | (place > first.size)


def margin_verdict(first: Any, later: Array, grid: Grid, way: Way) -> Verdict:
    """For two records in metres."""
    lead = way.distance / (way.speed * way.depth)
    return warn_if(
        evaluate(_has_left, first, later, lead, grid.dt),
        lambda: "The waves reach the end of the window, and wrap around. Give a longer margin.",
    )


def by_linear_theory(q: Any, grid: Grid, way: Way) -> Array:
    """Each frequency by itself, with its exact wavenumber. In the moving frame."""
    omega = 2 * np.pi * grid.frequencies
    wavenumbers = np.sign(omega) * dispersion.relative_depth(omega**2 * way.depth / way.gravity)
    lag = wavenumbers / way.depth - omega / way.speed
    rates = _damping(way.friction, way.boundary_layer, grid) - 1j * lag
    return filtered(jnp.asarray(q), jnp.exp(rates * way.distance)).real
