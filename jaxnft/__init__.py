"""A differentiable nonlinear Fourier transform toolkit in pure JAX.

The names below, `jaxnft.perturbation` and `jaxnft.plot` are the public interface. They load on
first use, so that `jaxnft --help` answers without importing JAX.
"""

import importlib
import inspect
import re
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxnft._support.checks import AccuracyWarning as AccuracyWarning
    from jaxnft.design.carriers import train_carriers as train_carriers
    from jaxnft.design.comparison import compare_with_psk as compare_with_psk
    from jaxnft.design.constellation_search import design_constellation as design_constellation
    from jaxnft.design.loss import TrainingLoss as TrainingLoss
    from jaxnft.design.phases import optimize_phases as optimize_phases
    from jaxnft.eager.channel.link import evolve as evolve
    from jaxnft.eager.channel.link import link_covariance as link_covariance
    from jaxnft.eager.channel.propagate import propagate as propagate
    from jaxnft.eager.forward.continuous import a_coefficient as a_coefficient
    from jaxnft.eager.forward.continuous import continuous_spectrum as continuous_spectrum
    from jaxnft.eager.forward.discrete import discrete_spectrum as discrete_spectrum
    from jaxnft.eager.forward.periodic import floquet_discriminant as floquet_discriminant
    from jaxnft.eager.forward.periodic import periodic_spectrum as periodic_spectrum
    from jaxnft.eager.forward.trace_formula import a_from_b as a_from_b
    from jaxnft.eager.runtime.cache import cache_compilations as cache_compilations
    from jaxnft.eager.runtime.cores import limit_cores as limit_cores
    from jaxnft.eager.statistics.bias import second_order_bias as second_order_bias
    from jaxnft.eager.statistics.covariance import covariance as covariance
    from jaxnft.eager.statistics.covariance import error_bars as error_bars
    from jaxnft.eager.statistics.covariance import polar_covariance as polar_covariance
    from jaxnft.eager.statistics.covariance import variances as variances
    from jaxnft.eager.statistics.fit import fit_solitons as fit_solitons
    from jaxnft.eager.statistics.monte_carlo import monte_carlo as monte_carlo
    from jaxnft.eager.statistics.noise_map import noise_map as noise_map
    from jaxnft.eager.statistics.periodic import periodic_covariance as periodic_covariance
    from jaxnft.eager.statistics.solitons import cramer_rao_bound as cramer_rao_bound
    from jaxnft.eager.statistics.solitons import soliton_covariance as soliton_covariance
    from jaxnft.eager.synthesis.darboux import darboux as darboux
    from jaxnft.eager.synthesis.darboux import jost_solutions as jost_solutions
    from jaxnft.eager.synthesis.dressing import add_solitons as add_solitons
    from jaxnft.eager.synthesis.dressing import remove_solitons as remove_solitons
    from jaxnft.eager.synthesis.inverse import inverse as inverse
    from jaxnft.equations.kdv import KdV as KdV
    from jaxnft.equations.manakov import Manakov as Manakov
    from jaxnft.equations.nlse import NLSE as NLSE
    from jaxnft.io.pulses import read_pulse as read_pulse
    from jaxnft.io.store import load as load
    from jaxnft.io.store import save as save
    from jaxnft.lab.modem import Modem as Modem
    from jaxnft.scattering.fourier.collocation import FourierCollocation as FourierCollocation
    from jaxnft.scattering.integrators.kicks import Kicks as Kicks
    from jaxnft.scattering.integrators.methods import CFQM as CFQM
    from jaxnft.scattering.integrators.methods import Magnus as Magnus
    from jaxnft.scattering.integrators.methods import Midpoint as Midpoint
    from jaxnft.setups.setup import read_setup as read_setup
    from jaxnft.system.channels.optical import OpticalChannel as OpticalChannel
    from jaxnft.system.parts import Channel as Channel
    from jaxnft.system.parts import Receiver as Receiver
    from jaxnft.system.parts import Transmitter as Transmitter
    from jaxnft.system.receivers.carriers import CarrierReceiver as CarrierReceiver
    from jaxnft.system.receivers.matched import MatchedReceiver as MatchedReceiver
    from jaxnft.system.receivers.solitons import CovarianceReceiver as CovarianceReceiver
    from jaxnft.system.receivers.solitons import FitReceiver as FitReceiver
    from jaxnft.system.receivers.solitons import NearestReceiver as NearestReceiver
    from jaxnft.system.receivers.solitons import detect as detect
    from jaxnft.system.receivers.trained import TrainedReceiver as TrainedReceiver
    from jaxnft.system.simulation.error_rates import simulate_errors as simulate_errors
    from jaxnft.system.simulation.sweep import sweep_errors as sweep_errors
    from jaxnft.system.transmitters.carriers.nfdm import NFDM as NFDM
    from jaxnft.system.transmitters.carriers.ofdm import OFDM as OFDM
    from jaxnft.system.transmitters.constellation import Constellation as Constellation
    from jaxnft.system.transmitters.product import ProductConstellation as ProductConstellation
    from jaxnft.system.transmitters.qam import QAM as QAM
    from jaxnft.types.fiber import Fiber as Fiber
    from jaxnft.types.filters import Filter as Filter
    from jaxnft.types.grid import Grid as Grid
    from jaxnft.types.link import Link as Link
    from jaxnft.types.noise import BandLimitedNoise as BandLimitedNoise
    from jaxnft.types.noise import ColoredNoise as ColoredNoise
    from jaxnft.types.noise import GeneralNoise as GeneralNoise
    from jaxnft.types.noise import WhiteNoise as WhiteNoise
    from jaxnft.types.periodic import PeriodicSpectrum as PeriodicSpectrum
    from jaxnft.types.pulse import Pulse as Pulse
    from jaxnft.types.spectra import ContinuousSpectrum as ContinuousSpectrum
    from jaxnft.types.spectra import DiscreteSpectrum as DiscreteSpectrum
    from jaxnft.types.spectra import Status as Status
    from jaxnft.waves.water import Water as Water
    from jaxnft.waves.windows import sliding_windows as sliding_windows

# The lines above are the one list of exports, for type checkers and for us.
_SOURCE = inspect.getsource(sys.modules[__name__])
_HOMES = {
    name: home for home, name in re.findall(r"^    from (\S+) import \(?\s*(\w+)", _SOURCE, re.M)
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("plot", "perturbation"):
        return importlib.import_module(f"jaxnft.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxnft' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "perturbation", "plot"]
