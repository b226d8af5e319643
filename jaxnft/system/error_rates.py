"""Symbol and bit error rates by true simulation: synthesis, channel, receiver."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxnft._support import checks
from jaxnft.channel.link import Channel, Link, check_channel, distance, path_average_gain
from jaxnft.channel.propagate import CHUNK, Plan, Scheme, make_plan, travel
from jaxnft.equations.base import Equation, check_one_polarization
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.trials import FilePath, Sums, check_trials, chunk_size_for, sum_trials
from jaxnft.system.constellation import Constellation, checked
from jaxnft.system.receivers import (
    DEFAULT_RECEIVER,
    Model,
    Receiver,
    check_receiver,
    log_likelihoods,
    receiver_model,
)
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.spectra import Printable
from jaxnft.xla.keys import draw
from jaxnft.xla.loops import map_batch
from jaxnft.xla.meshes import off_mesh

_Z95 = 1.959964
_TEMPERATURES = 2.0 ** np.arange(-6, 4, 0.5)
# `propagate` aims at 1e-7; under noise, 8⁴ times that is as good.
_FEWER_STEPS = 8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class ErrorRates(Printable):
    """Measured error rates, each with a 95 % Wilson interval (low, high).

    Attributes:
        mutual_information: in bits per symbol, an estimate of the rate that the receiver's soft
            scores achieve, which bounds the channel's from below.
        mutual_information_error: its standard error.
        failures: trials in which the receiver got no spectrum. Each counts as a symbol error with
            half of its bits wrong.
    """

    symbol_error_rate: float
    symbol_error_interval: Float[np.ndarray, " 2"]
    bit_error_rate: float
    bit_error_interval: Float[np.ndarray, " 2"]
    mutual_information: float
    mutual_information_error: float
    trials: int
    failures: int


class _Settings(NamedTuple):
    pulses: Array
    labels: Array
    grid: Grid
    channel: Channel
    receiver: Receiver
    model: Model
    way: tuple[Plan, Scheme] | None


@off_mesh
def simulate_errors(
    key: Array,
    constellation: Constellation,
    channel: Channel,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    trials: int = 16384,
    grid: Grid | None = None,
    steps: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    equation: Equation = SCALAR,
) -> ErrorRates:
    """Send random symbols through the channel, one to a window, and count the receiver's errors.

    Args:
        channel: a noise model, for noise added once, or a `Link`, crossed in split steps.
        grid: by default, one that holds every symbol all along the way.
        steps: the number of split steps. By default it gives errors near 1e-3 of the pulse.
        chunk_size, progress, checkpoint: as for `monte_carlo`.
    """
    check_one_polarization(equation, "simulate_errors")
    symbols, key, trials = checked(constellation), checks.random_key(key), check_trials(trials)
    check_channel(channel)
    check_receiver(receiver)
    if grid is None:
        grid = Grid.for_solitons(symbols.eigenvalues, symbols.b, z=distance(channel))
    check_grid(grid)
    pulses = symbols.pulses(grid)
    way = None
    if isinstance(channel, Link):
        along = (np.float64(channel.z), np.float64(channel.loss), channel.span)
        if steps is None:
            launched = pulses * math.sqrt(path_average_gain(channel.loss, channel.span))
            plan, _ = make_plan(launched, grid.dt, *along, None, 4)
            steps = max(int(plan.steps) // _FEWER_STEPS, 4) * plan.lengths.size
        way = make_plan(pulses, grid.dt, *along, steps, 4)

    model = receiver_model(symbols, grid, channel, receiver)
    if not (np.linalg.eigvalsh(np.nan_to_num(model.covariances))[:, 0] > 0).all():
        raise ValueError("The symbols' covariances are singular: the channel needs some noise.")
    sums = sum_trials(
        _count_errors,
        _Settings(pulses, symbols.labels, grid, channel, receiver, model, way),
        key,
        identity=(symbols, grid, channel, receiver, steps),
        trials=trials,
        size=chunk_size_for(chunk_size, trials, grid.n * (1 if way is None else 4)),
        label="Error rates",
        progress=progress,
        checkpoint=checkpoint,
    )
    return _summary(sums, trials)


def _received(settings: _Settings, q: Array, key: Array) -> Array:
    channel = settings.channel
    if not isinstance(channel, Link):
        return q + channel.sample(key, settings.grid)
    assert settings.way is not None
    gain = math.sqrt(path_average_gain(channel.loss, channel.span))
    plan, scheme = settings.way
    return travel(q * gain, key, settings.grid, plan, channel.noise, scheme)[0] / gain


def _count_errors(settings: _Settings, index: Array, keys: Array, counted: Array) -> Sums:
    pulses, labels, grid, _, receiver, model, _ = settings
    bits = math.log2(labels.size)

    def transmit(key: Array) -> tuple[Array, Array]:
        symbol_key, noise_key = draw(jax.random.split, key)
        sent = draw(lambda key: jax.random.randint(key, (), 0, labels.size), symbol_key)
        return sent, _received(settings, pulses[sent], noise_key)

    sent, q = map_batch(transmit, index.shape, CHUNK // grid.n, keys)
    scores, valid = log_likelihoods(q, grid, model, receiver)
    decided = scores.argmax(1)
    wrong_bits = jnp.where(valid, lax.population_count(labels[sent] ^ labels[decided]) / bits, 0.5)
    # Any power of the scores gives a lower bound; tempering helps where the tails are not Gaussian.
    posterior = jax.nn.log_softmax(_TEMPERATURES[None, :, None] * scores[:, None], axis=-1)
    information = bits + posterior[jnp.arange(sent.size), :, sent] / math.log(2)
    per_trial = {
        "failures": ~valid,
        "symbols": ~valid | (decided != sent),
        "bits": wrong_bits,
        "bits_squared": wrong_bits**2,
        "information": information,
        "information_squared": information**2,
    }
    return {name: counted.astype(float) @ value.astype(float) for name, value in per_trial.items()}


def _wilson(rate: float, count: float) -> np.ndarray:
    half = _Z95 * math.sqrt(rate * (1 - rate) / count + (_Z95 / (2 * count)) ** 2)
    bounds = (rate + _Z95**2 / (2 * count) + np.array([-half, half])) / (1 + _Z95**2 / count)
    return bounds.clip([0, rate], [rate, 1])


def _summary(sums: Sums, trials: int) -> ErrorRates:
    mean = {name: value / trials for name, value in sums.items()}
    symbols, bits = float(mean["symbols"]), float(mean["bits"])
    # A symbol's bits err together, so they count as fewer independent trials.
    variance = mean["bits_squared"] - bits**2
    independent = trials * bits * (1 - bits) / variance if variance > 0 else trials
    best = mean["information"].argmax()
    spread = mean["information_squared"][best] - mean["information"][best] ** 2
    return ErrorRates(
        symbol_error_rate=symbols,
        symbol_error_interval=_wilson(symbols, trials),
        bit_error_rate=bits,
        bit_error_interval=_wilson(bits, independent),
        mutual_information=float(mean["information"][best]),
        mutual_information_error=math.sqrt(max(spread, 0) / trials),
        trials=trials,
        failures=int(sums["failures"]),
    )
