"""The receiver of bursts."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import abs2
from jaxnft.links.channels.passage import propagated_back
from jaxnft.links.parts import Receiver, System
from jaxnft.links.receivers import correlations
from jaxnft.links.trains import cut, joined
from jaxnft.links.transmitters.carriers.bursts import Bursts

_PRIOR_COUNT = 16  # a point's own statistics count for half once it has been seen so often
_LEAST_VARIANCE = 1e-24  # keeps the scores finite without noise
_SAMPLES_AT_ONCE = 2048  # to stay in cache


class Read(NamedTuple):
    symbols: Array  # (N, F), NaN where the transform failed
    spread: Array  # how far each is expected to stray, to within a factor


class Equalizer(NamedTuple):
    gain: Array  # of each carrier
    scale: Array  # of its errors
    center: Array  # of each point's scaled errors, (F, M)
    variance: Array
    pseudo_variance: Array


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class CarrierReceiver(Receiver):
    """Reads the carriers of `NFDM` or `OFDM` bursts by least squares. It is their default.

    From pilots it learns a gain and a noise level for each carrier, and an ellipse for each point.

    Attributes:
        pilots: how many known bursts it learns from. They are never counted as trials.
        correlations: for `NFDM`, also predict each burst's own covariance from its first
            decisions, and take out the noise that the other carriers, and the gaps between them,
            reveal. That costs some hundred times more.
        backpropagation: for `OFDM`, undo the whole fiber in as many split steps as simulate it,
            and not just its dispersion.
    """

    pilots: int = 256
    _: dataclasses.KW_ONLY
    correlations: bool = False
    backpropagation: bool = False

    def __post_init__(self) -> None:
        checks.count("pilots", self.pilots, least=16, most=2**16)

    def _bursts(self, system: System) -> Any:
        bursts = system.transmitter
        if not isinstance(bursts, Bursts):
            raise TypeError(f"CarrierReceiver reads NFDM or OFDM, got a {type(bursts).__name__}.")
        if self.backpropagation if bursts._is_nonlinear else self.correlations:
            raise ValueError("correlations are for NFDM, and backpropagation is for OFDM.")
        return bursts

    def _transforms(self, system: System) -> bool:
        return self._bursts(system)._is_nonlinear

    def observe(self, slots: Array, system: System) -> Read:
        bursts = self._bursts(system)
        z = system.z
        if not bursts._is_nonlinear:
            z = bursts.layout.precompensation
            slots = cut(self._unchirped(joined(slots), z, system), system.slots)

        def one(q: Array) -> Read:
            if self.correlations:
                return Read(*correlations.cleaned(bursts, q, system))
            symbols = bursts._symbols(q, system.grid, z, system.method)
            return Read(symbols, jnp.ones(symbols.size))

        slots = system.equation.with_axis(slots)
        if self.correlations:  # each burst fills the cache
            return jax.lax.map(one, slots)
        return map_batch(one, slots.shape[:1], _SAMPLES_AT_ONCE // slots[0].size, slots)

    def _unchirped(self, train: Array, ahead: Any, system: System) -> Array:
        left = system.z - ahead
        if self.backpropagation:
            train = propagated_back(train, system)
            left = -ahead
        undo = jnp.exp(1j * (2 * np.pi * system.train.frequencies) ** 2 * left)
        return jnp.fft.ifft(jnp.fft.fft(train) * system.equation.spread(undo))

    def learn(self, key: Array, observed: Read, sent: Array, system: System) -> Equalizer:
        bursts = self._bursts(system)
        if (read := np.isfinite(observed.symbols).all(1).mean()) < 0.5:
            raise ValueError(
                f"The receiver could read only {read:.0%} of its pilots. Use less noise or power."
            )
        return jax.jit(equalizer)(observed, sent, bursts._without_layout())

    def scores(self, observed: Read, weights: Equalizer, system: System) -> Array:
        return log_likelihoods(observed, weights, self._bursts(system).alphabet)

    def error_vectors(self, observed: Read, sent: Array, weights: Any, system: System) -> Array:
        return observed.symbols / weights.gain[None] - _meant(sent, self._bursts(system))


def _meant(sent: Array, bursts: Any) -> Array:
    return bursts.alphabet[np.arange(sent.shape[1])[None], sent]


def equalizer(observed: Read, sent: Array, bursts: Any) -> Equalizer:
    valid = jnp.isfinite(observed.symbols)
    meant = _meant(sent, bursts)
    symbols = jnp.where(valid, observed.symbols, 0)
    spread = jnp.where(valid, observed.spread, 1)
    gain = (symbols * meant.conj()).sum(0) / (valid * abs2(meant)).sum(0)
    errors = valid * (symbols / gain[None] - meant) / spread
    scale = jnp.sqrt(abs2(errors).sum(0) / valid.sum(0) + _LEAST_VARIANCE)
    errors /= scale[None]

    # The carriers share their points' statistics. Solitons keep circles.
    shared = (np.arange(sent.shape[1]) < bursts.gains.size)[:, None]
    which = jax.nn.one_hot(sent, max(bursts.orders)) * (valid[..., None] & shared[None])

    def mean(values: Array, prior: float) -> Array:
        sums = (which * values[..., None]).sum((0, 1)) + _PRIOR_COUNT * prior
        return jnp.where(shared, (sums / (which.sum((0, 1)) + _PRIOR_COUNT))[None], prior)

    center = mean(errors, 0)
    variance = mean(abs2(errors), 1) - abs2(center)
    return Equalizer(gain, scale, center, variance, mean(errors**2, 0) - center**2)


def log_likelihoods(observed: Read, weights: Equalizer, alphabet: Array) -> Array:
    gain, scale, center, variance, pseudo = jax.tree.map(lambda x: x[None], weights)
    errors = (observed.symbols / gain)[..., None] - alphabet[None]
    errors = errors / (scale * observed.spread)[..., None] - center
    determinant = variance**2 - abs2(pseudo)
    distance = (variance * abs2(errors) - (pseudo.conj() * errors**2).real) / determinant
    return -distance - jnp.log(determinant) / 2
