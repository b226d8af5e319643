"""A link beside its linear baselines, over the launch power."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import side_by_side
from jaxnft.links.parts import Receiver, Transmitter
from jaxnft.links.receivers.carriers import CarrierReceiver
from jaxnft.links.receivers.solitons import DEFAULT_RECEIVER
from jaxnft.links.simulation import stages
from jaxnft.links.simulation.baseline import qam_instead
from jaxnft.links.simulation.layout import assemble
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.links.simulation.sweep_errors import sweep_errors
from jaxnft.links.training.train_carriers import train_carriers
from jaxnft.links.transmitters.carriers.alphabets import gaussian_q_db
from jaxnft.links.transmitters.carriers.bursts import Bursts
from jaxnft.links.transmitters.carriers.ofdm import OFDM
from jaxnft.types.link import with_psd

_WELL_COUNTED_DB = 1.0  # the widest interval at which a counted Q is used
_WITH_CORRELATIONS = 256  # bursts
_FILLED = 0.7  # of a slot
_SHOWN_POINTS, _MOST_SHOWN_BURSTS = 4096, 256  # in a plot of received points


class Curve(NamedTuple):
    """One system.

    Attributes:
        estimated_q_db: the Q that Gaussian errors of the measured size would give. Unlike the
            counted one, it is known where no bit is wrong.
        q_db: the counted Q where its interval is within 1 dB. Elsewhere the estimate, but no more
            than the top of that interval.
        received: points from all carriers at the best power.
        alphabet: where they belong.
    """

    name: str
    linear: bool
    powers_dbm: Float[np.ndarray, " V"]
    rates: tuple[ErrorRates, ...]
    estimated_q_db: Float[np.ndarray, " V"]
    q_db: Float[np.ndarray, " V"]
    received: Complex[np.ndarray, " N"]
    alphabet: Complex[np.ndarray, " M"]

    @property
    def best(self) -> int:
        return int(self.q_db.argmax())


class _Curves(NamedTuple):
    title: str
    curves: tuple[Curve, ...]


class Study(_Curves):
    """It unpacks as (title, curves). Single-carrier QAM has no guard times and far more points, so
    it has no curve of Q: compare the information in its rates, `qam`."""

    qam: ErrorRates


def _has_carriers(transmitter: Transmitter) -> bool:
    """A set-up has either carriers or solitons."""
    return transmitter._signal_family == "carriers"


def _alphabet(transmitter: Any) -> np.ndarray:
    """That of the middle carrier, with unit power, in the order of the labels."""
    if _has_carriers(transmitter):
        middle = transmitter.comb.count // 2
        return np.asarray(transmitter.alphabet)[middle, : transmitter.points.size]
    places = np.arange(transmitter.orders[0])
    return np.exp(2j * np.pi * (places + 0.5) / places.size)[np.argsort(places ^ (places >> 1))]


def _received(key: Array, sent: Any, channel: Any, setup: Any, receiver: Receiver) -> np.ndarray:
    keys = jax.random.split(key, 3)
    system = assemble(keys[0], sent, channel, setup.slot, steps=setup.steps).system
    weights = stages.learned(keys[1], system, receiver, False)
    count = min(_SHOWN_POINTS // len(sent.orders) + 1, _MOST_SHOWN_BURSTS)
    digits, observed = stages.known_symbols(keys[2], count, system, receiver, False)
    ready = system._for_programs()
    errors = np.asarray(
        jax.jit(type(receiver).error_vectors)(receiver, observed, digits, weights, ready)
    )
    if _has_carriers(sent):
        points = jax.jit(Bursts._received_points)(sent._without_layout(), digits, errors)
        return np.asarray(points).ravel()
    return (np.exp(2j * np.pi * (digits + 0.5) / sent.orders[0]) * (1 + errors)).ravel()


def _at(transmitter: Any, channel: Any, power_db: float) -> tuple[Any, Any]:
    made = transmitter.amplified(power_db)
    return (
        (made, channel) if made else (transmitter, dataclasses.replace(channel, power_db=power_db))
    )


def _curve(key: Array, name: str, setup: Any, sent: Any, receiver: Receiver, powers: Any) -> Curve:
    powers = np.array(powers)
    slot = setup.slot
    # From the highest power down, so that all share its grids.
    top = powers[-1] - setup.power_dbm if _has_carriers(sent) else 0.0
    sent = sent.amplified(top) or sent
    offsets = powers - setup.power_dbm - top
    options = {"slot": slot, "receiver": receiver, "trials": setup.bursts, "progress": False}
    options["steps"] = setup.steps
    rates = sweep_errors(key, sent, setup.channel, "power_db", offsets, **options).rates
    cases = [_at(sent, setup.channel, offset) for offset in offsets]
    estimated = np.array(
        [
            -np.inf
            if r.error_vector_db is None
            else gaussian_q_db(_alphabet(case[0]), r.error_vector_db)
            for r, case in zip(rates, cases, strict=True)
        ]
    )
    low, high = np.array([r.q_factor_interval_db for r in rates]).T
    q = np.where(
        high < low + _WELL_COUNTED_DB, [r.q_factor_db for r in rates], np.minimum(estimated, high)
    )
    best, channel = cases[int(q.argmax())]
    points = _received(key, best, channel, setup, receiver)
    is_linear = _has_carriers(sent) and not sent._is_nonlinear
    return Curve(name, is_linear, powers, rates, estimated, q, points, _alphabet(best))


def _baseline(setup: Any, first: Curve) -> OFDM:
    """For solitons."""
    sent = setup.transmitter
    count = sent.eigenvalues.size
    band = first.rates[first.best].bandwidth
    band = min(band, setup.channel._neighbor_spacing() or band)
    options: Any = {"points": sent.orders[0], "slot": setup.slot, "fiber": setup.fiber}
    options |= {"precompensation": setup.channel.z / 2, "power_dbm": setup.power_dbm}
    # Long bursts have the lowest peaks, even if they then leave some of the band empty.
    return OFDM(
        count,
        math.pi * max(min(band / count, 1 / (_FILLED * setup.slot)), 1 / setup.slot),
        **options,
    )


def run_study(
    key: Array, setup: Any, noise: bool, correlations: bool, steps: int, progress: bool | None
) -> Study:
    sent = setup.transmitter
    own = _has_carriers(setup.transmitter)
    if (correlations or checks.count("training_steps", steps, least=0)) and not own:
        raise ValueError("The correlations and the training here are for set-ups with [carriers].")
    if not noise:
        quiet = dataclasses.replace(setup.channel, link=with_psd(setup.channel.link, 0.0))
        setup = dataclasses.replace(setup, channel=quiet)
    key, training_key = jax.random.split(key)
    plain = CarrierReceiver(setup.pilots)
    done = itertools.count(1)
    with progress_bar("Systems", 4 + correlations + (steps > 0), progress) as update:

        def curve(
            name: str, sent: Any, receiver: Receiver, powers: Any = setup.powers_dbm
        ) -> Curve:
            most = _WITH_CORRELATIONS if getattr(receiver, "correlations", False) else setup.bursts
            sized = dataclasses.replace(setup, bursts=min(setup.bursts, most))
            found = _curve(key, name, sized, sent, receiver, powers)
            update(next(done))
            return found

        def baselines(linear: OFDM) -> list[Curve]:
            back = CarrierReceiver(setup.pilots, backpropagation=True)
            powers = setup.baseline_powers_dbm
            return [
                curve("OFDM, dispersion undone", linear, plain, powers),
                curve("OFDM, back-propagated", linear, back, powers),
            ]

        def beside_qam(first: Curve) -> tuple[Curve, ErrorRates]:
            rates = first.rates[first.best]
            qam = qam_instead(key, setup.channel, rates.bandwidth, rates.power, rates.equation)
            update(next(done))
            return first, qam

        # Side by side, since they mostly compile.
        if own:
            (first, qam), linear = side_by_side(
                lambda: beside_qam(curve("NFDM", sent, plain)), lambda: baselines(sent.linear())
            )
        else:
            first = curve("solitons", sent, DEFAULT_RECEIVER)
            (_, qam), linear = side_by_side(
                lambda: beside_qam(first), lambda: baselines(_baseline(setup, first))
            )
        curves = [first]
        best = curves[0].powers_dbm[curves[0].best]
        if correlations:
            aided = CarrierReceiver(64, correlations=True)
            curves.append(curve("NFDM with correlations", sent, aided, [best]))
        if steps:
            start = sent.amplified(best - setup.power_dbm)
            trained = train_carriers(
                training_key, start, setup.channel, steps=steps, progress=False
            )
            curves.append(curve("NFDM, trained", trained.amplified(setup.power_dbm - best), plain))
    study = Study(setup.title, (*curves, *linear))
    study.qam = qam
    return study
