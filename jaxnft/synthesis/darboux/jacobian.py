"""How a scalar multi-soliton moves with its eigenvalues and amplitudes, in closed form.

The Darboux matrix M(λ) = λ^K + C λ^(K−1) + … sends each seed f_k to zero at λ_k, and q = 2j C₁₂.
So δM M⁻¹ falls as δC/λ, and δC is the sum of its residues. With M(λ_k) x = w det(f_k, x) and
z = w f₁f₂ (δ ln b_k + 2jt δλ_k) + M′(λ_k) f_k δλ_k, that is

    δq = 2j Σ_k (z₁w₁/d + conj(z₂w₂/d)),   d = (det M)′(λ_k).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import Split, computed_once
from jaxnft.synthesis.darboux.seeds import seeds
from jaxnft.synthesis.darboux.states import states_and_slopes


def _weights(lam: Array) -> tuple[Split, Split]:
    """The constants that `states_and_slopes` leaves out of w w/d and of w M′f/d."""
    gaps = lam[:, None] - lam[None].conj()
    determinants = (lam[:, None] - lam[None]) / gaps.conj()  # of each step, at each eigenvalue
    before = np.tri(lam.size, k=-1, dtype=bool)
    of_slope = 2 * lam.imag / jnp.where(before.T, determinants, 1).prod(1)
    of_state = 1j * of_slope * jnp.where(before, determinants, 1).prod(1)
    return computed_once((Split.of(of_state[:, None]), Split.of(of_slope[:, None])))


def pulse_and_change(
    solitons: tuple[Array, Array], changes: Any, starts: Array, dt: float, length: int
) -> tuple[Array, Array]:
    """q and δq for δλ and δb, on pieces of this `length`: each has shape (pieces, length)."""
    lam, b = solitons
    d_lam, d_b = changes
    of_state, of_slope = _weights(lam)

    def piece(start: Array) -> tuple[Array, list[tuple[Split, Split]]]:
        lifted, f, _ = seeds(lam, b, start, dt, length)
        q, states, slopes = states_and_slopes(lifted, f)
        mix = f[1] * f[0].re * of_state
        twice_t = 2 * (start + (jnp.arange(length)[None] + 0.5) * dt)

        def per_unit(state: Split, slope: Split) -> tuple[Split, Split]:
            by_b = state * state * mix
            return by_b, state * slope * of_slope + (by_b * twice_t).times_j()

        return q[0], [*map(per_unit, states, slopes)]

    def summed(terms: Split, change: Array) -> Split:
        parts = jnp.stack([change.real, change.imag])
        re, im = (jnp.einsum("ak,pkn->apn", parts, x) for x in (terms.re, terms.im))
        return Split(re[0] - im[1], re[1] + im[0])

    q, components = lax.map(piece, starts)
    upper, lower = (summed(x, d_b[0] / b[0]) + summed(y, d_lam) for x, y in components)
    return q, ((upper + lower.conj()) * 2).times_j().join()
