"""The points at which a and b are asked for, and how finely the cells must be cut for them."""

import math

import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch import dispatcher
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.types.grid import Grid

_NYQUIST = 1.01 * math.pi / 2  # in ξ dt, with room for a grid that ends just past it


def largest_size(values: np.ndarray) -> float:
    return np.max(np.abs(values), where=np.isfinite(values), initial=0)


def subdivision(
    name: str, points: Array, q: Array, grid: Grid, method: Integrator, equation: Equation
) -> int:
    """Into how many parts to cut each cell so that `points` and `q` are in reach, if known."""
    excess = 1.0
    reach = method.reach / equation.polarizations**0.5
    for values, limit, power in ((points, _NYQUIST, 1), (q, reach, equation.dimension)):
        largest = dispatcher.sized(largest_size, values, traced=0.0)
        excess = max(excess, (largest / limit) ** (1 / power) * grid.dt)
    factor = 2 ** math.ceil(math.log2(excess))
    if factor > 1 and factor * grid.n > checks.MAX_SAMPLES:
        raise ValueError(
            f"{name} or q is {excess:.3g} times larger than this grid resolves "
            f"(|{name}| ≤ {_NYQUIST / grid.dt:.3g}). Check their units."
        )
    return factor


def check_poles(name: str, points: Array, equation: Equation) -> None:
    checks.require(name, points, lambda x: ~equation.is_pole(x), f"avoid {equation.poles}")


def as_xi(xi: ArrayInput, equation: Equation = SCALAR) -> Array:
    points = checks.as_real("xi", xi)
    checks.finite("xi", points)
    check_poles("xi", points, equation)
    checks.count("The size of xi", points.size, most=checks.MAX_SAMPLES)
    return points


def as_closed_upper_half_plane(points: ArrayInput) -> Array:
    lam = checks.as_complex("points", points)
    checks.require("points", lam, lambda z: np.isfinite(z) & (z.imag >= 0), "be finite, Im λ ≥ 0")
    return lam
