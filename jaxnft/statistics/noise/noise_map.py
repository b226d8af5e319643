"""The noise map of a pulse: the matrices D and H that take noise to the changes of λ and b.

They are those of García-Gómez and Aref (arXiv:1901.11419), Section IV. `by_formulas.py` evaluates
perturbation formulas for them, and `by_autodiff.py` differentiates the transform instead.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.points import as_xi, subdivision
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.discrete.judgment import judged
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.scattering.sampling_verdicts import kicks_verdict
from jaxnft.scattering.search.attempts import polished
from jaxnft.scattering.search.search import guess_or_search
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.statistics.noise.by_autodiff import by_autodiff
from jaxnft.statistics.noise.by_formulas import at_roots, by_formulas
from jaxnft.statistics.noise.linear_map import Linearized, NoiseMap, mapped
from jaxnft.statistics.noise.real_line import on_real_line
from jaxnft.types.grid import Grid, as_pulse

_DERIVATIVES = {"analytic": by_formulas, "autodiff": by_autodiff}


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
    # Convert and check.
    q = as_pulse(q, grid, equation)
    check_derivative(derivative)
    was_searched = guess is None
    guess, verdict = guess_or_search(q, grid, guess, method, equation)

    # Select and run.
    kernel = _DERIVATIVES[derivative] if guess.size else _without_eigenvalues
    job = Job(functools.partial(_at_unit_level, kernel, grid, method, UnitLevel(equation)))
    by_newton = was_searched and equation.root_finder == "newton"
    if by_newton and isinstance(method, Integrator) and kernel is by_formulas:
        alone = functools.partial(_after_a_search, grid=grid, method=method, equation=equation)
        job = dataclasses.replace(job, alone=alone)
    linearized = dispatcher.run(job, (), q, guess)

    # Report.
    linearized = linearized._replace(spectrum=judged(linearized.spectrum, q, grid, method, verdict))
    if xi is None:
        return mapped(linearized, grid)

    xi = checked_xi(xi, q, grid, method, equation)
    checks.count("xi.size times n", xi.size * grid.n, most=checks.MAX_SAMPLES)
    a, b = on_real_line(q, xi, grid.start, grid.dt, method, equation, derivative)
    return mapped(linearized, grid, a, b)


def _at_unit_level(
    kernel: Callable[..., Linearized],
    grid: Grid,
    method: Method,
    unit: UnitLevel,
    q: Array,
    guess: Array,
) -> Linearized:
    own = unit.grid(grid)
    found = kernel(unit.values(q), unit.values(guess), own.start, own.dt, method, unit.equation)
    return Linearized(unit.restored(found.spectrum), found.D, unit.values(found.scaled_H))


def _without_eigenvalues(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> Linearized:
    no_rows = jnp.zeros((0, 2 * q.size), complex)
    return Linearized(from_guesses(q, guess, start, dt, method, equation), no_rows, no_rows)


@np.errstate(all="ignore")  # as in XLA, a failure is NaN and has a status
def _after_a_search(
    q: Array, eigenvalues: np.ndarray, grid: Grid, method: Integrator, equation: Equation
) -> Linearized:
    """`by_formulas`, without compiling again the Newton's method that the search has compiled."""
    found = polished(q, eigenvalues, grid.dt, method, equation)
    return jax.device_put(at_roots(q, found, grid.start, grid.dt, method, equation))


def check_derivative(derivative: str) -> None:
    if derivative not in ("analytic", "autodiff"):
        raise ValueError(f'derivative must be "analytic" or "autodiff", got {derivative!r}.')


def checked_xi(xi: ArrayInput, q: Array, grid: Grid, method: Method, equation: Equation) -> Array:
    check_equation(equation, Feature.VANISHING, "xi")
    points = as_xi(xi, equation).ravel()
    if not isinstance(method, Integrator):
        raise ValueError("FourierCollocation has no continuous spectrum: drop xi or the method.")
    if subdivision("xi", points, q, grid, method, equation) > 1:
        raise ValueError("xi must lie in the Nyquist band |ξ| ≤ π/(2 dt). Use more samples.")
    kicks_verdict(q, grid, equation, method)
    return points
