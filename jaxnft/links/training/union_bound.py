"""Scalar symbols that are sent alone: a search on the Gaussian model, with no simulation."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxnft.design.descent import annealed_adam, descend
from jaxnft.links.receivers.first_order import expected
from jaxnft.links.receivers.solitons import FirstOrderReceiver, log_pairwise_errors
from jaxnft.links.training.contest import Contest
from jaxnft.links.training.goal import Goal
from jaxnft.links.training.limits import Penalty
from jaxnft.links.training.moves import moved, reach_of
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.propagation.doses import Doses, doses_of, length_of
from jaxnft.types.noise import Noise

_BEAT_PER_PANEL = 6.0  # a coarse quadrature along a link, good enough to steer by
_RATE, _JITTER = 0.08, 0.1  # a keying has no gradient, by its symmetry


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _UnionBound:
    """The loss, and the logarithm of the bound, for the change `base + reach * parameters`."""

    start: Constellation
    base: np.ndarray
    reach: np.ndarray
    energy: float
    channel: Noise | Doses
    receiver: FirstOrderReceiver
    penalty: Penalty

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        change = self.base + self.reach * parameters
        symbols = moved(self.start, change, self.energy, length_of(self.channel))
        lam, b = symbols.eigenvalues, symbols.b
        model, _ = expected(lam, b, self.penalty.grid, self.channel, by_fit=self.receiver.by_fit)
        log_count = np.log(len(b))
        log_rate = jax.nn.logsumexp(log_pairwise_errors(model, self.receiver)) - log_count
        # The second logarithm keeps the balance with the penalty the same at every noise level.
        return self.penalty(lam, b) - jnp.log(log_count - log_rate), log_rate


def _doses(symbols: Constellation, contest: Contest) -> Noise | Doses:
    return doses_of(contest.channel, symbols.eigenvalues[0], _BEAT_PER_PANEL)  # type: ignore[arg-type]


def log_confusions(symbols: Constellation, goal: Goal, contest: Contest) -> Array:
    """ln P(symbol i is taken for j), shape (S, S)."""
    receiver: Any = contest.receiver
    spectra = symbols.eigenvalues, symbols.b
    model, _ = expected(
        *spectra, goal.bounds.grid, _doses(symbols, contest), by_fit=receiver.by_fit
    )
    return log_pairwise_errors(model, receiver)


def by_bound(candidates: Sequence[Constellation], goal: Goal, contest: Contest) -> list[Any]:
    """The same, with the lowest bound first."""

    def bound(symbols: Constellation) -> float:
        value = np.logaddexp.reduce(np.asarray(log_confusions(symbols, goal, contest)), None)
        return float(np.nan_to_num(value, nan=math.inf))

    return sorted(candidates, key=bound)


def descended(
    key: Array,
    start: Constellation,
    goal: Goal,
    contest: Contest,
    optimizer: optax.GradientTransformation | None,
    steps: int,
) -> tuple[Constellation | None, np.ndarray]:
    """The design, or None if it breaks the limits; and the bound at every step."""
    bounds = goal.bounds
    energy = bounds.limits.energy
    fixed: Any = energy, _doses(start, contest), contest.receiver, bounds.penalty

    # The penalty is soft, so after a round the symbols that stick out are pulled back. In the
    # second round they may move only their phases, which mends what that did to the packing.
    each = -(-steps // 2)
    optimizer = annealed_adam(_RATE, each) if optimizer is None else optimizer
    change = np.zeros((4, *start.b.shape))
    reach = reach_of(goal.vary, start, bounds.z)[:, None, None] + change
    history = []
    for first in _JITTER * jax.random.normal(key, (2, 1, *change.shape)):
        loss = _UnionBound(start, change, reach, *fixed)
        path, losses, log_rates = descend(loss, optimizer, first, each, "Design", contest.progress)
        change = change + reach * path[np.nan_to_num(losses[:, 0], nan=np.inf).argmin(), 0]
        if (inside := bounds.retreat(start, list(change), kept=1)) is not None:
            reach[1:, (np.array(inside) != change).any((0, 2))] = 0
            change = np.array(inside)
        history.append(np.exp(log_rates[:, 0]))
    return bounds.within(start, list(change)), np.concatenate(history)
