"""Additive Gaussian noise. Each model is a linear map from white noise, and a pytree."""

import abc
import dataclasses
import math
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import on_host
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.split import Split, abs2, computed_once
from jaxnft.equations.base import Equation, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.types.grid import Grid, as_pulse, centering, check_grid

Number = float | Float[Array, ""]


def _filtered(rows: Array, gain: EitherArray) -> Array:
    xp = namespace(rows)
    return xp.fft.ifft(xp.fft.fft(rows) * xp.broadcast_to(gain, rows.shape))


class Noise(abc.ABC):
    """Noise samples are √level times `shape` of standard complex white noise."""

    def __init_subclass__(cls) -> None:
        # Rebuilt without __init__, because JAX also passes placeholders through pytrees.
        def rebuild(names: tuple[str, ...], leaves: Any) -> "Noise":
            noise = object.__new__(cls)
            vars(noise).update(zip(names, leaves, strict=True))
            return noise

        jax.tree_util.register_pytree_node(
            cls, lambda noise: (tuple(vars(noise).values()), tuple(vars(noise))), rebuild
        )

    @abc.abstractmethod
    def _level(self, grid: Grid) -> Any:
        """Kept apart from `_shape`, so that a covariance is differentiable at zero noise."""

    @abc.abstractmethod
    def _shape(self, white: Array, grid: Grid) -> Array:
        """A real-linear map of the n complex samples in each row, NumPy's or JAX's."""

    def _scaled(self, parts: EitherArray, grid: Grid) -> Array:
        """The noise made from standard normal `parts` (2, ..., n), row by row."""
        white = Split(*parts).join()
        return namespace(white).sqrt(self._level(grid) / 2) * self._shape(white, grid)

    def _is_silent(self) -> bool:
        return not all(np.any(leaf) for leaf in jax.tree.leaves(self))

    def _own_band(self) -> float:
        """The band to which the model itself limits the noise, whatever the grid."""
        return math.inf

    def sample(
        self, key: Array, grid: Grid, *, equation: Equation = SCALAR
    ) -> Complex[Array, "*P n"]:
        """One realization on `grid`. Each polarization of the `equation` gets its own.

        For `KdV()` it is real: √2 times the real part, which keeps a sample's variance.

        Args:
            key: a JAX random key.
            grid: the sample times.
            equation: `NLSE()`, `Manakov()` or `KdV()`.
        """
        checks.require_x64()
        check_grid(grid)
        check_equation(equation)
        shape = (2, *equation.shape, grid.n)
        parts = draw(lambda k: jax.random.normal(k, shape), checks.random_key(key))
        parts = computed_once(parts)  # or each kernel that reads them compiles the draw again
        return equation.own_noise(self._scaled(parts, grid))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


@dataclasses.dataclass(frozen=True)
class WhiteNoise(Noise):
    """Circular white noise of density `psd` (N0): a sample's complex variance is N0 / dt.

    Attributes:
        psd: N0, in |q|² times time.
    """

    psd: Number

    def __post_init__(self) -> None:
        self._set("psd", checks.number("psd", self.psd, checks.nonnegative))

    @classmethod
    def from_snr(
        cls, q: ArrayInput, grid: Grid, snr_db: ArrayInput, *, equation: Equation = SCALAR
    ) -> Self:
        """The noise at which mean |q|² over a sample's noise variance is `snr_db`.

        This SNR is per sample, N0 = ∫|q|² dt / (n · SNR), so it changes meaning with the grid.
        Two polarizations have 2n samples.

        Args:
            q: samples, shape (n,), or in two polarizations (2, n).
            grid: the sample times.
            snr_db: the ratio, in dB.
            equation: `NLSE()`, `Manakov()` or `KdV()`.
        """
        q = as_pulse(q, grid, equation)
        snr_db = checks.scalar("snr_db", snr_db)
        energy = abs2(on_host(q)).sum() * grid.dt
        checks.require("The energy of q", energy, lambda e: e > 0, "be positive to define an SNR")
        return cls(energy / (q.size * 10 ** (snr_db / 10)))

    def snr_db(self, q: ArrayInput, grid: Grid, *, equation: Equation = SCALAR) -> Float[Array, ""]:
        """The signal-to-noise ratio per sample of this pulse, in dB. It undoes `from_snr`.

        Args:
            q: samples, shape (n,), or in two polarizations (2, n).
            grid: the sample times.
            equation: `NLSE()`, `Manakov()` or `KdV()`.
        """
        power = abs2(on_host(as_pulse(q, grid, equation))).mean()
        ratio = power * grid.dt / self.psd
        return 10 * namespace(ratio).log10(ratio)

    def _level(self, grid: Grid) -> Any:
        return self.psd / grid.dt

    def _shape(self, white: Array, grid: Grid) -> Array:
        return white


