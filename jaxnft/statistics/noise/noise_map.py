"""The noise map of a pulse."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import is_eager
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.continuous_spectrum import as_xi, subdivision
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.discrete.discrete_spectrum import guess_or_search, judged
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.scattering.sampling_verdicts import kicks_verdict
from jaxnft.scattering.search.attempts import polished
from jaxnft.statistics.noise.linear_map import (
    NoiseMap,
    at_roots,
    by_autodiff,
    by_formulas,
    mapped,
    on_real_line,
)
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import DiscreteSpectrum


@verb
def noise_map(
    q: ArrayInput,
    grid: Grid,
    guess: ArrayInput | None = None,
    *,
    method: Method = DEFAULT_METHOD,
    derivative: Literal["analytic", "autodiff"] = "analytic",
    xi: ArrayInput | None = None,
    equation: Equation = SCALAR,
) -> NoiseMap:
    """Linearize the forward transform around the pulse `q`.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        guess: the eigenvalues to follow. Without it, all of them are searched for.
        method: an integrator, or `FourierCollocation()`.
        derivative: "analytic" uses perturbation formulas and "autodiff" differentiates the
            method itself. They share no derivative code, so each checks the other.
        xi: real frequencies at which to linearize a and b as well.
        equation: `NLSE()`, `Manakov()` or `KdV()`.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> nft.noise_map(1 / jnp.cosh(grid.t), grid, [0.5j]).D.shape
    (1, 512)
    """
    q = as_pulse(q, grid, equation)
    check_derivative(derivative)
    searched = guess is None and equation.root_finder == "newton" and is_eager(q)
    guess, verdict = guess_or_search(q, grid, guess, method, equation)
    if guess.size and searched and derivative == "analytic" and isinstance(method, Integrator):
        spectrum, d, h = _after_a_search(q, np.asarray(guess), grid, method, equation)
    elif guess.size:
        core = by_formulas if derivative == "analytic" else by_autodiff
        spectrum, d, h = core(q, guess, grid.start, grid.dt, method, equation)
    else:
        spectrum = from_guesses(q, guess, grid.start, grid.dt, method, equation)
        d = h = jnp.zeros((0, 2 * q.size), complex)
    spectrum = judged(spectrum, q, grid, method, verdict)
    if xi is None:
        return mapped(spectrum, d, h, grid)

    xi = checked_xi(xi, q, grid, method, equation)
    checks.count("xi.size times n", xi.size * grid.n, most=checks.MAX_SAMPLES)
    a, b = on_real_line(q, xi, grid.start, grid.dt, method, equation, derivative)
    return mapped(spectrum, d, h, grid, a, b)


@np.errstate(all="ignore")  # as in XLA, a failure is NaN and has a status
def _after_a_search(
    q: Array, eigenvalues: np.ndarray, grid: Grid, method: Integrator, equation: Equation
) -> tuple[DiscreteSpectrum, Array, Array]:
    """`by_formulas`, without compiling again the Newton's method that the search has compiled."""
    found = polished(q, eigenvalues, grid.dt, method, equation)
    return jax.device_put(at_roots(q, found, grid.start, grid.dt, method, equation))


def check_derivative(derivative: str) -> None:
    if derivative not in ("analytic", "autodiff"):
        raise ValueError(f'derivative must be "analytic" or "autodiff", got {derivative!r}.')


def checked_xi(xi: ArrayInput, q: Array, grid: Grid, method: Method, equation: Equation) -> Array:
    points = as_xi(xi, equation).ravel()
    if not isinstance(method, Integrator):
        raise ValueError("FourierCollocation has no continuous spectrum: drop xi or the method.")
    if subdivision("xi", points, q, grid, method, equation) > 1:
        raise ValueError("xi must lie in the Nyquist band |ξ| ≤ π/(2 dt). Use more samples.")
    kicks_verdict(q, grid, equation, method)
    return points
