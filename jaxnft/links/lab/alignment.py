"""From a capture to its packets, each as the receiver was trained to see it."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.links.channels import equalizer, passage, recovery
from jaxnft.links.channels.equalizer import Fit, Stretches
from jaxnft.links.channels.front_end import FrontEnd
from jaxnft.links.lab import faults, samples, synchronization
from jaxnft.links.lab.synchronization import Capture, Marker, Template
from jaxnft.links.parts import System

_CLOCK_ERROR = 1e-3  # the most, by which two markers may be nearer or further than a packet
_FURTHEST_GHZ = 5.0  # of a frequency offset, or else half of the band
# A capture came straight from the transmitter if that leaves at most this share of the misfit.
_DIRECT = 0.5
_RECEIVERS_FILTERS = "demultiplexer", "receiver_filter"
_MOST_MARKERS = 12  # from which the transceiver's faults are found
_FAR = 0.03  # the share of the markers' energy that no filter and no noise explains
_PHASE_ROUNDS = 3  # with a modulator's image, which blurs the pilots until it is taken out


class _Lock(NamedTuple):
    markers: list[Marker]
    capture: Capture
    template: Template
    conjugated: bool
    direct: bool
    z: float  # the distance that the template has come


def locked(modem: Any, capture: Capture) -> _Lock:
    grid = modem.grid
    band = modem.band
    reach = min(max(_FURTHEST_GHZ / modem.fiber.frequency_unit_ghz, band / 2), 0.5 / capture.dt)

    def misfit(lock: _Lock) -> float:
        least = 1 - max(marker.likeness for marker in lock.markers)
        return least / _DIRECT if lock.direct else least

    for frequency in synchronization.offsets_to_try(band, reach):
        locks = []
        for conjugated, direct in itertools.product((False, True), (False, bool(modem.channel.z))):
            seen = capture._replace(q=capture.q.conj()) if conjugated else capture
            wanted = modem.expected.direct if direct else modem.expected.arrived
            template = Template(wanted, grid.dt, band, grid.n)
            if found := synchronization.markers(seen, template, frequency):
                z = 0.0 if direct else modem.channel.z
                locks.append(_Lock(found, seen, template, conjugated, direct, z))
        if locks:
            return min(locks, key=misfit)
    raise ValueError(
        "The capture holds no frame of this modem: its preamble was not found. Check the sample "
        "rate, and that the modem's link and launch power are those that the signal met."
    )


@jax.jit
def crossed(q: Array, system: System) -> Array:
    """A launched train after the modem's link, without noise."""
    channel: Any = system.channel
    q = passage.across(jax.random.key(0), q, system, None, system.calibration)
    for name in _RECEIVERS_FILTERS:
        q = passage.through(channel._filters().get(name), q, system)
    return q / 10 ** (channel.power_db / 20)


by_slot = jax.jit(recovery.by_slot)


@dataclasses.dataclass(frozen=True)
class Aligned:
    """A capture whose markers have been found, and whose detector's faults have been undone."""

    modem: Any
    lock: _Lock
    fit: Fit
    detector: FrontEnd
    modulator: FrontEnd
    converter: samples.Converter
    wild_samples: int

    @property
    def is_far(self) -> bool:
        """Whether the link distorts the marker in a way that no filter undoes."""
        return self.fit.mismatch > _FAR

    @property
    def joints(self) -> list[tuple[Marker, Marker]]:
        """The two ends of each whole packet, in the order of time."""
        length = self.modem._system.train.duration
        pairs = itertools.pairwise(self.lock.markers)
        return [x for x in pairs if abs((x[1].time - x[0].time) / length - 1) < _CLOCK_ERROR]

    def packets(self) -> Iterator[tuple[tuple[Marker, Marker], np.ndarray]]:
        """The ends of each, and its samples (P, n)."""
        return ((ends, self._packet(ends)) for ends in self.joints)

    def _packet(self, ends: tuple[Marker, Marker]) -> np.ndarray:
        modem, lock = self.modem, self.lock
        train = modem._system.train
        frequency = (ends[0].frequency + ends[1].frequency) / 2
        # The polarization may drift, so each packet has an equalizer from its own two markers.
        wanted = self.fit.as_modulated(lock.template.q, train.dt, lock.z)
        stretches = _stretches(modem, lock._replace(markers=list(ends)), frequency)
        # Where a nonlinear link is far from its model, no filter helps, and only the energy holds.
        is_far = self.is_far
        own = equalizer.fitted(stretches._replace(expected=np.array([wanted] * 2), is_flat=is_far))
        scale = math.sqrt(1 + is_far * own.mismatch / (1 - own.unexplained))
        t = np.linspace(ends[0].time, ends[1].time, train.n, endpoint=False)
        spectrum = np.fft.fft(_seen(modem, lock, lock.capture, t, frequency))
        q = np.fft.ifft(np.einsum("prn,rn->pn", own.unmixing(train.frequencies), spectrum)) / scale
        correction = self.fit.of_modulator(train.frequencies, lock.z)
        if correction is None:
            q = self._at_the_receiver(q)
            return q * self._turn(q)
        q = q * self._turn(self._at_the_receiver(q))
        for _ in range(_PHASE_ROUNDS - 1):
            q = q * self._turn(self._at_the_receiver(correction(q)))
        return self._at_the_receiver(correction(q))

    def _at_the_receiver(self, q: np.ndarray) -> np.ndarray:
        if not self.lock.direct:
            return q
        return np.asarray(crossed(q, self.modem._reader.system))

    def _turn(self, q: np.ndarray) -> np.ndarray:
        """The factor (n,) that brings the pilots into phase."""
        modem = self.modem
        system = modem._system
        pilots = modem.packets.pilots
        slots = np.asarray(by_slot(q, modem._reader.system))
        overlaps = (slots[pilots] * modem.expected.pilots.conj()).sum((1, 2))
        places = np.arange(system.train.n) / system.grid.n - 0.5
        return np.exp(-1j * np.interp(places, pilots, synchronization.tracked_phases(overlaps)))


