"""The verdict on pulses that do not fit their grid."""

import math
from typing import Any

import numpy as np

from jaxnft.base.tracing import concrete, fixed, is_eager
from jaxnft.base.xla.operands import program
from jaxnft.dispatch.threads import PIECE_WORK, in_pieces
from jaxnft.dispatch.verdicts import PASSED, Verdict, combined, evaluate, warn_above, warn_if
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete.levels import Levels, levels_in_chunks, levels_of
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.kicks import TOO_COARSE, Kicks, relative_error
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling import (
    EDGE_LEVEL,
    NYQUIST_LEVEL,
    SEAM_LEVEL,
    SHORTEST_WINDOW,
    ends_alike,
    is_far_too_weak,
    nyquist_level,
    repeats_first_sample,
    seam_level,
)
from jaxnft.types.grid import Grid

_LOUD, _ABSURDLY_LOUD = 5.0, 50.0  # |q| dt: twice what Magnus reaches, and twice what any does


def absurd_scale(q: np.ndarray, grid: Grid) -> str | None:
    """What is wrong, if no change of the grid's fineness could make sense of these numbers."""
    sizes = np.abs(q)
    peak = float(np.max(sizes, where=np.isfinite(sizes), initial=0))
    if peak * grid.dt > _LOUD and not np.any(q.real % 1) and not np.any(q.imag % 1):
        return f"The scale is absurd: these look like raw counts, with |q| up to {peak:.4g}"
    if peak * grid.dt > _ABSURDLY_LOUD:
        return f"The scale is absurd: |q| reaches {peak:.3g}, with a time step of {grid.dt:.3g}"
    if is_far_too_weak(peak, grid.duration):
        return (
            f"The scale is absurd: in a window of {grid.duration:.3g}, |q| up to {peak:.3g} is far "
            "too weak for any nonlinearity"
        )
    return None


def _is_absurd(q: Any, duration: Any, dt: Any, equation: Equation) -> Any:
    peak = abs(q).max(equation.axes)
    return is_far_too_weak(peak, duration) | (peak * dt > _ABSURDLY_LOUD)


def _scale_verdict(q: Any, grid: Grid, equation: Equation) -> Verdict:
    absurd = evaluate(_is_absurd, q, grid.duration, grid.dt, equation)
    return warn_if(
        absurd,
        lambda: (
            f"{absurd_scale(concrete(q)[absurd], grid)}. Are the times in seconds? "
            "See Fiber for the units."
        ),
    )


@program
def _compiled_levels(q: Any, dt: float, equation: Equation, method: Method | None) -> Levels:
    return levels_in_chunks(equation.in_sample_units(q, dt), equation, method)


def is_judged_by_xla(q: Any, equation: Equation) -> bool:
    """A large batch is quicker so. Other known pulses take NumPy, and compile nothing."""
    large = q.size >= 4 * PIECE_WORK and bool(equation.batch_shape(q))
    return (large and is_eager(q)) or concrete(q) is None


def measured_levels(q: Any, dt: float, equation: Equation, method: Method | None = None) -> Levels:
    """With a `method`, they include the change that stands for its error."""
    if not is_judged_by_xla(q, equation):
        with np.errstate(all="ignore"):
            return levels_of(equation.in_sample_units(concrete(q), dt), equation, method)
    batch = equation.batch_shape(q)
    work = q.size // math.prod(batch) // 2
    return in_pieces(lambda q: _compiled_levels(q, dt, equation, method), batch, work, fixed(q))


def _describe_edge(q: np.ndarray, grid: Grid, level: float) -> str:
    opening = f"The pulse has not decayed at the window's edge ({level:.1e} of its peak)."
    ends = q.reshape(-1, grid.n)[:, np.r_[0 : grid.n // 16 + 1, -(grid.n // 16) - 1 : 0]]
    ends = ends[np.nan_to_num(np.abs(ends.mean(1))).argmax()]
    if ends.std() < abs(rest := np.real_if_close(ends.mean()).item()) / 3:
        return (
            f"{opening} Both ends rest at the level {rest:.3g}, which can add false solitons. If "
            "that is the zero level, subtract it, as with --level edges. Otherwise use a longer "
            "duration."
        )
    return f"{opening} Use a longer duration than {grid.duration:g}, or re-center the window."


def sampling_verdict(
    q: Any,
    grid: Grid,
    equation: Equation = SCALAR,
    method: Method = DEFAULT_METHOD,
    levels: Levels | None = None,
) -> Verdict:
    """From the pulses' `levels`, which are measured here unless a transform brought them along.

    A pulse of steps may fill its window and its band, so only band-limited ones are judged.
    """
    if not method.band_limited or q.size == 0:
        return PASSED
    edge, nyquist, _ = levels or measured_levels(q, grid.dt, equation)
    return combined(
        _scale_verdict(q, grid, equation) if grid.duration < SHORTEST_WINDOW else PASSED,
        warn_above(
            edge,
            EDGE_LEVEL,
            lambda level: _describe_edge(concrete(q), grid, level),
        ),
        warn_above(
            nyquist,
            NYQUIST_LEVEL,
            lambda level: (
                "The pulse is undersampled: near the Nyquist frequency its spectrum is "
                f"{level:.1e} of its peak. Use more samples than n = {grid.n}, or Midpoint() if it "
                "has jumps."
            ),
        ),
    )


def kicks_verdict(q: Any, grid: Grid, equation: Equation, method: Method) -> Verdict:
    """Beforehand, for a and b at given points. A discrete spectrum is judged by its result."""
    if not isinstance(method, Kicks) or q.size == 0:
        return PASSED
    return warn_above(
        evaluate(relative_error, equation.in_sample_units(fixed(q), grid.dt)) / 3,
        TOO_COARSE / 3,
        lambda error: (
            f"The cells are too coarse for Kicks() (relative errors near {error:.1e}). "
            f"Use more samples than n = {grid.n}, or the default method."
        ),
    )


def _is_broken(q: Any) -> Any:
    return (seam_level(q) > SEAM_LEVEL) | repeats_first_sample(q)


def _describe_seam(q: np.ndarray) -> str:
    if ends_alike(q)[_is_broken(q)].all():
        return (
            "The last sample repeats the first, so this window is one step longer than a period. "
            "Leave it out, as with --drop-last."
        )
    return (
        f"The signal has a jump or a kink ({seam_level(q).max():.1e} of its peak) where its end "
        "meets its start, which splits double points. Cut out exactly one period, as with "
        "--time-range; for a long record, use sliding windows."
    )


def period_verdict(q: Any, equation: Equation) -> Verdict:
    seam = warn_if(evaluate(_is_broken, q), lambda: _describe_seam(concrete(q)))
    return combined(seam, band_verdict(q, equation))


def band_verdict(q: Any, equation: Equation) -> Verdict:
    return warn_above(
        evaluate(nyquist_level, q, equation),
        NYQUIST_LEVEL,
        lambda level: (
            f"Near the Nyquist frequency the spectrum is {level:.1e} of its peak: the signal is "
            "undersampled, or the window is not one period."
        ),
    )
