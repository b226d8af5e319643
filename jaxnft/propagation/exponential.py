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

from jaxnft.base.xla.arrays import EitherArray, Number
from jaxnft.base.xla.loops import vmap_over
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import horner
from jaxnft.equations.base import Equation
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import Perturbation

_TERMS = 18  # of a series, which is then exact to rounding for |u| < 1
INSIDE = 1e-9  # of a step. Where a fiber jumps at a step's end, the step sees only its own side

Step = Callable[[Array, Array], Array]  # from the FFT at a distance, to the FFT one step later


def phi_functions(u: Array) -> tuple[Array, Array, Array]:
    """φ_k(u) = Σ uⁱ / (i + k)!, for k from 1 to 3."""
    near = jnp.abs(u) < 1  # where the closed forms would cancel
    small = jnp.where(near, u, 0)
    large = jnp.where(near, 1, u)
    third = horner([1 / math.factorial(i + 3) for i in range(_TERMS)], small)
    first = jnp.where(near, 1 + small / 2 + small**2 * third, (jnp.exp(large) - 1) / large)
    second = jnp.where(near, 1 / 2 + small * third, (first - 1) / large)
    return first, second, jnp.where(near, third, (second - 1 / 2) / large)


def linear_part(perturbation: Perturbation, grid: Grid, equation: Equation, z: Number) -> Array:
    """The rate at each frequency of a faint pulse: the FFT of the response to an impulse.

    Where that is not the whole of it, the rest is stepped with the nonlinear terms.
    """
    size = equation.polarizations
    middle = grid.n // 2
    impulses = np.eye(size)[..., None] * (np.arange(grid.n) == middle)
    probes = equation.without_axis(
        np.stack([impulses] if equation.real else [impulses, 1j * impulses])
    )

    def response(probe: Array) -> Array:
        still = jnp.zeros_like(probe)
        return jax.jvp(lambda q: perturbation._change(q, grid, z), (still,), (probe,))[1]

    responses = equation.with_axis(jax.vmap(jax.vmap(response))(probes))
    # Of a complex pulse, the part that acts on q and not on its conjugate.
    linear = responses[0] if equation.real else (responses[0] - 1j * responses[1]) / 2
    own = linear[np.arange(size), np.arange(size)]
    rates = jnp.fft.fft(jnp.roll(own, -middle, -1))
    return equation.without_axis(jnp.where(jnp.isfinite(rates).all(), rates, 0))


def stepper(
    perturbation: Perturbation,
    rate: EitherArray,
    h: Array,
    grid: Grid,
    equation: Equation,
    order: int,
) -> Step:
    """Steps of v′ = Lv + F(v). `rate` is the fiber's own part of L."""

    def with_linear_part_at(z: Number) -> Step:
        rest = perturbation._nonlinear_terms()
        linear = linear_part(rest, grid, equation, z)
        nonlinear = rest._force(grid, equation)

        def force(spectrum: Array, z: Array) -> Array:
            return nonlinear(jnp.fft.ifft(spectrum), z) - linear * spectrum

        exact = linear_part(perturbation, grid, equation, z) + equation.spread(rate)
        return _cox_and_matthews(exact, force, h, order)

    if perturbation._varies:  # then each step takes L at its own middle, and F has what is left
        return lambda spectrum, z: with_linear_part_at(z + h / 2)(spectrum, z)
    return with_linear_part_at(0.0)


def _cox_and_matthews(
    linear: Array, force: Callable[[Array, Array], Array], h: Array, order: int
) -> Step:
    u = h * linear
    whole = jnp.exp(u)
    half = jnp.exp(u / 2)
    phi_1, phi_2, phi_3 = phi_functions(u)
    half_way = h / 2 * phi_functions(u / 2)[0]  # what a constant F adds in half a step
    start = INSIDE * h
    end = h - start

    def of_second_order(v: Array, z: Array) -> Array:
        """Their ETD2RK: a step with F constant, corrected for F's change along it."""
        at_start = force(v, z + start)
        guess = whole * v + h * phi_1 * at_start
        return guess + h * phi_2 * (force(guess, z + end) - at_start)

    def of_fourth_order(v: Array, z: Array) -> Array:
        """Their ETD4RK: two estimates a and b at the middle, and one at the end."""
        at_start = force(v, z + start)
        a = half * v + half_way * at_start
        at_a = force(a, z + h / 2)
        at_b = force(half * v + half_way * at_a, z + h / 2)
        at_end = force(half * a + half_way * (2 * at_b - at_start), z + end)
        return whole * v + h * (
            (phi_1 - 3 * phi_2 + 4 * phi_3) * at_start
            + (2 * phi_2 - 4 * phi_3) * (at_a + at_b)
            + (4 * phi_3 - phi_2) * at_end
        )

    return of_second_order if order == 2 else of_fourth_order


@program
def change_by(
    perturbation: Perturbation, q: Array, grid: Grid, z: Number, equation: Equation
) -> Array:
    """R for each pulse of a batch."""
    return vmap_over(lambda q: perturbation._change(q, grid, z), equation.batch_shape(q))(q)
