"""What the transforms ask of an equation.

For P polarizations the scattering problem is v_t = [[−jλ, q], [−κqᴴ, jλ]] v, with q a row of P.
The defaults here are for that form; KdV has another.
Inside the kernels a pulse has shape (P, n) and amplitudes (P, K), even where P is 1.
"""

import abc
import dataclasses
import enum
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.matrices import dot
from jaxnft.base.xla.split import Split, abs2
from jaxnft.equations.ends import Ends


class Feature(enum.Enum):
    """What an equation may offer, besides the forward transform, its noise map and its solitons."""

    VANISHING = "pulses that vanish at both ends"
    COMPLEX_STEPS = "steps of complex length"
    KICKS = "the chain of kicks"
    ADJOINT = "a cheap inverse of its matrices at real λ"
    COLLOCATION = "Fourier collocation"
    PERIODIC = "the periodic transform"
    TRACE_FORMULA = "a trace formula without a pole"
    DARBOUX = "the Jost solutions of the Darboux transform"
    BIAS = "the second-order bias"
    FIT = "the least-squares fit of solitons"
    DETECTION = "the detection of lone pulses"
    FIBER = "a model of the optical fiber"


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
    real: ClassVar[bool] = False  # whether the samples are, in arguments, files and plots
    offers: ClassVar[frozenset[Feature]]
    root_finder: ClassVar[str] = "newton"  # a row of `scattering.discrete.solvers.SOLVERS`
    soliton_formula: ClassVar[str] = "darboux"  # how a multi-soliton is made
    noise_factor: ClassVar[float] = 1.0  # by which `own_noise` multiplies a covariance
    dimension: ClassVar[int] = 1  # q is in 1 / time to this power
    margin: ClassVar[int] = 0  # cells that `in_sample_units` adds at each end

    if TYPE_CHECKING:

        @property
        def background(self) -> float | None: ...
    else:
        background = None  # the level that |q| tends to. Only the NLSE has it as a field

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

    @property
    def vanishing(self) -> "Equation":
        """The same without a background."""
        return self

    @property
    def has_solitons(self) -> bool:
        return self.focusing

    @property
    def is_dark(self) -> bool:
        """Whether its solitons are dips, whose λ are real and whose b are positive."""
        return False

    def with_focusing(self, focusing: bool) -> Self:
        """Defocusing if either this equation or the argument says so."""
        return self if focusing else dataclasses.replace(self, focusing=False)

    # Between the shapes that users see and those of the kernels.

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

    def first_cell(self, start: Any, dt: Any) -> Any:
        """The time at which the samples of `in_sample_units` begin."""
        return start - self.margin * dt

    def without_margin(self, values: Any) -> Any:
        """Of values on the cells of `in_sample_units`, those of the window itself."""
        return values[..., self.margin : values.shape[-1] - self.margin]

    def wavenumber(self, lam: Any) -> Any:
        """Outside the pulse, the solutions go as exp(±j wavenumber t)."""
        return lam

    def wavenumber_slope(self, lam: Any) -> Any:
        return namespace(lam).ones_like(lam)

    def as_bright(self, lam: Any) -> Any:
        """The eigenvalue of a vanishing soliton with the same frequency and the same tails."""
        return lam.real + 1j * self.wavenumber(lam).imag if self.background else lam

    def check_eigenvalues(self, name: str, lam: Any) -> None:
        checks.above_the_line(name, lam)

    def rate(self, lam: Any) -> Any:
        """Over the distance z, b(λ) gains exp(rate z)."""
        return 4j * lam**2

    def rate_slope(self, lam: Any) -> Any:
        """The derivative of `rate`, through which a shifted eigenvalue moves its b."""
        return 8j * lam

    def evolved(self, lam: Any, b: Any, z: Any) -> Array:
        """The amplitudes of these eigenvalues after the distance z."""
        return b * self.spread(jnp.exp(self.rate(lam) * z))

    def dispersion(self, frequencies: Any) -> Any:
        """The rate of a faint wave, per unit z, at each frequency of an FFT."""
        return -1j * (2 * np.pi * frequencies) ** 2

    def as_samples(self, values: Any) -> Any:
        """A pulse that an FFT has left complex, in this equation's own kind of number."""
        return values.real if self.real else values

    def force(self, q: Array, frequencies: Any, change: Array) -> Array:
        """The FFT of the equation's nonlinear term, and of a further `change` per unit z."""
        return jnp.fft.fft(q * self.spread(2j * self.sign * self.power(q)) + change)

    def soliton_energy(self, lam: Any) -> Any:
        """What each eigenvalue adds to the integral of the `energy_density`."""
        return 4 * lam.imag

    def energy_density(self, q: Any) -> Any:
        return self.power(q)

    def own_noise(self, circular: Array) -> Array:
        """The noise that pulses of this equation get, from circular noise of the same power."""
        return circular

    def peak_rate(self, heights: np.ndarray) -> float:
        """One over the least width of a pulse with these Im λ. In phase, its solitons pile up."""
        return heights.sum(-1).max()

    def bandwidth(self, lam: Any) -> Any:
        """An angular frequency past which these solitons (..., K) hold under 1e-3 of their peak."""
        xp = namespace(lam)
        rate = self.peak_rate(lam.imag)
        # Two solitons far apart in frequency mix, and put a tone as far again beyond each of them.
        apart = (lam.real.max(-1) - lam.real.min(-1)).max()
        tones = xp.clip(3 * (apart - 1.5 * rate), 0, 2 * apart)
        return 2 * abs(lam.real).max() + 12 * rate + tones

    def is_pole(self, lam: Any) -> Any:
        """Where a and b are infinite for almost every pulse."""
        return np.zeros(lam.shape, bool)

    @property
    def poles(self) -> str:
        """Those points in words."""
        return f"0, where {self.name}'s a and b have a pole"

    def largest_a(self, q: Array, a_at: Callable[[Array], Array]) -> Array | None:
        """About the largest |a| on the real line, or None if it cannot exceed 1."""
        return None if self.focusing else jnp.cosh(jnp.linalg.norm(q, axis=0).sum())

    # At the window's edges.

    def ends(self, samples: Any) -> Ends | None:
        """Those of one pulse in sample units. They take the place of the next two methods."""
        return None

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

    def real_inverse(self, entries: list[Split]) -> list[Split]:
        raise NotImplementedError(Feature.ADJOINT.value)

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

    def adjoint_conjugates(self, chi: list[Split], psi: list[list[Split]]) -> list[list[Split]]:
        """The solutions whose conjugates solve the adjoint problem at real x, and read b."""
        return psi

    def variation(self, row: list[Split], column: list[Split]) -> list[Split]:
        """The factors of δq_p and then of δq_p* in row · δU · column, for the focusing U."""
        return [row[0] * part for part in column[1:]] + [-(part * column[0]) for part in row[1:]]


def check_equation(equation: Any, needs: Feature | None = None, who: str | None = None) -> None:
    """`who` has the need: by default, the function that the user called."""
    if not isinstance(equation, Equation):
        raise TypeError(f"equation must be NLSE(), Manakov() or KdV(), got {equation!r}.")
    if needs is None or needs in equation.offers:
        return
    demand = f"{who or checks.entry_point()} needs {needs.value}"
    if equation.background:
        raise ValueError(f"{demand}, and does not serve the {equation.name} on a background.")
    raise ValueError(f"{demand}: the {equation.name} equation lacks it.")


def check_solitons_exist(equation: Any, needs: Feature | None = None) -> None:
    check_equation(equation, needs)
    if not equation.has_solitons:
        raise ValueError(
            f"{equation!r} is defocusing, and has no eigenvalues or solitons. Dark solitons need "
            "a background, as in NLSE(focusing=False, background=1.0)."
        )
