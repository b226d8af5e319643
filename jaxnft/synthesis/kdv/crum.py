"""Adding and removing solitons of KdV, by the transformation of Darboux and Crum.

Any solution f of f″ + q f = κ² f gives the new pulse q + 2 (ln f)″, which is 2κ² − 2 (f′/f)² − q.
It has the same |b(ξ)| and the same other solitons, and every b changes its sign. If f is the
highest bound state, that soliton is gone. If f grows toward both ends, the soliton jκ is new.

f must have no zero, so only the highest soliton can come or go. For any other, those above it are
lifted off first, and put back afterward. Each step solves for its f anew, in the pulse as it then
is, so that no digits are lost from one to the next. All is in sample units: q dt², κ dt and t / dt.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.derivatives import implicit_root
from jaxnft.base.xla.loops import repeat
from jaxnft.equations.kdv import KdV
from jaxnft.scattering.discrete import brackets, roots, sturm
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.integrators.transfer import jost_at_samples, prepare
from jaxnft.synthesis.darboux.kdv_solitons import is_real
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status

_BLOCK = 8
MOST_LIFTED = _BLOCK**2
_SAME_WITHIN = 1e-7  # of κ: so near to an eigenvalue, the new f is all rounding


class Solitons(NamedTuple):
    kappa: Array  # 0 in an empty slot
    log_b: Array  # ln|b|, with time counted from the first sample


class Edited(NamedTuple):
    q: Array
    lifted: Array  # how many of the pulse's own solitons had to come off
    error: Array  # relative to the larger peak


def _well(q: Array) -> sturm.Well:
    return sturm.Well(prepare(lax.stop_gradient(q)[None], DEFAULT_METHOD, KdV()))


def _jost(q: Array, kappa: Array) -> tuple[Array, Array]:
    """φ exp(−κt) and ψ exp(κt) at the samples, each with its slope as a second row."""
    jost = jost_at_samples(q[None], 1j * kappa[None], DEFAULT_METHOD, KdV())
    per_cell = np.array([[1], [2]])  # the sweep goes by half cells
    return jost.phi[..., 0].real.T * per_cell, jost.psi[:, 0, :, 0].real.T * per_cell


def _heart(phi: Array, psi: Array) -> Array:
    return jnp.argmax(jnp.abs(phi[0] * psi[0]))


def _transformed(q: Array, kappa: Array, f: Array) -> Array:
    return 2 * kappa**2 - 2 * (f[1] / f[0]) ** 2 - q


def _with_highest(q: Array, kappa: Array, log_b: Array) -> Array:
    phi, psi = _jost(q, kappa)
    # f is φ + |b| ψ. Only its direction counts, so the weights may add up to 1.
    growth = (2 * kappa * np.arange(q.size) - log_b)[None]
    return _transformed(q, kappa, jax.nn.sigmoid(growth) * phi + jax.nn.sigmoid(-growth) * psi)


def _without_highest(q: Array) -> tuple[Array, Solitons]:
    bounds = sturm.limits(lax.stop_gradient(q))
    first = jnp.zeros(1, np.int32)
    rough = sturm.by_rank(_well(q), bounds, first, bounds[1][None] / 2, first).x[0].imag

    def wronskian(kappa: Array) -> Array:
        phi, psi = _jost(q, kappa)
        return (phi[1] * psi[0] - phi[0] * psi[1])[_heart(phi, psi)]

    kappa = implicit_root(wronskian, rough)  # on the half cells that `_jost` takes
    phi, psi = _jost(q, kappa)
    heart = _heart(phi, psi)
    # Each is right only on its own side of the soliton's heart.
    state = jnp.where(np.arange(q.size)[None] < heart, phi, psi)
    log_b = jnp.log(jnp.abs(phi[0, heart] / psi[0, heart])) + 2 * kappa * heart
    return _transformed(q, kappa, state), Solitons(kappa, log_b)


def with_solitons_on_top(q: Array, solitons: Solitons) -> Array:
    """For a pulse that has none as high as any of these."""
    count = (solitons.kappa > 0).sum()
    rising = jnp.argsort(jnp.where(solitons.kappa > 0, lax.stop_gradient(solitons.kappa), np.inf))
    kappa = solitons.kappa[rising]
    log_b = solitons.log_b[rising]

    def add(i: Array, q: Array) -> Array:
        # Under vmap the loop runs as long as the batch needs, so an idle turn must be harmless.
        is_due = i < count
        added = _with_highest(is_due * q, jnp.where(is_due, kappa[i], 0.1), log_b[i])
        return jnp.where(is_due, added, q)

    return repeat(add, q, count, (-(-kappa.size // _BLOCK), _BLOCK))


def _lifted_off(q: Array, count: Array) -> tuple[Array, Solitons]:
    """The pulse without its highest solitons; and those, by falling κ."""
    harmless = 0.02 / np.cosh(np.linspace(-3, 3, q.size)) ** 2

    def remove(i: Array, state: tuple[Array, Solitons]) -> tuple[Array, Solitons]:
        q, lifted = state
        is_due = i < count
        rest, highest = _without_highest(jnp.where(is_due, q, harmless))
        lifted = jax.tree.map(lambda each, one: each.at[i].set(is_due * one), lifted, highest)
        return jnp.where(is_due, rest, q), lifted

    empty = Solitons(jnp.zeros(MOST_LIFTED), jnp.zeros(MOST_LIFTED))
    return repeat(remove, (q, empty), count, (_BLOCK, _BLOCK))


def _imbalance(before: Array, after: Array, kappa: Array) -> Array:
    """Removing these solitons lowers ∫ q by 4 Σ κ. What is missing, over that of the highest."""
    missing = before.sum() - after.sum() - 4 * kappa.sum()
    return lax.stop_gradient(jnp.abs(missing) / (4 * kappa.max() + 1e-300))


def in_sample_units(kappa: Array, b: Array, start: Number, dt: Number) -> Solitons:
    return Solitons(kappa * dt, jnp.log(jnp.abs(b)) - 2 * kappa * (start + dt / 2))


def _screened(q: Array, dt: Number) -> tuple[Array, Array]:
    samples, status = roots.screen(q[None] * dt**2, DEFAULT_METHOD.reach)
    return samples[0].real, status == Status.OK


class Misfits(NamedTuple):
    """For each new soliton."""

    is_taken: Array
    has_wrong_sign: Array


@jax.jit
def with_solitons(
    q: Array, lam: Array, b: Array, start: float, dt: float
) -> tuple[Edited, Misfits]:
    """The pulse is NaN if these solitons do not fit in among its own."""
    samples, ok = _screened(q, dt)
    ok &= jnp.all(is_real(1j * lam) & is_real(b) & jnp.isfinite(lam * b) & (b != 0))
    ok &= jnp.all((lam.imag > 0) & (lam.imag * dt < DEFAULT_METHOD.reach))
    ok &= (lam.imag[:, None] == lam.imag[None]).sum() == lam.size
    kappa = jnp.where(ok, lam.imag, np.linspace(0.1, 0.2, lam.size) / dt)
    new = in_sample_units(kappa, jnp.where(ok, b.real, 1), start, dt)

    sides = lax.stop_gradient(new.kappa)[None] * (1 + _SAME_WITHIN * np.array([[1], [-1]]))
    above, with_own = sturm.count_above(_well(samples), sides.ravel()).reshape(2, -1)
    rank = above + (kappa[None] > kappa[:, None]).sum(1)
    misfits = Misfits(with_own > above, (b.real < 0) != (rank % 2 == 1))
    count = above.max()
    ok &= ~misfits.is_taken.any() & ~misfits.has_wrong_sign.any() & (count <= MOST_LIFTED)

    rest, lifted = _lifted_off(samples, ok * count)
    together = jax.tree.map(jnp.append, lifted, new._replace(kappa=ok * new.kappa))
    result = with_solitons_on_top(rest, together) / dt**2
    return Edited(masked(ok, result), count, _imbalance(samples, rest, lifted.kappa)), misfits


@jax.jit
def without_solitons(q: Array, guess: Array, dt: float) -> tuple[Edited, Array]:
    """With the status of each guess. The pulse is NaN unless all are OK."""
    samples, _ = _screened(q, dt)
    follow = functools.partial(roots.from_guesses, iterate=brackets.iterate)
    fixed, guess = lax.stop_gradient((q[None] * dt**2, guess * dt))
    found = follow(fixed, Guesses(guess), DEFAULT_METHOD, KdV())
    ok = (found.status == Status.OK).all()
    # Eigenvalues that passed are over 1e-10 of κ apart.
    rank = sturm.count_above(_well(samples), jnp.where(ok, found.x.imag * (1 + 5e-11), 1))
    count = rank.max() + 1
    ok &= count <= MOST_LIFTED

    rest, lifted = _lifted_off(samples, ok * count)
    kept = lifted._replace(kappa=lifted.kappa.at[rank].set(0, mode="drop"))
    result = with_solitons_on_top(rest, kept) / dt**2
    return Edited(masked(ok, result), count, _imbalance(samples, rest, lifted.kappa)), found.status
