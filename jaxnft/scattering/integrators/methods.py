"""Integrators of the scattering problem over one cell.

The problem is v′ = (xJ + Q(t)) v, equation (3) of García-Gómez and Aref (arXiv:1901.11419), with
J = diag(−j, j) and the pulse in Q. A method crosses a cell in one or more steps exp(Ω). Each Ω is a
polynomial in x, whose coefficients are computed once for a pulse, in two stages:

- `features` filters the samples into what the method needs of each cell;
- `polynomial` combines those into Ω's components, which the equation defines.

Everything here is in sample units: the pulse is q dt, and x = λ dt.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import Count, fft_for
from jaxnft.base.xla.split import Split
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.scattering.integrators import local

_LONGEST_REMEMBERED = 2**16  # samples: longer filters are not worth their memory

# By rising power of x. The coefficients are real arrays, or `Split` for a method with complex ones.
Polynomial = list[Any]


def _angles(n: int) -> np.ndarray:
    return 2 * np.pi * np.fft.fftfreq(n)


def _shifts(n: int, offsets: tuple[float, ...]) -> np.ndarray:
    """The filters that give the band-limited pulse so far from each cell's midpoint."""
    return np.exp(1j * np.outer(offsets, _angles(n)))


@functools.lru_cache(8)
def _remembered(make: Callable[..., np.ndarray], *arguments: Hashable) -> np.ndarray:
    return make(*arguments)


def _filtered(q: Array, make: Callable[..., np.ndarray], *options: Hashable) -> Array:
    """q (P, n) through each of the filters `make(n, *options)`: shape (filters, P, n)."""
    n = q.shape[-1]
    responses = _remembered(make, n, *options) if n <= _LONGEST_REMEMBERED else make(n, *options)
    fft = fft_for(q)
    return fft.ifft(fft.fft(q)[None] * responses[:, None])


class Integrator(abc.ABC):
    """A one-step method. Subclasses are frozen and static under `jit`."""

    order: ClassVar[int]
    band_limited: ClassVar[bool] = True  # the pulse between samples: band-limited, or steps
    unitary: ClassVar[bool] = True  # the components of Ω have real coefficients
    kicked: ClassVar[bool] = False  # a cell is a fixed matrix between two free half cells
    needs: ClassVar[Feature | None] = None  # of the equation
    doublings: ClassVar[int] = 0  # exp(Ω) is exp(Ω / 2^d), squared d times
    real_axis_division: ClassVar[int] = 1  # parts of a cell, for the continuous spectrum

    @property
    def reach(self) -> float:
        """The largest |q dt| and |λ dt| for which the series of the exponential holds."""
        return 2.5 * 2**self.doublings

    @abc.abstractmethod
    def features(self, q: Array, equation: Equation) -> Array:
        """What the method needs to know of each cell: shape (features, P, n)."""

    @abc.abstractmethod
    def polynomial(self, features: Split, equation: Equation) -> Polynomial:
        """From features (features, P, cells, lanes), the coefficients of Ω by rising power.

        Each has shape (steps, components, lanes), with a lane's steps in the order taken.
        """

    def gauge(self, features: Array, equation: Equation) -> Array | None:
        """The real (c0, c1) for which a is exp(j (c0 + c1 x)) times that of the cells, if any."""
        return None

    def cells(self, q: Array) -> Count:
        """How many of them hold the pulse."""
        return q.shape[-1]

    def subdivide(self, q: Array, factor: int, equation: Equation) -> Array:
        """The same pulse on cells `factor` times narrower, in their sample units."""
        if factor == 1:
            return q
        q = q / factor**equation.dimension
        if not self.band_limited:
            return q.repeat(factor, -1)
        offsets = tuple((np.arange(factor) + 0.5) / factor - 0.5)
        shifted = local.shifted(q, offsets) if equation.margin else _filtered(q, _shifts, offsets)
        return shifted.transpose(1, 2, 0).reshape(len(q), -1)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Midpoint(Integrator):
    """Second order: each sample holds over its cell. Exact for pulses made of steps."""

    order = 2
    band_limited = False
    doublings = 3  # a step pulse may have very wide cells

    def features(self, q: Array, equation: Equation) -> Array:
        return q[None]

    def polynomial(self, features: Split, equation: Equation) -> Polynomial:
        # Ω = Q + xJ.
        coupling = equation.coupling(features[0])
        return [coupling, jnp.broadcast_to(equation.free[:, None], coupling.shape)]


