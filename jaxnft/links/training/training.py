"""Constellations trained by gradients through the whole link."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxnft.base.xla.operands import as_operands
from jaxnft.design.optimizers import Update, check_optimizer, update_of
from jaxnft.dispatch.progress import progress_bar
from jaxnft.links import trains
from jaxnft.links.channels.passage import for_gradients
from jaxnft.links.parts import Channel, Receiver, System, has_own_parts
from jaxnft.links.receivers.trained import TrainedReceiver, Weights
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.layout import assemble
from jaxnft.links.training.limits import Bounds, Penalty, fall_back
from jaxnft.links.training.loss import batch, cross_entropy
from jaxnft.links.training.moves import moved, reach_of
from jaxnft.links.transmitters.footprint import Footprint
from jaxnft.links.transmitters.labels import assign_bits, label_table
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, typical_spectra
from jaxnft.types.grid import Grid
from jaxnft.types.link import Medium

_BATCH = 192  # symbols
_RATE, _JITTER = 0.076, 0.1  # in steps of the keying, which by symmetry has no gradient
_NETWORK_OPTIMIZER = optax.adam(1e-3)
_FEWER_STEPS = 0.6  # enough to steer by
_FIRST_PILOTS = 8192  # the receiver goes on learning from the batches
# Scores are tempered until the loss is this many bits more, so that near misses steer too.
_SOFT_LOSS, _TEMPERATURES = 0.35, 2.0 ** np.arange(-20, 0.1, 0.25)
# Shares of the change that are tried in turn, until a design keeps its limits.
_RETREATS = (0.99, 0.98, 0.95, 0.9, 0.9, 0.8, 0.8, 0.6, 0.0)
_LAST_PART = 2 / 3  # of the steps: from here on only phases move, and confusions are counted


class Goal(NamedTuple):
    """What may change, and within which limits."""

    start: SolitonSymbols
    limits: Footprint
    vary: Collection[str]
    grid: Grid  # holds every symbol that the limits allow


class _State(NamedTuple):
    change: list[Any]  # as `moved` takes it
    reach: Any  # of each of its parts
    memory: Any  # the optimizer's
    weights: Any
    network_memory: Any


def _tempered(scores: Array, sent: Array, orders: tuple[int, ...]) -> Array:
    fixed = lax.stop_gradient(scores)
    losses = lax.map(lambda t: cross_entropy(t * fixed, sent, orders), _TEMPERATURES)
    soft = (losses >= losses.min() + _SOFT_LOSS) & (jnp.arange(losses.size) <= losses.argmin())
    return jnp.where(soft, _TEMPERATURES, _TEMPERATURES[0]).max() * scores


class _Task(NamedTuple):
    """What stays the same from step to step."""

    start: SolitonSymbols
    energy: float
    penalty: Penalty
    system: System
    receiver: Receiver
    update: Update

    def loss(self, change: Any, weights: Any, key: Array) -> tuple[Array, Any]:
        symbols = moved(self.start, change, self.energy)
        current = dataclasses.replace(self.system, transmitter=symbols)
        found = batch(key, current, self.receiver, weights, trains.trains_for(_BATCH, current))
        sent, observed, scores = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)
        scores = _tempered(scores, sent, symbols.orders)
        penalty = self.penalty(*symbols.spectra(symbols._typical()))
        report = current, sent, observed, jax.nn.softmax(scores)
        return cross_entropy(scores, sent, symbols.orders) + penalty, report


@jax.jit
def _step(task: _Task, state: _State, key: Array) -> Any:
    """The next state, and a batch's digits with their tempered posterior."""
    change, reach, memory, weights, network_memory = state
    (value, report), gradient = jax.value_and_grad(task.loss, has_aux=True)(change, weights, key)
    current, sent, observed, posterior = report
    gradient = [
        jnp.where(jnp.isfinite(g), far * g, 0) for far, g in zip(reach, gradient, strict=True)
    ]
    updates, memory = task.update(
        gradient, memory, change, value, lambda other: task.loss(other, weights, key)[0]
    )
    change = [part + far * u for part, far, u in zip(change, reach, updates, strict=True)]
    if network_memory is not None:  # as from pilots: by the likelihood of what was sent
        misfit = jax.grad(Weights.misfit)(weights, observed, sent, current).networks
        updates, network_memory = _NETWORK_OPTIMIZER.update(misfit, network_memory)
        weights = weights._replace(networks=optax.apply_updates(weights.networks, updates))
    return _State(change, reach, memory, weights, network_memory), (sent, posterior)


