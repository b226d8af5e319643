"""A modem's receiver, trained anew on a capture whose bits are known."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.links.lab import soft_bits
from jaxnft.links.lab.alignment import Aligned
from jaxnft.links.lab.packets import Packets
from jaxnft.links.lab.reception import observed
from jaxnft.links.lab.soft_bits import Reader
from jaxnft.links.receivers.trained import TrainedReceiver, with_neighbors

_HELD_OUT = 8  # one symbol in so many judges, and does not teach
_FEWEST_SYMBOLS, _FEWEST_SOLITONS = 32, 512
_MOST_SYMBOLS = 2**17
_LEAST_MATCH = 8.0  # standard deviations above chance, by which decisions follow a packet's bits


def _sent_in(decided: np.ndarray, frame: np.ndarray, layout: Packets) -> np.ndarray | None:
    """The digits of the packet that these decisions follow. Its header may be past reading."""
    ours = layout.bits_of(decided[layout.data])[~layout._in_header]
    agreements = np.array(
        [
            np.mean(layout.bits_of(digits[layout.data])[~layout._in_header] == ours)
            for digits in frame
        ]
    )
    is_clear = agreements.max() - 0.5 > _LEAST_MATCH * 0.5 / np.sqrt(ours.size)
    return frame[agreements.argmax()] if is_clear else None


def _known_symbols(
    found: Aligned, bits: np.ndarray, reader: Reader
) -> list[tuple[Any, np.ndarray]]:
    """For each packet with some of these bits: what the receiver observes, and its digits."""
    layout = found.modem.packets
    frame = layout.packed(bits)
    known = []
    for _, q in found.packets():
        rows = reader.scored(jax.device_get(observed(q, reader.system, reader.receiver)))
        if (digits := _sent_in(rows.scores.argmax(-1), frame, layout)) is not None:
            known.append((rows.observed, digits))
        if len(known) * layout.data.size > _MOST_SYMBOLS:
            break
    if not known:
        raise ValueError(
            "No packet of the capture resembles these bits. Give those that were sent, whole and "
            "in order; if they are, the modem's link is too far from the real one."
        )
    return known


def retrained(key: Array, found: Aligned, bits: np.ndarray) -> Any:
    modem = found.modem
    layout = modem.packets
    old = modem._reader
    known = _known_symbols(found, bits, old)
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
            "keeps its weights, and takes only the capture's preamble and noise level. A longer "
            "one may help."
        )
        return dataclasses.replace(modem, confidence=old_confidence)
    if not has_solitons:  # its few weights cannot fit the noise, so all symbols may calibrate it
        confidence, _ = soft_bits.judged(new, relearned, layout, layout.data, layout.data)
    return dataclasses.replace(modem, receiver=receiver, weights=new.weights, confidence=confidence)
