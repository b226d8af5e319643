"""The eigenvalues of a propagated pulse along its way, to hold the adiabatic theory against."""

from typing import Any

import numpy as np

from jaxnft.base.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.propagation.propagate import propagate
from jaxnft.scattering.discrete.discrete_spectrum import discrete_spectrum
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Function


def simulated_path(
    q: ArrayInput,
    grid: Grid,
    z: float,
    perturbation: Function,
    eigenvalues: np.ndarray,
    stops: int,
    equation: Equation,
) -> np.ndarray:
    """Shape (stops + 1, K). Each stop starts from the last, and one that is lost stays NaN."""
    path = [eigenvalues]
    pulse: Any = q
    for _ in range(stops):
        pulse = propagate(pulse, grid, z / stops, perturbation=perturbation, equation=equation)
        left = np.isfinite(path[-1])
        found = np.full(eigenvalues.shape, np.nan + 0j)
        found[left] = discrete_spectrum(pulse, grid, path[-1][left], equation=equation).eigenvalues
        path.append(found)
    return np.array(path)
