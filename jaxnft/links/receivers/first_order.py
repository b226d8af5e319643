"""Each symbol's first-order covariance, and the likelihoods and error rates that follow from it.

All in (Re λ, Im λ, ln|b|, arg b), where the noise is closest to Gaussian.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.doses import Doses, channel_covariance, doses_of, length_of
from jaxnft.statistics.noise.moments import real_vector, sheared
from jaxnft.statistics.solitons.guard import warn_of_defect
from jaxnft.statistics.solitons.linearization import polar_fit_covariance
from jaxnft.synthesis.darboux.guard import loss_verdict
from jaxnft.types.grid import Grid
from jaxnft.types.link import Medium
from jaxnft.types.noise import Noise

_BEAT_PER_PANEL = 2.0  # of the quadrature along a link: a receiver needs few digits


class Model(NamedTuple):
    """The symbols as the receiver expects them, with b raveled, each with its covariance."""

    eigenvalues: Array
    b: Array
    covariances: Array


@functools.partial(program, static_argnames="by_fit")
def expected(
    lam: Array,
    b: Array,
    grid: Grid,
    channel: Noise | Doses,
    by_fit: bool,
    equation: Equation = SCALAR,
) -> tuple[Model, Array]:
    """The `Model` of these symbols, and the grid's defect."""

    def covariance(lam: Array, b: Array) -> tuple[Array, Array]:
        if by_fit and not isinstance(channel, Doses):
            return polar_fit_covariance(lam, b, grid, channel)
        return channel_covariance(lam, b, grid, channel, equation)

    covariances, defects = map_batch(
        jax.checkpoint(covariance), b.shape[:1], 2048 // grid.n, lam, b
    )
    b = equation.evolved(lam, b, length_of(channel))
    if equation.shape:  # from changes relative to the vector's size to those of each component
        covariances = jax.vmap(
            lambda matrix, b: sheared(matrix, equation, equation.amplitude_scale(b)[None] / b)
        )(covariances, b)
    return Model(lam, b.reshape(len(b), -1), covariances), defects.max()


def checked_model(
    lam: Array, b: Array, grid: Grid, channel: Medium, by_fit: bool, equation: Equation = SCALAR
) -> Model:
    doses = doses_of(channel, np.asarray(lam).mean(0).round(2), _BEAT_PER_PANEL)
    loss_verdict(lam, b, grid)
    model, defect = expected(lam, b, grid, doses, by_fit=by_fit, equation=equation)
    warn_of_defect(defect)
    return model


def offsets(lam: Array, log_b: Array, model: Model, metric: Array) -> Array:
    """From each symbol to each of the spectra: shape (spectra, S, size of a covariance).

    Phases are wrapped around the value that the eigenvalues' offsets predict, which on a long link
    can be many turns away.
    """
    of_lam = slice(2 * lam.shape[1])
    phases = slice(-log_b.shape[1], None)
    d = real_vector(lam[:, None] - model.eigenvalues[None], log_b[:, None] - jnp.log(model.b)[None])
    regression = jnp.linalg.solve(metric[:, of_lam, of_lam], metric[:, of_lam, phases])
    predicted = jnp.einsum("psi,sik->psk", d[..., of_lam], regression)
    turns = jnp.round((d[..., phases] - predicted) / (2 * np.pi))
    return d.at[..., phases].add(-2 * np.pi * turns)


def log_likelihoods(lam: Array, log_b: Array, model: Model, metric: Array) -> Array:
    """Of each symbol for each of the spectra."""
    d = offsets(lam, log_b, model, metric)
    squared = jnp.einsum("psi,sij,psj->ps", d, jnp.linalg.inv(metric), d)
    return -(squared + jnp.linalg.slogdet(metric)[1][None]) / 2


def log_pairwise(model: Model, metric: Array) -> Array:
    """A smooth estimate of ln P(symbol i is taken for j), shape (S, S)."""
    covariances = model.covariances
    d = offsets(model.eigenvalues, jnp.log(model.b), model, metric)  # [i, j]: from j to i
    own = jnp.eye(len(d), dtype=bool)
    d = jnp.where(own[..., None], 1.0, d)
    # Decide along the direction w that the pair's mean metric makes best.
    pooled = (metric[:, None] + metric[None]) / 2
    w = jnp.linalg.solve(pooled, d[..., None])[..., 0]
    spread_i = jnp.sqrt(jnp.einsum("ija,iab,ijb->ij", w, covariances, w))
    spread_j = jnp.sqrt(jnp.einsum("ija,jab,ijb->ij", w, covariances, w))
    return jnp.where(
        own, -np.inf, jax.scipy.special.log_ndtr(-(w * d).sum(-1) / (spread_i + spread_j))
    )
