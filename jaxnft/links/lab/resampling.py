"""Band-limited interpolation at any times."""

import numpy as np
from scipy import fft, ndimage

_MARGIN = 256  # of the coarser samples on either side, over which the cut's ringing dies down
_OVERSAMPLING = 4  # before a quintic spline, whose error is then 1e-6


def resampled(x: np.ndarray, places: np.ndarray, shift: float = 0.0) -> np.ndarray:
    """The rows of `x` at evenly spaced places, counted in samples. Past its ends it is zero.

    It is first moved down by `shift` cycles per sample, and cut to the band that the places hold.
    """
    step = max(float(places[1] - places[0]), 1.0)
    first = int(places[0] - _MARGIN * step)
    size = fft.next_fast_len(int(places[-1] + _MARGIN * step) - first)
    inside = np.arange(max(first, 0), min(first + size, x.shape[1]))
    piece = np.zeros((len(x), size), complex)
    piece[:, inside - first] = x[:, inside] * np.exp(-2j * np.pi * shift * inside)
    half = int((size / step - 1) / 2)
    kept = np.arange(-half, half + 1)
    fine = fft.next_fast_len(2 * _OVERSAMPLING * half)
    spectrum = np.zeros((len(x), fine), complex)
    spectrum[:, kept] = fft.fft(piece)[:, kept] * (fine / size)
    at = (places - first)[None] * (fine / size)
    rows = fft.ifft(spectrum)
    return np.array([ndimage.map_coordinates(row, at, order=5, mode="grid-wrap") for row in rows])
