"""Solitons followed through a stack of fields."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Real

from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.types.fiber import Fiber, check_fiber
from jaxnft.types.spectra import DiscreteSpectrum, Printable

KINDS = ("born", "absorbed", "met", "unclear")  # files hold their numbers


class Event(NamedTuple):
    """What happened between two fields.

    Attributes:
        kind: "born" from the real line, "absorbed" by it, "met" for two eigenvalues, or "unclear"
            where the stack is too coarse to tell this soliton from another.
        field: the number of the later field.
        distance: an estimate of where it happened.
        solitons: the column of the soliton, or of the two that met.
    """

    kind: str
    field: int
    distance: float
    solitons: tuple[int, ...]


class PhysicalPaths(NamedTuple):
    wavelength_nm: Float[np.ndarray, "Z K"]
    duration_ps: Float[np.ndarray, "Z K"]  # at half power
    peak_power_mw: Float[np.ndarray, "Z K"]
    delay_ps: Float[np.ndarray, "Z K"]


@dataclasses.dataclass(frozen=True, repr=False)
class Paths(Printable):
    """A row for each field and a column for each soliton, with NaN where that is absent.

    Columns go by first appearance, and then by falling Im λ and rising Re λ.

    Attributes:
        eigenvalues: λ.
        b: their amplitudes; in two polarizations, of shape (Z, 2, K).
        positions: where each soliton would be by itself. They hold far from t = 0, as b does not.
        distances: those of the fields, or their numbers.
        energy_share: what these solitons have of each field's energy.
        accurate: for each field, False if its transform is in doubt or the step to it unclear.
        event_kinds, event_fields, event_distances, event_solitons: `events`, as arrays.
        equation: the one that the fields belong to.
    """

    eigenvalues: Complex[np.ndarray, "Z K"]
    b: Complex[np.ndarray, "Z *P K"]
    positions: Float[np.ndarray, "Z K"]
    distances: Real[np.ndarray, " Z"]
    energy_share: Float[np.ndarray, " Z"]
    accurate: Bool[np.ndarray, " Z"]
    event_kinds: Int[np.ndarray, " E"]
    event_fields: Int[np.ndarray, " E"]
    event_distances: Float[np.ndarray, " E"]
    event_solitons: Int[np.ndarray, "E 2"]  # −1 pads
    equation: Equation = SCALAR

    def _shown_fields(self) -> dict[str, Any]:
        arrays = {name: x for name, x in vars(self).items() if not name.startswith("event_")}
        counts = np.bincount(self.event_kinds, minlength=len(KINDS)).tolist()
        return arrays | {"events": dict(zip(KINDS, counts, strict=True))}

    @property
    def events(self) -> list[Event]:
        """In the order of the fields."""
        columns = self.event_kinds, self.event_fields, self.event_distances, self.event_solitons
        rows = zip(*(values.tolist() for values in columns), strict=True)
        return [
            Event(KINDS[kind], field, distance, tuple(k for k in solitons if k >= 0))
            for kind, field, distance, solitons in rows
        ]

    def physical(self, fiber: Fiber) -> PhysicalPaths:
        """Each eigenvalue as the lone soliton that it would be, with the fiber's own β2 and γ."""
        check_fiber(fiber)
        solitons = fiber.solitons(DiscreteSpectrum(self.eigenvalues, equation=self.equation))
        return PhysicalPaths(
            wavelength_nm=fiber.wavelength_at(solitons.frequency_offset_ghz),
            duration_ps=solitons.duration_ps,
            peak_power_mw=solitons.peak_power_mw,
            delay_ps=self.positions * fiber.time_scale_ps,
        )

    def highest(self, count: int) -> np.ndarray:
        """The columns of so many solitons, or fewer: those with the largest sum of Im λ."""
        sums = np.nansum(self.equation.as_bright(self.eigenvalues).imag, 0)
        return np.sort(np.argsort(-sums, stable=True)[:count])


def event_arrays(events: list[Event]) -> dict[str, Any]:
    """The fields of `Paths` that hold them."""
    return {
        "event_kinds": np.array([KINDS.index(event.kind) for event in events], int),
        "event_fields": np.array([event.field for event in events], int),
        "event_distances": np.array([event.distance for event in events], float),
        "event_solitons": np.array([(*e.solitons, -1)[:2] for e in events], int).reshape(-1, 2),
    }
