"""What the transmitters of multi-solitons have in common."""

import abc
import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Int

from jaxnft.base import checks
from jaxnft.base.xla.split import abs2
from jaxnft.links.parts import Transmitter
from jaxnft.links.transmitters.footprint import Footprint, precise_extents, widths
from jaxnft.links.transmitters.shaping import mean_over
from jaxnft.synthesis.darboux.guard import loss_verdict
from jaxnft.synthesis.darboux.multisoliton import synthesize
from jaxnft.types.grid import Grid


class SolitonSymbols(Transmitter):
    """A dataclass whose symbols are multi-solitons."""

    eigenvalues: Any
    b: Any
    probabilities: Any
    _signal_family = "solitons"

    @abc.abstractmethod
    def spectra(
        self, digits: Int[Array, "N F"]
    ) -> tuple[Complex[Array, "N K"], Complex[Array, "N *P K"]]:
        """The eigenvalues and the b of these symbols.

        Args:
            digits: a row for each symbol, with digit f below `orders[f]`.
        """

    @abc.abstractmethod
    def _typical(self) -> Any:
        """The digits of every symbol, or of enough to stand for them all."""

    @abc.abstractmethod
    def _for_b(self, values: Any) -> Any:
        """Values in the shape of `eigenvalues`, to broadcast against `b`."""

    @abc.abstractmethod
    def _checked(self) -> Self: ...

    def waveforms(self, digits: Int[Array, "N F"], grid: Grid) -> Complex[Array, "N *P n"]:
        return synthesize(*self.spectra(digits), grid=grid)

    def window(self, z: float = 0.0) -> Grid:
        return Grid.for_solitons(*typical_spectra(self), z=z, equation=self.equation)

    def after(self, z: Any) -> Self:
        gain = self._for_b(jnp.exp(self.equation.rate(jnp.asarray(self.eigenvalues)) * z))
        return dataclasses.replace(self, b=self.b * gain)  # type: ignore[type-var]

    def _mean_energy(self) -> Any:
        energies = 4 * self.eigenvalues.imag.sum(-1)
        return mean_over(energies, self.probabilities if self._lists_symbols else None)

    def _typical_eigenvalues(self) -> np.ndarray:
        lam, _ = typical_spectra(self)
        return lam

    def _warn_of_lost_digits(self, grid: Grid) -> None:
        loss_verdict(*typical_spectra(self), grid)

    def _received_points(self, digits: Array, errors: Array) -> Array:
        def amplitudes(digits: Array) -> Array:
            _, b = self.spectra(digits)
            return b.reshape(len(digits), -1)

        b = amplitudes(digits)
        typical_size = jnp.sqrt(abs2(amplitudes(self._typical())).mean(0, keepdims=True))
        return b / typical_size + errors * b / jnp.abs(b)

    def footprint(self, *, z: float = 0.0) -> Footprint:
        """The energy, duration and bandwidth, the last two at their largest along a distance z.

        Args:
            z: the distance, in normalized units.
        """
        symbols = self._checked()
        z = float(checks.scalar("z", z, checks.nonnegative))
        lam, b = typical_spectra(symbols)
        loss_verdict(lam, b, symbols.window())
        duration, bandwidth = widths(precise_extents(lam, b, z, symbols.window(z))).tolist()
        return Footprint(float(symbols._mean_energy()), duration, bandwidth)


def typical_spectra(symbols: SolitonSymbols) -> tuple[Any, Any]:
    lam, b = symbols.spectra(symbols._typical())
    return np.asarray(lam), np.asarray(b)


def check_nonzero(b: Any) -> None:
    checks.require("b", b, lambda x: x != 0, "be nonzero in each polarization, which carries data")
