"""The verdicts that all ways along a fiber share."""

from typing import Any

import numpy as np
from jax import Array

from jaxnft.base.tracing import in_numpy
from jaxnft.base.xla.arrays import EitherArray, Number, fft_for
from jaxnft.base.xla.split import total
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verdicts import (
    PASSED,
    Verdict,
    combined,
    is_finite,
    refuse_if,
    warn_above,
    warn_if,
)
from jaxnft.equations.base import Equation
from jaxnft.propagation.exponential import change_by
from jaxnft.scattering.sampling import EDGE_LEVEL, NYQUIST_LEVEL
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation

REFUSED = 0.03  # of the peak, at the window's edge or the Nyquist frequency, in a perturbed run
_BEYOND_TABLE = 0.01  # of the spectrum's peak, or −40 dB


def _is_refused(edge: EitherArray, nyquist: EitherArray) -> EitherArray:
    return (edge > REFUSED) | (nyquist > REFUSED)


def window_and_band_verdict(
    edge: EitherArray, nyquist: EitherArray, grid: Grid, refuses: bool, is_mirrored: bool = False
) -> Verdict:
    """From the largest levels on the way. If it `refuses`, it does so for one known pulse."""

    def wraps(_: float) -> str:
        fate = "is reflected" if is_mirrored else "wraps around"
        return (
            f"The pulse reaches the window's edge on the way, and {fate}. "
            f"Use a longer duration than {grid.duration:g}."
        )

    def widens(level: float) -> str:
        return (
            "The pulse becomes undersampled on the way, and leaves the band: near the Nyquist "
            f"frequency its spectrum reaches {level:.1e} of its peak. Use more samples than "
            f"n = {grid.n}."
        )

    def refusal() -> str:
        levels = (widens, in_numpy(nyquist)), (wraps, in_numpy(edge))
        return " ".join(say(level) for say, level in levels if level > REFUSED)

    if refuses:
        refuse_if(evaluate(_is_refused, edge, nyquist), refusal)
    return combined(warn_above(edge, EDGE_LEVEL, wraps), warn_above(nyquist, NYQUIST_LEVEL, widens))


def _spectrum_beyond(fields: EitherArray, is_beyond: EitherArray) -> tuple[Any, Any]:
    """For each row, the largest amplitude at these frequencies, and at any."""
    spectra = abs(fft_for(fields).fft(fields))
    return (spectra * is_beyond[(None,) * (fields.ndim - 1)]).max(-1), spectra.max(-1)


def table_verdict(
    perturbation: Perturbation, fields: Array, grid: Grid, axes: tuple[int, ...]
) -> Verdict:
    """Whether the fields keep to the wavelengths that the tables of dispersion cover."""
    bands = perturbation._known_bands()
    if not bands:
        return PASSED
    frequencies = grid.frequencies
    is_beyond = total([(frequencies < low) | (frequencies > high) for low, high in bands])
    rows = tuple(axis + 1 for axis in axes[:-1])
    beyond, peak = (x.max(rows) for x in evaluate(_spectrum_beyond, fields, is_beyond))
    return warn_if(
        beyond > _BEYOND_TABLE * peak,
        lambda: (
            f"The spectrum reaches {np.nanmax(beyond / (peak + 1e-300)):.1e} of its peak beyond "
            "the table of dispersion, where β2 is only held at its last value. Give a wider table."
        ),
    )


def check_finite_change(
    perturbation: Perturbation, q: Array, grid: Grid, equation: Equation, z: Number = 0.0
) -> None:
    """Before the run, where the time of the first NaN can still be named."""

    def check(perturbation: Perturbation, q: Array) -> None:
        change = in_numpy(change_by(perturbation, q, grid, z, equation))
        bad = is_finite(in_numpy(q), equation) & ~is_finite(change, equation)
        if bad.any():
            time = grid.t[np.argwhere(~np.isfinite(change[bad]))[0, -1]]
            raise ValueError(
                f"The perturbation returns NaN or inf for this pulse, first at t = {time:.4g}."
            )

    dispatcher.only_to_warn(check, perturbation, q)
