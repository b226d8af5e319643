"""The amplitude at which nonlinear bursts have their energy, and the grids that they then need."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.tracing import in_numpy, on_host
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.loops import fast_length
from jaxnft.base.xla.split import abs2
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import certainly
from jaxnft.links.transmitters.carriers import maps, sizing
from jaxnft.scattering.continuous import trace_formula

_HALVINGS = 40  # of 24 decades, which leaves 5e-11 for one Newton step
_MOST_KICKS = 2**19  # in one burst, to bound time and memory


class _Level(NamedTuple):
    amplitude: Array
    delay: Array  # brings the mean time of the energy to 0
    depth: Array
    peak: Array  # of |q|, roughly
    least: Array  # the energies that the burst can carry
    most: Array


def _with_amplitude(bursts: Any, amplitude: Any) -> Any:
    other = jax.tree.map(lambda x: x, bursts)
    other.amplitude = amplitude
    return other


def _bisected(too_large: Any, low: Any, high: Any) -> Array:
    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(ends[0] * ends[1])
        return lax.cond(too_large(middle), lambda: (ends[0], middle), lambda: (middle, ends[1]))

    return lax.fori_loop(0, _HALVINGS, halve, (low, high))[0]


@jax.jit
def _level(bursts: Any) -> _Level:
    comb = bursts.comb
    duration = sizing.ENERGY_PERIODS * bursts.comb.period
    xi = comb.points(duration)
    fixed = lax.stop_gradient(bursts)
    least = 4 * bursts.solitons.eigenvalues.imag.sum() if bursts.solitons else jnp.zeros(())

    def depths(bursts: Any) -> Any:
        """As a function of the amplitude, by which u scales unless the rings move."""
        if bursts.mapping == "rings":
            u = lambda x: _with_amplitude(bursts, x)._typical_sum(xi)  # noqa: E731
            return lambda x: bursts._depth(abs2(u(x)).sum(1) + maps.TINY)
        powers = abs2(_with_amplitude(bursts, 1.0)._typical_sum(xi)).sum(1) + maps.TINY
        return lambda x: bursts._depth(x * x * powers)

    def energy(depth: Array) -> Array:
        return depth.sum(1).mean() / duration + least

    def too_deep(amplitude: Array) -> Array:
        fits = depth_at(amplitude).max() < maps.DEEPEST
        if bursts._map.bounded:  # then no burst at all may reach |b| = 1
            largest = jnp.abs(_with_amplitude(fixed, amplitude)._table()).max(1)
            worst = largest.reshape(bursts.gains.shape) @ np.abs(comb.values(xi))
            fits &= (worst**2).sum(0).max() < 1
        return ~fits

    depth_at = depths(fixed)
    target = fixed.energy
    highest = _bisected(too_deep, 1e-12, 1e12)
    found = _bisected(lambda x: energy(depth_at(x)) > target, 1e-12, highest)
    # One Newton step carries the derivative of the root.
    slope = lax.stop_gradient(jax.jacfwd(lambda x: energy(depth_at(x)))(found))
    amplitude = found - (energy(depths(bursts)(found)) - bursts.energy) / slope
    most = energy(depth_at(highest))
    depth = depth_at(found)
    amplitude = jnp.where((least < target) & (target < most), amplitude, np.nan)

    delay = jnp.zeros(())
    if bursts.spectrum == "b/a":
        turns = jnp.diff(jax.vmap(trace_formula.hilbert)(depth / 2)) * duration / (2 * np.pi)
        delay = -((depth[:, 1:] + depth[:, :-1]) * turns).sum() / (2 * depth.sum())
        delay *= bursts.equation.sign
    u = _with_amplitude(fixed, found)._typical_sum(xi)
    linear = u * jnp.sqrt(depth / (abs2(u).sum(1) + maps.TINY))[:, None]
    peak = jnp.sqrt(abs2(jnp.fft.fft(linear, fast_length(xi.size))).sum(1).max()) / duration
    return _Level(amplitude, delay, depth.max(), peak, least, most)


def _b(bursts: Any, u: Array, xi: np.ndarray, size: int) -> Array:
    return bursts._spectrum(u, xi, size)[0]


def _refuse(bursts: Any, level: _Level) -> None:
    def shown(energy: Any) -> str:
        if (watts := bursts.layout.watts) is None:
            return f"an energy of {energy:.4g}"
        return f"{10 * math.log10(1e3 * watts * energy):.2f} dBm"

    cause = f"|b| would come within exp(−{maps.DEEPEST:g}) of 1"
    limit = level.most
    if bursts._map.bounded:
        cause = '|b| would reach 1, which mapping "exp" avoids'
    if not bursts.equation.focusing:
        cause = cause.replace("|b|", "|b/a|")
    if bursts.energy <= level.least:
        cause = "the solitons alone have more"
        limit = level.least
    raise ValueError(
        f"The burst cannot carry {shown(bursts.energy)}: {cause}. The limit is {shown(limit)}."
    )


def _has_no_amplitude(level: _Level) -> EitherArray:
    return ~namespace(level.amplitude).isfinite(level.amplitude)


def settle(bursts: Any, resize: bool) -> None:
    if bursts.solitons is not None and bursts.solitons.equation != bursts.equation:
        raise ValueError(f"solitons must belong to the bursts' {bursts.equation.name} equation.")
    level = _level(bursts._without_layout())
    if certainly(evaluate(_has_no_amplitude, level)):
        _refuse(bursts, in_numpy(level))
    bursts.amplitude = on_host(level.amplitude)
    bursts.delay = on_host(level.delay)
    bursts.depth = on_host(level.depth)
    if resize:
        bursts.layout = _layout(bursts, in_numpy(level))


def _layout(bursts: Any, level: _Level) -> Any:
    """The factors here were fitted to round trips through the forward transform."""
    comb = bursts.comb
    error = 10 ** (float(bursts.accuracy_db) / 20)
    depth = float(level.depth)
    peak = float(level.peak)
    energy = float(bursts.energy - level.least)
    error_gain = math.exp(depth / 2) / (1 + depth)  # an error of a shows in u as that over |a|
    half, hidden = sizing.extent(bursts, _b, error / error_gain)
    error = max(error, hidden)
    reach = math.pi / 2 * comb.bandwidth
    # What `kicks.smoothed` leaves is the fourth power of the step, times these rates.
    rates = ((energy * reach) ** 2 + energy * reach**3) / 100 + peak**4
    step = (error / rates) ** 0.25 / (1 + (depth / 45) ** 2)
    # Mixing widens the linear spectrum, with tails that fall over about the pulse's height.
    dt = math.pi / 2 / (max(comb.edge, 2 * reach) + peak * math.log(error_gain / error) / 4)
    if bursts.solitons is not None:
        window = bursts.solitons.window()
        half = math.hypot(half, abs(window.center) + window.duration / 2)
        dt = 1 / math.hypot(1 / dt, 1 / window.dt)
    step = min(step, dt)
    if 2 * half / step > _MOST_KICKS:
        raise ValueError(
            f"At this power a burst needs {2 * half / step:,.0f} steps, above the limit of "
            f"{_MOST_KICKS:,}. Use less power, fewer carriers or a coarser accuracy_db."
        )
    return dataclasses.replace(bursts.layout, half=half, dt=dt, step=step)
