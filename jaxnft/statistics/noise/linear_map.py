"""The linear map from a small change of the pulse to the change of its spectrum.

Its matrices are the D and H of García-Gómez and Aref (arXiv:1901.11419), equations (45) and (48).
`by_formulas.py` and `by_autodiff.py` each compute them, and share only this file's bookkeeping.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex

from jaxnft.base.xla.arrays import fft_for, namespace
from jaxnft.types.grid import Grid, centering
from jaxnft.types.spectra import DiscreteSpectrum, MaybeNone, Printable, masked, static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class NoiseMap(Printable):
    """δλ = D (Re δc, Im δc) and δb = H (Re δc, Im δc), each matrix complex of shape (K, 2n).

    c holds the Fourier coefficients, q(t) = Σ c_k exp(2πjk (t − center) / duration), by rising k
    from −(n // 2). The rows of a failed eigenvalue are NaN. In two polarizations c and b are
    raveled, so D has shape (K, 4n) and H has (2K, 4n).

    Attributes:
        spectrum: the `DiscreteSpectrum` of the pulse without noise.
        A, B: the same for a(ξ) and b(ξ), if `xi` was given.
        scaled_H: H for the spectrum's `mantissas`. It stays finite far from t = 0.
    """

    D: Complex[Array, "K 2Pn"]
    H: Complex[Array, "PK 2Pn"]
    spectrum: DiscreteSpectrum
    grid: Grid = static()
    A: Complex[Array, "M 2Pn"] | MaybeNone = None
    B: Complex[Array, "PM 2Pn"] | MaybeNone = None
    scaled_H: Complex[Array, "PK 2Pn"] | MaybeNone = None  # noqa: N815

    _operands = ("D", "H", "spectrum", "grid", "A", "B", "scaled_H")

    def _shown_fields(self) -> dict[str, Any]:
        return vars(self) | {"scaled_H": None}

    def on_samples(self) -> tuple[Complex[Array, "rows 2Pn"], ...]:
        """(D, H), followed by (A, B) if present, as matrices that act on (Re δq, Im δq)."""
        blocks = (self.D, self.H, self.A, self.B)
        return tuple(from_coefficients(x, self.grid.n) for x in blocks if x is not None)


class Linearized(NamedTuple):
    """What either way of differentiating returns."""

    spectrum: DiscreteSpectrum
    D: Array
    scaled_H: Array  # noqa: N815


class Response(NamedTuple):
    """δ(quantity k) = Σ direct[k] δq + conjugate[k] δq*, over the polarizations and samples.

    The transform is not holomorphic in q, so δq and δq* each have their own factor.
    """

    direct: Array  # (quantities, P, n)
    conjugate: Array


def _rows(response: Response) -> Array:
    """The same as a matrix on (Re δ, Im δ), since δ = Re δ + j Im δ and δ* = Re δ − j Im δ."""
    on_real = response.direct + response.conjugate
    on_imaginary = 1j * (response.direct - response.conjugate)
    rows = namespace(on_real).concatenate([on_real, on_imaginary], axis=-2)
    return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])


def on_coefficients(response: Response) -> Array:
    """The rows that act on (Re δc, Im δc): δq is the Fourier series (8) of δc."""
    n = response.direct.shape[-1]
    fft = fft_for(response.direct)
    phases = centering(n)[None, None]
    direct = fft.fftshift(fft.ifft(response.direct), -1) * (n / phases)
    conjugate = fft.fftshift(fft.fft(response.conjugate), -1) * phases
    return _rows(Response(direct, conjugate))


@functools.partial(jax.jit, static_argnames="n")
def from_coefficients(rows: Array, n: int) -> Array:
    """The rows that act on (Re δq, Im δq): δc is the transform (9) of δq."""
    on_real, on_imaginary = jnp.split(rows.reshape(*rows.shape[:-1], rows.shape[-1] // n, n), 2, -2)
    phases = jnp.broadcast_to(centering(n), on_real.shape)
    direct = jnp.fft.ifftshift((on_real - 1j * on_imaginary) * phases, -1)
    conjugate = jnp.fft.ifftshift((on_real + 1j * on_imaginary) / phases, -1)
    return _rows(Response(jnp.fft.fft(direct) / (2 * n), jnp.fft.ifft(conjugate) / 2))


def mapped(
    linearized: Linearized, grid: Grid, a: Array | None = None, b: Array | None = None
) -> NoiseMap:
    """With A and B, if there are any."""
    spectrum = linearized.spectrum
    h = _unscaled(linearized.scaled_H, spectrum.exponents)
    return NoiseMap(linearized.D, h, spectrum, grid, A=a, B=b, scaled_H=linearized.scaled_H)


@jax.jit
def _unscaled(rows: Array, exponents: Array) -> Array:
    """b is its mantissa times exp(exponent). A row that doubles cannot hold is NaN."""
    scales = jnp.resize(jnp.exp(exponents), (len(rows),))[:, None]
    held = (scales > 0) & (scales < jnp.inf)
    return masked(held, rows * jnp.where(held, scales, 1))
