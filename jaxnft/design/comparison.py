"""A designed constellation beside the best phase-shift keying, both simulated."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import jax
from jax import Array

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.channel.link import Channel, check_channel, distance
from jaxnft.design import baseline
from jaxnft.design.constellation_search import check_request, design_constellation
from jaxnft.system.constellation import Constellation
from jaxnft.system.error_rates import ErrorRates, simulate_errors
from jaxnft.system.footprint import Footprint
from jaxnft.system.receivers import DEFAULT_RECEIVER, Receiver
from jaxnft.types.spectra import Printable


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """Two constellations, and their error rates on keys that chose neither.

    Attributes:
        channel: the one that was simulated, with its noise as calibrated.
        design_seconds: the time that the search took.
    """

    baseline: Constellation
    designed: Constellation
    baseline_rates: ErrorRates
    designed_rates: ErrorRates
    channel: Channel
    design_seconds: float


def compare_with_psk(
    key: Array,
    eigenvalues: ArrayInput,
    magnitudes: ArrayInput,
    symbols: int,
    channel: Channel,
    *,
    baseline_error_rate: float | None = None,
    receiver: Receiver = DEFAULT_RECEIVER,
    vary: Sequence[str] | None = None,
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    steps: int = 240,
    trials: int = 16384,
) -> Comparison:
    """Run `design_constellation`, whose arguments these are, against the best-rotated PSK.

    Args:
        baseline_error_rate: if given, the channel's noise becomes the white noise at which PSK
            errs this often.
        max_energy, max_duration, max_bandwidth: by default, those of that PSK.
        trials: the symbols in each simulation.
    """
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    check_channel(channel)
    z, given = distance(channel), Footprint(max_energy, max_duration, max_bandwidth)
    check_request(lam, sizes, symbols, z, vary, given)
    options: dict[str, Any] = {"receiver": receiver, "trials": trials}
    calibration, rotation, search, *fresh = jax.random.split(checks.random_key(key), 5)

    candidates = baseline.rotated_psk(lam, sizes, symbols)
    if (target := baseline_error_rate) is not None:
        psd = baseline.psd_for_error_rate(calibration, candidates[0], channel, target, **options)
        channel = baseline.with_psd(channel, psd)
    psk = baseline.best_simulated(rotation, candidates, channel, **options)
    limits: dict[str, Any] = {
        f"max_{name}": own if value is None else value
        for name, value, own in zip(Footprint._fields, given, psk.footprint(z=z), strict=True)
    }
    began = time.perf_counter()
    designed = design_constellation(
        search, lam, sizes, symbols, channel, receiver=receiver, vary=vary, steps=steps, **limits
    )
    seconds = time.perf_counter() - began
    psk_rates = simulate_errors(fresh[0], psk, channel, **options)
    designed_rates = simulate_errors(fresh[1], designed, channel, **options)
    return Comparison(psk, designed, psk_rates, designed_rates, channel, seconds)