# CF_4^[6], from Chimmalgi, Prins and Wahls, IEEE Access 7 (2019). Each row is one exponential, of
# the system's matrix at the three Gauss nodes with these weights. The last two mirror the first.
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
    needs = Feature.COMPLEX_STEPS

    def features(self, q: Array, equation: Equation) -> Array:
        return _filtered(q, _shifts, tuple(_CFQM_NODES))

    def polynomial(self, features: Split, equation: Equation) -> Polynomial:
        _, polarizations, cells, lanes = features.re.shape

        def coefficients(weights: np.ndarray) -> tuple[Array, np.ndarray]:
            """Of 1 and of x, for real weights. A cell's four exponentials follow one another."""
            at_nodes = [features[i][:, :, None] * weights[None, None, :, i, None] for i in range(3)]
            weighted = jax.tree.map(
                lambda left, middle, right: (left + middle + right).reshape(
                    polarizations, -1, lanes
                ),
                *at_nodes,
            )
            free = np.tile(weights.sum(1), cells)[:, None, None] * equation.free[:, None]
            return equation.coupling(weighted), free

        # Q holds both q and q*, and a complex weight must not be conjugated with the second.
        # So its real and its imaginary part each make a matrix of their own.
        real = coefficients(_CFQM_WEIGHTS.real)
        imaginary = coefficients(_CFQM_WEIGHTS.imag)
        return [Split(re, im) for re, im in zip(real, imaginary, strict=True)]


def _spherical_bessel(degree: int, u: np.ndarray) -> np.ndarray:
    """j_degree(u) by its series, which is exact to rounding for |u| ≤ π/2."""
    series = [
        (-0.5) ** k / math.factorial(k) / math.prod(range(1, 2 * (degree + k) + 2, 2))
        for k in range(12)
    ]
    return u**degree * np.polynomial.polynomial.polyval(u * u, series)


def _moments(n: int) -> np.ndarray:
    """Over one cell, ∫ exp(jωt) P_l dt is jˡ j_l(ω / 2). So each moment is a filter."""
    return np.stack([1j**k * _spherical_bessel(k, _angles(n) / 2) for k in range(4)])


def _moments_between(n: int) -> np.ndarray:
    return _moments(n) * _shifts(n, (0.5,))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Magnus(Integrator):
    """Eighth order: the Magnus series, one exponential a cell. The default.

    The series is written in the cell's Legendre moments p_l = ∫ q P_l dt, which a filter gives
    exactly for a band-limited pulse. It holds every term below dt⁹.
    """

    order = 8
    real_axis_division = 2  # on whole cells, CFQM would be more accurate at large ξ dt

    def features(self, q: Array, equation: Equation) -> Array:
        return local.moments(q) if equation.margin else _filtered(q, _moments)

    def features_between(self, q: Array) -> Array:
        """Those of the n − 1 cells that reach from each sample to the next."""
        return _filtered(q, _moments_between)[..., :-1]

    def polynomial(self, features: Split, equation: Equation) -> Polynomial:
        return equation.magnus(features)


DEFAULT_METHOD = Magnus()


def check_integrator(method: object, equation: Equation | None = None) -> None:
    if not isinstance(method, Integrator):
        raise TypeError(f"method must be Magnus(), Kicks(), CFQM() or Midpoint(), got {method!r}.")
    if equation is not None:
        check_equation(equation, method.needs, repr(method))
