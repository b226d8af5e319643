"""The noise map by perturbation formulas: find the roots, and then evaluate their responses.

The formulas are in `formulas.py` for the integrators, and in `collocation_formulas.py` for Fourier
collocation. This file takes their results from sample units to the user's.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import like, namespace
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import HARMLESS, Guesses, Roots
from jaxnft.scattering.discrete.solvers import solver_for
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.statistics.noise import formulas
from jaxnft.statistics.noise.collocation_formulas import collocation_responses
from jaxnft.statistics.noise.linear_map import Linearized, Response, on_coefficients
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status

_FAILED = complex(np.nan, np.nan)


@program
def by_formulas(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> Linearized:
    if isinstance(method, FourierCollocation):
        return _by_collocation(q, guess, start, dt, method, equation)
    samples = equation.in_sample_units(q, dt)
    found = solver_for(method, equation).follow(samples, Guesses(guess * dt), dt, method, equation)
    return at_roots(q, found, start, dt, method, equation)


def at_roots(
    q: Array, found: Roots, start: float, dt: float, method: Integrator, equation: Equation
) -> Linearized:
    """`by_formulas` for roots that are found already. With NumPy's, only `_responses` compiles."""
    xp = namespace(found.x)
    valid = found.status == Status.OK
    b, _ = roots.scaled_amplitudes(found, start, dt, equation)
    x = xp.where(valid, found.x, HARMLESS)
    slope = xp.where(valid, found.slope, 1)
    of_x, of_b = like(x, _responses(q, x, slope, b, dt, method, equation))
    d = on_coefficients(of_x)
    h = on_coefficients(of_b)
    spectrum = solver_for(method, equation).in_physical_units(found, start, dt, equation)
    return Linearized(spectrum, *_in_physical_units(d, h, b, found, start, dt, equation))


@program
def _responses(
    q: Array, x: Array, slope: Array, b: Array, dt: float, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    samples, _ = roots.screen(equation.in_sample_units(q, dt), method.reach)
    if equation.background:
        return formulas.background_responses(q, samples, x, slope, b, method, equation)
    return formulas.scattering_responses(samples, x, slope, b, method, equation)


def _by_collocation(
    q: Array, guess: Array, start: float, dt: float, method: FourierCollocation, equation: Equation
) -> Linearized:
    q, pairs = collocation.matrix_free(q * dt, guess * dt)
    found = collocation.read(pairs, q.size, dt, method)
    valid = found.status == Status.OK
    b, _ = roots.scaled_amplitudes(found, start, dt, equation)
    of_x, of_log_b = collocation_responses(q, pairs, valid, dt, method)
    d = on_coefficients(of_x)
    log_h = on_coefficients(of_log_b)
    spectrum = roots.in_physical_units(found, start, dt, equation)
    return Linearized(spectrum, *_in_physical_units(d, b.T * log_h, b, found, start, dt, equation))


def _in_physical_units(
    d: Array, h: Array, b: Array, found: Roots, start: float, dt: float, equation: Equation
) -> tuple[Array, Array]:
    """D and H, from rows in sample units that count time from the window's left edge."""
    xp = namespace(d)
    # A sample is q dt^dimension, and x is λ dt.
    d = d * dt ** (equation.dimension - 1)
    valid = found.status == Status.OK
    lam = xp.where(valid, found.x, HARMLESS) / dt
    # From t = 0, b has the further factor exp(−2j wavenumber start), which moves with λ.
    lever = equation.first_cell(start, dt) * equation.wavenumber_slope(lam)[None]
    h = h * dt**equation.dimension - ((2j * lever * b)[..., None] * d[None]).reshape(h.shape)
    if equation.is_dark:  # λ is real, and b is the size of φ / ψ
        d = d.real + 0j
        h = (h * (abs(b) / b).T).real + 0j
    valid_in_h = xp.tile(valid, len(b))
    return xp.where(valid[:, None], d, _FAILED), xp.where(valid_in_h[:, None], h, _FAILED)


def at_one_xi(
    q: Array, xi: Array, start: float, dt: float, method: Integrator, equation: Equation
) -> Array:
    """The row of A, and then those of B."""
    samples, status = roots.screen(equation.in_sample_units(q, dt), method.reach)
    of_a, of_b = formulas.continuous_responses(samples, xi[None] * dt, method, equation)
    from_zero = lax.exp(-2j * xi * start)  # time was counted from the left edge
    rows = jnp.concatenate([on_coefficients(of_a), on_coefficients(of_b) * from_zero])
    rows *= dt**equation.dimension
    return masked((status == Status.OK) & (jnp.abs(xi) * dt < method.reach), rows)
