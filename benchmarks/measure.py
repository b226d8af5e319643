"""Timing, and the closed forms that errors are measured against."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import loggamma

_TURNS = 5
_TURN_SECONDS = 0.08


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


def once(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - began


def timed_in_turns(calls: dict[str, Callable[[], Any]]) -> dict[str, Timing]:
    """Contenders alternate, so that a machine whose speed drifts treats them alike."""
    firsts = {name: once(call) for name, call in calls.items()}
    times: dict[str, list[float]] = {name: [] for name in calls}
    cpu = dict.fromkeys(calls, 0.0)
    for _ in range(_TURNS):
        for name, call in calls.items():
            cpu_before, end = time.process_time(), time.perf_counter() + _TURN_SECONDS
            times[name].append(once(call)[1])
            while time.perf_counter() < end:
                times[name].append(once(call)[1])
            cpu[name] += time.process_time() - cpu_before
    return {
        name: Timing(result, float(np.median(times[name])), first, cpu[name] / sum(times[name]))
        for name, (result, first) in firsts.items()
    }


def median_run(runs: list[dict[str, Timing]], ours: str, theirs: str) -> dict[str, Timing]:
    """The run with the median ratio of two contenders, and with the first run's first calls."""
    ratios = [run[ours].seconds / run.get(theirs, runs[0][ours]).seconds for run in runs]
    middle = runs[np.argsort(ratios)[len(runs) // 2]]
    return {name: timing._replace(first=runs[0][name].first) for name, timing in middle.items()}


def timed(call: Callable[[], Any]) -> Timing:
    return timed_in_turns({"": call})[""]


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
