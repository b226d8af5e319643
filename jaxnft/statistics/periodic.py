"""How noise moves the main spectrum of a periodic signal."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxnft._support.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.periodic import zeros
from jaxnft.scattering.periodic.monodromy import resampled
from jaxnft.scattering.periodic.plan import Region, planned
from jaxnft.scattering.periodic.spectrum import spectrum_of, table_of, without_padding
from jaxnft.statistics.noise import Noise, check_noise, propagated
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.xla.loops import map_batch
from jaxnft.xla.meshes import on_any_mesh


@on_any_mesh
def periodic_covariance(
    q: ArrayInput,
    grid: Grid,
    noise: Noise,
    *,
    region: Region = None,
    focusing: bool = True,
    equation: Equation = SCALAR,
) -> Float[Array, "2K 2K"]:
    """The first-order covariance of (Re λ, Im λ), for the `main` points of `periodic_spectrum`.

    Rows and columns of points that are not simple are NaN: noise splits such a point. The
    prediction holds while the scatter is well below the distance between points.

    Args:
        q: one period, shape (n,).
        grid: its times.
        noise: a noise model. The noise repeats with the signal.
        region, focusing, equation: as for `periodic_spectrum`.
    """
    check_noise(noise)
    plan = planned(q, grid, region, focusing, equation)
    q, found = as_pulse(q, grid), without_padding(spectrum_of(plan, grid))
    return _covariance(q, found, noise, grid, plan.samples.size, plan.radius, plan.equation)


@functools.partial(jax.jit, static_argnames=("cells", "radius"))
def _covariance(
    q: Array,
    found: PeriodicSpectrum,
    noise: Noise,
    grid: Grid,
    cells: int,
    radius: int,
    equation: Equation,
) -> Array:
    period, simple = grid.duration, jnp.tile(found.simple, 2)
    region = jax.lax.stop_gradient(found.region) * period

    def points(q: Array) -> Array:
        table, _ = table_of(resampled(q * period, cells), region, radius, equation)
        u = zeros.differentiable(table, 1.0 * found.sign, found.main * period, found.status)
        return jnp.where(simple, jnp.concatenate([u.real, u.imag]), 0) / period

    _, pullback = jax.vjp(points, q)
    (gradients,) = map_batch(pullback, simple.shape, 2**12 // cells, jnp.eye(simple.size))
    return jnp.where(simple[:, None] & simple[None], propagated(gradients, noise, grid), np.nan)
