"""A quick count of the eigenvalues, which says when it cannot be trusted.

For a chain of kicks, a is a polynomial in z = exp(2jλ dt), whose zeros inside the unit circle are
the eigenvalues. FFTs multiply it out in O(n log² n), as in Wahls and Poor, IEEE Trans. Inf. Theory
61 (2015). By Rouché's theorem the pulse's own a has as many zeros, if on the circle it differs from
the chain's by less than that is large.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.split import Split, abs2, total
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.kicks import Kicks

UNSURE = -1
_DENSITY = 4  # points on the circle, for each kick
_CLEAR = 0.1  # the least |a| that the chain's error cannot undo
_STRONGEST = 0.5  # |q| dt, up to which that error stays small


def _joined(chains: Array) -> Array:
    """From the coefficients (rows, columns, 2m, length) of 2m chains, those of their m pairs."""
    size = len(chains)
    length = 2 * chains.shape[-1]
    values = jnp.fft.fft(chains, length)
    earlier = values[:, :, 0::2]
    later = values[:, :, 1::2]
    # Between the two, all waves but the first are delayed by one cell.
    delay = np.exp(-2j * np.pi * np.arange(length) / length)[None, None, None]
    products = [later[:, i : i + 1] * earlier[i : i + 1] for i in range(size)]
    return jnp.fft.ifft(products[0] + delay * total(products[1:]))


def quick_count(samples: Array, equation: Equation) -> Array:
    """For q dt of shape (P, n). It is `UNSURE` with a zero near the real line."""
    n = samples.shape[1]
    samples = jnp.pad(samples, ((0, 0), (0, (1 << (n - 1).bit_length()) - n)))
    kicks = Kicks()
    features = Split.of(kicks.features(samples, equation)[:, :, None])
    (rotations,) = kicks.polynomial(features, equation)
    chains = rotations[0].join()[..., None]
    while chains.shape[2] > 1:
        chains = _joined(chains)
    a = jnp.fft.ifft(chains[0, 0, 0], _DENSITY * samples.shape[1], norm="forward")

    ratios = jnp.roll(a, -1) / a
    is_resolved = abs2(ratios - 1).max() < 0.5**2  # so that no turn is missed between two points
    is_sure = (
        is_resolved & (abs2(a).min() > _CLEAR**2) & (abs2(samples).sum(0).max() < _STRONGEST**2)
    )
    return jnp.where(is_sure, jnp.round(jnp.angle(ratios).sum() / (2 * np.pi)), UNSURE).astype(int)
