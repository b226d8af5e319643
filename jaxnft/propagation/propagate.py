"""The pulse after a distance along the fiber, with the checks of its window, band and steps.

`routes.py` runs it: in equal steps (`plans.py`, `split_step.py`), or in steps chosen by their error
(`adaptive.py`). `limits.py` judges what the pulse did on the way, and `trials.py` repeats the run
where only that can show an error.
"""

from typing import Any

from jax import Array
from jaxtyping import Inexact

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import fixed
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import (
    Verdict,
    certainly,
    is_finite,
    possibly,
    refuse_if,
    reported,
    warn_if,
)
from jaxnft.equations.base import Equation, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation import trials
from jaxnft.propagation.extremes import Extremes, band_level, may_alias, stir_level, wrap_level
from jaxnft.propagation.limits import (
    REFUSED,
    check_finite_change,
    table_verdict,
    window_and_band_verdict,
)
from jaxnft.propagation.mirror import MirroredNoise, at_rest, doubled, mirrored, on_both_halves
from jaxnft.propagation.plans import checked_stops, make_course, make_plan
from jaxnft.propagation.routes import ChosenSteps, EqualSteps, Route
from jaxnft.propagation.trials import Scout, Trial
from jaxnft.scattering.sampling import NYQUIST_LEVEL
from jaxnft.scattering.sampling_verdicts import ends_verdict
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.noise import Noise, check_noise
from jaxnft.types.perturbation import NOTHING, Function, on_grid
from jaxnft.types.report import WithReport
from jaxnft.types.spectra import masked

_NAN = (
    "Some results are NaN: a pulse holds NaN or inf, or there are too few steps, or it would take "
    "millions."
)

_BLEW_UP = (
    "The pulse became NaN on the way: the perturbation returned NaN, or blew the pulse up, "
    "or needs more steps."
)


