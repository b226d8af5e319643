"""The results of a simulation, as a paper reports them."""

import dataclasses
import math

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import MaybeNone, Printable, static

Z95 = 1.959964  # standard deviations in a 95 % interval


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class ErrorRates(Printable):
    """Measured error rates, each with a 95 % Wilson interval (low, high).

    Attributes:
        mutual_information: in bits per symbol, an estimate of the rate that the receiver's soft
            scores achieve, which bounds the channel's from below.
        mutual_information_error: its standard error.
        failures: trials in which the receiver got no spectrum. Each counts as a symbol error with
            half of its bits wrong, and is left out of the error vectors.
        bits: those that label a symbol.
        grid: the samples of one symbol or slot.
        steps: the split steps along a link.
        grid_limited: whether the grid set the noise's band, so that a finer one gives more noise.
        slot: None for symbols sent alone.
        error_vector_db: the error vector magnitude, if the receiver gives one.
        bandwidth: holds 99 % of the symbols' mean power, where along the link that is widest.
        power: the mean launch power, normalized.
        pilot_share: of the slots, which then carry no data.
        method: the one that a receiver of ours took its transforms by.
        generalized_mutual_information: the GMI, in bits per symbol: the rate of a decoder that
            takes each bit's soft value alone.
        channels, spacing: 1 and None for a lone channel.
        entropy: the bits of data in a symbol. It is below `bits` for shaped symbols, and if their
            number is no power of two.
        generalized_mutual_information_error: the GMI's standard error.
    """

    symbol_error_rate: float
    symbol_error_interval: Float[np.ndarray, " 2"]
    bit_error_rate: float
    bit_error_interval: Float[np.ndarray, " 2"]
    mutual_information: float
    mutual_information_error: float
    trials: int
    failures: int
    bits: int | MaybeNone = static(None)
    grid: Grid | MaybeNone = None
    steps: int | MaybeNone = static(None)
    grid_limited: bool = static(False)
    slot: float | MaybeNone = None
    error_vector_db: float | MaybeNone = None
    bandwidth: float | MaybeNone = None
    power: float | MaybeNone = None
    pilot_share: float | MaybeNone = None
    equation: Equation = static(SCALAR)
    method: Integrator | MaybeNone = static(None)
    generalized_mutual_information: float | MaybeNone = None
    channels: int = static(1)
    spacing: float | MaybeNone = None
    entropy: float | MaybeNone = None
    generalized_mutual_information_error: float | MaybeNone = None

    @property
    def normalized_gmi(self) -> float | MaybeNone:
        """1 − (entropy − GMI) / bits: the highest code rate that could work."""
        information = self.generalized_mutual_information
        return None if information is None else 1 - (self._data_bits - information) / self.bits

    @property
    def q_factor_db(self) -> float:
        """20 log10 Q for the bit error rate ½ erfc(Q/√2). It is infinite without errors."""
        return _q_factor_db(self.bit_error_rate)

    @property
    def q_factor_interval_db(self) -> Float[np.ndarray, " 2"]:
        return np.array([_q_factor_db(rate) for rate in self.bit_error_interval[::-1]])

    @property
    def spectral_efficiency(self) -> float:
        """Net of pilots, in bit/s per Hz of `spacing`, or for a lone channel of `bandwidth`."""
        rate = self.mutual_information * self._symbol_rate("A spectral efficiency")
        return rate / (self.bandwidth if self.spacing is None else self.spacing)

    def gbps(self, fiber: Fiber, *, gross: bool = False) -> float:
        """The information in Gb/s, net of pilots. With `gross`, the symbols' whole entropy."""
        bits = self._data_bits if gross else self.mutual_information
        return bits * self._symbol_rate("A bit rate") * fiber.frequency_unit_ghz

    def launch_power_dbm(self, fiber: Fiber) -> float:
        """The mean power, in all polarizations, that enters each span."""
        self._symbol_rate("A mean power")
        if fiber.equation.polarizations != self.equation.polarizations:
            raise ValueError(f"These units need Fiber(..., equation={self.equation.name}()).")
        return 10 * math.log10(self.power * fiber.launch_power_unit_w * 1e3)

    @property
    def _data_bits(self) -> float:
        return self.bits if self.entropy is None else self.entropy

    def _symbol_rate(self, what: str) -> float:
        if self.slot is None:
            raise ValueError(
                f"{what} needs trains, but these symbols were sent alone. Give a slot."
            )
        return (1 - self.pilot_share) / self.slot


def _q_factor_db(bit_error_rate: float) -> float:
    return 20 * math.log10(-ndtri(bit_error_rate)) if bit_error_rate < 0.5 else -math.inf


def wilson(rate: float, count: float) -> np.ndarray:
    half = Z95 * math.sqrt(rate * (1 - rate) / count + (Z95 / (2 * count)) ** 2)
    bounds = (rate + Z95**2 / (2 * count) + np.array([-half, half])) / (1 + Z95**2 / count)
    return bounds.clip([0, rate], [rate, 1])
