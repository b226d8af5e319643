"""a(λ) at any points on or above the real line."""

from jax import Array
from jaxtyping import Complex

from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.coefficients import (
    a_core,
)
from jaxnft.scattering.continuous.points import as_closed_upper_half_plane, check_poles, subdivision
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, check_integrator
from jaxnft.scattering.sampling_verdicts import kicks_verdict, sampling_verdict
from jaxnft.types.grid import Grid, as_pulse


@verb
def a_coefficient(
    q: ArrayInput,
    grid: Grid,
    points: ArrayInput,
    *,
    focusing: bool = True,
    method: Integrator = DEFAULT_METHOD,
    equation: Equation = SCALAR,
) -> Complex[Array, "..."]:
    """a(λ) at `points` on or above the real line: the batch axes of q, then those of `points`.

    Args:
        q: samples, shape (..., n), or in two polarizations (..., 2, n).
        grid: the sample times.
        points: complex λ with Im λ ≥ 0, of any shape.
        focusing: whether κ is +1, or −1.
        method: an integrator: `Magnus()`, `Kicks()`, `CFQM()` or `Midpoint()`.
        equation: `NLSE()`, `Manakov()` or `KdV()`.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> print(f"{nft.a_coefficient(1 / jnp.cosh(grid.t), grid, 1.5j).real:.8f}")
    0.50000000
    """
    q = as_pulse(q, grid, equation, batched=True)
    lam = as_closed_upper_half_plane(points)
    equation = equation.with_focusing(focusing)
    check_poles("points", lam, equation)
    check_integrator(method, equation)
    sampling_verdict(q, grid, equation, method)
    kicks_verdict(q, grid, equation, method)
    factor = subdivision("points", lam, q, grid, method, equation)
    return a_core(q, lam, grid.dt, method, equation, factor)
