"""The least-squares fit of a multi-soliton to samples."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.scattering.continuous.trace_formula import blaschke_slopes
from jaxnft.statistics.noise.moments import complex_parts, real_vector
from jaxnft.statistics.solitons.linearization import linearize
from jaxnft.synthesis.darboux.multisoliton import multisoliton
from jaxnft.synthesis.darboux.seeds import admissible
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import DiscreteSpectrum, masked
from jaxnft.types.status import Status, first_status

_ITERATIONS = 100  # at most
_SETTLED = 1e-8  # the last step, in λ and ln b


@program
def fit_batch(q: Array, grid: Grid, lam: Array, b: Array) -> DiscreteSpectrum:
    batch = jnp.broadcast_shapes(q.shape[:-1], lam.shape[:-1], b.shape[:-1])
    arrays = (jnp.broadcast_to(x, batch + x.shape[-1:]) for x in (q, lam, b))
    return map_batch(lambda *one: _fit(grid, *one), batch, 2048 // grid.n, *arrays)


def _spectrum(parameters: Array) -> tuple[Array, Array]:
    lam, log_b = complex_parts(parameters)
    return lam, jnp.exp(log_b)


def _levenberg_marquardt(q: Array, grid: Grid, start: Array) -> tuple[Array, Array]:
    def advance(state: Any) -> Any:
        best, least, step, damping, iteration = state
        model, _, tangents, _ = linearize(*_spectrum(best + step), grid)
        cost = abs2(q - model).sum()
        better = cost <= least * (1 + 1e-13)  # False for NaN, as when Im λ turns negative
        normal = (tangents.conj() @ tangents.T).real
        damping = jnp.where(better, damping / 4, 4 * damping)
        damped = normal + damping * jnp.diag(jnp.diag(normal))
        onward = jnp.linalg.solve(damped, (tangents.conj() @ (q - model)).real)
        best = jnp.where(better, best + step, best)
        least = jnp.where(better, cost, least)
        return best, least, jnp.where(better, onward, step / 3), damping, iteration + 1

    def unsettled(state: Any) -> Array:
        return (state[-1] == 0) | (jnp.abs(state[2]).max() > _SETTLED)

    state = lax.while_loop(
        lambda state: unsettled(state) & (state[-1] < _ITERATIONS),
        advance,
        (start, np.inf, jnp.zeros_like(start), 1e-2, 0),
    )
    found = state[0] + state[2]
    return found, ~unsettled(state) & jnp.isfinite(found).all() & jnp.isfinite(state[1])


def _fit(grid: Grid, q: Array, lam: Array, b: Array) -> DiscreteSpectrum:
    usable, lam, b = admissible(lam, b)
    usable &= jnp.isfinite(q).all()
    start = lax.stop_gradient(real_vector(lam, jnp.log(b)))
    found, settled = _levenberg_marquardt(lax.stop_gradient(jnp.where(usable, q, 0)), grid, start)
    status = first_status((~usable, Status.INVALID_INPUT), (~settled, Status.NOT_CONVERGED))
    valid = status == Status.OK

    def cost(parameters: Array) -> Array:
        model = multisoliton(*_spectrum(parameters), grid.start, grid.dt, grid.n)
        return abs2(jnp.where(valid, q, 0) - model).sum()

    def solve(hessian: Callable[[Array], Array], rhs: Array) -> Array:
        matrix = jnp.where(valid, jax.jacfwd(hessian)(rhs), jnp.eye(rhs.size))
        return jnp.linalg.solve(matrix, rhs)

    found = lax.custom_root(jax.grad(cost), jnp.where(valid, found, start), lambda _, x: x, solve)
    lam, b = _spectrum(found)
    lam, b, residues = (masked(valid, x) for x in (lam, b, b / blaschke_slopes(lam)))
    return DiscreteSpectrum(lam, b, residues, jnp.broadcast_to(status, lam.shape))
