"""A fit of `equalizer.py`, read as the faults of a detector and of a modulator."""

import math
from typing import Any

import numpy as np

from jaxnft.links.channels.equalizer import Fit, dispersion
from jaxnft.links.channels.front_end import FrontEnd

_REPORTED = np.linspace(-0.8, 0.8, 17)  # the places in the band from which faults are read
_FLAT = 0.02  # the least loss at the band's edge, in ln|J|, that is reported as a bandwidth


def _lanes(image: np.ndarray, frequencies: np.ndarray) -> dict[str, Any]:
    """The gain, the angle and the skew that give this filter (P, n) on an image."""
    ratio = 2 * np.arctanh(image / np.maximum(np.abs(image) / 0.97, 1))
    slope, angle = np.polyfit(frequencies, ratio.imag.T, 1)
    gain_db = 20 / np.log(10) * ratio.real.mean(1)
    return {
        "gain_db": gain_db,
        "angle_deg": np.rad2deg(angle).clip(-90, 90),
        "skew": slope / (2 * np.pi),
    }


def _bandwidth(fit: Fit) -> float | None:
    """That of the Gaussian response which curves as J does."""
    jones = fit.at(fit.jones, _REPORTED * fit.band / 2)
    curvature = np.polyfit(_REPORTED, np.log(np.linalg.norm(jones, axis=(0, 1))), 2)[0]
    return fit.band / 2 * math.sqrt(math.log(2) / 2 / -curvature) if -curvature > _FLAT else None


def _imbalances(fit: Fit) -> tuple[float, float]:
    """The detector's and the modulator's, in dB. It goes to the one whose axes it follows."""
    jones = fit.at(fit.jones, np.zeros(1))[..., 0]
    if jones.shape != (2, 2):
        return 0.0, 0.0
    norms = (np.linalg.norm(jones, axis=axis) + 1e-300 for axis in (1, 0))
    of_rows, of_columns = (float(np.clip(20 * np.log10(x[0] / x[1]), -40, 40)) for x in norms)
    return (of_rows, 0.0) if abs(of_rows) >= abs(of_columns) - 0.05 else (0.0, of_columns)


def front_ends(
    fit: Fit, expected: np.ndarray, launched: np.ndarray, dt: float, z: float, offset: Any
) -> tuple[FrontEnd, FrontEnd]:
    """The detector and the modulator. `offset` (rows,) left the samples before the fit."""
    frequencies = _REPORTED * fit.band / 2
    level = math.sqrt(np.mean(np.abs(expected) ** 2))
    gain = np.linalg.norm(fit.at(fit.jones, np.zeros(1))) / math.sqrt(fit.jones.shape[1])
    of_detector, of_modulator = _imbalances(fit)
    # A frequency offset moves the detector's image, which shows only where it meets the signal.
    overlap = max(1 - 2 * abs(fit.frequency) / fit.band, 1e-3)
    met = overlap * frequencies
    detector = FrontEnd(
        offset=(offset + fit.of_detector(np.zeros(1)).offset[:, 0]) / (gain * level),
        polarization_db=of_detector,
        bandwidth=_bandwidth(fit),
        **_lanes(fit.at(fit.detector.filter, met - fit.frequency), met),
    )
    if fit.modulator is None:
        none = np.zeros(len(expected))
        lanes = dict.fromkeys(("offset", "gain_db", "angle_deg", "skew"), none)
        return detector, FrontEnd(polarization_db=of_modulator, **lanes)  # type: ignore[arg-type]
    # The fiber's mean Kerr phase has turned the axes of I and Q.
    dispersed = np.fft.fft(launched) * dispersion(np.fft.fftfreq(launched.shape[-1], dt), z)
    turn = np.exp(-1j * np.angle(np.vdot(dispersed, np.fft.fft(expected))))
    return detector, FrontEnd(
        offset=fit.modulator.offset * turn / level,
        polarization_db=of_modulator,
        **_lanes(fit.at(fit.modulator.filter, frequencies) * turn**2, frequencies),
    )
