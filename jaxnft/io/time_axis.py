"""A grid from a column of times that may have been rounded in print."""

from collections.abc import Callable

import numpy as np

from jaxnft.io.formats.base import FileError
from jaxnft.types.grid import Grid

_ALWAYS_EVEN = 1e-3  # steps
_NEVER_EVEN = 0.4  # steps; a missing row puts some time half a step off any even grid


def _resolution(t: np.ndarray) -> float:
    """The last printed digit of the largest time, for fixed and for scientific notation."""
    t = t[t != 0]
    t = t[:: max(t.size // 2000, 1)]
    exponents = np.floor(np.log10(np.abs(t)))
    for digits in range(12):
        scaled = t / 10 ** (exponents - digits)
        if np.allclose(scaled, scaled.round(), rtol=1e-14, atol=0):
            return float(10 ** (exponents.max() - digits))
    single = np.array_equal(t, t.astype(np.float32))
    return float(np.spacing(np.abs(t).max().astype(np.float32))) if single else 0.0


def grid_from_column(t: np.ndarray, place: Callable[[int], str]) -> Grid:
    """`place` names the i-th time for a message."""
    if not np.isfinite(t).all():
        raise FileError(f"the time at {place(int(np.isfinite(t).argmin()))} is not finite.")
    index = np.arange(t.size) - (t.size - 1) / 2
    center = float(t.mean())
    step = float(index @ (t - center) / (index @ index))  # least squares averages rounding away
    steps = np.diff(t)
    stray = np.abs(t - center - step * index).max()
    allowed = step * _ALWAYS_EVEN
    if stray > allowed:
        allowed = min(max(allowed, 0.75 * _resolution(t)), _NEVER_EVEN * step)
    if step <= 0 or stray > allowed:
        worst = int(np.abs(steps - np.median(steps)).argmax())
        raise FileError(
            f"the time axis is not uniform (uneven, or with a gap): at {place(worst + 1)} it "
            f"steps by {steps[worst]:.6g}, and elsewhere by {np.median(steps):.6g}. Resample the "
            "pulse, or print its times with more digits."
        )
    return Grid(t.size, step * t.size, center)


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
