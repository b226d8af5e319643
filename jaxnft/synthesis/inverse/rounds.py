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
from jaxnft.scattering.continuous.transform import Transform
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.synthesis.inverse.correction import (
    Spectra,
    first_state,
    one_round,
    without_low_eigenvalues,
)
from jaxnft.synthesis.inverse.one_pass import Estimate
from jaxnft.synthesis.inverse.radiation import UseOfA
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import equation_of
from jaxnft.types.status import Status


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
    traced = rounds is None and staging(given)
    if traced:
        given, first = jax.tree.map(fixed, (given, first))
    continuous, discrete = given
    equation = equation_of(UNNAMED, continuous)
    discrete = discrete and without_low_eigenvalues(discrete, first.a_fits, grid)
    on_the_line = Transform.suiting(first.q, continuous.xi, grid, method, equation)

    def forward(q: Array) -> Spectra:
        if discrete is None:
            return on_the_line(q), None
        lam = jnp.broadcast_to(discrete.eigenvalues, discrete.status.shape)
        guess = jnp.where(discrete.status == Status.OK, lam, np.nan)
        return on_the_line(q), from_guesses(q, guess, grid.start, grid.dt, method, equation)

    def inverted(*spectra: Any) -> Array:
        # Once a is known to fit, every round must take the same way, or they would not settle.
        return rough(*spectra, UseOfA.ALWAYS.value * first.a_fits.astype(int)).q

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
