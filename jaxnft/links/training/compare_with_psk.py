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
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.receivers.solitons import DEFAULT_RECEIVER
from jaxnft.links.simulation.layout import checked_receiver, lay_out, length_of
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.links.simulation.simulate_errors import simulate_errors
from jaxnft.links.training import baseline
from jaxnft.links.training.design_constellation import checked_goal, design_constellation
from jaxnft.links.training.limits import OutsideLimits
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.footprint import Footprint
from jaxnft.links.transmitters.product import ProductConstellation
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
        psd = baseline.psd_for_error_rate(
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
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    steps: int = 240,
    trials: int = 16384,
    equation: Equation = SCALAR,
) -> Comparison:
    """Run `design_constellation`, whose arguments these are, against the best-rotated PSK.

    Args:
        key, eigenvalues, magnitudes, symbols, channel, receiver, slot, vary, steps, equation: as
            for `design_constellation`.
        baseline_error_rate: if given, the channel's noise becomes the white noise at which PSK,
            sent alone and unfiltered to a first-order receiver, errs this often.
        max_energy, max_duration, max_bandwidth: by default, those of that PSK.
        trials: the symbols in each simulation.
    """
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    z = length_of(channel)
    given = Footprint(max_energy, max_duration, max_bandwidth)
    candidates = baseline.rotated_psk(lam, sizes, symbols, equation)
    checked_goal(candidates[0], z, vary, given, slot)
    receiver = checked_receiver(receiver)
    options: dict[str, Any] = {"receiver": receiver, "slot": slot, "trials": trials}
    calibration, rotation, search, *fresh = jax.random.split(checks.random_key(key), 5)

    if baseline_error_rate is not None:
        if slot is not None:
            lay_out(candidates[0], channel, slot, None)  # refuses before the calibration runs
        channel = _with_noise_for(calibration, candidates[0], channel, baseline_error_rate, options)
    psk = baseline.best_simulated(rotation, candidates, channel, **options)
    limits = checked_goal(psk, z, vary, given, slot).limits
    choices: dict[str, Any] = {f"max_{name}": value for name, value in limits._asdict().items()}
    choices |= {"receiver": receiver, "slot": slot, "vary": vary, "steps": steps}
    began = time.perf_counter()
    try:
        designed = design_constellation(
            search, lam, sizes, symbols, channel, equation=equation, **choices
        )
    except OutsideLimits:
        # The search starts from the unrotated keying, but the default limits are the rotated one's.
        if any(limit is not None for limit in given):
            raise
        checks.warn(f"{steps} steps did not improve on PSK within its footprint. Use more steps.")
        designed = psk
    seconds = time.perf_counter() - began
    psk_rates = simulate_errors(fresh[0], psk, channel, **options)
    designed_rates = simulate_errors(fresh[1], designed, channel, **options)
    first_order = None
    if receiver.pilots and (isinstance(channel, Medium) or channel._told_medium()):
        first_order = simulate_errors(fresh[0], psk, channel, slot=slot, trials=trials)
    return Comparison(psk, designed, psk_rates, designed_rates, channel, seconds, first_order)
