"""Kicks find the roots of a large batch first, so that one pass of the default method is enough."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.loops import for_large_batches
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete import kick_sweep, newton, roots
from jaxnft.scattering.discrete.kick_sweep import ByKicks
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.discrete.roots import Inspect
from jaxnft.scattering.integrators.coarseness import TOO_COARSE, relative_error
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import Magnus
from jaxnft.types.status import Status

LEAST_BATCH = 64  # a smaller one would not repay the compilation
_PASSES = 6  # twice what noise at 10 dB needs. Harder pulses keep their guesses


def helps(method: object, equation: Equation) -> bool:
    return isinstance(method, Magnus) and equation == SCALAR


@functools.partial(jax.jit, static_argnums=0)
def _by_kicks(inspect: Inspect, q: Array, x: Array) -> tuple[Guesses, Any]:
    reach = Kicks().reach
    q, status = roots.screen(q, reach)
    status = jnp.where(relative_error(q) < TOO_COARSE, status, Status.UNDERSAMPLED.value)
    status = roots.screen_guesses(x, reach, status)
    return newton.improved(ByKicks.of(q, Kicks()), x, status, reach, _PASSES), inspect(q)


def head_start(q: Array, x: Array, inspect: Inspect) -> tuple[Guesses, Any]:
    """For one pulse (1, n) of a `vmap`. Alone or in a small batch, it keeps its guesses.

    As in `roots.inspected_from_guesses`, `inspect` shares the work of the kicks.
    """

    def kept(q: Array, x: Array) -> tuple[Guesses, Any]:
        return Guesses(x, jnp.zeros_like(x)), inspect(roots.screen(q, Kicks().reach)[0])

    better = functools.partial(_by_kicks, inspect)
    chunk = kick_sweep.chunk_size(q.shape[1], x.size)
    return for_large_batches(better, kept, LEAST_BATCH, chunk)(*lax.stop_gradient((q, x)))
