"""Resumes the checkpoints that earlier releases wrote for scalar symbols sent alone.

Their random draws and sums are not those of today's simulator. No new run comes here.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.atomic import FilePath
from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import as_operands
from jaxnft.links.channels.bare import received
from jaxnft.links.receivers.first_order import Model
from jaxnft.links.receivers.solitons import FirstOrderReceiver, pulse_scores, receiver_model
from jaxnft.links.simulation import information
from jaxnft.links.simulation.lone import lone_system
from jaxnft.links.simulation.rates import ErrorRates, wilson
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.propagation.split_step import CHUNK, Plan, Scheme
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.statistics.simulation.checkpoints import (
    as_begun,
    has_exact_sizes,
    holds_sum,
    resumed_method,
)
from jaxnft.statistics.simulation.chunks import Sums
from jaxnft.statistics.simulation.trials import Run, chunk_size_for, sum_trials
from jaxnft.types.grid import Grid
from jaxnft.types.link import Medium

_TEMPERATURES = 2.0 ** np.arange(-6, 4, 0.5)  # powers of the scores, of which the best counts


class _Settings(NamedTuple):
    pulses: Array
    labels: Array
    grid: Grid
    channel: Medium
    receiver: FirstOrderReceiver
    model: Model
    split_steps: tuple[Plan, Scheme] | None
    method: Integrator


def is_their_checkpoint(path: FilePath | None) -> bool:
    return holds_sum(path, "bits_squared")


def resume(
    key: Array,
    symbols: Constellation,
    channel: Medium,
    receiver: FirstOrderReceiver,
    grid: Grid | None,
    steps: int | None,
    run: Run,
) -> ErrorRates:
    assembled = lone_system(symbols, channel, grid, steps, has_exact_sizes(run.checkpoint))
    system = assembled.system
    grid = system.grid
    total_steps = system.channel._steps_of_calibration(system.calibration)
    method = resumed_method(run.checkpoint, system.method)
    settings = _Settings(
        pulses=symbols.pulses(grid),
        labels=symbols.labels,
        grid=grid,
        channel=channel,
        receiver=receiver,
        model=receiver_model(symbols, grid, channel, receiver),
        split_steps=system.calibration,
        method=as_begun(run.checkpoint, method),
    )
    size = chunk_size_for(run.chunk_size, run.trials, grid.n * (1 if total_steps is None else 4))
    sums = sum_trials(
        _count_errors,
        as_operands(settings),
        key,
        identity=(symbols, grid, channel, receiver, total_steps if steps is None else steps),
        run=run._replace(chunk_size=size),
        label="Error rates",
        method=method,
    )
    return dataclasses.replace(
        _summary(sums, run.trials),
        bits=len(settings.pulses).bit_length() - 1,
        grid=grid,
        method=method,
        steps=total_steps,
        grid_limited=assembled.grid_limited,
    )


def _count_errors(settings: _Settings, index: Array, keys: Array, counted: Array) -> Sums:
    labels = settings.labels
    grid = settings.grid
    bits = math.log2(labels.size)

    def transmit(key: Array) -> tuple[Array, Array]:
        symbol_key, noise_key = draw(jax.random.split, key)
        sent = draw(lambda key: jax.random.randint(key, (), 0, labels.size), symbol_key)
        return sent, received(
            noise_key, settings.pulses[sent], grid, settings.channel, settings.split_steps
        )

    sent, q = map_batch(transmit, index.shape, CHUNK // grid.n, keys)
    scores, valid = pulse_scores(q, grid, settings.model, settings.receiver, settings.method)
    decided = scores.argmax(1)
    wrong_bits = jnp.where(valid, lax.population_count(labels[sent] ^ labels[decided]) / bits, 0.5)
    # Any power of the scores gives a lower bound; tempering helps where the tails are not Gaussian.
    posterior = jax.nn.log_softmax(_TEMPERATURES[None, :, None] * scores[:, None], axis=-1)
    gained = bits + posterior[jnp.arange(sent.size), :, sent] / math.log(2)
    symbols = Constellation(settings.model.eigenvalues, settings.model.b, labels)
    per_trial = {
        "failures": ~valid,
        "symbols": ~valid | (decided != sent),
        "bits": wrong_bits,
        "bits_squared": wrong_bits**2,
        "information": gained,
        "information_squared": gained**2,
        "bitwise": information.bitwise(
            information.posteriors(scores[:, None], symbols), sent[:, None], symbols
        ),
        "bitwise_count": jnp.ones(sent.size),
    }
    return {name: counted.astype(float) @ value.astype(float) for name, value in per_trial.items()}


def _summary(sums: Sums, trials: int) -> ErrorRates:
    mean = {name: value / trials for name, value in sums.items()}
    symbols = float(mean["symbols"])
    bits = float(mean["bits"])
    # A symbol's bits err together, so they count as fewer independent trials.
    variance = mean["bits_squared"] - bits**2
    independent = trials * bits * (1 - bits) / variance if variance > 0 else trials
    best = mean["information"].argmax()
    spread = mean["information_squared"][best] - mean["information"][best] ** 2
    return ErrorRates(
        symbol_error_rate=symbols,
        symbol_error_interval=wilson(symbols, trials),
        bit_error_rate=bits,
        bit_error_interval=wilson(bits, independent),
        mutual_information=float(mean["information"][best]),
        mutual_information_error=math.sqrt(max(spread, 0) / trials),
        trials=trials,
        failures=int(sums["failures"]),
        generalized_mutual_information=information.mean_bitwise(
            sums.get("bitwise"), sums.get("bitwise_count")
        ),
    )
