"""The statistics of the spectrum by simulation."""

import dataclasses
import math
import os
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.operands import as_operands
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.discrete.judgment import error_verdict
from jaxnft.scattering.discrete.measurement import is_in_doubt, with_errors
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling_verdicts import measured_levels
from jaxnft.scattering.search.search import guess_or_search
from jaxnft.statistics.noise.moments import variances_of
from jaxnft.statistics.noise.noise_map import checked_xi
from jaxnft.statistics.simulation import choice
from jaxnft.statistics.simulation.checkpoints import as_begun, resumed_method
from jaxnft.statistics.simulation.choice import QUICKEST
from jaxnft.statistics.simulation.chunks import Sums
from jaxnft.statistics.simulation.noisy_spectra import Experiment, moments, vector_length
from jaxnft.statistics.simulation.trials import (
    LOOPS_IN_PYTHON,
    Run,
    check_trials,
    chunk_size_for,
    sum_trials,
)
from jaxnft.types.covariance import Rows, labeled, plain
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.noise import Noise, check_noise
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, MaybeNone, Printable, static
from jaxnft.types.status import Status

_MOST_POINTS = 512  # of xi; the fourth moments take their number squared
_LARGEST_B = 1e70
_LONG_RUN = 512  # trials. Fewer take no time by either method
_MATRICES = "covariance", "covariance_error"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class MonteCarloResult(Printable):
    """Statistics of (Re λ, Im λ, Re b, Im b) over the trials in which no eigenvalue failed.

    With `xi`, (Re a(ξ), Im a(ξ), Re b(ξ), Im b(ξ)) follow, as in `covariance`.

    Attributes:
        mean_error, covariance_error: standard errors. They do not assume Gaussian results.
        failures: how many of the `trials` were left out.
        eigenvalues, b: the results of the first `keep` trials along a first axis, NaN if failed.
        continuous: with `xi`, the `ContinuousSpectrum` of the same trials.
        method: the one that transformed them.
    """

    mean: Float[np.ndarray, " N"]
    covariance: Float[np.ndarray, "N N"]
    mean_error: Float[np.ndarray, " N"]
    covariance_error: Float[np.ndarray, "N N"]
    trials: int
    failures: int
    eigenvalues: Complex[np.ndarray, "keep K"] | MaybeNone = None
    b: Complex[np.ndarray, "keep *P K"] | MaybeNone = None
    continuous: ContinuousSpectrum | MaybeNone = None
    method: Method | MaybeNone = static(None)
    _rows: Rows = static(Rows())

    def _shown_fields(self) -> dict[str, Any]:
        matrices = {name: plain(getattr(self, name)) for name in _MATRICES}
        return vars(self) | matrices | {"_rows": None}

    @property
    def variance_errors(self) -> tuple[Float[np.ndarray, " K"], Float[np.ndarray, "*P K"]]:
        """The standard errors of `variances(covariance)`: of Var λ_k, and of Var b_k.

        They take the errors of the real and the imaginary part as independent.
        """
        own = self._rows.part("discrete")
        squared = plain(self.covariance_error)[own, own] ** 2
        of_lam, of_b = variances_of(squared, self._rows.equation)
        return np.sqrt(of_lam), np.sqrt(of_b)

    def _total_variance_error(self) -> float:
        """That of Σ Var λ_k, for Gaussian results. The variances scatter together."""
        of_lam = slice(2 * self.variance_errors[0].size)
        return math.sqrt(2 / self.trials) * float(
            np.linalg.norm(plain(self.covariance)[of_lam, of_lam])
        )

    def part(self, name: str) -> "MonteCarloResult":
        """The statistics of the "discrete" or of the "continuous" spectrum alone."""
        own = self._rows.part(name)
        cut: Any = {x: getattr(self, x)[own] for x in ("mean", "mean_error")}
        cut |= {x: getattr(self, x)[own, own] for x in _MATRICES}
        return dataclasses.replace(self, **cut)._with_rows(Rows(self._rows.equation))

    def _with_rows(self, rows: Rows) -> "MonteCarloResult":
        matrices: Any = {name: labeled(getattr(self, name), rows) for name in _MATRICES}
        return dataclasses.replace(self, _rows=rows, **matrices)


