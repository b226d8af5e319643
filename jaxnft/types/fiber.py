"""A fiber in engineering units, and the conversion to the normalized equation.

With time in units of T0, distance in 2 T0²/|β2| and power in |β2|/(γ T0²), the physical equation
A_Z = −j (β2/2) A_ττ + jγ|A|²A becomes q_z = j q_tt + 2j|q|²q.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnft.base import checks, ranges
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import namespace
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.types.error_bars import ErrorBars, bars_for, depth_errors
from jaxnft.types.link import Link, check_link, path_average_gain
from jaxnft.types.noise import WhiteNoise
from jaxnft.types.spectra import DiscreteSpectrum

LIGHT_NM_PER_PS = 299_792.458
_PLANCK = 6.626_070_15e-34  # J s
_STANDARD_DISPERSION = 17.0  # ps/(nm km)
_MAX_SPAN_LOSS_DB = 100.0


class PhysicalSolitons(NamedTuple):
    frequency_offset_ghz: Float[np.ndarray, "... K"]  # the f of exp(2πjft), as an FFT shows it
    duration_ps: Float[np.ndarray, "... K"]  # at half power
    position_ps: Float[np.ndarray, "... K"]
    energy_pj: Float[np.ndarray, "... K"]
    peak_power_mw: Float[np.ndarray, "... K"]


class DarkSolitons(NamedTuple):
    depth: Float[np.ndarray, "... K"]  # the share of the background's power that is missing
    velocity_ps_per_km: Float[np.ndarray, "... K"]  # the delay that it gains on the background
    position_ps: Float[np.ndarray, "... K"]
    duration_ps: Float[np.ndarray, "... K"]  # at half its depth


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fiber:
    """A fiber, its amplification, and the time scale of the pulses.

    The defaults describe standard single-mode fiber. Multiply a normalized quantity by its unit
    (`time_scale_ps`, `distance_unit_km`, `power_unit_w`, `psd_unit_w_per_hz`) for the physical one.

    Attributes:
        time_scale_ps: T0. The soliton sech t lasts 1.763 T0 at half power.
        beta2: in ps²/km, negative for solitons. Give this or `dispersion`.
        dispersion: D in ps/(nm km), of the other sign; 17 if neither is given.
        gamma: in 1/(W km).
        loss_db_per_km: the attenuation of power.
        span_km: the distance between amplifiers, or None for ideal distributed amplification.
        noise_figure_db: F, as it is measured; when distributed, 2 n_sp. By default 3.01 dB (the
            quantum limit) when distributed, and 5 dB when lumped.
        wavelength_nm: that of the carrier, which sets hν and turns D into β2.
        equation: with `Manakov()`, 8γ/9 takes the place of γ in the units of power and noise.
            Normal dispersion makes it defocusing.

    >>> fiber = nft.Fiber(time_scale_ps=10.0, beta2=-20.0, gamma=2.0)
    >>> print(f"{fiber.power_unit_w:.3f} W, {fiber.distance_unit_km:.1f} km")
    0.100 W, 10.0 km
    """

    time_scale_ps: float
    beta2: float | None = None
    dispersion: float | None = None
    gamma: float = 1.3
    loss_db_per_km: float = 0.2
    span_km: float | None = None
    noise_figure_db: float | None = None
    wavelength_nm: float = 1550.0
    equation: Equation = SCALAR

    def __post_init__(self) -> None:
        if self.beta2 is not None and self.dispersion is not None:
            raise ValueError("Give beta2 or dispersion, not both.")
        check_equation(self.equation, Feature.FIBER)
        for name, value in vars(self).items():
            if name != "equation" and value is not None and not math.isfinite(value):
                raise ValueError(f"{name} must be finite, got {value}.")
        for name in ("time_scale_ps", "gamma", "span_km"):
            if getattr(self, name) is not None:
                checks.positive(name, getattr(self, name))
        for name in ("loss_db_per_km", "noise_figure_db"):
            if getattr(self, name) is not None:
                checks.nonnegative(name, getattr(self, name))
        if not 100 <= self.wavelength_nm <= 20_000:
            raise ValueError(f"wavelength_nm must be optical, in nm, got {self.wavelength_nm}.")
        if self._beta2 == 0:
            raise ValueError("A fiber without dispersion has no normalized units.")
        for name, allowed in ranges.FIBER.items():
            if getattr(self, name) is not None:
                ranges.check_range(name, getattr(self, name), allowed)
        equation = dataclasses.replace(self.equation, focusing=bool(self._beta2 < 0))
        object.__setattr__(
            self, "equation", self.equation if equation == self.equation else equation
        )
        if self.loss_db_per_km * (self.span_km or 0) > _MAX_SPAN_LOSS_DB:
            raise ValueError(
                f"A span loses more than {_MAX_SPAN_LOSS_DB:g} dB, which no amplifier makes up. "
                "Check loss_db_per_km and span_km."
            )

    @property
    def _beta2(self) -> float:
        if self.beta2 is not None:
            return self.beta2
        dispersion = _STANDARD_DISPERSION if self.dispersion is None else self.dispersion
        return -dispersion * self.wavelength_nm**2 / (2 * math.pi * LIGHT_NM_PER_PS)

    @property
    def _attenuation_per_km(self) -> float:
        return self.loss_db_per_km * math.log(10) / 10

    @property
    def distance_unit_km(self) -> float:
        """2 T0² / |β2|."""
        return 2 * self.time_scale_ps**2 / abs(self._beta2)

    @property
    def _carrier_per_ps(self) -> float:
        return 2 * math.pi * LIGHT_NM_PER_PS / self.wavelength_nm

    @property
    def frequency_unit_ghz(self) -> float:
        """1 / T0, for frequencies in cycles per unit time."""
        return 1e3 / self.time_scale_ps

    @property
    def power_unit_w(self) -> float:
        """|β2| / (γ T0²): the peak power of the soliton sech t, averaged along a span."""
        return abs(self._beta2) / (self.equation.kerr_factor * self.gamma * self.time_scale_ps**2)

    @property
    def launch_power_unit_w(self) -> float:
        """The same at an amplifier's output, where pulses are launched and received."""
        return self.power_unit_w * path_average_gain(self._attenuation_per_km, self.span_km)

    @property
    def psd_unit_w_per_hz(self) -> float:
        """The unit of noise density, which is also that of energy, in joules."""
        return self.power_unit_w * self.time_scale_ps * 1e-12

    def wavelength_at(self, frequency_offset_ghz: ArrayInput) -> Any:
        """In nm. With anomalous dispersion the light at an offset f has the frequency ν0 − f.

        So a positive offset is a red shift. Past ν0 there is no light, and the result is NaN.

        Args:
            frequency_offset_ghz: the f of exp(2πjft), as an FFT of q shows it.
        """
        offset = checks.as_real("frequency_offset_ghz", frequency_offset_ghz)
        terahertz = LIGHT_NM_PER_PS / self.wavelength_nm - self.equation.sign * offset / 1e3
        return LIGHT_NM_PER_PS / namespace(offset).where(terahertz > 0, terahertz, np.nan)

    def solitons(self, spectrum: DiscreteSpectrum) -> PhysicalSolitons:
        """Each eigenvalue of `spectrum` as the lone soliton that it would be, at launch.

        Args:
            spectrum: a `DiscreteSpectrum`, or a batch. Positions need its b.
        """
        if spectrum.equation.background:
            raise ValueError(
                "These eigenvalues stand on a background, and are no lone bright solitons. For "
                "dark ones, use dark_solitons."
            )
        if self._beta2 > 0:
            raise ValueError(
                "A soliton needs anomalous dispersion, that is beta2 < 0 or dispersion > 0, but "
                f"this fiber has beta2 = {self._beta2:.4g} ps²/km."
            )
        lam = np.asarray(spectrum.eigenvalues, complex)
        positions = np.full(lam.shape, np.nan) if spectrum.b is None else spectrum.positions
        # The soliton is A sech A(t − t0) · exp(−2jt Re λ), with A = 2 Im λ.
        height = 2 * lam.imag
        time = self.time_scale_ps
        power = self.launch_power_unit_w
        return PhysicalSolitons(
            frequency_offset_ghz=-lam.real / math.pi * self.frequency_unit_ghz,
            duration_ps=2 * math.asinh(1) / height * time,
            position_ps=np.asarray(positions) * time,
            energy_pj=2 * height * power * time,
            peak_power_mw=1e3 * height**2 * power,
        )

    def soliton_errors(
        self, spectrum: DiscreteSpectrum, bars: ErrorBars | None = None
    ) -> PhysicalSolitons:
        """The uncertainty of each figure of `solitons(spectrum)`, to first order and in its unit.

        Args:
            spectrum: a `DiscreteSpectrum`, or a batch.
            bars: the noise's, from `error_bars`. By default, the spectrum's measured `errors`.
        """
        values = self.solitons(spectrum)
        bars = bars_for(spectrum, bars)
        # The duration goes as 1 / Im λ, the energy as Im λ, and the peak power as its square.
        share = np.asarray(bars.imag) / np.asarray(spectrum.eigenvalues).imag
        return PhysicalSolitons(
            frequency_offset_ghz=np.asarray(bars.real) / math.pi * self.frequency_unit_ghz,
            duration_ps=share * values.duration_ps,
            position_ps=np.asarray(bars.positions) * self.time_scale_ps,
            energy_pj=share * values.energy_pj,
            peak_power_mw=2 * share * values.peak_power_mw,
        )

    def dark_solitons(self, spectrum: DiscreteSpectrum) -> DarkSolitons:
        """Each eigenvalue on a background as the lone dark soliton that it would be.

        The result has `.depth`, `.velocity_ps_per_km`, `.position_ps` and `.duration_ps`.

        Args:
            spectrum: a `DiscreteSpectrum` of dark solitons, or a batch. Positions need its b.
        """
        depths = np.asarray(spectrum.depths)
        if self._beta2 < 0:
            raise ValueError(
                "A dark soliton needs normal dispersion, that is beta2 > 0 or dispersion < 0, but "
                f"this fiber has beta2 = {self._beta2:.4g} ps²/km."
            )
        positions = np.full(depths.shape, np.nan) if spectrum.b is None else spectrum.positions
        # The power is ρ² − ν² sech² ν(t − t0).
        nu = spectrum.equation.wavenumber(np.asarray(spectrum.eigenvalues)).imag
        time = self.time_scale_ps
        return DarkSolitons(
            depth=depths,
            velocity_ps_per_km=np.asarray(spectrum.velocities) * time / self.distance_unit_km,
            position_ps=np.asarray(positions) * time,
            duration_ps=2 * math.asinh(1) / nu * time,
        )

    def dark_soliton_errors(
        self, spectrum: DiscreteSpectrum, bars: ErrorBars | None = None
    ) -> DarkSolitons:
        """The uncertainty of each figure of `dark_solitons(spectrum)`, to first order.

        Args:
            spectrum: a `DiscreteSpectrum` of dark solitons, or a batch.
            bars: the noise's, from `error_bars`. By default, the spectrum's measured `errors`.
        """
        values = self.dark_solitons(spectrum)
        bars = bars_for(spectrum, bars)
        of_depth = depth_errors(spectrum, bars)
        time = self.time_scale_ps
        return DarkSolitons(
            depth=of_depth,
            velocity_ps_per_km=2 * np.asarray(bars.real) * time / self.distance_unit_km,
            position_ps=np.asarray(bars.positions) * time,
            duration_ps=values.duration_ps * of_depth / (2 * values.depth),
        )

    def link(self, length_km: float, perturbation: Any = None) -> Link:
        """This length of the fiber in normalized units, with its amplifiers' noise.

        One polarization gains n_sp hν α per unit length when distributed, and (FG − 1) hν/2 at
        each amplifier of gain G when lumped.

        Args:
            length_km: its length; with amplifiers, whole spans.
            perturbation: a further term, such as `nft.perturbation.Raman(0.003, fiber=fiber)`.
        """
        checks.positive("length_km", length_km)
        unit = self.distance_unit_km
        attenuation = self._attenuation_per_km
        default_db = 10 * math.log10(2) if self.span_km is None else 5.0
        figure_db = default_db if self.noise_figure_db is None else self.noise_figure_db
        photon = _PLANCK * LIGHT_NM_PER_PS * 1e12 / self.wavelength_nm
        figure = 10 ** (figure_db / 10)
        half_photon = photon / 2 / self.psd_unit_w_per_hz
        normal = bool(self._beta2 > 0)
        if self.span_km is None:
            noise = WhiteNoise(figure * half_photon * attenuation * unit)
            return Link(length_km / unit, noise, 0.0, None, perturbation, normal)
        span = self.span_km / unit
        gain = math.exp(attenuation * self.span_km)
        noise = WhiteNoise((figure * gain - 1) * half_photon / span)
        link = Link(length_km / unit, noise, attenuation * unit, span, perturbation, normal)
        check_link(link, focusing=False)
        return link


def check_fiber(fiber: Fiber) -> None:
    if not isinstance(fiber, Fiber):
        raise TypeError(f"fiber must be a Fiber, got {fiber!r}.")
