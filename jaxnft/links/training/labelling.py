"""Bit labels for designed symbols, from how the receiver confuses them."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.links import trains
from jaxnft.links.parts import Receiver, System
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.lone import system_for
from jaxnft.links.training.contest import Contest
from jaxnft.links.training.training import tempered
from jaxnft.links.transmitters.labels import assign_bits, label_table
from jaxnft.links.transmitters.shaping import log_priors


@jax.jit
def _posteriors(
    sent: Array, observed: Any, weights: Any, system: System, receiver: Receiver
) -> Any:
    """For trains (T, N, …). They are tempered, so that near misses count too."""
    scores = trains.map_trains(
        lambda _, seen: trains.checked_scores(seen, weights, system, receiver)[0],
        sent,
        system,
        observed,
    )
    symbols: Any = system.transmitter
    scores = tempered(
        scores.reshape(-1, *scores.shape[2:]), sent.reshape(-1, sent.shape[2]), symbols
    )
    return jax.nn.softmax(scores + log_priors(symbols)[None])


def simulated_confusions(key: Array, symbols: Any, contest: Contest) -> np.ndarray:
    """[f, i, j]: how much value i of digit f is taken for j."""
    assembly_key, pilot_key, symbol_key = jax.random.split(key, 3)
    receiver = contest.receiver
    with checks.gathered_warnings():
        system = system_for(assembly_key, symbols, contest.channel, receiver, contest.slot)
        weights = stages.learned(pilot_key, system, receiver, False)
    count = trains.trains_for(contest.trials // 4, system)
    each = int((~system.is_pilot).sum())
    rows = stages.known_symbols(symbol_key, count * each, system, receiver, False)
    sent, observed = jax.tree.map(lambda x: x.reshape(count, each, *x.shape[1:]), rows)
    posteriors = _posteriors(sent, observed, weights, system._for_programs(receiver), receiver)
    orders = symbols.orders
    confusions = np.zeros((len(orders), max(orders), max(orders)))
    np.add.at(confusions, (np.arange(len(orders))[None], rows[0]), np.asarray(posteriors))
    return confusions


def labelled(key: Array, symbols: Any, confusions: np.ndarray) -> Any:
    """With labels under which likely errors cost few bits."""
    seed = int(jax.random.bits(key, dtype=np.uint32))
    labels = np.array(label_table(symbols))
    for row, among, order in zip(labels, confusions, symbols.orders, strict=True):
        if order > 2:
            errors = among[:order, :order] * (1 - np.eye(order))
            row[:order] = assign_bits(errors, row[:order], seed)
    labels = labels[0] if symbols._lists_symbols else labels.reshape(symbols.b.shape)
    return dataclasses.replace(symbols, labels=labels)
