"""The tuned twin of `steps.dress`: a few solitons in one polarization, as one XLA kernel."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import Split, computed_once
from jaxnft.synthesis.darboux.steps import carrier_factors, magnitudes

MOST_EIGENVALUES = 8  # the compile time grows as K²


def _real_part(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    """Re q, written out vector by vector so that samples stay in registers."""
    rows, columns = carrier_factors(lam, -b / jnp.abs(b), start, dt, n)
    t = start + dt * (
        0.5
        + jnp.arange(rows.re.shape[1])[:, None] * columns.re.shape[1]
        + jnp.arange(columns.re.shape[1])[None]
    )
    log_b, re, im = computed_once((jnp.log(jnp.abs(b)), lam.real, lam.imag))
    vectors = []
    for k in range(lam.size):
        first, second = magnitudes(log_b[k] - 2 * im[k] * t)
        vectors.append((Split(first, 0.0), rows[k][:, None] * columns[k][None] * second))
    q = jnp.zeros_like(t)
    for i in range(lam.size):
        f1, f2 = vectors[i]
        weight = im[i] / (f1.abs2() + f2.abs2())
        balance = (f1.abs2() - f2.abs2()) * weight
        cross = (f1 * f2.conj() * (2 * weight)).times_j()
        q = q + cross.im * 2
        for k in range(i + 1, lam.size):
            v1, v2 = vectors[k]
            offset = re[k] - re[i]
            vectors[k] = (
                Split(offset, im[k] - balance) * v1 - cross * v2,
                Split(offset, im[k] + balance) * v2 + cross.conj() * v1,
            )
    # JAX 0.10 needs the one and JAX 0.12 the other to keep this kernel from its consumer.
    return lax.optimization_barrier(computed_once(q))


def pulse(lam: Array, b: Array, start: float, dt: float, n: int) -> Array:
    """The multi-soliton, for b of shape (1, K). Its derivative would be hundreds of kernels."""
    # XLA vectorizes a kernel only if it has one real result. Im q is Re q for the amplitudes jb.
    re, im = jax.vmap(lambda b: _real_part(lam, b, start, dt, n))(b * np.array([[1], [1j]]))
    return lax.complex(re, im).reshape(1, -1)[:, :n]
