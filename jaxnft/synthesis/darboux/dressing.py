"""Adding solitons to any pulse, and removing them, by the Darboux transform."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.matrices import dot
from jaxnft.base.xla.split import Split, abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import HARMLESS, Guesses
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import (
    bound_states,
    jost_at_samples,
    jost_by_whole_cells,
)
from jaxnft.synthesis.darboux.seeds import admissible, seeds, stable_order
from jaxnft.synthesis.darboux.steps import dress
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status

_TAKEN_WITHIN = 1e-7  # of Im λ: nearer than this to a zero of a, the seed vector is all rounding
_REMOVAL_LIMIT = 0.1  # the estimated error past which what is left of a pulse is NaN


@functools.partial(jax.jit, static_argnames=("times_a", "quick"))
def with_solitons(
    q: Array,
    lam: Array,
    b: Array,
    start: float,
    dt: float,
    equation: Equation,
    present: Array | None = None,
    times_a: bool = False,
    quick: bool = False,
) -> tuple[Array, Array]:
    """The pulse with these solitons added (NaN if impossible), and which λ it had already.

    With `times_a` the amplitudes are b times the a(λ) of `q`, as those that come from residues are.
    `quick` is for a smooth pulse that has decayed.
    """
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam = lam[order]
    b = equation.with_axis(b)[:, order]
    present = None if present is None else present[order]
    samples, status = roots.screen(equation.with_axis(q) * dt, DEFAULT_METHOD.reach)
    ok &= (status == Status.OK) & (jnp.abs(lam) * dt < DEFAULT_METHOD.reach).all()
    if quick:
        jost = jost_by_whole_cells(samples, lam * dt, equation)
    else:
        jost = jost_at_samples(samples, lam * dt, DEFAULT_METHOD, equation)
    products = jost.chi * jost.phi
    a, slope = products[0].sum(0), (2 * products[:, 0] - products.sum(1)).sum(0) * dt  # j a′
    taken = abs2(a) < abs2(slope * lam.imag * _TAKEN_WITHIN)

    # The seed is φ − Σ b ψ, and `seeds` gives the weights of the scaled φ and ψ in it.
    lifted, weights, _ = seeds(lam, b * a[None] if times_a else b, start, dt, q.shape[-1])
    f = [dot([*map(Split.of, row)], weights) for row in jost.rows()]
    added = equation.without_axis(dress(lifted, f, present))
    return masked(ok & ~taken.any(), q + added), taken[jnp.argsort(order)]


@jax.jit
def without_solitons(
    q: Array, guess: Array, dt: float, equation: Equation
) -> tuple[Array, Array, Array]:
    q = equation.with_axis(q)
    found = roots.from_guesses(q * dt, Guesses(guess * dt), DEFAULT_METHOD, equation)
    ok = (found.status == Status.OK).all()

    def remove(q: Array, x: Array) -> tuple[Array, Array]:
        # The step that added an eigenvalue had the adjoint bound state's conjugate as its seed.
        states = bound_states(q, x, DEFAULT_METHOD, equation)
        seed = [Split.of(part) for part in states.adjoint.conj().transpose(1, 2, 0)]
        return q - dress(Split.of(x), seed), states.mismatch

    x = jnp.where(ok, found.x, HARMLESS)
    rest, mismatches = lax.scan(remove, jnp.where(ok, q * dt, 0), x[stable_order(x)[::-1], None])
    error = jnp.nan_to_num(lax.stop_gradient(mismatches.max()), nan=jnp.inf)
    return (
        masked(ok & (error < _REMOVAL_LIMIT), equation.without_axis(rest) / dt),
        found.status,
        error,
    )
