"""The phase-shift keying that a designed constellation is measured against."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.channel.link import Channel, Link, distance
from jaxnft.design.constellation_search import psk_orders
from jaxnft.statistics.noise import WhiteNoise
from jaxnft.system.constellation import Constellation
from jaxnft.system.error_rates import simulate_errors
from jaxnft.system.receivers import Receiver, log_pairwise_errors, receiver_model
from jaxnft.types.grid import Grid

_ROTATIONS = 4
_CALIBRATION_ROUNDS = 3


def rotated_psk(eigenvalues: Any, magnitudes: Any, symbols: int) -> list[Constellation]:
    """The same keying with b_k turned by k times a few fractions of its step."""
    orders = np.array(psk_orders(symbols, len(eigenvalues)))
    steps = 2 * np.pi * np.arange(orders.size) / orders.max()
    return [
        Constellation.psk(
            eigenvalues, magnitudes, orders.tolist(), rotations=steps * i / _ROTATIONS
        )
        for i in range(_ROTATIONS if orders.size > 1 else 1)
    ]


def best_simulated(
    key: Array, candidates: list[Constellation], channel: Channel, **options: Any
) -> Constellation:
    """All candidates meet the same noise. Measure the winner again with a fresh key."""
    rates = [simulate_errors(key, c, channel, **options).symbol_error_rate for c in candidates]
    return candidates[int(np.argmin(rates))]


def with_psd(channel: Channel, psd: float) -> Channel:
    noise = WhiteNoise(psd)
    return dataclasses.replace(channel, noise=noise) if isinstance(channel, Link) else noise


def psd_for_error_rate(
    key: Array,
    symbols: Constellation,
    channel: Channel,
    target: float,
    *,
    receiver: Receiver,
    **options: Any,
) -> float:
    """The white-noise density at which simulation gives about this symbol error rate."""
    if not 0 < target < 0.4:
        raise ValueError(f"The target error rate must lie between 0 and 0.4, got {target}.")
    grid = Grid.for_solitons(symbols.eigenvalues, symbols.b, z=distance(channel))
    unit = receiver_model(symbols, grid, with_psd(channel, 1.0), receiver)

    @jax.jit
    def modeled(psd: Array) -> Array:
        errors = log_pairwise_errors(unit._replace(covariances=psd * unit.covariances), receiver)
        return jax.nn.logsumexp(errors) - math.log(len(errors))

    # The Gaussian model gives the shape of the curve, and simulation moves it into place.
    levels = np.geomspace(1e-9, 10, 200)
    curve = np.maximum.accumulate([float(modeled(level)) for level in levels])

    def level_at(rate: float) -> float:
        return float(np.exp(np.interp(math.log(rate), curve, np.log(levels))))

    psd = level_at(target)
    for _ in range(_CALIBRATION_ROUNDS):
        rates = simulate_errors(key, symbols, with_psd(channel, psd), receiver=receiver, **options)
        psd *= level_at(target) / level_at(max(rates.symbol_error_rate, 0.5 / rates.trials))
    return psd
