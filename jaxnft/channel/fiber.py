"""A fiber in engineering units, and the conversion to the normalized equation.

With time in units of T0, distance in 2 T0²/|β2| and power in |β2|/(γ T0²), the physical equation
A_Z = −j (β2/2) A_ττ + jγ|A|²A becomes q_z = j q_tt + 2j|q|²q.
"""

import dataclasses
import math

from jaxnft._support import checks
from jaxnft.channel.link import Link, check_link, path_average_gain
from jaxnft.equations.base import Equation, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.statistics.noise import WhiteNoise

_LIGHT_NM_PER_PS = 299_792.458
_PLANCK = 6.626_070_15e-34  # J s
_STANDARD_DISPERSION = 17.0  # ps/(nm km)
_MAX_SPAN_LOSS_DB = 100.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fiber:
    """A fiber with anomalous dispersion, its amplification, and the time scale of the pulses.

    The defaults describe standard single-mode fiber. Multiply a normalized quantity by its unit
    (`time_scale_ps`, `distance_unit_km`, `power_unit_w`, `psd_unit_w_per_hz`) for the physical one.

    Attributes:
        time_scale_ps: T0. The soliton sech t lasts 1.763 T0 at half power.
        beta2: in ps²/km, negative. Give this or `dispersion`.
        dispersion: D in ps/(nm km), positive; 17 if neither is given.
        gamma: in 1/(W km).
        span_km: the distance between amplifiers, or None for ideal distributed amplification.
        noise_figure_db: F, as it is measured; when distributed, 2 n_sp. By default 3.01 dB (the
            quantum limit) when distributed, and 5 dB when lumped.
        equation: with `Manakov()`, 8γ/9 takes the place of γ in the units of power and noise.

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
        check_solitons_exist(self.equation)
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
        if self._beta2 >= 0:
            raise ValueError(
                "Solitons need anomalous dispersion, that is beta2 < 0 or dispersion > 0, but "
                f"this fiber has beta2 = {self._beta2:.4g} ps²/km."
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
        return -dispersion * self.wavelength_nm**2 / (2 * math.pi * _LIGHT_NM_PER_PS)

    @property
    def _attenuation_per_km(self) -> float:
        return self.loss_db_per_km * math.log(10) / 10

    @property
    def distance_unit_km(self) -> float:
        """2 T0² / |β2|."""
        return 2 * self.time_scale_ps**2 / -self._beta2

    @property
    def frequency_unit_ghz(self) -> float:
        """1 / T0, for frequencies in cycles per unit time."""
        return 1e3 / self.time_scale_ps

    @property
    def power_unit_w(self) -> float:
        """|β2| / (γ T0²): the peak power of the soliton sech t, averaged along a span."""
        return -self._beta2 / (self.equation.kerr_factor * self.gamma * self.time_scale_ps**2)

    @property
    def launch_power_unit_w(self) -> float:
        """The same at an amplifier's output, where pulses are launched and received."""
        return self.power_unit_w * path_average_gain(self._attenuation_per_km, self.span_km)

    @property
    def psd_unit_w_per_hz(self) -> float:
        """The unit of noise density, which is also that of energy, in joules."""
        return self.power_unit_w * self.time_scale_ps * 1e-12

    def link(self, length_km: float) -> Link:
        """This length of the fiber in normalized units, with its amplifiers' noise.

        One polarization gains n_sp hν α per unit length when distributed, and (FG − 1) hν/2 at
        each amplifier of gain G when lumped.
        """
        checks.positive("length_km", length_km)
        unit, attenuation = self.distance_unit_km, self._attenuation_per_km
        default_db = 10 * math.log10(2) if self.span_km is None else 5.0
        figure_db = default_db if self.noise_figure_db is None else self.noise_figure_db
        photon = _PLANCK * _LIGHT_NM_PER_PS * 1e12 / self.wavelength_nm
        figure, half_photon = 10 ** (figure_db / 10), photon / 2 / self.psd_unit_w_per_hz
        if self.span_km is None:
            return Link(length_km / unit, WhiteNoise(figure * half_photon * attenuation * unit))
        span, gain = self.span_km / unit, math.exp(attenuation * self.span_km)
        noise = WhiteNoise((figure * gain - 1) * half_photon / span)
        link = Link(length_km / unit, noise, attenuation * unit, span)
        check_link(link)
        return link
