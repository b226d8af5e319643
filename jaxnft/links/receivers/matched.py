"""The receiver of single-carrier QAM."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.operands import as_operands
from jaxnft.base.xla.split import abs2
from jaxnft.links.channels.passage import propagated_back
from jaxnft.links.parts import Receiver, System
from jaxnft.links.trains import joined
from jaxnft.links.transmitters.qam import QAM

_LEAST_VARIANCE = 1e-24  # keeps the scores finite without noise


class Gains(NamedTuple):
    gain: Any  # of each polarization, with the fiber's mean Kerr phase
    variance: Any


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class MatchedReceiver(Receiver):
    """Undoes the dispersion and applies the matched filter. It is the default for `QAM`.

    From pilots it learns one complex gain for each polarization, and the noise level.

    Attributes:
        pilots: how many known symbols it learns from. They are never counted as trials.
        backpropagation: undo the whole fiber, in as many split steps as simulate it. It sees its
            own channel only.
    """

    pilots: int = 2048
    _: dataclasses.KW_ONLY
    backpropagation: bool = False

    def __post_init__(self) -> None:
        checks.count("pilots", self.pilots, least=16, most=2**20)

    def _qam(self, system: System) -> QAM:
        if not isinstance(system.transmitter, QAM):
            raise TypeError(
                f"MatchedReceiver reads QAM, got a {type(system.transmitter).__name__}."
            )
        return system.transmitter

    def _transforms(self, system: System) -> bool:
        return False

    def observe(self, slots: Array, system: System) -> Array:
        qam = self._qam(system)
        train = joined(slots)
        z = system.z
        if self.backpropagation:
            train = propagated_back(train, system)
            z = 0.0
        return qam._matched(system.equation.with_axis(train), system, z).T

    def learn(self, key: Array, observed: Any, sent: Any, system: System) -> Gains:
        meant = np.asarray(jax.jit(QAM._points)(as_operands(self._qam(system)), sent))
        gain = (observed * meant.conj()).sum(0) / (np.abs(meant) ** 2).sum(0)
        return Gains(gain, np.mean(np.abs(observed / gain - meant) ** 2) + _LEAST_VARIANCE)

    def scores(self, observed: Array, weights: Gains, system: System) -> Array:
        table = self._qam(system)._table()
        points = observed / weights.gain[None]
        # −|point − value|², less what is the same for every value.
        closeness = 2 * (points[..., None, None] * table.conj()[None, None]).real
        scores = (closeness - abs2(table)[None, None]) / weights.variance
        return scores.reshape(len(points), -1, table.shape[1])

    def error_vectors(self, observed: Array, sent: Array, weights: Gains, system: System) -> Array:
        return observed / weights.gain[None] - self._qam(system)._points(sent)
