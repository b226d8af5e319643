"""One list from the solitons of overlapping windows."""

import dataclasses

import numpy as np

from jaxnft.waves.one_window import TAPER, Solitons, pairs

_AGREED = 0.05  # of its height, between two windows that see a soliton whole
_CLEAR_OF_TAPERS = 5.0  # over Im λ: a soliton that far from them is whole
_COUNTED = 0.5  # of the tallest. Lower ones come and go with a window's level and its noise


@dataclasses.dataclass
class Window:
    center: float
    solitons: Solitons
    passed: bool
    kept: np.ndarray
    discrepancies: np.ndarray
    miscounted: bool = False  # whether a neighbor counts other solitons in their overlap

    @classmethod
    def of(cls, center: float, solitons: Solitons, passed: bool) -> "Window":
        times = solitons.times + center
        every = np.ones(times.size, bool)
        unseen = np.full(times.size, np.nan)
        return cls(center, solitons._replace(times=times), passed, every, unseen)

    def rows(self) -> tuple[np.ndarray, ...]:
        s = self.solitons
        trusted = self.passed and not self.miscounted
        accurate = trusted & s.whole & ~(self.discrepancies > _AGREED * s.heights)
        columns = s.times, s.eigenvalues, s.heights, s.levels, self.discrepancies, accurate
        return tuple(column[self.kept] for column in columns)


def _is_missed(own: Window, paired: np.ndarray, other: Window, length: float) -> bool:
    """Whether `own` has a tall soliton that `other` should see as well, and does not."""
    s = own.solitons
    tallest = max(w.solitons.heights.max(initial=0) for w in (own, other))
    room = (0.5 - TAPER) * length - abs(s.times - other.center)
    in_view = s.whole & (room * s.eigenvalues.imag > _CLEAR_OF_TAPERS)
    return bool(np.delete(in_view & (s.heights > _COUNTED * tallest), paired).any())


def divide(earlier: Window, later: Window, length: float, periodic: bool) -> None:
    """Each soliton goes to the window whose center is nearer. One that both saw is placed once."""
    a = earlier.solitons
    b = later.solitons
    i, j = pairs(a, b, periodic)
    boundary = (earlier.center + later.center) / 2
    # Either window gives the list half of the overlap, so the other's count there is a check on it.
    if _is_missed(earlier, i, later, length) or _is_missed(later, j, earlier, length):
        earlier.miscounted = later.miscounted = True
    mine = a.times.copy()
    theirs = b.times.copy()
    mine[i] = theirs[j] = (mine[i] + theirs[j]) / 2
    earlier.kept &= mine < boundary
    later.kept &= theirs >= boundary
    difference = np.abs(a.heights[i] - b.heights[j])
    # A sighting that a taper has spoilt says nothing of one that is whole.
    for own, rows, fair in (
        (earlier, i, b.whole[j] >= a.whole[i]),
        (later, j, a.whole[i] >= b.whole[j]),
    ):
        own.discrepancies[rows] = np.fmin(
            own.discrepancies[rows], np.where(fair, difference, np.nan)
        )