@dataclasses.dataclass(frozen=True)
class BandLimitedNoise(Noise):
    """Density `psd` for |f| ≤ bandwidth / 2, in cycles per unit time, and none beyond.

    Attributes:
        psd: N0, the density inside the band.
        bandwidth: the whole width of the band.
    """

    psd: Number
    bandwidth: Number

    def __post_init__(self) -> None:
        self._set("psd", checks.number("psd", self.psd, checks.nonnegative))
        self._set("bandwidth", checks.number("bandwidth", self.bandwidth, checks.positive))

    def _own_band(self) -> float:
        return float(self.bandwidth)

    def _level(self, grid: Grid) -> Any:
        return namespace(self.bandwidth).where(self.bandwidth > 0, 1, np.nan) * self.psd / grid.dt

    def _shape(self, white: Array, grid: Grid) -> Array:
        passed = abs(grid.frequencies) <= self.bandwidth / 2 * (1 + 1e-12)
        return _filtered(white, passed)


@dataclasses.dataclass(frozen=True)
class ColoredNoise(Noise):
    """Stationary circular noise whose density at each of `grid.frequencies` is `psd`.

    Attributes:
        psd: the densities, shape (n,), in the order of `numpy.fft.fft`.
    """

    psd: Float[Array, " n"]

    def __post_init__(self) -> None:
        self._set("psd", checks.as_real("psd", self.psd))
        checks.nonnegative("psd", self.psd)

    def _level(self, grid: Grid) -> Any:
        return 1 / grid.dt

    def _shape(self, white: Array, grid: Grid) -> Array:
        if self.psd.shape != (grid.n,):
            raise ValueError(
                f"psd must have shape ({grid.n},), one value for each of grid.frequencies, "
                f"got {self.psd.shape}."
            )
        xp = namespace(white)
        gain = xp.where(self.psd == 0, 0, xp.sqrt(xp.where(self.psd == 0, 1, self.psd)))
        return _filtered(white, gain)


@dataclasses.dataclass(frozen=True)
class GeneralNoise(Noise):
    """Any Gaussian noise, as García-Gómez and Aref write it: (Re c, Im c) = σ G w.

    c holds the Fourier coefficients as in `NoiseMap`, and w has 2n independent entries of variance
    1/(2n). With G the identity, this is white noise whose samples have `variance` σ².

    Attributes:
        G: the real matrix, 2n × 2n.
        variance: σ².
    """

    G: Float[Array, "2n 2n"]
    variance: Number

    def __post_init__(self) -> None:
        self._set("G", checks.as_real("G", self.G))
        checks.finite("G", self.G)
        self._set("variance", checks.number("variance", self.variance, checks.nonnegative))

    def _level(self, grid: Grid) -> Any:
        return self.variance

    def _shape(self, white: Array, grid: Grid) -> Array:
        n = grid.n
        if self.G.shape != (2 * n, 2 * n):
            raise ValueError(f"G must have shape {(2 * n, 2 * n)}, got {self.G.shape}.")
        xp = namespace(white)
        parts = xp.concatenate([white.real, white.imag], -1) @ self.G.T
        c = Split(parts[..., :n], parts[..., n:]).join() / np.broadcast_to(
            centering(n), white.shape
        )
        return xp.fft.ifft(xp.fft.ifftshift(c, -1)) * np.sqrt(n)


def check_noise(noise: Any) -> None:
    checks.require_x64()
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise model such as WhiteNoise(psd), got {noise!r}.")
