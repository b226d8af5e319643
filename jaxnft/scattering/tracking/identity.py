"""Which eigenvalue of one field is which of the next, and what happened between the two.

Each soliton is expected to move on as it did, and the assignment with the least sum of squared
misses wins. One that is born counts as coming from the real line below it, and one that is absorbed
as going there.

Every pair is then judged by its gap d = λ1 − λ2, whose sign an exchange of the two would turn. The
assignment is clear if d hardly changed, or changed as foreseen. Solitons that are apart in time
pass each other with d on a line. Two that overlap collide as in a square root, with d² on a line.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from jaxnft.types.paths import Event

_CLEAR = 1 / 3  # a miss, over the miss that an exchange would have
_CALM = 0.1  # of a height or a gap
_REACH = 4.0  # times the sum of two heights. Farther apart, they are two different solitons
_PASSING = 0.5  # the cosine of the angle by which a gap turns in one step, when its pair meets
_TOUCHING = 0.01  # of their height: a gap that counts as a meeting, even if it turns slowly
_APART = 6.0  # widths: solitons that their positions tell apart
_ABSENT = np.array([np.nan])  # what the place −1 reads


class Field(NamedTuple):
    """What is known of one field. Heights count from the line that solitons are born at."""

    distance: float
    eigenvalues: np.ndarray
    positions: np.ndarray
    widths: np.ndarray  # 1 / (2 Im λ)
    is_whole: bool  # whether none is missing


@dataclasses.dataclass
class _Alive:
    """The solitons that are being followed, as they were last seen."""

    columns: np.ndarray
    eigenvalues: np.ndarray
    positions: np.ndarray
    distances: np.ndarray
    earlier: np.ndarray  # the eigenvalues before that; NaN for a newborn
    strides: np.ndarray  # the distance between the two

    def ratios(self, distance: float) -> np.ndarray:
        """The length of the step to this distance, over that of the last."""
        return (distance - self.distances) / self.strides

    def expected(self, distance: float) -> np.ndarray:
        move = (self.eigenvalues - self.earlier) * self.ratios(distance)
        return self.eigenvalues + np.where(np.isnan(move), 0, move)

    def leeway(self, distance: float) -> np.ndarray:
        """Nothing foretells a newborn's move, so it may go as far as any other."""
        farthest = np.abs(self.expected(distance) - self.eigenvalues).max(initial=0)
        return np.where(np.isnan(self.earlier), farthest, 0)


class _Step(NamedTuple):
    """A row for each soliton of either field. −1 stands where it is absent."""

    old: np.ndarray
    new: np.ndarray


class _Gaps(NamedTuple):
    """For each pair of a step's rows."""

    before: np.ndarray
    after: np.ndarray
    foreseen: np.ndarray  # if d moves on a line
    foreseen_square: np.ndarray  # if d² does


def _calm_step(alive: _Alive, field: Field) -> _Step | None:
    """The usual case, which needs no judgment: all moves are small against heights and gaps."""
    old = alive.eigenvalues
    if old.size != field.eigenvalues.size or not old.size:
        return None
    misses = np.abs(old[:, None] - field.eigenvalues[None])
    gaps = np.abs(_differences(old)) + np.diag(np.full(old.size, np.inf))
    # Two that pass each other can end where the other began, so the move foreseen counts too.
    moves = np.maximum(misses.min(1), np.abs(alive.expected(field.distance) - old))
    is_small = moves < _CALM * np.minimum(gaps.min(1), old.imag)
    is_apart = gaps.min(1) > 2 * _TOUCHING * old.imag
    return _Step(np.arange(old.size), misses.argmin(1)) if (is_small & is_apart).all() else None


def _assigned(alive: _Alive, field: Field) -> _Step:
    from scipy.optimize import linear_sum_assignment  # slow to import

    expected = alive.expected(field.distance)
    found = field.eigenvalues
    heights = alive.eigenvalues.imag + alive.leeway(field.distance)
    misses = np.abs(expected[:, None] - found[None]) ** 2
    too_far = (_REACH * (heights[:, None] + found.imag[None])) ** 2
    # Those of the larger set that are left over pay for their way to or from the real line.
    size = max(misses.shape)
    costs = np.zeros((size, size))
    costs[: expected.size, : found.size] = np.minimum(misses, too_far)
    costs[expected.size :, : found.size] = found.imag[None] ** 2
    costs[: expected.size, found.size :] = np.maximum(expected.imag, 0)[:, None] ** 2
    rows = []
    for old, new in zip(*linear_sum_assignment(costs), strict=True):
        if old < expected.size and new < found.size and misses[old, new] < too_far[old, new]:
            rows.append((old, new))
            continue
        rows += [(old, -1)] * int(old < expected.size) + [(-1, new)] * int(new < found.size)
    return _Step(*np.array(rows, int).reshape(-1, 2).T)


