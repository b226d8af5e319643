"""Why an inverse transform is inaccurate, and what cures it.

One cause swells all of the error estimates, so the spectrum itself is asked which it is.
"""

import math
from typing import Any

import numpy as np

from jaxnft.types.grid import Grid

_STEP = "the time step is too coarse. Use more samples"
_WINDOW = (
    "the pulse does not fit the time window. Use a longer or re-centered window, and a xi grid "
    "that is fine enough for it"
)
_NEEDS_A = "|a| comes close to zero on the real line, where b alone does not fix it. Give a as well"
_WRONG_A = (
    "|a| comes close to zero on the real line, and the given a does not agree with b and the "
    "eigenvalues. Give all eigenvalues, and a and b of the same pulse"
)
_REFLECTION = "the xi grid is too coarse to resolve b/a. Use a finer one, or give a and b"
_TOTAL_REFLECTION = "|b/a| is so near 1 that it has lost the digits that fix a. Give b instead"
_ROUNDING = (
    "|a| is {:.0e} on part of the real line, so far from 1 that double precision does not fix the "
    "pulse. Use a weaker pulse"
)
_FILLS_BAND = (
    "the spectrum fills the band, but is not that of these samples by this method. Give the method "
    "and the grid of the forward transform"
)
_SHARE = 0.02  # a cause that explains this share of the estimated error is the cause


def _share(values: np.ndarray, part: np.ndarray) -> float:
    power = (np.abs(values) ** 2).reshape(-1, part.size).sum(0)
    return math.sqrt(power[part].sum() / (power.sum() + 1e-300))


def _leak(xi: np.ndarray, values: np.ndarray, grid: Grid) -> float:
    """The share of the Fourier transform of `values` that is at or past the window's edges."""
    taper = np.hanning(xi.size) ** 2 if xi.size > 16 else 1  # cut-off ends would ring everywhere
    times = np.fft.fftfreq(xi.size, (xi[1] - xi[0]) / math.pi)
    in_time = np.fft.ifft(values * np.exp(2j * xi * grid.center) * taper)
    return _share(in_time, np.abs(times) > 0.49 * grid.duration)


def _extreme_modulus(xi: np.ndarray, squared: np.ndarray, grid: Grid) -> float:
    """The |a|² farthest from 1 that holds over a stretch, and not just at one zero."""
    reach = min(math.ceil(math.pi / grid.duration / (xi[1] - xi[0])), (xi.size - 1) // 2)
    stretches = np.lib.stride_tricks.sliding_window_view(squared, 2 * reach + 1)
    return max(stretches.max(-1).min(), 1e-32) if squared.max() < 1.1 else squared.max()


def cause(continuous: Any, errors: np.ndarray, a_fits: bool, grid: Grid) -> str:
    """For one spectrum of NumPy arrays, with the `errors` of its rough inverse."""
    xi = continuous.xi
    sign = 1 if continuous.focusing else -1
    step, window, log = errors
    least = _SHARE * min(errors.max(), 1)
    values = continuous.reflection if continuous.b is None else continuous.b
    power = (np.abs(values) ** 2).reshape(-1, xi.size).sum(0)
    squared = 1 / (1 + sign * power) if continuous.b is None else 1 - sign * power
    if a_fits:
        squared = np.abs(continuous.a) ** 2
        values = values * continuous.a if continuous.b is None else values
    extreme = _extreme_modulus(xi, squared, grid)
    gain = max(extreme, 1 / extreme)  # of an error in b, on its way into ln|a|

    if continuous.b is None and not a_fits:
        if sign < 0 and 1e-16 * gain**2 > least:
            return _TOTAL_REFLECTION
        delays = np.abs(np.fft.fftfreq(xi.size))
        if _share(np.fft.fft(np.log(squared)), delays > 0.45) > max(least / 100, 1e-7):
            return _REFLECTION
        values = values * np.sqrt(squared)
    if 1e-15 * gain > least:
        a_helps = sign > 0 and continuous.a is None and extreme > 1e-15
        return _NEEDS_A if a_helps else _ROUNDING.format(math.sqrt(extreme))
    leak = _leak(xi, values, grid)
    beyond = _share(values, np.abs(xi) * grid.dt > math.pi / 2)
    if beyond < 1e-9 and max(power[0], power[-1]) > 1e-6 * min(power.max(), 1):
        return _FILLS_BAND
    if leak > max(beyond, least / gain, 1e-9) and (leak * gain > 0.1 or leak > least):
        return _WINDOW
    if log > _SHARE * step and log > window:
        return _NEEDS_A if continuous.a is None else _WRONG_A
    return _WINDOW if window > step and beyond < least else _STEP
