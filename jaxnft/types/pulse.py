"""Samples together with their grid."""

from typing import Any, NamedTuple

from jaxnft.types.grid import Grid


class Pulse(NamedTuple):
    """What a file holds: `q` of shape (n,), or (pulses, n) for a stack, on `grid`."""

    q: Any
    grid: Grid
