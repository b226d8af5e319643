"""One pass of the inverse transform: on all cores, or padded to a size that lengths share."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.base.tracing import is_eager
from jaxnft.dispatch.padding import padded_size
from jaxnft.dispatch.threads import in_pieces
from jaxnft.scattering.continuous.trace_formula import given_values
from jaxnft.scattering.integrators.padded import with_zeros
from jaxnft.synthesis.inverse.one_pass import Estimate, estimate_batch, with_one_batch, without_xi
from jaxnft.synthesis.inverse.radiation import PHASES, Window
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum

_WORK = 32  # of a sample, for `in_pieces`


def _extended(continuous: ContinuousSpectrum, size: int) -> ContinuousSpectrum:
    """On more points of its ξ grid, where nothing is reflected."""
    xi, values = np.asarray(continuous.xi), without_xi(continuous)
    values = jax.tree.map(lambda v: with_zeros(np.asarray(v), size), values)
    if values.a is not None:
        values.a[xi.size :] = np.exp(1j * np.angle(values.a[xi.size - 1]))
    return dataclasses.replace(
        values, xi=xi[0] + (xi[-1] - xi[0]) / (xi.size - 1) * np.arange(size)
    )


def _is_one_pulse(
    continuous: ContinuousSpectrum, discrete: DiscreteSpectrum | None, trust: Array
) -> bool:
    batch_shape = continuous.equation.batch_shape
    batches = [trust.shape, batch_shape(given_values(continuous))]
    if continuous.a is not None:
        batches += [continuous.a.shape[:-1]]
    if discrete is not None:
        amplitudes = discrete.residues if discrete.b is None else discrete.b
        batches += [batch_shape(amplitudes), discrete.eigenvalues.shape[:-1]]
        batches += [discrete.status.shape[:-1]]
    return not any(batches)


def rough_inverse(
    continuous: ContinuousSpectrum,
    discrete: DiscreteSpectrum | None,
    trust: Array,
    grid: Grid,
    order: int = 6,
) -> Estimate:
    """A given a is ignored where `trust` is 0, used if it helps where 1, and preferred where 2."""
    n, dt = grid.n, grid.dt

    def core(values: Any, solitons: Any, trust: Any, xi: Any = continuous.xi, size: int = n) -> Any:
        on_grid, window = (
            dataclasses.replace(values, xi=xi),
            Window(grid.start - (size - n) * dt, dt, n, size),
        )
        # Padded or not, the finer circle has about the same points, and so the same error.
        phases = 2 * round(PHASES * padded_size(n) / size / 2)
        return estimate_batch(on_grid, solitons, trust[..., 0], window, order, phases)

    parts = without_xi(continuous), discrete, trust[..., None]
    if not is_eager(continuous, parts):
        return core(*parts)
    if not _is_one_pulse(continuous, discrete, trust):
        batch, spread = with_one_batch(jax.tree.map(np.asarray, parts), np)
        return in_pieces(core, batch, _WORK * n, *spread)
    # One pulse takes a program that other lengths share. Its window grows to the left.
    wider = _extended(continuous, padded_size(continuous.xi.size))
    found = core(without_xi(wider), discrete, np.asarray(trust)[None], wider.xi, padded_size(n))
    found = jax.tree.map(np.asarray, found)  # what follows is small, and quicker in NumPy
    return found._replace(q=found.q[..., -n:])
