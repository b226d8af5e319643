"""What a verb that returns a bare pulse knows of its accuracy."""

import dataclasses
from typing import Any

import jax
from jax import Array
from jaxtyping import Bool, Float

from jaxnft.types.spectra import Printable

WithReport = Any  # with `full_output=True`, the pulse and its `Report`


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Report(Printable):
    """One value for each pulse, under `jit` and `vmap` too.

    Attributes:
        accurate: False where an eager call would warn or refuse, or would do better.
        error: an estimate of the error, relative to the peak. It is infinite where q is NaN.
    """

    accurate: Bool[Array, "*batch"]
    error: Float[Array, "*batch"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class FiniteGapReport(Report):
    """The wave repeats after L where every wavenumber is a multiple of 2π / L.

    Attributes:
        wavenumbers: the slope in t of each angle. For the NLSE, that of its plane wave comes first.
        rates: their slopes in z.
    """

    wavenumbers: Float[Array, "*batch angles"]
    rates: Float[Array, "*batch angles"]
