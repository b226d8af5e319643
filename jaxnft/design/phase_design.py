"""The result of the phase search, and the landscape around it."""

import dataclasses

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.solitons.linearization import eigenvalue_variances
from jaxnft.types.grid import Grid, on_ladder
from jaxnft.types.spectra import Printable, static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class PhaseDesign(Printable):
    """The best amplitudes found.

    Attributes:
        b: the amplitudes, shape (K,) or (2, K). The first is real, and in the first polarization.
        loss: the objective at `b`; by default Σ Var λ_k per unit N0.
        variances: Var λ_k at `b`, per unit N0, or for the link's own noise.
        history: the loss of the winning start at every step.
        path: its phases at every step.
        start_losses: the least loss that each start reached.
        grid: the user's, or else one that holds the pulse whatever its phases.
        equation: the one that they were computed for.
    """

    eigenvalues: Complex[np.ndarray, " K"]
    b: Complex[np.ndarray, "*P K"]
    loss: float
    variances: Float[np.ndarray, " K"]
    history: Float[np.ndarray, " steps"]
    path: Float[np.ndarray, "steps *P K"]
    start_losses: Float[np.ndarray, " starts"]
    grid: Grid = static()
    equation: Equation = static(SCALAR)

    @property
    def phases(self) -> Float[np.ndarray, "*P K"]:
        """arg b, between −π and π."""
        return np.angle(self.b)


def total_variance_map(design: PhaseDesign, varied: list[int], phases: np.ndarray) -> np.ndarray:
    """Σ Var λ_k per unit N0, with an axis for each `varied` phase. The others keep their values."""
    equation = design.equation
    mesh = np.stack(np.meshgrid(*phases, indexing="ij"), axis=-1)
    b = np.tile(design.b, mesh.shape[:-1] + (1,) * design.b.ndim)
    own = np.atleast_2d(design.phases)[0, varied]
    b[..., varied] *= equation.spread(np.exp(1j * (mesh - own)))
    return np.asarray(_total_variances(design.eigenvalues, b, on_ladder(design.grid), equation))


@program
def _total_variances(lam: Array, b: Array, grid: Grid, equation: Equation) -> Array:
    batch = equation.batch_shape(b)
    return map_batch(lambda b: eigenvalue_variances(lam, b, grid).sum(), batch, 4, b)
