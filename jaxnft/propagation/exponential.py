"""Steps for a perturbed fiber: the exponential Runge-Kutta schemes of Cox and Matthews (2002).

All that is linear and the same at every time is integrated exactly, so dispersion of any order and
filters are not stiff. Splitting would not do: beyond second order it needs steps backward, which a
filter cannot take.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.loops import vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import horner
from jaxnft.equations.base import Equation
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation

_TERMS = 18  # of a series, which is then exact to rounding for |u| < 1


def phi_functions(u: Array) -> tuple[Array, Array, Array]:
    """φ_k(u) = Σ uⁱ / (i + k)!, for k from 1 to 3."""
    near = jnp.abs(u) < 1  # where the closed forms would cancel
    small = jnp.where(near, u, 0)
    large = jnp.where(near, 1, u)
    third = horner([1 / math.factorial(i + 3) for i in range(_TERMS)], small)
    first = jnp.where(near, 1 + small / 2 + small**2 * third, (jnp.exp(large) - 1) / large)
    second = jnp.where(near, 1 / 2 + small * third, (first - 1) / large)
    return first, second, jnp.where(near, third, (second - 1 / 2) / large)


def linear_part(perturbation: Perturbation, grid: Grid, equation: Equation) -> Array:
    """The rate at each frequency of a faint pulse: the FFT of the response to an impulse.

    Where that is not the whole of it, the rest is stepped with the nonlinear terms.
    """
    size = equation.polarizations
    middle = grid.n // 2
    impulses = np.eye(size)[..., None] * (np.arange(grid.n) == middle)
    probes = equation.without_axis(np.stack([impulses, 1j * impulses]))

    def response(probe: Array) -> Array:
        return jax.jvp(lambda q: perturbation(q, grid), (jnp.zeros_like(probe),), (probe,))[1]

    real, imaginary = equation.with_axis(jax.vmap(jax.vmap(response))(probes))
    own = (real - 1j * imaginary)[np.arange(size), np.arange(size)] / 2
    rates = jnp.fft.fft(jnp.roll(own, -middle, -1))
    return equation.without_axis(jnp.where(jnp.isfinite(rates).all(), rates, 0))


def remainder(perturbation: Perturbation, linear: Array, grid: Grid, spectrum: Array) -> Array:
    """The FFT of what the perturbation adds to its `linear_part`."""
    return jnp.fft.fft(perturbation(jnp.fft.ifft(spectrum), grid)) - linear * spectrum


def stepper(
    perturbation: Perturbation, rate: Array, h: Array, grid: Grid, equation: Equation, order: int
) -> Callable[[Array], Array]:
    """One step of v′ = Lv + F(v), from FFT to FFT. `rate` is the fiber's own part of L."""
    rest = perturbation._nonlinear_terms()
    linear = linear_part(rest, grid, equation)
    u = h * (linear_part(perturbation, grid, equation) + equation.spread(rate))  # hL
    whole = jnp.exp(u)
    half = jnp.exp(u / 2)
    phi_1, phi_2, phi_3 = phi_functions(u)
    half_way = h / 2 * phi_functions(u / 2)[0]  # what a constant F adds in half a step

    def force(spectrum: Array) -> Array:
        q = jnp.fft.ifft(spectrum)
        kerr = q * equation.spread(2j * equation.sign * equation.power(q))
        return jnp.fft.fft(kerr + rest(q, grid)) - linear * spectrum

    def of_second_order(v: Array) -> Array:
        """Their ETD2RK: a step with F constant, corrected for F's change along it."""
        at_start = force(v)
        guess = whole * v + h * phi_1 * at_start
        return guess + h * phi_2 * (force(guess) - at_start)

    def of_fourth_order(v: Array) -> Array:
        """Their ETD4RK: two estimates a and b at the middle, and one at the end."""
        at_start = force(v)
        a = half * v + half_way * at_start
        at_a = force(a)
        at_b = force(half * v + half_way * at_a)
        at_end = force(half * a + half_way * (2 * at_b - at_start))
        return whole * v + h * (
            (phi_1 - 3 * phi_2 + 4 * phi_3) * at_start
            + (2 * phi_2 - 4 * phi_3) * (at_a + at_b)
            + (4 * phi_3 - phi_2) * at_end
        )

    return of_second_order if order == 2 else of_fourth_order


@program
def change_by(perturbation: Perturbation, q: Array, grid: Grid, equation: Equation) -> Array:
    """R for each pulse of a batch."""
    return vmap_over(lambda q: perturbation(q, grid), equation.batch_shape(q))(q)
