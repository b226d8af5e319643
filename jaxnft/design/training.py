"""Constellations trained by gradients through the whole link."""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxnft._support.progress import progress_bar
from jaxnft.channel.link import Medium
from jaxnft.design.descent import check_optimizer
from jaxnft.design.limits import Bounds, fall_back
from jaxnft.design.loss import batch, cross_entropy
from jaxnft.design.moves import moved, reach_of
from jaxnft.system import trains
from jaxnft.system.assembly import assemble
from jaxnft.system.constellation import Constellation
from jaxnft.system.footprint import Footprint
from jaxnft.system.labels import assign_bits
from jaxnft.system.optical import Calibration
from jaxnft.system.parts import Channel, Receiver, System
from jaxnft.system.soliton_symbols import SolitonSymbols, typical_spectra
from jaxnft.system.trained import TrainedReceiver, Weights
from jaxnft.types.grid import Grid

_BATCH = 192  # symbols
_RATE, _NETWORK_RATE = 0.06, 1e-3  # the first is for 8 phases, and falls with their spacing
_JITTER = 0.1  # of a step of the keying, which by symmetry has no gradient
_FEWER_STEPS = 0.6  # enough to steer by
_FIRST_PILOTS = 8192  # the receiver goes on learning from the batches
# Scores are tempered until the loss is this many bits, so that near misses steer as errors do.
_SOFT_LOSS, _TEMPERATURES = 0.35, 2.0 ** np.arange(-20, 0.1, 0.25)
_RETREATS = (0.99, 0.98, 0.95, 0.9, 0.8, 0.6, 0.0)


class Goal(NamedTuple):
    """What may change, and within which limits."""

    start: SolitonSymbols
    limits: Footprint
    vary: Collection[str]
    grid: Grid  # holds every symbol that the limits allow


def _coarser(system: System) -> System:
    if not isinstance(system.calibration, Calibration) or system.calibration.way is None:
        return system
    plan, scheme = system.calibration.way
    plan = plan._replace(steps=np.ceil(_FEWER_STEPS * plan.steps).astype(int))
    return dataclasses.replace(system, calibration=system.calibration._replace(way=(plan, scheme)))


