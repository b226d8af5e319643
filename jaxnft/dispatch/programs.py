"""Keeps a process that compiles many programs from crashing.

A compiled program takes up to a few thousand memory maps, of which Linux allows a process 65,530.
Past that, XLA ends in a segmentation fault. Only this package's programs are ever released, and
those still in use compile again to the same results.
"""

import gc
import sys
from pathlib import Path

_MOST_MAPS = 35_000  # leaves room for what one command compiles
_WORTH_RELEASING = 5_000  # new maps. If the user's own programs fill the room, ours may stay
_maps_after_release = 0


def memory_maps() -> int:
    maps = Path("/proc/self/maps")
    return maps.read_bytes().count(b"\n") if maps.exists() else 0


def release_programs() -> None:
    for name, module in list(sys.modules.items()):
        for function in list(vars(module).values()) if name.startswith("jaxnft.") else ():
            if getattr(function, "__module__", None) == name and hasattr(function, "clear_cache"):
                function.clear_cache()
    gc.collect()


def release_if_crowded() -> None:
    global _maps_after_release
    if memory_maps() > max(_MOST_MAPS, _maps_after_release + _WORTH_RELEASING):
        release_programs()
        _maps_after_release = memory_maps()
