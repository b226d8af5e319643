"""Adding solitons to any pulse, and removing them."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import reported, warn_above
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.synthesis.darboux.darboux import checked_solitons
from jaxnft.synthesis.darboux.dressing import with_solitons, without_solitons
from jaxnft.synthesis.darboux.guard import IN_DOUBLES, guarded
from jaxnft.synthesis.darboux.multisoliton import pulse_gap
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.report import WithReport
from jaxnft.types.spectra import Status

_REMOVAL_WARNING = 1e-4  # the estimated error of what is left of a pulse


def check_resolved(lam: Array, grid: Grid) -> None:
    reach = DEFAULT_METHOD.reach / grid.dt
    demand = f"stay below {reach:.3g} in magnitude on this grid (use more samples)"
    checks.require("eigenvalues", lam, lambda values: abs(values) < reach, demand)


@verb
def add_solitons(
    q: ArrayInput,
    grid: Grid,
    eigenvalues: ArrayInput,
    b: ArrayInput,
    *,
    equation: Equation = SCALAR,
    full_output: bool = False,
) -> Complex[Array, "*P n"] | WithReport:
    """`q` with more eigenvalues. Its b(ξ), and the b_k of the eigenvalues it has, stay as they are.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        eigenvalues: the λ_k to add, shape (K,). `q` must have none of them.
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        equation: `NLSE()` or `Manakov()`.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> q = nft.add_solitons(-0.2 / jnp.cosh(grid.t), grid, [0.7j], [-1])
    >>> bool(jnp.allclose(q, 1.2 / jnp.cosh(grid.t)))
    True
    """
    q, (lam, amplitudes) = (
        as_pulse(q, grid, equation),
        checked_solitons(eigenvalues, b, grid, equation),
    )
    sampling = sampling_verdict(q, grid, equation)
    check_resolved(lam, grid)
    if (samples := concrete(q)) is not None:
        reach, sizes = DEFAULT_METHOD.reach / grid.dt, equation.power(samples) ** 0.5
        checks.require("|q|", sizes, lambda x: x <= reach, f"stay below {reach:.3g} on this grid")
    if lam.size == 0:
        return reported(jnp.asarray(q), equation, full_output, sampling)

    def compute(lam: Array, b: Array, q: Array, _: Any) -> tuple[Array, Array]:
        return with_solitons(q, lam, b, grid.start, grid.dt, equation)

    def gap(result: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
        return jnp.where(result[1].any(), 0, pulse_gap(lam, result[0], other[0]))

    (result, taken), rounding = guarded(compute, (lam, amplitudes, q), gap, grid, demand=IN_DOUBLES)
    if (known := concrete(taken)) is not None and known.any():
        raise ValueError(f"eigenvalues[{known.argmax()}] is already an eigenvalue of q.")
    return reported(result, equation, full_output, sampling, rounding)


@verb
def remove_solitons(
    q: ArrayInput,
    grid: Grid,
    guess: ArrayInput,
    *,
    equation: Equation = SCALAR,
    full_output: bool = False,
) -> Complex[Array, "*P n"] | WithReport:
    """`q` without the eigenvalues nearest to `guess`. The rest of its b(ξ) and b_k stay.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        guess: a point near each eigenvalue to remove, shape (K,).
        equation: `NLSE()` or `Manakov()`.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.
    """
    check_solitons_exist(equation, Feature.DARBOUX)
    q, guess = as_pulse(q, grid, equation), checks.upper_half_plane("guess", guess)
    sampling = sampling_verdict(q, grid, equation)
    if guess.size == 0:
        return reported(jnp.asarray(q), equation, full_output, sampling)
    result, status, error = without_solitons(q, guess, grid.dt, equation)
    codes = concrete(status)
    for k, code in enumerate(() if codes is None else codes):
        if code != Status.OK:
            raise ValueError(f"guess[{k}] leads to no eigenvalue of q. {Status(code).message}")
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
