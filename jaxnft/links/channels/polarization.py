"""Random rotations, polarization-mode dispersion (PMD), and the equalizer that undoes them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.keys import draw
from jaxnft.base.xla.loops import loop_bound
from jaxnft.propagation.plates import LEAST_PLATES, Plates

_DEGREES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24)  # in frequency, of the equalizers that are tried
_OUTSIDE = 1e-3  # of the power on either side, past which the equalizer stays constant


def random_rotation(key: Array) -> Array:
    a, b = draw(lambda key: jax.random.normal(key, (2,), complex), key)
    return jnp.array([[a, b], [-b.conj(), a.conj()]]) / jnp.hypot(abs(a), abs(b))


def birefringence(key: Array, mean_delay: float, stretches: int) -> Plates:
    """One fiber. `mean_delay` is its whole differential group delay, on average over all keys."""
    each = math.ceil(LEAST_PLATES / stretches)
    delay = mean_delay * math.sqrt(3 * math.pi / 8 / (each * stretches))
    keys = jax.random.split(key, loop_bound(each * stretches, 2 * LEAST_PLATES))
    return Plates(np.asarray(jax.vmap(random_rotation)(keys)), np.int64(each), np.float64(delay))


def nearest_unitary(matrices: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def common_direction(rows: np.ndarray) -> np.ndarray:
    """The direction that the rows share, apart from a phase of their own."""
    common = np.linalg.svd(rows, full_matrices=False)[2][0]
    return common * np.exp(1j * np.angle((rows @ common.conj()).sum()))


def rotation_between(received: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """From trains (T, P, n), whose own phases may differ, the unitary matrix that turned them."""
    correlations = np.einsum("tpn,tqn->tpq", received, expected.conj())
    common = common_direction(correlations.reshape(len(received), -1))
    return nearest_unitary(common.reshape(correlations.shape[1:]))


def jones_between(
    received: np.ndarray, expected: np.ndarray, dt: float, frequencies: np.ndarray
) -> np.ndarray:
    """The same at each of the `frequencies`, shape (n, P, P): a polynomial, made unitary.

    Its degree is the one that best predicts each half of the spectra's bins from the other.
    """
    own = np.fft.fftfreq(received.shape[-1], dt)
    received = np.fft.fft(received)
    expected = np.fft.fft(expected)
    power = (np.abs(expected) ** 2).sum((0, 1))
    rising = np.argsort(own)
    edges = np.interp([_OUTSIDE, 1 - _OUTSIDE], np.cumsum(power[rising]) / power.sum(), own[rising])

    def terms(at: np.ndarray, degree: int) -> np.ndarray:
        return np.polynomial.legendre.legvander(np.interp(at, edges, [-1, 1]), degree)

    moments = np.einsum("tpn,tqn,nk->tpqk", received, expected.conj(), terms(own, 4))
    moments = moments.reshape(len(moments), -1)
    received = (
        received * np.exp(-1j * np.angle(moments @ common_direction(moments).conj()))[:, None, None]
    )

    def fit(bins: slice, degree: int, at: np.ndarray) -> np.ndarray:
        inputs = np.einsum("tqn,nk->tnqk", expected[..., bins], terms(own[bins], degree))
        inputs = inputs.reshape(-1, inputs[0, 0].size)
        outputs = received[..., bins].swapaxes(1, 2)
        projected = inputs.conj().T @ outputs.reshape(len(inputs), -1)
        weights = np.linalg.lstsq(inputs.conj().T @ inputs, projected, rcond=1e-10)[0]
        weights = weights.reshape(expected.shape[1], degree + 1, -1)
        return nearest_unitary(np.einsum("qkp,nk->npq", weights, terms(at, degree)))

    def match(degree: int) -> float:
        total = 0.0
        for first in range(2):
            held = slice(1 - first, None, 2)
            jones = fit(slice(first, None, 2), degree, own[held])
            pairs = np.einsum("tpn,tqn->npq", received[..., held].conj(), expected[..., held])
            total += (pairs * jones).real.sum()
        return total

    return fit(slice(None), max(_DEGREES, key=match), frequencies)
