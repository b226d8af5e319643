"""Puts a system together: its grid, the checks that the symbols fit, and the calibration."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base import checks
from jaxnft.base.xla.loops import fast_length, ladder
from jaxnft.base.xla.operands import as_operands
from jaxnft.base.xla.pytrees import as_pytree, is_foreign
from jaxnft.dispatch.programs import release_if_crowded
from jaxnft.equations.base import Feature, check_equation
from jaxnft.links.channels import wdm
from jaxnft.links.channels.narrowing import check_slot
from jaxnft.links.channels.optical import OpticalChannel
from jaxnft.links.parts import Channel, Receiver, System, Transmitter, has_own_parts
from jaxnft.links.trains import random_digits
from jaxnft.links.transmitters.footprint import outer_ends
from jaxnft.scattering.integrators.coarseness import relative_error
from jaxnft.statistics.simulation import choice
from jaxnft.types.grid import Grid, check_grid, on_ladder
from jaxnft.types.link import Medium, check_medium, distance
from jaxnft.types.spectra import MaybeNone

_SLOTS = 8  # in a periodic train, so that a symbol is far from its own copy
_OVERLAPPING_SLOTS = 256  # the same for pulses with long tails
_MEMORIES = 1.25  # how much longer a train is than the delay between its extreme frequencies
_PILOT_PERIODS = 3  # in a train that has pilots
_MOST_SAMPLES = 2**18  # in a train


class Assembled(NamedTuple):
    system: System
    bandwidth: float | MaybeNone  # holds 99 % of the mean power, where that is widest
    grid_limited: bool


def as_channel(channel: Channel | Medium) -> Channel:
    if isinstance(channel, Channel):
        return as_pytree(channel)
    if not isinstance(channel, Medium):
        raise TypeError(f"channel must be a noise model, a Link or a Channel, got {channel!r}.")
    return OpticalChannel(channel)


def length_of(channel: Channel | Medium) -> float:
    if isinstance(channel, Medium):
        check_medium(channel, focusing=False)
        return distance(channel)
    return float(checks.scalar("z", as_channel(channel).z, checks.nonnegative))


def checked_receiver(receiver: Receiver) -> Receiver:
    if not isinstance(receiver, Receiver):
        raise TypeError(
            f"receiver must be a Receiver, such as CovarianceReceiver(), got {receiver!r}."
        )
    return as_pytree(receiver)


def check_is_transmitter(transmitter: Transmitter) -> None:
    if not isinstance(transmitter, Transmitter):
        raise TypeError(
            f"Expected a Constellation or another Transmitter, got {type(transmitter).__name__}."
        )


def _checked_transmitter(transmitter: Transmitter) -> Transmitter:
    check_is_transmitter(transmitter)
    check_equation(transmitter.equation, Feature.FIBER)
    orders = getattr(transmitter, "orders", None)
    whole = isinstance(orders, tuple) and all(isinstance(m, int) and m > 0 for m in orders)
    if not whole or math.prod(orders or ()) < 2:
        raise ValueError(
            f"A transmitter's orders must be a tuple of whole numbers, not all 1, got {orders}."
        )
    return as_pytree(transmitter)


@jax.jit
def _mean_power(transmitter: Transmitter, grid: Grid, stops: Array) -> tuple[Array, ...]:
    """At each stop, against time and against rising frequency; and the largest error of kicks."""
    equation = transmitter.equation
    count, _ = transmitter.sampled
    digits = random_digits(jax.random.key(0, impl="threefry2x32"), transmitter, count)

    def at(z: Array) -> tuple[Array, ...]:
        q = transmitter.after(z).waveforms(digits, grid)
        if q.shape != (expected := (count, *equation.shape, grid.n)):
            raise ValueError(f"waveforms must return the shape {expected}, got {q.shape}.")
        spectrum = jnp.fft.fftshift(jnp.fft.fft(q, 4 * grid.n), -1)
        error = relative_error(equation.with_axis(q) * grid.dt).max()
        return equation.power(q).mean(0), equation.power(spectrum).mean(0), error

    return lax.map(at, stops)


def _slot_count(
    transmitter: Transmitter, channel: Channel, slot: float, band: float, exact: bool
) -> int:
    """Enough that no symbol meets the same one twice, however far dispersion moves them apart."""
    spacing = channel._neighbor_spacing()
    pilots = channel.pilot_spacing
    least = _SLOTS
    if transmitter._overlapping or spacing is not None:
        band += 0.0 if spacing is None else (channel._number_of_channels() - 1) * spacing
        least = _OVERLAPPING_SLOTS if transmitter._overlapping else _SLOTS
        least = max(least, math.ceil(_MEMORIES * 4 * math.pi * channel.z * band / slot))
        checks.count("The number of slots that dispersion mixes", least, most=_MOST_SAMPLES)
    elif pilots is not None:
        least = 1
    if pilots is None:
        counts: Iterator[int] = map(fast_length if exact else ladder, itertools.count(least))
    else:
        periods = itertools.count(max(_PILOT_PERIODS, -(-(least - 1) // pilots)))
        counts = ((k if exact else ladder(k)) * pilots + 1 for k in periods)
    return next(counts) if spacing is None else wdm.first_periodic(counts, slot, spacing)


def _shared_window(transmitter: Transmitter, window: Grid) -> Grid:
    """A grid that holds this one, and that similar transmitters and distances share."""
    if not transmitter._tabulated:
        return on_ladder(window)
    dt = 2 ** (math.floor(2 * math.log2(window.dt)) / 2)  # here even the step is part of a program
    n = ladder(math.ceil(window.duration / dt))
    return Grid(n, n * dt, window.center)


def _measured(transmitter: Transmitter, window: Grid, z: float) -> tuple[np.ndarray, ...]:
    """`_mean_power` along the distance z."""
    stops = np.linspace(0, z, transmitter.sampled[1])
    if not is_foreign(transmitter):
        transmitter = as_operands(transmitter)
        window = window if transmitter._tabulated else as_operands(window)
    return jax.device_get(_mean_power(transmitter, window, stops))


def lay_out(
    transmitter: Transmitter,
    channel: Channel | Medium,
    slot: float | None,
    grid: Grid | None,
    exact_sizes: bool = False,
) -> Assembled:
    """Without a `slot`, each symbol gets its whole window. Of a `grid`, only the step counts.

    Sizes come from the `ladder`, unless a user's own part would compile anew in any case.
    """
    transmitter = _checked_transmitter(transmitter)
    channel = as_channel(channel)
    exact = exact_sizes or has_own_parts(transmitter, channel)
    if (slot := transmitter.slot if slot is None else slot) is not None:
        slot = float(checks.scalar("slot", slot, checks.positive))
    if transmitter._overlapping and not math.isclose(slot, transmitter.slot):  # type: ignore[arg-type]
        raise ValueError("QAM's slot is set by its symbol_rate: leave out slot=.")
    if grid is not None:
        check_grid(grid)
    z = length_of(channel)
    least = transmitter.window(z)
    check_grid(least)
    window = least if exact else _shared_window(transmitter, least)
    channel._check_transmitter(transmitter)
    in_time, spectra, errors = _measured(
        transmitter if exact else transmitter._on_ladder(window), window, z
    )
    if not (np.isfinite(in_time).all() and in_time.any()):
        raise ValueError("The transmitter's waveforms must be finite, and not all zero.")
    first, last = outer_ends(in_time[-1], window.start, window.dt)
    bands = [outer_ends(spectrum, 0.0, 1 / (4 * window.duration)) for spectrum in spectra]
    bandwidth = float(np.ptp(bands, axis=1).max())

    center = window.center
    duration = window.duration
    if slot is not None:
        # Rounded, so that similar constellations have the same slots.
        arrival = round((first + last) / 2 / slot * 128) / 128 * slot + 0.0
        center = center if transmitter.slot else arrival
        duration = slot
        inside = np.clip((slot / 2 - np.abs(window.t - center)) / window.dt + 0.5, 0, 1)
        lost = 1 - in_time[-1] @ inside / in_time[-1].sum()
        if not transmitter._overlapping:
            check_slot(slot, lost, duration=last - first)
    channel._check_spectra(spectra, window.dt, bandwidth)
    # Pulses that overlap have a matched filter, which limits the noise.
    needed = 0.0 if transmitter._overlapping else channel._band_of_noise()

    if grid is None:
        rate = max(1 / least.dt, needed if needed < math.inf else 0)
        fewest = max(math.ceil(duration * rate - 1e-9), 2)
        # The samples of a burst's slot do not depend on the distance, and hardly on the power.
        samples = fast_length(fewest) if exact else ladder(fewest, fine=transmitter._tabulated)
    else:
        samples = max(math.ceil(duration / grid.dt - 1e-9), 2)
        if samples / duration < 1.5 * bandwidth:
            raise ValueError(
                f"The grid's step of {grid.dt:.3g} undersamples a band of {bandwidth:.3g}."
            )
    spacing = channel.pilot_spacing
    slots = _slot_count(transmitter, channel, duration, bandwidth, exact)
    checks.count("The number of samples in a train", slots * samples, most=_MOST_SAMPLES)
    overhang = (least.duration / 2 + abs(window.center - center)) / duration - 0.5
    reach = 1 + 2 * math.ceil(overhang - 1e-9)
    one_slot = Grid(samples, duration, center)
    system = System(transmitter, channel, one_slot, slots, reach, z, spacing, exact_sizes=exact)
    if psd := channel._psd_within(bandwidth):  # which may hide the error of a quicker method
        error = errors.max() * (system.grid.dt / window.dt) ** 4
        energy = in_time[-1].sum() * window.dt
        eigenvalues = transmitter._typical_eigenvalues()
        method = choice.quickest(error, energy, psd, system.equation, eigenvalues)
        system = dataclasses.replace(system, method=method)
    limited = bool(samples / duration < needed * (1 - 1e-9))
    return Assembled(system, bandwidth, limited)


def assemble(
    key: Array,
    transmitter: Transmitter,
    channel: Channel | Medium,
    slot: float | None,
    grid: Grid | None = None,
    steps: int | None = None,
    exact_sizes: bool = False,
) -> Assembled:
    """`lay_out`, and calibrate."""
    release_if_crowded()  # a sweep with a user's own part compiles at every point
    system, bandwidth, limited = lay_out(transmitter, channel, slot, grid, exact_sizes)
    if limited:
        checks.warn(
            f"The grid sets the noise's band, here to {1 / system.grid.dt:.3g}, so the result "
            "changes with the number of samples. Limit the noise with a filter that the grid "
            "holds, as in OpticalChannel(link, receiver_filter=Filter(bandwidth))."
        )
    pilot: Any = None
    if system.pilot_spacing is not None and not system.transmitter._overlapping:
        digits = jnp.zeros((1, len(system.transmitter.orders)), int)
        sender = system.transmitter
        sender = sender if system.exact_sizes else sender._on_ladder(system.grid)
        pilot = sender.waveforms(digits, system.symbol_grid)[0]
    steps = None if steps is None else checks.count("steps", steps)
    system = dataclasses.replace(system, pilot=pilot)
    calibration = system.channel.calibrate(key, dataclasses.replace(system, steps=steps))
    return Assembled(dataclasses.replace(system, calibration=calibration), bandwidth, limited)
