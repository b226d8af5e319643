"""The errors of λ and b, measured by one more step of Newton's method on finer cells.

There a is no longer zero at the eigenvalue that was found, and −a / a′ is the way to the true one.
The same pass gives b at the end of that step.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.loops import chunked, vmap_over, where_needed
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import HARMLESS, Roots
from jaxnft.scattering.discrete.sensitivity import B_TOLERANCE, eigenvalue_tolerance
from jaxnft.scattering.integrators.finer import error_from, on_cells, visible_share
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.types.spectra import DiscreteErrors, DiscreteSpectrum
from jaxnft.types.status import Status

_PASSES = 3  # at most. Kicks take a second one if their sweeps met far from the soliton
FEW_PULSES = 16  # are measured together, where most of a batch need not be


@jax.jit
def stepped(q: Array, x: Array, method: Integrator, equation: Equation) -> Roots:
    """The roots of a pulse (P, n) after one step from x. NaN stands for an empty slot."""
    status = jnp.where(jnp.isfinite(x), Status.OK.value, Status.EMPTY.value)
    x = jnp.where(status == Status.OK, x, HARMLESS)
    pulse = roots.evaluator(q, method, equation)

    def one_pass(state: tuple) -> tuple:
        (_, _, solutions), _, passes = state
        found = pulse.at(x, solutions, status == Status.OK)
        step = -found.a / found.slope
        solutions, last_step = found.moved(step)
        missed = ((status == Status.OK) & (last_step == 0)).any()
        return (x + step, found.slope, solutions), missed, passes + 1

    start = (x, x, pulse.blank(x.size)), jnp.array(True), jnp.array(0)
    (moved, slope, solutions), _, _ = lax.while_loop(
        lambda state: state[1] & (state[2] < _PASSES), one_pass, start
    )
    return Roots(moved, *pulse.read(moved, solutions), slope, status)


def distances(found: DiscreteSpectrum, finer: DiscreteSpectrum, share: float) -> DiscreteErrors:
    """The errors of `found`, of which this `share` shows. Where `finer` fails they are infinite."""
    xp = namespace(found.eigenvalues)
    equation = found.equation
    lam = equation.as_bright(found.eigenvalues)
    moved = finer.eigenvalues - found.eigenvalues

    # Toward a double root, Newton's method goes only half of the way.
    gaps = abs2(lam[..., :, None] - lam[..., None, :])
    gap = xp.sqrt(xp.where(gaps > 0, gaps, np.inf).min(-1))
    share = share / (1 + xp.fmin(4 * abs(moved) / gap, 1))

    # b is compared by its mantissas, which stay in range. Its logarithm rounds as 2λt does.
    gain = equation.spread(xp.exp(finer.exponents - found.exponents))
    positions = found.positions
    turns = 1 + abs(2 * lam * positions)
    size = equation.spread(xp.sqrt(equation.power(found.mantissas)) * turns)
    mantissa_gap = finer.mantissas * gain - found.mantissas
    of_mantissas = error_from(mantissa_gap, equation.spread(share), size)
    turned = xp.angle(xp.exp(1j * (finer.phases - found.phases)))
    return DiscreteErrors(
        eigenvalues=error_from(moved, share, abs(lam)),
        b=of_mantissas * equation.spread(xp.exp(found.exponents)),
        positions=error_from(finer.positions - positions, share, turns / lam.imag),
        phases=error_from(turned, equation.spread(share), equation.spread(turns)),
    )


def relative_b_errors(spectrum: DiscreteSpectrum) -> EitherArray:
    """‖δb‖ / ‖b‖, shape (..., K). It is NaN where b is out of the range of doubles."""
    xp = namespace(spectrum.b, spectrum.errors.b)
    with_axis = spectrum.equation.with_axis
    size = abs(with_axis(spectrum.b)).max(-2, keepdims=True)  # its square may overflow
    squared = abs2(with_axis(spectrum.errors.b) / size).sum(-2)
    return xp.sqrt(squared / abs2(with_axis(spectrum.b) / size).sum(-2))


def is_off(spectrum: DiscreteSpectrum) -> EitherArray:
    """For each pulse, whether its `errors` are more than `.accurate` allows."""
    lam = spectrum.equation.as_bright(spectrum.eigenvalues)
    of_lam = spectrum.errors.eigenvalues > eigenvalue_tolerance(lam)
    return (of_lam | (relative_b_errors(spectrum) > B_TOLERANCE)).any(-1)


def _of_one_pulse(
    method: Integrator, size: int, q: Array, found: DiscreteSpectrum, start: float, dt: float
) -> DiscreteErrors:
    equation = found.equation
    width = dt * q.shape[-1] / size
    samples = equation.in_sample_units(on_cells(q, size, equation), width)
    moved = stepped(samples, found.eigenvalues * width, method, equation)
    finer = roots.in_physical_units(moved, start, width, equation)
    return distances(found, finer, visible_share(method))


def essentials(spectrum: DiscreteSpectrum) -> DiscreteSpectrum:
    """Without what a measurement does not read, so that all routes share its program."""
    return dataclasses.replace(spectrum, residues=None, evidence=None, _sensitivities=None)


@functools.partial(jax.jit, static_argnames="size")
def measured(
    q: Array,
    found: DiscreteSpectrum,
    needed: Array | None,
    start: float,
    dt: float,
    method: Integrator,
    size: int,
) -> DiscreteErrors:
    """For a batch, by `method` on `size` cells. They are 0 for pulses that are not `needed`."""
    equation = found.equation
    *batch, count = found.status.shape
    q = jnp.broadcast_to(q, (*batch, *equation.shape, q.shape[-1]))
    arguments = q, found, jnp.full(batch, start), jnp.full(batch, dt)
    # Under jit, each vmap around it traces it for nothing.
    one = jax.jit(functools.partial(_of_one_pulse, method, size))
    chunk = roots.chunk_size(size, count, method, equation)
    if needed is None:
        return vmap_over(chunked(one, chunk), tuple(batch))(*arguments)
    return vmap_over(where_needed(one, min(chunk, FEW_PULSES)), tuple(batch))(needed, *arguments)
