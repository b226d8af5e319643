"""Every background is the background 1 in other units, so one program serves all levels.

q / ρ against the time ρt has the eigenvalues λ / ρ, and the same a and b.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxnft.base.tracing import on_host
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import NLSE
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import DiscreteSpectrum


class UnitLevel(NamedTuple):
    """The change of units for an equation. Without a background, it changes nothing."""

    given: Equation

    @property
    def level(self) -> float:
        return self.given.background or 1.0

    @property
    def equation(self) -> Equation:
        return self.given if self.level == 1 else NLSE(focusing=self.given.focusing, background=1.0)

    def grid(self, grid: Grid) -> Grid:
        if self.level == 1:
            return grid
        return Grid(grid.n, grid.duration * self.level, grid.center * self.level)

    def values(self, values: Array) -> Array:
        """For samples and eigenvalues, which both go as 1 / time."""
        return values if self.level == 1 else on_host(values) / self.level

    def spectrum(self, spectrum: DiscreteSpectrum) -> DiscreteSpectrum:
        return _times(spectrum, 1 / self.level, self.equation)

    def restored(self, spectrum: DiscreteSpectrum) -> DiscreteSpectrum:
        return _times(spectrum, self.level, self.given)


def _scaled(part: Any, factor: float, **powers: int) -> Any:
    """A dataclass with each of these fields times that power of the factor."""
    if part is None:
        return None
    given = {name: x for name in powers if (x := getattr(part, name)) is not None}
    scaled = {name: on_host(x) * factor ** powers[name] for name, x in given.items()}
    is_jax = any(isinstance(x, Array) for x in given.values())
    placed = {name: jax.device_put(x) if is_jax else x for name, x in scaled.items()}
    return dataclasses.replace(part, **placed)


def _times(spectrum: DiscreteSpectrum, factor: float, equation: Equation) -> DiscreteSpectrum:
    if factor == 1:
        return spectrum
    return dataclasses.replace(
        _scaled(spectrum, factor, eigenvalues=1, residues=1, _sensitivities=-1),
        evidence=_scaled(spectrum.evidence, factor, energy=1, real_zero=1, unknown_below=1),
        errors=_scaled(spectrum.errors, factor, eigenvalues=1, positions=-1),
        equation=equation,
    )
