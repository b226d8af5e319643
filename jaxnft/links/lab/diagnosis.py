"""Why a capture fits its modem worse than the simulation did."""

import math

from jaxnft.links.lab.alignment import Aligned

_CLIPPED = 1e-3  # of the samples
_REPEATS = 0.5  # of the misfit: if so much is the same in each marker, it is no noise
_BY_STEPS = 0.3  # of the misfit


def likely_cause(found: Aligned) -> str:
    converter = found.converter
    if converter.clipped > _CLIPPED and converter.noise < _BY_STEPS * found.fit.unexplained:
        return f"The converter clips {converter.clipped:.1%} of the samples: lower its gain."
    # The steps' noise is white, so only part of it lies in the signal's band.
    in_band = converter.noise * min(found.modem.band * found.lock.capture.dt, 1)
    if converter.bits is not None and in_band > _BY_STEPS * found.fit.unexplained:
        return (
            f"The samples span only {math.ceil(converter.bits)} bits: raise the converter's gain."
        )
    if found.fit.mismatch > _REPEATS * found.fit.unexplained:
        return (
            "Every preamble is distorted in the same way, so the launch power, the fiber or a "
            "filter differs from the modem's. Correct it, or let the modem learn from this capture "
            "(`Modem.retrained`, or `jaxnft learn`)."
        )
    return (
        "The distortion differs from preamble to preamble, so the link has more noise, laser phase "
        "noise or crosstalk than the modem's."
    )
