"""The scalar nonlinear Schrödinger equation, whose 2 × 2 steps are tuned by hand.

The components of Ω are the X, Y and Z in [[−jZ, X + jY], [−κ(X − jY), jZ]].
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.split import Split, computed_once
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.series import cosh_sqrt


def _components(beta: Split, z: Any) -> Array:
    return jnp.stack(jnp.broadcast_arrays(beta.re, beta.im, z), axis=1)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class NLSE(Equation):
    """One polarization: q_z = j q_tt + 2jκ|q|²q. This is the default equation.

    Attributes:
        focusing: whether κ is +1, or −1.
        background: the level ρ that |q| tends to at both ends, with any two phases. It gives
            dark solitons if defocusing, and breathers if focusing. |q|² − ρ² then takes the place
            of |q|², so that the background stands still. By default, pulses vanish.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> dark = nft.NLSE(focusing=False, background=1.0)
    >>> s = nft.discrete_spectrum(0.6j + 0.8 * jnp.tanh(0.8 * grid.t), grid, equation=dark)
    >>> print(s.eigenvalues.real.round(8), s.velocities.round(8))
    [-0.6] [1.2]
    """

    background: float | None = dataclasses.field(default=None, repr=False)

    polarizations = 1
    shape = ()
    free = np.array([0.0, 0.0, 1.0])
    turn_rate = 1.0
    offers = frozenset(Feature)

    def __new__(cls, *, focusing: bool = True, background: float | None = None) -> "NLSE":
        if background is None or (isinstance(background, int | float) and background == 0):
            return NLSE(focusing=focusing) if cls.margin else super().__new__(cls)
        from jaxnft.equations.background import OnBackground  # which extends this class

        return super().__new__(OnBackground)

    def __init_subclass__(cls) -> None:
        if not cls.margin:  # a user's subclass may have arguments of its own
            cls.__new__ = lambda kind, *_, **__: object.__new__(kind)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.margin:
            object.__setattr__(self, "background", None)  # as 0 is

    def coupling(self, q: Split) -> Array:
        return _components(q[0], 0.0)

    def magnus(self, moments: Split) -> list[Array]:
        """`magnus.blocks` with its terms gathered for one polarization. A test holds them equal."""
        sign = self.sign
        p0, p1, p2, p3 = (moments[k, 0] for k in range(4))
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

    def exponential(self, components: Split) -> Split:
        sign = self.sign
        v = components
        basis = np.array([[[0, 1], [-sign, 0]], [[0, 1j], [1j * sign, 0]], [[-1j, 0], [0, 1j]]])
        w = computed_once((v[0] * v[0] + v[1] * v[1]) * -sign - v[2] * v[2])
        cosh, half_sinhc = computed_once((cosh_sqrt(0, w), cosh_sqrt(1, w)))
        v = computed_once(v * half_sinhc[None])
        result = cosh[None, None] * np.eye(2)[..., None, None]
        for k in range(3):
            result = result + v[k][None, None] * Split.of(2 * basis[k, ..., None, None])
        return result

    # At real x a transfer matrix is [[A, −κB*], [B, A*]], so its first column says all.

    def real_entries(self, matrix: Split) -> list[Split]:
        return [matrix[0, 0], matrix[1, 0]]

    def whole_matrix(self, entries: list[np.ndarray]) -> np.ndarray:
        a, b = entries
        return np.array([[a, -self.sign * b.conj()], [b, a.conj()]])

    def real_product(self, later: list[Split], earlier: list[Split]) -> list[Split]:
        a, b = later
        a0, b0 = earlier
        return [a * a0 - b.conj() * b0 * self.sign, b * a0 + a.conj() * b0]

    def real_inverse(self, entries: list[Split]) -> list[Split]:
        return [entries[0].conj(), -entries[1]]

    def real_exponential(self, components: Array) -> list[Split]:
        sign = self.sign
        v = jnp.unstack(components)
        w = computed_once(-sign * (v[0] ** 2 + v[1] ** 2) - v[2] ** 2)
        cosh = cosh_sqrt(0, w)
        sinhc = 2 * cosh_sqrt(1, w)
        cosh, sinhc = computed_once((cosh, sinhc))
        return [Split(cosh, -sinhc * v[2]), Split(-sign * sinhc * v[0], sign * sinhc * v[1])]


SCALAR = NLSE()


class _Unnamed(NLSE):
    """The default of an `equation` that what is passed beside it may overrule."""

    def __repr__(self) -> str:
        return repr(SCALAR)


UNNAMED = _Unnamed()


def is_named(equation: Equation) -> bool:
    return not isinstance(equation, _Unnamed)
