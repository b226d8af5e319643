"""The tuned twin of `steps.dress`: a few solitons in one polarization, as one XLA kernel.

It is the same Algorithm 1, unrolled over the eigenvalues, and a test holds the two equal. With
the seed f of λ_i = ξ_i + jη_i, the matrix λ − λ_i* − 2jη_i P of a step is written out as

    ( λ − ξ_i − j balance      −cross              )     balance = η_i (|f_1|² − |f_2|²) / |f|²,
    ( cross*                   λ − ξ_i + j balance )     cross = 2jη_i f_1 f_2* / |f|².
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import Split, computed_once
from jaxnft.synthesis.darboux.seeds import carrier_factors, magnitudes

MOST_EIGENVALUES = 8  # the compile time grows as K²


def _real_part(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    """Re q, written out vector by vector so that samples stay in registers."""
    rows, columns = carrier_factors(lam, -b / jnp.abs(b), start, dt, n)
    # The samples are laid out as those two factors are.
    height = rows.re.shape[1]
    width = columns.re.shape[1]
    t = start + dt * (0.5 + jnp.arange(height)[:, None] * width + jnp.arange(width)[None])
    log_b, xi, eta = computed_once((jnp.log(jnp.abs(b)), lam.real, lam.imag))
    vectors = []
    for k in range(lam.size):
        first, second = magnitudes(log_b[k] - 2 * eta[k] * t)
        vectors.append((Split(first, 0.0), rows[k][:, None] * columns[k][None] * second))

    q = jnp.zeros_like(t)
    for i in range(lam.size):
        f1, f2 = vectors[i]
        weight = eta[i] / (f1.abs2() + f2.abs2())
        balance = (f1.abs2() - f2.abs2()) * weight
        cross = (f1 * f2.conj() * (2 * weight)).times_j()
        q = q + cross.im * 2  # Re 4η P_12
        # So few steps cannot overflow, so they need no divisor.
        for k in range(i + 1, lam.size):
            v1, v2 = vectors[k]
            offset = xi[k] - xi[i]
            vectors[k] = (
                Split(offset, eta[k] - balance) * v1 - cross * v2,
                Split(offset, eta[k] + balance) * v2 + cross.conj() * v1,
            )
    # JAX 0.10 needs the one and JAX 0.12 the other to keep this kernel from its consumer.
    return lax.optimization_barrier(computed_once(q))


def pulse(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    """The multi-soliton, for b of shape (1, K). Its derivative would be hundreds of kernels."""
    # XLA vectorizes a kernel only if it has one real result. Im q is Re q for the amplitudes jb.
    re, im = jax.vmap(lambda b: _real_part(lam, b, start, dt, n))(b * np.array([[1], [1j]]))
    return lax.complex(re, im).reshape(1, -1)[:, :n]
