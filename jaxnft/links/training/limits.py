"""Limits on a constellation's energy, duration and bandwidth."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.links.training.moves import Symbols, moved
from jaxnft.links.transmitters.footprint import (
    Footprint,
    Stops,
    extents,
    precise_extents,
    stops,
    widths,
)
from jaxnft.links.transmitters.shaping import priors
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, typical_spectra
from jaxnft.types.grid import Grid

_PENALTY = 40.0  # for each share of a limit by which the mean symbol overshoots it
_SOFTNESS = 0.002  # the overshoot over which the penalty sets in
_MARGIN = 0.005  # the search aims this far inside a limit
_PRECISION = 1e-4  # of `Constellation.footprint`
# Shares of the change that are tried in turn, until a design keeps its limits.
_RETREATS = (0.99, 0.98, 0.95, 0.9, 0.9, 0.8, 0.8, 0.6, 0.5, 0.1, 0.0, 0.0, 0.0)
_LEAST_KEPT = 0.5  # of a symbol's energy, when it makes room for others


def checked_limits(given: Footprint, start: Footprint, fixed_lam: bool) -> Footprint:
    """The limits, with those left out taken from `start`. Raises if they are plainly impossible."""
    limits = Footprint(
        *(
            default
            if value is None
            else float(checks.scalar(f"max_{name}", value, checks.positive))
            for name, value, default in zip(Footprint._fields, given, start, strict=True)
        )
    )
    if fixed_lam and limits.energy < start.energy * (1 - 1e-12):
        raise ValueError(
            f"max_energy = {limits.energy:g} is impossible: these eigenvalues fix the energy at "
            f'4 Σ Im λ = {start.energy:g}. Raise it, or vary "eigenvalues".'
        )
    # |q| ≤ 2 Σ Im λ = E / 2, so holding 99 % of E takes at least 3.96 / E.
    shortest = 3.96 / min(limits.energy, start.energy if fixed_lam else np.inf)
    if limits.duration < shortest:
        raise ValueError(
            f"max_duration = {limits.duration:g} is impossible: solitons of this energy last at "
            f"least {shortest:.3g}."
        )
    if limits.duration * limits.bandwidth < 1:
        raise ValueError(
            f"max_duration = {limits.duration:g} with max_bandwidth = {limits.bandwidth:g} is "
            "impossible: no pulse has a time-bandwidth product below 1."
        )
    return limits


def _overshoot(ends: Any, middles: Any, sizes: Any) -> Any:
    """By what share each symbol sticks out, in time and in frequency: shape (2, S)."""
    return 2 * abs(ends - middles[:, None, None]).max(2) / sizes[:, None] - 1


class Penalty(NamedTuple):
    """What a search adds to its loss for symbols that stick out."""

    grid: Grid
    along: Stops | None
    middles: np.ndarray
    aims: np.ndarray

    def __call__(self, lam: Array, b: Array) -> Array:
        ends = extents(lam, b, self.grid, self.along)
        over = jax.nn.relu(_overshoot(ends, self.middles, self.aims))
        return _PENALTY * (over**2 / (over + _SOFTNESS)).sum(0).mean()


class Bounds:
    """The time slot and the band, centered on those of the given symbols, that all must keep to."""

    def __init__(self, lam: Any, b: Any, limits: Footprint, grid: Grid, z: float) -> None:
        self.limits = limits
        self.grid = grid
        self.z = z
        along = stops(lam, z)
        self._sizes = np.array(limits[1:])
        ends = precise_extents(lam, b, z, grid)
        self._middles = (ends.max((1, 2)) + ends.min((1, 2))) / 2
        own = widths(ends)
        fits = own <= self._sizes * (1 + _PRECISION)
        # On a link every symbol passes through its widest shape, so the start's own footprint may
        # be the least possible, and no margin may cut into it. The ratio allows for a coarse grid.
        coarse = widths(np.asarray(extents(lam, b, grid, along)))
        aims = np.maximum(self._sizes * (1 - _MARGIN), own * fits) * coarse / own
        self.penalty = Penalty(grid, along, self._middles, aims)

    def outside(self, lam: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Which symbols stick out, by a precise measurement."""
        ends = precise_extents(lam, b, self.z, self.grid)
        return ~(_overshoot(ends, self._middles, self._sizes) <= _PRECISION).all(0)

    def holds(self, symbols: SolitonSymbols) -> bool:
        if symbols._mean_energy() > self.limits.energy * (1 + _PRECISION):
            return False
        return not self.outside(*typical_spectra(symbols)).any()

    def retreat(self, start: SolitonSymbols, change: list[Any], kept: int = 0) -> list[Any] | None:
        """Symbols that stick out undo their change, but for `kept` parts. None if in vain."""
        pulled = np.zeros(len(start._typical()), bool)
        for share in _RETREATS:
            outside = self.outside(*typical_spectra(self._moved(start, change)))
            if not outside.any():
                return change
            # A product's symbols cannot move apart.
            factor = np.where(outside, share, 1) if start._lists_symbols else share
            change = change[:kept] + [(part.T * factor).T for part in change[kept:]]
            pulled |= outside
            if start._lists_symbols and not pulled.all():
                change[3] = self._paid_by_the_rest(start, change[3], pulled)
        return None

    def _paid_by_the_rest(self, start: SolitonSymbols, log_heights: Any, pulled: Any) -> Any:
        """With no excess of mean energy, which `moved` would take from the pulled symbols too."""
        energies = 4 * (start.eigenvalues.imag * np.exp(log_heights)).sum(1) * priors(start)[0]
        excess = max(energies.sum() - self.limits.energy, 0.0)
        share = max(1 - excess / energies[~pulled].sum(), _LEAST_KEPT)
        return log_heights + np.where(pulled, 0, np.log(share))[:, None]

    def within(self, start: Symbols, change: list[Any]) -> Symbols | None:
        """`start` with as much of the change as the limits allow."""
        inside = self.retreat(start, change, kept=1) or self.retreat(start, change)
        return None if inside is None else self._moved(start, inside)

    def _moved(self, start: Symbols, change: list[Any]) -> Symbols:
        return jax.device_get(moved(start, change, self.limits.energy, self.z))
