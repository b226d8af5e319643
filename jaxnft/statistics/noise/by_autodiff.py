"""The noise map as the Jacobian of the forward transform itself, by reverse mode.

It uses no perturbation formula, so it can check them. Roots are differentiated through a(λ) = 0, in
`scattering/discrete/roots.py`, and collocation's through its eigenproblem.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.coefficients import continuous_core
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.statistics.noise.linear_map import Linearized, Response, on_coefficients
from jaxnft.types.spectra import DiscreteSpectrum, masked

Auxiliary = TypeVar("Auxiliary")

_CHUNK = 2**16  # samples times results that are pulled back together


def _jacobian(
    function: Callable[[Array], tuple[Array, Auxiliary]], q: Array
) -> tuple[Array, Auxiliary]:
    """The rows on Fourier coefficients of a complex vector function."""
    values, pullback, auxiliary = jax.vjp(function, q, has_aux=True)
    # One pass for each real part, and one for each imaginary part: Im f is Re(−jf).
    seeds = jnp.concatenate([jnp.eye(values.size), -1j * jnp.eye(values.size)])
    (gradients,) = map_batch(pullback, seeds.shape[:1], _CHUNK // (q.size * values.size), seeds)
    # JAX's cotangent g of a real quantity means δ(quantity) = Re Σ g δq = Σ (g δq + g* δq*) / 2.
    of_real, of_imaginary = gradients.reshape(2, values.size, -1, q.shape[-1]) / 2
    response = Response(
        direct=of_real + 1j * of_imaginary,
        conjugate=of_real.conj() + 1j * of_imaginary.conj(),
    )
    return masked(jnp.isfinite(values)[:, None], on_coefficients(response)), auxiliary


@program
def by_autodiff(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> Linearized:
    def transform(q: Array) -> tuple[Array, DiscreteSpectrum]:
        spectrum = from_guesses(q, guess, start, dt, method, equation)
        # b's mantissas carry its whole derivative, and stay in range far from t = 0.
        return jnp.concatenate([spectrum.eigenvalues, spectrum.mantissas.ravel()]), spectrum

    rows, spectrum = _jacobian(transform, q)
    d = masked(spectrum.valid[:, None], rows[: guess.size])
    return Linearized(spectrum, d, scaled_H=rows[guess.size :])


def at_one_xi(
    q: Array, xi: Array, start: float, dt: float, method: Integrator, equation: Equation
) -> Array:
    """The row of A, and then those of B."""

    def transform(q: Array) -> tuple[Array, None]:
        spectrum = continuous_core(q, xi, start, dt, method, equation)
        return jnp.append(spectrum.a, spectrum.b), None

    rows, _ = _jacobian(transform, q)
    return rows
