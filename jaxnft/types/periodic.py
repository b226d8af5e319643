"""The result of the periodic transform."""

import dataclasses
from typing import Any

import jax
from jax import Array
from jaxtyping import Bool, Complex, Float, Int

from jaxnft.types.spectra import Checked, MaybeNone, static
from jaxnft.types.status import Status


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class PeriodicSpectrum(Checked):
    """The spectrum of a periodic signal, whose transfer matrix M over one period has Δ = tr M / 2.

    Points go by rising Re λ and then rising Im λ. Each is listed once, whatever its multiplicity.
    Padding is NaN, with the multiplicity 0.

    Attributes:
        main: the points where Δ = ±1, in both half planes.
        multiplicity: of each as a zero of Δ ∓ 1.
        sign: Δ there.
        status: `OK` for a simple point, and `MULTIPLE_POINT` for one that has no derivative.
        count: the zeros of Δ² − 1 in the region, by the argument principle; −1 if that failed.
        auxiliary: the zeros of M12, with the period starting at `grid.start`.
        auxiliary_multiplicity, auxiliary_status, auxiliary_count: the same for those.
        region: what was searched: the least and the greatest Re λ, and the greatest |Im λ|.
        spines: if asked for, row k of m holds the points where Δ = cos(π (k + ½) / m).
        focusing: whether κ is +1.
        checks_passed: what `accurate` is read from.
    """

    main: Complex[Array, "*batch K"]
    multiplicity: Int[Array, "*batch K"]
    sign: Int[Array, "*batch K"]
    status: Int[Array, "*batch K"]
    count: Int[Array, "*batch"]
    auxiliary: Complex[Array, "*batch A"]
    auxiliary_multiplicity: Int[Array, "*batch A"]
    auxiliary_status: Int[Array, "*batch A"]
    auxiliary_count: Int[Array, "*batch"]
    region: Float[Array, "*batch 3"]
    spines: Complex[Array, "*batch m S"] | MaybeNone = None
    focusing: bool = static(True)
    checks_passed: Float[Array, "*batch"] | MaybeNone = None

    def _looks_whole(self) -> Any:
        main, auxiliary = (
            (status != Status.ILL_CONDITIONED.value).all(-1)
            for status in (self.status, self.auxiliary_status)
        )
        return main & auxiliary & self.complete & self.auxiliary_complete

    @property
    def simple(self) -> Bool[Array, "*batch K"]:
        """True for the simple points of the main spectrum."""
        return self.status == Status.OK.value

    @property
    def complete(self) -> Bool[Array, "*batch"]:
        """Whether the multiplicities add up to the count, so that no main point was missed."""
        return self.multiplicity.sum(-1) == self.count

    @property
    def auxiliary_complete(self) -> Bool[Array, "*batch"]:
        """The same for the auxiliary spectrum."""
        return self.auxiliary_multiplicity.sum(-1) == self.auxiliary_count
