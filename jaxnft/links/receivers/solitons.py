"""Receivers of multi-solitons that rest on the first-order model."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation, Feature, check_equation, check_solitons_exist
from jaxnft.equations.nlse import SCALAR, UNNAMED
from jaxnft.links.parts import Receiver, System
from jaxnft.links.receivers import first_order, shortlist
from jaxnft.links.receivers.first_order import Model
from jaxnft.links.receivers.shortlist import Pooled, Spectra
from jaxnft.links.transmitters.constellation import Constellation, checked
from jaxnft.links.transmitters.shaping import log_priors
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, typical_spectra
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.statistics.solitons.least_squares import fit_batch
from jaxnft.synthesis.darboux.multisoliton import synthesize
from jaxnft.types.grid import Grid, as_pulse, widened
from jaxnft.types.link import Medium, check_medium, noise_of, with_psd
from jaxnft.types.spectra import DiscreteSpectrum, equation_of

_PADDING = 4  # zeros on either side of a slot, which keep its two cut edges apart
_POOLED_OVER = 8  # symbols of a product alphabet
_NOMINAL_PSD = 1e-6  # shapes the covariances of a channel without noise


class Measured(NamedTuple):
    spectra: Spectra  # harmless where the estimate failed
    valid: Any


def soliton_symbols(system: System, receiver: Receiver) -> SolitonSymbols:
    if not isinstance(system.transmitter, SolitonSymbols):
        raise TypeError(
            f"{type(receiver).__name__} reads solitons, so it needs a constellation. For a "
            f"{type(system.transmitter).__name__}, pass your own Receiver."
        )
    return system.transmitter


class SolitonReceiver(Receiver):
    """Takes the spectrum of each slot, padded with zeros."""

    def _estimate(
        self, q: Array, grid: Grid, lam: Array, b: Array, method: Integrator, equation: Equation
    ) -> DiscreteSpectrum:
        def one(q: Array) -> DiscreteSpectrum:
            # Exactly K eigenvalues were sent, so the estimates always repel each other.
            samples = equation.with_axis(q) * grid.dt
            guess = Guesses(lam.mean(0) * grid.dt)
            found = roots.from_guesses(samples, guess, method, equation, jnp.zeros_like)
            return roots.in_physical_units(found, grid.start, grid.dt, equation)

        return map_batch(
            one, q.shape[:1], roots.chunk_size(grid.n, lam.shape[1], method, equation), q
        )

    def observe(self, slots: Array, system: System) -> Any:
        symbols = soliton_symbols(system, self)
        slot = system.grid
        lam, b = lax.stop_gradient(symbols.after(system.z).spectra(symbols._typical()))
        padded = jnp.pad(slots, [(0, 0)] * (slots.ndim - 1) + [(_PADDING, _PADDING)])
        found = self._estimate(
            padded, widened(slot, padded.shape[-1]), lam, b, system.method, system.equation
        )
        amplitudes = found.b.reshape(len(slots), -1)
        valid = found.valid.all(1) & (jnp.isfinite(amplitudes) & (amplitudes != 0)).all(1)
        eigenvalues = jnp.where(valid[:, None], found.eigenvalues, lam[:1])
        return Measured(
            Spectra(eigenvalues, jnp.log(jnp.where(valid[:, None], amplitudes, 1))), valid
        )


class _Weights(NamedTuple):
    metric: Any  # of each symbol of a listed alphabet
    pooled: Pooled


class FirstOrderReceiver(SolitonReceiver):
    """How the spectrum is estimated, and which covariance measures distances from a symbol."""

    by_fit: ClassVar[bool] = False
    _is_first_order = True

    def _metric(self, covariances: Array) -> Array:
        return covariances

    def learn(self, key: Array, observed: Any, sent: Any, system: System) -> Any:
        symbols = soliton_symbols(system, self)
        link = system.channel._told_medium()
        if link is None:
            raise TypeError(
                f"{type(self).__name__} needs the channel's noise model, which a "
                f"{type(system.channel).__name__} does not tell. Use TrainedReceiver()."
            )
        listed = symbols._lists_symbols
        if self.by_fit:
            check_equation(system.equation, Feature.FIT, "FitReceiver")
            if not listed:
                raise ValueError("FitReceiver tries every symbol, so it cannot read a product.")
        if noise_of(link)._is_silent():
            link = with_psd(link, _NOMINAL_PSD)
        lam, b = (x if listed else x[:_POOLED_OVER] for x in typical_spectra(symbols))
        grid = system.channel._model_grid(system)
        model = first_order.checked_model(lam, b, grid, link, self.by_fit, system.equation)
        metric = np.asarray(self._metric(model.covariances)) / system.channel._launch_power_gain()
        pooled = shortlist.from_covariance(metric.mean(0), lam.shape[1])
        return _Weights(metric if listed else None, pooled)

    def scores(self, observed: Measured, weights: Any, system: System) -> Array:
        orders = system.transmitter.orders

        def of_product(measured: Spectra) -> Array:
            measured = jax.tree.map(lambda x: x[None], measured)
            digits = shortlist.shortlist(measured, weights.pooled, system)
            scores = shortlist.gaussian_scores(measured, digits, weights.pooled, system)
            return shortlist.by_digit(digits, scores, orders)

        if weights.metric is None:
            scores = jax.vmap(of_product)(observed.spectra)
        else:
            lam, log_b = shortlist.expected_spectra(jnp.arange(orders[0])[:, None], system)
            model = Model(lam, jnp.exp(log_b), weights.metric)
            scores = first_order.log_likelihoods(*observed.spectra, model, weights.metric)[:, None]
        return jnp.where(observed.valid[:, None, None], scores, np.nan)

    def error_vectors(self, observed: Measured, sent: Array, weights: Any, system: System) -> Array:
        return shortlist.error_vectors(observed.spectra, sent, weights.pooled, system)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class NearestReceiver(FirstOrderReceiver):
    """The NFT, then the nearest symbol."""

    def _metric(self, covariances: Array) -> Array:
        spread = jnp.diagonal(covariances, axis1=1, axis2=2).mean()
        return jnp.broadcast_to(spread * jnp.eye(covariances.shape[1]), covariances.shape)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class CovarianceReceiver(FirstOrderReceiver):
    """The NFT, then the likeliest symbol under each symbol's own covariance.

    Since errors of λ and b are correlated, this uses the measured λ to correct b. The symbols of a
    `ProductConstellation` share their mean covariance.
    """


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class FitReceiver(FirstOrderReceiver):
    """`fit_solitons` from the nearest waveform, then the likeliest symbol under its covariance."""

    by_fit = True

    def _estimate(
        self, q: Array, grid: Grid, lam: Array, b: Array, method: Integrator, equation: Equation
    ) -> DiscreteSpectrum:
        pulses = synthesize(lam, b, grid=grid)
        nearest = (2 * (q @ pulses.conj().T).real - abs2(pulses).sum(1)[None]).argmax(1)
        return fit_batch(q, grid, lam[nearest], b[nearest])


DEFAULT_RECEIVER = CovarianceReceiver()


def check_first_order(receiver: Receiver, what: str) -> FirstOrderReceiver:
    if not isinstance(receiver, FirstOrderReceiver):
        raise TypeError(
            f"For {what}, receiver must be NearestReceiver(), CovarianceReceiver() or "
            f"FitReceiver(), got {receiver!r}."
        )
    return receiver


def receiver_model(
    symbols: Constellation, grid: Grid, channel: Medium, receiver: FirstOrderReceiver
) -> Model:
    return first_order.checked_model(symbols.eigenvalues, symbols.b, grid, channel, receiver.by_fit)


def pulse_scores(
    q: Array,
    grid: Grid,
    model: Model,
    receiver: FirstOrderReceiver,
    method: Integrator = DEFAULT_METHOD,
) -> tuple[Array, Array]:
    """For pulses (P, n): scores (P, S), all zero where the estimate failed, and which are valid."""
    found = receiver._estimate(q, grid, model.eigenvalues, model.b, method, SCALAR)
    valid = found.valid.all(1)
    metric = receiver._metric(model.covariances)
    scores = first_order.log_likelihoods(found.eigenvalues, jnp.log(found.b), model, metric)
    return jnp.where(valid[:, None], scores, 0), valid


@jax.jit
def log_pairwise_errors(model: Model, receiver: FirstOrderReceiver) -> Array:
    return first_order.log_pairwise(model, receiver._metric(model.covariances))


@verb
def detect(
    q: ArrayInput,
    grid: Grid,
    constellation: Constellation,
    channel: Medium,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    equation: Equation = UNNAMED,
) -> Int[Array, "*batch"]:
    """The index of the symbol that each pulse of `q` carries, or −1 where the receiver failed.

    After a link with amplifiers, `q` is the path-averaged field.

    Args:
        q: received samples, shape (..., n).
        grid: the sample times.
        constellation: the listed symbols that may have been sent. It must be concrete.
        channel: a noise model or a `Link`.
        receiver: `CovarianceReceiver()`, `NearestReceiver()` or `FitReceiver()`.
        equation: `NLSE()`, the only one that has this.
    """
    check_solitons_exist(equation_of(equation, constellation), Feature.DETECTION)
    q = as_pulse(q, grid, batched=True)
    symbols = checked(constellation)
    check_medium(channel)
    receiver = check_first_order(receiver, "detect")
    model = receiver_model(symbols, grid, channel, receiver)
    return _detect(q, grid, model, receiver, log_priors(symbols))


@program
def _detect(
    q: Array, grid: Grid, model: Model, receiver: FirstOrderReceiver, priors: Array
) -> Array:
    scores, valid = pulse_scores(q.reshape(-1, grid.n), grid, model, receiver)
    likeliest = (scores + priors).argmax(1)
    return jnp.where(valid & jnp.isfinite(scores).all(1), likeliest, -1).reshape(q.shape[:-1])
