"""From a capture to its packets' decisions, and to the frame's bits."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, UInt8

from jaxnft.links import trains
from jaxnft.links.channels import passage, recovery
from jaxnft.links.lab import synchronization
from jaxnft.links.lab.synchronization import Capture, Marker, Template
from jaxnft.links.parts import Receiver, System
from jaxnft.types.spectra import MaybeNone, Printable

_CLOCK_ERROR = 1e-3  # the most, by which two markers may be nearer or further than a packet
_FURTHEST_GHZ = 5.0  # of a frequency offset, or else half of the band
_SHOWN = 4096  # points


@dataclasses.dataclass(frozen=True, repr=False)
class Reception(Printable):
    """The bits of a frame, and how they were found.

    Attributes:
        pilot_bit_error_rate: counted on the pilots, which are known, so it needs no sent bits.
        error_vector_db: of the pilots, if the receiver gives one.
        failures: symbols for which the receiver got no spectrum. Their bits are arbitrary.
        delay_ns: from the capture's start to the first packet's.
        clock_error: by what share the capture's clock is faster than the transmitter's.
        conjugated: whether the capture had the other sign convention, or I and Q swapped.
        back_to_back: whether it came straight from the transmitter. The link was then simulated.
        points: some received points, with unit power.
    """

    bits: UInt8[np.ndarray, " B"]
    pilot_bit_error_rate: float
    error_vector_db: float | MaybeNone
    failures: int
    packets: int
    delay_ns: float
    frequency_offset_ghz: float
    clock_error: float
    conjugated: bool
    back_to_back: bool
    points: Complex[np.ndarray, " N"]


class _Lock(NamedTuple):
    markers: list[Marker]
    capture: Capture
    template: Template
    conjugated: bool
    direct: bool


def _locked(modem: Any, capture: Capture) -> _Lock:
    grid = modem.grid
    band = modem.band
    reach = min(max(_FURTHEST_GHZ / modem.fiber.frequency_unit_ghz, band / 2), 0.5 / capture.dt)
    for frequency in synchronization.offsets_to_try(band, reach):
        locks = []
        for conjugated, direct in itertools.product((False, True), (False, bool(modem.channel.z))):
            seen = capture._replace(q=capture.q.conj()) if conjugated else capture
            wanted = modem.expected.direct if direct else modem.expected.arrived
            template = Template(wanted, grid.dt, band, grid.n)
            if found := synchronization.markers(seen, template, frequency):
                locks.append(_Lock(found, seen, template, conjugated, direct))
        if locks:
            return max(locks, key=lambda lock: max(marker.likeness for marker in lock.markers))
    raise ValueError(
        "The capture holds no frame of this modem: its preamble was not found. Check the sample "
        "rate, the zero level, and that the modem's link is the one that the signal crossed."
    )


@jax.jit
def _filtered(q: Array, system: System, direct: bool) -> tuple[Array, Array]:
    channel: Any = system.channel
    if system.calibration.split_steps is not None:

        def crossed(q: Array) -> Array:
            q = passage.across(jax.random.key(0), q, system, None, system.calibration)
            return q / 10 ** (channel.power_db / 20)

        q = jax.lax.cond(direct, crossed, lambda q: q, q)
    for name in ("demultiplexer", "receiver_filter"):
        q = passage.through(channel._filters().get(name), q, system)
    return q, recovery.by_slot(q, system)


@jax.jit
def _decided(q: Array, known: Array, system: System, receiver: Receiver, weights: Any) -> Any:
    """Decisions, which are valid, and error vectors: from `known` where that is not negative."""
    observed = receiver.observe(trains.cut(system.equation.without_axis(q), system.slots), system)
    scores, valid = trains.checked_scores(observed, weights, system, receiver)
    meant = jnp.where(known < 0, scores.argmax(-1), known)
    errors: Any = receiver.error_vectors(observed, meant, weights, system)
    return scores.argmax(-1), valid, errors, system.transmitter._received_points(meant, errors)


def _packet(modem: Any, lock: _Lock, ends: tuple[Marker, Marker]) -> Any:
    system = modem._system
    packets = modem.packets
    q = synchronization.between(lock.capture, lock.template, ends, system.train.n)
    ready = system._for_programs(modem.receiver)
    q, slots = jax.device_get(_filtered(q, ready, lock.direct))
    overlaps = (slots[packets.pilots] * modem.expected.pilots.conj()).sum((1, 2))
    places = np.arange(system.train.n) / system.grid.n - 0.5
    q = q * np.exp(
        -1j * np.interp(places, packets.pilots, synchronization.tracked_phases(overlaps))
    )
    known = np.full((packets.slots, len(packets.labels)), -1)
    known[packets.pilots] = packets.known[packets.pilot_sources]
    return jax.device_get(_decided(q, known, ready, modem.receiver, modem.weights))


def received(modem: Any, capture: Capture) -> Reception:
    lock = _locked(modem, capture)
    packets = modem.packets
    length = modem._system.train.duration
    pairs = [
        ends
        for ends in itertools.pairwise(lock.markers)
        if abs((ends[1].time - ends[0].time) / length - 1) < _CLOCK_ERROR
    ]
    unit_ns = modem.fiber.time_scale_ps / 1e3
    if not pairs:
        raise ValueError(
            f"The capture holds the preamble but no whole packet, which lasts "
            f"{length * unit_ns:.4g} ns and ends in the next preamble. Capture longer."
        )
    read: dict[int, Any] = {}
    total = 0
    for pair in pairs:
        decided = _packet(modem, lock, pair)
        if (content := packets.unpacked(decided[0])) is not None and total in (0, content[0]):
            total, number, payload = content
            read.setdefault(number, (pair, payload, *decided))
            if len(read) == packets.count(total):
                break
    if not read:
        raise ValueError("The preamble was found, but too many bits are wrong to read any header.")
    if missing := sorted(set(range(packets.count(total))) - set(read)):
        raise ValueError(
            f"Of the frame's {packets.count(total)} packets, {len(missing)} are cut off or "
            f"unreadable, first number {missing[0] + 1}. To be safe, capture twice its length."
        )
    ends, payloads, digits, valid, errors, points = zip(
        *(read[k] for k in sorted(read)), strict=True
    )
    pilots = packets.bits_of(packets.known[packets.pilot_sources])
    squares = np.abs(np.array(errors)[:, packets.pilots][np.array(valid)[:, packets.pilots]]) ** 2
    return Reception(
        np.concatenate(payloads)[:total],
        float(np.mean([packets.bits_of(x[packets.pilots]) != pilots for x in digits])),
        float(10 * np.log10(squares.mean() + 1e-300)) if squares.size else None,
        int((~np.array(valid)[:, packets.data]).sum()),
        len(read),
        float(ends[0][0].time * unit_ns),
        float(np.mean([end.frequency for pair in ends for end in pair]) / unit_ns)
        * (-1 if lock.conjugated else 1),
        float(np.mean([(last.time - first.time) / length - 1 for first, last in ends])),
        lock.conjugated,
        lock.direct,
        points[0][packets.data][valid[0][packets.data]].ravel()[:_SHOWN],
    )
