"""A modem's receiver, trained anew on a capture whose bits are known."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.links.lab import real_link, soft_bits
from jaxnft.links.lab.alignment import Aligned, aligned
from jaxnft.links.lab.reception import observed
from jaxnft.links.lab.soft_bits import Reader
from jaxnft.links.lab.synchronization import Capture
from jaxnft.links.receivers.trained import TrainedReceiver, with_neighbors

_HELD_OUT = 8  # one symbol in so many judges, and does not teach
_FEWEST_SYMBOLS, _FEWEST_SOLITONS = 32, 512
_MOST_SYMBOLS = 2**17
_PARTS, _EVEN = 4, 0.25  # of a packet; and the least share of the best one's coherence in each
_LEAST_MATCH = 15.0  # standard deviations by which a packet must beat the coherence of chance


def _coherence(received: np.ndarray, sent: np.ndarray) -> float:
    """Of columns of points, each of which the link may have turned. Chance gives 1 for each."""
    received, sent = (x - x.mean(0) for x in (np.nan_to_num(received), sent))
    # One symbol far astray must not outweigh the rest.
    received = received / np.maximum(np.abs(received) / 2, 1)
    energies = (np.abs(received) ** 2).sum(0) * (np.abs(sent) ** 2).sum(0) + 1e-300
    return len(sent) * float((np.abs((received * sent.conj()).sum(0)) ** 2 / energies).sum())


def _known_symbols(found: Aligned, frame: np.ndarray) -> list[tuple[Any, np.ndarray]]:
    """For each packet of this frame that was captured: what the receiver observes, and its digits.

    Its header may be past reading, so a packet is known by its points.
    """
    layout = found.modem.packets
    reader = found.modem._reader
    # All headers are much the same, in this frame and in others.
    rows = layout.data[layout._in_header.reshape(layout.data.size, -1).mean(1) < 0.25]
    sent = [reader.points(digits)[rows] for digits in frame]
    columns = sent[0].shape[1]
    known = []
    for _, q in found.packets():
        seen = reader.scored(jax.device_get(observed(q, reader.system, reader.receiver)))
        points = reader.received_points(seen)[rows]
        matches = [_coherence(points, own) for own in sent]
        best = int(np.argmax(matches))
        # The zeros that pad a last packet match in any frame, so each part must match too.
        parts = zip(*(np.array_split(x, _PARTS) for x in (points, sent[best])), strict=True)
        by_part = [_coherence(*part) for part in parts]
        is_even = min(by_part) > _EVEN * max(by_part)
        if is_even and matches[best] > columns + _LEAST_MATCH * np.sqrt(columns):
            known.append((seen.observed, frame[best]))
        if len(known) * layout.data.size > _MOST_SYMBOLS:
            break
    if not known:
        raise ValueError(
            "No packet of the capture resembles these bits. Give those that were sent, whole and "
            "in order; if they are, the modem's link is too far from the real one."
        )
    return known


def retrained(key: Array, modem: Any, capture: Capture, frame: np.ndarray) -> Any:
    """`frame` has the digits of each packet that was sent."""
    modem = real_link.adapted(modem, capture, frame[0])
    layout = modem.packets
    old = modem._reader
    known = _known_symbols(aligned(modem, capture), frame)
    count = len(known) * layout.data.size
    has_solitons = modem.transmitter._signal_family == "solitons"
    if count < (fewest := _FEWEST_SOLITONS if has_solitons else _FEWEST_SYMBOLS):
        raise ValueError(f"The capture holds {count} symbols of data, and learning needs {fewest}.")

    receiver = modem.receiver
    if has_solitons:  # a first-order receiver has nothing that it could learn
        receiver = TrainedReceiver(max(count, TrainedReceiver().pilots))
    new = Reader(modem._system._for_programs(receiver), receiver, None)
    relearned = known
    if modem.receiver._is_first_order:
        relearned = [(jax.device_get(with_neighbors(seen)), digits) for seen, digits in known]
    is_held = np.arange(layout.data.size) % _HELD_OUT == _HELD_OUT // 2
    held, taught = layout.data[is_held], layout.data[~is_held]
    lesson = jax.tree.map(lambda *rows: np.concatenate([x[taught] for x in rows]), *relearned)
    new = new._replace(weights=jax.device_get(receiver.learn(key, *lesson, modem._system)))

    confidence, lost = soft_bits.judged(new, relearned, layout, layout.data, held)
    old_confidence, lost_before = soft_bits.judged(old, known, layout, layout.data, held)
    # Where neither errs, the smaller error vectors decide.
    if abs(lost - lost_before) < 1:
        lost, lost_before = confidence.mean_square, old_confidence.mean_square
    if lost > lost_before:
        checks.warn(
            f"What the receiver learned from {count} symbols reads the capture no better, so it "
            "keeps its weights, and takes only the capture's noise level. A longer one may help."
        )
        return dataclasses.replace(modem, confidence=old_confidence)
    if not has_solitons:  # its few weights cannot fit the noise, so all symbols may calibrate it
        confidence, _ = soft_bits.judged(new, relearned, layout, layout.data, layout.data)
    return dataclasses.replace(modem, receiver=receiver, weights=new.weights, confidence=confidence)
