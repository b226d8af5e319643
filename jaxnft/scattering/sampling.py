"""Whether pulses fit their grid: a level for each pulse. White noise, even in bursts, counts as 0.

These take NumPy's arrays or JAX's.
"""

from typing import Any

import numpy as np
import scipy

from jaxnft.base.xla.arrays import EitherArray, Number, both, fft_for, namespace, padded_fft
from jaxnft.base.xla.split import abs2, computed_once
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import end_size, unrest

# Relative to the peak, the most that may be left at the window's edge and at the Nyquist frequency.
# A spectrum's error is about as large.
EDGE_LEVEL = NYQUIST_LEVEL = 2e-3
SEAM_LEVEL, _SEAM_ORDER = 1e-5, 12  # a break splits double points by about as much
SHORTEST_WINDOW = 1e-4  # anything shorter has its times in seconds, or a huge q
_LINEAR_AREA = 1e-2  # |q| times the window, below which nothing nonlinear happens
_EDGE_SAMPLES = 8  # enough to tell a tail from noise
_BURST_CELLS = 6  # of four samples, on either side: a lone spike fills a sixth of them


def _peaks(values: EitherArray, equation: Equation) -> Any:
    """For each row, the peak power of its pulse. A faint polarization is not judged by itself."""
    # With the axis of the polarizations, even of one: XLA 0.10 is five times slower without it.
    xp = namespace(values)
    peaks = computed_once(abs2(equation.with_axis(values))).max((-2, -1))
    peaks = peaks[..., None] if equation.shape else peaks
    return xp.broadcast_to(xp.maximum(peaks, 1e-300), values.shape[:-1])


def _of_pulses(rows: EitherArray, equation: Equation) -> Any:
    return rows.max(-1) if equation.shape else rows


def edge_level(q: EitherArray, equation: Equation) -> Any:
    """The amplitude at the window's edge over the peak; or what a background lacks to rest."""
    if equation.background:
        return unrest(q, equation.background).beyond_noise
    xp = namespace(q)
    ends = xp.stack([q[..., :_EDGE_SAMPLES], q[..., : -_EDGE_SAMPLES - 1 : -1]])
    outer = ends[..., :-1]
    inner = ends[..., 1:]
    # A tail changes smoothly from sample to sample, and noise does not.
    smooth = abs2((outer * inner.conj()).sum(-1)) > 0.9 * abs2(outer).sum(-1) * abs2(inner).sum(-1)
    tails = xp.where(smooth, abs2(ends[..., 0]), 0).max(0)
    return _of_pulses(xp.sqrt(tails / _peaks(q, equation)), equation)


