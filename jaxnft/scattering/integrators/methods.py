"""Integrators of the Zakharov-Shabat system over one cell.

Everything here is in sample units: the pulse is q dt, and x = λ dt. A method crosses a cell in
one or more steps exp(Ω), with Ω = [[−jZ, X + jY], [−κ(X − jY), jZ]], where X, Y and Z are
polynomials in x and κ is +1 for the focusing equation and −1 for the defocusing one.
"""

import abc
import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.xla.split import Split, computed_once


def _angles(n: int) -> np.ndarray:
    return 2 * np.pi * np.fft.fftfreq(n)


def _filtered(q: Array, responses: np.ndarray) -> Array:
    return jnp.fft.ifft(jnp.fft.fft(q)[None] * responses)


class Integrator(abc.ABC):
    """A one-step method. Subclasses are frozen and static under `jit`."""

    order: ClassVar[int]
    band_limited: ClassVar[bool] = True  # the pulse between samples: band-limited, or steps
    unitary: ClassVar[bool] = True  # X, Y and Z have real coefficients
    doublings: ClassVar[int] = 0  # exp(Ω) is exp(Ω / 2^d), squared d times
    real_axis_division: ClassVar[int] = 1  # parts of a cell, for the continuous spectrum

    @property
    def reach(self) -> float:
        """The largest |q dt| and |λ dt| for which the series of the exponential holds."""
        return 2.5 * 2**self.doublings

    @abc.abstractmethod
    def features(self, q: Array) -> Array:
        """What the method needs to know of each cell: shape (features, n), linear in q."""

    @abc.abstractmethod
    def polynomial(self, features: Split, sign: int) -> list[Any]:
        """From features (features, cells, lanes), the coefficients of (X, Y, Z) by rising power.

        Each has shape (steps, 3, lanes), with the steps of a lane in the order they are taken.
        """

    def subdivide(self, q: Array, factor: int) -> Array:
        """The same pulse on cells `factor` times narrower, in their sample units."""
        if factor == 1:
            return q
        if not self.band_limited:
            return jnp.repeat(q, factor) / factor
        offsets = (np.arange(factor) + 0.5) / factor - 0.5
        return _filtered(q, np.exp(1j * np.outer(offsets, _angles(q.size)))).T.ravel() / factor


def _components(beta: Split, z: Any) -> Array:
    return jnp.stack(jnp.broadcast_arrays(beta.re, beta.im, z), axis=1)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Midpoint(Integrator):
    """Second order: each sample holds over its cell. Exact for pulses made of steps."""

    order = 2
    band_limited = False
    doublings = 3

    def features(self, q: Array) -> Array:
        return q[None]

    def polynomial(self, features: Split, sign: int) -> list[Any]:
        return [_components(features[0], 0.0), _components(features[0] * 0, 1.0)]


# CF_4^[6], from Chimmalgi, Prins and Wahls, IEEE Access 7 (2019). A row is one exponential.
_CFQM_NODES = np.array([-1, 0, 1]) * math.sqrt(15) / 10
_CFQM_FIRST_ROWS = np.array(
    [
        [0.245985577298764, -0.046806149832549, 0.010894359342569],
        [0.062868370946917, 0.269028372054771, -0.041970529810473],
    ]
) + 1j * np.array(
    [
        [0.038734389227165, 0.012442141491185, -0.004575808769067],
        [-0.048761268117765, -0.012442141491185, 0.014602687659668],
    ]
)
_CFQM_WEIGHTS = np.concatenate([_CFQM_FIRST_ROWS, _CFQM_FIRST_ROWS[::-1, ::-1]])


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class CFQM(Integrator):
    """Sixth order: the commutator-free quasi-Magnus scheme CF_4^[6], four exponentials a cell.

    With the forward-backward pass for b this is the FB-CFQM of García-Gómez and Aref.
    """

    order = 6
    unitary = False

    def features(self, q: Array) -> Array:
        return _filtered(q, np.exp(1j * np.outer(_CFQM_NODES, _angles(q.size))))

    def polynomial(self, features: Split, sign: int) -> list[Any]:
        _, cells, lanes = features.re.shape

        def coefficients(weights: np.ndarray) -> tuple[Array, np.ndarray]:
            # The weights are complex, so Re q and Im q are weighted apart, never conjugated.
            terms = (features[i][:, None] * weights[None, :, i, None] for i in range(3))
            beta = jax.tree.map(lambda u, v, w: (u + v + w).reshape(-1, lanes), *terms)
            z = np.tile(weights.sum(1), cells)[:, None, None] * np.array([0, 0, 1])[:, None]
            return _components(beta, 0.0), z

        real, imaginary = coefficients(_CFQM_WEIGHTS.real), coefficients(_CFQM_WEIGHTS.imag)
        return [Split(re, im) for re, im in zip(real, imaginary, strict=True)]


