"""The verdicts that all ways along a fiber share."""

from typing import Any

import numpy as np

from jaxnft.base.tracing import concrete, staging
from jaxnft.base.xla.loops import vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.dispatch.verdicts import Verdict, combined, is_finite, warn_above
from jaxnft.equations.base import Equation
from jaxnft.scattering.sampling import EDGE_LEVEL, NYQUIST_LEVEL
from jaxnft.types.grid import Grid

REFUSED = 0.03  # of the peak, at the window's edge or the Nyquist frequency, in a perturbed run


def window_and_band_verdict(edge: Any, nyquist: Any, grid: Grid, refuses: bool) -> Verdict:
    """From the largest levels on the way. If it `refuses`, it does so for one known pulse."""

    def wraps(_: float) -> str:
        return (
            "The pulse reaches the window's edge on the way, and wraps around. "
            f"Use a longer duration than {grid.duration:g}."
        )

    def widens(level: float) -> str:
        return (
            "The pulse becomes undersampled on the way, and leaves the band: near the Nyquist "
            f"frequency its spectrum reaches {level:.1e} of its peak. Use more samples than "
            f"n = {grid.n}."
        )

    if refuses and concrete(edge) is not None and edge.ndim == 0:
        causes = [say(x) for say, x in ((widens, nyquist), (wraps, edge)) if x > REFUSED]
        if causes:
            raise ValueError(" ".join(causes))
    return combined(warn_above(edge, EDGE_LEVEL, wraps), warn_above(nyquist, NYQUIST_LEVEL, widens))


@program
def change_by(perturbation: Any, q: Any, grid: Grid, equation: Equation) -> Any:
    return vmap_over(lambda q: perturbation(q, grid), equation.batch_shape(q))(q)


def check_finite_change(perturbation: Any, q: Any, grid: Grid, equation: Equation) -> None:
    if staging(perturbation, q):
        return
    samples, change = concrete(q), concrete(change_by(perturbation, q, grid, equation))
    if (bad := is_finite(samples, equation) & ~is_finite(change, equation)).any():
        time = grid.t[np.argwhere(~np.isfinite(change[bad]))[0, -1]]
        raise ValueError(
            f"The perturbation returns NaN or inf for this pulse, first at t = {time:.4g}."
        )
