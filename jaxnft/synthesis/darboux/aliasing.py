"""Whether a multi-soliton's samples stand for it, or only agree with it where they were taken.

Aliased samples are those of another, band-limited pulse, and every transform reads that one. Only
synthesis can tell, since it knows the pulse between the samples too.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
import scipy
from jax import Array

from jaxnft.base import checks
from jaxnft.base.tracing import fixed, in_numpy
from jaxnft.base.xla.arrays import EitherArray, delayed, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import PASSED, Verdict, warn_above
from jaxnft.equations.base import Equation
from jaxnft.scattering.sampling import EDGE_LEVEL, edge_level
from jaxnft.types.grid import Grid

_LIMIT = 1e-3  # of the peak
_NEGLIGIBLE = 1e-5  # of the peak, as are the tails that `Grid.for_solitons` cuts off
_CUT_OUT = 10 * EDGE_LEVEL
_AMPLE = 1.5  # times the `bandwidth`, past which no more than that is left
_RIM = 64  # the n / 64 frequencies on each side of the Nyquist frequency count as near it
_TAPER_CELLS, _TAPER_DEVIATIONS = 13, 4.4  # from the edge to the middle of the taper's rise


def _is_cut_out(q: EitherArray, equation: Equation) -> EitherArray:
    """Whether the grid only picks some times from the pulse. Transforms warn of such a piece."""
    if equation.background:
        return edge_level(q, equation) > _CUT_OUT
    sizes = namespace(q).abs(q)
    ends = sizes[..., :: q.shape[-1] - 1].max(equation.axes)
    return ends > _CUT_OUT * sizes.max(equation.axes)


def _gap_between_samples(
    q: EitherArray,
    between: EitherArray,
    lam: EitherArray,
    dt: float,
    rounding: EitherArray,
    equation: Equation,
) -> EitherArray:
    """The interpolant of q against the pulse half a cell later, relative to the peak."""
    xp = namespace(q, between)
    n = q.shape[-1]
    middle = min(_TAPER_CELLS, n / 5)

    def tapered(values: EitherArray, later: float) -> EitherArray:
        """A pulse that the window cuts off would ring, which is no fault of its samples."""
        from_edge = n / 2 - abs(np.arange(n) + later - (n - 1) / 2)
        taper = scipy.special.ndtr((from_edge / middle - 1) * _TAPER_DEVIATIONS)
        return values * xp.broadcast_to(taper, values.shape)

    gap = abs(delayed(tapered(q, 0), -0.5) - tapered(between, 0.5)).max(equation.axes)
    # The peak is at least this high, even where the samples miss it.
    peak = xp.maximum(xp.abs(q).max(equation.axes), lam.imag.max(-1) ** equation.dimension)
    error = gap / peak
    is_ample = _AMPLE * equation.bandwidth(lam) * dt < math.pi
    # Lost digits leave a gap too, and so does the taper on a background.
    counts = error > _NEGLIGIBLE * (10 if equation.background else 1) + 10 * rounding
    return xp.where(counts & ~is_ample & ~_is_cut_out(q, equation), error, 0)


def _has_died_out(q: np.ndarray, equation: Equation) -> np.ndarray:
    """Whether the spectrum is negligible near the Nyquist frequency.

    `nyquist_level` also tells noise from signal, which is slow and needless for a clean pulse.
    """
    spectrum = np.abs(scipy.fft.fft(q))
    n = q.shape[-1]
    reach = max(n // _RIM, 1)
    rim = spectrum[..., n // 2 - reach : n // 2 + reach + 1]
    return rim.max(equation.axes) < _LIMIT / 10 * spectrum.max(equation.axes)


def _is_in_doubt(q: Array, lam: np.ndarray, dt: float, equation: Equation) -> bool:
    """By what costs less than a second synthesis."""
    if equation.bandwidth(lam) * dt < math.pi:
        return False
    if equation.background:
        return True
    x = lam * dt
    # Solitons that overlap in frequency have a spectrum without gaps, so its end tells.
    overlap = np.ptp(x.real, axis=-1) < x.imag.sum(-1)
    is_in_band = 2 * abs(x.real).max(-1) + 4 * x.imag.max(-1) < math.pi
    samples = in_numpy(q)
    is_resolved = overlap & is_in_band & _has_died_out(samples, equation)
    if is_resolved.all():
        return False
    return not np.all(is_resolved | _is_cut_out(samples, equation))


def aliasing_verdict(
    q: Array,
    lam: Array,
    grid: Grid,
    equation: Equation,
    synthesize: Callable[[Grid], Array],
    rounding: Verdict,
    reported: bool,
) -> Verdict:
    """For the pulses q of the solitons `lam` (..., K), which `synthesize` gives on any grid.

    A gap that the `rounding` of q explains is not blamed on aliasing.
    """
    q = fixed(q)
    lam = fixed(lam)
    # Without a report only a warning can tell, and that needs no figure for what is well sampled.
    in_doubt = reported or dispatcher.only_to_warn(
        lambda q, lam: _is_in_doubt(q, in_numpy(lam), grid.dt, equation), q, lam
    )
    if not in_doubt:
        return PASSED
    with checks.gathered_warnings():  # those of the pulse itself are given already
        between = fixed(synthesize(dataclasses.replace(grid, center=grid.center + grid.dt / 2)))
    return warn_above(
        evaluate(_gap_between_samples, q, between, lam, grid.dt, rounding.error, equation),
        _LIMIT,
        lambda error: (
            f"The samples are aliased: between them, the pulse that they stand for is off by "
            f"{error:.1e} of its peak, so a transform will find other solitons. Use more samples "
            f"than n = {grid.n}, as Grid.for_solitons does."
        ),
    )