def _rows(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.concatenate([values, _ABSENT])[places]


def _differences(values: np.ndarray) -> np.ndarray:
    return values[:, None] - values[None]


def _ends(step: _Step, alive: _Alive, field: Field) -> tuple[np.ndarray, np.ndarray]:
    before = _rows(alive.eigenvalues, step.old)
    after = _rows(field.eigenvalues, step.new)
    return np.where(step.old < 0, after.real, before), np.where(step.new < 0, before.real, after)


def _gaps(step: _Step, alive: _Alive, field: Field) -> _Gaps:
    before, after = map(_differences, _ends(step, alive, field))
    earlier = _differences(_rows(alive.earlier, step.old))
    ratios = _rows(alive.ratios(field.distance), step.old)
    ratio = (ratios[:, None] + ratios[None]) / 2
    square = before**2 + ratio * (before**2 - earlier**2)
    return _Gaps(before, after, before + ratio * (before - earlier), square)


def _fits(gap: np.ndarray, model: np.ndarray) -> np.ndarray:
    return np.abs(gap - model) < _CLEAR * np.abs(gap + model)


def _collides(gaps: _Gaps) -> np.ndarray:
    """Whether d² went as foreseen, and did so better than ±d did."""
    squares = gaps.after**2
    miss = np.abs(squares - gaps.foreseen_square)
    size = np.maximum(np.abs(squares), np.abs(gaps.before) ** 2)
    return (miss < _CLEAR * size) & (miss < np.abs(squares - gaps.foreseen**2))


def _order_in_time(step: _Step, alive: _Alive, field: Field) -> np.ndarray:
    """For pairs far apart in time, 1 if they kept their order and −1 if not. For others, 0."""
    before = _differences(_rows(alive.positions, step.old))
    after = _differences(_rows(field.positions, step.new))
    widths = _rows(field.widths, step.new)
    is_apart = np.abs(before) > _APART * np.maximum(widths[:, None], widths[None])
    is_steady = is_apart & _fits(np.abs(after), np.abs(before))
    return np.where(is_steady, np.sign(before * after), 0)


def _mended(step: _Step, alive: _Alive, field: Field) -> _Step:
    """With those pairs exchanged that their positions, or a collision, put the other way round."""
    gaps = _gaps(step, alive, field)
    ends = _ends(step, alive, field)
    moves = np.abs(ends[1] - ends[0])
    is_close = np.abs(gaps.after) < 2 * (moves[:, None] + moves[None])
    order = _order_in_time(step, alive, field)
    turned_back = (gaps.after * gaps.before.conj()).real < 0
    is_wrong = is_close & np.where(order == 0, _collides(gaps) & turned_back, order < 0)
    new = step.new.copy()
    exchanged: set[int] = set()
    for pair in np.argwhere(np.triu(is_wrong, 1)):
        if exchanged.isdisjoint(pair) and (new[pair] >= 0).all():
            new[pair] = new[pair[::-1]]
            exchanged.update(pair)
    return step._replace(new=new)


def _judged(step: _Step, alive: _Alive, field: Field) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are unclear; and for each pair its gap over its height, or 0 if it met."""
    gaps = _gaps(step, alive, field)
    before, after = _ends(step, alive, field)
    heights = before.imag + after.imag
    is_foreseen = _fits(gaps.after, gaps.foreseen) | _collides(gaps)
    # Right at a meeting the gap is too small for its direction to be foreseen.
    is_foreseen |= np.abs(gaps.after - gaps.foreseen) < _CLEAR * np.abs(gaps.after - gaps.before)
    is_clear = (
        _fits(gaps.after, gaps.before) | is_foreseen | (_order_in_time(step, alive, field) > 0)
    )
    is_kept = (step.old >= 0) & (step.new >= 0)
    # Two that come or go together cannot be mistaken for each other.
    is_clear |= ~is_kept[:, None] & ~is_kept[None] | np.eye(is_kept.size, dtype=bool)

    # A soliton by itself is unclear if its frequency leapt by more than its own band.
    expected = _rows(alive.expected(field.distance), step.old)
    leap = np.minimum(np.abs((after - before).real), np.abs((after - expected).real))
    has_leapt = leap > heights / 2 + _rows(alive.leeway(field.distance), step.old)
    was_falling = expected.imag < before.imag / 2
    may_have_leapt = (step.new < 0) & ~was_falling & (step.old < 0).any()
    is_unclear = ~is_clear.all(1) | (is_kept & has_leapt) | may_have_leapt

    product = gaps.after * gaps.before.conj()
    has_passed = is_clear & (product.real < _PASSING * np.abs(product))
    closeness = np.abs(gaps.after) / ((heights[:, None] + heights[None]) / 4)
    closeness = np.where(has_passed & (closeness < 1), 0, closeness)
    return is_unclear, np.where(is_kept[:, None] & is_kept[None], closeness, np.inf)


def _advanced(alive: _Alive, step: _Step, field: Field, columns: np.ndarray) -> _Alive:
    """One that an incomplete field lacks stays as it was last seen."""
    is_seen = step.new >= 0
    stays = is_seen | (not field.is_whole)

    def merged(now: np.ndarray | float, then: np.ndarray) -> np.ndarray:
        return np.where(is_seen, now, _rows(then, step.old))[stays]

    return _Alive(
        columns=columns[stays],
        eigenvalues=merged(_rows(field.eigenvalues, step.new), alive.eigenvalues),
        positions=merged(_rows(field.positions, step.new), alive.positions),
        distances=merged(field.distance, alive.distances),
        earlier=merged(_rows(alive.eigenvalues, step.old), alive.earlier),
        strides=merged(field.distance - _rows(alive.distances, step.old), alive.strides),
    )


def _meetings(close: dict[tuple[int, int], dict[int, float]], count: int) -> list[Event]:
    """One for each unbroken run of fields in which a pair is close, where it is closest."""
    events = []
    for pair, closeness in close.items():
        # Fields that follow each other are the same number ahead of their place in the list.
        for _, group in itertools.groupby(enumerate(closeness), lambda x: x[1] - x[0]):
            run = [index for _, index in group]
            is_always_close = len(run) == count - 1 > 1
            if not is_always_close:
                events.append(Event("met", min(run, key=closeness.__getitem__), np.nan, pair))
    return events


@np.errstate(all="ignore")  # NaN stands for what is unknown, and fails every test
def followed(fields: list[Field]) -> tuple[list[np.ndarray], list[Event]]:
    """The column of each eigenvalue of each field; and the events, without their distances."""
    none = np.zeros(0)
    alive = _Alive(none.astype(int), none.astype(complex), none, none, none.astype(complex), none)
    places = []
    events = []
    close: dict[tuple[int, int], dict[int, float]] = {}
    used = 0
    has_begun = False  # what the first whole field has was not born in the stack
    for index, field in enumerate(fields):
        calm = _calm_step(alive, field)
        step = calm or _mended(_assigned(alive, field), alive, field)
        is_born = step.old < 0
        columns = np.append(alive.columns, -1)[step.old]
        columns[is_born] = used + np.argsort(np.argsort(step.new[is_born]))  # in the field's order
        used += is_born.sum()
        own = np.empty(field.eigenvalues.size, int)
        own[step.new[step.new >= 0]] = columns[step.new >= 0]
        places.append(own)

        if has_begun:
            events += [
                Event("born", index, np.nan, (k,)) for k in sorted(columns[is_born].tolist())
            ]
        if has_begun and field.is_whole and calm is None:
            gone = sorted(columns[step.new < 0].tolist())
            events += [Event("absorbed", index, np.nan, (k,)) for k in gone]
            is_unclear, closeness = _judged(step, alive, field)
            unclear = sorted(columns[is_unclear].tolist())
            events += [Event("unclear", index, np.nan, (k,)) for k in unclear]
            for i, k in np.argwhere(np.triu(closeness < _TOUCHING, 1)):
                first, second = sorted((int(columns[i]), int(columns[k])))
                close.setdefault((first, second), {})[index] = closeness[i, k]
        has_begun |= field.is_whole
        alive = _advanced(alive, step, field, columns)
    return places, sorted(events + _meetings(close, len(fields)), key=lambda event: event.field)
