"""Carrier powers, points and pre-distortion, trained by gradients through the whole link."""

import dataclasses
import functools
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
from jaxnft.links.parts import Channel, System
from jaxnft.links.receivers.carriers import CarrierReceiver, Equalizer, equalizer, log_likelihoods
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.layout import assemble
from jaxnft.links.transmitters.carriers.bursts import TAPS, Bursts
from jaxnft.types.link import Medium

Trained = TypeVar("Trained", bound=Bursts)

_RECEIVER = CarrierReceiver()
_PARTS, _SYMBOLS = 2, 512  # a step's batch is in parts for the cores, each of so many points
_RATE = 0.04  # the peak learning rate
# How far each parameter moves for a unit step of the optimizer.
_REACH = {"gains": 0.15, "points": 0.15, "predistortion": 0.025, "shift": 0.3, "companding": 1.0}
_GAIN_TERMS = 8  # the gains are a short cosine series, since each carrier alone is too noisy
_MEMORY = 0.9  # of the receiver, from step to step
_SHARPEST = 2.5  # nats to the nearest boundary; clearer decisions are tempered, so that they steer
_DOUBT = 1e-4  # added to a posterior, so that one outlier cannot rule the loss


def _changed(start: Any, change: dict[str, Array]) -> Any:
    count = start.comb.count
    values = {}
    for name, step in change.items():
        old = getattr(start, name)
        step = _REACH[name] * step
        if name == "gains":
            angles = np.outer(np.arange(1, step.size + 1), np.arange(count) + 0.5) * np.pi / count
            values[name] = old * jnp.exp(step @ np.cos(angles))[None]
        elif name == "shift":
            values[name] = old + step * start.comb.period
        elif name == "companding":
            values[name] = old * jnp.exp(step)
        elif name == "points":
            values[name] = start._unit_points() + step[0] + 1j * step[1]
        else:  # the middle taps would only repeat what the gains and the points can do
            values[name] = old + (step[0] + 1j * step[1]) * (np.arange(TAPS) != TAPS // 2)[None]
    return start.replace(**values)


def _bit_entropy(scores: Array, sent: Array) -> Array:
    """The mean cross-entropy of the bits, from the scores (N, F, M) of the points."""
    order = scores.shape[-1]
    bits = (np.arange(order)[:, None] >> np.arange(order.bit_length() - 1)[None]) & 1
    ones = jax.nn.softmax(scores) @ bits.astype(float)
    right = jnp.where(jnp.asarray(bits)[sent], ones, 1 - ones)
    return -jnp.log2(jnp.maximum(right, 0) + _DOUBT).mean()


def _loss(change: Any, weights: Equalizer, keys: Array, system: System) -> tuple[Array, Equalizer]:
    start: Any = system.transmitter
    bursts = _changed(start, change)
    own = start.gains.size
    order = start.points.size
    system = dataclasses.replace(system, transmitter=bursts)
    found = trains.map_trains(lambda key: trains.send(key, system, _RECEIVER)[:2], keys, system)
    sent, read = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)
    # The receiver's memory lags, and the gradient must not chase the gain that it has yet to learn.
    seen = equalizer(read, sent, bursts)
    safe = read._replace(symbols=jnp.nan_to_num(read.symbols) / (seen.gain / weights.gain).mean())
    scores = log_likelihoods(safe, weights, bursts.alphabet)[:, :own, :order]
    points = start._unit_points()
    margin = (abs2(points[:, None] - points[None]) + 4 * np.eye(order)).min() / 4
    temper = jnp.minimum(_SHARPEST * (weights.scale[:own] ** 2).mean() / margin, 1)
    return _bit_entropy(temper * scores, sent[:, :own]), seen


_gradient = jax.jit(jax.value_and_grad(_loss, has_aux=True))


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


def _no_change(bursts: Bursts, vary: Collection[str] | None) -> dict[str, np.ndarray]:
    names = bursts._trainable() if vary is None else [vary] if isinstance(vary, str) else vary
    if not names or set(names) - set(bursts._trainable()):
        raise ValueError(f"vary must name some of {bursts._trainable()}, got {vary!r}.")
    shapes = {"gains": (min(_GAIN_TERMS, bursts.comb.count - 1),), "shift": (), "companding": ()}
    return {n: np.zeros(shapes.get(n, (2, *np.shape(getattr(bursts, n))))) for n in names}


@off_mesh
def train_carriers(
    key: Array,
    bursts: Trained,
    channel: Channel | Medium,
    *,
    vary: Collection[str] | None = None,
    steps: int = 200,
    optimizer: optax.GradientTransformation | None = None,
    progress: bool | None = None,
) -> Trained:
    """`bursts` at the same launch power, changed so that a `CarrierReceiver` misreads fewer bits.

    Each step follows the gradient of the bits' cross-entropy through synthesis, the noisy fiber
    and the transform, on fresh trains. The result's `.history` has that loss, in bits per bit.

    Args:
        key: a JAX random key.
        bursts: an `NFDM` or an `OFDM`.
        channel: as for `simulate_errors`.
        vary: by default all of "gains" (of the carriers), "points", "predistortion" (linear and
            cubic taps over five carriers), "shift" (of the burst in its slot) and "companding"
            (an exponent on large |u|², which the receiver undoes).
        steps: the optimizer's.
        optimizer: any from optax that needs only gradients. By default Adam, with a falling rate.
        progress: whether to show a bar.
    """
    if not isinstance(bursts, Bursts):
        raise TypeError(f"bursts must be an NFDM or an OFDM, got a {type(bursts).__name__}.")
    steps = checks.count("steps", steps)
    change = _no_change(bursts, vary)
    rate = optax.warmup_cosine_decay_schedule(_RATE / 4, _RATE, min(8, steps), steps + 1)
    optimizer = check_optimizer(optimizer or optax.adam(rate, b1=0.8, b2=0.95))
    assembly_key, pilot_key, step_key = jax.random.split(checks.random_key(key), 3)
    system = assemble(assembly_key, bursts, channel, None).system
    weights = jax.device_get(stages.learned(pilot_key, system, _RECEIVER, progress))
    system, each = (
        for_gradients(system),
        trains.trains_for(-(-_SYMBOLS // bursts.gains.size), system),
    )
    system = system._for_programs()
    step = update_of(optimizer, change)
    state = last_good = jax.device_get((change, optimizer.init(change), weights))
    history = np.zeros(steps)
    step_keys = jax.random.split(step_key, (steps, _PARTS, each))
    threads = safe_threads(
        functools.partial(_gradient, system=system), change, weights, step_keys[0, 0]
    )
    with progress_bar("Training", steps, progress) as update:
        for i, keys in enumerate(step_keys):
            update(i)
            part = functools.partial(_gradient, state[0], state[2], system=system)
            history[i], following = jax.device_get(
                _advance(step, *state, [*in_parallel(part, keys, threads)])
            )
            # A step past the energy barrier, or one on which the transform failed, is taken back.
            good = all(np.isfinite(x).all() for x in jax.tree.leaves(following))
            state, last_good = (following, state) if good else (last_good, last_good)
    trained = _changed(bursts, last_good[0])
    trained.history = history
    return trained
