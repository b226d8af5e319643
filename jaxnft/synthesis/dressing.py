"""Adding solitons to any pulse, and removing them, by the Darboux transform."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import bound_states, jost_at_samples
from jaxnft.scattering.zeros import roots
from jaxnft.synthesis.darboux import checked_solitons, pulse_gap
from jaxnft.synthesis.precision import IN_DOUBLES, guarded
from jaxnft.synthesis.steps import admissible, dress, seeds, stable_order
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.sampling import warn_if_poorly_sampled
from jaxnft.types.spectra import Status, masked
from jaxnft.xla.meshes import on_any_mesh
from jaxnft.xla.split import Split, abs2

_TAKEN_WITHIN = 1e-7  # of Im λ: nearer than this to a zero of a, the seed vector is all rounding
_REMOVAL_WARNING, _REMOVAL_LIMIT = 1e-4, 0.1


@functools.partial(jax.jit, static_argnames="times_a")
def with_solitons(
    q: Array,
    lam: Array,
    b: Array,
    start: float,
    dt: float,
    present: Array | None = None,
    times_a: bool = False,
) -> tuple[Array, Array]:
    """The pulse with these solitons added (NaN if impossible), and which λ it had already.

    With `times_a` the amplitudes are b times the a(λ) of `q`, as those that come from residues are.
    """
    ok, lam, b = admissible(lam, b)
    order = stable_order(lam)
    lam, b, present = lam[order], b[order], None if present is None else present[order]
    samples, status = roots.screen(q * dt, DEFAULT_METHOD.reach)
    ok &= (status == Status.OK) & (jnp.abs(lam) * dt < DEFAULT_METHOD.reach).all()
    phi, psi = jost_at_samples(samples, lam * dt, DEFAULT_METHOD)
    a = phi[0, 0] * psi[0, 1] - phi[0, 1] * psi[0, 0]
    slope = (phi[:, 0] * psi[:, 1] + phi[:, 1] * psi[:, 0]).sum(0) * dt  # j a′, at a zero
    taken = abs2(a) < abs2(slope * lam.imag * _TAKEN_WITHIN)

    # The seed is φ − b ψ, and `seeds` gives the weights of the scaled φ and ψ in it.
    lifted, (left, right), _ = seeds(lam, (b * a if times_a else b)[None], start, dt, q.size)
    f = [Split.of(phi[:, i].T) * left + Split.of(psi[:, i].T) * right for i in range(2)]
    return masked(ok & ~taken.any(), q + dress(lifted, f, present)[0]), taken[jnp.argsort(order)]


def check_resolved(lam: Array, grid: Grid) -> None:
    reach = DEFAULT_METHOD.reach / grid.dt
    demand = f"stay below {reach:.3g} in magnitude on this grid (use more samples)"
    checks.require("eigenvalues", lam, lambda values: abs(values) < reach, demand)


@on_any_mesh
def add_solitons(
    q: ArrayInput, grid: Grid, eigenvalues: ArrayInput, b: ArrayInput
) -> Complex[Array, " n"]:
    """`q` with more eigenvalues. Its b(ξ), and the b_k of the eigenvalues it has, stay as they are.

    >>> grid = nft.Grid(n=512, duration=50.0)
    >>> q = nft.add_solitons(-0.2 / jnp.cosh(grid.t), grid, [0.7j], [-1])
    >>> bool(jnp.allclose(q, 1.2 / jnp.cosh(grid.t)))
    True
    """
    q, (lam, amplitudes) = as_pulse(q, grid), checked_solitons(eigenvalues, b, grid)
    warn_if_poorly_sampled(q, grid)
    check_resolved(lam, grid)
    reach = DEFAULT_METHOD.reach / grid.dt
    checks.require(
        "q", q, lambda values: abs(values) <= reach, f"stay below {reach:.3g} on this grid"
    )
    if lam.size == 0:
        return jnp.asarray(q)

    def compute(lam: Array, b: Array, q: Array, _: Any) -> tuple[Array, Array]:
        return with_solitons(q, lam, b, grid.start, grid.dt)

    def gap(result: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
        return jnp.where(result[1].any(), 0, pulse_gap(lam, result[0], other[0]))

    result, taken = guarded(compute, (lam, amplitudes, q), gap, grid, demand=IN_DOUBLES)
    if (known := checks.concrete(taken)) is not None and known.any():
        raise ValueError(f"eigenvalues[{known.argmax()}] is already an eigenvalue of q.")
    return result


@jax.jit
def _without_solitons(q: Array, guess: Array, dt: float) -> tuple[Array, Array, Array]:
    found = roots.from_guesses(q * dt, guess * dt, DEFAULT_METHOD)
    ok = (found.status == Status.OK).all()

    def remove(q: Array, x: Array) -> tuple[Array, Array]:
        # The same transform that adds an eigenvalue removes it, if its seed is the bound state.
        vectors, _, mismatch = bound_states(q, x, DEFAULT_METHOD)
        return q + dress(Split.of(x), [Split.of(vectors[:, i].T) for i in range(2)])[0], mismatch

    x = jnp.where(ok, found.x, roots.HARMLESS)
    rest, mismatches = lax.scan(remove, jnp.where(ok, q * dt, 0), x[stable_order(x)[::-1], None])
    error = lax.stop_gradient(mismatches.max())
    return masked(ok & (error < _REMOVAL_LIMIT), rest / dt), found.status, error


@on_any_mesh
def remove_solitons(q: ArrayInput, grid: Grid, guess: ArrayInput) -> Complex[Array, " n"]:
    """`q` without the eigenvalues nearest to `guess`. The rest of its b(ξ) and b_k stay."""
    q, guess = as_pulse(q, grid), checks.upper_half_plane("guess", guess)
    warn_if_poorly_sampled(q, grid)
    if guess.size == 0:
        return jnp.asarray(q)
    result, status, error = _without_solitons(q, guess, grid.dt)
    codes = checks.concrete(status)
    for k, code in enumerate(() if codes is None else codes):
        if code != Status.OK:
            raise ValueError(f"guess[{k}] leads to no eigenvalue of q. {Status(code).message}")
    if (known := checks.concrete(error)) is not None and not known <= _REMOVAL_WARNING:
        checks.warn(
            f"The solitons were not removed cleanly (estimated relative error {known:.1e}): each "
            "removal moves the eigenvalues that remain. Use more samples, or remove fewer at once."
        )
    return result
