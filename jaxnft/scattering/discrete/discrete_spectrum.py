"""The discrete spectrum: the zeros λ_k of a(λ) above the real line, and their amplitudes b_k.

With guesses, `following.py` runs Newton's method from each. Without, `scattering/search` counts the
eigenvalues and finds them all. Either way `measurement.py` then measures the errors that are in
doubt, and `judgment.py` says what they mean.
"""

from typing import Literal

from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete.following import checked_guess, follow
from jaxnft.scattering.discrete.judgment import error_verdict, marked_discrete
from jaxnft.scattering.discrete.measurement import with_errors
from jaxnft.scattering.discrete.problem import Problem, check_method
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.search.search import search_all
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import DiscreteSpectrum


@verb
def discrete_spectrum(
    q: ArrayInput,
    grid: Grid,
    guess: ArrayInput | None = None,
    *,
    method: Method = DEFAULT_METHOD,
    max_eigenvalues: int | Literal["auto"] | None = None,
    progress: bool | None = None,
    equation: Equation = SCALAR,
    estimate_error: bool = False,
) -> DiscreteSpectrum:
    """The eigenvalues λ_k (the zeros of a above the real line), with their b_k and residues.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: their times.
        guess: starting points, shape (K,) or (..., K); results keep their order. Without them
            every eigenvalue is searched for, and results go by falling Im λ, then rising Re λ.
        method: an integrator, or `FourierCollocation()`.
        max_eigenvalues: the number of slots of a search. It is needed under `jit` and for a
            batch; one concrete pulse gets exactly as many slots as it has eigenvalues. With "auto",
            an eager call searches a batch pulse by pulse, and pads to the largest count.
        progress: whether a search shows a bar. By default, long ones on a terminal do.
        equation: `NLSE()`, `Manakov()` or `KdV()`. `NLSE(background=ρ)` has breathers, and with
            `focusing=False` dark solitons, whose λ and guesses are real.
        estimate_error: whether to measure the method's error, on finer cells, and return it as
            `.errors.eigenvalues` and `.errors.b`. What the samples never held is not in it.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> s = nft.discrete_spectrum(2.2 / jnp.cosh(grid.t), grid)
    >>> print(s.eigenvalues.imag.round(8), s.b.real.round(8))
    [1.7 0.7] [-1.  1.]
    """
    # Convert and check.
    q = as_pulse(q, grid, equation, batched=True)
    check_method(method, equation)
    problem = Problem(q, grid, method, equation, estimate_error)

    # Select and run.
    if guess is None:
        found = search_all(problem, max_eigenvalues, progress)
    else:
        found = follow(problem, checked_guess(guess, problem, max_eigenvalues))

    # Report.
    spectrum = with_errors(
        found.spectrum, q, grid, method, found.levels, everywhere=estimate_error, parts=found.parts
    )
    within_tolerance = error_verdict(spectrum, grid, method)
    return marked_discrete(spectrum, found.verdict, within_tolerance, keep_errors=estimate_error)
