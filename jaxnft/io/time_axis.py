"""A grid from a column of times that may have been rounded in print."""

from collections.abc import Callable

import numpy as np

from jaxnft.io.formats.base import FileError
from jaxnft.types.grid import Grid

_ALWAYS_EVEN = 1e-3  # steps
_OFTEN = 6
_NEVER_EVEN = 0.4  # steps; a missing row puts some time half a step off any even grid


def _resolution(t: np.ndarray) -> float:
    """The last printed digit of the largest time, for fixed and for scientific notation."""
    t = t[t != 0]
    t = t[:: max(t.size // 2000, 1)]
    exponents = np.floor(np.log10(np.abs(t)))
    for digits in range(14):
        scaled = t / 10 ** (exponents - digits)
        if np.allclose(scaled, scaled.round(), rtol=1e-14 if digits < 12 else 5e-16, atol=0):
            return float(10 ** (exponents.max() - digits))
    single = np.array_equal(t, t.astype(np.float32))
    return float(np.spacing(np.abs(t).max().astype(np.float32))) if single else 0.0


def _is_rounded(t: np.ndarray, step: float, stray: float) -> bool:
    """Rounding to more than a step makes odd steps again and again, where lost rows make a few."""
    digit = _resolution(t)
    steps = np.diff(t)
    odd = np.sum(np.abs(steps - np.median(steps)) > digit / 2)
    return stray <= min(0.75 * digit, _NEVER_EVEN * step) or (
        stray <= 0.55 * digit and odd >= _OFTEN
    )


def even_grid(t: np.ndarray, index: np.ndarray) -> Grid | None:
    """The grid on which these rising times, perhaps rounded, are the samples of these indices."""
    middle = index - index.mean()
    mean = t[0] + np.mean(t - t[0])
    step = float(middle @ (t - mean) / (middle @ middle))  # least squares averages rounding away
    stray = np.abs(t - mean - step * middle).max()
    n = int(index[-1]) + 1
    if step <= 0 or (stray > step * _ALWAYS_EVEN and not _is_rounded(t, step, stray)):
        return None
    center = t.mean() if n == t.size else mean + step * ((n - 1) / 2 - index.mean())
    return Grid(n, step * n, float(center))


def is_monotone(values: np.ndarray) -> bool:
    """Whether a column could be a time axis, even a damaged one."""
    if values.size < 3 or np.any(values.imag):
        return False
    steps = np.diff(values.real.astype(float))
    return any(
        np.mean(x > 0) > 0.9 or (x.min() >= 0 and np.mean(x > 0) > 0.05) for x in (steps, -steps)
    )


def is_even_ramp(values: np.ndarray) -> bool:
    if values.size < 8 or not is_monotone(values):
        return False
    line = np.linspace(values.real[0], values.real[-1], values.size)
    return bool(np.abs(values.real - line).max() < _NEVER_EVEN * abs(line[1] - line[0]))


def counts_up(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def index_origin(values: np.ndarray, place: Callable[[int], str]) -> float:
    steps = np.diff(values.real.astype(float))
    if (odd := steps != np.median(steps)).any() or steps[0] <= 0:
        raise FileError(
            f"the index does not count evenly upward at {place(int(odd.argmax()) + 1)}, so rows "
            "may be missing. To ignore it, name it - with --columns."
        )
    return float(values.real[0])
