"""What a capture's samples show by themselves: wild ones, and the converter that took them."""

import math
from typing import NamedTuple

import numpy as np

_MOST_WILD, _WILD_SHARE = 64, 5e-4  # samples, or this share of them if that is more
_WILD = 3.0  # times the largest of the rest. Gaussian signals stay within twice that
_MOST_BITS = 16  # above which steps are not looked for
_ON_A_STEP = 0.1  # of a step, within which the gaps between values are whole steps


class Converter(NamedTuple):
    bits: float | None  # log2 of the steps that the samples span, if they lie on steps
    noise: float  # that of the steps, as a share of the samples' power
    clipped: float  # the share of the samples at either end of the range


def without_wild_samples(q: np.ndarray) -> tuple[np.ndarray, int]:
    """The rows (P, n), with wild samples on the line between their neighbors; and how many."""
    middle = np.median(q.real, 1, keepdims=True) + 1j * np.median(q.imag, 1, keepdims=True)
    sizes = np.abs(q - middle).max(0)
    spared = max(_MOST_WILD, int(_WILD_SHARE * sizes.size))
    if sizes.size < 4 * spared:
        return q, 0
    level = np.partition(sizes, -spared - 1)[-spared - 1]
    is_wild = (sizes > _WILD * level) & (level > 0)
    places = np.arange(sizes.size)
    mended = q.copy()
    for row in mended:
        row[is_wild] = np.interp(places[is_wild], places[~is_wild], row[~is_wild])
    return mended, int(is_wild.sum())


def converter_of(q: np.ndarray, spared: int) -> Converter:
    """From its busiest lane, of whose values so many may lie between the steps."""
    lane = max((*q.real, *q.imag), key=np.var)
    values, counts = np.unique((lane / (np.ptp(lane) or 1.0)).round(9), return_counts=True)
    clipped = (counts[0] + counts[-1] - 2) / lane.size if values.size > 1 else 0.0
    gaps = np.diff(values)
    if not 1 < values.size < min(2**_MOST_BITS + spared, lane.size / 2):
        return Converter(None, 0.0, clipped)
    step = np.median(gaps)
    off_the_steps = np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) > _ON_A_STEP
    if off_the_steps.sum() > 2 * spared + 0.01 * gaps.size:
        return Converter(None, 0.0, clipped)
    return Converter(
        math.log2(np.ptp(values) / step + 1), (step * np.ptp(lane)) ** 2 / 12 / lane.var(), clipped
    )
