"""From a capture's packets to the bits of one frame, and how far they can be trusted."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, UInt8
from scipy.special import expit

from jaxnft.base import checks
from jaxnft.links import trains
from jaxnft.links.channels.front_end import FrontEnd
from jaxnft.links.lab import soft_bits
from jaxnft.links.lab.alignment import Aligned
from jaxnft.links.lab.diagnosis import likely_cause
from jaxnft.links.lab.packets import Content, Packets, frame_checksum
from jaxnft.links.lab.soft_bits import Confidence, Reader, Scored
from jaxnft.links.lab.synchronization import Marker
from jaxnft.links.parts import Receiver, System
from jaxnft.links.simulation.rates import wilson
from jaxnft.types.spectra import MaybeNone, Printable

_SHOWN = 4096  # points
_POOR_DB = 3.0  # by which error vectors may exceed those of the modem's training
_HARMLESS = 1e-5  # the bit error rate below which a verified frame's poor fit is not told
_HOPELESS = 0.1  # and that above which a fit is poor, whatever the training's
_FEW_ERRORS = 1e-3  # expected in a frame: if it fails its check even so, they are not from noise


@dataclasses.dataclass(frozen=True, repr=False)
class Reception(Printable):
    """The bits of a frame, and how they were found.

    Attributes:
        pilot_bit_error_rate: counted on the pilots, which are few, and set the phase themselves.
        error_vector_db: of the pilots, if the receiver gives one.
        failures: symbols for which the receiver got no spectrum. Their bits are arbitrary.
        delay_ns: from the capture's start to the first packet's.
        clock_error: by what share the capture's clock is faster than the transmitter's.
        conjugated: whether the capture had the other sign convention, or I and Q swapped.
        back_to_back: whether it came straight from the transmitter. The link was then simulated.
        points: some received points, with unit power.
        llrs: ln P(0) / P(1) of each bit, for a decoder.
        verified: whether the bits match the frame's checksum. None for a frame of format 1.
        estimated_bit_error_rate: that of `bits`, from their `llrs`.
        excess_error_db: by how much the data's error vectors exceed those of the modem's training.
        poor_fit: whether that is above 3 dB, or the errors are too many or unexplained.
        detector, modulator: the faults that were found and undone, each as a `FrontEnd`.
        wild_samples: how many were replaced.
    """

    bits: UInt8[np.ndarray, " B"]
    pilot_bit_error_rate: float
    error_vector_db: float | MaybeNone
    failures: int
    packets: int
    delay_ns: float
    frequency_offset_ghz: float
    clock_error: float
    conjugated: bool
    back_to_back: bool
    points: Complex[np.ndarray, " N"]
    llrs: Float[np.ndarray, " B"] | MaybeNone = None
    verified: bool | None = None
    estimated_bit_error_rate: float | MaybeNone = None
    excess_error_db: float | MaybeNone = None
    poor_fit: bool = False
    detector: FrontEnd | MaybeNone = None
    modulator: FrontEnd | MaybeNone = None
    wild_samples: int = 0

    @property
    def failed(self) -> bool:
        """Whether the frame fails its check, or if it has none, fits poorly."""
        return self.poor_fit if self.verified is None else not self.verified

    def normalized_gmi(self, sent: checks.ArrayInput) -> float:
        """The information in `llrs` as they are, per bit: the highest code rate that could work.

        Args:
            sent: the bits that were sent.
        """
        if np.shape(sent) != self.bits.shape:
            raise ValueError(f"sent must have {self.bits.size} bits, got shape {np.shape(sent)}.")
        return 1 - float(soft_bits.lost_nats(self.llrs, np.asarray(sent)).mean()) / math.log(2)


class _Packet(NamedTuple):
    ends: tuple[Marker, Marker]
    rows: Scored
    layout: Packets
    content: Content


@jax.jit
def observed(q: Array, system: System, receiver: Receiver) -> Any:
    """What the receiver makes of each slot of a packet (P, n)."""
    return receiver.observe(trains.cut(system.equation.without_axis(q), system.slots), system)


def _with_pilots(layout: Packets, rows: Scored) -> np.ndarray:
    """The decisions, but for the pilots, which are known."""
    digits = rows.scores.argmax(-1)
    digits[layout.pilots] = layout.pilot_digits
    return digits


def _on_pilots(reader: Reader, layout: Packets, packets: list[Scored]) -> float | None:
    """The mean square of their error vectors."""
    each = [reader.squares(rows, _with_pilots(layout, rows), layout.pilots) for rows in packets]
    squares = np.concatenate(each)
    return float(squares.mean()) if squares.size else None


def _frame(found: Aligned, reader: Reader) -> list[_Packet]:
    """The packets of the first frame that is whole, in their order."""
    modem = found.modem
    own = modem.packets
    # A modem also reads what it sent before its frames had their present format.
    layouts = [dataclasses.replace(own, format=older) for older in range(own.format, 0, -1)]
    frames: dict[tuple[int, int | None], dict[int, _Packet]] = {}
    wanted = {}
    unread = 0
    for ends, q in found.packets():
        rows = reader.scored(observed(q, reader.system, reader.receiver))
        trained = modem.confidence or Confidence(0.0)
        if modem.confidence and (square := _on_pilots(reader, own, [rows])):
            trained = trained.at(square)
        llrs = soft_bits.llrs(own, rows.scores, trained)
        for layout in layouts:
            if (content := layout.unpacked(llrs)) is not None:
                name = content.header.bits, content.header.checksum
                read = frames.setdefault(name, {})
                read.setdefault(content.header.number, _Packet(ends, rows, layout, content))
                wanted[name] = layout.count(content.header.bits)
                if len(read) == wanted[name]:
                    return [read[number] for number in sorted(read)]
                break
        else:
            unread += 1
    if not frames:
        raise ValueError(
            f"The preamble was found, but too many bits are wrong to read any header, so the "
            f"capture gives no whole frame. {likely_cause(found)}"
        )
    name = min(frames, key=lambda name: wanted[name] - len(frames[name]))
    missing = sorted(set(range(wanted[name])) - set(frames[name]))
    several = f", but parts of {len(frames)} different ones" if len(frames) > 1 else ""
    advice = likely_cause(found) if unread else "To be safe, capture twice its length."
    raise ValueError(
        f"The capture holds no whole frame{several}. Of a frame's {wanted[name]} packets, "
        f"{len(missing)} are cut off or unreadable, first number {missing[0] + 1}. {advice}"
    )


def _confidence(modem: Any, reader: Reader, frame: list[_Packet], on_pilots: Any) -> Confidence:
    layout = modem.packets
    packets = [packet.rows for packet in frame]
    trained = modem.confidence
    if trained is None:  # a file of version 5 has none, so the pilots must tell
        scores = np.concatenate([rows.scores[layout.pilots] for rows in packets])
        sent = np.tile(layout.pilot_digits, (len(packets), 1))
        return soft_bits.confidence_in(layout, scores, sent, on_pilots)
    start = trained.mean_square if on_pilots is None else on_pilots
    return soft_bits.confidence_now(reader, packets, layout.data, trained, start)


def received(found: Aligned) -> Reception:
    modem = found.modem
    reader = modem._reader
    frame = _frame(found, reader)
    layout = frame[0].layout
    header = frame[0].content.header
    packets = [packet.rows for packet in frame]
    on_pilots = _on_pilots(reader, layout, packets)
    confidence = _confidence(modem, reader, frame, on_pilots)
    llrs = np.concatenate(
        [
            layout.payload_of(soft_bits.llrs(layout, rows.scores, confidence), number)
            for number, rows in enumerate(packets)
        ]
    )[: header.bits]
    bits = (llrs < 0).astype(np.uint8)
    verified = None if header.checksum is None else frame_checksum(bits) == header.checksum

    # The headers' bits are known by now, and travel as data do. They bound a sure estimate.
    of_headers = np.concatenate([packet.content.header_errors for packet in frame])
    estimate = max(expit(-np.abs(llrs)).mean(), wilson(of_headers.mean(), of_headers.size)[0])
    is_unexplained = verified is False and estimate * bits.size < _FEW_ERRORS
    excess_db = None
    if modem.confidence is not None:
        excess_db = 10 * math.log10(modem.confidence.temperature / confidence.temperature)
    is_worse = (excess_db or 0.0) > _POOR_DB and (verified is False or estimate > _HARMLESS)

    pilots = layout.bits_of(layout.pilot_digits)
    wrong = [layout.bits_of(rows.scores[layout.pilots].argmax(-1)) != pilots for rows in packets]
    first = packets[0]
    points = reader.received_points(first)[layout.data][first.valid[layout.data]]
    unit_ns = modem.fiber.time_scale_ps / 1e3
    length = modem._system.train.duration
    frequency = np.mean([end.frequency for packet in frame for end in packet.ends])
    reception = Reception(
        bits=bits,
        pilot_bit_error_rate=float(np.mean(wrong)),
        error_vector_db=None if on_pilots is None else 10 * math.log10(on_pilots + 1e-300),
        failures=sum(int((~rows.valid[layout.data]).sum()) for rows in packets),
        packets=len(frame),
        delay_ns=float(frame[0].ends[0].time * unit_ns),
        frequency_offset_ghz=float(frequency / unit_ns) * (-1 if found.lock.conjugated else 1),
        clock_error=float(np.mean([(x.ends[1].time - x.ends[0].time) / length - 1 for x in frame])),
        conjugated=found.lock.conjugated,
        back_to_back=found.lock.direct,
        points=points.ravel()[:_SHOWN],
        llrs=llrs,
        verified=verified,
        estimated_bit_error_rate=float(max(estimate, (verified is False) / bits.size)),
        excess_error_db=excess_db,
        poor_fit=bool(is_worse or is_unexplained or estimate > _HOPELESS),
        detector=found.detector,
        modulator=found.modulator,
        wild_samples=found.wild_samples,
    )
    times = [packet.ends[0].time for packet in frame]
    is_in_one_piece = np.allclose(np.diff(times), length, rtol=0.01)
    _warn(reception, found, is_unexplained, is_in_one_piece)
    return reception


def _warn(
    reception: Reception, found: Aligned, is_unexplained: bool, is_in_one_piece: bool
) -> None:
    rate = reception.estimated_bit_error_rate
    if is_unexplained:
        checks.warn(
            "The frame fails its check, though its symbols are clear. Part of the capture may be "
            "from another frame, or was disturbed for a moment."
        )
    elif reception.verified is False:
        checks.warn(f"The frame fails its check: about {rate:.1e} of its bits are wrong.")
    elif reception.verified is None and rate * reception.bits.size > 0.5:
        checks.warn(f"About {rate:.1e} of the frame's bits are wrong.")
    if reception.poor_fit and not is_unexplained:
        excess = reception.excess_error_db or 0.0
        by = f", with errors {excess:.1f} dB above those of its training" * (excess > _POOR_DB)
        checks.warn(f"The capture fits the modem poorly{by}. {likely_cause(found)}")
    if reception.verified is None and not is_in_one_piece:
        checks.warn(
            "This frame was joined from packets that did not follow each other. Frames of format 1 "
            "do not name themselves, so that is right only if the generator repeats one frame."
        )
