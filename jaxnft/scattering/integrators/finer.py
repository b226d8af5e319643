"""What a transform is held against to measure its error: the same pulse on finer cells.

The pulse is the band-limited one through the samples. Its cells are cut to two thirds, which
leaves a fifth of the error at fourth order and a 25th at eighth, at less cost than halving has.
"""

import dataclasses
import math

import jax
import numpy as np

from jaxnft.base.xla.arrays import EitherArray, fft_for, namespace
from jaxnft.base.xla.loops import fast_length
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import ramp
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, Magnus
from jaxnft.scattering.sampling import NYQUIST_LEVEL, edge_level, nyquist_level

REFINEMENT = 1.5
_CUT_OFF = 0.5  # of the peak, at the window's edge: a jump there, and not a tail
_LAST_BITS = 4e-16  # of a value: two results that agree still have this error
_VERY_LONG = 2**18  # samples, past which memory is the limit


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _OnWholeCells(Magnus):
    """`Magnus`, without halving its cells on the real axis."""

    real_axis_division = 1


def finer_size(n: int) -> int:
    return fast_length(math.ceil(REFINEMENT * n))


def reference_for(method: object) -> Integrator:
    """The default method, but for kicks, beside which it would cost too much."""
    return Kicks() if isinstance(method, Kicks) else DEFAULT_METHOD


def visible_share(reference: Integrator) -> float:
    """The share of a method's error that shows in its distance from this reference."""
    return 1 - REFINEMENT**-reference.order


def real_axis_reference(method: Integrator, n: int) -> tuple[Integrator, float]:
    """The reference for a continuous spectrum, and its visible share.

    On the real axis `Magnus` halves its cells, and a reference that does so too takes half as much
    memory again as the call. That of a very long pulse keeps its cells whole, so it is the coarser
    of the two. The gap is then nine times the call's error, or for rounding about equal to it.
    """
    if isinstance(method, Magnus) and n > _VERY_LONG:
        return _OnWholeCells(), 3.0  # right to a factor of three in both cases
    reference = reference_for(method)
    return reference, visible_share(reference)


def resampled(q: EitherArray, size: int) -> EitherArray:
    """The band-limited pulse through q (..., n), at the midpoints of more cells of its window."""
    xp = namespace(q)
    fft = fft_for(q)
    n = q.shape[-1]
    # The first midpoint moves toward the window's edge.
    shift = np.exp(1j * np.pi * np.fft.fftfreq(n) * (n / size - 1)) * (size / n)
    spectrum = fft.fft(q) * xp.broadcast_to(shift, q.shape)
    rising, falling = xp.split(spectrum, [(n + 1) // 2], -1)
    above = xp.zeros((*q.shape[:-1], size - n), complex)
    return fft.ifft(xp.concatenate([rising, above, falling], -1))


def on_cells(q: EitherArray, size: int, equation: Equation) -> EitherArray:
    """`resampled`, for a field whose two ends may differ."""
    if not equation.background:
        return resampled(q, size)
    return resampled(q - ramp(q, q.shape[-1]), size) + ramp(q, size)


def on_finer_cells(q: EitherArray, equation: Equation = SCALAR) -> EitherArray:
    return on_cells(q, finer_size(q.shape[-1]), equation)


def error_from(gap: EitherArray, share: EitherArray | float, size: EitherArray) -> EitherArray:
    """From the `gap` to the reference. It is infinite if that failed, and NaN if `size` is."""
    return namespace(gap).where(gap != gap, np.inf, abs(gap)) / share + _LAST_BITS * size


def has_jumps(q: EitherArray, equation: Equation) -> EitherArray:
    """Whether `Midpoint` is exact for these pulses, since no band-limited one fits the samples."""
    return (nyquist_level(q, equation) > NYQUIST_LEVEL) | (edge_level(q, equation) > _CUT_OFF)
