"""Chooses among transmitters by simulation, and says what the winner gained over a baseline."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base import checks
from jaxnft.dispatch.progress import progress_bar
from jaxnft.links.outcome import Outcome, is_information
from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.receivers.trained import TrainedReceiver
from jaxnft.links.simulation.rates import Z95, ErrorRates
from jaxnft.links.simulation.simulate_errors import simulate_errors
from jaxnft.types.link import Medium

FINALISTS, TRIAL_RUN = 2, 0.2  # starts that are trained, and the share of the steps that all take
_SURVIVORS = 1 / 3  # of a round's candidates
_SCREENING_PILOTS = 2048  # enough to rank by
_DUEL_ROUNDS = (1, 4, 16)  # its lengths, in rounds of a race, until one side has won
_WELL_COUNTED = 0.03  # the half width of a gain's interval at which a duel ends undecided


class Figure(NamedTuple):
    """A measured error rate or information, with its 95 % interval."""

    value: float
    low: float
    high: float


def figure_of(rates: ErrorRates, objective: str) -> Figure:
    if objective == "symbol_errors":
        return Figure(rates.symbol_error_rate, *rates.symbol_error_interval)
    if objective == "bit_errors":
        return Figure(rates.bit_error_rate, *rates.bit_error_interval)
    value, error = rates.mutual_information, rates.mutual_information_error
    if objective == "gmi":
        value = rates.generalized_mutual_information
        error = rates.generalized_mutual_information_error
    return Figure(value, max(value - Z95 * error, 0.0), value + Z95 * error)


def ratio_interval(above: Figure, below: Figure) -> np.ndarray:
    """That of a ratio, from those of its parts: the ratios r at which above − r below may be 0.

    The margin of that difference combines the parts' own, on the sides that face each other.
    """

    def lowest(above: Figure, below: Figure) -> float:
        a = below.value**2 - (below.high - below.value) ** 2
        b = above.value * below.value
        c = above.value**2 - (above.value - above.low) ** 2
        # The smaller root of a r² − 2 b r + c, in the form that holds for a = 0 too.
        divisor = b + math.sqrt(max(b * b - a * c, 0.0))
        return c / divisor if c > 0 and divisor else 0.0

    inverse = lowest(below, above)
    return np.array([lowest(above, below), 1 / inverse if inverse else math.inf])


@dataclasses.dataclass(frozen=True)
class Contest:
    """A link, and what counts on it. Candidates of one round meet the same data and noise."""

    channel: Channel | Medium
    receiver: Receiver
    slot: float | None
    objective: str
    trials: int  # in a round, shared among its candidates
    progress: bool | None = False

    def for_screening(self) -> "Contest":
        """Starts have no labels worth judging yet, and a learning receiver gets fewer pilots."""
        receiver = self.receiver
        if isinstance(receiver, TrainedReceiver):
            receiver = TrainedReceiver(min(receiver.pilots, _SCREENING_PILOTS))
        objective = "information" if is_information(self.objective) else "symbol_errors"
        return dataclasses.replace(self, receiver=receiver, objective=objective)

    def measured(self, key: Array, candidate: Any, trials: int) -> Figure:
        options: Any = {"receiver": self.receiver, "slot": self.slot, "trials": trials}
        with checks.gathered_warnings():  # the trainer gives those of the link once
            rates = simulate_errors(key, candidate, self.channel, progress=False, **options)
        return figure_of(rates, self.objective)

    def cost(self, key: Array, candidate: Any, trials: int) -> float:
        """Lower is better."""
        try:
            value = self.measured(key, candidate, trials).value
        except ValueError:  # it does not fit the slot or the filters, or cannot be read at all
            return math.inf
        return -value if is_information(self.objective) else value

    def race(self, key: Array, candidates: Sequence[Any], kept: int = 1) -> list[Any]:
        """The best, in order, by successive halving. Of equals, the earlier ones win."""
        field = list(range(len(candidates)))
        totals = np.zeros(len(candidates))
        while len(field) > 1:
            key, round_key = jax.random.split(key)
            trials = math.ceil(self.trials / len(field))
            with progress_bar("Screening", len(field), self.progress) as update:
                for done, i in enumerate(field):
                    update(done)
                    totals[i] += trials * self.cost(round_key, candidates[i], trials)
            survivors = max(round(_SURVIVORS * len(field)), kept)
            field = sorted(field, key=lambda i: (totals[i], i))[:survivors]
            if survivors == kept:
                break
        return [candidates[i] for i in field]

    def duel(self, key: Array, challenger: Any, baseline: Any, longest: int) -> Outcome:
        """Both on fresh data, for longer while the result is open, up to so many trials."""
        for rounds, round_key in zip(_DUEL_ROUNDS, jax.random.split(key, 3), strict=True):
            trials = min(math.ceil(rounds * self.trials / 2), longest)
            new, old = (self.measured(round_key, x, trials) for x in (challenger, baseline))
            more, less = (new, old) if is_information(self.objective) else (old, new)
            low, high = interval = ratio_interval(more, less)
            close = high - low < 2 * _WELL_COUNTED and not is_information(self.objective)
            if low > 1 or high < 1 or close or trials == longest:
                break
        return Outcome(old.value, new.value, interval, self.objective)


def has_won(outcome: Outcome) -> bool:
    return bool(outcome.gain_interval[0] > 1)


def kept(outcome: Outcome) -> Outcome:
    """The same duel, told of the baseline."""
    return Outcome(outcome.baseline, outcome.baseline, np.ones(2), outcome.objective)


def checked_objective(objective: str | None, errors: str, is_shaping: bool) -> str:
    """`errors` names the error rate that this trainer lowers by default."""
    if objective is None:
        return "gmi" if is_shaping else errors
    if objective not in (choices := (errors, "information", "gmi")):
        raise ValueError(f"objective must be one of {choices}, got {objective!r}.")
    if is_shaping and objective == errors:
        raise ValueError(
            'Varying "probabilities" needs objective="gmi" or "information": a link that always '
            "sends the same symbol has the fewest errors."
        )
    return objective
