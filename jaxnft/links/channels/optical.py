"""A fiber link with its filters and lasers, and the coherent front end that undoes the lasers."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.pytrees import register_by_attributes
from jaxnft.links.channels import passage, recovery, wdm
from jaxnft.links.channels.front_end import FrontEnd
from jaxnft.links.channels.narrowing import check_filter
from jaxnft.links.channels.passage import Calibration
from jaxnft.links.channels.polarization import birefringence, random_rotation
from jaxnft.links.parts import Channel, System, Transmitter
from jaxnft.links.trains import map_trains, modulate
from jaxnft.types.filters import Filter, passed_band
from jaxnft.types.link import (
    Link,
    Medium,
    amplifiers,
    check_medium,
    distance,
    noise_of,
    perturbation_of,
    with_psd,
)
from jaxnft.types.noise import BandLimitedNoise, WhiteNoise
from jaxnft.types.perturbation import on_grid

FILTERS = ("transmitter_filter", "amplifier_filter", "receiver_filter")
_NOISE_BEYOND_FILTER = 2  # white noise is drawn over this many widths of the receiver's filter
_PREAMBLE, _LONG_PREAMBLE = 64, 8  # trains; and of the long ones that overlapping symbols make
_MOST_CHANNELS = 81  # a full C band at 50 GHz
_MOST_WIDE_SAMPLES = 2**21  # in a train with its neighbors, to bound memory


@register_by_attributes
@dataclasses.dataclass(frozen=True)
class OpticalChannel(Channel):
    """A link as it is run. Frequencies are in cycles per unit time: see `Fiber.frequency_unit_ghz`.

    Attributes:
        link: a `Link`, or a noise model for noise added once.
        transmitter_filter, amplifier_filter, receiver_filter: each a `Filter` or None. The second
            follows every amplifier, and needs a link with spans.
        power_db: how far the launch power lies above that for which the pulses were made. The
            receiver scales it back.
        linewidth: that of the transmitter's laser, and of the receiver's.
        frequency_offset: that of the receiver's laser.
        random_polarization: whether the fiber turns the polarizations, by one random rotation.
        pilot_every: with a linewidth or an offset, one slot in so many holds a pilot.
        channels: an odd number. Above 1, the channel has neighbors on both sides in frequency,
            with the same transmitter and filter but their own data, delay, phase and polarization.
        spacing: that between the channels. A lone channel ignores it.
        demultiplexer: the `Filter` that picks the channel from its neighbors. By default it is a
            brick wall as wide as the spacing.
        pmd: polarization-mode dispersion: the mean differential group delay of the whole link.
        modulator, detector: each a `FrontEnd` with faults, or None. The receiver finds them on a
            preamble, and undoes what it can.
    """

    link: Medium
    _: dataclasses.KW_ONLY
    transmitter_filter: Filter | None = None
    amplifier_filter: Filter | None = None
    receiver_filter: Filter | None = None
    power_db: float = 0.0
    linewidth: float | None = None
    frequency_offset: float | None = None
    random_polarization: bool = False
    pilot_every: int = 8
    channels: int = 1
    spacing: float | None = None
    demultiplexer: Filter | None = None
    pmd: float | None = None
    modulator: FrontEnd | None = None
    detector: FrontEnd | None = None

    def __post_init__(self) -> None:
        check_medium(self.link, focusing=False)
        if not isinstance(noise_of(self.link), WhiteNoise | BandLimitedNoise):
            raise TypeError(
                f"{type(noise_of(self.link)).__name__} belongs to one grid, which a train does "
                "not share. Use WhiteNoise or BandLimitedNoise, and filters."
            )
        for name in (*FILTERS, "demultiplexer"):
            if not isinstance(given := getattr(self, name), Filter | None):
                raise TypeError(f"{name} must be a Filter, as in Filter(1.5), got {given!r}.")
        for name, given in (("modulator", self.modulator), ("detector", self.detector)):
            if not isinstance(given, FrontEnd | None):
                raise TypeError(
                    f"{name} must be a FrontEnd, as in FrontEnd(bits=8), got {given!r}."
                )
        if self.amplifier_filter is not None and not amplifiers(self.link):
            raise ValueError("amplifier_filter needs amplifiers: give the link a span.")
        rules = {"linewidth": checks.nonnegative, "frequency_offset": checks.finite}
        rules |= {"spacing": checks.positive, "pmd": checks.nonnegative}
        for name, rule in (rules | {"power_db": checks.finite}).items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.number(name, value, rule))
        checks.require("power_db", self.power_db, lambda x: abs(x) <= 30, "lie within ±30 dB")
        checks.count("pilot_every", self.pilot_every, least=2, most=256)
        if self.pmd is not None and not isinstance(self.link, Link):
            raise ValueError("pmd needs a fiber: give a Link.")
        self._check_neighbors()

    def _check_neighbors(self) -> None:
        count = checks.count("channels", self.channels, most=_MOST_CHANNELS)
        object.__setattr__(self, "channels", count)
        if count % 2 == 0:
            raise ValueError(f"channels must be odd, so that one is in the middle, got {count}.")
        if count > 1 and self.spacing is None:
            raise ValueError(f"{count} channels need a spacing, in cycles per unit time.")
        if count > 1 and self.amplifier_filter is not None:
            share = self.amplifier_filter.bandwidth / (count * self.spacing)  # type: ignore[operator]
            name = "The amplifier filter's bandwidth over that of all channels"
            checks.require(name, share, lambda x: x > 0.999, "be at least 1")

    def _filters(self) -> dict[str, Any]:
        """Those that the channel meets, by name."""
        found = {name: getattr(self, name) for name in FILTERS}
        if self.channels > 1:
            found["demultiplexer"] = self.demultiplexer or Filter(self.spacing)  # type: ignore[arg-type]
        return {name: optical for name, optical in found.items() if optical is not None}

    @property
    def z(self) -> float:  # type: ignore[override]
        return distance(self.link)

    @property
    def pilot_spacing(self) -> int | None:  # type: ignore[override]
        ideal_lasers = self.linewidth is None and self.frequency_offset is None
        return None if ideal_lasers else self.pilot_every

    def _bound_to(self, system: System) -> Self:
        if (term := perturbation_of(self.link)) is None:
            return self
        fiber_grid = wdm.wide_grid(system) if self.channels > 1 else system.train
        bound = on_grid(term, fiber_grid, system.equation)
        return jax.tree.map(lambda x: bound if x is term else x, self, is_leaf=lambda x: x is term)

    def _told_medium(self) -> Medium:
        return self.link

    def _launch_power_gain(self) -> float:
        return 10 ** (self.power_db / 10)

    def _number_of_channels(self) -> int:
        return self.channels

    def _neighbor_spacing(self) -> float | None:
        return float(self.spacing) if self.channels > 1 and self.spacing is not None else None

    def _band_of_noise(self) -> float:
        noise = noise_of(self.link)
        if noise._is_silent():
            return 0.0
        band = noise._own_band()
        if self.channels > 1:  # the fiber has a grid of its own
            return min(band, passed_band(self._filters()["demultiplexer"]))
        if self.amplifier_filter is not None:
            return min(band, passed_band(self.amplifier_filter))
        if (last := self.receiver_filter) is not None and band == math.inf:
            return max(passed_band(last), _NOISE_BEYOND_FILTER * float(last.bandwidth))
        return band

    def _drawn_band(self) -> float | None:
        """The band to which white noise is cut, so that a finer grid does not bring more of it."""
        if noise_of(self.link)._own_band() < math.inf or self.amplifier_filter is not None:
            return None
        if (spacing := self._neighbor_spacing()) is not None:
            return self._band_of_noise() + self.channels * spacing
        return self._band_of_noise() or None if self.receiver_filter else None

    def _psd_within(self, band: float) -> float:
        noise: Any = noise_of(self.link)
        covered = self._band_of_noise() >= min(band, self._neighbor_spacing() or band)
        return float(noise.psd) * (self.z or 1) / self._launch_power_gain() if covered else 0.0

    def _has_best_power(self) -> bool:
        return bool(self.z) and not noise_of(self.link)._is_silent()

    def _check_transmitter(self, transmitter: Transmitter) -> None:
        check_medium(self.link, transmitter.equation.focusing)
        band = transmitter.band or 0.0
        for name, optical in self._filters().items():
            if optical.bandwidth < band * 0.999:
                raise ValueError(
                    f"The carriers take a band of {band:.4g}, so some lie outside the "
                    f"{name.replace('_', ' ')}, whose bandwidth is {optical.bandwidth:.4g}."
                )

    def _check_spectra(self, spectra: np.ndarray, dt: float, band: float) -> None:
        met = {"transmitter_filter": spectra[0], "amplifier_filter": spectra.mean(0)}
        for name, optical in self._filters().items():
            passes = amplifiers(self.link) if name == "amplifier_filter" else 1
            check_filter(name, optical, met.get(name, spectra[-1]), dt, passes, band)

    def _steps_of_calibration(self, calibration: Calibration) -> int | None:
        return passage.total_steps(calibration.split_steps)

    def _with_link(self, change: Callable[[Medium], Medium], purpose: str) -> Self:
        return dataclasses.replace(self, link=change(self.link))

    def _with_power_db(self, power_db: float) -> Self:
        return dataclasses.replace(self, power_db=power_db)

    def launched(self, q: Array, system: System) -> Array:
        return passage.through(self.transmitter_filter, q, system) * 10 ** (self.power_db / 20)

    def transmit(self, key: Array, q: Array, system: System) -> Array:
        received = passage.received(key, q, system)
        if (found := system.calibration.recovery) is not None:
            received = recovery.recovered(received, found, system)
        return system.equation.without_axis(received)

    def calibrate(self, key: Array, system: System) -> Calibration:
        if (self.random_polarization or self.pmd) and not system.equation.shape:
            name = "pmd" if self.pmd else "random_polarization"
            raise ValueError(f"{name} needs two polarizations: use Manakov().")
        step_key, rotation_key, preamble_key = jax.random.split(key, 3)
        calibration = Calibration(self._drawn_band(), split_steps=None)
        if self.channels > 1:
            calibration = calibration._replace(wide=(wide := wdm.wide_grid(system)))
            checks.count("The number of samples of all channels", wide.n, most=_MOST_WIDE_SAMPLES)
        if self.random_polarization:
            calibration = calibration._replace(rotation=np.asarray(random_rotation(rotation_key)))
        if self.pmd:
            plates = birefringence(rotation_key, self.pmd, passage.stretches(self))
            calibration = calibration._replace(birefringence=plates)
        if isinstance(self.link, Link):
            calibration = calibration._replace(
                split_steps=passage.chosen_steps(step_key, system, calibration)
            )
        front_ends = [end for end in (self.modulator, self.detector) if end is not None]
        if self.pilot_spacing is None and not (self.random_polarization or self.pmd or front_ends):
            return calibration
        count = _LONG_PREAMBLE if system.transmitter._overlapping else _PREAMBLE
        keys = jax.random.split(preamble_key, count)

        def preamble(channel: Self, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
            uncorrected = dataclasses.replace(system, channel=channel, calibration=calibration)
            return jax.device_get(_preamble(keys, uncorrected._for_programs()))

        if not front_ends:
            found = recovery.from_preamble(*preamble(self, calibration), system)
            return calibration._replace(recovery=found)
        for end in front_ends:
            end._check_polarizations(system.equation.polarizations)
        # An equalizer that is fitted to noisy trains would take their noise for a filter.
        silent = dataclasses.replace(self, link=with_psd(self.link, 0.0))
        _, clean = preamble(silent, calibration._replace(level=np.float64(1)))
        calibration = calibration._replace(level=np.sqrt(np.mean(np.abs(clean) ** 2)))
        found = recovery.with_equalizer(*preamble(self, calibration), clean, system)
        return calibration._replace(recovery=found)


@jax.jit
def _preamble(keys: Array, system: System) -> tuple[Array, Array]:
    """Known trains as received, and with other noise but perfect lasers and no birefringence."""

    def both(key: Array) -> tuple[Array, Array]:
        symbol_key, first, second = draw(lambda key: jax.random.split(key, 3), key)
        _, q = modulate(symbol_key, system)
        return passage.received(first, q, system), passage.received(second, q, system, False)

    return map_trains(both, keys, system)
