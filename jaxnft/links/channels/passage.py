"""A train's way through an `OpticalChannel`, and the split steps that it takes."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.keys import draw, fold_in
from jaxnft.base.xla.loops import loop_bound
from jaxnft.links.channels import wdm
from jaxnft.links.parts import System
from jaxnft.links.simulation import stages
from jaxnft.links.trains import modulate
from jaxnft.propagation.limits import check_finite_change
from jaxnft.propagation.plans import for_simulations, make_plan
from jaxnft.propagation.split_step import FEW_SPANS, Plan, Scheme, Stretches, travel
from jaxnft.types.filters import Filter
from jaxnft.types.grid import Grid
from jaxnft.types.link import amplifiers, noise_of, path_average_gain
from jaxnft.types.noise import BandLimitedNoise, Noise
from jaxnft.types.perturbation import on_grid

_STEP_TOLERANCE = 2e-3  # of the train's norm, against half as many steps again
_TRIAL_TRAINS = 2  # on which the steps are tried
_FEWEST_STEPS = 8  # along a link, so that distributed noise comes in small doses
_SHORT_LOOPS = (8, 32)  # steps, up to which a gradient keeps every state
_SECTIONS = 16  # of a fiber with PMD but no spans, between which the polarizations mix
_NEIGHBORS = 7  # folded into a train's key. Splitting it further would change the other draws


class Calibration(NamedTuple):
    noise_band: float | None  # to which white noise is cut
    split_steps: tuple[Plan, Scheme] | None
    rotation: Any = None
    recovery: Any = None
    wide: Grid | None = None  # that of a train with its neighbors
    birefringence: Any = None
    level: Any = None  # the signal's root mean square, of which a front end's offset is a share


def total_steps(split_steps: tuple[Plan, Scheme] | None) -> int | None:
    return None if split_steps is None else split_steps[0].total_steps


def _split_steps_of(system: System) -> tuple[Plan, Scheme] | None:
    """None without a fiber, and for a user's own channel, whose calibration may be anything."""
    return system.calibration.split_steps if isinstance(system.calibration, Calibration) else None


def stretches(channel: Any) -> int:
    return amplifiers(channel.link) or (_SECTIONS if channel.pmd else 1)


def through(optical: Filter | None, q: Array, system: System) -> Array:
    return q if optical is None else optical.apply(q, system.train)


def _laser(key: Array, linewidth: Any, system: System) -> Array:
    """A phase that starts anywhere and walks at random, shape (1, n)."""
    steps = draw(lambda key: jax.random.normal(key, (1, system.train.n + 1)), key)
    spread = jnp.sqrt(2 * np.pi * (0.0 if linewidth is None else linewidth) * system.grid.dt)
    return 2 * np.pi * steps[:, :1] + spread * jnp.cumsum(steps[:, 1:], 1)


def _closed(phase: Array, system: System) -> Array:
    """Where symbols overlap, the walk ends where it began: dispersion would spread a jump."""
    if not system.transmitter._overlapping:
        return phase
    return phase - (phase[:, -1:] - phase[:, :1]) * np.linspace(0, 1, system.train.n)[None]


def across(
    key: Array, q: Array, system: System, noise: Noise | None, calibration: Calibration
) -> Array:
    """A launched train (P, n) at the fiber's end. The key draws the noise and the neighbors."""
    channel: Any = system.channel
    equation = system.equation
    grid = calibration.wide or system.train
    if calibration.wide is not None:
        q = wdm.multiplexed(fold_in(key, _NEIGHBORS), q, system, grid)
    q = equation.without_axis(q)
    if calibration.split_steps is not None:
        plan, scheme = calibration.split_steps
        plan = plan._replace(
            perturbation=channel.link.perturbation, birefringence=calibration.birefringence
        )
        if channel.amplifier_filter is not None:
            plan = plan._replace(passband=channel.amplifier_filter.gain(grid.frequencies))
        gain = jnp.sqrt(path_average_gain(channel.link.loss, channel.link.span))
        q = travel(q * gain, key, grid, plan, noise, scheme)[0] / gain
    elif noise is not None:
        q = q + noise.sample(key, grid, equation=equation)
    q = equation.with_axis(q)
    return q if calibration.wide is None else wdm.demultiplexed(q, system)


def propagated_back(q: Array, system: System) -> Array:
    """A received train as it was sent, but for the noise, the filters and the neighbors."""
    channel: Any = system.channel
    if _split_steps_of(system) is None:
        raise TypeError("Back-propagation needs a Link, or an OpticalChannel with one.")
    plan, scheme = system.calibration.split_steps
    link = channel.link
    # Each stretch ends in its amplifier, so the way back starts behind one.
    span_loss = 0.0 if link.span is None else link.loss * link.span
    power = path_average_gain(link.loss, link.span) * jnp.exp(-span_loss)
    gain = jnp.sqrt(power * 10 ** (channel.power_db / 10))
    way = plan.stretches
    back = plan._replace(stretches=way._replace(length=-way.length, last=-way.last))
    return travel(q * gain, None, system.train, back, None, scheme)[0] / gain


