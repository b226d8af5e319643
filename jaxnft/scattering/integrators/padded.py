"""One concrete pulse, padded to a size that other lengths share.

Only the filters that make a method's features need the exact length. They run here, in NumPy, and
zeros follow the features, so the padding changes nothing but the rounding.
"""

import dataclasses
from typing import Any, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import Count, EitherArray
from jaxnft.base.xla.split import Split
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import Integrator, Polynomial


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Padded(Integrator):
    """A method that holds the features of its one pulse."""

    inner: Integrator
    values: EitherArray
    length: Count  # without the padding

    def __post_init__(self) -> None:
        for name in ("order", "band_limited", "unitary", "kicked", "doublings"):
            object.__setattr__(self, name, getattr(self.inner, name))

    def features(self, q: Array, equation: Equation) -> Array:
        return jnp.where((q == 0).all(), 0, self.values)  # as is a pulse that was screened out

    def polynomial(self, features: Split, equation: Equation) -> Polynomial:
        return self.inner.polynomial(features, equation)

    def gauge(self, features: Array, equation: Equation) -> Array | None:
        return self.inner.gauge(features, equation)

    def cells(self, q: Array) -> Count:
        return self.length


def can_pad(method: object, equation: Equation) -> TypeGuard[Integrator]:
    """Collocation's modes depend on the exact length, and no zeros follow a background."""
    return isinstance(method, Integrator) and not equation.background


def with_zeros(values: np.ndarray, size: int) -> np.ndarray:
    result = np.zeros((*values.shape[:-1], size), values.dtype)
    result[..., : values.shape[-1]] = values
    return result


def padded(
    samples: Any, method: Integrator, equation: Equation, size: int
) -> tuple[np.ndarray, Padded]:
    """From q dt, of shape (P, n)."""
    features = with_zeros(np.asarray(method.features(samples, equation)), size)
    return with_zeros(samples, size), Padded(method, features, np.int64(samples.shape[-1]))
