"""The error to expect of one pass of the inverse transform, from the signs that the pass leaves.

Each sign measures something other than the result's error, such as that of a lower order. The
factors between them were fitted on random pulses, and `benchmarks/reports.py` tests them on others.
"""

from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.scattering.continuous.trace_formula import given_values
from jaxnft.synthesis.inverse.one_pass import Estimate
from jaxnft.types.spectra import ContinuousSpectrum

OF_THE_STEP = {4: 10.0, 6: 0.08}  # for each order
OF_THE_CUT = 0.16  # of what is left at the ends of ξ
_OF_THE_WINDOW = 0.1
_MOST_GAIN = 30.0
_OF_A_ZERO = 0.7
_NEAR_ZERO = 0.1  # the |a| above which a dip acts less and less as a zero
# Where ξ does not resolve a peak of b/a, b itself is wrong there, and not only its ln|a|.
_OF_THE_LOGARITHM, _OF_THE_LOGARITHM_FROM_REFLECTION = 0.3, 30.0


def _of_a_moved_zero(window: EitherArray, least_a: EitherArray) -> EitherArray:
    """What the window's cut does to a zero of a near the real line, and so to the pulse.

    The cut changes |a|² = 1 − |b|² by about `window`, and so |a| by that over |a|.
    """
    xp = namespace(window, least_a)
    depth = xp.maximum(least_a, xp.sqrt(window) + 1e-300)  # a deeper dip is the cut's own work
    return _OF_A_ZERO * window / (depth * (1 + depth / _NEAR_ZERO))


def expected_error(
    continuous: ContinuousSpectrum, first: Estimate, of_the_step: float
) -> EitherArray:
    """Of the `first` pass, relative to the peak."""
    xp = namespace(first.errors, given_values(continuous))
    sign = 1 if continuous.focusing else -1
    step, window, logarithm = xp.moveaxis(first.errors, -1, 0)
    # Layer peeling magnifies what the window misses, the more the farther |a| gets from 1.
    power = continuous.equation.power(given_values(continuous)).max(-1)
    squared = 1 + sign * power if continuous.b is None else 1 - sign * power
    squared = xp.clip(xp.nan_to_num(squared, nan=1), _MOST_GAIN**-4, _MOST_GAIN**4)
    squared = xp.broadcast_to(squared, step.shape)
    gain = xp.maximum(squared, 1 / squared) ** 0.25
    factor = _OF_THE_LOGARITHM_FROM_REFLECTION if continuous.b is None else _OF_THE_LOGARITHM
    parts = [
        of_the_step * step,
        _OF_THE_WINDOW * gain * window,
        _of_a_moved_zero(window, first.least_a),
        factor * logarithm,
    ]
    return xp.stack(parts).max(0)
