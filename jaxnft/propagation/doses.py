"""The covariance of λ and b at the end of a link, summed over the places where noise enters."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.loops import loop_bound, repeat
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.statistics.noise.moments import sheared
from jaxnft.statistics.solitons.linearization import cartesian, polar_soliton_covariance
from jaxnft.synthesis.darboux.precision import DOUBLE, Arithmetic
from jaxnft.types.grid import Grid
from jaxnft.types.link import Link, Medium, amplifiers, path_average_gain
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import static

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # in each panel along the link
# The covariance peaks sharply whenever two solitons come into phase.
_BEAT_PER_PANEL = 1.0  # radians, or e-folds of |b|
_FEW_DOSES = 128  # up to so many share one program
_MOST_PANELS = (64, 64)  # as the two nested loops of `repeat`


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Doses:
    """A link as the places where noise enters: the same `nodes` in each of `panels` equal parts."""

    noise: Noise
    z: Any
    panels: Any
    nodes: Any  # as shares of a panel
    sizes: Any  # the length of fiber whose noise each node stands for
    bound: int = static()  # on the nodes of all panels


def fastest_beat(lam: Any) -> Any:
    """The fastest change of shape: of a relative phase, or of a relative position."""
    xp = namespace(lam)
    # In the frame that moves with soliton i, b_k changes at this complex rate.
    rate = 4 * (lam[None] ** 2 - 2 * lam.real[:, None] * lam[None])
    return xp.abs(rate - xp.diagonal(rate)[:, None]).max()


def _panels(lam: Any, z: Any, beat_per_panel: float = _BEAT_PER_PANEL) -> Any:
    xp = namespace(lam, z)
    return xp.maximum(xp.ceil(fastest_beat(lam) * z / beat_per_panel), 1).astype(int)


def _added_at(
    lam: Array,
    b: Array,
    grid: Grid,
    noise: Noise,
    at: Array,
    z: Any,
    equation: Equation,
    arithmetic: Arithmetic,
) -> Any:
    """The polar covariance at z from a unit dose of noise at distance `at`, and the grid's defect.

    A shifted eigenvalue turns b at another rate over the rest of the way: the Gordon-Haus effect.
    """
    evolved = arithmetic.rounded_anew(equation.evolved(lam, b, at))
    local, defect = polar_soliton_covariance(lam, evolved, grid, noise, equation, arithmetic)
    # Polar coordinates do not see the growth of b on the rest of the way, but may see it turn.
    turn = jnp.exp(1j * equation.rate(lam).imag * (z - at))[None]
    here = equation.with_axis(evolved)
    onward = turn / equation.amplitude_scale(here * turn)[None]
    scale = equation.amplitude_scale(here)[None] * onward
    shear = (equation.rate_slope(lam) * (z - at))[None] * here * onward
    return sheared(local, equation, *map(equation.without_axis, (scale, shear))), defect


def doses_of(channel: Medium, lam: Any, beat_per_panel: float = _BEAT_PER_PANEL) -> Noise | Doses:
    """A known channel as `channel_covariance` takes it, for eigenvalues near `lam`."""
    if not isinstance(channel, Link):
        return channel
    if channel.span is None:
        panels = int(_panels(lam, channel.z, beat_per_panel))
        nodes = (_NODES + 1) / 2
        sizes = _WEIGHTS * channel.z / panels / 2
    else:  # a panel is a span, with its amplifier at the end
        panels = amplifiers(channel)
        nodes = np.ones(1)
        sizes = nodes * channel.span / path_average_gain(channel.loss, channel.span)
    bound = loop_bound(panels * nodes.size, _FEW_DOSES)
    return Doses(channel.noise, np.float64(channel.z), np.int64(panels), nodes, sizes, bound)


def length_of(channel: Noise | Doses) -> Any:
    return channel.z if isinstance(channel, Doses) else 0.0


@program
def channel_covariance(
    lam: Array,
    b: Array,
    grid: Grid,
    channel: Noise | Doses,
    equation: Equation,
    arithmetic: Arithmetic = DOUBLE,
) -> tuple[Array, Array]:
    """The polar covariance at the receiver, and the grid's defect."""
    if not isinstance(channel, Doses):
        return polar_soliton_covariance(lam, b, grid, channel, equation, arithmetic)

    def add_dose(i: Array, total: tuple[Array, Array]) -> tuple[Array, Array]:
        panel, node = jnp.divmod(i, channel.nodes.size)
        at = channel.z / channel.panels * (panel + channel.nodes[node])
        part, defect = _added_at(lam, b, grid, channel.noise, at, channel.z, equation, arithmetic)
        return total[0] + channel.sizes[node] * part, jnp.maximum(total[1], defect)

    nothing = jnp.zeros((2 * (lam.size + b.size),) * 2), jnp.zeros(())
    return repeat(add_dose, nothing, channel.panels * channel.nodes.size, (1, channel.bound))


@program
def distributed_covariance(
    lam: Array,
    b: Array,
    grid: Grid,
    z: Array,
    noise: Noise,
    equation: Equation,
    arithmetic: Arithmetic,
) -> tuple[Array, Array]:
    needed = _panels(lax.stop_gradient(lam), lax.stop_gradient(z))
    panels = jnp.minimum(needed, math.prod(_MOST_PANELS))
    width = z / panels

    def add_panel(i: Array, total: tuple[Array, Array]) -> tuple[Array, Array]:
        # Under vmap the loop runs as long as the batch needs; the extra panels weigh nothing.
        positions = width * (jnp.minimum(i, panels - 1) + (_NODES + 1) / 2)
        parts, defects = jax.vmap(
            lambda at: _added_at(lam, b, grid, noise, at, z, equation, arithmetic)
        )(positions)
        doses = jnp.where(i < panels, _WEIGHTS * width / 2, 0)
        return total[0] + jnp.tensordot(doses, parts, 1), jnp.maximum(total[1], defects.max())

    nothing = jnp.zeros((2 * (lam.size + b.size),) * 2), jnp.where(needed > panels, np.inf, 0)
    polar, defect = repeat(add_panel, nothing, panels, _MOST_PANELS)
    return cartesian(polar, equation.evolved(lam, b, z), equation), defect


@program
def lumped_covariance(
    lam: Array, b: Array, grid: Grid, link: Doses, equation: Equation, arithmetic: Arithmetic
) -> tuple[Array, Array]:
    polar, defect = channel_covariance(lam, b, grid, link, equation, arithmetic)
    return cartesian(polar, equation.evolved(lam, b, link.z), equation), defect
