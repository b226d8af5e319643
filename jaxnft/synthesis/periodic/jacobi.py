"""A first guess at a periodic wave, from a Jacobi matrix that has its Dirichlet spectrum.

On a fine grid, −ψ″ − qψ is a tridiagonal matrix. Its eigenvalues, and the ratios of each
eigenvector's last entry to its first, fix such a matrix, and plane rotations rebuild it without
loss of digits (Gragg and Harrod, Numer. Math. 44, 1984). The guess is of second order in the step,
however high and many the solitons are. From still water, Newton's method would have to drag each
of them to its place.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import map_batch

_LEAST_LOG = -660.0  # of a weight, which must not underflow


class _Guests(NamedTuple):
    """At each row, the eigenvalue that is being rotated in there, and its rotation so far."""

    is_there: Array
    eigenvalue: Array
    weight: Array
    cosine: Array  # squared, as is the sine
    sine: Array
    shift: Array


def _tridiagonal(eigenvalues: Array, weights: Array) -> tuple[Array, Array]:
    """The diagonal and the squares beside it, from the squared first entries of the eigenvectors.

    Each eigenvalue enters at the top, and is rotated down to a row of its own. The next one follows
    a row behind it, so that a turn works on all rows at once.
    """
    size = eigenvalues.size

    def turn(state: tuple[Array, Array, _Guests], count: Array) -> tuple[tuple, None]:
        diagonal, squares, guests = state
        index = jnp.minimum(count, size - 1)
        zero = jnp.zeros(())
        new = _Guests(count < size, eigenvalues[index], weights[index], zero + 1, zero, zero)
        at = jax.tree.map(lambda first, rest: jnp.append(first, rest[:-1]), new, guests)
        is_active = at.is_there & (2 * np.arange(size) <= count)

        total = squares + at.weight
        cosine = jnp.where(total > 0, squares / total, 1)
        sine = jnp.where(total > 0, at.weight / total, 0)
        shift = sine * (diagonal - at.eigenvalue) - cosine * at.shift
        weight = jnp.where(sine > 0, shift * (shift / sine), at.sine * squares)
        return (
            jnp.where(is_active, diagonal - (shift - at.shift), diagonal),
            jnp.where(is_active, at.cosine * total, squares),
            _Guests(is_active, at.eigenvalue, weight, cosine, sine, shift),
        ), None

    zeros = jnp.zeros(size)
    first = eigenvalues, zeros, _Guests(zeros > 0, *[zeros] * 5)
    diagonal, squares, _ = lax.scan(turn, first, jnp.arange(2 * size - 1))[0]
    return diagonal, squares[1:]


def first_guess(auxiliary: Array, norming: Array, tail: Array, steps: int) -> Array:
    """The Fourier coefficients. Beyond the given modes, μ_n is (πn)² + tail / n², and κ_n is 0."""
    modes = auxiliary.size
    n = np.arange(modes + 1, steps)
    energies = jnp.append(auxiliary, (np.pi * n) ** 2 + tail / n**2)
    norming = jnp.pad(norming, (0, n.size))
    # Still water's eigenvalues on the grid, as functions of the energy, less 2.
    eigenvalues = -2 * jnp.cos(jnp.sqrt(energies + 0j) / steps).real

    def log_slope(own: Array) -> Array:
        """Of the characteristic polynomial."""
        return jnp.log(jnp.where(eigenvalues == own, 1, jnp.abs(eigenvalues - own))).sum()

    log_slopes = map_batch(log_slope, eigenvalues.shape, 2**16 // steps, eigenvalues)

    def from_one_end(norming: Array) -> Array:
        logs = -norming - log_slopes
        weights = jnp.exp(jnp.maximum(logs - logs.max(), _LEAST_LOG))
        diagonal, squares = _tridiagonal(eigenvalues, weights)
        beside = jnp.pad(jnp.sqrt(squares), 1, mode="edge")
        return (beside[:-1] + beside[1:] - 2 - diagonal) * steps**2

    # Solitons far from the start have weights beyond the range of doubles, so each end gives half.
    onward, backward = lax.map(from_one_end, jnp.stack([norming, -norming]))
    q = jnp.where(np.arange(steps - 1) < steps // 2, onward, backward[::-1])
    series = jnp.fft.rfft(jnp.append((q[0] + q[-1]) / 2, q))[1 : modes + 1]
    series *= 2 / (steps * np.sinc(np.arange(1, modes + 1) / steps))
    return jnp.nan_to_num(jnp.concatenate([series.real, -series.imag]), posinf=0, neginf=0)
