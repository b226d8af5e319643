"""Error rates of scalar symbols sent alone, one to a window, to a first-order receiver.

Its random draws and sums are those of every release, whose checkpoints it resumes.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import as_operands
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.receivers.first_order import Model
from jaxnft.links.receivers.solitons import FirstOrderReceiver, pulse_scores, receiver_model
from jaxnft.links.simulation import information
from jaxnft.links.simulation.rates import ErrorRates, wilson
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.propagation.plans import for_simulations, make_plan
from jaxnft.propagation.split_step import CHUNK, Plan, Scheme, travel
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.statistics.simulation import choice
from jaxnft.statistics.simulation.checkpoints import as_begun, has_exact_sizes, resumed_method
from jaxnft.statistics.simulation.chunks import Sums
from jaxnft.statistics.simulation.trials import Run, chunk_size_for, sum_trials
from jaxnft.types.grid import Grid, check_grid, on_ladder
from jaxnft.types.link import Link, Medium, distance, noise_of, path_average_gain
from jaxnft.types.noise import BandLimitedNoise, WhiteNoise

_TEMPERATURES = 2.0 ** np.arange(-6, 4, 0.5)  # powers of the scores, of which the best counts
# `propagate` aims at 1e-7; under noise, 8⁴ times that is as good.
_FEWER_STEPS = 8


class _Settings(NamedTuple):
    pulses: Array
    labels: Array
    grid: Grid
    channel: Medium
    receiver: FirstOrderReceiver
    model: Model
    split_steps: tuple[Plan, Scheme] | None
    method: Integrator


def simulate_alone(
    key: Array,
    symbols: Constellation,
    channel: Medium,
    receiver: FirstOrderReceiver,
    grid: Grid | None,
    steps: int | None,
    run: Run,
) -> ErrorRates:
    if grid is None:
        grid = Grid.for_solitons(symbols.eigenvalues, symbols.b, z=distance(channel))
        grid = grid if has_exact_sizes(run.checkpoint) else on_ladder(grid)
    check_grid(grid)
    pulses = symbols.pulses(grid)
    split_steps = None
    if isinstance(channel, Link):
        plan_for = functools.partial(
            make_plan,
            grid=grid,
            z=np.float64(channel.z),
            loss=np.float64(channel.loss),
            span=channel.span,
        )
        if steps is None:
            launched = pulses * math.sqrt(path_average_gain(channel.loss, channel.span))
            plan, _ = plan_for(launched)
            steps = max(int(plan.steps) // _FEWER_STEPS, 4) * int(plan.stretches.count)
        plan, scheme = plan_for(pulses, steps=steps)
        split_steps = plan, for_simulations(scheme)

    model = receiver_model(symbols, grid, channel, receiver)
    if not (np.linalg.eigvalsh(np.nan_to_num(model.covariances))[:, 0] > 0).all():
        raise ValueError("The symbols' covariances are singular: the channel needs some noise.")
    noise = noise_of(channel)
    dose, lam = distance(channel) or 1, symbols.eigenvalues
    method = choice.for_pulses(pulses, grid, noise, SCALAR, dose=dose, eigenvalues=lam)
    method = resumed_method(run.checkpoint, method)
    size = chunk_size_for(run.chunk_size, run.trials, grid.n * (1 if split_steps is None else 4))
    running = as_begun(run.checkpoint, method)
    settings = _Settings(
        pulses, symbols.labels, grid, channel, receiver, model, split_steps, running
    )
    sums = sum_trials(
        _count_errors,
        as_operands(settings),
        key,
        identity=(symbols, grid, channel, receiver, steps),
        run=run._replace(chunk_size=size),
        label="Error rates",
        method=method,
    )
    wider = isinstance(noise, BandLimitedNoise) and noise.bandwidth * grid.dt > 1
    return dataclasses.replace(
        _summary(sums, run.trials),
        bits=len(pulses).bit_length() - 1,
        grid=grid,
        method=method,
        steps=None if split_steps is None else split_steps[0].total_steps,
        grid_limited=bool(isinstance(noise, WhiteNoise) or wider),
    )


def _received(settings: _Settings, q: Array, key: Array) -> Array:
    channel = settings.channel
    if not isinstance(channel, Link):
        return q + channel.sample(key, settings.grid)
    assert settings.split_steps is not None
    gain = jnp.sqrt(path_average_gain(channel.loss, channel.span))
    plan, scheme = settings.split_steps
    return travel(q * gain, key, settings.grid, plan, channel.noise, scheme)[0] / gain


def _count_errors(settings: _Settings, index: Array, keys: Array, counted: Array) -> Sums:
    pulses, labels, grid, _, receiver, model, _, method = settings
    bits = math.log2(labels.size)

    def transmit(key: Array) -> tuple[Array, Array]:
        symbol_key, noise_key = draw(jax.random.split, key)
        sent = draw(lambda key: jax.random.randint(key, (), 0, labels.size), symbol_key)
        return sent, _received(settings, pulses[sent], noise_key)

    sent, q = map_batch(transmit, index.shape, CHUNK // grid.n, keys)
    scores, valid = pulse_scores(q, grid, model, receiver, method)
    decided = scores.argmax(1)
    wrong_bits = jnp.where(valid, lax.population_count(labels[sent] ^ labels[decided]) / bits, 0.5)
    # Any power of the scores gives a lower bound; tempering helps where the tails are not Gaussian.
    posterior = jax.nn.log_softmax(_TEMPERATURES[None, :, None] * scores[:, None], axis=-1)
    gained = bits + posterior[jnp.arange(sent.size), :, sent] / math.log(2)
    per_trial = {
        "failures": ~valid,
        "symbols": ~valid | (decided != sent),
        "bits": wrong_bits,
        "bits_squared": wrong_bits**2,
        "information": gained,
        "information_squared": gained**2,
        "bitwise": information.bitwise(
            information.posteriors(scores[:, None]), sent[:, None], labels[None], labels.shape
        ),
        "bitwise_count": jnp.ones(sent.size),
    }
    return {name: counted.astype(float) @ value.astype(float) for name, value in per_trial.items()}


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
