"""The error to expect of one pass of the inverse transform, from the signs that the pass leaves.

Each sign measures something other than the result's error, such as that of a lower order. The
factors between them were fitted on random pulses, and `benchmarks/reports.py` tests them on others.
"""

from jaxnft.scattering.trace_formula import given_values
from jaxnft.types.spectra import ContinuousSpectrum
from jaxnft.xla.arrays import EitherArray, namespace

OF_THE_STEP = {4: 10.0, 6: 0.08}  # for each order
OF_THE_CUT = 0.16  # of what is left at the ends of ξ
_OF_THE_WINDOW, _MOST_GAIN = 0.1, 30.0
# Where ξ does not resolve a peak of b/a, b itself is wrong there, and not only its ln|a|.
_OF_THE_LOGARITHM, _OF_THE_LOGARITHM_FROM_REFLECTION = 0.3, 30.0


def expected_error(
    continuous: ContinuousSpectrum, signs: EitherArray, of_the_step: float
) -> EitherArray:
    """Relative to the peak. The `signs` (..., 3) are an `Estimate`'s errors."""
    xp, sign = namespace(signs, given_values(continuous)), 1 if continuous.focusing else -1
    step, window, logarithm = xp.moveaxis(signs, -1, 0)
    # Layer peeling magnifies what the window misses, the more the farther |a| gets from 1.
    power = continuous.equation.power(given_values(continuous)).max(-1)
    squared = 1 + sign * power if continuous.b is None else 1 - sign * power
    squared = xp.clip(xp.nan_to_num(squared, nan=1), _MOST_GAIN**-4, _MOST_GAIN**4)
    squared = xp.broadcast_to(squared, step.shape)
    gain = xp.maximum(squared, 1 / squared) ** 0.25
    factor = _OF_THE_LOGARITHM_FROM_REFLECTION if continuous.b is None else _OF_THE_LOGARITHM
    return xp.stack([of_the_step * step, _OF_THE_WINDOW * gain * window, factor * logarithm]).max(0)
