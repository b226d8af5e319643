"""How λ, b and a answer to a change of the pulse, by integrals over the Jost solutions.

Write the scattering problem as v′ = U v, and let δU be the change that δq makes. If φ solves it,
and the row χ solves the adjoint problem χ′ = −χ U, then (χ δφ)′ = χ δU φ. Integrating that gives
δa = ∫ χ δU φ dt, and keeping a(λ) = 0 gives δλ. This is first-order perturbation theory. It is what
equation (32) of García-Gómez and Aref (arXiv:1901.11419) becomes on the whole line.

Nothing here differentiates with respect to the pulse. All is in sample units, with time counted
from the window's left edge.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.base.xla.matrices import Rows, adjugate, dot, stacked
from jaxnft.base.xla.split import Split, computed_once
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import direction, end_means, end_size
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import jost_at_samples
from jaxnft.statistics.noise.linear_map import Response

# The factors of δq_p and then of δq_p* under an integral, each of shape (K, n).
Kernel = list[Split]


def eigenvalue_kernels(
    jost: Rows, slope: Rows, b: list[Split], t: EitherArray | Split, equation: Equation = SCALAR
) -> tuple[Kernel, list[Kernel]]:
    """The kernels of −a′ δλ and of −a′ δb_p, from the scaled matrix (φ, ψ) and its λ-derivative.

    The rows χ and ρ_p of the matrix's adjugate solve the adjoint problem, and

        δλ = −(1/a′) ∫ χ δU φ dt,   δb_p = (1/a′) ∫ (ρ_p′ δU ψb + b_p χ′ δU φ) dt.

    At an eigenvalue φ = ψb, and each term has the one that is accurate where its row is large.
    Scaling `b`, given by polarization, scales δb alike.
    """
    # A slope here is one in λ, of the matrix that was given: the pulse is not differentiated.
    adjoint, adjoint_slope = jax.jvp(adjugate, (jost,), (slope,))
    chi = adjoint[0]
    chi_slope, *rho_slopes = adjoint_slope
    phi = [row[0] for row in jost]
    psi_b = [dot(row[1:], b) for row in jost]

    of_lambda = computed_once(equation.variation(chi, phi))  # χ δU φ
    # χ′ δU φ. The solutions' scaling by exp(±jλt) adds the term in t.
    from_left = [
        with_slope + (without * (t * 2)).times_j()
        for with_slope, without in zip(equation.variation(chi_slope, phi), of_lambda, strict=True)
    ]

    def of_amplitude(rho_slope: list[Split], b_p: Split) -> Kernel:
        from_right = equation.variation(rho_slope, psi_b)  # ρ_p′ δU ψb
        return [-(right + left * b_p) for right, left in zip(from_right, from_left, strict=True)]

    return of_lambda, [of_amplitude(*pair) for pair in zip(rho_slopes, b, strict=True)]


def _response(*kernels: Kernel) -> Response:
    values = jnp.concatenate([stacked(kernel).join().swapaxes(0, 1) for kernel in kernels])
    return Response(*jnp.split(values, 2, axis=1))


def _split(rows: Rows) -> Rows:
    return [[*map(Split.of, row)] for row in rows]


def _unit(x: Array, equation: Equation) -> Array:
    """The factor (K, 1) that makes the adjugate's rows the adjoint solutions, on the half cells."""
    determinant = jnp.broadcast_to(equation.free_solutions(x / 2)[2], x.shape)
    return 2.0 ** (1 - equation.dimension) / determinant[:, None]


def _scaled_kernels(
    q: Array, x: Array, slope: Array, b: Array, method: Integrator, equation: Equation
) -> list[Kernel]:
    """Those of δx and of each δb_p, for the roots x with their a′ and b (P, K)."""

    def jost_at(x: Array) -> Rows:
        return _split(jost_at_samples(q, x, method, equation).rows())

    jost, jost_slope = jax.jvp(jost_at, (x,), (jnp.ones_like(x),))
    t: Any = np.arange(q.shape[1])[None] + 0.5
    if (ends := equation.ends(q)) is None:
        unit = _unit(x, equation)
    else:  # the solutions are scaled by exp(±jζt), and dζ/dx is x / ζ
        unit = 1 / ends.free_solutions(x)[2][:, None]
        t = Split.of((x / ends.wavenumber(x))[:, None]) * t
    scale = Split.of(-unit / slope[:, None])  # −1 / a′
    by_polarization = [Split.of(b_p) for b_p in b[..., None]]
    of_x, of_b = eigenvalue_kernels(jost, jost_slope, by_polarization, t, equation)
    return [[part * scale for part in kernel] for kernel in (of_x, *of_b)]


def scattering_responses(
    q: Array, x: Array, slope: Array, b: Array, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    """The responses of x and of b.ravel()."""
    of_x, *of_b = _scaled_kernels(q, x, slope, b, method, equation)
    return _response(of_x), _response(*of_b)


def background_responses(
    field: Array, q: Array, x: Array, slope: Array, b: Array, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    """The same for a `field` on a background, whose outer samples also turn its two ends.

    q is that field in sample units, with its left end turned to the phase 0 and with margins.
    """
    own = equation.without_margin(q)
    left_mean, right_mean = end_means(own[0])
    size = end_size(field.size)
    places = np.arange(field.size)[None]
    # An end has the angle of its mean, which changes by Σ (weight δq + weight* δq*).
    left_weights = (places < size) / (2j * size * left_mean)
    right_weights = (places >= field.size - size) / (2j * size * right_mean)
    turn = direction(end_means(field)[0]).conj()  # from the field to q

    def response(kernel: Kernel, of_psi: Array | float) -> Response:
        direct, conjugate, by_turn = (part.join() for part in kernel)
        direct = equation.without_margin(direct)
        conjugate = equation.without_margin(conjugate)
        # The right end turns at the window's edge, which lies between these two samples.
        edge = equation.margin + field.size
        by_right = by_turn[:, edge - 1 : edge + 1].mean(1, keepdims=True) + of_psi
        # To turn the whole field with both its ends changes nothing.
        by_window = 1j * (direct * own - conjugate * own.conj()).sum(1, keepdims=True)
        by_left = -by_right - by_window
        direct += by_left * left_weights + by_right * right_weights
        conjugate += by_left * left_weights.conj() + by_right * right_weights.conj()
        return Response((direct * turn)[:, None], (conjugate * turn.conj())[:, None])

    of_x, of_b = _scaled_kernels(q, x, slope, b, method, equation)
    # ψ keeps its second component as the right end turns, where a mere turn would move both.
    return response(of_x, 0.0), response(of_b, -0.5j * b.T)


def continuous_responses(
    q: Array, x: Array, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    """δa = ∫ χ δU φ dt and δb_p = ∫ ψ_pᴴ δU φ dt, at real x."""
    jost = _split(jost_at_samples(q, x.astype(complex), method, equation).rows())
    phi, *psi = (list(column) for column in zip(*jost, strict=True))
    # φ and ψ were scaled by exp(±jxt), which cancels in χφ but doubles in ψᴴφ.
    t = np.arange(q.shape[1])[None] + 0.5
    rotation = Split.of(jnp.exp(-2j * x[:, None] * t))
    unit = Split.of(_unit(x, equation))
    chi = [part * unit for part in adjugate(jost)[0]]
    adjoints = [
        [part.conj() * rotation for part in row] for row in equation.adjoint_conjugates(chi, psi)
    ]
    of_b = [equation.variation(row, phi) for row in adjoints]
    return _response(equation.variation(chi, phi)), _response(*of_b)
