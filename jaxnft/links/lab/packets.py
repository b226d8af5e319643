"""From bits to the digits of packets, and back. docs/lab.md describes the format.

A packet is one periodic train. Its first and its last slots are known, and the same in every
packet, so packets join without a seam, and each joint is a marker that the receiver can find.
"""

import binascii
import dataclasses
import hashlib
import struct

import numpy as np

_HEADER = struct.Struct(">IH")  # the frame's bits and the packet's number. A CRC follows
_HEADER_BITS = 64
_REPEATS = 9
_TURN = 7  # each repeat is rotated by so many bits, so that a bit meets strong and weak places
_MOST_PACKETS = 2**16


@dataclasses.dataclass(frozen=True)
class Packets:
    """Where everything lies in a packet.

    Attributes:
        slots: in a packet.
        known: the digits (2H, F) of its first H slots, and then of its last H.
        marker: how many slots on either side of a joint no data reach.
        pilot_every: one of so many slots between repeats a symbol of the marker.
        labels: the bits (F, M) of each value of each digit.
    """

    slots: int
    known: np.ndarray
    marker: int
    pilot_every: int
    labels: np.ndarray

    @property
    def pilots(self) -> np.ndarray:
        half = len(self.known) // 2
        return np.arange(half, self.slots - half, self.pilot_every)

    @property
    def pilot_sources(self) -> np.ndarray:
        """The rows of `known` that the pilots repeat."""
        return np.arange(self.pilots.size) % (2 * self.marker) - self.marker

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
    def payload(self) -> int:
        return self.data.size * self._bit_places[0].size - _HEADER_BITS * _REPEATS

    def bits_of(self, digits: np.ndarray) -> np.ndarray:
        digit, weight = self._bit_places
        return (self.labels[digit, digits[:, digit]] & weight > 0).astype(np.uint8).ravel()

    def _digits_of(self, bits: np.ndarray) -> np.ndarray:
        digit, weight = self._bit_places
        words = (bits.reshape(-1, digit.size) * weight) @ np.eye(len(self.labels), dtype=int)[digit]
        values = [np.unique(row, return_index=True)[1] for row in self.labels]
        return np.stack([value[word] for value, word in zip(values, words.T, strict=True)], 1)

    def count(self, bits: int) -> int:
        return -(-bits // self.payload)

    def packed(self, bits: np.ndarray, number: int) -> np.ndarray:
        """The digits (slots, F) of one packet of these bits."""
        if self.count(bits.size) > _MOST_PACKETS:
            raise ValueError(f"A frame holds at most {_MOST_PACKETS * self.payload:,} bits.")
        own = bits[number * self.payload :][: self.payload]
        header = _HEADER.pack(bits.size, number)
        word = _unpacked(header + _checksum(header))
        repeats = [np.roll(word, _TURN * k) for k in range(_REPEATS)]
        body = np.pad(own, (0, self.payload - own.size)) ^ _scrambler(number, self.payload)
        head = np.concatenate(repeats) ^ _scrambler(-1, _HEADER_BITS * _REPEATS)
        digits = np.zeros((self.slots, len(self.labels)), int)
        half = len(self.known) // 2
        digits[np.r_[:half, -half:0]] = self.known
        digits[self.pilots] = self.known[self.pilot_sources]
        digits[self.data] = self._digits_of(np.concatenate([head, body]))
        return digits

    def unpacked(self, digits: np.ndarray) -> tuple[int, int, np.ndarray] | None:
        """The frame's number of bits, the packet's number and its payload; None if unreadable."""
        head, body = np.split(self.bits_of(digits[self.data]), [_HEADER_BITS * _REPEATS])
        repeats = (head ^ _scrambler(-1, head.size)).reshape(_REPEATS, -1)
        votes = np.mean([np.roll(word, -_TURN * k) for k, word in enumerate(repeats)], 0)
        word = np.packbits(votes > 0.5).tobytes()
        total, number = _HEADER.unpack(header := word[: _HEADER.size])
        if word[_HEADER.size :] != _checksum(header) or number >= self.count(total):
            return None
        return total, number, body ^ _scrambler(number, body.size)


def _checksum(header: bytes) -> bytes:
    return binascii.crc_hqx(header, 0xFFFF).to_bytes(2, "big")


def _unpacked(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def _scrambler(number: int, count: int) -> np.ndarray:
    """Makes any message look random, as the receiver was trained. It is the same everywhere."""
    return _unpacked(hashlib.shake_128(str(number).encode()).digest(-(-count // 8)))[:count]
