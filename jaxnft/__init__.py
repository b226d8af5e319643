"""A differentiable nonlinear Fourier transform toolkit in pure JAX.

The names below and `jaxnft.plot` are the public interface. They load on first use, so that
`jaxnft --help` answers without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxnft._support.checks import AccuracyWarning as AccuracyWarning
    from jaxnft.channel.fiber import Fiber as Fiber
    from jaxnft.channel.filters import Filter as Filter
    from jaxnft.channel.link import Link as Link
    from jaxnft.channel.link import evolve as evolve
    from jaxnft.channel.link import link_covariance as link_covariance
    from jaxnft.channel.propagate import propagate as propagate
    from jaxnft.design.carriers import train_carriers as train_carriers
    from jaxnft.design.comparison import compare_with_psk as compare_with_psk
    from jaxnft.design.constellation_search import design_constellation as design_constellation
    from jaxnft.design.loss import TrainingLoss as TrainingLoss
    from jaxnft.design.phases import optimize_phases as optimize_phases
    from jaxnft.equations.kdv import KdV as KdV
    from jaxnft.equations.manakov import Manakov as Manakov
    from jaxnft.equations.nlse import NLSE as NLSE
    from jaxnft.io.pulses import read_pulse as read_pulse
    from jaxnft.io.store import load as load
    from jaxnft.io.store import save as save
    from jaxnft.scattering.continuous import a_coefficient as a_coefficient
    from jaxnft.scattering.continuous import continuous_spectrum as continuous_spectrum
    from jaxnft.scattering.discrete import discrete_spectrum as discrete_spectrum
    from jaxnft.scattering.fourier.collocation import FourierCollocation as FourierCollocation
    from jaxnft.scattering.integrators.methods import CFQM as CFQM
    from jaxnft.scattering.integrators.methods import Magnus as Magnus
    from jaxnft.scattering.integrators.methods import Midpoint as Midpoint
    from jaxnft.scattering.periodic.spectrum import floquet_discriminant as floquet_discriminant
    from jaxnft.scattering.periodic.spectrum import periodic_spectrum as periodic_spectrum
    from jaxnft.scattering.trace_formula import a_from_b as a_from_b
    from jaxnft.setups.setup import read_setup as read_setup
    from jaxnft.statistics.bias import second_order_bias as second_order_bias
    from jaxnft.statistics.covariance import covariance as covariance
    from jaxnft.statistics.covariance import polar_covariance as polar_covariance
    from jaxnft.statistics.covariance import variances as variances
    from jaxnft.statistics.monte_carlo import monte_carlo as monte_carlo
    from jaxnft.statistics.noise import BandLimitedNoise as BandLimitedNoise
    from jaxnft.statistics.noise import ColoredNoise as ColoredNoise
    from jaxnft.statistics.noise import GeneralNoise as GeneralNoise
    from jaxnft.statistics.noise import WhiteNoise as WhiteNoise
    from jaxnft.statistics.noise_map import noise_map as noise_map
    from jaxnft.statistics.periodic import periodic_covariance as periodic_covariance
    from jaxnft.statistics.solitons import cramer_rao_bound as cramer_rao_bound
    from jaxnft.statistics.solitons import soliton_covariance as soliton_covariance
    from jaxnft.synthesis.darboux import darboux as darboux
    from jaxnft.synthesis.darboux import jost_solutions as jost_solutions
    from jaxnft.synthesis.dressing import add_solitons as add_solitons
    from jaxnft.synthesis.dressing import remove_solitons as remove_solitons
    from jaxnft.synthesis.inverse import inverse as inverse
    from jaxnft.system.carriers.nfdm import NFDM as NFDM
    from jaxnft.system.carriers.ofdm import OFDM as OFDM
    from jaxnft.system.carriers.receiver import CarrierReceiver as CarrierReceiver
    from jaxnft.system.constellation import Constellation as Constellation
    from jaxnft.system.error_rates import simulate_errors as simulate_errors
    from jaxnft.system.fit import fit_solitons as fit_solitons
    from jaxnft.system.optical import OpticalChannel as OpticalChannel
    from jaxnft.system.parts import Channel as Channel
    from jaxnft.system.parts import Receiver as Receiver
    from jaxnft.system.parts import Transmitter as Transmitter
    from jaxnft.system.product import ProductConstellation as ProductConstellation
    from jaxnft.system.receivers import CovarianceReceiver as CovarianceReceiver
    from jaxnft.system.receivers import FitReceiver as FitReceiver
    from jaxnft.system.receivers import NearestReceiver as NearestReceiver
    from jaxnft.system.receivers import detect as detect
    from jaxnft.system.sweep import sweep_errors as sweep_errors
    from jaxnft.system.trained import TrainedReceiver as TrainedReceiver
    from jaxnft.types.grid import Grid as Grid
    from jaxnft.types.periodic import PeriodicSpectrum as PeriodicSpectrum
    from jaxnft.types.pulse import Pulse as Pulse
    from jaxnft.types.spectra import ContinuousSpectrum as ContinuousSpectrum
    from jaxnft.types.spectra import DiscreteSpectrum as DiscreteSpectrum
    from jaxnft.types.spectra import Status as Status
    from jaxnft.xla.cores import limit_cores as limit_cores

_EXPORTS = {
    "types.periodic": ["PeriodicSpectrum"],
    "statistics.periodic": ["periodic_covariance"],
    "scattering.periodic.spectrum": ["floquet_discriminant", "periodic_spectrum"],
    "equations.kdv": ["KdV"],
    "setups.setup": ["read_setup"],
    "design.carriers": ["train_carriers"],
    "xla.cores": ["limit_cores"],
    "system.carriers.receiver": ["CarrierReceiver"],
    "system.carriers.ofdm": ["OFDM"],
    "system.carriers.nfdm": ["NFDM"],
    "channel.fiber": ["Fiber"],
    "channel.link": ["Link", "evolve", "link_covariance"],
    "channel.propagate": ["propagate"],
    "_support.checks": ["AccuracyWarning"],
    "system.constellation": ["Constellation"],
    "design.comparison": ["compare_with_psk"],
    "design.constellation_search": ["design_constellation"],
    "system.error_rates": ["simulate_errors"],
    "system.fit": ["fit_solitons"],
    "design.phases": ["optimize_phases"],
    "system.receivers": ["CovarianceReceiver", "FitReceiver", "NearestReceiver", "detect"],
    "channel.filters": ["Filter"],
    "system.optical": ["OpticalChannel"],
    "system.parts": ["Channel", "Receiver", "Transmitter"],
    "system.product": ["ProductConstellation"],
    "system.trained": ["TrainedReceiver"],
    "system.sweep": ["sweep_errors"],
    "design.loss": ["TrainingLoss"],
    "types.grid": ["Grid"],
    "equations.manakov": ["Manakov"],
    "equations.nlse": ["NLSE"],
    "io.pulses": ["read_pulse"],
    "io.store": ["load", "save"],
    "types.pulse": ["Pulse"],
    "scattering.fourier.collocation": ["FourierCollocation"],
    "scattering.continuous": ["a_coefficient", "continuous_spectrum"],
    "scattering.discrete": ["discrete_spectrum"],
    "scattering.integrators.methods": ["CFQM", "Magnus", "Midpoint"],
    "scattering.trace_formula": ["a_from_b"],
    "types.spectra": ["ContinuousSpectrum", "DiscreteSpectrum", "Status"],
    "statistics.bias": ["second_order_bias"],
    "statistics.covariance": ["covariance", "polar_covariance", "variances"],
    "statistics.monte_carlo": ["monte_carlo"],
    "statistics.noise": ["BandLimitedNoise", "ColoredNoise", "GeneralNoise", "WhiteNoise"],
    "statistics.noise_map": ["noise_map"],
    "statistics.solitons": ["cramer_rao_bound", "soliton_covariance"],
    "synthesis.darboux": ["darboux", "jost_solutions"],
    "synthesis.dressing": ["add_solitons", "remove_solitons"],
    "synthesis.inverse": ["inverse"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("jaxnft.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxnft' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"jaxnft.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "plot"]
