"""Detection with each burst's own covariance."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.matrices import hermitian_solve
from jaxnft.base.xla.split import abs2
from jaxnft.links.parts import System
from jaxnft.links.transmitters.carriers import noise
from jaxnft.types.link import noise_of

_PLACES = 3  # along the link, at which the noise map is taken
# What first order misses (neighbors, cut tails, the loss along a span) counts as white noise of
# this share of the mean variance.
_LOADING = 0.1
_FLOOR = 1e-12  # keeps the covariance invertible without noise
_ROUNDS = 3  # of decisions, each given the last ones on the other carriers
_MISFIT = 8.0  # χ² for each degree of freedom


def _real(values: Array) -> Array:
    return jnp.concatenate([values.real, values.imag])


def _inverse(matrix: Array) -> Array:
    return hermitian_solve(matrix, jnp.eye(len(matrix)))


def _inverse_of_pairs(blocks: Array) -> Array:
    """Of symmetric 2 × 2 matrices."""
    determinant = blocks[:, :1, :1] * blocks[:, 1:, 1:] - blocks[:, :1, 1:] ** 2
    return blocks[:, ::-1, ::-1] * np.array([[[1, -1], [-1, 1]]]) / determinant


def cleaned(bursts: Any, q: Array, system: System) -> tuple[Array, Array]:
    """Each symbol of one burst less the noise that the rest reveals, and what spread is left."""
    grid = system.grid
    count = bursts.gains.size
    medium = noise.medium_of(system.channel)
    u = bursts._read(q, grid, system.z)
    solitons = bursts._soliton_symbols(q, grid, system.z)
    first = jnp.append(bursts._project(u, bursts._reader(u, grid)), solitons)
    exists = np.arange(max(bursts.orders))[None] < np.array(bursts.orders)[:, None]
    digits = jnp.where(exists, abs2(first[:, None] - bursts.alphabet), np.inf).argmin(1)
    along = noise.entries(medium, _PLACES)
    spread = noise.of_sum(
        lax.stop_gradient(bursts), digits, grid, noise_of(medium), along, "analytic"
    )
    spread /= 10 ** (getattr(system.channel, "power_db", 0.0) / 10)
    spread += (_LOADING * spread.diagonal().mean() + _FLOOR) * jnp.eye(len(spread))

    shapes = np.kron(np.eye(len(u)), bursts.comb.values(bursts.comb.read_at(grid.duration)).T)
    model = np.block([[shapes.real, -shapes.imag], [shapes.imag, shapes.real]])
    model = model * jnp.tile(bursts._units(), 2)[None]
    weighted = hermitian_solve(spread, model)
    left = _inverse(model.T @ weighted)
    estimate = left @ (weighted.T @ _real(u.ravel()))
    symbols, variances = _given_the_rest(
        estimate, left, bursts.alphabet[:count, : bursts.points.size]
    )
    # After wrong first decisions the covariance is another burst's, and would do harm.
    rest = _real(u.ravel()) - model @ estimate
    misfit = rest @ hermitian_solve(spread, rest) / (len(model) - len(left))
    symbols = jnp.where(misfit < _MISFIT, symbols, first[:count])
    return jnp.append(symbols, solitons), jnp.append(jnp.sqrt(variances), jnp.ones(solitons.size))


def _given_the_rest(estimate: Array, covariance: Array, alphabet: Array) -> tuple[Array, Array]:
    """Soft cancellation: each symbol's estimate uses the others' decisions, and never its own."""
    count = len(alphabet)
    pair = np.arange(count)[:, None] + np.array([[0, count]])
    blocks = (pair[:, :, None], pair[:, None])
    points = jnp.stack([alphabet.real, alphabet.imag], -1)

    def refine(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, spreads = state
        gaps = values[:, None] - points
        distances = jnp.einsum("fmi,fij,fmj->fm", gaps, _inverse_of_pairs(spreads), gaps)
        posterior = jax.nn.softmax(-distances / 2)
        mean = jnp.einsum("fm,fmi->fi", posterior, points)
        doubt = jnp.einsum("fm,fmi,fmj->fij", posterior, *[points - mean[:, None]] * 2)
        precision = _inverse(covariance.at[blocks].add(doubt))
        own = _inverse_of_pairs(precision[blocks])
        pull = (precision @ (estimate - mean.T.ravel()))[pair]
        return mean + jnp.einsum("fij,fj->fi", own, pull), own - doubt

    values, spreads = lax.fori_loop(0, _ROUNDS, refine, (estimate[pair], covariance[blocks]))
    return lax.complex(*values.T), jnp.trace(spreads, axis1=1, axis2=2)
