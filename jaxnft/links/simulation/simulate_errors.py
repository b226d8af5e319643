"""Error rates by true simulation: transmitter, channel, receiver."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.base.xla.split import abs2
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.nlse import UNNAMED
from jaxnft.links import trains
from jaxnft.links.channels.optical import spacing_of
from jaxnft.links.channels.passage import Calibration
from jaxnft.links.legacy.lone_symbols import simulate_alone
from jaxnft.links.parts import Channel, Receiver, System, Transmitter, has_own_parts
from jaxnft.links.receivers.carriers import CarrierReceiver
from jaxnft.links.receivers.matched import MatchedReceiver
from jaxnft.links.receivers.solitons import DEFAULT_RECEIVER, FirstOrderReceiver
from jaxnft.links.simulation import information, stages
from jaxnft.links.simulation.best_power import at_best_power
from jaxnft.links.simulation.layout import Assembled, assemble, checked_receiver
from jaxnft.links.simulation.rates import ErrorRates, wilson
from jaxnft.links.transmitters.carriers.bursts import Bursts
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.labels import label_table
from jaxnft.links.transmitters.qam import QAM
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, typical_spectra
from jaxnft.statistics.simulation.checkpoints import as_begun, has_exact_sizes, resumed_method
from jaxnft.statistics.simulation.chunks import Sums
from jaxnft.statistics.simulation.trials import Run, check_trials, chunk_size_for, sum_trials
from jaxnft.synthesis.darboux.guard import loss_verdict
from jaxnft.types.grid import Grid
from jaxnft.types.link import Medium, check_medium, perturbation_of
from jaxnft.types.spectra import equation_of


class _Settings(NamedTuple):
    system: System
    receiver: Receiver
    weights: Any
    trials: Any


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
    key, receiver = checks.random_key(key), receiver_for(constellation, receiver, DEFAULT_RECEIVER)
    symbols = checked_symbols(constellation, equation)
    run = Run(check_trials(trials), chunk_size, progress, checkpoint)
    if goes_alone(symbols, channel, receiver, slot):
        check_medium(channel)  # type: ignore[arg-type]
        return simulate_alone(key, symbols, channel, receiver, grid, steps, run)  # type: ignore[arg-type]

    assembly_key, pilot_key, trial_key = jax.random.split(key, 3)
    exact = has_exact_sizes(checkpoint) or has_own_parts(receiver)
    sent = with_power(assembly_key, symbols, channel, receiver, exact)
    assembled = assemble(assembly_key, sent, channel, slot, grid, steps, exact)
    method, slot = (
        resumed_method(checkpoint, assembled.system.method),
        symbols.slot if slot is None else slot,
    )
    system = dataclasses.replace(assembled.system, method=as_begun(checkpoint, method))
    if isinstance(symbols, SolitonSymbols):
        loss_verdict(*typical_spectra(symbols), system.symbol_grid)
    count = trains.trains_for(run.trials, system)
    size = stages.trains_per_call(system)
    if chunk_size is not None:
        asked = math.ceil(checks.count("chunk_size", chunk_size) / (run.trials / count))
        size = chunk_size_for(asked, count, system.train.n)
    weights = stages.learned(pilot_key, system, receiver, progress, size)
    sums = sum_trials(
        _count_errors,
        _Settings(system._for_programs(receiver), receiver, weights, run.trials),
        trial_key,
        identity=(symbols, system.channel, receiver, slot, grid, steps, run.trials),
        run=run._replace(trials=count, chunk_size=size),
        label="Trains",
        method=method,
        in_stages=True,
    )
    reported = dataclasses.replace(system, method=method)
    return _summary(sums, run.trials, assembled._replace(system=reported), slot)


def receiver_for(transmitter: Any, receiver: Receiver, default: Receiver) -> Receiver:
    """Bursts and QAM have defaults of their own."""
    if receiver is default and isinstance(transmitter, Bursts | QAM):
        return MatchedReceiver() if isinstance(transmitter, QAM) else CarrierReceiver()
    return checked_receiver(receiver)


def with_power(
    key: Array,
    transmitter: Any,
    channel: Channel | Medium,
    receiver: Receiver,
    exact_sizes: bool = False,
) -> Any:
    unset = isinstance(transmitter, QAM) and transmitter.power is None
    return at_best_power(key, transmitter, channel, receiver, exact_sizes) if unset else transmitter


def goes_alone(symbols: Any, channel: Any, receiver: Receiver, slot: float | None) -> bool:
    """Whether `lone_symbols` can do the job."""
    scalar = isinstance(symbols, Constellation) and not symbols.equation.shape
    simple = isinstance(channel, Medium) and isinstance(receiver, FirstOrderReceiver)
    return scalar and simple and slot is None and perturbation_of(channel) is None


def checked_symbols(transmitter: Any, equation: Equation) -> Any:
    if isinstance(transmitter, SolitonSymbols):
        transmitter = transmitter._checked()
    own = getattr(transmitter, "equation", equation_of(equation))
    if equation_of(equation, transmitter, own, needs=Feature.FIBER) != own:
        raise ValueError(
            f"These symbols belong to the {own.name} equation, not to {equation!r}. Build them "
            "with that equation, or its fiber, as in Fiber(..., equation=Manakov())."
        )
    return transmitter


def _count_errors(settings: _Settings, index: Array, keys: Array, counted: Array) -> Sums:
    sent = stages.sent(keys, settings.system, settings.receiver)
    system = stages.without_method(settings.system, settings.receiver)
    return _judged(settings._replace(system=system), index, counted, *sent)


@jax.jit
def _judged(
    settings: _Settings, index: Array, counted: Array, digits: Array, observed: Any, power: Array
) -> Sums:
    """The receiver's decisions on these trains, against the digits that were sent."""
    system, receiver, weights, trials = settings
    transmitter, orders = system.transmitter, system.transmitter.orders
    bits = np.log2(orders).sum()

    def one(sent: Array, observed: Any, power: Array) -> dict[str, Array]:
        scores, valid = trains.checked_scores(observed, weights, system, receiver)
        decided = scores.argmax(-1)
        wrong = lax.population_count(transmitter.bits(sent) ^ transmitter.bits(decided)).sum(1)
        posterior = information.posteriors(scores)
        results = {
            "failures": ~valid,
            "symbols": ~valid | (decided != sent).any(1),
            "bits": jnp.where(valid, wrong / bits, 0.5),
            "information": information.symbolwise(posterior, sent, orders),
            "bitwise": information.bitwise(posterior, sent, label_table(transmitter), orders),
            "power": jnp.full(valid.size, power),
        }
        if (vectors := receiver.error_vectors(observed, sent, weights, system)) is not None:
            results["vectors"] = jnp.where(valid, abs2(vectors).mean(1), 0)
        return results

    results = trains.map_trains(one, digits, system, observed, power)
    each = results["failures"].shape[1]
    counts = counted[:, None] & (each * index[:, None] + np.arange(each)[None] < trials)
    sizes, sums = counts.sum(1).astype(float), {}
    for name, values in results.items():
        columns = values.reshape(*counts.shape, -1).astype(float)
        totals = jnp.where(counts[..., None], columns, 0).sum(1)
        sums[name] = jnp.stack([totals.sum(0), (totals**2).sum(0), sizes @ totals])
    return sums | {"sizes_squared": sizes @ sizes, "bitwise_count": sizes.sum()}


