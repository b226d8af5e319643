"""The loss through a whole system, for training any of its parts."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.xla.pytrees import as_pytree
from jaxnft.equations.nlse import SCALAR
from jaxnft.links import trains
from jaxnft.links.channels.passage import for_gradients
from jaxnft.links.parts import Channel, Receiver, System, Transmitter, has_own_parts
from jaxnft.links.receivers.trained import TrainedReceiver
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.defaults import checked_symbols, receiver_for
from jaxnft.links.simulation.information import right_bits
from jaxnft.links.simulation.layout import as_channel, assemble
from jaxnft.links.transmitters import shaping
from jaxnft.types.link import Medium

TRAINED = TrainedReceiver()
_DOUBT = 1e-5  # of the probability is spread over all values, which bounds what an outlier costs
_MOST_SYMBOLS = 2**16  # in one evaluation, whose gradient keeps them all in memory


class Batch(NamedTuple):
    """Each with a row for every symbol."""

    sent: Array
    observed: Any
    scores: Array


@functools.partial(jax.jit, static_argnames="count")
def batch(key: Array, system: System, receiver: Receiver, weights: Any, count: int) -> Batch:
    def one(key: Array) -> Batch:
        sent, observed, _ = trains.send(key, system, receiver)
        return Batch(sent, observed, trains.checked_scores(observed, weights, system, receiver)[0])

    found = trains.map_trains(one, jax.random.split(key, count), system)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)


def shortfalls(
    scores: Array, sent: Array, transmitter: Transmitter, bitwise: bool, doubt: float = _DOUBT
) -> Array:
    """By how many bits each digit's information lies below that of equally likely, clear values.

    For equal chances it is the cross-entropy. Scores are (N, F, M), and `bitwise` gives the GMI's.
    """
    orders = np.array(transmitter.orders)
    priors = jnp.asarray(shaping.priors(transmitter))
    scores = scores + shaping.log_priors(transmitter)[None]
    chances = priors[np.arange(orders.size)[None], sent]
    if bitwise:
        right, exists = right_bits(jax.nn.softmax(scores)[None], sent, transmitter)
        lost = -(jnp.log2((1 - doubt) * right[0] + doubt / 2) * exists[None]).sum(-1)
    else:
        lost = -jnp.log2((1 - doubt) * trains.posterior_of_sent(scores, sent) + doubt * chances)
    # A draw has no derivative by its probability. This term is 0, and has the one that is missing.
    surplus = lax.stop_gradient(lost - lost.mean(0, keepdims=True))
    drawn = surplus * (chances / lax.stop_gradient(chances) - 1)
    return (lost + drawn).mean(0) + np.log2(orders) - jax.vmap(shaping.entropy)(priors)


class TrainingLoss:
    """The receiver's cross-entropy, in bits per symbol, on a fresh batch of trains.

    Build it once, outside `jit`: that chooses the grid and the steps, and lets the receiver learn.
    Calls can be differentiated through synthesis, the noisy channel and the transform. For shaped
    symbols it adds the entropy that they give up, so it also trains their probabilities.

    Args:
        key: a JAX random key.
        transmitter, channel, slot, receiver, steps, progress: as for `simulate_errors`.
        symbols: at least so many make a batch.

    Attributes:
        weights: what the receiver learned. Of a `TrainedReceiver`, the networks get gradients.
    """

    def __init__(
        self,
        key: Array,
        transmitter: Transmitter,
        channel: Channel | Medium,
        *,
        slot: float | None = None,
        receiver: Receiver = TRAINED,
        symbols: int = 256,
        steps: int | None = None,
        progress: bool | None = None,
    ) -> None:
        assembly_key, pilot_key = jax.random.split(checks.random_key(key))
        self._receiver = receiver_for(transmitter, receiver, TRAINED)
        symbols = checks.count("symbols", symbols, most=_MOST_SYMBOLS)
        transmitter = checked_symbols(transmitter, SCALAR)
        exact = has_own_parts(self._receiver)
        assembled = assemble(assembly_key, transmitter, channel, slot, None, steps, exact)
        self._system = for_gradients(assembled.system)
        self._trains = trains.trains_for(symbols, self._system)
        self.weights = stages.learned(pilot_key, self._system, self._receiver, progress)

    def __call__(
        self,
        key: Array,
        transmitter: Transmitter | None = None,
        *,
        channel: Channel | Medium | None = None,
        weights: Any = None,
    ) -> Float[Array, ""]:
        """The loss with these parts in place of the first ones, which they must resemble.

        Only their arrays and floats may differ. The grid, the steps and the pilots stay.

        Args:
            key: a JAX random key, for the symbols and the noise.
            transmitter, channel: by default, those that the loss was built with.
            weights: the receiver's. By default, `.weights`.
        """
        system = self._system
        if transmitter is not None:
            if transmitter.orders != system.transmitter.orders:
                raise ValueError(
                    f"This loss was built for the orders {system.transmitter.orders}, got "
                    f"{transmitter.orders}."
                )
            system = dataclasses.replace(system, transmitter=as_pytree(transmitter))
        if channel is not None:
            channel = as_channel(channel)
            if len({jax.tree.structure(part) for part in (channel, system.channel)}) > 1:
                raise ValueError("This loss was built for another kind or length of channel.")
            system = dataclasses.replace(system, channel=channel)
        weights = self.weights if weights is None else weights
        ready = system._for_programs(self._receiver)
        sent, _, scores = batch(
            checks.random_key(key), ready, self._receiver, weights, self._trains
        )
        return shortfalls(scores, sent, system.transmitter, bitwise=False).sum()
