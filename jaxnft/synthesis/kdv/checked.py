"""What `inverse`, `add_solitons` and `remove_solitons` do for KdV: its checks, and its verdicts."""

import dataclasses
import functools
import math

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.tracing import on_host
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job, evaluate
from jaxnft.dispatch.verdicts import PASSED, Verdict, is_finite, refuse_if, warn_above, warn_if
from jaxnft.equations.kdv import KdV
from jaxnft.scattering.continuous.given import width_verdict
from jaxnft.scattering.continuous.trace_formula import TRUNCATION_LIMIT
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.synthesis.darboux.darboux import check_alternating
from jaxnft.synthesis.darboux.kdv_solitons import is_real
from jaxnft.synthesis.kdv import crum, one_pass
from jaxnft.synthesis.kdv.crum import Edited, Misfits
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, masked

# Estimated errors, relative to the peak: worth a warning, and refused.
_WARNING, _LIMIT = 1e-4, 0.1
_WORK = 64  # of a sample, in that of following one eigenvalue

_WRONG_SIGN = (
    "These data belong to no real wave: b/a must tend to −1 at ξ = 0, but it tends to +1. b(ξ) "
    "changes its sign with each soliton, so one may be missing or too many; or else negate it."
)
_NAN = "Some pulses are NaN: their spectrum belongs to no real wave, or the grid is too coarse."


def _describe_asymmetry(size: float) -> str:
    return (
        "These data belong to no real wave: its b(−ξ) is the conjugate of b(ξ), and so for b/a, "
        f"but here they differ by {size:.1e}."
    )


def _describe_disagreement(error: float) -> str:
    return (
        f"These data fit no wave in this window to better than {error:.1e} of its peak. It may "
        "need a longer window or a finer step of xi. Behind a deep trough or between two, b/a "
        "keeps too few digits: give b."
    )


def _check_symmetric(xi: np.ndarray) -> None:
    if not one_pass.is_symmetric(xi):
        raise ValueError(
            f"For KdV, xi must be symmetric about 0 and leave it out, but its {xi.size} points run "
            f"from {xi[0]:g} to {xi[-1]:g}. Take (arange(M) − (M − 1) / 2) · step, for an even M."
        )


