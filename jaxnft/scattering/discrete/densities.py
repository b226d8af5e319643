"""Where in time each soliton lies: the squares of the eigenfunctions."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import bound_states


@jax.jit
def densities(q: Array, eigenvalues: Array, dt: float, equation: Equation) -> Array:
    """Of shape (K, n), each up to a factor."""
    states = bound_states(
        equation.in_sample_units(q, dt), eigenvalues * dt, DEFAULT_METHOD, equation
    )
    vectors = states.vectors[:, :1] if equation.real else states.vectors  # ψ without ψ′
    return (abs2(vectors).sum(1) * jnp.exp(2 * states.exponents.real)).T
