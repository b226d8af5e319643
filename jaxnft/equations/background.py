"""The scalar NLSE on a background, |q| → ρ: dark solitons if defocusing, and breathers if not.

    q_z = j q_tt + 2jκ (|q|² − ρ²) q.

The term in ρ² keeps the background still, and changes nothing but the phase of the whole field.
The cells are crossed as for any pulse. What differs is how the sweeps start and end (`ends.py`),
and that the wavenumber ζ takes the place of λ in every exponential of time.
"""

import dataclasses
import numbers
from typing import Any

import jax
import numpy as np

from jaxnft.base import checks
from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.split import Split
from jaxnft.equations.base import Feature
from jaxnft.equations.ends import MARGIN, Ends, direction, end_means, wavenumber
from jaxnft.equations.nlse import NLSE

_HARMLESS_LEVEL = 0.05  # stands in for ρ dt where a field was screened out


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class OnBackground(NLSE):
    """What `NLSE(background=ρ)` makes."""

    background: float

    offers = frozenset({Feature.ADJOINT})
    margin = MARGIN
    soliton_formula = "background"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.untraced(self.background, "background is traced, but an equation is static.")
        level = np.asarray(self.background)[()]
        if not (isinstance(level, numbers.Real) and 0 < float(level) < np.inf):
            raise ValueError(f"background must be a positive |q|, got {self.background!r}.")
        object.__setattr__(self, "background", float(level))

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), vars(self)  # so that a copy is of this class too

    def __repr__(self) -> str:
        return f"NLSE(focusing={self.focusing}, background={self.background})"

    @property
    def name(self) -> str:
        return "NLSE"

    @property
    def vanishing(self) -> NLSE:
        return NLSE(focusing=self.focusing)

    @property
    def root_finder(self) -> str:  # type: ignore[override]
        return "contour" if self.focusing else "sturm"

    @property
    def has_solitons(self) -> bool:
        return True

    @property
    def is_dark(self) -> bool:
        return not self.focusing

    def in_sample_units(self, q: Any, dt: Any) -> Any:
        """Turned so that the left end has the phase 0, and with a `margin` of each held end."""
        xp = namespace(q, dt)
        left, right = (direction(mean)[..., None] for mean in end_means(q))
        held = xp.full((*q.shape[:-1], MARGIN), self.background + 0j)
        turned = xp.concatenate([held, q * left.conj(), held * right * left.conj()], -1)
        return self.with_axis(turned) * dt

    def ends(self, samples: Any) -> Ends:
        xp = namespace(samples)
        left = samples[0, 0].real
        is_there = left > 0
        level = xp.where(is_there, left, _HARMLESS_LEVEL)
        return Ends(level, xp.where(is_there, samples[0, -1], level), self.sign)

    def wavenumber(self, lam: Any) -> Any:
        return wavenumber(lam, self.background, self.sign)

    def wavenumber_slope(self, lam: Any) -> Any:
        return lam / self.wavenumber(lam)

    def rate(self, lam: Any) -> Any:
        return 4j * lam * self.wavenumber(lam)

    def rate_slope(self, lam: Any) -> Any:
        return 4j * (self.wavenumber(lam) + lam * self.wavenumber_slope(lam))

    def soliton_energy(self, lam: Any) -> Any:
        return (4 if self.focusing else -2) * self.wavenumber(lam).imag

    def energy_density(self, q: Any) -> Any:
        return self.power(q) - self.background**2

    def bandwidth(self, lam: Any) -> Any:
        if self.focusing:  # the background mixes with each soliton as one more at λ = jρ would
            xp = namespace(lam)
            return super().bandwidth(xp.append(lam, 1j * self.background))
        return 12 * self.background  # that of a black soliton, which is the narrowest

    def check_eigenvalues(self, name: str, lam: Any) -> None:
        if self.focusing:
            super().check_eigenvalues(name, lam)
        checks.finite(name, lam)

    def is_pole(self, lam: Any) -> Any:
        """The branch points; and on the real line also the gap, where no wave passes."""
        if self.focusing:
            return lam == 1j * self.background
        if np.iscomplexobj(lam):
            return lam * lam == self.background**2
        return abs(lam) <= self.background

    @property
    def poles(self) -> str:
        if self.focusing:
            return f"the branch point {self.background:g}j, where a has a pole"
        return f"the gap from {-self.background:g} to {self.background:g}, where no wave passes"

    def variation(self, row: list[Split], column: list[Split]) -> list[Split]:
        """With a third factor: that of the angle by which all the field further right turns."""
        direct, conjugate = super().variation(row, column)
        turn = (row[1] * column[1] - row[0] * column[0]).times_j() * 0.5
        return [direct, conjugate * self.sign, turn]
