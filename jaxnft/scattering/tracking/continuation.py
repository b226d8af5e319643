"""The roots of several fields in a row, each from those of the last, while their count stays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.arrays import Count
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.discrete.solvers import solver_for
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.search.locate import Attempt
from jaxnft.scattering.tracking.winding import UNSURE, quick_count
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status


class _Last(NamedTuple):
    eigenvalues: Array  # NaN pads
    drift: Array  # by which they moved to get there
    holds: Array  # whether every field so far had these solitons, and no others


def _count(q: Array, dt: float, equation: Equation) -> Array:
    if equation.root_finder == "newton":
        return quick_count(equation.in_sample_units(q, dt), equation)
    count = solver_for(DEFAULT_METHOD, equation).census
    census = count(q, dt, DEFAULT_METHOD, equation, Attempt(parts=1, density=1))
    return jnp.where(census.status == Status.OK, census.total, UNSURE)


@program
def continued(
    fields: Array, wanted: Count, eigenvalues: Array, start: float, dt: float, equation: Equation
) -> tuple[DiscreteSpectrum, Array]:
    """The spectra of the first `wanted` fields, and how many, from the first on, are whole."""
    count = jnp.isfinite(eigenvalues).sum()

    def roots(q: Array, last: _Last) -> DiscreteSpectrum:
        is_gentle = jnp.abs(last.drift) < equation.as_bright(last.eigenvalues).imag / 4
        guess = last.eigenvalues + jnp.where(is_gentle, last.drift, 0)
        return from_guesses(q, guess, start, dt, DEFAULT_METHOD, equation)

    first = _Last(eigenvalues, jnp.zeros_like(eigenvalues), jnp.array(True))
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(roots, fields[0], first))

    def step(last: _Last, index: Array) -> tuple[_Last, tuple[DiscreteSpectrum, Array]]:
        q = fields[index]
        goes_on = last.holds & (index < wanted)
        is_same = lax.cond(goes_on, lambda: _count(q, dt, equation) == count, lambda: False)
        spectrum = lax.cond(is_same, roots, lambda q, last: nothing, q, last)
        holds = is_same & (spectrum.valid.sum() == count)
        found = spectrum.eigenvalues
        return _Last(found, found - last.eigenvalues, holds), (spectrum, holds)

    _, results = lax.scan(step, first, jnp.arange(len(fields)))
    spectra, holds = results
    return spectra, holds.sum()
