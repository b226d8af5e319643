"""First-order perturbation formulas. Nothing here differentiates with respect to the pulse.

Each formula gives a `Response`, in sample units and with time counted from the window's left edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import Eigenpairs, FourierCollocation, flip
from jaxnft.scattering.fourier.krylov import cocg
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import jost_at_samples
from jaxnft.xla.loops import fast_length


class Response(NamedTuple):
    """δ(quantity k) = Σ_m direct[k, m] δq_m + conjugate[k, m] δq_m*."""

    direct: Array
    conjugate: Array


def _response(products: Array) -> Response:
    """From products of Jost components (n, 2, K): the second ones meet δq, the first δq*."""
    return Response(products[:, 1].T, products[:, 0].T)


def scattering_responses(
    q: Array, x: Array, slope: Array, method: Integrator
) -> tuple[Response, Response]:
    """The responses of x and ln b, from the Jost solutions φ, ψ and their derivatives in λ:

    δλ = −(1/a′) ∫ (φ2 ψ2 δq + φ1 ψ1 δq*) dt,
    δ ln b = −(1/a′) ∫ ((φ2′ψ2 − φ2 ψ2′) δq + (φ1′ψ1 − φ1 ψ1′) δq*) dt.
    """
    (phi, psi), (d_phi, d_psi) = jax.jvp(
        lambda x: jost_at_samples(q, x, method), (x,), (jnp.ones_like(x),)
    )
    t = (np.arange(q.size) + 0.5)[:, None, None]  # from the scaling of φ and ψ by exp(±jλt)
    wronskians = d_phi * psi - phi * d_psi - 2j * t * phi * psi
    return _response(-phi * psi / slope[None, None]), _response(-wronskians / slope[None, None])


def continuous_responses(q: Array, x: Array, method: Integrator) -> tuple[Response, Response]:
    """δa = ∫ (φ2 ψ2 δq + φ1 ψ1 δq*) dt and δb = ∫ (φ2 ψ1* δq − φ1 ψ2* δq*) dt, at real x."""
    phi, psi = jost_at_samples(q, x.astype(complex), method)
    rotation = jnp.exp(-2j * (np.arange(q.size) + 0.5)[:, None, None] * x[None, None])
    signs = np.array([-1, 1])[None, :, None]
    return _response(phi * psi), _response(signs * phi * psi[:, ::-1].conj() * rotation)


def _through_sigma(left: Array, psi: Array, n: int) -> Response:
    """leftᵀ Σ_k, where Σ_k maps the noise to L̃ψ = −j (J_2 c̃, J_1 Π c̃*).

    The Toeplitz J_i are never formed: their transposes act as correlations.
    """
    half = n // 2
    size = fast_length(3 * half + 1)
    lags = jnp.fft.ifft(jnp.fft.fft(left, size) * jnp.fft.fft(flip(psi), size))
    by_mode = -1j * lags[..., half : 3 * half + 1]
    on_c, on_conjugate = by_mode[:, 0, :n], by_mode[:, 1, ::-1][:, :n]
    phases = collocation.centering(n)[None]
    return Response(
        jnp.fft.fft(jnp.fft.ifftshift(on_c * phases, -1)) / n,
        jnp.fft.ifft(jnp.fft.ifftshift(on_conjugate * phases.conj(), -1)),
    )


def collocation_responses(
    q: Array, pairs: Eigenpairs, valid: Array, dt: float, method: FourierCollocation
) -> tuple[Response, Response]:
    """The responses of x and ln b that are the D and H of García-Gómez and Aref, Section IV:

    d_k = ψᵀΠ Σ / ψᵀΠψ and h_k = (b u_1ᵀ, −u_2ᵀ) S Σ / u_1ᵀψ_1, with S = (L − λ − P)⁻¹ (1 − P).
    """
    n, apply = q.size, collocation.operator(q)

    def through_drazin(x: Array, psi: Array, u: Array, valid: Array) -> Array:
        # row · S costs one solve, because Sᵀ = ΠSΠ; and row · P = 0. The weight of P is free.
        left, right = jnp.where(valid, (u * psi).sum(-1), 1)
        row = u * jnp.stack([1 / left, -1 / right])[:, None]

        def matrix(y: Array) -> Array:
            return flip(apply(y) - x * y - x.imag * psi * (flip(psi) * y).sum())

        def solve(matrix: Callable[[Array], Array], rhs: Array) -> Array:
            inverse = 1 / (collocation.diagonal(n) - x)
            return cocg(matrix, jnp.where(valid, rhs, 0), lambda r: flip(r) * inverse)

        return flip(lax.custom_linear_solve(matrix, row, solve, symmetric=True))

    u, _ = collocation.probes(pairs.x, n, dt, method)
    d = _through_sigma(flip(pairs.psi), pairs.psi, n)
    rows = lax.map(lambda each: through_drazin(*each), (pairs.x, pairs.psi, u, valid))
    h = _through_sigma(rows, pairs.psi, n)
    # That b is about the window's center, n / 2 samples from the left edge.
    return d, jax.tree.map(lambda h, d: h - 1j * n * d, h, d)
