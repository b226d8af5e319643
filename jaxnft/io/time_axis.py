"""A grid from a column of times that may have been rounded in print."""

from collections.abc import Callable

import numpy as np

from jaxnft.io.arrays import FileError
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
    if np.median(steps) < 0:
        raise FileError("the times fall, but they must rise.")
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


def rises(values: np.ndarray) -> bool:
    """Whether a column could be a time axis, even a damaged one."""
    if values.size < 3 or np.any(values.imag):
        return False
    steps = np.diff(values.real)
    return bool(np.mean(steps > 0) > 0.9 or (steps.min() >= 0 and np.mean(steps > 0) > 0.05))
