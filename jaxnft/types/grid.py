"""The uniform time grid on which pulses are sampled."""

import dataclasses
import math
import numbers
from typing import Any

import jax
import numpy as np

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import on_host
from jaxnft.base.xla.loops import ladder
from jaxnft.equations.base import Equation, check_equation, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.types.status import check_off_the_cut

# A time may stray this fraction of a step from the grid: enough for single precision.
_JITTER = 1e-3
_FEWEST_WITH_ENDS = 16  # samples, to tell whether those rest


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Grid:
    """A window of `n` equal cells, sampled at their midpoints.

    t_m = center + (m − (n − 1)/2) dt, with dt = duration / n. A grid is static under `jit`.

    Attributes:
        n: the number of samples, odd or even.
        duration: the length of the whole window, n dt.
        center: the time at its middle.

    >>> nft.Grid(n=4, duration=2.0).t
    array([-0.75, -0.25,  0.25,  0.75])
    """

    n: int
    duration: float
    center: float = 0.0

    _operands = ("duration", "center")

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", checks.count("n", self.n, least=2))
        for name in ("duration", "center"):
            value = getattr(self, name)
            checks.untraced(value, f"{name} is traced, but a Grid is static: build it outside jit.")
            if not isinstance(np.asarray(value)[()], numbers.Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be a finite real number, got {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.duration <= 0:
            raise ValueError(f"duration must be positive, got {self.duration}.")

    @property
    def dt(self) -> float:
        """The width of a cell."""
        return self.duration / self.n

    @property
    def t(self) -> np.ndarray:
        """The sample times."""
        return self.center + (np.arange(self.n) - (self.n - 1) / 2) * self.dt

    @property
    def start(self) -> float:
        """The window's left edge, half a cell before the first sample."""
        return self.center - self.duration / 2

    @property
    def frequencies(self) -> np.ndarray:
        """Frequencies in cycles per unit time, in the order of `numpy.fft.fft`."""
        return np.fft.ifftshift(modes(self.n)[: self.n]) * (1 / (self.n * self.dt))

    @classmethod
    def from_times(cls, t: ArrayInput) -> "Grid":
        """The grid whose samples lie at the evenly spaced, rising times `t`.

        Args:
            t: shape (n,). They may stray a thousandth of a step.
        """
        times = np.asarray(t)
        if times.ndim != 1 or times.size < 2 or times.dtype.kind not in "iuf":
            raise ValueError(
                f"t must be a real vector of two or more times, got {times.dtype} {times.shape}."
            )
        step = checks.uniform_step("t", times.astype(float), _JITTER)
        return cls(times.size, step * times.size, (float(times[0]) + float(times[-1])) / 2)

    @classmethod
    def for_solitons(
        cls, eigenvalues: ArrayInput, b: ArrayInput, *, z: float = 0.0, equation: Equation = SCALAR
    ) -> "Grid":
        """A grid that holds a multi-soliton whatever the phases of `b`, from 0 to distance `z`.

        Tails are cut near 1e-5 of each soliton's height. `b` may have leading axes.

        Args:
            eigenvalues: distinct λ_k above the real line, shape (K,).
            b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
            z: the distance, in normalized units.
            equation: `NLSE()`, `Manakov()` or `KdV()`.
        """
        checks.known(
            (eigenvalues, b, z), "A grid cannot be chosen from traced values: pass a Grid."
        )
        check_solitons_exist(equation)
        lam, amplitudes = map(
            np.asarray,
            checks.solitons(
                eigenvalues, b, batched=True, shape=equation.shape, rule=equation.check_eigenvalues
            ),
        )
        if lam.size == 0:
            raise ValueError("eigenvalues is empty: a grid needs at least one soliton.")
        check_off_the_cut(lam, equation)
        bright = equation.as_bright(lam)
        eta = bright.imag
        rows = bright[..., :, None]
        columns = bright[..., None, :]
        gaps = np.where(np.eye(lam.shape[-1]), 2 * eta[..., None], np.abs(rows - columns))
        repulsion = np.log(np.abs(rows - columns.conj()) / gaps).sum(-1)
        half_width = (repulsion + math.log(2e5)) / (2 * eta)
        position = np.log(np.hypot.reduce(np.abs(equation.with_axis(amplitudes)), -2)) / (2 * eta)
        drift = equation.rate(lam).real / (2 * eta) * z
        left = np.min(position + np.minimum(drift, 0) - half_width)
        right = np.max(position + np.maximum(drift, 0) + half_width)
        n = 32 * math.ceil((right - left) * equation.bandwidth(lam) / math.pi / 32)
        if n > checks.MAX_SAMPLES:
            raise ValueError(
                f"These solitons need a grid of {n:,} samples, above the limit of "
                f"{checks.MAX_SAMPLES:,}: the eigenvalues span too many scales."
            )
        return cls(n, right - left, (left + right) / 2)


def widened(grid: Grid, n: int) -> Grid:
    """A window of n cells of the same width, around the same center."""
    return dataclasses.replace(grid, n=n, duration=n * grid.dt)


def on_ladder(grid: Grid) -> Grid:
    """Widened to a size that similar grids share, and with it their programs."""
    return widened(grid, ladder(grid.n))


def check_grid(grid: Grid) -> None:
    if not isinstance(grid, Grid):
        raise TypeError(
            f"grid must be a Grid, got {type(grid).__name__}. "
            "For an array of times, use Grid.from_times(t)."
        )


def _real_samples(q: Any) -> Any:
    """Imaginary parts of the size of rounding, as an FFT leaves them, are dropped."""
    if isinstance(q, jax.Array) and not np.iscomplexobj(q):
        return checks.as_real("q", q)
    q = checks.as_complex("q", q)
    known = checks.known(q, "KdV takes real pulses, but q is complex. Pass q.real.", ValueError)
    largest = np.abs(known).max(initial=0, where=np.isfinite(known))
    checks.require(
        "q", known, lambda z: ~(abs(z.imag) > 1e-13 * largest), "be real, not complex, for KdV"
    )
    return on_host(q).real


def as_pulse(q: Any, grid: Grid, equation: Equation = SCALAR, *, batched: bool = False) -> Any:
    """`q` as samples on `grid`. In a batch, a bad pulse is left to its own status."""
    check_grid(grid)
    check_equation(equation)
    q = _real_samples(q) if equation.real else checks.as_complex("q", q)
    if equation.background:
        checks.count("On a background, n", grid.n, least=_FEWEST_WITH_ENDS)
    shape = (*equation.shape, grid.n)
    unwanted_batch = q.ndim > len(shape) and not batched
    if q.shape[-len(shape) :] != shape or unwanted_batch:
        expected = f"(..., {', '.join(map(str, shape))})" if batched else shape
        both = f" and the {equation.name} equation's polarizations" if equation.shape else ""
        cure = " Use jax.vmap for a batch." if unwanted_batch else ""
        if q.shape == (2, grid.n):
            cure += " For two polarizations, pass equation=Manakov()."
        raise ValueError(
            f"q must have shape {expected} to match the grid{both}, got {q.shape}.{cure}"
        )
    if q.ndim == len(shape):
        checks.finite("q", q)
    return q


def modes(n: int) -> np.ndarray:
    return np.arange(-(n // 2), n // 2 + 1)


def centering(n: int) -> np.ndarray:
    """The phases that refer a shifted FFT of n samples to the window's center."""
    return np.exp(1j * np.pi * modes(n)[:n] * (n - 1) / n)