def _temperature(scores: Array, sent: Array, orders: tuple[int, ...]) -> Array:
    """The best one, or a lower one at which the loss is `_SOFT_LOSS` more."""
    losses = lax.map(lambda t: cross_entropy(t * scores, sent, orders), _TEMPERATURES)
    soft = (losses >= losses.min() + _SOFT_LOSS) & (jnp.arange(losses.size) <= losses.argmin())
    return jnp.where(soft, _TEMPERATURES, _TEMPERATURES[0]).max()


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
    start, orders, energy = goal.start, goal.start.orders, goal.limits.energy
    assembly_key, pilot_key, jitter_key, step_key, label_key = jax.random.split(key, 5)
    phases = np.unique(np.angle(np.asarray(start.b)).round(6) % (2 * np.pi)).size
    spacing = 2 * np.pi / max(phases, 8)
    if optimizer is None:
        rate = optax.warmup_cosine_decay_schedule(
            0, _RATE * spacing * 8 / (2 * np.pi), 1, steps + 1
        )
        optimizer = optax.adam(rate, b1=0.8, b2=0.95)
    optimizer = check_optimizer(optimizer)
    shapes = [np.shape(start.b)] * 2 + [np.shape(start.eigenvalues)] * 2
    reach = reach_of(goal.vary)
    parameters = [np.zeros(shape) for shape in shapes]
    parameters[:2] = _JITTER * spacing * jax.random.normal(jitter_key, (2, *shapes[0]))

    def change_of(parameters: Any) -> list[Any]:
        return [far * part for far, part in zip(reach, parameters, strict=True)]

    first = moved(start, change_of(parameters), energy)
    assembled = assemble(assembly_key, jax.device_get(first), channel, slot)
    system, learner = _coarser(assembled.system), receiver
    if learns := isinstance(receiver, TrainedReceiver):
        learner = dataclasses.replace(receiver, pilots=min(receiver.pilots, _FIRST_PILOTS))
    weights = trains.learned(pilot_key, system, learner, progress)
    bounds = Bounds(*typical_spectra(start), goal.limits, goal.grid, system.z)
    network_optimizer = optax.adam(_NETWORK_RATE)

    def loss(parameters: Any, weights: Any, key: Array) -> tuple[Array, Any]:
        symbols = moved(start, change_of(parameters), energy)
        current = dataclasses.replace(system, transmitter=symbols)
        found = batch(key, current, receiver, weights, trains.trains_for(_BATCH, system))
        sent, observed, scores = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)
        temperature = _temperature(lax.stop_gradient(scores), sent, orders)
        scores = jnp.where(scores > -np.inf, temperature * scores, -np.inf)
        penalty = bounds.penalty(*symbols.spectra(symbols._typical()))
        report = current, sent, observed, jax.nn.softmax(scores)
        return cross_entropy(scores, sent, orders) + penalty, report

    @jax.jit
    def step(state: Any, key: Array) -> Any:
        parameters, memory, weights, network_memory = state
        (value, report), gradient = jax.value_and_grad(loss, has_aux=True)(parameters, weights, key)
        current, sent, observed, posterior = report
        extra = {"value": value, "grad": gradient, "value_fn": lambda p: loss(p, weights, key)[0]}
        gradient = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0), gradient)
        updates, memory = optimizer.update(gradient, memory, parameters, **extra)
        if learns:  # as from pilots: by the likelihood of what was sent
            misfit = jax.grad(Weights.misfit)(weights, observed, sent, current).networks
            changes, network_memory = network_optimizer.update(misfit, network_memory)
            weights = weights._replace(networks=optax.apply_updates(weights.networks, changes))
        parameters = optax.apply_updates(parameters, updates)
        return (parameters, memory, weights, network_memory), (sent, posterior)

    network_memory = network_optimizer.init(weights.networks) if learns else None
    state = jax.device_get((parameters, optimizer.init(parameters), weights, network_memory))
    history, confusion = np.zeros(steps), np.zeros((len(orders), max(orders), max(orders)))
    with progress_bar("Training", steps, progress) as update:
        for i, key in enumerate(jax.random.split(step_key, steps)):
            update(i)
            state, (sent, posterior) = jax.device_get(step(state, key))
            history[i] = (posterior.argmax(-1) != sent).any(1).mean()
            if 3 * (i + 1) > 2 * steps:
                np.add.at(confusion, (np.arange(len(orders))[None], sent), posterior)
    best = _within(start, change_of(state[0]), bounds)
    labels = _labels(best, confusion, int(jax.random.bits(label_key, dtype=np.uint32)))
    return dataclasses.replace(best, labels=labels, history=history)  # type: ignore[type-var]


def _within(start: SolitonSymbols, change: list[Any], bounds: Bounds) -> SolitonSymbols:
    """The penalty is soft, so symbols that stick out retreat: in their phases last."""
    for kept in (1, 0):
        for retreat in _RETREATS:
            symbols = jax.device_get(moved(start, change, bounds.limits.energy))
            outside = bounds.outside(*typical_spectra(symbols))
            if not outside.any():
                return symbols
            listed = isinstance(start, Constellation)  # a product's symbols cannot move apart
            factor = np.where(outside, retreat, 1) if listed else retreat
            change = change[:kept] + [(part.T * factor).T for part in change[kept:]]
    return fall_back(start, bounds)


def _labels(symbols: SolitonSymbols, confusion: np.ndarray, seed: int) -> np.ndarray:
    values = np.minimum(np.arange(confusion.shape[1])[:, None], np.array(symbols.orders)[None] - 1)
    labels = np.array(symbols.bits(jnp.asarray(values))).T
    for row, among, order in zip(labels, confusion, symbols.orders, strict=True):
        if order > 2:
            errors = among[:order, :order] * (1 - np.eye(order))
            row[:order] = assign_bits(errors, row[:order], seed)
    return labels[0] if isinstance(symbols, Constellation) else labels.reshape(symbols.b.shape)
