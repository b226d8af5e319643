"""Single-carrier QAM in the place of another system."""

import dataclasses

from jax import Array

from jaxnft.equations.base import Equation
from jaxnft.links.channels.optical import OpticalChannel
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.links.simulation.simulate_errors import simulate_errors
from jaxnft.links.transmitters.qam import QAM

POINTS = 1024
_ROLL_OFF = 0.05
_SYMBOLS = 8192  # which give its information to about 0.03 bits


def qam_for(
    channel: OpticalChannel, band: float, power: float | None, equation: Equation, points: int
) -> QAM:
    """It fills the channel's spacing, or if alone the `band`, but no more than the filters pass."""
    widths = [float(optical.bandwidth) for optical in channel._filters().values()]
    rate = min([channel._neighbor_spacing() or band, *widths]) / (1 + _ROLL_OFF)
    return QAM(points, rate, _ROLL_OFF, power=power, equation=equation)


def qam_instead(
    key: Array, channel: OpticalChannel, band: float, power: float, equation: Equation
) -> ErrorRates:
    """At its own best launch power. Where there is none, as without a fiber, at `power`."""
    qam = qam_for(channel, band, None if channel._has_best_power() else power, equation, POINTS)
    channel = dataclasses.replace(channel, power_db=0.0)
    return simulate_errors(key, qam, channel, trials=_SYMBOLS, progress=False)
