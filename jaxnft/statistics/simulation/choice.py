"""The quickest method whose error the noise hides."""

import math
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation, Feature
from jaxnft.scattering.integrators.coarseness import TOO_COARSE, relative_error
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator, Magnus
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise

# Of the noise's standard deviation, the most that the estimated error of kicks may be. The true
# one is a third of that or less, so a receiver loses at most 0.04 dB.
_HIDDEN = 0.3
_IN_A_MEAN = 7.0  # standard errors of a mean, with the same margin
_CLOSE = 5.0  # Im λ over the gap to the next eigenvalue, which magnifies errors so many times
_MAGNIFIED = 3e-3  # a magnified `relative_error` that moves λ by about 1e-3


class _Quickest(Magnus):
    """The default of a `method` that a simulation may choose for itself."""

    def __repr__(self) -> str:
        return repr(DEFAULT_METHOD)


QUICKEST = _Quickest()


def is_left_open(method: object) -> bool:
    return isinstance(method, _Quickest)


def _has_a_close_pair(eigenvalues: np.ndarray, error: float) -> bool:
    """Whether two of them (..., K) are so close that kicks with this error would misplace both."""
    gaps = np.abs(eigenvalues[..., :, None] - eigenvalues[..., None, :])
    gaps = gaps + np.diag(np.full(eigenvalues.shape[-1], np.inf))
    with np.errstate(divide="ignore"):
        magnification = (eigenvalues.imag / gaps.min(-1, initial=np.inf)).max(initial=0)
    return bool(magnification > _CLOSE and magnification * error > _MAGNIFIED)


def quickest(
    error: float,
    energy: float,
    psd: float,
    equation: Equation,
    eigenvalues: ArrayLike = (),
    trials: int = 0,
) -> Integrator:
    """For pulses of this energy and `relative_error`, under noise of this density.

    The error acts as a change of the pulse. Whatever is read from a spectrum, it moves that by at
    most its norm, where the noise moves it by √psd. Give the `trials` if their mean is reported.
    That is first order, which fails for close `eigenvalues`.
    """
    share = min(_HIDDEN, _IN_A_MEAN / math.sqrt(trials)) if trials else _HIDDEN
    hidden = error < TOO_COARSE and error**2 * energy < share**2 * psd
    hidden = hidden and not _has_a_close_pair(np.asarray(eigenvalues, complex), error)
    return Kicks() if hidden and Feature.KICKS in equation.offers else DEFAULT_METHOD


@np.errstate(all="ignore")  # a constant pulse has no slope, and NaN then chooses the default
def _probed(q: np.ndarray, grid: Grid, noise: Noise) -> tuple[Any, Any]:
    """The noise's least density over the simplest changes of q, and the error of kicks in it."""
    noise = jax.device_get(noise)
    slope = q - np.roll(q, 1, -1)
    changes = np.stack([q, 1j * q, slope, 1j * slope])
    passed = noise._scaled(np.stack([changes.real, changes.imag]), grid)
    gains = abs2(passed).sum((1, 2)) / abs2(changes).sum((1, 2))
    white: Any = np.random.default_rng(0).normal(size=(2, *q.shape))
    return 2 * grid.dt * gains.min(), relative_error((q + noise._scaled(white, grid)) * grid.dt)


def for_pulses(
    q: Any,
    grid: Grid,
    noise: Noise,
    equation: Equation,
    trials: int = 0,
    dose: float = 1.0,
    eigenvalues: ArrayLike = (),
) -> Integrator:
    """`quickest` for known pulses, to each of which this noise is added `dose` times."""
    pulses = equation.with_axis(np.asarray(q, complex)).reshape(-1, equation.polarizations, grid.n)
    errors = relative_error(pulses * grid.dt)
    psd, with_noise = map(float, _probed(pulses[errors.argmax()], grid, noise))
    energy = float(abs2(pulses).sum((1, 2)).max()) * grid.dt
    psd *= dose * (with_noise < TOO_COARSE)
    return quickest(float(errors.max()), energy, psd, equation, eigenvalues, trials)
