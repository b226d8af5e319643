"""The covariance of a periodic signal's main spectrum."""

from jax import Array
from jaxtyping import Float

from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.periodic import band_plan
from jaxnft.scattering.periodic.periodic_spectrum import has_bands, spectrum_of, without_padding
from jaxnft.scattering.periodic.region_plan import Region, planned
from jaxnft.statistics.noise.periodic_points import edge_covariance, main_covariance
from jaxnft.types.covariance import PERIODIC_POINTS, labels
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.noise import Noise, check_noise


@labels(PERIODIC_POINTS)
@verb
def periodic_covariance(
    q: ArrayInput,
    grid: Grid,
    noise: Noise,
    *,
    region: Region = None,
    focusing: bool = True,
    equation: Equation = SCALAR,
    modes: int | None = None,
) -> Float[Array, "N N"]:
    """The first-order covariance of (Re λ, Im λ), for the `main` points of `periodic_spectrum`.

    For KdV it is that of the `band_edges`, which `amplitude_errors` turns into error bars.
    Rows and columns of points that are not simple are NaN: noise splits such a point. The
    prediction holds while the scatter is well below the distance between points.

    Args:
        q: one period, shape (n,).
        grid: its times.
        noise: a noise model. The noise repeats with the signal.
        region, focusing, equation, modes: as for `periodic_spectrum`.
    """
    check_noise(noise)
    if has_bands(equation, modes):
        pulse = as_pulse(q, grid, equation)
        own, sampling = band_plan.planned(q, grid, region, modes, focusing, equation)
        edges = band_plan.band_spectrum(own, grid, equation, sampling)
        return edge_covariance(pulse, edges, noise, grid, own.samples.size, own.sizes.segments)
    plan = planned(q, grid, region, focusing, equation)
    q = as_pulse(q, grid)
    found = without_padding(spectrum_of(plan, grid))
    return main_covariance(q, found, noise, grid, plan.samples.size, plan.radius, plan.equation)
