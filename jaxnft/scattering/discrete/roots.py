"""What surrounds Newton's method: the screening of its input, its derivative, and physical units.

The iteration is never differentiated. A root x keeps a(x, q) = 0, so by the implicit function
theorem δx = −δa / a′, and b and a′ follow by the chain rule. That takes one pass at the root,
however many it took to get there.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Number, constant, namespace
from jaxnft.base.xla.derivatives import without_derivative
from jaxnft.base.xla.loops import chunked
from jaxnft.base.xla.split import abs2, total
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import AT_BRANCH_POINT, Ends
from jaxnft.scattering.discrete import kick_sweep, newton, sensitivity
from jaxnft.scattering.discrete.evaluation import BySegments, Evaluator
from jaxnft.scattering.discrete.kick_sweep import ByKicks
from jaxnft.scattering.discrete.newton import HARMLESS, Background, Guesses, Roots
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.padded import Padded
from jaxnft.scattering.integrators.transfer import Cells, match, prepare, segment_matrices
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status, first_status

CHUNK = 6000  # samples times eigenvalues that are worked on together, to stay in cache
_LARGEST_EXPONENT = 709.0  # of a double
_FAILED = complex(np.nan, np.nan)

Inspect = Callable[[Array], Any]  # of a pulse (P, n)


def is_swept(method: object, equation: Equation) -> TypeGuard[Kicks]:
    return isinstance(method, Kicks) and equation.polarizations == 1


def chunk_size(n: int, count: int, method: object, equation: Equation) -> int:
    """How many pulses to work on together, for `count` eigenvalues."""
    if is_swept(method, equation):
        return kick_sweep.chunk_size(n, count)
    return CHUNK // (equation.polarizations * n * count)


def evaluator(q: Array, method: Integrator, equation: Equation) -> Evaluator:
    if is_swept(method, equation):
        return ByKicks.of(q, method)
    return BySegments(prepare(q, method, equation))


def iterate(
    q: Array,
    guesses: Guesses,
    status: Array,
    method: Integrator,
    equation: Equation,
    background: Background = None,
    height: Number = 0.0,
) -> Roots:
    """`newton.iterate` for a pulse (P, n). Nothing is differentiated."""
    pulse = evaluator(lax.stop_gradient(q), method, equation)
    return newton.iterate(pulse, guesses, status, method.reach, background, height)


class _AtRoots(NamedTuple):
    """The fields of `Roots` that have a derivative."""

    x: Array
    ratio: Array
    slope: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attach(
    method: Integrator, equation: Equation, q: Array, values: _AtRoots, time: Array, valid: Array
) -> _AtRoots:
    """The values as found, with the derivative in q that keeps a(x) = 0."""
    return values


@_attach.defjvp
def _attach_jvp(
    method: Integrator, equation: Equation, primals: tuple, tangents: tuple
) -> tuple[_AtRoots, _AtRoots]:
    q, _, time, valid = primals
    dq, *_ = tangents
    values = _attach(method, equation, *primals)  # by recursion, the rule holds at every order
    x = jnp.where(valid, values.x, HARMLESS)
    cells, d_cells = jax.jvp(lambda q: prepare(q, method, equation), (q,), (dq,))

    def a_and_ratio(cells: Cells, x: Array) -> tuple[Array, Array]:
        a, ratio, own_time = match(cells, x, segment_matrices(cells, x))
        # The root finder may have read b at another time than this pass does.
        moved = jnp.where(valid, time - own_time, 0)
        to_that_time = jnp.exp(2j * cells.wavenumber(x) * moved)
        return a, jnp.where(valid[:, None], ratio, 1) * to_that_time[:, None]

    def slopes(cells: Cells, x: Array) -> tuple[Array, Array]:
        _, in_x = jax.jvp(lambda x: a_and_ratio(cells, x), (x,), (jnp.ones_like(x),))
        return in_x

    _, (da, d_ratio) = jax.jvp(lambda cells: a_and_ratio(cells, x), (cells,), (d_cells,))
    slope, ratio_slope = slopes(cells, x)
    dx = -da / jnp.where(valid, slope, 1)
    # Only a residue needs the change of a′. It has its own passes, which drop out if it is unused.
    _, d_slope = jax.jvp(lambda cells, x: slopes(cells, x)[0], (cells, x), (d_cells, dx))
    return values, _AtRoots(dx, d_ratio + ratio_slope * dx[:, None], d_slope)


def screen(q: Array, reach: float) -> tuple[Array, Array]:
    """A pulse (P, n) that is safe to compute with (zero if `q` is not), and the status of `q`."""
    # One pass finds both faults: NaN and inf count as an infinite peak, and no finite value does.
    power = jnp.minimum(total([*abs2(q)]), np.finfo(float).max)
    peak = jnp.where(jnp.isfinite(q), power[None], np.inf).max()
    status = first_status(
        (peak == np.inf, Status.INVALID_INPUT), (peak > reach**2, Status.UNDERSAMPLED)
    )
    return jnp.where(status == Status.OK, q, 0), status


def screened_parts(
    q: Array, dt: float, factor: int, method: Integrator, equation: Equation
) -> tuple[Array, Array]:
    """`screen` for a pulse as users give it, on cells cut into `factor` parts."""
    q, status = screen(equation.in_sample_units(q, dt), method.reach * factor**equation.dimension)
    return method.subdivide(q, factor, equation), status


def _misplaced(x: Array, ends: Ends | None) -> list[tuple[Array, Status]]:
    """Where no eigenvalue can be."""
    if ends is None:
        return [(~(x.imag > 0), Status.INVALID_INPUT)]
    zeta = ends.wavenumber(x if ends.sign > 0 else x.real)
    return [
        ((ends.sign > 0) & ~(x.imag > 0), Status.INVALID_INPUT),
        (jnp.abs(zeta) < AT_BRANCH_POINT * ends.level, Status.BRANCH_POINT),
        (zeta.imag <= 0, Status.ON_THE_CUT),
    ]


def screen_guesses(x: Array, reach: float, pulse_status: Array, ends: Ends | None = None) -> Array:
    return first_status(
        (~jnp.isfinite(x), Status.INVALID_INPUT),
        *_misplaced(x, ends),
        (jnp.abs(x) > reach, Status.UNDERSAMPLED),
        otherwise=pulse_status,
    )


def scaled_amplitudes(
    roots: Roots, start: Number, dt: Number, equation: Equation
) -> tuple[Array, Array]:
    """The mantissas (P, K) of φ / ψ and their exponents, for a window that starts at this time.

    It is 1 for a failed root. The mantissas carry the whole derivative.
    """
    xp = namespace(roots.x)
    valid = roots.status == Status.OK
    # It is the ratio times exp(−2j wavenumber t), where t is the time at which that was read.
    wavenumbers = equation.wavenumber(xp.where(valid, roots.x, HARMLESS) / dt)
    times = roots.time * dt + equation.first_cell(start, dt)
    shift = -2j * xp.where(valid, wavenumbers, 0) * times
    exponents = constant(shift.real)
    mantissas = xp.where(valid[:, None], roots.ratio, 1) * xp.exp(shift - exponents)[:, None]
    return mantissas.T, exponents


def unscaled(mantissas: Array, exponents: Array) -> Array:
    """An infinite value leaves the gradients of the others alone."""
    xp = namespace(mantissas)
    far = xp.broadcast_to(exponents > _LARGEST_EXPONENT, mantissas.shape)
    values = mantissas * xp.exp(xp.minimum(exponents, _LARGEST_EXPONENT))[None]
    if xp is jnp:
        values = without_derivative(values, far)
    return values + xp.where(far, complex(np.inf, np.nan), 0)


def in_physical_units(
    roots: Roots, start: float, dt: float, equation: Equation
) -> DiscreteSpectrum:
    xp = namespace(roots.x)
    valid = roots.status == Status.OK
    mantissas, exponents = scaled_amplitudes(roots, start, dt, equation)
    x = xp.where(valid, roots.x, HARMLESS)
    if equation.is_dark:  # the two ends fix the phase of φ / ψ, so only its size is news
        mantissas = xp.sqrt(abs2(mantissas)) + 0j
        x = x.real + 0j
    slope = xp.where(valid, roots.slope, HARMLESS)
    residue_mantissas = mantissas / (slope[None] * dt)  # b / a′, where da/dλ is dt da/dx

    def where_valid(vectors: Array) -> Array:
        return equation.without_axis(xp.where(valid[None], vectors, _FAILED))

    return DiscreteSpectrum(
        eigenvalues=xp.where(valid, x / dt, _FAILED),
        b=where_valid(unscaled(mantissas, exponents)),
        residues=where_valid(unscaled(residue_mantissas, exponents)),
        status=roots.status,
        equation=equation,
        mantissas=where_valid(mantissas),
        exponents=exponents,
        _sensitivities=sensitivity.of_roots(roots, start, dt, equation),
    )


def differentiable(q: Array, roots: Roots, method: Integrator, equation: Equation) -> Roots:
    if isinstance(method, Padded):  # only concrete pulses are padded, and they need no derivative
        return roots
    values = _AtRoots(roots.x, roots.ratio, roots.slope)
    valid = roots.status == Status.OK
    return roots._replace(**_attach(method, equation, q, values, roots.time, valid)._asdict())


def inspected_from_guesses(
    q: Array,
    guesses: Guesses,
    method: Integrator,
    equation: Equation,
    inspect: Inspect,
    background: Background = None,
    iterate: Callable[..., Roots] = iterate,
) -> tuple[Roots, Any]:
    """`from_guesses`, and `inspect` of the screened pulse.

    Both run on one chunk at a time, so XLA computes just once what they share, such as an FFT.
    """

    def solve(q: Array, guesses: Guesses) -> tuple[Roots, Any]:
        q, status = screen(q, method.reach)
        status = screen_guesses(guesses.x, method.reach, status, equation.ends(q))
        return iterate(q, guesses, status, method, equation, background), inspect(q)

    if isinstance(method, Padded):
        return solve(q, guesses)
    # `chunked` traces once for each vmap; jit makes all but the first free.
    in_chunks = chunked(jax.jit(solve), chunk_size(q.shape[1], guesses.x.size, method, equation))
    found, seen = in_chunks(*lax.stop_gradient((q, guesses)))
    return differentiable(screen(q, method.reach)[0], found, method, equation), seen


def no_inspection(q: Array) -> None:
    return None


def from_guesses(
    q: Array,
    guesses: Guesses,
    method: Integrator,
    equation: Equation,
    background: Background = None,
    iterate: Callable[..., Roots] = iterate,
) -> Roots:
    found, _ = inspected_from_guesses(
        q, guesses, method, equation, no_inspection, background, iterate
    )
    return found
