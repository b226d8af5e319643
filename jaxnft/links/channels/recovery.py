"""Pilot-aided recovery of the carrier and the polarization.

A frequency offset, a rotation, PMD and a transceiver's faults last, so they are measured once, on a
preamble of known trains. The lasers' phase drifts, so it is followed from pilot to pilot.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.links.channels import equalizer
from jaxnft.links.channels.polarization import jones_between, rotation_between
from jaxnft.links.parts import System
from jaxnft.links.trains import cut
from jaxnft.links.transmitters.footprint import outer_ends
from jaxnft.types.filters import mixed

_PADDING = 8  # of the periodogram, whose peak is then interpolated
_LAGS, _BY_SPECTRA = 16, 8  # samples that a smoothed spectrum spans; and the power of its overlap
_PHASE_ROUNDS = 4  # of finding the phase and taking out a modulator's image, in turn
_UNKNOWN = 1e4  # rad²: the variance of a phase of which nothing is known


class Recovery(NamedTuple):
    frequency: Any
    unmixing: Any  # (P, P), or with PMD (P, P, n) against frequency
    pilot: Any  # (P, m): its mean at the receiver
    smoother: Any  # (n, pilots): from their phases to that of every sample
    detector: equalizer.Correction | None = None
    modulator: equalizer.Correction | None = None


def _overlap_of_spectra(received: np.ndarray, expected: np.ndarray, size: int) -> np.ndarray:
    """Of their smoothed power spectra, at each of so many shifts. Its peak is 1."""
    seen, wanted = (
        np.fft.ifft((np.abs(np.fft.fft(x, size)) ** 2).sum((0, 1))) for x in (received, expected)
    )
    lags = np.fft.fftfreq(size) * size
    overlap = np.fft.fft(seen * wanted.conj() * np.exp(-((lags / _LAGS) ** 2))).real
    return overlap / overlap.max()


def frequency_between(received: np.ndarray, expected: np.ndarray, dt: float) -> float:
    """By how much trains (T, P, n) are shifted in frequency, whatever their polarization."""
    size = _PADDING * received.shape[-1]
    periodogram = sum(
        (np.abs(np.fft.fft(r[:, None] * s[None].conj(), size)) ** 2).sum((0, 1))
        for r, s in zip(received, expected, strict=True)
    )
    # Slots repeat, so the periodogram has a peak at each multiple of their rate. Where the link
    # differs from its model, a wrong one may be the highest. The power spectra do not repeat.
    overlap = _overlap_of_spectra(received, expected, size)
    peak = int(np.argmax(periodogram * overlap**_BY_SPECTRA))
    left, middle, right = np.log(np.take(periodogram, [peak - 1, peak, peak + 1], mode="wrap"))
    shift = (left - right) / (2 * (left - 2 * middle + right))
    return float(np.fft.fftfreq(size, dt)[peak] + shift / (size * dt))


def _smoother(system: System, diffusion: float, scatter: float) -> np.ndarray:
    """Wiener's. The phase gains the variance `diffusion` per unit time; a pilot's is `scatter`."""
    t = system.train.t - system.train.start
    at = (np.flatnonzero(system.is_pilot) + 0.5) * system.grid.duration
    among, across = (_UNKNOWN + diffusion * np.minimum(x[:, None], at[None]) for x in (at, t))
    return np.linalg.solve(among + (scatter + 1e-8) * np.eye(at.size), across.T).T


def by_slot(q: Array, system: System) -> Array:
    """What a train (..., n) holds of each slot's own symbol, shape (slots, ..., m)."""
    transmitter: Any = system.transmitter
    return cut(
        transmitter._matched(q, system, system.z) if transmitter._overlapping else q, system.slots
    )


def from_preamble(received: np.ndarray, expected: np.ndarray, system: System) -> Recovery:
    """From trains (T, P, n), and the same symbols as the receiver's model of the link has them."""
    channel: Any = system.channel
    frequency = 0.0
    pilot = None
    smoother = None
    train = system.train
    if system.pilot_spacing is not None:
        frequency = frequency_between(received, expected, train.dt)
        pilots = np.asarray(by_slot(jnp.asarray(expected), system))[system.is_pilot]
        pilot = pilots.mean((0, 1))
        scatter = np.angle((pilots * pilot.conj()).sum((-2, -1))).var()
        smoother = _smoother(system, 2 * 2 * np.pi * (channel.linewidth or 0.0), scatter)
    tuned = received * np.exp(-2j * np.pi * frequency * train.t)
    unmixing = np.eye(received.shape[1])
    if channel.pmd:
        unmixing = jones_between(tuned, expected, train.dt, train.frequencies).conj().T
    elif channel.random_polarization:
        unmixing = rotation_between(tuned, expected).conj().T
    return Recovery(frequency, unmixing, pilot, smoother)


def with_equalizer(
    received: np.ndarray, expected: np.ndarray, clean: np.ndarray, system: System
) -> Recovery:
    """`from_preamble` for a transceiver with faults. `clean` is `expected` without its noise."""
    train = system.train
    # An offset is a tone, which the search for the frequency would mistake.
    found = from_preamble(received - received.mean((0, 2), keepdims=True), expected, system)
    down = np.exp(-2j * np.pi * found.frequency * train.t)
    spectrum = np.fft.fftshift((np.abs(np.fft.fft(clean)) ** 2).sum((0, 1)))
    ends = outer_ends(spectrum, -(train.n // 2 + 0.5) / train.duration, 1 / train.duration)
    stretches = equalizer.Stretches(
        seen=received * down,
        expected=clean,
        dt=train.dt,
        band=2 * np.abs(ends).max(),
        image=received.conj() * down,
        constant=np.broadcast_to(down, (len(received), 1, train.n)),
        frequency=found.frequency,
    )
    fit = equalizer.fitted(stretches, system.z)
    return found._replace(
        unmixing=fit.unmixing(train.frequencies),
        detector=fit.of_detector(train.frequencies),
        modulator=fit.of_modulator(train.frequencies, system.z),
    )


def recovered(q: Array, recovery: Recovery, system: System) -> Array:
    """One train (P, n)."""
    if recovery.detector is not None:
        q = recovery.detector(q)
    q = q * jnp.exp(-2j * np.pi * recovery.frequency * system.train.t)[None]
    q = recovery.unmixing @ q if recovery.unmixing.ndim == 2 else mixed(q, recovery.unmixing)
    if recovery.modulator is None:
        return q if system.pilot_spacing is None else q * _turn(q, recovery, system)
    # The modulator's image can be taken out only in phase, but it blurs the pilots' phases.
    for _ in range(0 if system.pilot_spacing is None else _PHASE_ROUNDS):
        q = q * _turn(recovery.modulator(q), recovery, system)
    return recovery.modulator(q)


def _turn(q: Array, recovery: Recovery, system: System) -> Array:
    """The factor (1, n) that brings the pilots into phase."""
    pilots = by_slot(q, system)[np.flatnonzero(system.is_pilot)]
    phases = jnp.unwrap(jnp.angle((pilots * recovery.pilot.conj()[None]).sum((1, 2))))
    return jnp.exp(-1j * (recovery.smoother @ phases))[None]
