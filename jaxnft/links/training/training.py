"""Constellations trained by gradients through the whole link."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxnft.base import checks
from jaxnft.base.xla.operands import as_operands
from jaxnft.design.optimizers import Update, check_optimizer, update_of
from jaxnft.dispatch.progress import progress_bar
from jaxnft.links import trains
from jaxnft.links.channels.passage import for_gradients
from jaxnft.links.outcome import is_information
from jaxnft.links.parts import Receiver, System
from jaxnft.links.receivers.trained import TrainedReceiver, Weights
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.lone import system_for
from jaxnft.links.training.contest import Contest
from jaxnft.links.training.goal import Goal
from jaxnft.links.training.limits import Penalty
from jaxnft.links.training.loss import batch, shortfalls
from jaxnft.links.training.moves import moved, reach_of, reweighted
from jaxnft.links.transmitters.shaping import log_priors, uniform
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols

# Symbols in a step. A few symbols for a receiver that does not learn get the smaller batch.
_BATCH, _SMALL_BATCH, _FEW_SYMBOLS = 192, 96, 32
# In steps of the keying. A receiver that learns along smooths the landscape, and allows more.
_RATE, _LEARNERS_RATE = 0.03, 0.076
_JITTER = 1.0  # in rates: a keying has no gradient, by its symmetry
_PROBABILITY_REACH = 0.5  # of ln p, for a unit of a parameter
_NETWORK_OPTIMIZER = optax.adam(1e-3)
_FEWER_STEPS = 0.6  # enough to steer by
_FIRST_PILOTS = 8192  # the receiver goes on learning from the batches
_REFRESH = 10  # steps, after which a first-order receiver gets the moved symbols' covariances
# Against errors, scores are tempered until the loss is this many bits more, so that near misses
# steer too. For information they get their best temperature, as in a simulation.
_SOFT_LOSS, _TEMPERATURES = 0.35, 2.0 ** np.arange(-20, 0.1, 0.25)
_LAST_PART = 2 / 3  # of the steps: from here on only phases and probabilities move


class _State(NamedTuple):
    change: list[Any]  # the four parts that `moved` takes, and the one of `reweighted`
    reach: Any  # of each part
    memory: Any  # the optimizer's
    weights: Any
    network_memory: Any


def tempered(scores: Array, sent: Array, symbols: SolitonSymbols, soft: bool = True) -> Array:
    fixed, symbols = lax.stop_gradient((scores, symbols))
    losses = lax.map(lambda t: shortfalls(t * fixed, sent, symbols, False).sum(), _TEMPERATURES)
    if not soft:
        return jnp.asarray(_TEMPERATURES)[losses.argmin()] * scores
    enough = (losses >= losses.min() + _SOFT_LOSS) & (jnp.arange(losses.size) <= losses.argmin())
    return jnp.where(enough, _TEMPERATURES, _TEMPERATURES[0]).max() * scores


def _changed(start: SolitonSymbols, change: list[Any], energy: float, z: float) -> Any:
    if start.probabilities is not None:
        start = reweighted(start, change[4])
    return moved(start, change[:4], energy, z)


class _Task(NamedTuple):
    """What stays the same from step to step."""

    start: SolitonSymbols
    energy: float
    penalty: Penalty
    system: System
    receiver: Receiver
    update: Update

    def loss(self, change: Any, weights: Any, key: Array, objective: str) -> tuple[Array, Any]:
        symbols = _changed(self.start, change, self.energy, self.system.z)
        current = dataclasses.replace(self.system, transmitter=symbols)
        is_small = not self.receiver.pilots and math.prod(symbols.orders) <= _FEW_SYMBOLS
        count = trains.trains_for(_SMALL_BATCH if is_small else _BATCH, current)
        sent, observed, scores = batch(key, current, self.receiver, weights, count)
        wrong = ((scores + log_priors(symbols)[None]).argmax(-1) != sent).any(1)
        scores = tempered(scores, sent, symbols, soft=not is_information(objective))
        loss = shortfalls(scores, sent, symbols, bitwise=objective == "gmi").sum()
        penalty = self.penalty(*symbols.spectra(symbols._typical()))
        return loss + penalty, (current, sent, observed, wrong.mean())


def _step(task: _Task, state: _State, key: Array, objective: str) -> tuple[_State, Array]:
    """The next state, and a batch's symbol error rate."""
    change, reach, memory, weights, network_memory = state

    def loss(change: Any) -> tuple[Array, Any]:
        return task.loss(change, weights, key, objective)

    (value, report), gradient = jax.value_and_grad(loss, has_aux=True)(change)
    current, sent, observed, errors = report
    gradient = [
        jnp.where(jnp.isfinite(g), far * g, 0) for far, g in zip(reach, gradient, strict=True)
    ]
    updates, memory = task.update(gradient, memory, change, value, lambda other: loss(other)[0])
    change = [part + far * u for part, far, u in zip(change, reach, updates, strict=True)]
    if network_memory is not None:  # as from pilots: by the likelihood of what was sent
        misfit = jax.grad(Weights.misfit)(weights, observed, sent, current).networks
        updates, network_memory = _NETWORK_OPTIMIZER.update(misfit, network_memory)
        weights = weights._replace(networks=optax.apply_updates(weights.networks, updates))
    return _State(change, reach, memory, weights, network_memory), errors


