"""A survey on a line above the real one, for pulses whose a drowns in rounding there.

A strong chirp makes |a| exponentially small on a stretch of the real line. Higher up, a stands
clear of its rounding error again, and the eigenvalues above that height can be counted.
"""

import math

import jax
import numpy as np

from jaxnft.base.checks import MAX_EIGENVALUES
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.newton import RESOLVED
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.search.survey import Survey, a_with_rounding, points, read_line

_POINTS_PER_CALL = 256  # one compiled shape serves every line
_PROBES, _HEIGHTS = 32, 64  # across the drowned stretch, and up to the highest eigenvalue
_CLEAR = 1 / RESOLVED  # |a| over its rounding error, on a line whose zeros are resolved
_DROWNED = math.log(1e-6)  # the ln|a| below which rounding may hide its phase
_POINTS_PER_HEIGHT = 16  # along the line, which resolves a's features there


def _evaluate(
    q: np.ndarray, x: np.ndarray, method: Integrator, equation: Equation
) -> list[np.ndarray]:
    pieces = [
        a_with_rounding(q, piece, method, equation) for piece in x.reshape(-1, _POINTS_PER_CALL)
    ]
    return [np.reshape(parts, x.shape) for parts in zip(*pieces, strict=True)]


def survey_above(
    q: np.ndarray, real_line: Survey, method: Integrator, equation: Equation
) -> Survey:
    """On the lowest readable line with few enough zeros above it."""
    drowned = points(real_line.log_modulus.size)[np.asarray(real_line.log_modulus) < _DROWNED]
    probes = np.quantile(drowned, np.linspace(0, 1, _PROBES), method="nearest")
    # No eigenvalue is higher than the pulse's peak.
    heights = math.sqrt(abs2(q).sum(0).max()) * (np.arange(_HEIGHTS) + 0.618) / (_HEIGHTS - 1)
    a, rounding = _evaluate(q, probes[None] + 1j * heights[:, None], method, equation)
    clear = (np.abs(a) > _CLEAR * rounding).all(1)
    readable = heights[:-1][clear[:-1]]
    for height in [*readable[:3], *readable[3::8], heights[-1]]:
        wanted = min(_POINTS_PER_HEIGHT * math.pi / height, 4 * q.shape[1])
        size = max(1 << math.ceil(math.log2(wanted)), 4 * _POINTS_PER_CALL)
        a, _ = _evaluate(q, points(size) + 1j * height, method, equation)
        seen = read_line(q, a, height, jax.device_get(method))
        if seen.certain and np.isnan(seen.real_zero) and seen.zeros <= MAX_EIGENVALUES:
            break
    return seen
