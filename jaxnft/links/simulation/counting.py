"""The receiver's decisions against what was sent: their sums over trains, and the rates."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import abs2
from jaxnft.links import trains
from jaxnft.links.parts import Receiver, System
from jaxnft.links.simulation import information, stages
from jaxnft.links.simulation.layout import Assembled
from jaxnft.links.simulation.rates import ErrorRates, wilson
from jaxnft.links.transmitters import shaping
from jaxnft.statistics.simulation.chunks import Sums


class Counting(NamedTuple):
    system: System
    receiver: Receiver
    weights: Any
    trials: Any


def count_errors(settings: Counting, index: Array, keys: Array, counted: Array) -> Sums:
    sent = stages.sent(keys, settings.system, settings.receiver)
    system = stages.without_method(settings.system, settings.receiver)
    return _judged(settings._replace(system=system), index, counted, *sent)


@jax.jit
def _judged(
    settings: Counting, index: Array, counted: Array, digits: Array, observed: Any, power: Array
) -> Sums:
    """The receiver's decisions on these trains, against the digits that were sent."""
    system, receiver, weights, trials = settings
    transmitter = system.transmitter
    bits = shaping.label_bits(transmitter.orders)

    def one(sent: Array, observed: Any, power: Array) -> dict[str, Array]:
        scores, valid = trains.checked_scores(observed, weights, system, receiver)
        decided = (scores + shaping.log_priors(transmitter)[None]).argmax(-1)
        wrong = lax.population_count(transmitter.bits(sent) ^ transmitter.bits(decided)).sum(1)
        posterior = information.posteriors(scores, transmitter)
        results = {
            "failures": ~valid,
            "symbols": ~valid | (decided != sent).any(1),
            "bits": jnp.where(valid, wrong / bits, 0.5),
            "information": information.symbolwise(posterior, sent, transmitter),
            "bitwise": information.bitwise(posterior, sent, transmitter),
            "power": jnp.full(valid.size, power),
        }
        if (vectors := receiver.error_vectors(observed, sent, weights, system)) is not None:
            results["vectors"] = jnp.where(valid, abs2(vectors).mean(1), 0)
        return results

    results = trains.map_trains(one, digits, system, observed, power)
    each = results["failures"].shape[1]
    counts = counted[:, None] & (each * index[:, None] + np.arange(each)[None] < trials)
    sizes = counts.sum(1).astype(float)
    sums = {}
    for name, values in results.items():
        columns = values.reshape(*counts.shape, -1).astype(float)
        totals = jnp.where(counts[..., None], columns, 0).sum(1)
        sums[name] = jnp.stack([totals.sum(0), (totals**2).sum(0), sizes @ totals])
    return sums | {"sizes_squared": sizes @ sizes, "bitwise_count": sizes.sum()}


def summary(sums: Sums, trials: int, assembled: Assembled, slot: float | None) -> ErrorRates:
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

    system = assembled.system
    failures = int(sums["failures"][0, 0])
    bits = shaping.label_bits(system.transmitter.orders)
    mutual, variance = mean_and_variance("information")
    bitwise = information.mean_bitwise(sums.get("bitwise", [None])[0], sums.get("bitwise_count"))
    bitwise_error = None
    if bitwise is not None and sums["bitwise_count"] == trials:
        bitwise_error = math.sqrt(mean_and_variance("bitwise")[1])
        if bitwise > mutual:  # a bound too, and with poor scores the higher one
            mutual, variance = mean_and_variance("bitwise")
    vectors = None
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
        steps=system.channel._steps_of_calibration(system.calibration),
        grid_limited=assembled.grid_limited,
        slot=None if slot is None else system.grid.duration,
        error_vector_db=vectors,
        bandwidth=assembled.bandwidth,
        power=None if slot is None else mean_and_variance("power")[0],
        pilot_share=0.0 if system.pilot_spacing is None else 1 / system.pilot_spacing,
        equation=system.equation,
        method=system.method,
        generalized_mutual_information=bitwise,
        channels=system.channel._number_of_channels(),
        spacing=system.channel._neighbor_spacing(),
        entropy=float(shaping.entropy(np.asarray(shaping.priors(system.transmitter)))),
        generalized_mutual_information_error=bitwise_error,
    )
