"""The moments of the spectra of one chunk of noisy pulses."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.coefficients import continuous_core
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.statistics.simulation.chunks import Sums
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import (
    DiscreteSpectrum,
)

_STATUS_SLOTS = 32  # fixed, so that a new status does not change the checkpoint format


class Experiment(NamedTuple):
    q: Array
    grid: Grid
    noise: Noise
    method: Method
    equation: Equation
    eigenvalues: EitherArray  # where each trial starts
    center: np.ndarray  # about which the moments are taken
    kept: np.ndarray  # zeros, in the shape of the results to keep
    xi: Array | None
    gain: float  # on the noise


def vector_length(guess: EitherArray, xi: Array | None, equation: Equation) -> int:
    return 2 * (1 + equation.polarizations) * (guess.size + (0 if xi is None else xi.size))


def _on_line(
    q: Array, xi: Array | None, grid: Grid, method: Any, equation: Equation
) -> dict[str, Array]:
    if xi is None:
        return {}
    found = continuous_core(q, xi, grid.start, grid.dt, method, equation)
    return {"a_xi": found.a, "b_xi": found.b}


def _vector(spectra: DiscreteSpectrum, on_line: dict[str, Array]) -> Array:
    count = len(spectra.eigenvalues)
    blocks = (spectra.eigenvalues, spectra.b, *on_line.values())
    rows = (block.reshape(count, block.size // count) for block in blocks)
    return jnp.concatenate([part for row in rows for part in (row.real, row.imag)], axis=1)


def moments(experiment: Experiment, index: Array, keys: Array, counted: Array) -> Sums:
    """Moments about the noise-free spectrum, which is near enough the mean to lose no digits."""
    grid = experiment.grid
    method = experiment.method
    equation = experiment.equation
    draws = jax.vmap(lambda key: experiment.noise.sample(key, grid, equation=equation))(keys)
    noisy = experiment.q[None] + experiment.gain * draws
    spectra = from_guesses(noisy, experiment.eigenvalues, grid.start, grid.dt, method, equation)
    on_line = _on_line(noisy, experiment.xi, grid, method, equation)
    x = _vector(spectra, on_line) - experiment.center[None]
    on_xi = x[:, vector_length(experiment.eigenvalues, None, equation) :]
    good = counted & spectra.valid.all(1) & jnp.isfinite(on_xi).all(1)
    x = jnp.where(good[:, None], x, 0)
    causes = jnp.where(counted[:, None], spectra.status, 0).ravel()
    sums = {
        "count": good.sum(),
        "causes": jnp.bincount(causes, length=_STATUS_SLOTS),
        "sensitivities": jnp.where(good[:, None], spectra._sensitivities, 0).sum(0),
        "x": x.sum(0),
        "xy": x.T @ x,
        "xxy": (x**2).T @ x,
        "xxyy": (x**2).T @ x**2,
    }
    if len(experiment.kept):  # each kept trial is added into a row of its own
        for name, values in {"eigenvalues": spectra.eigenvalues, "b": spectra.b, **on_line}.items():
            rows = jnp.zeros((len(experiment.kept), *values.shape[1:]), complex)
            sums[name] = rows.at[index].set(values, mode="drop")
    return sums