def train(
    key: Array,
    goal: Goal,
    channel: Channel | Medium,
    receiver: Receiver,
    slot: float | None,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    progress: bool | None,
) -> Any:
    start = goal.start
    orders = goal.start.orders
    reach = reach_of(goal.vary).astype(float)
    assembly_key, pilot_key, jitter_key, step_key, label_key = jax.random.split(key, 5)
    spacing = _phase_step(start)
    if optimizer is None:
        rate = optax.warmup_cosine_decay_schedule(0, _RATE * spacing, 1, steps + 1)
        optimizer = optax.adam(rate, b1=0.8, b2=0.95)
    optimizer = check_optimizer(optimizer)
    jitter = _JITTER * spacing * np.asarray(jax.random.normal(jitter_key, (2, *start.b.shape)))
    change = [reach[0] * jitter[0], reach[1] * jitter[1], *np.zeros((2, *start.eigenvalues.shape))]

    first = jax.device_get(moved(start, change, goal.limits.energy))
    assembled = assemble(assembly_key, first, channel, slot, exact_sizes=has_own_parts(receiver))
    system = for_gradients(assembled.system, _FEWER_STEPS)
    learner = receiver
    if isinstance(receiver, TrainedReceiver):
        learner = dataclasses.replace(receiver, pilots=min(receiver.pilots, _FIRST_PILOTS))
    weights = stages.learned(pilot_key, system, learner, progress)
    network_memory = _NETWORK_OPTIMIZER.init(weights.networks) if learner is not receiver else None
    state = jax.device_get(_State(change, reach, optimizer.init(change), weights, network_memory))
    bounds = Bounds(*typical_spectra(start), goal.limits, goal.grid, system.z)
    aims = as_operands((start, goal.limits.energy, bounds.penalty))
    task = _Task(*aims, system._for_programs(receiver), receiver, update_of(optimizer, change))
    last_part = int(_LAST_PART * steps)

    history = np.zeros(steps)
    confusion = np.zeros((len(orders), max(orders), max(orders)))
    with progress_bar("Training", steps, progress) as update:
        for i, key in enumerate(jax.random.split(step_key, steps)):
            update(i)
            # The penalty is soft. The phases then mend what the retreat did to the packing.
            if i == last_part and reach[0] and reach[1:].any():
                inside = _retreat(start, state.change, bounds, kept=1)
                state = state._replace(change=inside or state.change, reach=reach * np.eye(4)[0])
            state, (sent, posterior) = jax.device_get(_step(task, state, key))
            history[i] = (posterior.argmax(-1) != sent).any(1).mean()
            if i >= last_part:
                np.add.at(confusion, (np.arange(len(orders))[None], sent), posterior)
    inside = _retreat(start, state.change, bounds, kept=0)
    best: Any = (
        jax.device_get(moved(start, inside, goal.limits.energy))
        if inside
        else fall_back(start, bounds)
    )
    labels = _labels(best, confusion, int(jax.random.bits(label_key, dtype=np.uint32)))
    return dataclasses.replace(best, labels=labels, history=history)


def _phase_step(keying: SolitonSymbols) -> float:
    """That of its finest keying, or of 8-PSK."""
    _, b = typical_spectra(keying)
    return 2 * math.pi / max(8, *(np.unique(x).size for x in b.reshape(len(b), -1).T))


def _retreat(
    start: SolitonSymbols, change: list[Any], bounds: Bounds, kept: int
) -> list[Any] | None:
    """Symbols that stick out undo their change, but for its first `kept` parts. None if in vain."""
    for retreat in (*_RETREATS, 0.0):
        symbols = jax.device_get(moved(start, change, bounds.limits.energy))
        outside = bounds.outside(*typical_spectra(symbols))
        if not outside.any():
            return change
        # A product's symbols cannot move apart.
        factor = np.where(outside, retreat, 1) if start._lists_symbols else retreat
        change = change[:kept] + [(part.T * factor).T for part in change[kept:]]
    return None


def _labels(symbols: SolitonSymbols, confusion: np.ndarray, seed: int) -> np.ndarray:
    labels = np.array(label_table(symbols))
    for row, among, order in zip(labels, confusion, symbols.orders, strict=True):
        if order > 2:
            errors = among[:order, :order] * (1 - np.eye(order))
            row[:order] = assign_bits(errors, row[:order], seed)
    return labels[0] if symbols._lists_symbols else labels.reshape(symbols.b.shape)
