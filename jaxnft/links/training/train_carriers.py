"""Carrier powers, points and pre-distortion, trained by gradients through the whole link."""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Collection
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxnft.base import checks
from jaxnft.base.xla.split import abs2
from jaxnft.design.optimizers import Update, check_optimizer, update_of
from jaxnft.dispatch.devices import off_mesh
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel, safe_threads
from jaxnft.links import trains
from jaxnft.links.channels.passage import for_gradients
from jaxnft.links.outcome import is_information
from jaxnft.links.parts import Channel, System
from jaxnft.links.receivers.carriers import CarrierReceiver, Equalizer, equalizer, log_likelihoods
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.layout import assemble
from jaxnft.links.training import carrier_moves
from jaxnft.links.training.carrier_moves import Change
from jaxnft.links.training.contest import (
    FINALISTS,
    TRIAL_RUN,
    Contest,
    checked_objective,
    has_won,
    kept,
)
from jaxnft.links.training.loss import shortfalls
from jaxnft.links.transmitters import shaping
from jaxnft.links.transmitters.carriers.bursts import Bursts
from jaxnft.types.link import Medium

Trained = TypeVar("Trained", bound=Bursts)

_RECEIVER = CarrierReceiver()
_PARTS, _SYMBOLS = 2, 512  # a step's batch is in parts for the cores, each of so many points
_RATE = 0.04  # the peak learning rate
_MEMORY = 0.9  # of the receiver, from step to step
_SHARPEST = 2.5  # nats to the nearest boundary; clearer decisions are tempered, so that they steer
_DOUBT = 2e-4  # of a bit's probability, so that one outlier cannot rule the loss
_STEPS_PER_START = 16  # so that screening takes about a tenth of the time
_JUDGED_BATCHES = 2, 4  # that rank the starts, and the finalists
_DUEL_POINTS, _LONGEST_DUEL = 2**16, 2**17  # in a round, and on either side


def _loss(
    change: Change, weights: Equalizer, keys: Array, system: System, objective: str
) -> tuple[Array, Equalizer]:
    start: Any = system.transmitter
    bursts = carrier_moves.changed(start, change)
    own = start.gains.size
    order = start.points.size
    system = dataclasses.replace(system, transmitter=bursts)
    found = trains.map_trains(lambda key: trains.send(key, system, _RECEIVER)[:2], keys, system)
    sent, read = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)
    # The receiver's memory lags, and the gradient must not chase the gain that it has yet to learn.
    seen = equalizer(read, sent, bursts)
    safe = read._replace(symbols=jnp.nan_to_num(read.symbols) / (seen.gain / weights.gain).mean())
    scores = log_likelihoods(safe, weights, bursts.alphabet)
    if not is_information(objective):
        points = start._unit_points()
        margin = (abs2(points[:, None] - points[None]) + 4 * np.eye(order)).min() / 4
        scores *= jnp.minimum(_SHARPEST * (weights.scale[:own] ** 2).mean() / margin, 1)
    scores = jnp.where(shaping.uniform(bursts.orders)[None] > 0, scores, -np.inf)
    lost = shortfalls(scores, sent, bursts, objective != "information", _DOUBT)
    return lost[:own].mean() / math.log2(order), seen


_gradient = jax.jit(jax.value_and_grad(_loss, has_aux=True), static_argnames="objective")


def _direction(gradient: Any) -> Any:
    size = jnp.sqrt(sum(jnp.sum(part**2) for part in gradient.values())) + 1e-300
    return {name: part / size for name, part in gradient.items()}


@jax.jit
def _advance(update: Update, change: Any, memory: Any, weights: Any, parts: Any) -> Any:
    """The loss, and the state after one step."""
    # A rare burst has a huge gradient, so each part gives only its direction.
    parts = [(found, _direction(gradient)) for found, gradient in parts]
    (value, seen), gradient = jax.tree.map(lambda *x: jnp.mean(jnp.stack(x), 0), *parts)
    updates, memory = update(gradient, memory, change, value, _no_line_search)
    weights = jax.tree.map(lambda old, new: _MEMORY * old + (1 - _MEMORY) * new, weights, seen)
    return value, (optax.apply_updates(change, updates), memory, weights)


def _no_line_search(_: Any) -> Any:
    raise TypeError("train_carriers needs an optimizer that uses only gradients, such as Adam.")


