"""What a design may change, and within which limits."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxnft.base import checks
from jaxnft.links.training.limits import Bounds, checked_limits
from jaxnft.links.training.moves import checked_vary
from jaxnft.links.transmitters.footprint import Footprint
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, typical_spectra
from jaxnft.types.grid import Grid, on_ladder


class Goal(NamedTuple):
    vary: Collection[str]
    bounds: Bounds


def checked_goal(
    keying: SolitonSymbols,
    z: float,
    vary: Collection[str] | None,
    given: Footprint,
    slot: float | None,
) -> Goal:
    """The limits that are not `given` are the keying's."""
    vary = checked_vary(vary, z)
    own = keying.footprint(z=z)
    if slot is not None:
        own = own._replace(duration=max(own.duration, checks.scalar("slot", slot, checks.positive)))
    limits = checked_limits(given, own, "eigenvalues" not in vary)
    spectra = typical_spectra(keying)
    lam, b = (x[0] for x in spectra)
    sizes = np.linalg.norm(np.atleast_2d(b), axis=0)
    grid = _grid_for(lam * min(1, limits.energy / (4 * lam.imag.sum())), sizes, z, limits, vary)
    return Goal(vary, Bounds(*spectra, limits, grid, z))


def _grid_for(
    lam: np.ndarray, sizes: np.ndarray, z: float, limits: Footprint, vary: Collection[str]
) -> Grid:
    """A grid for every symbol that the limits allow."""
    base = Grid.for_solitons(lam, sizes, z=z)
    moves = "magnitudes" in vary or "eigenvalues" in vary
    duration = max(base.duration, 2.5 * limits.duration if moves else 0)
    dt = min(base.dt, 1 / (3 * limits.bandwidth)) if "eigenvalues" in vary else base.dt
    n = 32 * int(np.ceil(duration / dt / 32 - 1e-9))
    checks.count("The number of samples these limits need", n, most=2**14)
    return on_ladder(Grid(n, duration, base.center))
