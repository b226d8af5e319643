"""The best few of many simulated symbols, for a receiver that rests on the first-order model.

Such a receiver errs where its model fails: on cut tails, and on the neighbors' pull. These errors
are rare and sudden, so a gradient hardly sees them. But one simulation of a pool of *shapes* shows
how often each would be taken for each other. And a fiber treats all common phases of b alike, so
that holds for every turn of every shape. The symbols are then chosen from the table, by annealing.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base import checks
from jaxnft.links.receivers.first_order import Model
from jaxnft.links.receivers.shortlist import Spectra, expected_spectra
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.lone import system_for
from jaxnft.links.training.contest import Contest
from jaxnft.links.training.goal import Goal
from jaxnft.links.training.moves import moved, reach_of
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.statistics.noise.moments import real_vector

MOST_SYMBOLS = 256  # the table grows with their square
_FEWEST_SHAPES = 64
_TURNS = 32  # of each shape, among which to choose
_SENT_TURNS = 2  # so that a shape meets its neighbors at other phases too
# A miss by the margin m counts as (1 + m / (χ²/2 + _SPREAD))^−_TAIL errors. That follows a
# Gaussian tail where the model holds, and widens by itself where the misfit χ² is large.
_SPREAD, _TAIL = 6.0, 7
_SWAPS, _CHOICES = 4000, 32  # of the annealing; and the best candidates that a swap draws from
_SHRINKS = 6  # tries to bring a new shape within the limits


@jax.jit
def _confusions(measured: Spectra, valid: Array, model: Model) -> Array:
    """[i, j, t]: how often shape i is taken for turn t of shape j, from its spectra (H, n, …)."""
    count = model.b.shape[1]
    of_lam = slice(2 * model.eigenvalues.shape[1])
    metric = model.covariances
    whitening = jnp.linalg.inv(jnp.linalg.cholesky(metric))
    volumes = jnp.linalg.slogdet(metric)[1]
    regression = jnp.linalg.solve(metric[:, of_lam, of_lam], metric[:, of_lam, -count:])
    turns = (2 * np.pi * np.arange(_TURNS) / _TURNS).astype(np.float32)
    mixing = whitening[None, :, -count:, -count:, None].astype(np.float32)

    def row(shape: tuple[Array, Spectra, Array]) -> Array:
        own, (lam, log_b), valid = shape
        d = real_vector(
            lam[:, None] - model.eigenvalues[None], log_b[:, None] - jnp.log(model.b)[None]
        )
        # As in the receiver, phases wrap around the value that the eigenvalues' offsets predict.
        predicted = jnp.einsum("nsi,sik->nsk", d[..., of_lam], regression)
        white = jnp.einsum("sij,nsj->nsi", whitening, d.at[..., -count:].set(predicted))
        white = white.astype(np.float32)[..., None]
        left = ((d[..., -count:] - predicted) % (2 * np.pi)).astype(np.float32)
        phases = [left[..., k, None] - turns[None, None] for k in range(count)]
        phases = [x - 2 * np.pi * jnp.round(x / (2 * np.pi)) for x in phases]
        # The whitening is triangular, so a turn changes only its last components.
        squares = (white[:, :, :-count] ** 2).sum(2)
        for i in range(count):
            turned = sum(mixing[:, :, i, j] * phases[j] for j in range(i + 1))
            squares = squares + (white[:, :, i - count] + turned) ** 2
        misfit = squares[:, own, 0][:, None, None]
        margins = (
            squares - misfit + (volumes - volumes[own]).astype(np.float32)[None, :, None]
        ) / 2
        misses = (1 + jnp.maximum(margins, 0) / (misfit / 2 + _SPREAD)) ** -_TAIL
        return jnp.where(valid[:, None, None], misses, 0).mean(0)

    return lax.map(row, (jnp.arange(len(valid)), measured, valid))


def _chosen(
    random: np.random.Generator, confusions: np.ndarray, failures: np.ndarray, size: int
) -> np.ndarray:
    """The candidates, counted as shape · _TURNS + turn, with the least sum of errors.

    It starts from the first shapes, unturned, and replaces one symbol at a time.
    """
    pairs = confusions + confusions.transpose(1, 0, 2)[:, :, -np.arange(_TURNS)]
    pairs[np.arange(len(pairs)), np.arange(len(pairs)), 0] = size  # no symbol is chosen twice

    def against(candidate: int) -> np.ndarray:
        shape, turn = divmod(candidate, _TURNS)
        return np.roll(pairs[shape], turn, 1).ravel()

    def costs_and_total(symbols: np.ndarray) -> tuple[np.ndarray, float]:
        """What each candidate would add to these symbols, and what they cost themselves."""
        own = np.repeat(failures, _TURNS)
        with_others = sum(against(symbol) for symbol in symbols)
        return own + with_others, (own + (with_others - size) / 2)[symbols].sum()

    symbols = np.arange(size) * _TURNS
    costs, total = costs_and_total(symbols)
    best, least = symbols.copy(), total
    for swap in range(_SWAPS):
        place = swap % size
        costs -= against(symbols[place])
        total -= costs[symbols[place]]
        temperature = max(least, 0) / size / 2 * (1 - swap / _SWAPS) ** 2
        # With Gumbel noise, the least cost is a draw from Boltzmann's distribution.
        near = np.argpartition(costs, _CHOICES)[:_CHOICES]
        symbols[place] = near[(costs[near] - temperature * random.gumbel(size=_CHOICES)).argmin()]
        total += costs[symbols[place]]
        costs += against(symbols[place])
        if total < least:
            best, least = symbols.copy(), total
    return best


def _pool(
    random: np.random.Generator, parents: Constellation, goal: Goal, step: float
) -> Constellation:
    """The parents, and then changed copies of them that keep the limits."""
    bounds = goal.bounds
    size = len(parents.b)
    count = max(_FEWEST_SHAPES, 2 ** (2 * size - 1).bit_length())
    rows = np.arange(count) % size
    lam, b = np.array(parents.eigenvalues)[rows], np.array(parents.b)[rows]
    copies = Constellation(lam.copy(), b.copy(), None, equation=parents.equation)
    reach = reach_of(goal.vary, parents, bounds.z)
    open_rows = np.arange(count) >= size
    for shrink in 0.6 ** np.arange(_SHRINKS):
        sizes = step * shrink * 2 ** random.uniform(-2, 1, count)
        # Phases cost no room, so they keep their whole step.
        shapes = (b.shape, b.shape, lam.shape, lam.shape)
        scales = (sizes / shrink, sizes, sizes, sizes)
        change = [
            far * (random.normal(size=shape).T * scale).T
            for far, shape, scale in zip(reach, shapes, scales, strict=True)
        ]
        # No shape may exceed the mean energy, so that every choice of them keeps that limit.
        energies = 4 * (copies.eigenvalues.imag * np.exp(change[3])).sum(1, keepdims=True)
        change[3] -= np.log(np.maximum(energies / bounds.limits.energy, 1))
        new = jax.device_get(moved(copies, change, np.inf, bounds.z))
        fits = open_rows & ~bounds.outside(new.eigenvalues, new.b)
        lam[fits], b[fits] = new.eigenvalues[fits], new.b[fits]
        open_rows &= ~fits
        if not open_rows.any():
            break
    return dataclasses.replace(copies, eigenvalues=lam, b=b)


def _turned(pool: Constellation, shapes: np.ndarray, turns: np.ndarray) -> Constellation:
    """These shapes, with all their phases turned by these shares of a circle."""
    b = (pool.b[shapes].T * np.exp(2j * np.pi * turns)).T
    return Constellation(pool.eigenvalues[shapes], b, np.arange(len(b)), equation=pool.equation)


def selected(
    key: Array, parents: Constellation, goal: Goal, contest: Contest, step: float
) -> Constellation:
    """As many symbols, from the parents and from copies that are moved by about `step`."""
    assembly_key, symbol_key, seed_key = jax.random.split(key, 3)
    random = np.random.default_rng(jax.random.bits(seed_key).item())
    pool = _pool(random, parents, goal, step)
    count = len(pool.b)
    shapes, turns = np.divmod(np.arange(count * _SENT_TURNS), _SENT_TURNS)
    turns = (turns + random.random(count)[shapes]) / _SENT_TURNS
    receiver: Any = contest.receiver
    each = max(contest.trials // count, 16)
    with checks.gathered_warnings():
        sent_pool = _turned(pool, shapes, turns)
        system = system_for(assembly_key, sent_pool, contest.channel, receiver, contest.slot)
        digits, observed = stages.known_symbols(symbol_key, each * count, system, receiver, False)
        at_rest = dataclasses.replace(system, transmitter=pool)
        metric = receiver.learn(symbol_key, None, None, at_rest).metric
    lam, log_b = expected_spectra(jnp.arange(count)[:, None], at_rest)

    # Shapes were drawn at random, so each one's spectra are repeated or cut to the same number.
    sent = digits[:, 0]
    rows = np.array([np.resize(np.flatnonzero(shapes[sent] == k), each) for k in range(count)])
    valid = observed.valid[rows] & (shapes[sent[rows]] == np.arange(count)[:, None])
    unturned = observed.spectra.log_b - 2j * np.pi * turns[sent][:, None]
    measured = Spectra(observed.spectra.eigenvalues[rows], unturned[rows])
    confusions = _confusions(measured, valid, Model(lam, jnp.exp(log_b), metric))
    table = np.nan_to_num(np.asarray(confusions, float), nan=1.0)
    shapes, turns = np.divmod(_chosen(random, table, 1 - valid.mean(1), len(parents.b)), _TURNS)
    return _turned(pool, shapes, turns / _TURNS)
