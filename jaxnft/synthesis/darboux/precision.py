"""How many digits the Darboux transform loses, and arithmetic that has more.

Solitons that are close or in phase can move a result by far more than a rounding error in λ or b,
and no ordering of the steps avoids that. A bound clears most spectra at no cost. For the others,
a second run with input disturbed in its last bits measures the loss.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.extended import Extended, rounded
from jaxnft.base.xla.split import Split
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import static

ROUNDING = 2.0**-53
_DISTURBANCE = 6  # rounding errors: well above what a run makes itself


def _disturbance(z: Any, limbs: int, salt: int) -> Any:
    angles = np.arange(1 + salt, 1 + salt + 2 * z.size, 2).reshape(z.shape) ** 2.0  # pseudo-random
    return z * (_DISTURBANCE * ROUNDING**limbs * np.exp(1j * angles))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Arithmetic:
    """The doubles in a number. With several, `disturbed` is 1 for a disturbed run, or else 0."""

    limbs: int = static(1)
    disturbed: Any = None

    def lift(self, z: Array, salt: int = 0) -> Split:
        """Input in this arithmetic. Each `salt` has its own pattern of disturbances."""
        if self.limbs == 1:
            return Split.of(z)
        value = Split(Extended.of(z.real, self.limbs), Extended.of(z.imag, self.limbs))
        if self.disturbed is None:
            return value
        return value + Split.of(_disturbance(z, self.limbs, salt) * self.disturbed)

    def lower(self, z: Split) -> Split:
        """`z` in doubles. A disturbed run rounds them differently, to expose later losses too."""
        if self.disturbed is None:
            return rounded(z)
        return rounded(z) * (1 + _DISTURBANCE * ROUNDING * self.disturbed)

    def rounded_anew(self, z: Array) -> Array:
        """For input that was itself computed in doubles, and so is no better than they are."""
        return z if self.disturbed is None else z + _disturbance(z, 1, 1) * self.disturbed


DOUBLE = Arithmetic()


def _sensitivities(lam: Any) -> Any:
    """|∂q/∂ln b_k| is below a few times Im λ_k Π |λ_k − λ_i*| / |λ_k − λ_i|, whatever b is."""
    xp = namespace(lam)
    rows = lam[..., :, None]
    columns = lam[..., None, :]
    ratios = abs((rows - columns) / (rows - columns.conj()))
    return lam.imag / lam.imag.max(-1, keepdims=True) / xp.where(ratios == 0, 1, ratios).prod(-1)


def bound_terms(lam: Any, grid: Grid) -> tuple[Any, Any, Any]:
    """The bound at |b| = 1, its slope in |ln b|, and the largest |ln b| inside the window.

    The rounding error of b_k exp(2jλ_k t) grows with its exponent. Sweeps of random spectra stay
    ten times below this bound.
    """
    sensitivities = _sensitivities(lam)
    reach = abs(grid.center) + grid.duration / 2
    least = (sensitivities * (1 + abs(lam.real) * reach / 8)).sum(-1)
    return least.max(), sensitivities.sum(-1).max() / 8, 2 * reach * lam.imag.max()


def relative_gap(result: Array, other: Array, axes: Any = -1, least: Any = 0.0) -> Array:
    """The largest difference over `axes`, relative to the largest value there or to `least`."""
    scale = jnp.maximum(jnp.abs(result).max(axes), least)
    return jnp.nan_to_num(jnp.abs(result - other).max(axes) / (scale + 1e-300), nan=np.inf)


def disturbed(lam: Any, b: Any) -> tuple[Any, Any]:
    return lam + _disturbance(lam, 1, 0), b + _disturbance(b, 1, 1)