@off_mesh
def monte_carlo(
    key: Array,
    q: ArrayInput,
    grid: Grid,
    noise: Noise,
    guess: ArrayInput | None = None,
    *,
    trials: int = 1024,
    method: Method = QUICKEST,
    xi: ArrayInput | None = None,
    keep: int = 0,
    chunk_size: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    equation: Equation = SCALAR,
) -> MonteCarloResult:
    """Add noise to `q` again and again, and follow its eigenvalues and amplitudes.

    Trial i adds `noise.sample(jax.random.fold_in(key, i), grid)`. Trials are spread over all
    cores and devices, and memory does not grow with their number.

    Args:
        key: a JAX random key.
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        noise: a noise model, such as `WhiteNoise(psd)`.
        guess: the eigenvalues to follow. Without it, all of them are searched for.
        trials: how many noisy pulses to transform.
        method: an integrator, or `FourierCollocation()`. If it is left out, a long run takes
            `Kicks()` where that is accurate for `q`, and its error far below the noise.
        xi: real frequencies at which to follow a and b as well. Then q needs no eigenvalue.
        keep: how many single results to return, for plots.
        chunk_size: the trials in one call. It changes only the rounding.
        progress: whether to show a bar. By default, long runs on a terminal do.
        checkpoint: a file that is saved every few seconds, and resumed from if it exists.
        equation: `NLSE()`; `Manakov()`, with noise in each row; or `KdV()`, with real noise.

    >>> grid = nft.Grid(n=128, duration=24.0)
    >>> q, noise = 1 / jnp.cosh(grid.t), nft.WhiteNoise(1e-4)
    >>> r = nft.monte_carlo(jax.random.key(0), q, grid, noise, [0.5j], trials=256)
    >>> r.failures, r.covariance.shape
    (0, (4, 4))
    """
    q = as_pulse(q, grid, equation)
    key = checks.random_key(key)
    trials = check_trials(trials)
    check_noise(noise)
    keep = min(checks.count("keep", keep, least=0), trials)
    size = chunk_size_for(chunk_size, trials, q.size)
    is_free = choice.is_left_open(method)
    method = DEFAULT_METHOD if is_free else method
    guess, _ = guess_or_search(q, grid, guess, method, equation)
    if xi is not None:
        xi = checked_xi(xi, q, grid, method, equation)
        checks.count("The size of xi", xi.size, most=_MOST_POINTS)
    elif guess.size == 0:
        raise ValueError(
            "There is no eigenvalue to follow: q has none, or guess is empty. For b(ξ), give xi."
        )
    checks.known((q, noise), LOOPS_IN_PYTHON)
    if is_free and xi is None and trials >= _LONG_RUN:
        method = resumed_method(checkpoint, choice.for_pulses(q, grid, noise, equation, trials))

    experiment = Experiment(
        q=q,
        grid=grid,
        noise=noise,
        method=method,
        equation=equation,
        eigenvalues=guess,
        center=np.zeros(vector_length(guess, xi, equation)),
        kept=np.zeros((keep, guess.size), complex),
        xi=xi,
        gain=np.float64(0),
    )
    has_begun = checkpoint is not None and os.path.exists(checkpoint)
    experiment = _centered(experiment, key, size, checkpoint, may_switch=is_free and not has_begun)
    method = experiment.method
    center = experiment.center
    eigenvalues = center[: guess.size] + 1j * center[guess.size : 2 * guess.size]
    # Scalar checkpoints have never named their equation.
    named = (() if equation == SCALAR else (equation,)) + (() if xi is None else (xi,))
    sums = sum_trials(
        moments,
        _as_run(experiment._replace(eigenvalues=eigenvalues, gain=1.0), checkpoint),
        key,
        identity=(q, grid, noise, method, eigenvalues.round(5) + 0j, keep, *named),
        run=Run(trials, size, progress, checkpoint),
        label="Monte Carlo",
        method=method,
    )
    rows = Rows(equation, None if xi is None else vector_length(guess, None, equation))
    with np.errstate(all="ignore"):
        result = dataclasses.replace(_summary(sums, center, trials), method=method)
    _without_lost_amplitudes(result, center, guess.size, equation)
    result = result._with_rows(rows)
    if xi is not None and keep:
        a = sums["a_xi"]
        b = sums["b_xi"]
        kept_line = ContinuousSpectrum(xi, a, b, b / equation.spread(a), equation=equation)
        result = dataclasses.replace(result, continuous=kept_line)
    if result.failures:
        cause = Status(int(sums["causes"][Status.EMPTY :].argmax()) + Status.EMPTY)
        checks.warn(
            f"{result.failures} of {trials} trials failed and are left out of the statistics, "
            f"most often with status {cause.name}. The noise is strong for this spectrum."
        )
    return result


