"""How many cores this process may use."""

import contextlib
import functools
import math
import os
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_limit: int | None = None


def limit_cores(count: int | None) -> None:
    """Let batches, simulations and searches use at most `count` cores. Results do not change.

    Args:
        count: None restores the default, which is the environment's `JAXNFT_CORES`, or else all
            the cores that this process may run on, within its container's quota.
    """
    global _limit
    if count is not None and (not isinstance(count, int) or count < 1):
        raise ValueError(f"count must be a whole number from 1, or None, got {count!r}.")
    _limit = count


def _quota_of(group: Path) -> float:
    """Version 2 writes "max" for no limit, and version 1 writes −1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = " ".join((group / name).read_text() for name in names).split()
            return int(quota) / int(period) if int(quota) > 0 else math.inf
    return math.inf


@functools.cache
def cpu_quota(root: Path = _CGROUPS, own_groups: Path = _OWN_GROUPS) -> float:
    """In cores: the tightest limit on this process's control group, or on one above it."""
    groups = [root, root / "cpu"]
    with contextlib.suppress(OSError, ValueError):
        for line in own_groups.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups += [root / controllers / path for path in (own, *own.parents)]
    return min(map(_quota_of, groups))


def core_count() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = math.ceil(min(allowed or 1, cpu_quota()))
    asked = str(_limit or os.environ.get("JAXNFT_CORES") or allowed)
    if not asked.isdecimal() or int(asked) < 1:
        raise ValueError(f"JAXNFT_CORES must be a whole number from 1, got {asked!r}.")
    return min(int(asked), allowed)
