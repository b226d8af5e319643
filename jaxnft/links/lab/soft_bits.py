"""A receiver's scores as log-likelihood ratios that mean what they say.

Scores are right for the noise that the receiver was trained on, and only if its model holds. So a
modem keeps the power to which they are best raised, and the size of the errors that it saw then.
A capture's own errors rescale that power.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from jaxnft.links import trains
from jaxnft.links.lab.packets import Packets
from jaxnft.links.parts import Receiver, System
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.information import DOUBTS, TEMPERATURES
from jaxnft.links.transmitters.shaping import label_bits

_CONVINCING = 4.0  # nats by which known bits must prefer another temperature or doubt
_LEAST_ERROR = 1e-24  # the receivers' own least variance
_CALIBRATION_BITS, _MOST_SYMBOLS = 2**15, 2**13  # that a modem simulates to calibrate itself
_ASTRAY = 3.0  # times the ninth decile of the squared errors. Gaussian ones pass it once in 1,000
_ROUNDS = 4  # of estimating the noise from symbols that are drawn from their posterior


class Confidence(NamedTuple):
    """How far scores can be trusted where the error vectors have this mean square."""

    mean_square: Any
    temperature: float = 1.0
    doubt: float = float(DOUBTS[0])

    def at(self, mean_square: float) -> "Confidence":
        ratio = (self.mean_square + _LEAST_ERROR) / (mean_square + _LEAST_ERROR)
        return Confidence(mean_square, self.temperature * ratio, self.doubt)


class Scored(NamedTuple):
    """Rows of symbols as the receiver read them."""

    observed: Any
    scores: np.ndarray
    valid: np.ndarray


@jax.jit
def _scores(observed: Any, weights: Any, system: System, receiver: Receiver) -> Any:
    return trains.checked_scores(observed, weights, system, receiver)


@jax.jit
def _errors(observed: Any, digits: Array, weights: Any, system: System, receiver: Receiver) -> Any:
    errors: Any = receiver.error_vectors(observed, digits, weights, system)
    return jnp.mean(jnp.abs(errors) ** 2, 1), system.transmitter._received_points(digits, errors)


@jax.jit
def _points(digits: Array, system: System) -> Array:
    return system.transmitter._received_points(digits, jnp.zeros((1, 1), complex))


class Reader(NamedTuple):
    """A trained receiver, for the rows of one packet at a time."""

    system: System  # ready for programs
    receiver: Receiver
    weights: Any

    def scored(self, observed: Any) -> Scored:
        found = _scores(observed, self.weights, self.system, self.receiver)
        return Scored(observed, *jax.device_get(found))

    def points(self, digits: np.ndarray) -> np.ndarray:
        """Those that these symbols give without any error."""
        return np.asarray(_points(digits, self.system))

    def squares(self, rows: Scored, digits: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """If these digits were sent, the mean squared error vector of each readable slot."""
        squares, _ = _errors(rows.observed, digits, self.weights, self.system, self.receiver)
        return np.asarray(squares)[slots][rows.valid[slots]]

    def received_points(self, rows: Scored) -> np.ndarray:
        decided = rows.scores.argmax(-1)
        _, points = _errors(rows.observed, decided, self.weights, self.system, self.receiver)
        return np.asarray(points)


def _typical(squares: np.ndarray) -> float:
    """Their mean, but a few symbols that went far astray do not rule it."""
    return float(np.minimum(squares, _ASTRAY * np.quantile(squares, 0.9)).mean())


def llrs(packets: Packets, scores: np.ndarray, confidence: Confidence) -> np.ndarray:
    """Of the bits (N, B) of these rows. They are 0 where the receiver failed."""
    return packets.llrs_of(softmax(confidence.temperature * scores, -1), confidence.doubt)


def lost_nats(values: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """What each log-likelihood ratio leaves open of the bit that was sent."""
    return np.logaddexp(0, np.where(bits, values, -values))


def confidence_in(
    packets: Packets, scores: np.ndarray, sent: np.ndarray, mean_square: float
) -> Confidence:
    """From known symbols. Scores keep their face value unless those speak clearly against it."""
    bits = packets.bits_of(sent).reshape(len(sent), -1)
    best = Confidence(mean_square)

    def lost(confidence: Confidence) -> float:
        return float(lost_nats(llrs(packets, scores, confidence), bits).sum())

    for _ in range(2):
        for name, values in (("temperature", TEMPERATURES), ("doubt", DOUBTS)):
            other = min((best._replace(**{name: float(x)}) for x in values), key=lost)
            best = other if lost(other) < lost(best) - _CONVINCING else best
    return best


def simulated_confidence(
    key: Array, system: System, reader: Reader, packets: Packets, progress: bool | None
) -> Confidence:
    """On the modem's own `system`, with symbols that it has not learned from."""
    symbols = min(_CALIBRATION_BITS / label_bits(system.transmitter.orders), _MOST_SYMBOLS)
    count = math.ceil(symbols / packets.slots)
    rows = stages.known_symbols(key, count * packets.slots, system, reader.receiver, progress)
    # In the shape of packets, whose programs then serve.
    known = [jax.tree.map(lambda x, k=k: x[k::count], rows[::-1]) for k in range(count)]
    return judged(reader, known, packets, np.arange(packets.slots), np.arange(packets.slots))[0]


def judged(
    reader: Reader,
    known: list[tuple[Any, np.ndarray]],
    packets: Packets,
    used: np.ndarray,
    held: np.ndarray,
) -> tuple[Confidence, float]:
    """From packets' rows with their digits: its confidence, and the nats that it then loses.

    The error vectors are those of the slots `used`, and the rest is judged on those `held`.
    """
    scores, sent, squares = [], [], []
    for seen, digits in known:
        rows = reader.scored(seen)
        scores.append(rows.scores[held])
        sent.append(digits[held])
        squares.append(reader.squares(rows, digits, used))
    all_scores, all_sent, all_squares = map(np.concatenate, (scores, sent, squares))
    mean_square = _typical(all_squares) if all_squares.size else 1.0
    confidence = confidence_in(packets, all_scores, all_sent, mean_square)
    values = llrs(packets, all_scores, confidence).ravel()
    return confidence, float(lost_nats(values, packets.bits_of(all_sent)).sum())


def confidence_now(
    reader: Reader, packets: list[Scored], rows: np.ndarray, trained: Confidence, start: float
) -> Confidence:
    """With the noise on these rows of data, by stochastic expectation-maximization.

    Errors against the decisions would be too small, and a few pilots are too unlike the data.
    """
    random = np.random.default_rng(0)
    now = trained.at(start)
    for _ in range(_ROUNDS):
        squares = []
        for packet in packets:
            # The largest of log-probabilities plus Gumbel noise is a draw from them.
            drawn = now.temperature * packet.scores + random.gumbel(size=packet.scores.shape)
            squares.append(reader.squares(packet, drawn.argmax(-1), rows))
        if (found := np.concatenate(squares)).size:
            now = trained.at(_typical(found))
    return now
