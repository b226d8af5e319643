"""Samples together with their grid."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Complex

from jaxnft.types.grid import Grid
from jaxnft.types.spectra import AsGiven


class Pulse(NamedTuple):
    """What a file holds: samples `q` on `grid`. Leading axes count pulses, then polarizations."""

    q: Complex[Array, "... n"] | AsGiven
    grid: Grid