def _spherical_bessel(degree: int, u: np.ndarray) -> np.ndarray:
    """j_degree(u) by its series, which is exact to rounding for |u| ≤ π/2."""
    series = [
        (-0.5) ** k / math.factorial(k) / math.prod(range(1, 2 * (degree + k) + 2, 2))
        for k in range(12)
    ]
    return u**degree * np.polynomial.polynomial.polyval(u * u, series)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Magnus(Integrator):
    """Eighth order: the Magnus series, one exponential a cell. The default, and the fastest.

    The series is written in the cell's Legendre moments p_l = ∫ q P_l dt, which a filter gives
    exactly for a band-limited pulse. With p_l = O(dt^(l+1)), it holds every term below dt⁹.
    """

    order = 8
    real_axis_division = 2  # on whole cells, CFQM would be more accurate at large ξ dt

    def features(self, q: Array) -> Array:
        half_angles = _angles(q.size) / 2
        return _filtered(q, np.stack([1j**k * _spherical_bessel(k, half_angles) for k in range(4)]))

    def polynomial(self, features: Split, sign: int) -> list[Any]:
        p0, p1, p2, p3 = (features[k] for k in range(4))
        # sij = κ p_i p_j*
        s00, s11, s22 = (p.abs2() * sign for p in (p0, p1, p2))
        pairs = ((p0, p1), (p0, p2), (p0, p3), (p1, p2), (p1, p3), (p2, p3))
        s01, s02, s03, s12, s13, s23 = (p * r.conj() * sign for p, r in pairs)
        s00, s01, s02 = computed_once((s00, s01, s02))

        beta0 = (
            p0 * Split(1 - s01.im**2 * (8 / 105), s02.im * (1 / 3 + s00 * (2 / 63)))
            + p0.times_j() * (s13.im * (2 / 5) - s01.im * s01.re * (2 / 35))
            + p1.times_j() * (s03.im / 5 - s01.im * (3 / 5) - s12.im * (6 / 7))
            - p2.times_j() * (s02.im * (5 / 21))
        )
        beta1 = (
            p1 * (1 + s00 * (1 / 15 + s00 * (2 / 315)) - s11 * (9 / 35))
            + p1 * (s02 * (5 / 21) + s02.conj() * (1 / 7))
            - p2 * s01 * (2 / 21)
            - p3 * (s00 / 15)
        ).times_j()
        beta2 = (
            p0 * (s02 * (1 / 63) + s11 * (-1 / 21))
            + p1 * s01.conj() * (1 / 35)
            - p2 * (1 / 3 + s00 / 21)
        )
        beta3 = (p1 * (1 / 15 + s00 * (4 / 315)) - p3 * (1 / 15)).times_j()
        beta4 = p2 * (-2 / 63)
        beta5 = p1.times_j() * (2 / 315)

        z0 = (
            s01.im * (s11 * (9 / 35) - 1 - s00 * (1 / 15 + s00 * (2 / 315)))
            + s03.im * s00 / 15
            - s12.im * (1 + s00 * (2 / 21))
            - s23.im
            - (s01 * s02).im / 7
        )
        z1 = (
            1
            + s02.re * (1 / 3 + s00 * (2 / 63))
            - s11 * (3 / 5 + s00 / 15)
            + (s01 * s01).re / 105
            + s13.re / 5
            - s22 * (5 / 21)
        )
        z2 = (s03.im - s01.im) / 15 - s01.im * s00 * (4 / 315) - s12.im * (3 / 7)
        z3 = s02.re * (2 / 63) - s11 * (8 / 105)
        z4 = s01.im * (-2 / 315)

        betas = (beta0, beta1, beta2, beta3, beta4, beta5)
        return [_components(*pair) for pair in zip(betas, (z0, z1, z2, z3, z4, 0.0), strict=True)]


DEFAULT_METHOD = Magnus()


def check_integrator(method: Any) -> None:
    if not isinstance(method, Integrator):
        raise TypeError(f"method must be Magnus(), CFQM() or Midpoint(), got {method!r}.")
