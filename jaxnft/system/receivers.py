"""Receivers: from a noisy pulse to the symbol that was sent.

They decide in (Re λ, Im λ, ln|b|, arg b), where the noise is closest to Gaussian.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxnft._support.checks import ArrayInput
from jaxnft.channel.link import Channel, Link, channel_covariance, check_channel, distance
from jaxnft.equations.base import Equation, check_one_polarization
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.zeros import roots
from jaxnft.statistics.covariance import real_vector
from jaxnft.statistics.solitons import polar_fit_covariance, trusted
from jaxnft.synthesis.darboux import synthesize, warn_of_loss
from jaxnft.system.constellation import Constellation, checked
from jaxnft.system.fit import fit_batch
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.xla.loops import map_batch
from jaxnft.xla.meshes import on_any_mesh
from jaxnft.xla.split import abs2


class Receiver:
    """How the spectrum is estimated, and which covariance measures distances from a symbol."""

    def _estimate(self, q: Array, grid: Grid, lam: Array, b: Array) -> DiscreteSpectrum:
        def one(q: Array) -> DiscreteSpectrum:
            # Exactly K eigenvalues were sent, so the estimates always repel each other.
            samples, guess = q[None] * grid.dt, lam.mean(0) * grid.dt
            found = roots.from_guesses(samples, guess, DEFAULT_METHOD, SCALAR, jnp.zeros_like)
            return roots.in_physical_units(found, grid.start, grid.dt, SCALAR)

        return map_batch(one, q.shape[:1], 2048 // grid.n, q)

    def _metric(self, covariances: Array) -> Array:
        return covariances


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class NearestReceiver(Receiver):
    """The NFT, then the nearest symbol."""

    def _metric(self, covariances: Array) -> Array:
        spread = jnp.diagonal(covariances, axis1=1, axis2=2).mean()
        return jnp.broadcast_to(spread * jnp.eye(covariances.shape[1]), covariances.shape)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class CovarianceReceiver(Receiver):
    """The NFT, then the likeliest symbol under each symbol's own covariance.

    Since errors of λ and b are correlated, this uses the measured λ to correct b.
    """


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class FitReceiver(Receiver):
    """`fit_solitons` from the nearest waveform, then the likeliest symbol under its covariance."""

    def _estimate(self, q: Array, grid: Grid, lam: Array, b: Array) -> DiscreteSpectrum:
        pulses = synthesize(lam, b, grid=grid)
        nearest = (2 * (q @ pulses.conj().T).real - abs2(pulses).sum(1)[None]).argmax(1)
        return fit_batch(q, grid, lam[nearest], b[nearest])


DEFAULT_RECEIVER = CovarianceReceiver()


def check_receiver(receiver: Receiver) -> None:
    if not isinstance(receiver, Receiver):
        raise TypeError(
            "receiver must be NearestReceiver(), CovarianceReceiver() or FitReceiver(), "
            f"got {receiver!r}."
        )


class Model(NamedTuple):
    """The symbols as the receiver expects them, each with its covariance."""

    eigenvalues: Array
    b: Array
    covariances: Array


def expected(
    lam: Array,
    b: Array,
    grid: Grid,
    channel: Channel,
    receiver: Receiver,
    near: np.ndarray,
    beat_per_panel: float,
) -> tuple[Model, Array]:
    """The `Model` of these symbols, and the grid's defect. `near` are concrete eigenvalues."""
    covariance = channel_covariance(near, grid, channel, beat_per_panel)
    if isinstance(receiver, FitReceiver) and not isinstance(channel, Link):
        covariance = jax.tree_util.Partial(polar_fit_covariance, grid=grid, noise=channel)
    covariances, defects = map_batch(
        jax.checkpoint(covariance), b.shape[:1], 2048 // grid.n, lam, b
    )
    return Model(lam, b * jnp.exp(4j * lam**2 * distance(channel)), covariances), defects.max()


def receiver_model(
    symbols: Constellation, grid: Grid, channel: Channel, receiver: Receiver
) -> Model:
    near = tuple(np.asarray(symbols.eigenvalues).mean(0).round(2).tolist())
    warn_of_loss(symbols.eigenvalues, symbols.b, grid)
    return trusted(*_receiver_model(symbols, grid, channel, receiver, near))


@functools.partial(jax.jit, static_argnames="near")
def _receiver_model(
    symbols: Constellation,
    grid: Grid,
    channel: Channel,
    receiver: Receiver,
    near: tuple[complex, ...],
) -> tuple[Model, Array]:
    return expected(symbols.eigenvalues, symbols.b, grid, channel, receiver, np.array(near), 2.0)


def offsets(lam: Array, b: Array, model: Model, metric: Array) -> Array:
    """From each symbol to each of the spectra (lam, b): shape (spectra, S, 4K).

    Phases are wrapped around the value that the eigenvalues' offsets predict, which on a long link
    can be many turns away.
    """
    count = lam.shape[1]
    d_lam = lam[:, None] - model.eigenvalues[None]
    d = real_vector(d_lam, jnp.log(b)[:, None] - jnp.log(model.b)[None])
    regression = jnp.linalg.solve(
        metric[:, : 2 * count, : 2 * count], metric[:, : 2 * count, 3 * count :]
    )
    predicted = jnp.einsum("psi,sik->psk", d[..., : 2 * count], regression)
    turns = jnp.round((d[..., 3 * count :] - predicted) / (2 * np.pi))
    return d.at[..., 3 * count :].add(-2 * np.pi * turns)


def log_likelihoods(q: Array, grid: Grid, model: Model, receiver: Receiver) -> tuple[Array, Array]:
    """For pulses (P, n): scores (P, S), all zero where the estimate failed, and which are valid."""
    estimate = receiver._estimate(q, grid, model.eigenvalues, model.b)
    valid = estimate.valid.all(1)
    metric = receiver._metric(model.covariances)
    d = offsets(estimate.eigenvalues, estimate.b, model, metric)
    squared = jnp.einsum("psi,sij,psj->ps", d, jnp.linalg.inv(metric), d)
    scores = -(squared + jnp.linalg.slogdet(metric)[1][None]) / 2
    return jnp.where(valid[:, None], scores, 0), valid


@on_any_mesh
def detect(
    q: ArrayInput,
    grid: Grid,
    constellation: Constellation,
    channel: Channel,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    equation: Equation = SCALAR,
) -> Int[Array, "*batch"]:
    """The index of the symbol that each pulse of `q` carries, or −1 where the receiver failed.

    After a link with amplifiers, `q` is the path-averaged field.
    """
    check_one_polarization(equation, "detect")
    q, symbols = as_pulse(q, grid, batched=True), checked(constellation)
    check_channel(channel)
    check_receiver(receiver)
    return _detect(q, grid, receiver_model(symbols, grid, channel, receiver), receiver)


@jax.jit
def _detect(q: Array, grid: Grid, model: Model, receiver: Receiver) -> Array:
    scores, valid = log_likelihoods(q.reshape(-1, grid.n), grid, model, receiver)
    return jnp.where(valid & jnp.isfinite(scores).all(1), scores.argmax(1), -1).reshape(
        q.shape[:-1]
    )


def log_pairwise_errors(model: Model, receiver: Receiver) -> Array:
    """A smooth estimate of ln P(symbol i is taken for j), shape (S, S)."""
    covariances = model.covariances
    metric = receiver._metric(covariances)
    d = offsets(model.eigenvalues, model.b, model, metric)  # [i, j]: from j to i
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
