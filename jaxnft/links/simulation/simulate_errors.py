"""Error rates by true simulation: transmitter, channel, receiver."""

import dataclasses
import math

import jax
from jax import Array

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.links import trains
from jaxnft.links.legacy import lone_symbols
from jaxnft.links.parts import Channel, Receiver, Transmitter, has_own_parts
from jaxnft.links.receivers.solitons import DEFAULT_RECEIVER
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.counting import Counting, count_errors, summary
from jaxnft.links.simulation.defaults import checked_symbols, receiver_for, with_power
from jaxnft.links.simulation.layout import assemble
from jaxnft.links.simulation.lone import goes_alone, lone_system
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.statistics.simulation.checkpoints import as_begun, has_exact_sizes, resumed_method
from jaxnft.statistics.simulation.trials import Run, check_trials, chunk_size_for, sum_trials
from jaxnft.types.grid import Grid
from jaxnft.types.link import Medium


@off_mesh
def simulate_errors(
    key: Array,
    constellation: Transmitter,
    channel: Channel | Medium,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    slot: float | None = None,
    trials: int = 16384,
    grid: Grid | None = None,
    steps: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    equation: Equation = UNNAMED,
) -> ErrorRates:
    """Send random symbols through the channel, and count the receiver's errors.

    Args:
        key: a JAX random key.
        constellation: a `Constellation`, a `ProductConstellation`, `NFDM`, `OFDM`, `QAM`, or
            your own `Transmitter`.
        channel: a noise model, for noise added once; a `Link`, crossed in split steps; an
            `OpticalChannel`, which adds filters, lasers and neighbors to either; or your own
            `Channel`.
        receiver: one of ours, or your own `Receiver`. Bursts and QAM have their own defaults.
        slot: the time from one symbol of a train to the next. By default it is the transmitter's,
            and without one each symbol is sent alone.
        trials: the number of symbols, pilots apart.
        grid: by default, one that resolves every symbol and holds the filtered noise. In a train
            only its step counts.
        steps: the number of split steps. By default it gives errors near 1e-3 of the pulse.
        chunk_size, progress, checkpoint: as for `monte_carlo`.
        equation: by default, the constellation's.
    """
    key = checks.random_key(key)
    receiver = receiver_for(constellation, receiver, DEFAULT_RECEIVER)
    symbols = checked_symbols(constellation, equation)
    run = Run(check_trials(trials), chunk_size, progress, checkpoint)

    assembly_key, pilot_key, trial_key = jax.random.split(key, 3)
    if goes_alone(symbols, channel, receiver, slot):
        if lone_symbols.is_their_checkpoint(checkpoint):
            return lone_symbols.resume(key, symbols, channel, receiver, grid, steps, run)  # type: ignore[arg-type]
        assembled = lone_system(symbols, channel, grid, steps)  # type: ignore[arg-type]
    else:
        exact = has_exact_sizes(checkpoint) or has_own_parts(receiver)
        sent = with_power(assembly_key, symbols, channel, receiver, exact)
        assembled = assemble(assembly_key, sent, channel, slot, grid, steps, exact)
        symbols._warn_of_lost_digits(assembled.system.symbol_grid)
    method = resumed_method(checkpoint, assembled.system.method)
    system = dataclasses.replace(assembled.system, method=as_begun(checkpoint, method))
    slot = symbols.slot if slot is None else slot

    # The user counts symbols, and the loop counts trains.
    count = trains.trains_for(run.trials, system)
    size = stages.trains_per_call(system)
    if chunk_size is not None:
        asked = math.ceil(checks.count("chunk_size", chunk_size) / (run.trials / count))
        size = chunk_size_for(asked, count, system.train.n)
    weights = stages.learned(pilot_key, system, receiver, progress, size)
    sums = sum_trials(
        count_errors,
        Counting(system._for_programs(receiver), receiver, weights, run.trials),
        trial_key,
        identity=(symbols, system.channel, receiver, slot, grid, steps, run.trials),
        run=run._replace(trials=count, chunk_size=size),
        label="Trains",
        method=method,
        in_stages=True,
    )
    reported = dataclasses.replace(system, method=method)
    return summary(sums, run.trials, assembled._replace(system=reported), slot)
