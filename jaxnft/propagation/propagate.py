"""Propagation: its steps, and its checks of the window and the band."""

import dataclasses
import math
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete, fixed, inside_jit, is_tracer, staging
from jaxnft.base.xla.loops import loop_bound
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import evaluate, is_finite, reported, warn_if
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.limits import REFUSED, check_finite_change, window_and_band_verdict
from jaxnft.propagation.runs import Trial, block_for, traveled
from jaxnft.propagation.split_step import (
    FEW_SPANS,
    FRACTIONS,
    Plan,
    Scheme,
    Stretches,
    band_level,
    may_alias,
    perturbed_step_count,
    step_count,
    wrap_level,
)
from jaxnft.scattering.sampling import NYQUIST_LEVEL
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.noise import Noise, check_noise
from jaxnft.types.perturbation import Function, on_grid
from jaxnft.types.report import WithReport
from jaxnft.types.spectra import masked

_MAX_SPANS = 2**16  # far more than any real link has
_SIMULATED_SPANS = 8 * FEW_SPANS  # an ocean's. Without a gradient, idle turns cost next to nothing
_NAN = "Some results are NaN: a pulse holds NaN or inf, or there are too few steps."


def stretches_of(z: Any, span: Any) -> Stretches:
    """The whole spans of the distance z, and then what is left. Without a span, just z."""
    if span is None:
        return Stretches(z, z, np.int64(1), np.int64(0))
    span = checks.scalar("span", span, checks.positive)
    if concrete(z) is None or concrete(span) is None:
        raise TypeError("With amplifiers, z and span set their number and must be concrete.")
    checks.positive("z", z)
    z, span = np.float64(float(z)), np.float64(float(span))
    whole = checks.count("z / span", math.floor(z / span + 1e-9), least=0, most=_MAX_SPANS)
    if whole and z / span - whole <= 1e-9:
        return Stretches(span, span, np.int64(whole), np.int64(whole))
    return Stretches(span, z - whole * span, np.int64(whole + 1), np.int64(whole))


def make_plan(
    q: Any,
    grid: Grid,
    z: Any,
    loss: Any,
    span: Any,
    steps: int | None,
    order: int,
    equation: Equation = SCALAR,
    perturbation: Any = None,
) -> tuple[Plan, Scheme]:
    if order not in FRACTIONS:
        raise ValueError(f"order must be 2 or 4, got {order!r}.")
    way, lumped = stretches_of(z, span), span is not None
    count = int(way.count)
    if steps is None and perturbation is not None:
        each = perturbed_step_count(q, grid, way, order, perturbation, equation)
    elif steps is None:
        each = step_count(q, grid.dt, way, order, equation)
    else:
        each = np.int64(-(-checks.count("steps", steps) // count))
    # The user's own jit compiles for this z in any case, and its gradient keeps idle turns too.
    most = loop_bound(count, FEW_SPANS) if lumped and not inside_jit() else count
    plan = Plan(way, loss, each, perturbation=perturbation)
    return plan, Scheme(order, block_for(each), most, lumped, equation)


def for_simulations(scheme: Scheme) -> Scheme:
    """With a loop over the spans that serves links of nearly any length."""
    if not scheme.lumped:
        return scheme
    return dataclasses.replace(scheme, most_stretches=max(scheme.most_stretches, _SIMULATED_SPANS))


@verb
def propagate(
    q: ArrayInput,
    grid: Grid,
    z: ArrayInput,
    *,
    noise: Noise | None = None,
    key: Array | None = None,
    loss: ArrayInput = 0.0,
    span: float | None = None,
    steps: int | None = None,
    order: int = 4,
    equation: Equation = SCALAR,
    perturbation: Function | None = None,
    normal_dispersion: bool = False,
    full_output: bool = False,
) -> Complex[Array, "... n"] | WithReport:
    """The pulse, or batch of pulses, after the distance z. The window is periodic.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: the sample times.
        z: the distance, in normalized units.
        noise: the density added per unit z, independently for each pulse. It needs a `key`.
        key: a JAX random key, for the noise.
        loss: the power attenuation per unit z.
        span: the distance between amplifiers. Each makes up its span's loss and adds its span's
            noise in one lump. Without it, noise is distributed and loss is not made up.
        steps: how many in all. By default they are chosen for the pulse. If far fewer are given,
            an eager call measures their error, and warns of it.
        order: 4, or 2 for the plain symmetric split step.
        equation: `NLSE()`, or `Manakov()` for pulses (..., 2, n) with the noise in each row.
        perturbation: a further term `R(q, grid)` of the equation: see `nft.perturbation`. Then a
            pulse that leaves the grid's window or band by far is refused.
        normal_dispersion: whether to take the equation's defocusing form, as a `Link` says.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.
            The error of the steps is then measured, by a run with twice as many and no noise.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> q = 1 / jnp.cosh(grid.t)
    >>> bool(jnp.allclose(nft.propagate(q, grid, 2.0), q * jnp.exp(2j), atol=1e-6))
    True
    """
    check_equation(equation, Feature.FIBER)
    equation = equation.with_focusing(not normal_dispersion)
    q, z = as_pulse(q, grid, equation, batched=True), checks.scalar("z", z)
    loss = checks.scalar("loss", loss, checks.nonnegative)
    if noise is not None:
        check_noise(noise)
        if key is None:
            raise ValueError("noise needs a key, such as key=jax.random.key(0).")
    if perturbation is not None:
        perturbation = on_grid(perturbation, grid, equation)
        check_finite_change(perturbation, q, grid, equation)
    plan, scheme = make_plan(q, grid, z, loss, span, steps, order, equation, perturbation)
    key = None if noise is None else checks.random_key(key)
    result, extremes = traveled(q, key, grid, plan, noise, scheme)
    if result.size == 0:
        return reported(result, equation, full_output)
    levels = (
        evaluate(wrap_level, result, extremes.envelope, noise is not None, equation),
        evaluate(band_level, result, extremes.widest, equation),
    )
    verdicts = [window_and_band_verdict(*levels, grid, refuses=perturbation is not None)]
    if perturbation is not None:
        _refuse_nan(result, equation)
        result = masked(equation.spread((verdicts[0].error <= REFUSED)[..., None]), result)
    verdicts.append(warn_if(~evaluate(is_finite, result, equation), lambda: _NAN))

    # These checks take further runs, so without a report they are made only where there is doubt.
    trial = Trial(fixed(q), fixed(result) if noise is None else None, grid, plan, scheme)
    unforeseen = perturbation is not None and steps is None and noise is None
    if full_output or unforeseen:
        verdicts.append(trial.of_steps(halved=unforeseen))
    elif steps is not None and not staging(result) and np.all(verdicts[-1].passed):
        trial.warn_of_few_steps()
    doubtful = evaluate(may_alias, q, extremes.widest, equation) & (levels[1] <= NYQUIST_LEVEL)
    if full_output and (is_tracer(doubtful) or doubtful.any()):
        verdicts.append(trial.of_aliasing(doubtful))
    elif not is_tracer(doubtful) and doubtful.any():  # for a warning, the worst pulse will do
        trial.one(np.unravel_index((levels[1] * doubtful).argmax(), doubtful.shape)).of_aliasing()
    return reported(result, equation, full_output, *verdicts)


def _refuse_nan(q: Array, equation: Equation) -> None:
    if (
        (known := concrete(q)) is not None
        and not equation.batch_shape(q)
        and not np.isfinite(known).all()
    ):
        raise ValueError(
            "The pulse became NaN on the way: the perturbation returned NaN, or blew the pulse up, "
            "or needs more steps."
        )