def _places_of_half_line(xi: np.ndarray) -> slice | None:
    """Those of positive ξ that are odd multiples of the first, if they are half of a grid."""
    if xi[0] <= 0:
        return None
    steps = (xi[1] - xi[0]) / xi[0]
    return next((slice(None, None, 2 // k) for k in (1, 2) if abs(steps - k) < 1e-6), None)


def on_whole_line(continuous: ContinuousSpectrum) -> ContinuousSpectrum:
    """A spectrum of positive ξ alone, as the commands save it, gets its mirror image."""
    places = dispatcher.sized(_places_of_half_line, continuous.xi, traced=None)
    if places is None:
        return continuous

    def with_mirror(values: EitherArray) -> EitherArray:
        half = on_host(values)[..., places]
        return namespace(half).concatenate([half[..., ::-1].conj(), half], -1)

    xi = on_host(continuous.xi)[places]
    whole = jax.tree.map(with_mirror, dataclasses.replace(continuous, xi=None))
    return dataclasses.replace(whole, xi=namespace(xi).concatenate([-xi[::-1], xi]))


def _check_solitons(discrete: DiscreteSpectrum) -> None:
    lam = discrete.eigenvalues
    if discrete.b is not None:
        check_alternating(lam, discrete.b)
        return
    checks.require("eigenvalues", lam, lambda z: is_real(1j * z), "be imaginary for KdV")
    demand = "be j times a positive number for KdV, or q has a pole"
    checks.require("residues", discrete.residues, lambda z: is_real(1j * z) & (z.imag > 0), demand)


def _for_each(batch: tuple[int, ...], values: EitherArray) -> EitherArray:
    return namespace(values).broadcast_to(values, batch + values.shape[-1:])


def inverse(
    continuous: ContinuousSpectrum | None, discrete: DiscreteSpectrum | None, grid: Grid
) -> tuple[Array, list[Verdict]]:
    """For spectra that have passed the checks which hold for every equation."""
    width = PASSED
    xi = rows = None
    if continuous is not None:
        xi = continuous.xi
        checks.examine(_check_symmetric, xi)
        width = width_verdict(continuous, discrete is not None, math.pi / (2 * grid.dt))
        rows = dataclasses.replace(continuous, xi=None)
    if discrete is not None and discrete.eigenvalues.ndim == discrete.status.ndim == 1:
        checks.examine(_check_solitons, discrete)
    batch = np.broadcast_shapes(*(x.shape[:-1] for x in jax.tree.leaves((rows, discrete))))
    rows, discrete = jax.tree.map(functools.partial(_for_each, batch), (rows, discrete))
    kernel = functools.partial(one_pass.inverted, xi=xi, grid=grid)
    found = dispatcher.run(Job(kernel, _WORK * grid.n, captured=xi), batch, rows, discrete)

    refuse_if(found.asymmetry > _WARNING, lambda: _describe_asymmetry(float(found.asymmetry)))
    refuse_if(found.has_wrong_sign, lambda: _WRONG_SIGN)
    refuse_if(
        found.disagreement > _LIMIT, lambda: _describe_disagreement(float(found.disagreement))
    )
    is_left = evaluate(_is_left, found, width.error)
    q = masked(is_left[..., None], found.q)
    steps = warn_above(
        found.step_error,
        _WARNING,
        lambda error: (
            f"The grid is too coarse for this spectrum (relative errors near {error:.1e}). Use "
            f"more samples than n = {grid.n}."
        ),
    )
    sides = warn_above(found.disagreement, _WARNING, _describe_disagreement)
    finite = warn_if(~evaluate(is_finite, q, KdV()), lambda: _NAN)
    verdicts = [width, steps, sides, finite]
    if continuous is not None:  # it is cut at the window, and each soliton's step reads its samples
        verdicts.append(sampling_verdict(q, grid, KdV()))
    return q, verdicts


def _is_left(found: one_pass.Inverted, cut: EitherArray) -> EitherArray:
    is_sound = (found.asymmetry <= _WARNING) & (cut <= TRUNCATION_LIMIT)
    return is_sound & (found.disagreement <= _LIMIT) & (found.step_error <= _LIMIT)


def _verdicts(edited: Edited, grid: Grid) -> list[Verdict]:
    refuse_if(
        edited.lifted > crum.MOST_LIFTED,
        lambda: (
            f"For KdV, a soliton can come or go only among the highest {crum.MOST_LIFTED}. This "
            f"one needs {int(edited.lifted)} of them lifted off."
        ),
    )
    lifting = warn_above(
        edited.error,
        _WARNING,
        lambda error: (
            f"The solitons did not come off cleanly (estimated relative error {error:.1e}). Use "
            f"more samples than n = {grid.n}."
        ),
    )
    return [lifting, sampling_verdict(edited.q, grid, KdV())]


def _refuse_misfits(misfits: Misfits) -> None:
    if misfits.is_taken.any():
        raise ValueError(f"eigenvalues[{misfits.is_taken.argmax()}] is already an eigenvalue of q.")
    if misfits.has_wrong_sign.any():
        raise ValueError(
            f"b[{misfits.has_wrong_sign.argmax()}] has the wrong sign, and q would get a pole. "
            "Among the new pulse's solitons, b is positive for the highest and then alternates."
        )


def with_solitons(q: Array, lam: Array, b: Array, grid: Grid) -> tuple[Array, list[Verdict]]:
    checks.require("eigenvalues", lam, lambda z: is_real(1j * z), "be imaginary for KdV")
    checks.require("b", b, is_real, "be real for KdV")
    edited, misfits = crum.with_solitons(q.real, lam, b, grid.start, grid.dt)
    checks.examine(_refuse_misfits, misfits)
    return edited.q, _verdicts(edited, grid)


def without_solitons(q: Array, guess: Array, grid: Grid) -> tuple[Array, Array, list[Verdict]]:
    """With the status of each guess."""
    edited, status = crum.without_solitons(q.real, guess, grid.dt)
    return edited.q, status, _verdicts(edited, grid)
