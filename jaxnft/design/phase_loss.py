"""What the phase search minimizes: the eigenvalues' variance, as a function of the phases of b.

For white noise of density N0, Var λ_k is N0 ∫ (|v_1|⁴ + |v_2|⁴) dt / |2 ∫ v_1 v_2 dt|², where v is
the Jost solution of λ_k. The Darboux transform gives v in closed form, so the loss and its gradient
take no forward transform. A link, or the user's own objective, needs the whole covariance.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base.closures import Closure
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.equations.base import Equation
from jaxnft.propagation.doses import Doses, channel_covariance, length_of
from jaxnft.statistics.noise.variances import variances
from jaxnft.statistics.solitons.linearization import cartesian, eigenvalue_variances
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import static


def amplitudes(phases: Array, magnitudes: Array, equation: Equation) -> Array:
    """A common rotation changes no variance, so the first soliton stays as it is."""
    angles = phases.reshape(equation.amplitude_angles, magnitudes.size - 1)
    unit = equation.unit_amplitudes(jnp.pad(angles, ((0, 0), (1, 0))))
    return equation.without_axis(magnitudes[None] * unit)


amplitudes_along = jax.jit(jax.vmap(amplitudes, (0, None, None)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PhaseLoss:
    """A pytree, so that other solitons of the same number compile nothing."""

    eigenvalues: Array
    magnitudes: Array
    grid: Grid
    channel: Noise | Doses
    weights: EitherArray
    own_objective: Closure | None
    worst: bool = static()  # whether the largest weighted variance counts, or else their sum
    equation: Equation = static()

    def __call__(self, phases: Array) -> tuple[Array, Array]:
        """The objective, and each Var λ_k."""
        b = amplitudes(phases, self.magnitudes, self.equation)
        if self.own_objective is None and not isinstance(self.channel, Doses):
            spread = eigenvalue_variances(self.eigenvalues, b, self.grid)  # far cheaper
            return self._weighed(spread), spread
        covariance = self._covariance(b)
        spread, _ = variances(covariance, equation=self.equation)
        if self.own_objective is None:
            return self._weighed(spread), spread
        return self.own_objective(covariance), spread

    def _weighed(self, spread: Array) -> Array:
        weighted = self.weights * spread
        return jnp.max(weighted) if self.worst else jnp.sum(weighted)

    def _covariance(self, b: Array) -> Array:
        """That of (Re λ, Im λ, Re b, Im b) at the receiver."""
        equation = self.equation
        polar, _ = channel_covariance(self.eigenvalues, b, self.grid, self.channel, equation)
        gain = jnp.exp(equation.rate(self.eigenvalues) * length_of(self.channel))
        return cartesian(polar, b * equation.spread(gain), equation)
