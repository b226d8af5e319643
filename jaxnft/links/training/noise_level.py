"""The noise at which a constellation errs as often as is wanted."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxnft.links.receivers.first_order import Model
from jaxnft.links.receivers.solitons import FirstOrderReceiver, log_pairwise_errors, receiver_model
from jaxnft.links.simulation.lone import goes_alone
from jaxnft.links.simulation.simulate_errors import simulate_errors
from jaxnft.types.grid import on_ladder
from jaxnft.types.link import Medium, distance, with_psd

_CALIBRATION_ROUNDS = 3  # corrections of the noise toward the wanted error rate
_FIRST_PSD = 1e-3  # in all, where no model gives a start


def _psd_by_simulation(
    key: Array, symbols: Any, channel: Medium, target: float, **options: Any
) -> float:
    """Errors are taken to follow a Gaussian tail."""
    psd = _FIRST_PSD / (distance(channel) or 1.0)
    band = 1 / symbols.window(distance(channel)).dt
    for _ in range(2 * _CALIBRATION_ROUNDS):
        rates = simulate_errors(key, symbols, with_psd(channel, psd, band), **options)
        rate = np.clip(rates.symbol_error_rate, 1e-3 / rates.trials, 0.8)
        psd *= float(ndtri(rate / 2) / ndtri(target / 2)) ** 2
    return psd


@jax.jit
def _modeled(psd: Array, unit: Model, receiver: FirstOrderReceiver) -> Array:
    """The logarithm of the union bound, from the model for a unit density."""
    errors = log_pairwise_errors(unit._replace(covariances=psd * unit.covariances), receiver)
    return jax.nn.logsumexp(errors) - math.log(len(errors))


def psd_for_error_rate(
    key: Array,
    symbols: Any,
    channel: Medium,
    target: float,
    *,
    receiver: FirstOrderReceiver,
    **options: Any,
) -> float:
    """The white-noise density at which symbols sent alone err about this often."""
    if not 0 < target < 0.4:
        raise ValueError(f"The target error rate must lie between 0 and 0.4, got {target}.")
    if not goes_alone(symbols, channel, receiver, None):
        return _psd_by_simulation(key, symbols, channel, target, receiver=receiver, **options)
    grid = on_ladder(symbols.window(distance(channel)))
    unit = receiver_model(symbols, grid, with_psd(channel, 1.0), receiver)

    # The Gaussian model gives the shape of the curve, and simulation moves it into place.
    levels = np.geomspace(1e-9, 10, 200)
    curve = np.maximum.accumulate([float(_modeled(level, unit, receiver)) for level in levels])

    def level_at(rate: float) -> float:
        return float(np.exp(np.interp(math.log(rate), curve, np.log(levels))))

    psd = level_at(target)
    for _ in range(_CALIBRATION_ROUNDS):
        rates = simulate_errors(key, symbols, with_psd(channel, psd), receiver=receiver, **options)
        psd *= level_at(target) / level_at(max(rates.symbol_error_rate, 0.5 / rates.trials))
    return psd
