"""A modem's parts as JSON and arrays. Only the classes listed here are ever built from a file.

Their names and fields are part of the saved format: a class that changes needs a migration here.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxnft.base.xla.pytrees import TRACED_NAMES, as_pytree
from jaxnft.equations.manakov import Manakov
from jaxnft.equations.nlse import NLSE
from jaxnft.links.channels.front_end import FrontEnd
from jaxnft.links.channels.optical import OpticalChannel
from jaxnft.links.lab.marker import Expected
from jaxnft.links.lab.modem import Modem
from jaxnft.links.lab.packets import Packets
from jaxnft.links.lab.soft_bits import Confidence
from jaxnft.links.receivers.carriers import CarrierReceiver, Equalizer
from jaxnft.links.receivers.matched import Gains, MatchedReceiver
from jaxnft.links.receivers.shortlist import Pooled, Spectra
from jaxnft.links.receivers.solitons import CovarianceReceiver, FitReceiver, NearestReceiver
from jaxnft.links.receivers.solitons import _Weights as FirstOrderWeights
from jaxnft.links.receivers.trained import TrainedReceiver, Weights
from jaxnft.links.transmitters.carriers.bursts import Layout
from jaxnft.links.transmitters.carriers.comb import Comb
from jaxnft.links.transmitters.carriers.nfdm import NFDM
from jaxnft.links.transmitters.carriers.ofdm import OFDM
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.links.transmitters.qam import QAM, Pulses
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import Magnus
from jaxnft.types.fiber import Fiber
from jaxnft.types.filters import Filter
from jaxnft.types.grid import Grid
from jaxnft.types.link import Link
from jaxnft.types.noise import BandLimitedNoise, WhiteNoise

_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Modem, Packets, Expected, Fiber, Grid, NLSE, Manakov, Magnus, Kicks),
        *(Constellation, ProductConstellation, NFDM, OFDM, Comb, Layout, QAM, Pulses),
        *(OpticalChannel, Link, Filter, WhiteNoise, BandLimitedNoise),
        *(NearestReceiver, CovarianceReceiver, FitReceiver, TrainedReceiver),
        *(CarrierReceiver, MatchedReceiver),
        *(FirstOrderWeights, Weights, Pooled, Spectra, Equalizer, Gains),
        *(FrontEnd, Confidence),
    )
}
_WITHOUT_CONSTRUCTOR = (NFDM, OFDM, QAM)  # which would compute their attributes anew
# Fields that version 5 lacks, with their values then. A file leaves them out at those values.
_OF_SYMBOLS = {"probabilities": None, "outcome": None}
_SINCE_VERSION_11: dict[type, dict[str, Any]] = {
    **dict.fromkeys((NFDM, OFDM, Constellation, ProductConstellation), _OF_SYMBOLS),
    OpticalChannel: {"modulator": None, "detector": None},
    Packets: {"format": 1},
    Modem: {"confidence": None},
}


def encoded(value: Any, arrays: dict[str, np.ndarray], prefix: str) -> Any:
    """What JSON can hold. Arrays go to `arrays`, and leave their name."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        name = f"{prefix}_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, bool | int | float | str | None):
        return value
    if type(value) in (tuple, list):
        items = [encoded(item, arrays, prefix) for item in value]
        return items if type(value) is list else {"tuple": items}
    if _KINDS.get(name := type(value).__name__) is not type(value):
        raise TypeError(f"Cannot save your own {name}: a file holds data, and never code.")
    names = getattr(value, "_fields", None) or [x for x in vars(value) if x != TRACED_NAMES]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.init]
    if isinstance(value, NLSE):
        names.remove("background")  # no modem has one, and earlier releases lack the field
    for field, former in _SINCE_VERSION_11.get(type(value), {}).items():
        if isinstance(own := getattr(value, field), int | None) and own == former:
            names.remove(field)
    return {"kind": name, "fields": {x: encoded(getattr(value, x), arrays, prefix) for x in names}}


def version_of(modem: Modem) -> int:
    """Only a modem that came from a file of version 5 has no confidence."""
    return 5 if modem.confidence is None and modem.packets.format == 1 else 11


def decoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [decoded(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]][()]
    if "tuple" in value:
        return tuple(decoded(value["tuple"], arrays))
    kind = _KINDS[value["kind"]]
    fields = {name: decoded(item, arrays) for name, item in value["fields"].items()}
    if kind not in _WITHOUT_CONSTRUCTOR:
        return kind(**fields)
    instance = object.__new__(kind)
    vars(instance).update(_SINCE_VERSION_11.get(kind, {}) | fields)
    return as_pytree(instance)
