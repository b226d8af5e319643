"""All that the checks need to know of a pulse, from one place in a program."""

import functools
import math
from typing import NamedTuple

from jax import Array

from jaxnft.base.xla.arrays import EitherArray, padded_fft
from jaxnft.base.xla.loops import chunked, vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import unrest
from jaxnft.scattering.discrete.sensitivity import method_change
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.sampling import edge_level, nyquist_level, nyquist_level_of_fft
from jaxnft.types.spectra import MaybeNone

_CHUNK = 2**13  # samples that are judged together, to stay in cache


class Levels(NamedTuple):
    """One value for each pulse."""

    edge: EitherArray
    nyquist: EitherArray
    change: EitherArray | MaybeNone  # the `method_change`, if a method was named


def levels_of(samples: EitherArray, equation: Equation, method: Method | None) -> Levels:
    """For pulses (..., P, n) in sample units, in NumPy or in JAX."""
    q = equation.without_axis(samples)
    change = None if method is None else method_change(samples, method, equation)
    if equation.background:
        own = equation.without_margin(q)
        edge = unrest(own, q[..., 0].real).beyond_noise
        return Levels(edge, nyquist_level(own, equation), change)
    spectrum = equation.without_axis(padded_fft(samples))  # the same call as the kicks'
    return Levels(edge_level(q, equation), nyquist_level_of_fft(spectrum, equation), change)


@program
def compiled_levels(q: Array, dt: float, equation: Equation, method: Method | None) -> Levels:
    samples = equation.in_sample_units(q, dt)
    each = functools.partial(levels_of, equation=equation, method=method)
    chunk = _CHUNK // math.prod(samples.shape[-2:])
    return vmap_over(chunked(each, chunk), samples.shape[:-2])(samples)
