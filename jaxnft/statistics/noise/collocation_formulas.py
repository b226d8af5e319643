"""The rows d_k and h_k of D and H, as García-Gómez and Aref derive them (arXiv:1901.11419, IV).

Noise adds L̃ to the collocation matrix L. By their Theorem 1, an eigenpair then moves by

    λ̃ = φᴴ L̃ψ / φᴴψ   (32),      ψ̃ = −S L̃ψ   (33),

where the left eigenvector is φᴴ = ψᵀΠ (29), and S is the Drazin inverse of L − λ (31). Both are
linear in the noise's coefficients c̃, through L̃ψ = Σ (Re c̃, Im c̃) (41). So each row is some vector
times Σ: `_times_sigma` applies that, and no matrix is ever formed.

Nothing here differentiates with respect to the pulse. All is in sample units.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.loops import fast_length
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import Eigenpairs, FourierCollocation, flip
from jaxnft.scattering.fourier.krylov import cocg
from jaxnft.statistics.noise.linear_map import Response
from jaxnft.types.grid import centering


def _times_sigma(left: Array, psi: Array, n: int) -> Response:
    """leftᵀ Σ_k, where Σ_k maps the noise to L̃ψ = −j (J_2 c̃, J_1 Π c̃*): equations (39) to (42)."""
    half = n // 2
    size = fast_length(3 * half + 1)
    # J_i is the Toeplitz matrix of ψ_i, so its transpose acts as a correlation with ψ_i.
    lags = jnp.fft.ifft(jnp.fft.fft(left, size) * jnp.fft.fft(flip(psi), size))
    by_mode = -1j * lags[..., half : 3 * half + 1]
    on_c = by_mode[:, 0, :n]
    on_conjugate = by_mode[:, 1, ::-1][:, :n]  # Π reverses the modes
    # c̃ is the transform (9) of the samples' noise.
    phases = centering(n)[None]
    return Response(
        direct=jnp.fft.fft(jnp.fft.ifftshift(on_c * phases, -1))[:, None] / n,
        conjugate=jnp.fft.ifft(jnp.fft.ifftshift(on_conjugate * phases.conj(), -1))[:, None],
    )


def _times_drazin_inverse(
    apply: Callable[[Array], Array], n: int, x: Array, psi: Array, u: Array, valid: Array
) -> Array:
    """(u_1ᵀ / u_1ᵀψ_1, −u_2ᵀ / u_2ᵀψ_2) S for one eigenpair: equation (37), divided by b."""
    left, right = jnp.where(valid, (u * psi).sum(-1), 1)
    row = u * jnp.stack([1 / left, -1 / right])[:, None]

    # S = (L − λ − P)⁻¹ (1 − P), with the projector P = ψψᵀΠ of (30). This row has row · P = 0, so
    # 1 − P drops out, and any weight of P will do: Im λ keeps the matrix well scaled.
    def shifted(y: Array) -> Array:
        return flip(apply(y) - x * y - x.imag * psi * (flip(psi) * y).sum())

    def solve(matrix: Callable[[Array], Array], rhs: Array) -> Array:
        inverse_diagonal = 1 / (collocation.diagonal(n) - x)
        return cocg(matrix, jnp.where(valid, rhs, 0), lambda r: flip(r) * inverse_diagonal)

    # Sᵀ = ΠSΠ, so a row times S costs one solve with the symmetric Π (L − λ − P).
    return flip(lax.custom_linear_solve(shifted, row, solve, symmetric=True))


def collocation_responses(
    q: Array, pairs: Eigenpairs, valid: Array, dt: float, method: FourierCollocation
) -> tuple[Response, Response]:
    """The responses of x and of ln b, with time counted from the window's left edge."""
    n = q.size
    through_s = functools.partial(_times_drazin_inverse, collocation.operator(q), n)
    u, _ = collocation.probes(pairs.x, n, dt, method)

    d = _times_sigma(flip(pairs.psi), pairs.psi, n)  # (44), with ψᵀΠψ = 1
    rows = lax.map(lambda each: through_s(*each), (pairs.x, pairs.psi, u, valid))
    h = _times_sigma(rows, pairs.psi, n)  # (47)
    # That b is about the window's center. From the left edge it has the factor exp(−jxn).
    return d, jax.tree.map(lambda h, d: h - 1j * n * d, h, d)
