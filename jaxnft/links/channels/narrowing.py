"""Whether a filter or a slot is so narrow that it cuts off much of the symbols' energy."""

import numpy as np

from jaxnft.base import checks
from jaxnft.base.xla.operands import program
from jaxnft.types.filters import Filter

# Shares of the energy.
_WARNED_FOR_FILTERS = 0.03
_WARNED_FOR_SLOTS = 0.05
_REFUSED = 0.3

_gain = program(Filter.gain)  # or JAX would compile each of its operations by itself


def _judge(lost: float, warned: float, what: str, cure: str) -> None:
    message = f"{what} is too narrow: it cuts off {lost:.0%} of the symbols' energy. {cure}"
    if lost > _REFUSED:
        raise ValueError(message)
    if lost > warned:
        checks.warn(message)


def check_slot(slot: float, lost: float, duration: float) -> None:
    _judge(lost, _WARNED_FOR_SLOTS, f"The slot of {slot:.4g}", f"They last {duration:.3g}.")


def check_filter(
    name: str, optical: Filter, spectrum: np.ndarray, dt: float, passes: int, band: float
) -> None:
    """For symbols with this mean power against rising frequency, which meet it so many times."""
    frequencies = np.fft.fftshift(np.fft.fftfreq(spectrum.size, dt))
    kept = spectrum @ np.asarray(_gain(optical, frequencies)) ** (2 * passes) / spectrum.sum()
    what = f"The {name.replace('_', ' ')} of bandwidth {optical.bandwidth:.4g}"
    _judge(1 - kept, _WARNED_FOR_FILTERS, what, f"They take up a band of {band:.3g}: widen it.")
