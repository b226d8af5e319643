"""Gravity waves of one frequency on water of any depth."""

import math
from typing import Any, NamedTuple

import numpy as np

FOCUSING_FROM = 1.363  # kh, where the nonlinear coefficient changes its sign
_BOTTOMLESS = 1e12  # metres


class Carrier(NamedTuple):
    kh: float
    coupling: float  # |q|² for each m² of amplitude, with time in seconds; negative if defocusing


def relative_depth(target: Any) -> Any:
    """The kh for which kh tanh kh is this ω²h / g, by Newton's method."""
    kh = np.maximum(target, np.sqrt(target))
    for _ in range(20):
        tanh = np.tanh(kh)
        kh = kh - (kh * tanh - target) / (tanh + kh * (1 - tanh**2) + 1e-300)
    return kh


def carrier(omega: float, depth: float, gravity: float) -> Carrier:
    """With the coefficients of Hasimoto and Ono's j A_t + (ω″ / 2) A_xx = ν |A|² A."""
    h = min(depth, _BOTTOMLESS)
    kh = float(relative_depth(omega**2 * h / gravity))
    tanh = math.tanh(kh)
    k = kh / h
    sech2 = 1 - tanh**2
    speed = gravity / (2 * omega) * (tanh + kh * sech2)  # of the group
    curvature = (gravity * h * sech2 * (1 - kh * tanh) - speed**2) / omega
    stokes = omega * k**2 * (9 - 12 * tanh**2 + 13 * tanh**4 - 2 * tanh**6) / (16 * tanh**4)
    return_flow = omega * (2 * omega + k * speed * sech2) ** 2
    return_flow /= 8 * tanh**2 * (gravity * h - speed**2)
    return Carrier(k * depth, (stokes - return_flow) * speed**2 / -curvature)