class _Run:
    """One start on its way. Its state is the change, the optimizer's memory and the receiver's."""

    def __init__(self, gradient: Any, threads: int, update: Update, state: Any) -> None:
        self._gradient = gradient
        self._threads = threads
        self._update = update
        self._state = self.last_good = jax.device_get(state)
        self.history: list[float] = []

    def _parts(self, keys: Array) -> list[Any]:
        change, _, weights = self._state
        return [
            *in_parallel(functools.partial(self._gradient, change, weights), keys, self._threads)
        ]

    def loss(self, keys: Array) -> float:
        """On these parts of batches."""
        values = [value for (value, _), _ in self._parts(keys)]
        return float(np.nan_to_num(np.mean(values), nan=np.inf))

    def advance(self, step_keys: Array, until: int, progress: bool | None) -> None:
        with progress_bar("Training", len(step_keys), progress) as update:
            for i in range(len(self.history), until):
                update(i)
                parts = self._parts(step_keys[i])
                value, following = jax.device_get(_advance(self._update, *self._state, parts))
                self.history.append(float(value))
                # A step past the energy barrier, or one where the transform failed, is taken back.
                if all(np.isfinite(x).all() for x in jax.tree.leaves(following)):
                    self._state, self.last_good = following, self._state
                else:
                    self._state = self.last_good


@off_mesh
def train_carriers(
    key: Array,
    bursts: Trained,
    channel: Channel | Medium,
    *,
    vary: Collection[str] | None = None,
    objective: str | None = None,
    steps: int = 200,
    optimizer: optax.GradientTransformation | None = None,
    progress: bool | None = None,
) -> Trained:
    """`bursts` at the same launch power, changed so that a `CarrierReceiver` misreads fewer bits.

    A few plain changes are screened, and the best are trained: each step follows the gradient of
    the bits' cross-entropy through synthesis, the noisy fiber and the transform, on fresh trains.
    The result's `.history` has that loss, in bits per bit. Unless it then beats `bursts` in a
    simulation, it is `bursts`. `.outcome` says which, and by how much.

    Args:
        key: a JAX random key.
        bursts: an `NFDM` or an `OFDM`.
        channel: as for `simulate_errors`.
        vary: by default all of "gains" (of the carriers), "points", "predistortion" (linear and
            cubic taps over five carriers), "shift" (of the burst in its slot) and "companding"
            (an exponent on large |u|², which the receiver undoes). If it names
            "probabilities", those of the points vary too.
        objective: "bit_errors", "gmi" or "information" (mutual). By default the first, and the
            second if probabilities vary.
        steps: the optimizer's.
        optimizer: any from optax that needs only gradients. By default Adam, with a falling rate.
        progress: whether to show a bar.
    """
    if not isinstance(bursts, Bursts):
        raise TypeError(f"bursts must be an NFDM or an OFDM, got a {type(bursts).__name__}.")
    steps = checks.count("steps", steps)
    nothing = carrier_moves.no_change(bursts, vary)
    objective = checked_objective(objective, "bit_errors", "probabilities" in nothing)
    rate = optax.warmup_cosine_decay_schedule(_RATE / 4, _RATE, min(8, steps), steps + 1)
    optimizer = check_optimizer(optimizer or optax.adam(rate, b1=0.8, b2=0.95))
    assembly_key, pilot_key, step_key, *fresh = jax.random.split(checks.random_key(key), 6)
    bursts = bursts._checked()
    system = assemble(assembly_key, bursts, channel, None).system
    weights = jax.device_get(stages.learned(pilot_key, system, _RECEIVER, progress))
    each = trains.trains_for(-(-_SYMBOLS // bursts.gains.size), system)
    ready = for_gradients(system)._for_programs()
    gradient = functools.partial(_gradient, system=ready, objective=objective)
    step_keys = jax.random.split(step_key, (steps, _PARTS, each))
    threads = safe_threads(gradient, nothing, weights, step_keys[0, 0])
    update = update_of(optimizer, nothing)

    def best_of(runs: list[_Run], key: Array, batches: int, count: int) -> list[_Run]:
        keys = jax.random.split(key, (batches * _PARTS, each))
        return sorted(runs, key=lambda run: run.loss(keys))[:count] if len(runs) > count else runs

    starts = itertools.islice(carrier_moves.starts(bursts, nothing), 1 + steps // _STEPS_PER_START)
    runs = [_Run(gradient, threads, update, (x, optimizer.init(x), weights)) for x in starts]
    runs = best_of(runs, fresh[0], _JUDGED_BATCHES[0], FINALISTS)
    for run in runs:
        run.advance(step_keys, math.ceil(TRIAL_RUN * steps), progress)
    (best,) = best_of(runs, fresh[1], _JUDGED_BATCHES[1], 1)
    best.advance(step_keys, steps, progress)

    trained = carrier_moves.changed(bursts, best.last_good[0])
    trials, longest = (-(-points // bursts.gains.size) for points in (_DUEL_POINTS, _LONGEST_DUEL))
    contest = Contest(channel, _RECEIVER, None, objective, trials)
    trained.outcome = contest.duel(fresh[2], trained, bursts, longest)
    if not has_won(outcome := trained.outcome):
        trained = copy.copy(bursts)
        trained.outcome = kept(outcome)
    trained.history = np.array(best.history)
    return trained
