"""The points on one carrier. A point's place in the list is its bit label."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from jaxnft.base import checks
from jaxnft.links.transmitters.labels import bit_distances

_MOST_POINTS = 1024


def _gray_levels(count: int) -> np.ndarray:
    places = np.arange(count)
    return (2.0 * places - count + 1)[np.argsort(places ^ (places >> 1))]


def gray_axes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The levels of a QAM's columns and of its rows."""
    rows = 1 << (count.bit_length() - 1) // 2
    return _gray_levels(count // rows), _gray_levels(rows)


def _check_distinct(points: np.ndarray) -> None:
    if np.unique(points).size < points.size:
        raise ValueError("points must be distinct, with none repeated.")


def checked_points(points: Any, most: int = _MOST_POINTS) -> Any:
    """Gray-coded QAM for a count, which is rectangular for an odd number of bits."""
    if np.ndim(points) == 0:
        count = checks.count("points", points, least=2, most=most)
        if count & (count - 1):
            raise ValueError(f"points must be a power of two, or else a vector, got {count}.")
        columns, rows = gray_axes(count)
        return (columns[:, None] + 1j * rows[None]).ravel()
    points = checks.as_complex("points", points)
    if points.ndim != 1:
        raise ValueError(f"points must be a count or a vector, got shape {points.shape}.")
    checks.count("The number of points", points.size, least=2, most=_MOST_POINTS)
    checks.finite("points", points)
    checks.examine(_check_distinct, points)
    return points


def gaussian_q_db(points: np.ndarray, error_vector_db: float) -> float:
    """The Q of the union bound over neighbors, for circular Gaussian errors of this size."""
    points = points / np.sqrt(np.mean(np.abs(points) ** 2))
    squares = np.abs(points[:, None] - points[None]) ** 2
    # Two points are neighbors if no third lies in the circle that has them on a diameter.
    apart = squares + np.diag(np.full(points.size, np.inf))
    neighbors = np.stack([(row[None] + apart).min(1) for row in apart]) > squares * (1 + 1e-9)
    log_chances = log_ndtr(-np.sqrt(squares / (2 * 10 ** (error_vector_db / 10))))
    weights = (
        neighbors * bit_distances(np.arange(points.size)) / points.size / math.log2(points.size)
    )
    q = -ndtri_exp(min(logsumexp(log_chances, b=weights), math.log(0.5)))
    return 20 * math.log10(q) if q > 0 else -math.inf
