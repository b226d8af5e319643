"""The stages of a design: screen many starts, refine the best few, and challenge the baseline."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import optax
from jax import Array

from jaxnft.links.outcome import is_information
from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.simulation.lone import goes_alone, system_for
from jaxnft.links.training import selection, starts, union_bound
from jaxnft.links.training.contest import FINALISTS, TRIAL_RUN, Contest, has_won, kept
from jaxnft.links.training.goal import Goal
from jaxnft.links.training.labelling import labelled, simulated_confusions
from jaxnft.links.training.training import Training
from jaxnft.types.link import Medium

_FULL_STEPS, _LEAST_EFFORT = 240, 1 / 16  # with fewer steps, the other stages shrink too
_TRIALS, _FEWEST_TRIALS = 16384, 512  # in a round
# Samples times split steps: of a round at most, and of either side of the last duel.
_ROUND_WORK, _DUEL_WORK = 1e8, 3e8
_TRANSFORM_STEPS = 20  # split steps that cost as much as a transform
_KEYINGS, _LATTICES = 36, 18
_MOST_ANGLES, _MORE_KEYINGS = 2, 4  # free rotations that each add as many; and a factor on them
_LEARNERS_SHARE = 1 / 3  # of the starts, where a receiver has to learn each
_BY_BOUND = 4  # keyings that are simulated, of those that a union bound has ranked
_POOL_STEPS = (1.0, 0.6, 0.4, 0.25)  # by which the rounds of selection move their symbols


class Search:
    """For symbols like `keying`, on one link."""

    def __init__(
        self,
        key: Array,
        keying: Any,
        link: tuple[Channel | Medium, Receiver, float | None],
        objective: str,
        steps: int,
        progress: bool | None,
    ) -> None:
        self._keys = _keys_from(key)
        self._keying = keying
        self._steps = steps
        self._effort = float(np.clip(steps / _FULL_STEPS, _LEAST_EFFORT, 1))
        channel, receiver, slot = link
        # This gives the link's own errors and warnings, which those of candidates would repeat.
        system = system_for(next(self._keys), keying, channel, receiver, slot)
        split_steps = system.channel._steps_of_calibration(system.calibration) or 0
        rows = system.equation.polarizations * system.channel._number_of_channels()
        work = system.grid.n * (rows * split_steps + _TRANSFORM_STEPS)
        affordable = 2 ** round(math.log2(np.clip(_ROUND_WORK / work, _TRIALS / 4, _TRIALS)))
        trials = max(round(self._effort * affordable), _FEWEST_TRIALS)
        self._longest = max(round(self._effort * _DUEL_WORK / work), trials)
        self._contest = Contest(channel, receiver, slot, objective, trials, progress)
        self._screening = self._contest.for_screening()
        self._has_bound = goes_alone(keying, *link) and not is_information(objective)

    def _count(self, full: int) -> int:
        share = _LEARNERS_SHARE if self._contest.receiver.pilots else 1
        return math.ceil(full * share * self._effort)

    def best_keying(self, eigenvalues: np.ndarray, magnitudes: np.ndarray, goal: Goal) -> Any:
        """Over orders and rotations: of those that keep the limits, if there are any."""
        symbols = math.prod(self._keying.orders)
        equation = self._keying.equation
        count = self._count(_KEYINGS) * min(max(eigenvalues.size - 1, 1), _MOST_ANGLES)
        # Rotations change the footprint, so tight limits leave few, and more are tried.
        for tried in (count, _MORE_KEYINGS * count):
            every = starts.keyings(eigenvalues, magnitudes, symbols, equation, tried)
            field = [keying for keying in every if goal.bounds.holds(keying)]
            if len(field) > min(count, len(every)) / 3:
                break
        field = field or every[:1]
        if self._has_bound:
            field = union_bound.by_bound(field, goal, self._contest)[:_BY_BOUND]
        racing = dataclasses.replace(self._screening, objective=self._contest.objective)
        return racing.race(next(self._keys), field)[0]

    def best(
        self, baseline: Any, goal: Goal, optimizer: optax.GradientTransformation | None
    ) -> Any:
        """The design with its `history` and `outcome`. It is the baseline unless that lost."""
        finalists = self._finalists(baseline, goal)
        refine = self._descended if self._has_bound else self._trained
        refined, history = refine(finalists, goal, optimizer)
        others = [start for start in finalists if start is not baseline]
        field = [x for x in (*refined, *others) if x is not None and goal.bounds.holds(x)]
        may_stay = goal.bounds.holds(baseline)
        if not field and not may_stay:
            limits = goal.bounds.limits
            raise ValueError(
                f"The search could not keep within a duration of {limits.duration:.4g} and a "
                f"bandwidth of {limits.bandwidth:.4g}, which the keying that it starts from "
                "exceeds too. Use more steps; if that fails the limits are impossible, so widen "
                "them, or vary more."
            )
        challenger = self._contest.race(next(self._keys), field or [baseline])[0]
        outcome = self._contest.duel(next(self._keys), challenger, baseline, self._longest)
        is_better = has_won(outcome)
        # Where the noise is too weak for any error, the Gaussian model is at its best, and decides.
        if self._has_bound and outcome.baseline == outcome.result == 0:
            ranked = union_bound.by_bound([baseline, challenger], goal, self._contest)
            is_better = ranked[0] is challenger
        if challenger is baseline or (may_stay and not is_better):
            return dataclasses.replace(baseline, history=history, outcome=kept(outcome))
        if self._contest.objective != "gmi":  # whose symbols were trained with their labels
            challenger = self._labelled(challenger, goal)
        return dataclasses.replace(challenger, history=history, outcome=outcome)

    def _finalists(self, baseline: Any, goal: Goal) -> list[Any]:
        random = np.random.default_rng(jax.random.bits(next(self._keys)).item())
        lattices = starts.lattices(random, baseline, goal.vary, self._count(_LATTICES))
        field = [baseline, *filter(None, (_shrunk(x, baseline, goal) for x in lattices))]
        if self._has_bound:
            return union_bound.by_bound(field, goal, self._contest)[:FINALISTS]
        best = self._screening.race(next(self._keys), field, FINALISTS)
        if self._can_select(baseline, goal):
            field = [*self._bred(best[0], goal), *best]
            best = self._screening.race(next(self._keys), field, FINALISTS)
        if self._contest.objective == "gmi":
            best = [x if x is baseline else self._labelled(x, goal) for x in best]
        return best

    def _can_select(self, baseline: Any, goal: Goal) -> bool:
        is_short_list = baseline._lists_symbols and len(baseline.b) <= selection.MOST_SYMBOLS
        has_shapes = baseline.b[0].size > 1 or {"magnitudes", "eigenvalues"} & set(goal.vary)
        is_free = bool(has_shapes) and "phases" in goal.vary and goal.bounds.holds(baseline)
        return is_short_list and is_free and self._contest.receiver._is_first_order

    def _bred(self, parents: Any, goal: Goal) -> list[Any]:
        """The symbols of each round of selection. A round goes on from the best so far."""
        key = next(self._keys)
        trials = self._screening.trials // 4
        least = self._screening.cost(key, parents, trials)
        found: list[Any] = []
        for step in _POOL_STEPS[: self._count(len(_POOL_STEPS))]:
            try:
                children = selection.selected(next(self._keys), parents, goal, self._contest, step)
            except ValueError:  # the pool does not fit the slot or the filters
                continue
            found.insert(0, children)
            if (cost := self._screening.cost(key, children, trials)) <= least:
                parents, least = children, cost
            if least == 0 and len(found) > 1:  # no further gain could be seen
                break
        return found

    def _descended(self, finalists: list[Any], goal: Goal, optimizer: Any) -> tuple[list[Any], Any]:
        key = next(self._keys)

        def descended(start: Any, goal: Goal, steps: int) -> tuple[Any, np.ndarray]:
            return union_bound.descended(key, start, goal, self._contest, optimizer, steps)

        # The bound flatters what moves far, where the noise is no longer Gaussian. So the short
        # runs stay in the field, and one more leaves out what is riskiest.
        short = [descended(x, goal, math.ceil(TRIAL_RUN * self._steps)) for x in finalists]
        best = finalists[int(np.argmin([history[-1] for _, history in short]))]
        symbols, history = descended(best, goal, self._steps)
        found = [symbols, *(symbols for symbols, _ in short)]
        safe = set(goal.vary) & ({"phases"} if goal.bounds.z else {"phases", "magnitudes"})
        if safe and safe != set(goal.vary):
            found.append(descended(best, goal._replace(vary=safe), -(-self._steps // 2))[0])
        return found, history

    def _trained(self, finalists: list[Any], goal: Goal, optimizer: Any) -> tuple[list[Any], Any]:
        key = next(self._keys)
        # Selected symbols may be past the gradient's help. If its first steps do no good, it ends.
        may_end = self._can_select(finalists[0], goal)
        may_end &= not is_information(self._contest.objective)
        trained = finalists[:1] if may_end else finalists
        runs = [Training(key, x, goal, self._contest, optimizer, self._steps) for x in trained]
        for run in runs:
            run.advance(math.ceil(TRIAL_RUN * self._steps))
        so_far = {id(found): (found, run) for run in runs if (found := run.result()) is not None}
        field = finalists[:1] * may_end + [found for found, _ in so_far.values()]
        ranked = self._screening.race(next(self._keys), field)
        if ranked and ranked[0] is finalists[0]:
            return [], np.array(runs[0].history)
        best = so_far[id(ranked[0])][1] if ranked else runs[0]
        best.advance(self._steps)
        return [best.result(), *ranked], np.array(best.history)

    def _labelled(self, symbols: Any, goal: Goal) -> Any:
        if self._has_bound:
            logs = union_bound.log_confusions(symbols, goal, self._contest)
            confusions = np.asarray(jax.nn.softmax(logs, None))[None]
        else:
            confusions = simulated_confusions(next(self._keys), symbols, self._screening)
        return labelled(next(self._keys), symbols, confusions)


def _keys_from(key: Array) -> Iterator[Array]:
    while True:
        key, new = jax.random.split(key)
        yield new


def _shrunk(lattice: Any, keying: Any, goal: Goal) -> Any:
    """With its magnitudes drawn toward the keying's until it keeps the limits; None if in vain."""
    for share in (1.0, 0.7, 0.5, 0.3, 0.15):
        sizes = np.abs(lattice.b / keying.b)
        symbols = dataclasses.replace(lattice, b=lattice.b * sizes ** (share - 1))
        if goal.bounds.holds(symbols):
            return symbols
        if np.allclose(sizes, 1):
            break
    return None
