"""The result of the periodic transform for KdV."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxnft.base.xla.arrays import namespace
from jaxnft.equations.base import Equation
from jaxnft.equations.kdv import KdV
from jaxnft.types.covariance import plain
from jaxnft.types.spectra import Checked, MaybeNone, static
from jaxnft.types.status import Status

SOLITON_MODULUS = 0.99


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class BandSpectrum(Checked):
    """Bands and gaps in E = λ². Each gap is one *mode*: a degree of freedom of the wave.

    Mode i, from 1, has the band from E_2i−1 to E_2i below it, and the gap from E_2i to E_2i+1.

    Attributes:
        band_edges: E_1 ≤ E_2 ≤ …, where Δ = ±1. A closed gap's edge stands twice.
        auxiliary: for each gap, the E in it at which ψ can vanish at both ends of the window.
        status: for each edge `OK`, or `MULTIPLE_POINT` at a closed gap, which has no derivative.
        period: the window's length.
        equation: `KdV()`.
        checks_passed: what `accurate` is read from.
        mean: the signal's. With the next three, it fixes the wave for `periodic_inverse`.
        base_point: the time of its lowest sample.
        base_auxiliary: the auxiliary points for the period that starts at that time.
        norming_constants: ln|ψ′(end) / ψ′(start)| for each of those.
        hyperelliptic: if asked for, each mode's share 2μ_i(t) − E_2i − E_2i+1 of the samples.
        soliton_part, rest: with those, two records that add up to the samples. The first is the
            sum of the solitons' modes, each raised so that its least value is 0.
    """

    band_edges: Float[Array, "*batch edges"]
    auxiliary: Float[Array, "*batch modes"]
    status: Int[Array, "*batch edges"]
    period: Float[Array, "*batch"]
    equation: Equation = static(KdV())
    checks_passed: Float[Array, "*batch"] | MaybeNone = None
    mean: Float[Array, "*batch"] | MaybeNone = None
    base_point: Float[Array, "*batch"] | MaybeNone = None
    base_auxiliary: Float[Array, "*batch modes"] | MaybeNone = None
    norming_constants: Float[Array, "*batch modes"] | MaybeNone = None
    hyperelliptic: Float[Array, "*batch modes n"] | MaybeNone = None
    soliton_part: Float[Array, "*batch n"] | MaybeNone = None
    rest: Float[Array, "*batch n"] | MaybeNone = None

    def _looks_whole(self) -> Any:
        return self.complete

    @property
    def complete(self) -> Bool[Array, "*batch"]:
        """Whether every point was found, in a bracket that the counts confirm."""
        xp = namespace(self.band_edges)
        return xp.isfinite(self.band_edges).all(-1) & xp.isfinite(self.auxiliary).all(-1)

    @property
    def closed(self) -> Bool[Array, "*batch modes"]:
        """True for a mode whose gap is closed, so that it has no amplitude."""
        return self.status[..., 1::2] == Status.MULTIPLE_POINT.value

    def _gaps(self) -> Any:
        return self.band_edges[..., 2::2] - self.band_edges[..., 1::2]

    @property
    def moduli(self) -> Float[Array, "*batch modes"]:
        """m = gap / (gap + band): 0 for a sine wave, and 1 for a soliton."""
        xp = namespace(self.band_edges)
        spans = self.band_edges[..., 2::2] - self.band_edges[..., :-1:2]
        return (self._gaps() / xp.where(spans == 0, 1, spans)).clip(0, 1)

    @property
    def solitons(self) -> Bool[Array, "*batch modes"]:
        """True up to the last mode whose modulus is at least 0.99."""
        return (self.moduli >= SOLITON_MODULUS)[..., ::-1].cumsum(-1)[..., ::-1] > 0

    @property
    def reference_level(self) -> Float[Array, "*batch"]:
        """E_ref, the upper edge of the last soliton's gap. The solitons stand on q = −E_ref."""
        place = 2 * self.solitons.sum(-1, keepdims=True)
        return namespace(self.band_edges).take_along_axis(self.band_edges, place, -1)[..., 0]

    @property
    def amplitudes(self) -> Float[Array, "*batch modes"]:
        """A soliton's height 2 (E_ref − E_2i). Otherwise the gap, which for A cos kt is A."""
        heights = 2 * (self.reference_level[..., None] - self.band_edges[..., 1::2])
        return namespace(heights).where(self.solitons, heights, self._gaps())

    @property
    def heights(self) -> Float[Array, "*batch modes"]:
        """From trough to crest: a soliton's amplitude, and twice that of any other mode."""
        return (2 - self.solitons) * self.amplitudes

    @property
    def wavenumbers(self) -> Float[Array, "*batch modes"]:
        """2πi / period for mode i."""
        xp = namespace(self.period)
        shape = self.auxiliary.shape
        modes = np.broadcast_to(np.arange(1, shape[-1] + 1), shape)
        return 2 * np.pi * modes / xp.asarray(self.period)[..., None]

    def amplitude_errors(self, covariance: Any) -> Float[Array, " modes"]:
        """The standard deviations of one signal's `amplitudes`, from its `periodic_covariance`."""
        if np.shape(covariance) != 2 * self.band_edges.shape or self.band_edges.ndim != 1:
            raise ValueError(
                f"covariance must belong to these {self.band_edges.shape} edges of one signal, "
                f"got the shape {np.shape(covariance)}."
            )
        covariance = plain(covariance)
        xp = namespace(covariance, self.band_edges)
        lower = np.arange(1, len(covariance), 2)
        upper = xp.where(self.solitons, 2 * self.solitons.sum(), lower + 1)
        c = xp.asarray(covariance)
        return (1 + self.solitons) * xp.sqrt(
            c[lower, lower] + c[upper, upper] - 2 * c[lower, upper]
        )

    def height_errors(self, covariance: Any) -> Float[Array, " modes"]:
        """The same for the `heights`."""
        return (2 - self.solitons) * self.amplitude_errors(covariance)
