"""What the transforms ask of an equation.

For P polarizations the scattering problem is v_t = [[−jλ, q], [−κqᴴ, jλ]] v, with q a row of P.
The defaults here are for that form; KdV has another.
Inside the core a pulse has shape (P, n) and amplitudes (P, K), even where P is 1.
"""

import abc
import dataclasses
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft._support import checks
from jaxnft.xla.matrices import dot
from jaxnft.xla.split import Split, abs2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Equation(abc.ABC):
    """Subclasses are frozen and static under `jit`."""

    focusing: bool = True

    polarizations: ClassVar[int]
    shape: ClassVar[tuple[int, ...]]  # of the axes that users see before time, ξ or k
    kerr_factor: ClassVar[float] = 1.0  # the share of a fiber's γ that acts
    free: ClassVar[np.ndarray]  # the components of Ω for q = 0 and x = 1
    turn_rate: ClassVar[float]  # Ω is made traceless, after which a free φ is exp(−j rate x)
    amplitude_angles: ClassVar[int] = 1  # that fix the direction of a b_k
    real: ClassVar[bool] = False  # pulses and noise are real, and eigenvalues imaginary
    dimension: ClassVar[int] = 1  # q is in 1 / time to this power

    def __post_init__(self) -> None:
        if not isinstance(self.focusing, bool | np.bool_):
            raise TypeError(f"focusing must be True or False, got {self.focusing!r}.")

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def sign(self) -> int:
        """κ."""
        return 1 if self.focusing else -1

    def with_focusing(self, focusing: bool) -> Self:
        """Defocusing if either this equation or the argument says so."""
        return self if focusing else dataclasses.replace(self, focusing=False)

    # Between the shapes that users see and those of the core.

    @property
    def axes(self) -> tuple[int, ...]:
        """Those of one pulse, or of one set of amplitudes."""
        return tuple(range(-1 - len(self.shape), 0))

    def batch_shape(self, values: Any) -> tuple[int, ...]:
        return values.shape[: -len(self.axes)]

    def with_axis(self, values: Any) -> Any:
        return values if self.shape else values[..., None, :]

    def without_axis(self, values: Any) -> Any:
        return values if self.shape else values[..., 0, :]

    def spread(self, values: Any) -> Any:
        """Values of shape (..., K) that hold for every polarization, to broadcast against b."""
        return values[..., None, :] if self.shape else values

    def power(self, values: Any) -> Any:
        """|values|², summed over the polarizations."""
        return abs2(values).sum(-2) if self.shape else abs2(values)

    def in_sample_units(self, q: Any, dt: Any) -> Any:
        return self.with_axis(q) * dt**self.dimension

    def rate(self, lam: Any) -> Any:
        """Over the distance z, b(λ) gains exp(rate z)."""
        return 4j * lam**2

    # At the window's edges.

    def free_solutions(self, x: Array) -> tuple[Any, Any, Any]:
        """φ at the left and χ at the right, each (1 + P, K), and the determinant of (φ, ψ) / a."""
        first = np.eye(1 + self.polarizations, dtype=complex)[:, [0] * x.size]
        return first, first, 1.0

    def outgoing(self, entries: Array, x: Array) -> Array:
        """The waves that φ ends in, from the first 1 + P of the pulse's `real_entries`."""
        return entries

    # One cell's step.

    def variable(self, x: Any) -> Any:
        """What Ω is a polynomial in."""
        return x

    @abc.abstractmethod
    def coupling(self, q: Split) -> Array:
        """The components of Ω for x = 0: from (P, steps, lanes) to (steps, components, lanes)."""

    @abc.abstractmethod
    def magnus(self, moments: Split) -> list[Array]:
        """The components of the eighth-order Ω by rising power of x, from (4, P, steps, lanes)."""

    @abc.abstractmethod
    def exponential(self, components: Split) -> Split:
        """exp Ω: from (components, K, lanes) to (1 + P, 1 + P, K, lanes)."""

    # At real x a transfer matrix is a list of entries, column by column. An equation may drop
    # those that follow from the rest, and step at less cost than `exponential` has.

    def real_entries(self, matrix: Split) -> list[Split]:
        size = 1 + self.polarizations
        return [matrix[i, j] for j in range(size) for i in range(size)]

    def whole_matrix(self, entries: list[np.ndarray]) -> np.ndarray:
        """Undoes `real_entries`, with the rows and columns as the first axes."""
        size = 1 + self.polarizations
        return np.reshape(entries, (size, size, *entries[0].shape)).swapaxes(0, 1)

    def real_product(self, later: list[Split], earlier: list[Split]) -> list[Split]:
        size = 1 + self.polarizations
        columns = [earlier[first : first + size] for first in range(0, len(earlier), size)]
        return [dot(later[i::size], column) for column in columns for i in range(size)]

    def real_exponential(self, components: Array) -> list[Split]:
        return self.real_entries(self.exponential(Split(components, 0 * components)))

    # Amplitudes, with the polarization axis.

    def amplitude_scale(self, b: Array) -> Array:
        """The unit (K,) in which changes of b are of like size, however large b is."""
        return b[0]

    def unit_amplitudes(self, angles: Array) -> Array:
        """From angles (amplitude_angles, K) to b of unit size. Zeros give (1, 0, …)."""
        return jnp.exp(1j * angles)

    # For the perturbation formulas.

    def variation(self, row: list[Split], column: list[Split]) -> list[Split]:
        """The factors of δq_p and then of δq_p* in row · δU · column, for the focusing U."""
        return [row[0] * part for part in column[1:]] + [-(part * column[0]) for part in row[1:]]


def check_equation(equation: Any, *, kdv: bool = False) -> None:
    """Only the functions that say `kdv` have it."""
    if not isinstance(equation, Equation):
        raise TypeError(f"equation must be NLSE(), Manakov() or KdV(), got {equation!r}.")
    if equation.real and not kdv:
        raise ValueError(
            f"{checks.entry_point()} is for light: the {equation.name} equation lacks it."
        )


def check_solitons_exist(equation: Any, *, kdv: bool = False) -> None:
    check_equation(equation, kdv=kdv)
    if not equation.focusing:
        raise ValueError(f"{equation!r} is defocusing, and has no eigenvalues or solitons.")


def check_one_polarization(equation: Any, what: str) -> None:
    check_solitons_exist(equation, kdv=True)
    if equation.polarizations > 1 or equation.real:
        raise ValueError(
            f"{what} is for light in one polarization: the {equation.name} equation lacks it."
        )
