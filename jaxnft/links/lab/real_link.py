"""How a modem's marker arrives on the real link, which its simulation only resembles."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from jaxnft.links.lab import alignment, marker
from jaxnft.links.lab.marker import Expected
from jaxnft.links.lab.synchronization import Capture

_CLOSE = 0.9  # the likeness of a marker above which no other launch power is tried
_POWERS_DB = (0.5, -0.5, 1.0, -1.0, 1.5, -1.5, 2.0, -2.0)
_EXCERPT = 3  # packets, in which the powers are tried
_MOST_AVERAGED = 64  # packets


def _in_packet(modem: Any, q: np.ndarray) -> Expected:
    """The marker and the pilots of a packet (P, n) that has arrived."""
    half = modem.expected.arrived.shape[1] // 2
    slots = np.asarray(alignment.by_slot(q, modem._reader.system))
    pilots = slots[modem.packets.pilot_sources]
    return Expected(modem.expected.direct, q[:, np.arange(-half, half)], pilots)


def _at_the_best_power(modem: Any, capture: Capture, digits: np.ndarray) -> Any:
    """Solitons beat at a rate that depends on their power, so 1 dB can make a marker another."""
    half = round(_EXCERPT * modem._system.train.duration / capture.dt / 2)
    energy = np.cumsum((np.abs(capture.q) ** 2).sum(0))
    middle = int(np.searchsorted(energy, energy[-1] / 2))
    excerpt = capture._replace(q=capture.q[:, max(middle - half, 0) : middle + half])

    def likeness(candidate: Any) -> float:
        try:
            return max(found.likeness for found in alignment.locked(candidate, excerpt).markers)
        except ValueError:
            return 0.0

    if not modem.channel.z or likeness(modem) > _CLOSE:
        return modem
    system = modem._reader.system
    launched = np.asarray(marker.launched(digits, system))
    candidates = [modem]
    for gain in 10 ** (np.array(_POWERS_DB) / 20):
        arrived = np.asarray(alignment.crossed(gain * launched, system)) / gain
        candidates.append(dataclasses.replace(modem, expected=_in_packet(modem, arrived)))
    return max(candidates, key=likeness)


def adapted(modem: Any, capture: Capture, digits: np.ndarray) -> Any:
    """With a marker that is near the capture's. `digits` are those of a packet.

    A simulated one that is near enough stays: it has less noise, and serves the receiver better.
    """
    modem = _at_the_best_power(modem, alignment.centered(capture).capture, digits)
    found = alignment.aligned(modem, capture)
    if not found.is_far or found.lock.direct or len(found.joints) < 2:
        return modem
    packets = [q for _, q in itertools.islice(found.packets(), _MOST_AVERAGED)]
    old = modem.expected
    seen = [_in_packet(modem, q) for q in packets]
    changes = np.array([x.arrived for x in seen]) - old.arrived
    change = changes.mean(0)
    noise = changes.var(0, ddof=1).sum() / len(packets)
    trust = max(1 - noise / (np.vdot(change, change).real + 1e-300), 0.0)
    of_pilots = np.mean([x.pilots for x in seen], 0) - old.pilots
    new = Expected(old.direct, old.arrived + trust * change, old.pilots + trust * of_pilots)
    return dataclasses.replace(modem, expected=new)
