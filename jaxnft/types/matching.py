"""Which soliton of one pulse is which of another, when noise has moved and reordered them."""

import numpy as np

_ROUNDS = 3  # of matching each pulse to the mean of the last round


def matched_slots(eigenvalues: np.ndarray, valid: np.ndarray, count: int) -> np.ndarray:
    """For pulses (S, K) that each have `count` or more, the slot of each soliton: (S, count)."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    filled = [np.flatnonzero(row) for row in valid]

    def nearest(centers: np.ndarray, lam: np.ndarray, slots: np.ndarray) -> np.ndarray:
        _, chosen = linear_sum_assignment(np.abs(centers[:, None] - lam[slots]) ** 2)
        return slots[chosen]

    # A pulse without spurious eigenvalues is the best start.
    first = valid.sum(1).argmin()
    centers = eigenvalues[first, filled[first][:count]]
    for _ in range(_ROUNDS):
        order = np.array(
            [nearest(centers, *pulse) for pulse in zip(eigenvalues, filled, strict=True)]
        )
        centers = np.take_along_axis(eigenvalues, order, 1).mean(0)
    return order
