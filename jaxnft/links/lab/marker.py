"""Lays out a system's packets, and simulates how their marker arrives."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base.xla.loops import fast_length
from jaxnft.links import trains
from jaxnft.links.channels import passage, recovery, wdm
from jaxnft.links.lab.packets import NEWEST_FORMAT, Packets
from jaxnft.links.parts import System
from jaxnft.links.transmitters.labels import label_table

_DIMENSIONS, _MARKER_SLOTS = 2048, (8, 256)  # time × band of a marker; its fewest and most slots
_TAILS = 64  # slots after which overlapping pulses have died down
_PACKET_MARKERS, _LEAST_BITS = 5, 4096  # a packet's length in known parts, and its bits besides
_AVERAGED = 16  # simulations, since noise and neighbors also turn the mean phase


class Expected(NamedTuple):
    """The marker as the receiver should see it."""

    direct: np.ndarray  # (P, n), straight from the transmitter
    arrived: np.ndarray  # after the link
    pilots: np.ndarray  # what each pilot's slot then holds of it


def packets_for(key: Array, system: System, band: float) -> Packets:
    transmitter = system.transmitter
    slot = system.grid.duration
    marker = math.ceil(np.clip(_DIMENSIONS / (band * slot), *_MARKER_SLOTS) / 2)
    tails = _TAILS if transmitter._overlapping else system.reach // 2
    known = 2 * (marker + tails + math.ceil(2.5 * math.pi * system.z * band / slot))
    known, every = 2 * fast_length(known // 2), system.channel.pilot_every  # type: ignore[attr-defined]
    bits = np.log2(transmitter.orders).sum() * (1 - 1 / every)
    slots = fast_length(_PACKET_MARKERS * known + math.ceil(_LEAST_BITS / bits))
    digits = np.asarray(trains.random_digits(key, transmitter, known))
    return Packets(
        slots, digits, marker, every, np.asarray(label_table(transmitter)), NEWEST_FORMAT
    )


@jax.jit
def launched(digits: Array, system: System) -> Array:
    q = system.channel.launched(trains.train_of(digits, system), system)
    return system.equation.with_axis(q)


@jax.jit
def _simulated(keys: Array, digits: Array, system: System) -> tuple[Array, ...]:
    channel: Any = system.channel
    q = trains.train_of(digits, system)
    arrived = trains.map_trains(lambda key: passage.received(key, q, system, False), keys, system)
    direct = system.equation.with_axis(channel.launched(q, system))
    return direct, arrived.mean(0), recovery.by_slot(arrived.mean(0), system)


def expected(key: Array, system: System, packets: Packets) -> Expected:
    system = dataclasses.replace(system, slots=len(packets.known), pilot_spacing=None)
    wide = system.calibration.wide and wdm.wide_grid(system)
    calibration = system.calibration._replace(wide=wide, birefringence=None, recovery=None)
    system = dataclasses.replace(system, calibration=calibration)
    keys = jax.random.split(key, _AVERAGED)
    half = packets.marker * system.grid.n
    direct, arrived, slots = jax.device_get(_simulated(keys, packets.known, system._for_programs()))
    around = np.arange(-half, half)
    return Expected(direct[:, around], arrived[:, around], slots[packets.pilot_sources])
