"""The field between its samples, from the nearest ones alone.

An FFT takes the window for a period. A field on a background is none, and what its far end holds
must not leak into the near one. So it is interpolated by a sinc under a window, and held constant
beyond its samples.
"""

import functools
from typing import Any

import numpy as np

from jaxnft.base.xla.arrays import fft_for, namespace
from jaxnft.base.xla.loops import fast_length

EXACT_BAND = 0.6  # of the Nyquist frequency: up to there the interpolation errs by 1e-12
_REACH = 24  # samples, on either side
_STEEPNESS = 28.0  # of the window, which ends at exp(−28)
_NODES = 12  # of Gauss's rule in a cell


def _taps(offsets: np.ndarray) -> np.ndarray:
    """The weight of each neighbor in the value so far from a cell's midpoint."""
    gaps = offsets[:, None] - np.arange(-_REACH, _REACH + 1)[None]
    semicircle = np.sqrt(1 - (gaps / (_REACH + 0.5)) ** 2)
    taps = np.sinc(gaps) * np.exp(_STEEPNESS * (semicircle - 1))
    return taps / taps.sum(1, keepdims=True)


@functools.cache
def _moment_taps() -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (np.polynomial.legendre.legvander(nodes, 3).T * weights / 2) @ _taps(nodes / 2)


def _convolved(q: Any, taps: np.ndarray) -> Any:
    """From (P, n) to (filters, P, n). The FFT is long enough that nothing wraps around."""
    n = q.shape[-1]
    size = fast_length(n + 2 * _REACH)
    held = namespace(q).pad(q, ((0, 0), (_REACH, size - n - _REACH)), mode="edge")
    fft = fft_for(q)
    responses = np.fft.fft(taps, size).conj()
    return fft.ifft(fft.fft(held)[None] * responses[:, None])[..., :n]


def shifted(q: Any, offsets: tuple[float, ...]) -> Any:
    """The field so far from each cell's midpoint."""
    return _convolved(q, _taps(np.array(offsets)))


def moments(q: Any) -> Any:
    """Its first four Legendre moments in each cell."""
    return _convolved(q, _moment_taps())
