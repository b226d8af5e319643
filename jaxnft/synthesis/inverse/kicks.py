"""A pulse to fourth order from one chain of kicks: `scattering.integrators.kicks` in reverse."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.split import Split, abs2
from jaxnft.scattering.integrators.kicks import correction
from jaxnft.synthesis.inverse.peeling import peel


def smoothed(kicks: Array, sign: int) -> Array:
    """q h from the peeled kicks (P, n), in rising time. Each is the tangent of its angle."""
    slope = jnp.fft.ifft(jnp.fft.fft(kicks) * (2j * np.pi * np.fft.fftfreq(kicks.shape[1]))[None])
    change = correction(Split.of(kicks), Split.of(slope), sign).join()
    return kicks + change - kicks * (sign / 3 * abs2(kicks).sum(0))[None]


def outer(log_modulus: Array) -> Array:
    """At the FFT's frequencies, the a without eigenvalues that has this ln|a|."""
    size = log_modulus.size
    causal = np.concatenate([[1], np.full(size // 2 - 1, 2), [1], np.zeros(size // 2 - 1)])
    return jnp.exp(jnp.fft.ifft(jnp.fft.fft(log_modulus) * causal))


def from_circle(b: Array, a: Array, n: int, sign: int) -> Array:
    """q h (P, n), from a and b at the FFT's frequencies ξh/π, with b referred to the last kick."""
    b, a = (jnp.fft.fft(x)[..., :n] / a.size for x in (b, a))
    return smoothed(peel(b, a, sign)[:, ::-1], sign)
