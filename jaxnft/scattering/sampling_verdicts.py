"""The verdict on pulses that do not fit their grid."""

import math

import numpy as np

from jaxnft.base.tracing import fixed, in_numpy
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job, evaluate
from jaxnft.dispatch.verdicts import PASSED, Verdict, combined, warn_above, warn_if
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.background_faults import describe_ends, undeclared_background
from jaxnft.scattering.discrete.levels import Levels, compiled_levels, levels_of
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.coarseness import TOO_COARSE, relative_error
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling import (
    EDGE_LEVEL,
    NYQUIST_LEVEL,
    SEAM_LEVEL,
    SHORTEST_WINDOW,
    edge_level,
    ends_alike,
    is_far_too_weak,
    nyquist_level,
    repeats_first_sample,
    seam_level,
)
from jaxnft.scattering.unit_level import UnitLevel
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


def _is_absurd(q: EitherArray, duration: float, dt: float, equation: Equation) -> EitherArray:
    peak = namespace(q).abs(q).max(equation.axes)
    return is_far_too_weak(peak, duration) | (peak * dt > _ABSURDLY_LOUD)


def _scale_verdict(q: EitherArray, grid: Grid, equation: Equation) -> Verdict:
    absurd = evaluate(_is_absurd, q, grid.duration, grid.dt, equation)
    return warn_if(
        absurd,
        lambda: (
            f"{absurd_scale(in_numpy(q)[absurd], grid)}. Are the times in seconds? "
            "See Fiber for the units."
        ),
    )


def measured_levels(
    q: EitherArray, dt: float, equation: Equation, method: Method | None = None
) -> Levels:
    """With a `method`, they include the change that stands for its error."""
    batch = equation.batch_shape(q)
    if not dispatcher.compiles_checks(q, batch):
        with np.errstate(all="ignore"):
            return levels_of(equation.in_sample_units(in_numpy(q), dt), equation, method)
    unit = UnitLevel(equation)
    job = Job(
        lambda q: compiled_levels(unit.values(q), dt * unit.level, unit.equation, method),
        work=q.size // math.prod(batch) // 2,
    )
    return dispatcher.run(job, batch, fixed(q))


def _describe_edge(q: np.ndarray, grid: Grid, equation: Equation, level: float) -> str:
    if equation.background:
        return describe_ends(q, grid, equation.background)
    hint = undeclared_background(q, grid) if equation.polarizations == 1 else ""
    return _describe_tails(q, grid, level) + hint


def _describe_tails(q: np.ndarray, grid: Grid, level: float) -> str:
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


def ends_verdict(
    q: EitherArray, grid: Grid, equation: Equation, edge: EitherArray | None = None
) -> Verdict:
    """From the pulses' `edge_level`, if that is known already."""
    edge = evaluate(edge_level, q, equation) if edge is None else edge
    return warn_above(edge, EDGE_LEVEL, lambda x: _describe_edge(in_numpy(q), grid, equation, x))


def sampling_verdict(
    q: EitherArray,
    grid: Grid,
    equation: Equation = SCALAR,
    method: Method = DEFAULT_METHOD,
    levels: Levels | None = None,
) -> Verdict:
    """From the pulses' `levels`, which are measured here unless a transform brought them along.

    A pulse of steps may fill its window and its band, so only band-limited ones are judged.
    """
    if q.size == 0:
        return PASSED
    if not method.band_limited:
        return ends_verdict(q, grid, equation) if equation.background else PASSED
    levels = levels or measured_levels(q, grid.dt, equation)
    return combined(
        _scale_verdict(q, grid, equation) if grid.duration < SHORTEST_WINDOW else PASSED,
        ends_verdict(q, grid, equation, levels.edge),
        warn_above(
            levels.nyquist,
            NYQUIST_LEVEL,
            lambda level: (
                "The pulse is undersampled: near the Nyquist frequency its spectrum is "
                f"{level:.1e} of its peak. Use more samples than n = {grid.n}, or Midpoint() if it "
                "has jumps."
            ),
        ),
    )


def kicks_verdict(q: EitherArray, grid: Grid, equation: Equation, method: Method) -> Verdict:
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


def _is_broken(q: EitherArray) -> EitherArray:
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


def period_verdict(q: EitherArray, equation: Equation) -> Verdict:
    seam = warn_if(evaluate(_is_broken, q), lambda: _describe_seam(in_numpy(q)))
    return combined(seam, band_verdict(q, equation))


def band_verdict(q: EitherArray, equation: Equation) -> Verdict:
    return warn_above(
        evaluate(nyquist_level, q, equation),
        NYQUIST_LEVEL,
        lambda level: (
            f"Near the Nyquist frequency the spectrum is {level:.1e} of its peak: the signal is "
            "undersampled, or the window is not one period."
        ),
    )
