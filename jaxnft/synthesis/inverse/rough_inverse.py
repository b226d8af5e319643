"""One pass of the inverse transform: on all cores, or padded to a size that lengths share."""

import dataclasses

import jax
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.padding import padded_size
from jaxnft.scattering.continuous.trace_formula import given_values
from jaxnft.scattering.integrators.padded import with_zeros
from jaxnft.synthesis.inverse.one_pass import Estimate, estimate_batch, own_shapes, without_xi
from jaxnft.synthesis.inverse.radiation import PHASES, Window
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum

_WORK = 32  # of a sample, in that of following one eigenvalue


def _extended(continuous: ContinuousSpectrum, size: int) -> ContinuousSpectrum:
    """On more points of its ξ grid, where nothing is reflected."""
    xi = np.asarray(continuous.xi)
    values = without_xi(continuous)
    values = jax.tree.map(lambda v: with_zeros(np.asarray(v), size), values)
    if values.a is not None:
        values.a[xi.size :] = np.exp(1j * np.angle(values.a[xi.size - 1]))
    return dataclasses.replace(
        values, xi=xi[0] + (xi[-1] - xi[0]) / (xi.size - 1) * np.arange(size)
    )


def _batch_of(
    continuous: ContinuousSpectrum, discrete: DiscreteSpectrum | None, use_of_a: EitherArray
) -> tuple[int, ...]:
    batch_shape = continuous.equation.batch_shape
    batches = [use_of_a.shape, batch_shape(given_values(continuous))]
    if continuous.a is not None:
        batches += [continuous.a.shape[:-1]]
    if discrete is not None:
        amplitudes = discrete.residues if discrete.b is None else discrete.b
        batches += [batch_shape(amplitudes), discrete.eigenvalues.shape[:-1]]
        batches += [discrete.status.shape[:-1]]
    return np.broadcast_shapes(*batches)


def rough_inverse(
    continuous: ContinuousSpectrum,
    discrete: DiscreteSpectrum | None,
    use_of_a: EitherArray,
    grid: Grid,
    order: int = 6,
) -> Estimate:
    """`use_of_a` holds a `UseOfA` for each spectrum, or one for all."""
    n = grid.n

    def on_window(
        continuous: ContinuousSpectrum, discrete: DiscreteSpectrum | None, use: Array, size: int
    ) -> Estimate:
        window = Window(start=grid.start - (size - n) * grid.dt, dt=grid.dt, live=n, n=size)
        # Padded or not, the finer circle has about the same points, and so the same error.
        phases = 2 * round(PHASES * padded_size(n) / size / 2)
        return estimate_batch(continuous, discrete, use[..., 0], window, order, phases)

    def kernel(
        values: ContinuousSpectrum, discrete: DiscreteSpectrum | None, use: Array
    ) -> Estimate:
        return on_window(dataclasses.replace(values, xi=continuous.xi), discrete, use, n)

    def alone(_: ContinuousSpectrum, discrete: DiscreteSpectrum | None, use: Array) -> Estimate:
        """The window grows to the left, and the ξ grid to the right."""
        wider = _extended(continuous, padded_size(continuous.xi.size))
        return on_window(wider, discrete, use, padded_size(n))

    def crop(found: Estimate) -> Estimate:
        found = jax.tree.map(np.asarray, found)  # what follows is small, and quicker in NumPy
        return found._replace(q=found.q[..., -n:])

    batch = _batch_of(continuous, discrete, use_of_a)
    parts = without_xi(continuous), discrete, use_of_a[..., None]
    if batch:
        parts = jax.tree.map(
            lambda x, own: dispatcher.broadcast_to(x, batch + own.shape), parts, own_shapes(parts)
        )
    job = Job(kernel, _WORK * n, alone, crop, captured=continuous.xi)
    return dispatcher.run(job, batch, *parts)
