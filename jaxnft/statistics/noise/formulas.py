"""First-order perturbation formulas. Nothing here differentiates with respect to the pulse.

Each formula gives a `Response`, in sample units and with time counted from the window's left edge.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import fast_length
from jaxnft.base.xla.matrices import Rows, adjugate, dot, stacked
from jaxnft.base.xla.split import Split, computed_once
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import Eigenpairs, FourierCollocation, flip
from jaxnft.scattering.fourier.krylov import cocg
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import jost_at_samples
from jaxnft.types.grid import centering


class Response(NamedTuple):
    """δ(quantity k) = Σ direct[k] δq + conjugate[k] δq*, over the polarizations and samples."""

    direct: Array  # (quantities, P, n)
    conjugate: Array


# The factors of δq_p and then of δq_p* under an integral, each of shape (K, n).
Kernel = list[Split]


def _adjugate_slope(matrix: Rows, slope: Rows) -> Rows:
    return jax.jvp(adjugate, (matrix,), (slope,))[1]


def eigenvalue_kernels(
    jost: Rows, slope: Rows, b: list[Split], t: Any, equation: Equation = SCALAR
) -> tuple[Kernel, list[Kernel]]:
    """The kernels of −a′ δλ and of −a′ δb_p, from the scaled matrix (φ, ψ) and its λ-derivative.

    The rows χ and ρ_p of the matrix's adjugate solve the adjoint problem, and

        δλ = −(1/a′) ∫ χ δU φ dt,   δb_p = (1/a′) ∫ (ρ_p′ δU ψb + b_p χ′ δU φ) dt.

    At an eigenvalue φ = ψb, and each term has the one that is accurate where its row is large.
    Scaling `b`, given by polarization, scales δb alike.
    """
    (chi, *_), (d_chi, *d_rho) = adjugate(jost), _adjugate_slope(jost, slope)
    phi, from_right = [row[0] for row in jost], [dot(row[1:], b) for row in jost]
    of_lambda = computed_once(equation.variation(chi, phi))
    # The solutions' scaling by exp(±jλt) adds the term in t.
    common = [
        x + (y * (2 * t)).times_j()
        for x, y in zip(equation.variation(d_chi, phi), of_lambda, strict=True)
    ]
    return of_lambda, [
        [-(x + y * part) for x, y in zip(equation.variation(row, from_right), common, strict=True)]
        for row, part in zip(d_rho, b, strict=True)
    ]


def _response(*kernels: Kernel) -> Response:
    values = jnp.concatenate([stacked(kernel).join().swapaxes(0, 1) for kernel in kernels])
    return Response(*jnp.split(values, 2, axis=1))


def _split(rows: Rows) -> Rows:
    return [[*map(Split.of, row)] for row in rows]


def _unit(x: Array, equation: Equation) -> Array:
    """The factor (K, 1) that makes the adjugate's rows the adjoint solutions, on the half cells."""
    determinant = jnp.broadcast_to(equation.free_solutions(x / 2)[2], x.shape)
    return 2.0 ** (1 - equation.dimension) / determinant[:, None]


def scattering_responses(
    q: Array, x: Array, slope: Array, b: Array, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    """The responses of x and of b.ravel(), for the roots x with their a′ and b (P, K)."""
    jost, d_jost = jax.jvp(
        lambda x: _split(jost_at_samples(q, x, method, equation).rows()), (x,), (jnp.ones_like(x),)
    )
    t, scale = np.arange(q.shape[1])[None] + 0.5, Split.of(-_unit(x, equation) / slope[:, None])
    of_x, of_b = eigenvalue_kernels(jost, d_jost, [*map(Split.of, b[..., None])], t, equation)
    of_x, *of_b = ([part * scale for part in kernel] for kernel in (of_x, *of_b))
    return _response(of_x), _response(*of_b)


def continuous_responses(
    q: Array, x: Array, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    """δa = ∫ χ δU φ dt and δb_p = ∫ ψ_pᴴ δU φ dt, at real x."""
    jost = _split(jost_at_samples(q, x.astype(complex), method, equation).rows())
    phi, *psi = ([*column] for column in zip(*jost, strict=True))
    rotation = Split.of(jnp.exp(-2j * x[:, None] * (np.arange(q.shape[1])[None] + 0.5)))
    unit = Split.of(_unit(x, equation))
    chi = [part * unit for part in adjugate(jost)[0]]
    rows = [
        [part.conj() * rotation for part in row] for row in equation.adjoint_conjugates(chi, psi)
    ]
    of_b = [equation.variation(row, phi) for row in rows]
    return _response(equation.variation(chi, phi)), _response(*of_b)


def _through_sigma(left: Array, psi: Array, n: int) -> Response:
    """leftᵀ Σ_k, where Σ_k maps the noise to L̃ψ = −j (J_2 c̃, J_1 Π c̃*).

    The Toeplitz J_i are never formed: their transposes act as correlations.
    """
    half = n // 2
    size = fast_length(3 * half + 1)
    lags = jnp.fft.ifft(jnp.fft.fft(left, size) * jnp.fft.fft(flip(psi), size))
    by_mode = -1j * lags[..., half : 3 * half + 1]
    on_c, on_conjugate = by_mode[:, 0, :n], by_mode[:, 1, ::-1][:, :n]
    phases = centering(n)[None]
    return Response(
        jnp.fft.fft(jnp.fft.ifftshift(on_c * phases, -1))[:, None] / n,
        jnp.fft.ifft(jnp.fft.ifftshift(on_conjugate * phases.conj(), -1))[:, None],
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
