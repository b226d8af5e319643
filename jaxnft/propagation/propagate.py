"""The pulse after a distance along the fiber, with the checks of its window, band and steps.

`plans.py` chooses the steps, and `split_step.py` takes them. `limits.py` judges what the pulse did
on the way, and `runs.py` repeats the run where only that can show an error.
"""

from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import fixed
from jaxnft.base.xla.arrays import namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import certainly, is_finite, possibly, refuse_if, reported, warn_if
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.extremes import band_level, may_alias, wrap_level
from jaxnft.propagation.limits import REFUSED, check_finite_change, window_and_band_verdict
from jaxnft.propagation.plans import make_plan
from jaxnft.propagation.runs import Trial, traveled
from jaxnft.scattering.sampling import NYQUIST_LEVEL
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.noise import Noise, check_noise
from jaxnft.types.perturbation import Function, on_grid
from jaxnft.types.report import WithReport
from jaxnft.types.spectra import masked

_NAN = "Some results are NaN: a pulse holds NaN or inf, or there are too few steps."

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
    # Convert and check.
    check_equation(equation, Feature.FIBER)
    equation = equation.with_focusing(not normal_dispersion)
    q = as_pulse(q, grid, equation, batched=True)
    z = checks.scalar("z", z)
    loss = checks.scalar("loss", loss, checks.nonnegative)
    if noise is not None:
        check_noise(noise)
        if key is None:
            raise ValueError("noise needs a key, such as key=jax.random.key(0).")
    term = None if perturbation is None else on_grid(perturbation, grid, equation)
    if term is not None:
        check_finite_change(term, q, grid, equation)

    # Select and run.
    plan, scheme = make_plan(
        q,
        grid,
        z,
        loss=loss,
        span=span,
        steps=steps,
        order=order,
        equation=equation,
        perturbation=term,
    )
    key = None if noise is None else checks.random_key(key)
    result, extremes = traveled(q, key, grid, plan, noise, scheme)
    if result.size == 0:
        return reported(result, equation, full_output)

    # Report what the run itself shows.
    edge = evaluate(wrap_level, result, extremes.envelope, noise is not None, equation)
    nyquist = evaluate(band_level, result, extremes.widest, equation)
    fits_grid = window_and_band_verdict(edge, nyquist, grid, refuses=term is not None)
    if term is not None:  # which can drive a pulse so far off its grid that nothing is left of it
        refuse_if(~evaluate(is_finite, result, equation), lambda: _BLEW_UP)
        is_left = namespace(fits_grid.error).asarray(fits_grid.error <= REFUSED)
        result = masked(equation.spread(is_left[..., None]), result)
    finite = warn_if(~evaluate(is_finite, result, equation), lambda: _NAN)
    verdicts = [fits_grid, finite]

    # The other checks take further runs, so without a report they are made only in doubt.
    trial = Trial(fixed(q), fixed(result) if noise is None else None, grid, plan, scheme)
    is_unforeseen = term is not None and steps is None and noise is None  # by the default steps
    if full_output or is_unforeseen:
        verdicts.append(trial.of_steps(halved=is_unforeseen))
    elif steps is not None and not certainly(finite.failed):
        dispatcher.only_to_warn(lambda _: trial.warn_of_few_steps(), result)
    doubtful = evaluate(may_alias, q, extremes.widest, equation) & (nyquist <= NYQUIST_LEVEL)
    if full_output and possibly(doubtful):
        verdicts.append(trial.of_aliasing(doubtful))
    elif certainly(doubtful):  # for a warning, the worst pulse will do
        trial.worst(nyquist * doubtful).of_aliasing()
    return reported(result, equation, full_output, *verdicts)
