"""Limits on a constellation's energy, duration and bandwidth."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.links.training.moves import Symbols
from jaxnft.links.transmitters.footprint import (
    Footprint,
    Stops,
    extents,
    precise_extents,
    stops,
    widths,
)
from jaxnft.types.grid import Grid

_PENALTY = 40.0  # for each share of a limit by which the mean symbol overshoots it
_SOFTNESS = 0.002  # the overshoot over which the penalty sets in
_MARGIN = 0.005  # the search aims this far inside a limit
_PRECISION = 1e-4  # of `Constellation.footprint`


class OutsideLimits(ValueError):
    """A search ended outside its limits, and so does its start."""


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
        self._grid = grid
        self._z = z
        along = stops(lam, z)
        self._sizes = np.array(limits[1:])
        ends = precise_extents(lam, b, z, grid)
        self._middles = (ends.max((1, 2)) + ends.min((1, 2))) / 2
        own = widths(ends)
        fits = own <= self._sizes * (1 + _PRECISION)
        energy = 4 * lam.imag.sum(1).mean()
        self.start_fits = bool(fits.all() and energy <= limits.energy * (1 + _PRECISION))
        # On a link every symbol passes through its widest shape, so the start's own footprint may
        # be the least possible, and no margin may cut into it. The ratio allows for a coarse grid.
        coarse = widths(np.asarray(extents(lam, b, grid, along)))
        aims = np.maximum(self._sizes * (1 - _MARGIN), own * fits) * coarse / own
        self.penalty = Penalty(grid, along, self._middles, aims)

    def outside(self, lam: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Which symbols stick out, by a precise measurement."""
        ends = precise_extents(lam, b, self._z, self._grid)
        return ~(_overshoot(ends, self._middles, self._sizes) <= _PRECISION).all(0)


def fall_back(start: Symbols, bounds: Bounds) -> Symbols:
    limits = bounds.limits
    problem = (
        f"The search could not keep within a duration of {limits.duration:.4g} and a bandwidth of "
        f"{limits.bandwidth:.4g}"
    )
    if not bounds.start_fits:
        raise OutsideLimits(
            f"{problem}, which the keying that it starts from exceeds too. Use more steps; if that "
            "fails the limits are impossible, so widen them, or vary more."
        )
    checks.warn(f"{problem}, so this is the keying it started from. Use more steps.")
    return start