def received(key: Array, q: Array, system: System, impaired: bool = True) -> Array:
    """The train (P, n) before any recovery. Unless `impaired`, with only noise and filters."""
    channel: Any = system.channel
    noise: Any = noise_of(channel.link)
    calibration = system.calibration
    if calibration.noise_band is not None:
        noise = BandLimitedNoise(noise.psd, calibration.noise_band)
    if not impaired:
        calibration = calibration._replace(rotation=None, birefringence=None)
    noise_key, first_laser, second_laser = draw(lambda key: jax.random.split(key, 3), key)
    if impaired and channel.modulator is not None:
        made = channel.modulator._modulated(
            system.equation.with_axis(q), system.train, calibration.level
        )
        q = system.equation.without_axis(made)
    lasers = impaired and channel.pilot_spacing is not None
    q = system.equation.with_axis(channel.launched(q, system))
    if lasers:
        q *= jnp.exp(1j * _closed(_laser(first_laser, channel.linewidth, system), system))
    if calibration.rotation is not None:
        q = calibration.rotation @ q
    q = across(noise_key, q, system, noise, calibration)
    q = through(channel.receiver_filter, q, system) / 10 ** (channel.power_db / 20)
    if lasers:
        offset = 0.0 if channel.frequency_offset is None else channel.frequency_offset
        walk = _closed(_laser(second_laser, channel.linewidth, system), system)
        q *= jnp.exp(1j * (2 * np.pi * offset * system.train.t[None] + walk))
    if impaired and channel.detector is not None:
        q = channel.detector._detected(q, system.train, calibration.level)
    return q


@jax.jit
def _without_noise(keys: Array, sent: Array, system: System) -> Array:
    def one(key: Array, q: Array) -> Array:
        q = system.equation.with_axis(system.channel.launched(q, system))
        return across(key, q, system, None, system.calibration)

    return jax.vmap(one)(keys[:_TRIAL_TRAINS], sent[:_TRIAL_TRAINS])


def planned(system: System, each: int) -> tuple[Plan, Scheme]:
    """With so many steps in each stretch."""
    link, count = system.channel.link, stretches(system.channel)  # type: ignore[attr-defined]
    plan, scheme = make_plan(
        None,
        system.grid,
        np.float64(link.z),
        loss=np.float64(link.loss),
        span=link.span,
        steps=each * (amplifiers(link) or 1),
        equation=system.equation,
    )
    if plan.stretches.count < count:  # sections for PMD, without amplifiers
        length = np.float64(link.z / count)
        plan = plan._replace(stretches=Stretches(length, length, np.int64(count), np.int64(0)))
        scheme = dataclasses.replace(scheme, most_stretches=count)
    return plan, for_simulations(scheme)


def chosen_steps(key: Array, system: System, calibration: Calibration) -> tuple[Plan, Scheme]:
    """The steps that were asked for, or the fewest after which a few trains no longer change."""
    link, count = system.channel.link, stretches(system.channel)  # type: ignore[attr-defined]
    if link.perturbation is not None:
        term = on_grid(link.perturbation, system.train, system.equation)
        check_finite_change(term, modulate(key, system)[1], system.train, system.equation)
    if system.steps is not None:
        return planned(system, -(-int(system.steps) // count))

    # As many as the simulation makes at a time, so that its program for that serves.
    keys = jax.random.split(key, max(stages.trains_per_call(system), _TRIAL_TRAINS))
    _, sent = stages.modulated(keys, stages.as_arrays(system)[0])

    def arrived(each: int) -> np.ndarray:
        trial = calibration._replace(split_steps=planned(system, each))
        ready = dataclasses.replace(system, calibration=trial)._for_programs()
        return np.asarray(_without_noise(keys, sent, stages.without_method(ready, system.channel)))

    each = -(-_FEWEST_STEPS // count)
    coarse = arrived(each)
    while True:  # `make_plan` refuses more steps than it can take
        fine = arrived(more := math.ceil(1.5 * each))
        if np.linalg.norm(coarse - fine) <= _STEP_TOLERANCE * np.linalg.norm(fine):
            return planned(system, each)
        each = more
        coarse = fine


def for_gradients(system: System, share: float = 1.0) -> System:
    """With this share of the steps, in short loops: a gradient pays for idle turns."""
    if _split_steps_of(system) is None:
        return system
    plan, scheme = system.calibration.split_steps
    if scheme.lumped:
        spans = loop_bound(int(plan.stretches.count), FEW_SPANS)
        scheme = dataclasses.replace(scheme, most_stretches=spans)
    each = math.ceil(share * plan.steps)
    if loops := [length for length in _SHORT_LOOPS if each <= length]:
        scheme = dataclasses.replace(scheme, block=(1, loops[0]))
    split_steps = plan._replace(steps=np.int64(each)), scheme
    return dataclasses.replace(
        system, calibration=system.calibration._replace(split_steps=split_steps)
    )
