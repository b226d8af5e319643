"""All that the checks need to know of a pulse, from one place in a program."""

import functools
import math
from typing import Any, NamedTuple

from jax import Array

from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.kicks import relative_error
from jaxnft.scattering.sampling import edge_level, nyquist_level_of_fft
from jaxnft.xla.arrays import padded_fft
from jaxnft.xla.loops import chunked, vmap_over

_CHUNK = 2**13  # samples that are judged together, to stay in cache


class Levels(NamedTuple):
    edge: Any
    nyquist: Any
    of_kicks: Any  # their estimated relative error, or None for another method


def levels_of(samples: Any, equation: Equation, kicked: bool) -> Levels:
    """For pulses q dt (..., P, n), in NumPy or in JAX."""
    q = equation.without_axis(samples)
    of_kicks = relative_error(samples) / 3 if kicked else None
    spectrum = equation.without_axis(padded_fft(samples))  # the same call as the kicks'
    return Levels(edge_level(q, equation), nyquist_level_of_fft(spectrum, equation), of_kicks)


def levels_in_chunks(samples: Array, equation: Equation, kicked: bool) -> Levels:
    each = functools.partial(levels_of, equation=equation, kicked=kicked)
    chunk = _CHUNK // math.prod(samples.shape[-2:])
    return vmap_over(chunked(each, chunk), samples.shape[:-2])(samples)
