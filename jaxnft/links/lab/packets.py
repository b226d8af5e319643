"""From bits to the digits of packets, and back. docs/lab.md describes the format.

A packet is one periodic train. Its first and its last slots are known, and the same in every
packet, so packets join without a seam, and each joint is a marker that the receiver can find.
"""

import binascii
import dataclasses
import hashlib
import struct
from typing import NamedTuple

import numpy as np

# By format: the frame's bits, the packet's number, and from 2 on the frame's CRC. A CRC follows.
_HEADERS = {1: struct.Struct(">IH"), 2: struct.Struct(">IHI")}
NEWEST_FORMAT = max(_HEADERS)
_REPEATS = 9
_TURN = 7  # each repeat is rotated by so many bits, so that a bit meets strong and weak places
_MOST_PACKETS = 2**16
_SUREST = 4.0  # one repeat's vote on a bit, as a log-likelihood ratio


class Header(NamedTuple):
    bits: int  # of the whole frame
    number: int
    checksum: int | None = None  # of the frame's bits, which also tells it from others


class Content(NamedTuple):
    """What a packet says of itself."""

    header: Header
    header_errors: np.ndarray  # for each bit of each repeat, whether it was wrong


@dataclasses.dataclass(frozen=True)
class Packets:
    """Where everything lies in a packet.

    Attributes:
        slots: in a packet.
        known: the digits (2H, F) of its first H slots, and then of its last H.
        marker: how many slots on either side of a joint no data reach.
        pilot_every: one of so many slots between repeats a symbol of the marker.
        labels: the bits (F, M) of each value of each digit.
        format: that of the headers.
    """

    slots: int
    known: np.ndarray
    marker: int
    pilot_every: int
    labels: np.ndarray
    format: int = 1

    @property
    def pilots(self) -> np.ndarray:
        half = len(self.known) // 2
        return np.arange(half, self.slots - half, self.pilot_every)

    @property
    def pilot_sources(self) -> np.ndarray:
        """The rows of `known` that the pilots repeat."""
        return np.arange(self.pilots.size) % (2 * self.marker) - self.marker

    @property
    def pilot_digits(self) -> np.ndarray:
        return self.known[self.pilot_sources]

    @property
    def data(self) -> np.ndarray:
        half = len(self.known) // 2
        return np.setdiff1d(np.arange(half, self.slots - half), self.pilots)

    @property
    def _bit_places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bit of a symbol, its digit and its weight there."""
        widths = [int(row.max()).bit_length() for row in self.labels]
        weights = [2 ** np.arange(width)[::-1] for width in widths]
        return np.repeat(np.arange(len(widths)), widths), np.concatenate(weights)

    @property
    def _header_bits(self) -> int:
        return 8 * (_HEADERS[self.format].size + 2)

    @property
    def payload(self) -> int:
        return self.data.size * self._bit_places[0].size - self._header_bits * _REPEATS

    @property
    def _in_header(self) -> np.ndarray:
        """Which bits of the data slots are the header's.

        From format 2 on its repeats lie all along the packet, so that both ends name their frame.
        """
        size = self._header_bits
        gaps = np.arange(_REPEATS) * self.payload // (_REPEATS - 1) * (self.format > 1)
        marks = np.zeros(self.payload + size * _REPEATS, bool)
        marks[(size * np.arange(_REPEATS) + gaps)[:, None] + np.arange(size)] = True
        return marks

    def bits_of(self, digits: np.ndarray) -> np.ndarray:
        digit, weight = self._bit_places
        return (self.labels[digit, digits[:, digit]] & weight > 0).astype(np.uint8).ravel()

    def _digits_of(self, bits: np.ndarray) -> np.ndarray:
        digit, weight = self._bit_places
        words = (bits.reshape(-1, digit.size) * weight) @ np.eye(len(self.labels), dtype=int)[digit]
        values = [np.unique(row, return_index=True)[1] for row in self.labels]
        return np.stack([value[word] for value, word in zip(values, words.T, strict=True)], 1)

    def llrs_of(self, posteriors: np.ndarray, doubt: float) -> np.ndarray:
        """ln P(0) / P(1) of each bit (N, B), from the probabilities (N, F, M) of the values."""
        digit, weight = self._bit_places
        is_set = self.labels[digit] & weight[:, None] > 0
        zeros, ones = (np.einsum("nbm,bm->nb", posteriors[:, digit], x) for x in (~is_set, is_set))
        return np.log(((1 - doubt) * zeros + doubt / 2) / ((1 - doubt) * ones + doubt / 2))

    def count(self, bits: int) -> int:
        return -(-bits // self.payload)

    def packed(self, bits: np.ndarray) -> np.ndarray:
        """The digits (packets, slots, F) of a frame."""
        count = self.count(bits.size)
        if count > _MOST_PACKETS:
            raise ValueError(f"A frame holds at most {_MOST_PACKETS * self.payload:,} bits.")
        digits = np.zeros((count, self.slots, len(self.labels)), int)
        half = len(self.known) // 2
        digits[:, np.r_[:half, -half:0]] = self.known
        digits[:, self.pilots] = self.pilot_digits
        in_header = self._in_header
        of_frame = [frame_checksum(bits)] * (self.format > 1)
        payloads = np.pad(bits, (0, count * self.payload - bits.size)).reshape(count, -1)
        for number, payload in enumerate(payloads):
            header = _HEADERS[self.format].pack(bits.size, number, *of_frame)
            word = _unpacked(header + _checksum(header))
            repeats = np.concatenate([np.roll(word, _TURN * k) for k in range(_REPEATS)])
            data = np.zeros(in_header.size, np.uint8)
            data[in_header] = repeats ^ _scrambler(-1, repeats.size)
            data[~in_header] = payload ^ _scrambler(number, payload.size)
            digits[number, self.data] = self._digits_of(data)
        return digits

    def unpacked(self, llrs: np.ndarray) -> Content | None:
        """From those of all slots. None if the header is unreadable, or its ends are another's."""
        repeats = _descrambled(llrs[self.data].ravel()[self._in_header], -1).reshape(_REPEATS, -1)
        repeats = np.array([np.roll(word, -_TURN * k) for k, word in enumerate(repeats)])
        votes = repeats.clip(-_SUREST, _SUREST)
        if (header := self._voted(votes)) is None:
            return None
        # A packet that was cut and joined to another has that one's header at one end.
        ends = [part for k in range(1, _REPEATS // 2 + 1) for part in (votes[:k], votes[-k:])]
        if self.format > 1 and any(self._voted(part) not in (None, header) for part in ends):
            return None
        return Content(header, ((repeats < 0) != (votes.sum(0) < 0)).ravel())

    def _voted(self, votes: np.ndarray) -> Header | None:
        """The header that these repeats give together, if it passes its own check."""
        word = np.packbits(votes.sum(0) < 0).tobytes()
        header = Header(*_HEADERS[self.format].unpack(word[:-2]))
        is_whole = word[-2:] == _checksum(word[:-2]) and header.number < self.count(header.bits)
        return header if is_whole else None

    def payload_of(self, llrs: np.ndarray, number: int) -> np.ndarray:
        """From those of all slots of the packet with this number."""
        return _descrambled(llrs[self.data].ravel()[~self._in_header], number)


def frame_checksum(bits: np.ndarray) -> int:
    return binascii.crc32(np.packbits(bits).tobytes())


def _descrambled(llrs: np.ndarray, number: int) -> np.ndarray:
    return np.where(_scrambler(number, llrs.size), -llrs, llrs)


def _checksum(header: bytes) -> bytes:
    return binascii.crc_hqx(header, 0xFFFF).to_bytes(2, "big")


def _unpacked(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def _scrambler(number: int, count: int) -> np.ndarray:
    """Makes any message look random, as the receiver was trained. It is the same everywhere."""
    return _unpacked(hashlib.shake_128(str(number).encode()).digest(-(-count // 8)))[:count]
