"""A receiver that learns from pilots what the first-order model misses."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.links.parts import System
from jaxnft.links.receivers import network, shortlist
from jaxnft.links.receivers.shortlist import Pooled, Spectra, pairs
from jaxnft.links.receivers.solitons import Measured, SolitonReceiver, soliton_symbols

# Fewer leave no rows to hold out, and more only take memory.
_FEWEST_PILOTS, _MOST_PILOTS = 256, 2**20
_PASSES, _MOST_STEPS = 60, 6000  # through the pilots
_SEARCHES = 3
_PAIRED_WITHIN = 8  # amplitudes further apart than this get no relative phase of their own


class Weights(NamedTuple):
    networks: tuple[network.Network, network.Network]  # for the errors of λ, and then of ln b
    pooled: Pooled
    mean: Spectra  # of the symbols

    def likelihood(self, seen: "_Seen", digits: Array, system: System) -> Array:
        """Its logarithm, for each of these symbols. Only the networks get gradients."""
        expected = shortlist.expected_spectra(digits, system)
        inputs = _inputs(seen, expected, *jax.lax.stop_gradient((self.pooled, self.mean)))
        return _likelihood(self.networks, inputs)

    def misfit(self, seen: "_Seen", sent: Array, system: System) -> Array:
        return -jnp.where(seen.own.valid, self.likelihood(seen, sent, system), 0).mean()


class _Seen(NamedTuple):
    own: Measured
    neighbors: Measured  # with an axis for the two sides


def with_neighbors(own: Measured) -> _Seen:
    """For the slots of one periodic train."""
    sides = jax.tree.map(lambda x: jnp.stack([jnp.roll(x, 1, 0), jnp.roll(x, -1, 0)], 1), own)
    return _Seen(own, sides)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class TrainedReceiver(SolitonReceiver):
    """The NFT of each slot, then the likeliest symbol under a density learned from pilots.

    Two small networks give the center and the shape of the errors of λ and ln b, from the symbol
    and from what was measured in the slots beside it. So they learn the neighbors' pull, the cut
    tails, the filters and the amplifiers, and need no model of the channel.

    Attributes:
        pilots: how many known symbols it learns from. They are never counted as trials.
    """

    pilots: int = 16384

    def __post_init__(self) -> None:
        checks.count("pilots", self.pilots, least=_FEWEST_PILOTS, most=_MOST_PILOTS)

    def observe(self, slots: Array, system: System) -> Any:
        return with_neighbors(super().observe(slots, system))

    def learn(self, key: Array, observed: Any, sent: Any, system: System) -> Weights:
        soliton_symbols(system, self)
        if (valid := observed.own.valid).mean() < 0.5:
            raise ValueError(
                f"The receiver found the eigenvalues of only {valid.mean():.0%} of its pilots, too "
                "few to learn from. Use less noise, wider slots, or the nominal launch power."
            )
        # Failures give way to other pilots, which keeps the shapes and their compilation.
        rows = np.where(valid, np.arange(valid.size), np.resize(np.flatnonzero(valid), valid.size))
        observed, sent = jax.tree.map(lambda x: x[rows], (observed, sent))
        ready = system._for_programs(self)
        expected = jax.device_get(jax.jit(shortlist.expected_spectra)(sent, ready))
        pooled = shortlist.from_pilots(observed.own.spectra, expected, system.z)
        mean = Spectra(*(part.mean(0, keepdims=True) for part in expected))
        data = jax.jit(_inputs)(observed, expected, pooled, mean)
        context, of_lam, of_b = (part.shape[1] for part in data)
        first, second, third = jax.random.split(key, 3)
        start = (
            network.new_network(first, context, of_lam),
            network.new_network(second, context + of_lam, of_b),
        )
        steps = min(max(_PASSES * self.pilots // 256, 300), _MOST_STEPS)
        return Weights(network.fitted(third, _likelihood, start, data, steps), pooled, mean)

    def scores(self, observed: Any, weights: Weights, system: System) -> Array:
        def one(seen: _Seen) -> Array:
            seen = jax.tree.map(lambda x: x[None], seen)
            digits = _candidates(*jax.lax.stop_gradient((seen, weights, system)))
            likelihood = weights.likelihood(seen, digits, system)
            return shortlist.by_digit(digits, likelihood, system.transmitter.orders)

        return jnp.where(observed.own.valid[:, None, None], jax.vmap(one)(observed), np.nan)

    def error_vectors(self, observed: Any, sent: Array, weights: Weights, system: System) -> Array:
        return shortlist.error_vectors(observed.own.spectra, sent, weights.pooled, system)


def _candidates(seen: _Seen, weights: Weights, system: System) -> Array:
    """The shortlist. A product's is searched again, less the error expected of its best symbol.

    Its values may lie much closer together than the errors that the network takes out.
    """
    lam, log_b = seen.own.spectra
    pooled = weights.pooled
    digits = shortlist.shortlist(seen.own.spectra, pooled, system)
    if system.transmitter._lists_symbols:
        return digits
    coloring = jnp.linalg.inv(pooled.whitening)

    def again(_: int, digits: Array) -> Array:
        expected = shortlist.expected_spectra(digits[:1], system)
        context, of_lam, of_b = _inputs(seen, expected, pooled, weights.mean)
        given = _given_lam(context, of_lam)
        error = network.center_and_shape(weights.networks[1], given, of_b.shape[1])[0] @ coloring.T
        corrected = Spectra(lam, log_b - (error[:, ::2] + 1j * error[:, 1::2]))
        return shortlist.shortlist(corrected, pooled, system)

    return jax.lax.fori_loop(0, _SEARCHES - 1, again, digits)


def _given_lam(context: Array, of_lam: Array) -> Array:
    return jnp.concatenate([context, _bounded(of_lam)], 1)


def _bounded(x: Array) -> Array:
    return x * jax.lax.rsqrt(1 + (x / 4) ** 2)


def _inputs(
    seen: _Seen, expected: Spectra, pooled: Pooled, mean: Spectra
) -> tuple[Array, Array, Array]:
    """The context, and the whitened errors of λ and ln b, if `expected` was sent.

    A fiber treats all common phases alike, so the context holds relative ones.
    """
    count = len(expected.log_b)
    turn = jnp.exp(1j * expected.log_b.imag)
    first, second = np.triu_indices(turn.shape[1], 1)
    near = second - first <= _PAIRED_WITHIN
    context = [
        pairs(turn[:, first[near]] * turn[:, second[near]].conj()),
        (expected.log_b - mean.log_b).real,
        10 * pairs(expected.eigenvalues - mean.eigenvalues),
    ]
    for side in range(2):
        other = jax.tree.map(lambda x, side=side: x[:, side], seen.neighbors)
        d_lam, _ = shortlist.whitened(other.spectra, mean, pooled)
        parts = [
            pairs(jnp.exp(1j * other.spectra.log_b.imag) * turn.conj()),
            _bounded((other.spectra.log_b - mean.log_b).real),
            _bounded(d_lam) / 2,
        ]
        context += [jnp.broadcast_to(x * other.valid[:, None], (count, x.shape[1])) for x in parts]
    return jnp.concatenate(context, 1), *shortlist.whitened(seen.own.spectra, expected, pooled)


def _likelihood(networks: Any, inputs: Any) -> Array:
    context, of_lam, of_b = inputs
    first = network.log_density(networks[0], context, of_lam)
    return first + network.log_density(networks[1], _given_lam(context, of_lam), of_b)
