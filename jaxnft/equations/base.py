"""What the transforms ask of an equation.

For P polarizations the scattering problem is v_t = [[−jλ, q], [−κqᴴ, jλ]] v, with q a row of P.
Inside the core a pulse has shape (P, n) and amplitudes (P, K), even where P is 1.
"""

import abc
import dataclasses
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxnft.xla.matrices import dot
from jaxnft.xla.split import Split, abs2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Equation(abc.ABC):
    """Subclasses are frozen and static under `jit`."""

    focusing: bool = True

    polarizations: ClassVar[int]
    shape: ClassVar[tuple[int, ...]]  # of the axes that users see before time, ξ or k
    kerr_factor: ClassVar[float]  # the share of a fiber's γ that acts
    free: ClassVar[np.ndarray]  # the components of Ω for q = 0 and x = 1
    turn_rate: ClassVar[float]  # Ω is made traceless, after which a free φ is exp(−j rate x)
    amplitude_angles: ClassVar[int]  # that fix the direction of a b_k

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

    # One cell's step.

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

    @abc.abstractmethod
    def amplitude_scale(self, b: Array) -> Array:
        """The unit (K,) in which changes of b are of like size, however large b is."""

    @abc.abstractmethod
    def unit_amplitudes(self, angles: Array) -> Array:
        """From angles (amplitude_angles, K) to b of unit size. Zeros give (1, 0, …)."""


def check_equation(equation: Any) -> None:
    if not isinstance(equation, Equation):
        raise TypeError(f"equation must be NLSE() or Manakov(), got {equation!r}.")


def check_solitons_exist(equation: Any) -> None:
    check_equation(equation)
    if not equation.focusing:
        raise ValueError(f"{equation!r} is defocusing, and has no eigenvalues or solitons.")


def check_one_polarization(equation: Any, what: str) -> None:
    check_solitons_exist(equation)
    if equation.polarizations > 1:
        raise ValueError(f"{what} is for one polarization: the {equation.name} equation lacks it.")
