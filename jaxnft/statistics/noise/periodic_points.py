"""How noise moves the main spectrum of a periodic signal."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.transfer import Cells
from jaxnft.scattering.periodic import bands, hill, zeros
from jaxnft.scattering.periodic.monodromy import resampled
from jaxnft.scattering.periodic.spectrum import table_of
from jaxnft.statistics.noise.moments import propagated
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.status import Status


@functools.partial(program, static_argnames=("cells", "radius"))
def main_covariance(
    q: Array,
    found: PeriodicSpectrum,
    noise: Noise,
    grid: Grid,
    cells: int,
    radius: int,
    equation: Equation,
) -> Array:
    period = grid.duration
    simple = jnp.tile(found.simple, 2)
    region = jax.lax.stop_gradient(found.region) * period

    def points(q: Array) -> Array:
        table, _ = table_of(resampled(q * period, cells), region, radius, equation)
        u = zeros.differentiable(table, 1.0 * found.sign, found.main * period, found.status)
        return jnp.where(simple, jnp.concatenate([u.real, u.imag]), 0) / period

    _, pullback = jax.vjp(points, q)
    (gradients,) = map_batch(pullback, simple.shape, 2**12 // cells, jnp.eye(simple.size))
    return jnp.where(simple[:, None] & simple[None], propagated(gradients, noise, grid), np.nan)


@functools.partial(jax.jit, static_argnames=("cells", "segments"))
def edge_gradients(
    q: Array, edges: Array, period: float, cells: int, segments: int, equation: Equation
) -> Array:
    """∂E/∂q of simple band edges, of shape (edges, n). It is −ψ² dt, for ψ of unit norm."""
    mean = jax.lax.stop_gradient(q.real.mean())

    def prepared(q: Array) -> Cells:
        return bands.cells_of(resampled((q - mean) * period**2 / cells, cells), segments, equation)

    own, pullback = jax.vjp(prepared, q.real)

    def gradient(energy: Array) -> Array:
        by_cells, slope = jax.grad(hill.trace_at, (0, 1))(own, (energy + mean) * period**2)
        return -pullback(by_cells)[0] / (jnp.where(slope == 0, 1, slope) * period**2)

    return map_batch(gradient, edges.shape, 2**14 // cells, edges)


@functools.partial(program, static_argnames=("cells", "segments"))
def edge_covariance(
    q: Array, found: BandSpectrum, noise: Noise, grid: Grid, cells: int, segments: int
) -> Array:
    simple = found.status == Status.OK
    equation = found.equation
    edges = jnp.where(simple, found.band_edges, jnp.nan_to_num(found.band_edges[0]))
    gradients = edge_gradients(q, edges, grid.duration, cells, segments, equation)
    matrix = propagated(gradients + 0j, noise, grid) * equation.noise_factor
    return jnp.where(simple[:, None] & simple[None], matrix, np.nan)
