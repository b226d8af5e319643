"""Runs the rounds of the correction: in Python where values are known, and traced otherwise."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.tracing import concrete, fixed, staging
from jaxnft.equations.nlse import UNNAMED
from jaxnft.scattering.continuous.continuous_spectrum import continuous_program
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.synthesis.inverse.correction import (
    Spectra,
    first_state,
    one_round,
    without_low_eigenvalues,
)
from jaxnft.synthesis.inverse.one_pass import Estimate
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import Status, equation_of


def corrected(
    rough: Callable[..., Estimate],
    given: Spectra,
    first: Estimate,
    wanted: Any,
    grid: Grid,
    method: Integrator,
    rounds: int | None,
) -> tuple[Array, Array]:
    """The pulses and their estimated errors: after `rounds`, or once the `wanted` have settled."""
    # A traced loop of unknown length has no reverse derivative.
    if traced := rounds is None and staging(given):
        given, first = jax.tree.map(fixed, (given, first))
    (continuous, discrete), equation = given, equation_of(UNNAMED, given[0])
    discrete = discrete and without_low_eigenvalues(discrete, first.a_fits, grid)
    on_the_line = continuous_program(continuous.xi, first.q, grid, method, equation)

    def forward(q: Array) -> Spectra:
        if discrete is None:
            return on_the_line(q), None
        lam = jnp.broadcast_to(discrete.eigenvalues, discrete.status.shape)
        guess = jnp.where(discrete.status == Status.OK, lam, np.nan)
        return on_the_line(q), from_guesses(q, guess, grid.start, grid.dt, method, equation)

    def inverted(*spectra: Any) -> Array:
        return rough(*spectra, 2 * first.a_fits.astype(int)).q

    advance = functools.partial(
        one_round, given=(continuous, discrete), rough=inverted, forward=forward, dt=grid.dt
    )
    state = first_state(first.q, wanted)
    if rounds is not None:
        state, _ = lax.scan(lambda state, _: (advance(state), None), state, length=rounds + 1)
        return state.q, state.error
    if traced:
        state = lax.while_loop(lambda state: state.active.any(), advance, state)
    else:
        while concrete(state.active).any():
            state = advance(state)
    return state.best, state.least_error
