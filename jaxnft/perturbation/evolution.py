"""The adiabatic evolution of solitons."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import namespace
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, marked, refuse_if, warn_above, warn_if
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.perturbation import adiabatic_equations as core
from jaxnft.perturbation.departure import B_LIMIT, EIGENVALUE_LIMIT, errors_of
from jaxnft.propagation.limits import REFUSED, check_finite_change, window_and_band_verdict
from jaxnft.synthesis.darboux.guard import checked_solitons, loss_verdict
from jaxnft.synthesis.darboux.multisoliton import multisoliton
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Function, on_grid
from jaxnft.types.spectra import Checked, MaybeNone, masked

_MOST_RADIATION = 0.01  # of the energy. The eigenvalues are then off by about as much


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Adiabatic(Checked):
    """The solitons after the distance z, and their way there.

    Attributes:
        eigenvalues, b: those at z.
        radiation: an estimate of the largest share of the energy that was radiation on the way.
            The theory holds while it is small.
        path: the eigenvalues at each of the 33 `distances`.
        error: an estimate of that of the eigenvalues, relative to the largest Im λ.
    """

    eigenvalues: Complex[Array, " K"]
    b: Complex[Array, "*P K"]
    radiation: Float[Array, ""]
    path: Complex[Array, "33 K"]
    distances: Float[Array, " 33"]
    checks_passed: Any = None
    error: Float[Array, ""] | MaybeNone = None


def _check_steps(between_stops: np.ndarray) -> None:
    steps = core.STOPS * int(between_stops)
    most = core.STOPS * math.prod(core.BLOCK)
    checks.count("The number of steps for this distance", steps, most=most)


def _is_whole(way: core.Way) -> Any:
    xp = namespace(way.b)
    return xp.isfinite(way.eigenvalues).all() & xp.isfinite(way.b).all()


@verb
def adiabatic(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    z: ArrayInput,
    perturbation: Function,
    *,
    steps: int | None = None,
    equation: Equation = SCALAR,
) -> Adiabatic:
    """λ and b after the distance z, if the pulse stays a multi-soliton all the way.

    The result has `.eigenvalues`, `.b`, `.radiation`, `.path`, `.distances`, `.error` and
    `.accurate`. The error of λ falls as the square of the perturbation. Where the radiation is
    enough to put it in doubt, it is measured against `propagate`, which takes longer.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes at z = 0, shape (K,), or in two polarizations (2, K).
        grid: times that hold the pulse all along the way.
        z: the distance, in normalized units.
        perturbation: a function `R(q, grid)` or `R(q, grid, z)`, or a term of the catalogue.
        steps: at least so many in all. By default they follow the solitons' beats.
        equation: `NLSE()` or `Manakov()`.

    >>> loss = nft.perturbation.Loss(0.01)
    >>> s = nft.perturbation.adiabatic([0.5j], [1], nft.Grid(256, 40.0), 10.0, loss)
    >>> print(s.eigenvalues.imag.round(6))  # 0.5 exp(−0.1)
    [0.452419]
    """
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation)
    checks.count("The number of eigenvalues", lam.size)
    z = checks.scalar("z", z)
    term = on_grid(perturbation, grid, equation)
    q = multisoliton(lam, amplitudes, grid.start, grid.dt, grid.n)
    check_finite_change(term, q, grid, equation)
    if steps is None:
        each = core.step_count(lam, amplitudes, grid, z, term, equation)
    else:
        each = np.int64(-(-checks.count("steps", steps) // core.STOPS))
    checks.examine(_check_steps, each)
    way = core.follow(lam, amplitudes, grid, z, term, each, equation)

    edge, nyquist, step = way.levels
    radiation = jnp.nanmax(way.radiation)
    fits = window_and_band_verdict(edge, nyquist, grid, refuses=True)
    whole = evaluate(_is_whole, way)
    refuse_if(
        ~whole,
        lambda: (
            "The solitons became NaN on the way: an eigenvalue reached the real line or another "
            "eigenvalue, or the perturbation returned NaN."
        ),
    )
    is_sound = fits.passed & whole & (radiation <= _MOST_RADIATION)
    errors = errors_of(way, q, grid, z, term, is_sound, equation)
    verdicts = (
        fits,
        Verdict(whole),
        loss_verdict(lam[None], amplitudes[None], grid),
        warn_above(
            step,
            core.LONGEST_STEP,
            lambda times: (
                f"The solitons beat too quickly for these steps. Use {times:.0f} times as many."
            ),
        ),
        warn_above(
            radiation,
            _MOST_RADIATION,
            lambda share: (
                f"The solitons shed about {share:.1%} of their energy as radiation, so "
                "the adiabatic theory is poor here. Use propagate."
            ),
        ),
        warn_if(
            is_sound & ((errors.eigenvalues > EIGENVALUE_LIMIT) | (errors.b > B_LIMIT)),
            lambda: (
                f"The adiabatic theory is poor here: λ is off by {errors.eigenvalues:.1%} and b by "
                f"{errors.b:.1%}. Use propagate, or if you gave the steps, more of them."
            ),
        ),
    )
    path, final = (masked(fits.error <= REFUSED, x) for x in (way.eigenvalues, way.b))
    distances = z * jnp.linspace(0, 1, core.STOPS + 1)
    result = Adiabatic(path[-1], final, radiation, path, distances, error=errors.eigenvalues)
    return marked(result, (), *(Verdict(namespace(v.passed).all(v.passed)) for v in verdicts))