def _seen(modem: Any, lock: _Lock, capture: Capture, t: np.ndarray, frequency: float) -> np.ndarray:
    """At these times, and behind the receiver's filters as the template is."""
    q = capture.at(t, frequency)
    if lock.direct:  # it meets them later, behind the simulated fiber
        return q
    for name, optical in modem.channel._filters().items():
        if name in _RECEIVERS_FILTERS:
            gain = optical.gain(np.fft.fftfreq(t.size, modem.grid.dt))
            q = np.fft.ifft(np.fft.fft(q) * np.asarray(gain))
    return q


def _around_markers(modem: Any, lock: _Lock, capture: Capture, frequency: float) -> np.ndarray:
    times = (marker.time + lock.template.t for marker in lock.markers)
    return np.array([_seen(modem, lock, capture, t, frequency) for t in times])


def _stretches(modem: Any, lock: _Lock, frequency: float) -> Stretches:
    seen = _around_markers(modem, lock, lock.capture, frequency)
    expected = np.array([lock.template.q] * len(seen))
    return Stretches(seen, expected, lock.template.dt, modem.band, frequency=frequency)


def _fitted(modem: Any, lock: _Lock) -> Fit:
    """With the faults of both front ends."""
    lock = lock._replace(markers=sorted(lock.markers, key=lambda x: -x.likeness)[:_MOST_MARKERS])
    frequency = float(np.median([marker.frequency for marker in lock.markers]))
    q = lock.capture.q
    image, constant = (
        _around_markers(modem, lock, lock.capture._replace(q=rows), frequency)
        for rows in (q.conj(), np.ones((1, q.shape[1])))
    )
    stretches = _stretches(modem, lock, frequency)._replace(image=image, constant=constant)
    return equalizer.fitted(stretches, lock.z)


def _corrected(lock: _Lock, fit: Fit) -> _Lock:
    """Without the detector's faults, which blurred the markers' times and frequencies too."""
    q, dt = lock.capture
    capture = Capture(fit.of_detector(np.fft.fftfreq(q.shape[1], dt))(q), dt)
    template = lock.template
    markers = [synchronization.refined(capture, template, *marker[:2]) for marker in lock.markers]
    return lock._replace(markers=markers, capture=capture)


class Centered(NamedTuple):
    """A capture without its wild samples and its mean, and scaled to a peak of 1."""

    capture: Capture
    mean: np.ndarray  # of each row, on that scale
    converter: samples.Converter
    wild_samples: int


def centered(capture: Capture) -> Centered:
    q, wild = samples.without_wild_samples(capture.q)
    converter = samples.converter_of(q, wild)
    mean = q.mean(1)
    q = q - mean[:, None]
    scale = np.abs(q).max() or 1.0
    return Centered(Capture(q / scale, capture.dt), mean / scale, converter, wild)


def aligned(modem: Any, capture: Capture) -> Aligned:
    capture, mean, converter, wild = centered(capture)
    lock = locked(modem, capture)
    fit = _fitted(modem, lock)
    offset = mean.conj() if lock.conjugated else mean
    detector, modulator = faults.front_ends(
        fit, lock.template.q, modem.expected.direct, modem.grid.dt, lock.z, offset
    )
    if converter.bits is not None:
        detector = dataclasses.replace(detector, bits=math.ceil(converter.bits - 1e-6))
    # Each is told in the sign convention of the user's own samples.
    is_flipped = not modem.equation.focusing
    detector = detector._conjugated() if is_flipped != lock.conjugated else detector
    modulator = modulator._conjugated() if is_flipped else modulator
    found = Aligned(modem, _corrected(lock, fit), fit, detector, modulator, converter, wild)
    if not found.joints:
        length_ns = modem._system.train.duration * modem.fiber.time_scale_ps / 1e3
        raise ValueError(
            f"The capture holds the preamble but no whole packet, which lasts {length_ns:.4g} ns "
            "and ends in the next preamble. Capture longer."
        )
    return found
