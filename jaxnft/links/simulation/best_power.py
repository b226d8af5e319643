"""The launch power at which single-carrier QAM has its best signal-to-noise ratio."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.receivers.matched import MatchedReceiver
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.layout import as_channel, assemble
from jaxnft.links.transmitters.qam import QAM
from jaxnft.types.link import Medium

_STEP_DB, _MOST_STEPS = 2.0, 15  # of the climb from the first guess
_HEADROOM_DB = 3.0  # above the guess, at which the split steps are chosen


def _gaussian_noise_guess(qam: QAM, channel: Any) -> float:
    """Where the Gaussian-noise model's interference is half of the amplifiers' noise."""
    link = channel.link
    span = link.span or link.z
    band = qam.band * channel.channels
    spread = math.pi**2 * (min(span, 1 / link.loss) if link.loss else span) * band**2
    interference = 1.5 * link.z * span * math.asinh(spread) / spread * channel.channels**2
    noise = link.noise.psd * link.z * qam.band * qam.equation.polarizations
    return (noise / interference / 2) ** (1 / 3) / 10 ** (channel.power_db / 10)


def at_best_power(
    key: Array, qam: QAM, channel: Channel | Medium, receiver: Receiver, exact_sizes: bool
) -> QAM:
    """Found to 0.1 dB, by a parabola through the best three of powers that share their noise."""
    channel = as_channel(channel)
    if not channel._has_best_power():
        raise ValueError("Only a fiber with noise has a best launch power. Give QAM its power.")
    receiver = receiver if isinstance(receiver, MatchedReceiver) else MatchedReceiver()
    assembly_key, symbol_key = jax.random.split(key)
    guess = qam._at(np.float64(_gaussian_noise_guess(qam, channel)))
    loud = guess.amplified(_HEADROOM_DB)
    system = assemble(assembly_key, loud, channel, None, exact_sizes=exact_sizes).system

    @functools.cache
    def error_db(step: int) -> float:
        trial = dataclasses.replace(system, transmitter=guess.amplified(step * _STEP_DB))
        sent, observed = stages.known_symbols(symbol_key, receiver.pilots, trial, receiver, False)
        return 10 * math.log10(receiver.learn(symbol_key, observed, sent, trial).variance)

    best = 0
    while (lower := min((best, best - 1, best + 1), key=error_db)) != best:
        if abs(best := lower) > _MOST_STEPS:
            raise ValueError("QAM has no best launch power on this link. Give it one.")
    left, middle, right = (error_db(best + k) for k in (-1, 0, 1))
    offset = (left - right) / (2 * (left - 2 * middle + right))
    return guess.amplified(round((best + offset) * _STEP_DB, 1))
