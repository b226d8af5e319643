"""Pilot-aided recovery of the carrier and the polarization.

A frequency offset, a rotation and PMD last, so they are measured once, on a preamble of known
trains. The lasers' phase drifts, so it is followed from pilot to pilot.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.links.channels.polarization import jones_between, rotation_between
from jaxnft.links.parts import System
from jaxnft.links.trains import cut
from jaxnft.types.filters import mixed

_PADDING = 8  # of the periodogram, whose peak is then interpolated
_UNKNOWN = 1e4  # rad²: the variance of a phase of which nothing is known


class Recovery(NamedTuple):
    frequency: Any
    unmixing: Any  # (P, P), or with PMD (P, P, n) against frequency
    pilot: Any  # (P, m): its mean at the receiver
    smoother: Any  # (n, pilots): from their phases to that of every sample


def frequency_between(received: np.ndarray, expected: np.ndarray, dt: float) -> float:
    """By how much trains (T, P, n) are shifted in frequency, whatever their polarization."""
    size = _PADDING * received.shape[-1]
    periodogram = sum(
        (np.abs(np.fft.fft(r[:, None] * s[None].conj(), size)) ** 2).sum((0, 1))
        for r, s in zip(received, expected, strict=True)
    )
    peak = int(np.argmax(periodogram))
    left, middle, right = np.log(np.take(periodogram, [peak - 1, peak, peak + 1], mode="wrap"))
    shift = (left - right) / (2 * (left - 2 * middle + right))
    return float(np.fft.fftfreq(size, dt)[peak] + shift / (size * dt))


def _smoother(system: System, diffusion: float, scatter: float) -> np.ndarray:
    """Wiener's. The phase gains the variance `diffusion` per unit time; a pilot's is `scatter`."""
    t = system.train.t - system.train.start
    at = (np.flatnonzero(system.is_pilot) + 0.5) * system.grid.duration
    among, across = (_UNKNOWN + diffusion * np.minimum(x[:, None], at[None]) for x in (at, t))
    return np.linalg.solve(among + (scatter + 1e-8) * np.eye(at.size), across.T).T


def by_slot(q: Array, system: System) -> Array:
    """What a train (..., n) holds of each slot's own symbol, shape (slots, ..., m)."""
    transmitter: Any = system.transmitter
    return cut(
        transmitter._matched(q, system, system.z) if transmitter._overlapping else q, system.slots
    )


def from_preamble(received: np.ndarray, expected: np.ndarray, system: System) -> Recovery:
    """From trains (T, P, n), and the same symbols as the receiver's model of the link has them."""
    channel: Any = system.channel
    frequency = 0.0
    pilot = None
    smoother = None
    train = system.train
    if system.pilot_spacing is not None:
        frequency = frequency_between(received, expected, train.dt)
        pilots = np.asarray(by_slot(jnp.asarray(expected), system))[system.is_pilot]
        pilot = pilots.mean((0, 1))
        scatter = np.angle((pilots * pilot.conj()).sum((-2, -1))).var()
        smoother = _smoother(system, 2 * 2 * np.pi * (channel.linewidth or 0.0), scatter)
    tuned = received * np.exp(-2j * np.pi * frequency * train.t)
    unmixing = np.eye(received.shape[1])
    if channel.pmd:
        unmixing = jones_between(tuned, expected, train.dt, train.frequencies).conj().T
    elif channel.random_polarization:
        unmixing = rotation_between(tuned, expected).conj().T
    return Recovery(frequency, unmixing, pilot, smoother)


def recovered(q: Array, recovery: Recovery, system: System) -> Array:
    """One train (P, n)."""
    q = q * jnp.exp(-2j * np.pi * recovery.frequency * system.train.t)[None]
    q = recovery.unmixing @ q if recovery.unmixing.ndim == 2 else mixed(q, recovery.unmixing)
    if system.pilot_spacing is None:
        return q
    pilots = by_slot(q, system)[np.flatnonzero(system.is_pilot)]
    phases = jnp.unwrap(jnp.angle((pilots * recovery.pilot.conj()[None]).sum((1, 2))))
    return q * jnp.exp(-1j * (recovery.smoother @ phases))[None]