_compiled_step = jax.jit(_step, static_argnames="objective")


def _phase_step(symbols: SolitonSymbols) -> float:
    """That of a keying of as many symbols, or of 8-PSK."""
    each = symbols.orders[0] ** (1 / symbols.b[0].size) if symbols._lists_symbols else 1
    return 2 * math.pi / max(8, each if symbols._lists_symbols else max(symbols.orders))


class Training:
    """One start on its way, which can be looked at, and then go on or be dropped."""

    def __init__(
        self,
        key: Array,
        start: SolitonSymbols,
        goal: Goal,
        contest: Contest,
        optimizer: optax.GradientTransformation | None,
        steps: int,
    ) -> None:
        assembly_key, self._pilot_key, jitter_key, step_key = jax.random.split(key, 4)
        self._keys = jax.random.split(step_key, steps)
        self._bounds = bounds = goal.bounds
        self._contest = contest
        self.history: list[float] = []
        receiver = contest.receiver
        rate = (_RATE if receiver._is_first_order else _LEARNERS_RATE) * _phase_step(start)
        if optimizer is None:
            schedule = optax.warmup_cosine_decay_schedule(0, rate, 1, steps + 1)
            optimizer = optax.adam(schedule, b1=0.8, b2=0.95)
        optimizer = check_optimizer(optimizer)

        no_factors = np.zeros(uniform(start.orders).shape)
        is_shaping = "probabilities" in goal.vary
        self._start = jax.device_get(reweighted(start, no_factors)) if is_shaping else start
        # Probabilities have no scale in common with the phases, so theirs is taken out.
        of_chances = is_shaping * _PROBABILITY_REACH * _LEARNERS_RATE / rate
        reach = np.r_[reach_of(goal.vary, start, bounds.z), of_chances]
        jitter = _JITTER * rate * np.asarray(jax.random.normal(jitter_key, (2, *start.b.shape)))
        of_eigenvalues = np.zeros((2, *start.eigenvalues.shape))
        change = [reach[0] * jitter[0], reach[1] * jitter[1], *of_eigenvalues, no_factors]

        with checks.gathered_warnings():  # the trainer gives those of the link once
            first = self._symbols(change)
            system = system_for(assembly_key, first, contest.channel, receiver, contest.slot)
            self._system = for_gradients(system, _FEWER_STEPS)
            learner = receiver
            if isinstance(receiver, TrainedReceiver):
                learner = TrainedReceiver(min(receiver.pilots, _FIRST_PILOTS))
            weights = stages.learned(self._pilot_key, self._system, learner, contest.progress)
        of_networks = None if learner is receiver else _NETWORK_OPTIMIZER.init(weights.networks)
        state = _State(change, reach, optimizer.init(change), weights, of_networks)
        self._state = jax.device_get(state)
        aims = as_operands((self._start, bounds.limits.energy, bounds.penalty))
        ready = self._system._for_programs(receiver)
        self._task = _Task(*aims, ready, receiver, update_of(optimizer, change))

    def _symbols(self, change: list[Any]) -> Any:
        bounds = self._bounds
        return jax.device_get(_changed(self._start, change, bounds.limits.energy, bounds.z))

    def advance(self, until: int) -> None:
        """Take the steps up to this one."""
        contest = self._contest
        with progress_bar("Training", len(self._keys), contest.progress) as update:
            for i in range(len(self.history), until):
                update(i)
                if i == int(_LAST_PART * len(self._keys)):
                    self._keep_to_phases()
                if i and i % _REFRESH == 0 and contest.receiver._is_first_order:
                    self._refresh_receiver()
                step = _compiled_step(self._task, self._state, self._keys[i], contest.objective)
                self._state, errors = jax.device_get(step)
                self.history.append(float(errors))

    def _keep_to_phases(self) -> None:
        """The penalty is soft. The phases then mend what the retreat does to the packing."""
        *change, factors = self._state.change
        if self._state.reach[0] and self._state.reach[1:4].any():
            inside = self._bounds.retreat(self._weighted(), change, kept=1) or change
            reach = self._state.reach * np.array([1, 0, 0, 0, 1])
            self._state = self._state._replace(change=[*inside, factors], reach=reach)

    def _refresh_receiver(self) -> None:
        current = dataclasses.replace(self._system, transmitter=self._symbols(self._state.change))
        with checks.gathered_warnings():
            weights = stages.learned(self._pilot_key, current, self._contest.receiver, False)
        self._state = self._state._replace(weights=jax.device_get(weights))

    def _weighted(self) -> SolitonSymbols:
        """The start with the probabilities so far."""
        if self._start.probabilities is None:
            return self._start
        return jax.device_get(reweighted(self._start, self._state.change[4]))

    def result(self) -> Any:
        """The symbols so far, or None if they cannot be brought within the limits."""
        return self._bounds.within(self._weighted(), self._state.change[:4])
