"""A designed constellation beside the best phase-shift keying, both simulated."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import jax
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.notice import announced
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.receivers.solitons import DEFAULT_RECEIVER
from jaxnft.links.simulation.layout import checked_receiver, lay_out, length_of
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.links.simulation.simulate_errors import simulate_errors
from jaxnft.links.training.contest import checked_objective
from jaxnft.links.training.goal import checked_goal
from jaxnft.links.training.noise_level import psd_for_error_rate
from jaxnft.links.training.search import Search
from jaxnft.links.training.starts import psk_orders
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.footprint import Footprint
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.statistics.simulation.trials import check_trials
from jaxnft.types.link import Medium, with_psd
from jaxnft.types.spectra import Printable


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """Two constellations, and their error rates on keys that chose neither.

    Attributes:
        channel: the one that was simulated, with its noise as calibrated.
        design_seconds: the time that the search took.
        first_order_rates: the baseline's under `CovarianceReceiver`, where the receiver learns.
            They tell the receiver's share of the gain from the constellation's.
    """

    baseline: Constellation | ProductConstellation
    designed: Constellation | ProductConstellation
    baseline_rates: ErrorRates
    designed_rates: ErrorRates
    channel: Channel | Medium
    design_seconds: float
    first_order_rates: ErrorRates | None = None


def _with_noise_for(key: Array, psk: Any, channel: Any, target: float, options: Any) -> Any:
    receiver = options["receiver"] if options["receiver"]._is_first_order else DEFAULT_RECEIVER

    def calibrated(link: Medium) -> Medium:
        psd = psd_for_error_rate(
            key, psk, link, target, receiver=receiver, trials=options["trials"]
        )
        return with_psd(link, psd)

    if isinstance(channel, Medium):
        return calibrated(channel)
    return channel._with_link(calibrated, "baseline_error_rate")


@announced
def compare_with_psk(
    key: Array,
    eigenvalues: ArrayInput,
    magnitudes: ArrayInput,
    symbols: int,
    channel: Channel | Medium,
    *,
    baseline_error_rate: float | None = None,
    receiver: Receiver = DEFAULT_RECEIVER,
    slot: float | None = None,
    vary: Sequence[str] | None = None,
    objective: str | None = None,
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    steps: int = 240,
    trials: int = 16384,
    equation: Equation = SCALAR,
) -> Comparison:
    """Run `design_constellation`, whose arguments these are, and simulate it beside its baseline.

    Args:
        key, eigenvalues, magnitudes, symbols, channel: as for `design_constellation`.
        receiver, slot, vary, objective, steps, equation: the same.
        baseline_error_rate: if given, the channel's noise becomes the white noise at which PSK,
            sent alone and unfiltered to a first-order receiver, errs this often.
        max_energy, max_duration, max_bandwidth: by default, those of the baseline.
        trials: the symbols in each simulation.
    """
    check_solitons_exist(equation, Feature.FIBER)
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    steps = checks.count("steps", steps)
    z = length_of(channel)
    given = Footprint(max_energy, max_duration, max_bandwidth)
    orders = psk_orders(symbols, lam.size, equation)
    keying = Constellation.psk(lam, sizes, orders, equation=equation)
    goal = checked_goal(keying, z, vary, given, slot)
    objective = checked_objective(objective, "symbol_errors", "probabilities" in goal.vary)
    receiver = checked_receiver(receiver)
    options: dict[str, Any] = {"receiver": receiver, "slot": slot, "trials": check_trials(trials)}
    calibration, search_key, *fresh = jax.random.split(checks.random_key(key), 4)

    if baseline_error_rate is not None:
        if slot is not None:
            lay_out(keying, channel, slot, None)  # refuses before the calibration runs
        channel = _with_noise_for(calibration, keying, channel, baseline_error_rate, options)
    began = time.perf_counter()
    search = Search(search_key, keying, (channel, receiver, slot), objective, steps, None)
    psk = search.best_keying(lam, sizes, goal)
    designed = search.best(psk, checked_goal(psk, z, vary, given, slot), None)
    seconds = time.perf_counter() - began
    psk_rates = simulate_errors(fresh[0], psk, channel, **options)
    designed_rates = simulate_errors(fresh[1], designed, channel, **options)
    first_order = None
    if receiver.pilots and (isinstance(channel, Medium) or channel._told_medium()):
        first_order = simulate_errors(fresh[0], psk, channel, slot=slot, trials=trials)
    return Comparison(psk, designed, psk_rates, designed_rates, channel, seconds, first_order)
