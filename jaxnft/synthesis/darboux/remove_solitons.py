"""Removing solitons from any pulse. The arithmetic is in `dressing.py`, or in `kdv/crum.py`."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import reported, warn_above
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.synthesis.darboux.dressing import without_solitons
from jaxnft.synthesis.kdv import checked as kdv
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.report import WithReport
from jaxnft.types.status import Status

_REMOVAL_WARNING = 1e-4  # the estimated error of what is left of a pulse


def _check_found(status: np.ndarray) -> None:
    for k in np.flatnonzero(status != Status.OK):
        raise ValueError(f"guess[{k}] leads to no eigenvalue of q. {Status(status[k]).message}")


@verb
def remove_solitons(
    q: ArrayInput,
    grid: Grid,
    guess: ArrayInput,
    *,
    equation: Equation = SCALAR,
    full_output: bool = False,
) -> Inexact[Array, "*P n"] | WithReport:
    """`q` without the eigenvalues nearest to `guess`. The rest of its b(ξ) and b_k stay.

    For KdV they stay but for their signs: each one that goes negates b(ξ), and the b_k below it.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        guess: a point near each eigenvalue to remove, shape (K,).
        equation: `NLSE()`, `Manakov()` or `KdV()`.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.
    """
    check_solitons_exist(equation, Feature.VANISHING)
    q = as_pulse(q, grid, equation)
    guess = checks.upper_half_plane("guess", guess)
    sampling = sampling_verdict(q, grid, equation)
    if guess.size == 0:
        return reported(jnp.asarray(q), equation, full_output, sampling)
    if equation.real:
        result, status, verdicts = kdv.without_solitons(q, guess, grid)
        checks.examine(_check_found, status)
        return reported(result, equation, full_output, sampling, *verdicts)
    result, status, error = without_solitons(q, guess, grid.dt, equation)
    checks.examine(_check_found, status)
    removal = warn_above(
        error,
        _REMOVAL_WARNING,
        lambda error: (
            f"The solitons were not removed cleanly (estimated relative error "
            f"{error:.1e}): each removal moves the eigenvalues that remain. Use more samples, or "
            "remove fewer at once."
        ),
    )
    return reported(result, equation, full_output, sampling, removal)