@verb
def propagate(
    q: ArrayInput,
    grid: Grid,
    z: ArrayInput,
    *,
    at: ArrayInput | None = None,
    periodic: bool = False,
    noise: Noise | None = None,
    key: Array | None = None,
    loss: ArrayInput = 0.0,
    span: float | None = None,
    steps: int | None = None,
    tolerance: float | None = None,
    order: int = 4,
    equation: Equation = SCALAR,
    perturbation: Function | None = None,
    normal_dispersion: bool = False,
    full_output: bool = False,
    progress: bool | None = None,
) -> Inexact[Array, "... n"] | WithReport:
    """The pulse, or batch of pulses, after the distance z. The window is periodic.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: the sample times.
        z: the distance, in normalized units. Toward negative z, a loss is undone.
        at: distances that rise from 0 or more to z or less. The result then holds the pulse at
            each of them, with the shape (..., len(at), n), or (..., len(at), 2, n).
        periodic: whether the window is one period of the field, which may then fill it.
        noise: the density added per unit z, independently for each pulse. It needs a `key`.
        key: a JAX random key, for the noise.
        loss: the power attenuation per unit z.
        span: the distance between amplifiers. Each makes up its span's loss and adds its span's
            noise in one lump. Without it, noise is distributed and loss is not made up.
        steps: how many equal ones in all. If far too few are given, an eager call measures their
            error, and warns of it. By default they are counted for the pulse; but without noise,
            a perturbed or periodic field, or one of KdV, has each step chosen by its error.
        tolerance: chooses each step by its error, so that those of all steps add up to this share
            of the pulse. By default each may err by 1e-8, or if periodic or of KdV by 1e-11.
        order: 4, or 2 for the plain symmetric split step.
        equation: `NLSE()`, `KdV()`, or `Manakov()` for pulses (..., 2, n) with the noise in each
            row. On a background the two ends may have any phases, and stand still.
        perturbation: a further term `R(q, grid)` or `R(q, grid, z)` of the equation: see
            `nft.perturbation`. Then a pulse that leaves the window or band by far is refused.
        normal_dispersion: whether to take the equation's defocusing form, as a `Link` says.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.
            The error of the steps is then measured, by a run with twice as many and no noise.
        progress: whether steps that are chosen by their error show a bar. By default, long eager
            runs on a terminal do.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> q = 1 / jnp.cosh(grid.t)
    >>> bool(jnp.allclose(nft.propagate(q, grid, 2.0), q * jnp.exp(2j), atol=1e-6))
    True
    """
    # Convert and check.
    check_equation(equation)
    equation = equation.with_focusing(not normal_dispersion)
    q = as_pulse(q, grid, equation, batched=True)
    z = checks.scalar("z", z)
    loss = checks.scalar("loss", loss, checks.nonnegative)
    if noise is not None:
        check_noise(noise)
        if key is None:
            raise ValueError("noise needs a key, such as key=jax.random.key(0).")
    term = None if perturbation is None else on_grid(perturbation, grid, equation)
    can_split = not equation.real  # KdV's nonlinear term alone has no closed solution
    if term is not None:
        check_finite_change(term, q, grid, equation)
    stops = None if at is None else checked_stops(at, z)
    window = grid
    is_mirrored = bool(equation.background) and not periodic
    verdicts = []
    if is_mirrored:
        verdicts.append(ends_verdict(q, grid, equation))
        q = mirrored(q)
        grid = doubled(grid)
        term = term and on_both_halves(term)

    # Select and run.
    route: Route
    stepped = UnitLevel(equation).equation  # no step depends on the level
    scout = None
    can_choose = steps is None and noise is None and order == 4
    if tolerance is not None and not can_choose:
        raise ValueError(
            "A tolerance chooses the steps by their error, so it goes with neither steps, order=2 "
            "nor noise along the fiber. Noise that is added to q beforehand is fine."
        )
    fills_window = periodic or is_mirrored
    is_plain = tolerance is None and term is None and can_split and not fills_window
    if can_choose and q.size and not is_plain:
        course = make_course(z, loss, span, term, tolerance, strictly=fills_window or equation.real)
        route = chosen = ChosenSteps(grid, stepped, stops, course, progress)
        if tolerance is None and not full_output:
            scout = dispatcher.meanwhile(lambda: Scout.of(q, chosen), q, course, stops)
    else:
        plan, scheme = make_plan(
            q,
            grid,
            z,
            loss=loss,
            span=span,
            steps=steps,
            order=order,
            equation=stepped,
            perturbation=NOTHING if term is None and not can_split else term,
        )
        key = None if noise is None else checks.random_key(key)
        source: Any = MirroredNoise(noise) if is_mirrored and noise is not None else noise
        route = EqualSteps(grid, stepped, stops, plan, scheme, source, key)
    result, extremes = route.run(q)
    if result.size == 0:
        result = result[..., : window.n]
        return (result, reported(q, equation, True)[1]) if full_output else result

    # Report what the run itself shows.
    last = route.last_of(result)
    nyquist = evaluate(band_level, last, extremes.widest, equation)
    if is_mirrored:
        edge = evaluate(stir_level, q, last, extremes.envelope, equation.background)
    else:
        edge = evaluate(wrap_level, last, extremes.envelope, noise is not None, equation.vanishing)
    refuses = term is not None
    edge = edge * (not periodic)
    fits_grid = window_and_band_verdict(edge, nyquist, window, refuses, is_mirrored)
    verdicts.append(fits_grid)
    if term is not None:  # which can drive a pulse so far off its grid that nothing is left of it
        refuse_if(~evaluate(is_finite, last, equation), lambda: _BLEW_UP)
        is_left = namespace(fits_grid.error).asarray(fits_grid.error <= REFUSED)
        result = masked(is_left[(..., *[None] * len(route.axes))], result)
        last = route.last_of(result)
        verdicts.append(table_verdict(term, result, grid, route.axes))
    finite = warn_if(~evaluate(is_finite, last, equation), lambda: _NAN)
    verdicts.append(finite)

    # The other checks take further runs, so without a report they are made only in doubt.
    without_noise = fixed(result) if noise is None else None
    trial: Trial[Any] = Trial(fixed(q), without_noise, route.for_checks())
    if isinstance(route, ChosenSteps):
        if full_output:
            verdicts.append(trials.of_chosen_steps(trial, tolerance))
        elif scout is not None:
            scout().warn_of_magnified_errors(trial)
    else:
        is_unforeseen = term is not None and steps is None and noise is None  # by a count
        if full_output or is_unforeseen:
            verdicts.append(trials.of_equal_steps(trial, halved=is_unforeseen))
        elif steps is not None and not certainly(finite.failed):
            dispatcher.only_to_warn(lambda _: trials.warn_of_few_steps(trial), result)
    if not equation.real:  # KdV's force has no aliasing
        verdicts += _aliasing_verdicts(trial, extremes, nyquist, full_output)
    if equation.background:
        result = at_rest(result[..., : window.n], z if stops is None else stops, equation)
    # One report for each pulse, however many snapshots it has.
    return (result, reported(last, equation, True, *verdicts)[1]) if full_output else result


def _aliasing_verdicts(
    trial: Trial[Any], extremes: Extremes, nyquist: EitherArray, full_output: bool
) -> list[Verdict]:
    widened = evaluate(may_alias, trial.q, extremes.widest, trial.route.equation)
    doubtful = widened & (nyquist <= NYQUIST_LEVEL)
    if full_output and possibly(doubtful):
        return [trial.of_aliasing(doubtful)]
    if certainly(doubtful):  # for a warning, the worst pulse will do
        trial.worst(nyquist * doubtful).of_aliasing()
    return []
