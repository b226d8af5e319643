"""Timing, and the closed forms that errors are measured against."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import loggamma

_BUDGET = 0.4  # seconds of repetitions


class Timing(NamedTuple):
    result: Any
    seconds: float  # the median of the warm calls
    first: float  # the first call, with any compilation
    cores: float  # CPU time over wall time


class Point(NamedTuple):
    """One contender at one size."""

    contender: str
    n: int
    seconds: float
    error: float
    first: float
    cores: float


def timed(call: Callable[[], Any], *, per: int = 1) -> Timing:
    def once() -> tuple[Any, float]:
        began = time.perf_counter()
        result = jax.block_until_ready(call())
        return result, time.perf_counter() - began

    result, first = once()
    cpu, times = time.process_time(), [once()[1]]
    while sum(times) < _BUDGET and len(times) < 200 or sum(times) < 3 * _BUDGET and len(times) < 3:
        times.append(once()[1])
    cores = (time.process_time() - cpu) / sum(times)
    return Timing(result, float(np.median(times)) / per, first, cores)


def point(contender: str, n: int, timing: Timing, error: float) -> Point:
    return Point(contender, n, timing.seconds, float(error), timing.first, timing.cores)


def spectrum_error(found: Any, eigenvalues: Any, b: Any) -> float:
    """The largest relative error of λ and b. Only spurious eigenvalues are forgiven."""
    lam, amplitudes = (np.asarray(x) for x in found)
    if not np.isfinite(lam).any():
        return np.inf
    nearest = np.nanargmin(np.abs(lam[None] - eigenvalues[:, None]), axis=1)
    return max(
        np.abs(lam[nearest] / eigenvalues - 1).max(), np.abs(amplitudes[nearest] / b - 1).max()
    )


def sech(t: Any) -> Any:
    return 2 * np.exp(-np.abs(t)) / (1 + np.exp(-2 * np.abs(t)))


def sech_coefficients(amplitude: float, xi: np.ndarray) -> tuple[Any, Any]:
    z = 0.5 - 1j * xi
    a = np.exp(2 * loggamma(z) - loggamma(z + amplitude) - loggamma(z - amplitude))
    return a, -np.sin(np.pi * amplitude) * sech(np.pi * xi) + 0j
