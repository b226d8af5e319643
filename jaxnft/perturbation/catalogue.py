"""The usual terms. Each takes normalized units, or with `fiber=` those of ps, km and W.

The signs are those of Agrawal's Nonlinear Fiber Optics. With normal dispersion our equation is the
conjugate of his, and `fiber=` then turns the signs that change.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.split import Split, abs2
from jaxnft.equations.base import Equation
from jaxnft.types.fiber import Fiber, check_fiber
from jaxnft.types.filters import filtered, real_filter
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Force, Perturbation

_PER_DB = math.log(10) / 10
_SILICA_PS = 0.0122, 0.032  # Blow and Wood's τ1 and τ2


def _through(response: Any, q: Array) -> Array:
    """For a response that keeps a real q real."""
    if jnp.iscomplexobj(q):
        return filtered(q, response)
    spectrum = jnp.fft.rfft(q)
    return jnp.fft.irfft(
        spectrum * jnp.broadcast_to(response[: spectrum.shape[-1]], spectrum.shape), q.shape[-1]
    )


def derivative(q: Any, grid: Grid, order: int = 1) -> Array:
    """The time derivative by FFT, for writing a perturbation.

    Args:
        q: samples, with time along the last axis.
        grid: their times.
        order: 1 for q_t, 2 for q_tt, and so on.
    """
    return _through((2j * np.pi * grid.frequencies) ** checks.count("order", order, least=0), q)


def _power(q: Array) -> Array:
    return abs2(q).sum(0, keepdims=True) if q.ndim > 1 else abs2(q)


def _per_km(fiber: Fiber | None, times: int = 0) -> float:
    """From ps to this power per km."""
    if fiber is None:
        return 1.0
    check_fiber(fiber)
    return fiber.distance_unit_km / fiber.time_scale_ps**times


def _per_ps(fiber: Fiber | None) -> float:
    return _per_km(fiber, 1) / _per_km(fiber)


def _sign(fiber: Fiber | None) -> int:
    return 1 if fiber is None else fiber.equation.sign


class Loss(Perturbation):
    """R = −(α/2) q.

    Args:
        rate: α, the attenuation of power per unit z; with a `fiber`, in dB/km.
        fiber: the `Fiber` whose units to convert from.
    """

    _linear = True

    def __init__(self, rate: Any, *, fiber: Fiber | None = None) -> None:
        self.rate = checks.number("rate", rate) * _per_km(fiber) * (_PER_DB if fiber else 1)

    def __call__(self, q: Array, grid: Grid) -> Array:
        return -self.rate / 2 * q


class Gain(Loss):
    """R = (g/2) q.

    Args:
        rate: g, the gain of power per unit z; with a `fiber`, in dB/km.
        fiber: the `Fiber` whose units to convert from.
    """

    def __call__(self, q: Array, grid: Grid) -> Array:
        return self.rate / 2 * q


class ThirdOrderDispersion(Perturbation):
    """R = δ q_ttt.

    Args:
        strength: δ; with a `fiber`, β3 in ps³/km.
        fiber: the `Fiber` whose units to convert from.
    """

    _linear = True

    def __init__(self, strength: Any, *, fiber: Fiber | None = None) -> None:
        self.strength = (
            checks.number("strength", strength) * _per_km(fiber, 3) / (6 if fiber else 1)
        )

    def __call__(self, q: Array, grid: Grid) -> Array:
        return self.strength * derivative(q, grid, 3)


class FourthOrderDispersion(Perturbation):
    """R = jδ q_tttt.

    Args:
        strength: δ; with a `fiber`, β4 in ps⁴/km.
        fiber: the `Fiber` whose units to convert from.
    """

    _linear = True

    def __init__(self, strength: Any, *, fiber: Fiber | None = None) -> None:
        self.strength = (
            checks.number("strength", strength)
            * _per_km(fiber, 4)
            / (24 * _sign(fiber) if fiber else 1)
        )

    def __call__(self, q: Array, grid: Grid) -> Array:
        return 1j * self.strength * derivative(q, grid, 4)


class Raman(Perturbation):
    """R = −2jτ q (‖q‖²)_t: Raman scattering, for pulses much longer than its response.

    Args:
        time: τ; with a `fiber`, T_R in ps, which is about 0.003 in silica.
        fiber: the `Fiber` whose units to convert from.
    """

    def __init__(self, time: Any, *, fiber: Fiber | None = None) -> None:
        self.time = checks.number("time", time) * _per_ps(fiber) * _sign(fiber)

    def __call__(self, q: Array, grid: Grid) -> Array:
        return -2j * self.time * q * derivative(_power(q), grid)


class DelayedRaman(Perturbation):
    """R = 2jf q (h ∗ ‖q‖² − ‖q‖²), where h is exp(−t/τ2) sin(t/τ1), scaled to an area of 1.

    With `self_steepening`, R also has −2s (q ((1 − f) ‖q‖² + f h ∗ ‖q‖²))_t. That makes the
    generalized NLSE of Dudley, Genty and Coen, Rev. Mod. Phys. 78, 1135 (2006), which keeps the
    number of photons. It holds the instantaneous part too, so add no `SelfSteepening`.

    Args:
        fraction: f, the delayed share of the Kerr effect.
        times: τ1 and τ2. With a `fiber` they are in ps, and by default those of silica.
        self_steepening: s. With a `fiber` it is in ps, and True means 1/ω0 at its wavelength.
        fiber: the `Fiber` whose units to convert from.
    """

    # Set only with self-steepening. Old checkpoints describe the term without them.
    self_steepening: Any = None
    _conjugate = False

    def __init__(
        self,
        fraction: Any = 0.18,
        times: Any = None,
        *,
        self_steepening: Any = False,
        fiber: Fiber | None = None,
    ) -> None:
        if times is None and fiber is None:
            raise ValueError("DelayedRaman needs its two times, or a fiber for those of silica.")
        times = checks.as_real("times", _SILICA_PS if times is None else times)
        self.times = times * _per_ps(fiber)
        if self.times.shape != (2,):
            raise ValueError(f"times must be τ1 and τ2, got shape {self.times.shape}.")
        checks.positive("times", self.times)
        self.fraction = checks.number("fraction", fraction, checks.nonnegative) * _sign(fiber)
        if self_steepening is not False and self_steepening is not None:
            given = None if self_steepening is True else self_steepening
            self.self_steepening = SelfSteepening(given, fiber=fiber).time
            self._conjugate = _sign(fiber) < 0

    def _lag(self, grid: Grid) -> Array:
        """At each frequency, the factor from ‖q‖² to h ∗ ‖q‖² − ‖q‖²."""
        turn, decay = 1 / self.times
        omega = 2 * np.pi * grid.frequencies
        return (decay**2 + turn**2) / ((decay + 1j * omega) ** 2 + turn**2) - 1

    @property
    def _share(self) -> Any:
        """f, without the sign that normal dispersion gave it."""
        return -self.fraction if self._conjugate else self.fraction

    def __call__(self, q: Array, grid: Grid) -> Array:
        power = _power(q)
        lag = _through(self._lag(grid), power)
        change = 2j * self.fraction * q * lag
        if self.self_steepening is None:
            return change
        return change - 2 * self.self_steepening * derivative(q * (power + self._share * lag), grid)

    def _force(self, grid: Grid, equation: Equation) -> Force:
        """With the Kerr effect, all of it is (2jκ − 2s ∂_t) of one product."""
        steepens = self.self_steepening is not None
        if steepens and self._conjugate == equation.focusing:  # then the two signs disagree
            return super()._force(grid, equation)
        share = self._share if steepens else equation.sign * self.fraction
        respond = real_filter(1 + share * self._lag(grid))
        slope = self.self_steepening if steepens else 0.0
        strength = equation.spread(2 * (equation.sign - slope * 2 * np.pi * grid.frequencies))

        def force(q: Array, z: Number) -> Array:
            index = equation.spread(respond(equation.power(q)))  # the change of refractive index
            product = jnp.fft.fft((Split.of(q) * index).join())
            return (Split.of(product).times_j() * strength).join()

        return force


class SelfSteepening(Perturbation):
    """R = −2s (‖q‖² q)_t.

    Args:
        time: s; with a `fiber`, in ps, and by default 1/ω0 at its wavelength.
        fiber: the `Fiber` whose units to convert from.
    """

    def __init__(self, time: Any = None, *, fiber: Fiber | None = None) -> None:
        scale = _per_ps(fiber)
        if time is None:
            if fiber is None:
                raise ValueError("SelfSteepening needs its time, or a fiber with a wavelength.")
            time = 1 / fiber._carrier_per_ps
        self.time = checks.number("time", time) * scale

    def __call__(self, q: Array, grid: Grid) -> Array:
        return -2 * self.time * derivative(_power(q) * q, grid)


class GuidingFilter(Perturbation):
    """R = β q_tt: filters along the fiber, centered on the carrier.

    Args:
        strength: β; with a `fiber`, in ps²/km.
        fiber: the `Fiber` whose units to convert from.
    """

    _linear = True
    _filters = True

    def __init__(self, strength: Any, *, fiber: Fiber | None = None) -> None:
        self.strength = checks.number("strength", strength, checks.nonnegative) * _per_km(fiber, 2)

    def __call__(self, q: Array, grid: Grid) -> Array:
        return self.strength * derivative(q, grid, 2)


class TwoPhotonAbsorption(Perturbation):
    """R = −k ‖q‖² q.

    Args:
        strength: k; with a `fiber`, the β of dP/dZ = −βP², in 1/(W km).
        fiber: the `Fiber` whose units to convert from.
    """

    def __init__(self, strength: Any, *, fiber: Fiber | None = None) -> None:
        self.strength = (
            checks.number("strength", strength)
            * _per_km(fiber)
            * (fiber.power_unit_w / 2 if fiber else 1)
        )

    def __call__(self, q: Array, grid: Grid) -> Array:
        return -self.strength * _power(q) * q


class DifferentialGroupDelay(Perturbation):
    """R = (δ/2) (−q1_t, q2_t): the first polarization falls behind the second.

    Args:
        rate: δ, the delay between them per unit z; with a `fiber`, in ps/km.
        fiber: the `Fiber` whose units to convert from.
    """

    _linear = True

    def __init__(self, rate: Any, *, fiber: Fiber | None = None) -> None:
        self.rate = checks.number("rate", rate) * _per_km(fiber, 1)

    def __call__(self, q: Array, grid: Grid) -> Array:
        if q.ndim < 2:
            raise ValueError("DifferentialGroupDelay needs two polarizations: use Manakov().")
        return self.rate / 2 * derivative(q, grid) * np.array([[-1], [1]])
