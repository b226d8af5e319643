"""Received points for a plot, from a receiver's error vectors."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.split import abs2
from jaxnft.links.transmitters.carriers.bursts import Bursts
from jaxnft.links.transmitters.qam import QAM


def received_points(transmitter: Any, digits: Array, errors: Array) -> Array:
    """A row for each symbol, in units of their root mean square."""
    if isinstance(transmitter, QAM):
        return transmitter._points(digits) + errors
    if isinstance(transmitter, Bursts):
        meant = transmitter.alphabet[np.arange(digits.shape[1])[None], digits]
        return (meant + errors)[:, : transmitter.gains.size]
    b, typical = (
        transmitter.spectra(x)[1].reshape(len(x), -1) for x in (digits, transmitter._typical())
    )
    return b / jnp.sqrt(abs2(typical).mean(0, keepdims=True)) + errors * b / jnp.abs(b)