def _summary(sums: Sums, trials: int, assembled: Assembled, slot: float | None) -> ErrorRates:
    def mean_and_variance(name: str) -> tuple[float, float]:
        """Neighbors err together, so the mean's variance comes from the totals of whole trains."""
        total, squares, weighted = sums[name][:, sums[name][0].argmax()]
        mean = total / trials
        scatter = squares - 2 * mean * weighted + mean**2 * sums["sizes_squared"]
        return float(mean), float(max(scatter, 0) / trials**2)

    def rate(name: str, most: float) -> tuple[float, np.ndarray]:
        mean, variance = mean_and_variance(name)
        independent = min(mean * (1 - mean) / variance, most) if variance > 1e-30 else trials
        return mean, wilson(mean, independent)

    system, failures = assembled.system, int(sums["failures"][0, 0])
    bits = math.prod(system.transmitter.orders).bit_length() - 1
    mutual, variance = mean_and_variance("information")
    bitwise = information.mean_bitwise(sums.get("bitwise", [None])[0], sums.get("bitwise_count"))
    if bitwise is not None and bitwise > mutual and sums["bitwise_count"] == trials:
        mutual, variance = mean_and_variance("bitwise")  # a bound too, and with poor scores higher
    split_steps = (
        system.calibration.split_steps if isinstance(system.calibration, Calibration) else None
    )
    vectors, spacing = None, spacing_of(system.channel)
    if "vectors" in sums and failures < trials:
        vectors = 10 * math.log10(max(sums["vectors"][0, 0] / (trials - failures), 1e-300))
    return ErrorRates(
        *rate("symbols", trials),
        *rate("bits", trials * bits),
        mutual_information=max(mutual, 0.0),
        mutual_information_error=math.sqrt(variance),
        trials=trials,
        failures=failures,
        bits=bits,
        grid=system.grid,
        steps=None if split_steps is None else split_steps[0].total_steps,
        grid_limited=assembled.grid_limited,
        slot=None if slot is None else system.grid.duration,
        error_vector_db=vectors,
        bandwidth=assembled.bandwidth,
        power=None if slot is None else mean_and_variance("power")[0],
        pilot_share=0.0 if system.pilot_spacing is None else 1 / system.pilot_spacing,
        equation=system.equation,
        method=system.method,
        generalized_mutual_information=bitwise,
        channels=1 if spacing is None else system.channel.channels,  # type: ignore[attr-defined]
        spacing=spacing,
    )
