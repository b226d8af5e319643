"""Samples together with their grid."""

from typing import NamedTuple

from jaxtyping import Complex

from jaxnft._support.checks import Values
from jaxnft.types.grid import Grid


class Pulse(NamedTuple):
    """What a file holds: samples `q` on `grid`. Leading axes count pulses, then polarizations."""

    q: Complex[Values, "... n"]
    grid: Grid
