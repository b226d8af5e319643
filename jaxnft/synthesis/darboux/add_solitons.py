"""Adding solitons to any pulse. The arithmetic is in `dressing.py`, or in `kdv/crum.py`."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import reported
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.synthesis.darboux.dressing import with_solitons
from jaxnft.synthesis.darboux.guard import IN_DOUBLES, checked_solitons, guarded
from jaxnft.synthesis.darboux.multisoliton import pulse_gap
from jaxnft.synthesis.darboux.precision import Arithmetic
from jaxnft.synthesis.kdv import checked as kdv
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.report import WithReport


def check_resolved(lam: Array, grid: Grid) -> None:
    reach = DEFAULT_METHOD.reach / grid.dt
    demand = f"stay below {reach:.3g} in magnitude on this grid (use more samples)"
    checks.require("eigenvalues", lam, lambda values: abs(values) < reach, demand)


def _check_height(q: np.ndarray, grid: Grid, equation: Equation) -> None:
    reach = DEFAULT_METHOD.reach / grid.dt**equation.dimension
    sizes = equation.power(q) ** 0.5
    checks.require("|q|", sizes, lambda x: x <= reach, f"stay below {reach:.3g} on this grid")


def _check_new(taken: np.ndarray) -> None:
    if taken.any():
        raise ValueError(f"eigenvalues[{taken.argmax()}] is already an eigenvalue of q.")


@verb
def add_solitons(
    q: ArrayInput,
    grid: Grid,
    eigenvalues: ArrayInput,
    b: ArrayInput,
    *,
    equation: Equation = SCALAR,
    full_output: bool = False,
) -> Inexact[Array, "*P n"] | WithReport:
    """`q` with more eigenvalues. Its b(ξ), and the b_k of the eigenvalues it has, stay as they are.

    For KdV they stay but for their signs: each new soliton negates b(ξ), and the b_k below it.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        eigenvalues: the λ_k to add, shape (K,). `q` must have none of them.
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        equation: `NLSE()`, `Manakov()` or `KdV()`.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> q = nft.add_solitons(-0.2 / jnp.cosh(grid.t), grid, [0.7j], [-1])
    >>> bool(jnp.allclose(q, 1.2 / jnp.cosh(grid.t)))
    True
    """
    q = as_pulse(q, grid, equation)
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation, Feature.VANISHING)
    sampling = sampling_verdict(q, grid, equation)
    check_resolved(lam, grid)
    checks.examine(lambda q: _check_height(q, grid, equation), q)
    if lam.size == 0:
        return reported(jnp.asarray(q), equation, full_output, sampling)
    if equation.real:
        result, verdicts = kdv.with_solitons(q, lam, amplitudes, grid)
        return reported(result, equation, full_output, sampling, *verdicts)

    def compute(lam: Array, b: Array, q: Array, _: Arithmetic) -> tuple[Array, Array]:
        return with_solitons(q, lam, b, grid.start, grid.dt, equation)

    def gap(result: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
        return jnp.where(result[1].any(), 0, pulse_gap(lam, result[0], other[0]))

    (result, taken), rounding = guarded(compute, (lam, amplitudes, q), gap, grid, demand=IN_DOUBLES)
    checks.examine(_check_new, taken)
    return reported(result, equation, full_output, sampling, rounding)