def top_band(spectrum: EitherArray) -> Any:
    """The quarter of an FFT that lies around the Nyquist frequency."""
    n = spectrum.shape[-1]
    half = min(max(n // 8, 6), n // 2)
    return spectrum[..., n // 2 - half : n // 2 + half]


def _is_no_noise_burst(spectrum: EitherArray, in_time: EitherArray) -> Any:
    """Such noise is flat up to the Nyquist frequency, and even in time where it is present."""
    size = np.abs(np.fft.fftfreq(spectrum.shape[-1]))
    cells = in_time.shape[-1]
    bands = np.abs(size[:, None] - np.array([[7, 5]]) / 16) <= 1 / 16
    top, lower = (abs2(spectrum) @ (bands / bands.sum(0))).T
    wrapped = in_time[:, np.arange(-_BURST_CELLS, cells + _BURST_CELLS) % cells]
    around = sum(wrapped[:, i : i + cells] for i in range(2 * _BURST_CELLS + 1))
    spikiness = (in_time**2).sum(-1) / ((in_time * around).sum(-1) + 1e-300)
    return ~((top < 3 * lower) & (lower < 3 * top) & (spikiness * (2 * _BURST_CELLS + 1) < 4))


def _is_no_noise(spectrum: EitherArray) -> Any:
    """In time, what a pulse puts in the top band is bunched, and noise is spread evenly."""
    band = top_band(spectrum)
    cells = band.shape[-1]
    in_time = abs2(fft_for(band).ifft(band * np.hanning(cells + 2)[None, 1:-1]))
    bunched = 2 * (in_time < 0.15 * in_time.mean(-1, keepdims=True)).sum(-1) > cells
    if cells <= 4 * _BURST_CELLS:
        return bunched
    return both(bunched, _is_no_noise_burst, spectrum, in_time)


def nyquist_level_of_fft(
    spectrum: EitherArray, equation: Equation, floor: float = NYQUIST_LEVEL
) -> Any:
    """Up to the `floor`, even noise counts."""
    xp = namespace(spectrum)
    rows = spectrum.reshape(-1, spectrum.shape[-1])
    band = top_band(rows)
    half = band.shape[-1] // 2
    rim = band[:, half - max(half // 8, 1) : half + max(half // 8, 1) + 1]
    level = xp.sqrt(abs2(rim).max(-1) / _peaks(spectrum, equation).ravel())
    counts = (level <= floor) | both(level > floor, _is_no_noise, rows)
    return _of_pulses(xp.where(counts, level, 0).reshape(spectrum.shape[:-1]), equation)


def _spectrum_of_changes(q: EitherArray) -> Any:
    """The FFT of a field's differences, which unlike the field vanish at both ends."""
    xp = namespace(q)
    n = q.shape[-1] - 1
    # An end that has not settled is another fault, and must not ring here.
    from_edge = np.minimum(np.arange(n), np.arange(n)[::-1]) / end_size(n + 1)
    taper = np.sin(np.pi / 2 * np.minimum(from_edge, 1)) ** 2
    spectrum = padded_fft(xp.diff(q) * taper[(None,) * (q.ndim - 1)])
    # The level stands for the peak where nothing but rounding changes.
    return xp.concatenate([xp.abs(q).max(-1, keepdims=True) + 0j, spectrum[..., 1:]], -1)


def nyquist_level(q: EitherArray, equation: Equation) -> Any:
    """The spectrum near the Nyquist frequency over its peak."""
    spectrum = _spectrum_of_changes(q) if equation.background else fft_for(q).fft(q)
    return nyquist_level_of_fft(spectrum, equation)


def is_far_too_weak(peak: Number, duration: float) -> Any:
    return (duration < SHORTEST_WINDOW) & (peak > 0) & (peak * duration < _LINEAR_AREA)


def roughness(samples: np.ndarray, equation: Equation) -> float:
    """In sample units, the larger of a pulse's height and the x at which its spectrum dies out."""
    spectrum = np.abs(scipy.fft.fft(samples)).reshape(-1, samples.shape[-1]).max(0)
    angles = 2 * np.pi * np.abs(np.fft.fftfreq(spectrum.size))
    weighed = angles * np.sqrt(np.sqrt(np.sqrt(spectrum / (spectrum.max() or 1))))  # eighth order
    return max(np.abs(samples).max() ** (1 / equation.dimension), weighed.max() / 2)


def seam_level(q: Any) -> Any:
    """For periods (..., n): a jump or a kink between the last sample and the first, over the peak.

    High differences of a smooth signal shrink from order to order. Those across a break do not.
    """
    xp = namespace(q)
    n = q.shape[-1]
    if n < _SEAM_ORDER + 4:
        return xp.zeros(q.shape[:-1])
    wrapped = xp.concatenate([q[..., -_SEAM_ORDER:], q[..., :_SEAM_ORDER]], -1)
    lower, seam, inside = (
        abs(xp.diff(x, order)).max(-1) / 2**order
        for x, order in ((wrapped, _SEAM_ORDER - 4), (wrapped, _SEAM_ORDER), (q, _SEAM_ORDER))
    )
    stands_out = (seam > 4 * inside) & (2 * seam > lower)
    return xp.where(stands_out, 4 * seam / (abs(q).max(-1) + 1e-300), 0)


def ends_alike(q: Any) -> Any:
    return abs(q[..., 0] - q[..., -1]) <= 1e-7 * abs(q).max(-1)


def repeats_first_sample(q: Any) -> Any:
    """Ends are alike by right where the signal is even about the seam, or flat, or quantized."""
    moves = abs(namespace(q).diff(q)).min(-1) > 1e-5 * abs(q).max(-1)
    return ends_alike(q) & moves & (abs(q[..., 1] - q[..., -2]) > 1e-5 * abs(q).max(-1))
