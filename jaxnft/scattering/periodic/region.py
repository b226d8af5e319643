"""The region of the plane that a periodic search covers, in u = λ times the period."""

from typing import Any

import numpy as np

from jaxnft.base.xla.arrays import namespace
from jaxnft.scattering.periodic.zeros import MARGIN

FINE, COARSEST = 0.2, 0.4  # |λ| dt and |q| dt, for errors near 1e-12 and 1e-10
_BAND_LEVEL = 0.01  # of the largest Fourier coefficient


def default_region(q: Any) -> Any:
    """Past the signal's band and its amplitude by six gaps. No main point is higher than |q|."""
    xp = namespace(q)
    n = q.shape[-1]
    spectrum = xp.abs(xp.fft.fft(q))
    peak = xp.abs(q).max(-1)
    u = xp.broadcast_to(-np.pi * np.fft.fftfreq(n, 1 / n), q.shape)
    strongest = xp.take_along_axis(u, spectrum.argmax(-1)[..., None], -1)
    band = xp.where(spectrum > _BAND_LEVEL * spectrum.max(-1, keepdims=True), u, strongest)
    beyond = 1.5 * peak + 6.5 * np.pi
    return xp.stack([band.min(-1) - beyond, band.max(-1) + beyond, 1.1 * peak + np.pi], axis=-1)


def radius_of(region: Any) -> Any:
    """Of the disc that holds every walk around it."""
    half = (region[..., 1] - region[..., 0]) / 2 + MARGIN
    top = region[..., 2] + MARGIN
    return (half**2 + top**2) ** 0.5


def reach_of(region: Any) -> Any:
    return abs(region[..., 0] + region[..., 1]) / 2 + radius_of(region)
