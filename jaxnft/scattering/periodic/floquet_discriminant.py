"""The Floquet discriminant, whose zeros and levels make the periodic spectrum."""

from jax import Array
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.continuous.points import largest_size
from jaxnft.scattering.periodic import region_plan
from jaxnft.scattering.periodic.region import FINE
from jaxnft.scattering.periodic.spectrum import discriminant
from jaxnft.types.grid import Grid


@verb
def floquet_discriminant(
    q: ArrayInput,
    grid: Grid,
    points: ArrayInput,
    *,
    focusing: bool = True,
    equation: Equation = SCALAR,
) -> Complex[Array, "..."]:
    """Δ(λ) = tr M / 2, where M is the transfer matrix over the period `grid.duration`.

    Args:
        q: one period, shape (..., n).
        grid: its times.
        points: any complex λ, whose shape takes the place of q's last axis. Traced ones give NaN
            beyond |λ| = 1.6 / dt or so.
        focusing: whether κ is +1, or −1.
        equation: `NLSE()`, or `KdV()`.

    >>> delta = nft.floquet_discriminant(jnp.full(16, 3.0), nft.Grid(n=16, duration=1.0), 4.0)
    >>> bool(jnp.isclose(delta, jnp.cos(5.0)))
    True
    """
    q, equation, _ = region_plan.checked(q, grid, focusing, equation)
    u = checks.as_complex("points", points) * grid.duration
    checks.finite("points", u)
    reach = dispatcher.sized(largest_size, u, traced=4 * FINE * grid.n)
    return discriminant(region_plan.on_fine_cells(q, reach, 64, equation), u, equation)