def _as_run(experiment: Experiment, checkpoint: FilePath | None) -> Experiment:
    return as_operands(experiment._replace(method=as_begun(checkpoint, experiment.method)))


def _centered(
    experiment: Experiment, key: Array, size: int, checkpoint: FilePath | None, may_switch: bool
) -> Experiment:
    """One trial without noise gives the center, by the program that the others need anyway."""
    method = experiment.method
    once = Run(trials=1, chunk_size=size, progress=False, checkpoint=None)
    own = _as_run(experiment, checkpoint)
    clean = sum_trials(moments, own, key, identity=(), run=once, label="", method=method)
    complaints = _complaints(experiment, clean)
    # An error that the noise would hide can still move the center, or swap two eigenvalues.
    if may_switch and method != DEFAULT_METHOD and (complaints or not clean["count"]):
        return _centered(experiment._replace(method=DEFAULT_METHOD), key, size, checkpoint, False)
    if not clean["count"]:
        codes = np.asarray(_without_noise(experiment).status)
        for k in np.flatnonzero(codes):
            raise ValueError(f"guess[{k}] fails even without noise. {Status(codes[k]).message}")
        raise ValueError(f"The transform fails even without noise. {Status.UNDERSAMPLED.message}")
    for message in complaints:
        checks.warn(message)
    return experiment._replace(center=clean["x"])


def _without_noise(e: Experiment) -> DiscreteSpectrum:
    return from_guesses(e.q, e.eigenvalues, e.grid.start, e.grid.dt, e.method, e.equation)


def _complaints(experiment: Experiment, clean: Sums) -> list[str]:
    """The warnings about the method's error for the pulse without noise, if that is in doubt."""
    if not (experiment.eigenvalues.size and clean["count"]):
        return []
    q = experiment.q
    grid = experiment.grid
    method = experiment.method
    change = measured_levels(q, grid.dt, experiment.equation, method).change
    if not is_in_doubt(clean["sensitivities"], change, grid.dt):
        return []
    found = _without_noise(experiment)
    with checks.gathered_warnings() as messages:
        error_verdict(with_errors(found, q, grid, method), grid, method)
    return messages


def _without_lost_amplitudes(
    result: MonteCarloResult, center: np.ndarray, count: int, equation: Equation
) -> None:
    """NaN for the b whose fourth moments doubles cannot hold."""
    places = np.arange(2 * count, 2 * count * (1 + equation.polarizations))
    sizes = np.abs(center[places]).reshape(2 * equation.polarizations, count).max(0)
    if (lost := ~((sizes > 1 / _LARGEST_B) & (sizes < _LARGEST_B))).any():
        checks.warn(
            f"{lost.sum()} solitons lie so far from t = 0 that the statistics of their b are out "
            "of the range of doubles, and NaN. Those of the eigenvalues are right. See error_bars."
        )
        places = places[np.resize(lost, places.size)]
        for values in (result.mean, result.mean_error, result.covariance, result.covariance_error):
            values[places] = values[..., places] = np.nan


def _summary(sums: Sums, center: np.ndarray, trials: int) -> MonteCarloResult:
    count = int(sums["count"])
    divisor = count if count > 1 else np.nan
    mean, xy, xxy, xxyy = (sums[name] / divisor for name in ("x", "xy", "xxy", "xxyy"))
    spread = xy - np.outer(mean, mean)
    # The central moment E[(x − x̄)² (y − ȳ)²], from the raw ones.
    half = np.outer(xy.diagonal(), mean**2) - 2 * xxy * mean[None]
    fourth = xxyy + half + half.T + np.outer(mean, mean) * (4 * xy - 3 * np.outer(mean, mean))
    covariance = spread * divisor / (divisor - 1)
    return MonteCarloResult(
        mean=center + mean,
        covariance=covariance,
        mean_error=np.sqrt(np.abs(covariance.diagonal()) / divisor),
        covariance_error=np.sqrt(np.abs(fourth - spread**2) / divisor),
        trials=trials,
        failures=trials - count,
        eigenvalues=sums.get("eigenvalues"),
        b=sums.get("b"),
    )
