"""Finds a known waveform in a capture, whatever its delay, frequency, gain and polarization.

Times and frequencies are normalized.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from jaxnft.links.channels.recovery import frequency_between
from jaxnft.links.lab.resampling import resampled

_LIKENESS = 0.3  # the least share of a marker's energy that its template must explain
_CANDIDATE = 0.2, 0.6  # the least normalized correlation, and its least share of the highest
_ROUNDS = 3  # of Gauss-Newton on the delay and the frequency
_WIDTHS = 2.0 ** np.arange(0, 9)  # in pilots, of the smoothers that are tried


class Capture(NamedTuple):
    q: np.ndarray  # (P, n)
    dt: float

    def at(self, t: np.ndarray, frequency: float) -> np.ndarray:
        return resampled(self.q, t / self.dt, frequency * self.dt)


class Template(NamedTuple):
    """A marker as it should arrive. Its middle sample is its time."""

    q: np.ndarray  # (P, n)
    dt: float
    band: float
    lag: int  # the samples in a slot

    @property
    def t(self) -> np.ndarray:
        return (np.arange(self.q.shape[1]) - self.q.shape[1] // 2) * self.dt

    def in_band(self, q: np.ndarray) -> np.ndarray:
        """Without the noise and the neighbors beside the signal."""
        passed = np.abs(np.fft.fftfreq(q.shape[1], self.dt)) < self.band / 2
        return np.fft.ifft(np.fft.fft(q) * passed)


class Marker(NamedTuple):
    time: float
    frequency: float
    likeness: float


def _candidates(q: np.ndarray, template: Template) -> np.ndarray:
    """The inner product of each slot with the next knows no frequency offset or rotation."""
    lag = template.lag
    size = template.q.shape[1]
    found, wanted = (
        (x[:, lag:] * x[:, :-lag].conj()).sum(0) for x in map(template.in_band, (q, template.q))
    )
    wanted = wanted - wanted.mean()
    energy = signal.fftconvolve(np.abs(found) ** 2, np.ones(wanted.size), "valid")
    norms = np.sqrt(np.maximum(energy, 1e-3 * energy.max() + 1e-300)) * np.linalg.norm(wanted)
    match = np.abs(signal.correlate(found, wanted, "valid", "fft")) / norms
    least = max(_CANDIDATE[0], _CANDIDATE[1] * match.max())
    return signal.find_peaks(np.pad(match, 1), least, distance=size)[0] - 1 + size // 2


def refined(capture: Capture, template: Template, time: float, frequency: float) -> Marker:
    t = template.t
    wanted = template.in_band(template.q)
    frequency += frequency_between(capture.at(time + t, frequency)[None], wanted[None], template.dt)
    slope = np.fft.ifft(np.fft.fft(wanted) * 2j * np.pi * np.fft.fftfreq(t.size, template.dt))
    taper = signal.windows.tukey(t.size, 0.1)  # the template is cut from a longer train
    for _ in range(_ROUNDS):
        found = template.in_band(capture.at(time + t, frequency)) * taper
        jones = np.linalg.lstsq((wanted * taper).T, found.T, rcond=1e-3)[0].T
        left = (found - jones @ wanted * taper).ravel()
        moves = [
            (jones @ x * taper).ravel() for x in (-slope, 2j * np.pi * t * wanted, 1j * wanted)
        ]
        moves_as_real = np.concatenate([np.real(moves), np.imag(moves)], 1).T
        later, higher, _ = np.linalg.lstsq(moves_as_real, np.r_[left.real, left.imag])[0]
        time = time + np.clip(later, -template.dt, template.dt)
        frequency = frequency + higher
    return Marker(time, frequency, 1 - np.vdot(left, left).real / np.vdot(found, found).real)


def offsets_to_try(band: float, reach: float) -> Iterator[float]:
    """The nearest first, since a neighbor may carry the same waveform."""
    yield 0.0
    for k in range(1, int(3 * reach / band) + 2):
        yield from (k * band / 3, -k * band / 3)


def markers(capture: Capture, template: Template, frequency: float) -> list[Marker]:
    """Those within about a third of the band from this frequency, in rising time."""
    t = np.arange(int(capture.q.shape[1] * capture.dt / template.dt)) * template.dt
    if t.size <= template.q.shape[1]:
        return []
    places = _candidates(capture.at(t, frequency), template)
    found = (refined(capture, template, float(t[place]), frequency) for place in places)
    return [marker for marker in found if marker.likeness > _LIKENESS]


def tracked_phases(correlations: np.ndarray) -> np.ndarray:
    """The phase at evenly spaced pilots, by the smoother that best predicts each from the rest."""
    places = np.arange(correlations.size)
    rough = np.unwrap(np.angle(ndimage.gaussian_filter1d(correlations, 2.0, mode="nearest")))
    line = np.polyval(np.polyfit(places, rough, 1), places)
    level = correlations * np.exp(-1j * line)

    def smoothed(width: float, own: float) -> np.ndarray:
        kernel = np.exp(-((np.arange(1 - places.size, places.size) / width) ** 2) / 2)
        kernel[places.size - 1] = own
        return np.angle(signal.fftconvolve(level, kernel, "same"))

    width = max(_WIDTHS, key=lambda width: (level * np.exp(-1j * smoothed(width, 0))).real.sum())
    return line + np.unwrap(smoothed(width, 1))
