"""The inverse transform: its arguments, and their checks."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxnft.base import checks
from jaxnft.base.xla.arrays import namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, reported
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.nlse import UNNAMED
from jaxnft.scattering.continuous import trace_formula
from jaxnft.scattering.continuous.given import checked_continuous
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.synthesis.darboux.add_solitons import check_resolved
from jaxnft.synthesis.darboux.guard import Precision, check_precision
from jaxnft.synthesis.inverse.inversion import solitons_only, with_radiation
from jaxnft.synthesis.kdv import checked as kdv
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.report import WithReport
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, equation_of
from jaxnft.types.status import Status


@verb
def inverse(
    grid: Grid,
    *,
    continuous: ContinuousSpectrum | None = None,
    discrete: DiscreteSpectrum | None = None,
    method: Integrator = DEFAULT_METHOD,
    order: int = 6,
    corrections: int | None = None,
    precision: Precision = "auto",
    equation: Equation = UNNAMED,
    full_output: bool = False,
) -> Inexact[Array, "... n"] | WithReport:
    """The pulse on `grid` that has this spectrum, in O(n log² n).

    Either part may be left out. Leading axes are a batch, where a bad spectrum gives NaN.
    Under `jit` the result is within 1e-3 of the eager one, or NaN.

    Args:
        grid: the samples to return. Its window must hold the pulse.
        continuous: b(ξ), or if that is None b/a, on an even ξ grid, in steps of at most
            π / duration. The grid must reach to where the spectrum has decayed, or to the Nyquist
            frequency. An a that agrees with the rest is used where |a| nears zero.
        discrete: eigenvalues with b_k, or if those are None with residues.
        method: the forward transform that the result is corrected through.
        order: 6, or 4 for a quick inverse of smooth pulses. That ignores a, and by default makes
            no corrections.
        corrections: the rounds of that correction, which noise and jumps need. By default as
            many as help. Under `jit` or `vmap` those have no derivative: give a number for one,
            or 0 for a quicker compilation.
        precision: that of `darboux`, for solitons without a continuous spectrum.
        equation: `NLSE()`, `Manakov()` or `KdV()`. By default, the one that the spectra carry. For
            KdV, ξ must be symmetric about 0 and leave it out. Its inverse has one form, of eighth
            order, so `method`, `order`, `corrections` and `precision` have no effect.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.

    >>> grid, xi = nft.Grid(n=256, duration=40.0), jnp.linspace(-8, 8, 401)
    >>> b = -jnp.sin(0.3 * jnp.pi) / jnp.cosh(jnp.pi * xi)
    >>> q = nft.inverse(grid, continuous=nft.ContinuousSpectrum(xi, b=b))
    >>> bool(jnp.allclose(q, 0.3 / jnp.cosh(grid.t), atol=1e-6))
    True
    """
    checks.require_x64()
    check_grid(grid)
    check_integrator(method)
    check_precision(precision)
    if order not in (4, 6):
        raise ValueError(f"order must be 4 or 6, got {order!r}.")
    if corrections is not None:
        corrections = checks.count("corrections", corrections, least=0)
    if continuous is None and discrete is None:
        raise ValueError("inverse needs a continuous spectrum, a discrete one, or both.")
    equation = equation_of(equation, continuous, discrete, needs=Feature.VANISHING)
    if equation.real and not method.band_limited:
        raise ValueError(f"KdV's inverse gives a band-limited pulse, and cannot undo {method!r}.")
    if isinstance(discrete, DiscreteSpectrum) and _is_far(discrete, grid):
        continuous, discrete = _seen_from(grid.center, continuous, discrete, equation)
        grid = dataclasses.replace(grid, center=0.0)
    discrete = None if discrete is None else _checked_discrete(discrete, equation)
    if continuous is not None:
        continuous = checked_continuous(continuous, equation, with_a=order == 6)
        continuous = kdv.on_whole_line(continuous) if equation.real else continuous
        _check_continuous(continuous, discrete, grid)
    if continuous is None and discrete is None:
        q = jnp.zeros((*equation.shape, grid.n), float if equation.real else complex)
        verdicts: list[Verdict] = []
    elif equation.real:
        q, verdicts = kdv.inverse(continuous, discrete, grid)
    elif continuous is not None:
        corrections = (corrections or 0) if order == 4 else corrections
        q, verdicts = with_radiation((continuous, discrete), grid, method, order, corrections)
    else:
        assert discrete is not None
        q, verdicts = solitons_only(discrete, grid, precision, full_output)
    return reported(q, equation, full_output, *verdicts)


def _is_far(discrete: DiscreteSpectrum, grid: Grid) -> bool:
    """Whether b may be out of range for no other reason than where the window lies."""
    is_scaled = discrete.b is not None and discrete.mantissas is not None
    return is_scaled and abs(grid.center) > grid.duration / 2


def _seen_from(
    time: float,
    continuous: ContinuousSpectrum | None,
    discrete: DiscreteSpectrum,
    equation: Equation,
) -> tuple[ContinuousSpectrum | None, DiscreteSpectrum]:
    """The spectra with this time as t = 0, which multiplies every b by exp(2jλ time)."""
    with np.errstate(all="ignore"):
        lam, mantissas, exponents = discrete._scaled_b()
        gain = namespace(lam, exponents).exp(exponents + 2j * lam * time)
        b = equation.without_axis(mantissas * gain[..., None, :])
    if continuous is not None:
        continuous = checked_continuous(continuous, equation, with_a=True)
        name = "reflection" if continuous.b is None else "b"
        values = getattr(continuous, name)
        xp = namespace(values, continuous.xi)
        turn = xp.broadcast_to(xp.exp(2j * continuous.xi * time), values.shape)
        continuous = dataclasses.replace(continuous, **{name: values * turn})
    return continuous, dataclasses.replace(discrete, b=b)


def _filled_slots(status: np.ndarray) -> np.ndarray | None:
    if status.ndim != 1:
        return None
    for k in np.flatnonzero(status > Status.EMPTY):
        raise ValueError(f"Eigenvalue {k} of discrete failed. {Status(status[k]).message}")
    return status == Status.OK


def _checked_discrete(discrete: DiscreteSpectrum, equation: Equation) -> DiscreteSpectrum | None:
    if not isinstance(discrete, DiscreteSpectrum):
        raise TypeError(f"discrete must be a DiscreteSpectrum, got {type(discrete).__name__}.")
    name = "b" if discrete.b is not None else "residues"
    if getattr(discrete, name) is None:
        raise ValueError("discrete needs b or residues, but has neither.")
    lam = checks.as_complex("eigenvalues", discrete.eigenvalues)
    values = checks.as_complex(name, getattr(discrete, name))
    status = discrete.status
    # One known spectrum sheds its padding. Others keep it, with their status.
    filled = None if status is None else dispatcher.sized(_filled_slots, status, traced=None)
    if filled is not None:
        lam = lam[filled]
        values = values[..., filled]
        status = None
    if status is None:
        lam, values = checks.solitons(lam, values, name=name, batched=True, shape=equation.shape)
        status = np.zeros(lam.shape, np.int32)
    elif values.shape[-len(equation.axes) :] != (*equation.shape, lam.shape[-1]):
        raise ValueError(
            f"{name} of shape {values.shape} does not suit the {equation.name} equation."
        )
    if lam.shape[-1] == 0:
        return None
    if not equation.focusing:
        raise ValueError("A defocusing pulse has no eigenvalues: leave discrete out.")
    return DiscreteSpectrum(lam, status=status, equation=equation, **{name: values})


def _check_continuous(
    continuous: ContinuousSpectrum, discrete: DiscreteSpectrum | None, grid: Grid
) -> None:
    def check_step(xi: np.ndarray) -> None:
        if not trace_formula.fine_enough(xi, grid.duration):
            raise ValueError(
                f"The xi grid is too coarse: its step is {xi[1] - xi[0]:.4g}, and a window of "
                f"{grid.duration:g} needs a finer one, at most π / duration = "
                f"{math.pi / grid.duration:.4g}."
            )

    if discrete is not None and discrete.eigenvalues.ndim == 1:
        # With a traced status, some of the eigenvalues may be padding.
        checks.examine(
            lambda lam, _: check_resolved(lam, grid), discrete.eigenvalues, discrete.status
        )
    checks.examine(check_step, continuous.xi)
