"""The faults of a modulator or of a coherent detector, with their converters."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.pytrees import register_by_attributes
from jaxnft.base.xla.split import abs2
from jaxnft.types.grid import Grid, check_grid

_MOST_BITS = 24


@register_by_attributes
@dataclasses.dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The lanes I and Q of each polarization. The first four take one value, or one for each.

    Attributes:
        offset: that of I plus j times that of Q, as a share of a polarization's root mean square.
        gain_db: that of I over that of Q.
        angle_deg: by how much less than 90° their axes lie apart.
        skew: the time by which Q is later than I.
        polarization_db: the gain of the first polarization over that of the second.
        bandwidth: the frequency at which a lane passes half the power. The response is Gaussian.
        bits: those of the converters, whose range just holds the peaks.

    >>> t = 2 * jnp.pi * jnp.arange(8) / 8
    >>> seen = nft.FrontEnd(gain_db=6.0).detected(jnp.exp(1j * t), nft.Grid(8, 1.0))
    >>> round(float(seen.real.max() / seen.imag.max()), 2)
    2.0
    """

    offset: Any = 0.0
    gain_db: Any = 0.0
    angle_deg: Any = 0.0
    skew: Any = 0.0
    polarization_db: float = 0.0
    bandwidth: float | None = None
    bits: int | None = None

    def __post_init__(self) -> None:
        for name in ("offset", "gain_db", "angle_deg", "skew"):
            convert = checks.as_complex if name == "offset" else checks.as_real
            value = convert(name, getattr(self, name))
            if value.shape not in ((), (1,), (2,)):
                raise ValueError(f"{name} must be one number or two, got shape {value.shape}.")
            checks.finite(name, value)
            object.__setattr__(self, name, value)
        imbalance = checks.number("polarization_db", self.polarization_db)
        object.__setattr__(self, "polarization_db", imbalance)
        for name, most in (("gain_db", 40), ("polarization_db", 40), ("angle_deg", 90)):
            value = getattr(self, name)
            checks.require(name, value, lambda x, most=most: abs(x) <= most, f"lie within ±{most}")  # type: ignore[misc]
        if self.bandwidth is not None:
            width = checks.number("bandwidth", self.bandwidth, checks.positive)
            object.__setattr__(self, "bandwidth", width)
        if self.bits is not None:
            object.__setattr__(self, "bits", checks.count("bits", self.bits, most=_MOST_BITS))

    def modulated(self, q: ArrayInput, grid: Grid) -> Complex[Array, "*P n"]:
        """The field that a modulator with these faults makes of the samples.

        Args:
            q: shape (n,) or (2, n). The window is periodic.
            grid: the sample times.
        """
        rows = self._rows(q, grid)
        return self._modulated(rows, grid, jnp.sqrt(abs2(rows).mean())).reshape(np.shape(q))

    def detected(self, q: ArrayInput, grid: Grid) -> Complex[Array, "*P n"]:
        """The samples that a detector with these faults takes of the field.

        Args:
            q: shape (n,) or (2, n). The window is periodic.
            grid: the sample times.
        """
        rows = self._rows(q, grid)
        return self._detected(rows, grid, jnp.sqrt(abs2(rows).mean())).reshape(np.shape(q))

    def _rows(self, q: ArrayInput, grid: Grid) -> Array:
        check_grid(grid)
        rows = jnp.atleast_2d(checks.as_complex("q", q))
        if rows.shape not in ((1, grid.n), (2, grid.n)):
            raise ValueError(f"q must have shape ({grid.n},) or (2, {grid.n}), got {np.shape(q)}.")
        self._check_polarizations(len(rows))
        return rows

    def _check_polarizations(self, count: int) -> None:
        sizes = [np.size(x) for x in (self.offset, self.gain_db, self.angle_deg, self.skew)]
        if max(sizes) > count:
            raise ValueError("This FrontEnd has values for two polarizations, but there is one.")
        if count == 1:
            demand = "be 0 for one polarization"
            checks.require("polarization_db", self.polarization_db, lambda x: x == 0, demand)

    def _modulated(self, q: Array, grid: Grid, level: Any) -> Array:
        """For rows (P, n), whose root mean square is about `level`."""
        q = self._quantized(q)
        i, quadrature = self._filtered(q.real, q.imag, grid)
        turn = self._half_angle()
        return i * turn + 1j * quadrature / turn + level * _column(self.offset)

    def _detected(self, q: Array, grid: Grid, level: Any) -> Array:
        turn = self._half_angle()
        lanes = self._filtered((q / turn).real, (q * turn).imag, grid)
        return self._quantized(lax.complex(*lanes) + level * _column(self.offset))

    def _half_angle(self) -> Array:
        return jnp.exp(0.5j * jnp.deg2rad(_column(self.angle_deg)))

    def _filtered(self, i: Array, quadrature: Array, grid: Grid) -> tuple[Array, Array]:
        """Each lane gets half of every difference, so that their mean stays."""
        frequencies = grid.frequencies[None]
        sides = np.array([[1], [-1]]) if len(i) == 2 else np.zeros((1, 1))
        common = 10 ** (sides * self.polarization_db / 40)
        if self.bandwidth is not None:
            common = common * jnp.exp2(-((frequencies / self.bandwidth) ** 2) / 2)
        ahead = jnp.exp(1j * np.pi * frequencies * _column(self.skew))
        apart = 10 ** (_column(self.gain_db) / 40) * ahead
        return (
            jnp.fft.ifft(jnp.fft.fft(i) * common * apart).real,
            jnp.fft.ifft(jnp.fft.fft(quadrature) * common / apart).real,
        )

    def _quantized(self, q: Array) -> Array:
        if self.bits is None:
            return q
        lanes = lax.stop_gradient(jnp.stack([q.real, q.imag]))
        step = 2 * jnp.abs(lanes).max() / (2**self.bits - 1) + 1e-300
        errors = (jnp.floor(lanes / step) + 0.5) * step - lanes
        return q + lax.complex(*errors)  # a gradient passes as if nothing were rounded

    def _conjugated(self) -> Self:
        """The same faults, as they look with the other sign of Q."""
        return dataclasses.replace(self, offset=np.conj(self.offset), angle_deg=-self.angle_deg)


def _column(values: Any) -> Array:
    return jnp.reshape(values, (-1, 1))
