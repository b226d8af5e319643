"""How far our values lie from the paper's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxnft.paper.cases import CASES, published_covariance
from jaxnft.paper.experiments import Point

_ROUNDING = 1e-12  # an error below this is as good as none
_LOWEST_SNR_DB = 8  # the least at which simulations are compared
_PUBLISHED_TRIALS = 1024


class Deviation(NamedTuple):
    figure: int
    subject: str
    measure: str
    worst: float
    bound: float
    missed: int
    points: int
    where: str  # the worst point


def error_ratio(point: Point) -> float:
    return 0.0 if point.ours < _ROUNDING else point.ours / point.theirs


def relative_difference(point: Point) -> float:
    return abs(point.ours / point.theirs - 1)


def _summarize(
    figure: int,
    points: Sequence[Point],
    measure: str,
    score: Callable[[Point], float],
    bound: float,
) -> list[Deviation]:
    rows = []
    for pulse in CASES:
        for method in sorted({point.method for point in points}):
            group = [p for p in points if (p.pulse, p.method) == (pulse, method)]
            if not group:
                continue
            scores = np.nan_to_num([score(point) for point in group], nan=np.inf, posinf=np.inf)
            worst = group[scores.argmax()]
            missed = int((scores > bound).sum())
            where = f"{worst.quantity} at {worst.x:g}"
            rows.append(
                Deviation(
                    figure,
                    f"{pulse}, {method}",
                    measure,
                    scores.max(),
                    bound,
                    missed,
                    len(group),
                    where,
                )
            )
    return rows


def deviations(
    errors: Sequence[Point],
    variances: Sequence[Point],
    covariances: dict[str, np.ndarray],
    trials: int,
) -> list[Deviation]:
    def standard_errors(point: Point) -> float:
        # Their points are a simulation too, with a sampling error like ours.
        return abs(point.ours - point.theirs) / (
            point.error * np.sqrt(1 + trials / _PUBLISHED_TRIALS)
        )

    analytic = [p for p in variances if p.method.endswith("analytic")]
    simulated = [p for p in variances if p not in analytic and p.snr_db >= _LOWEST_SNR_DB]
    rows = _summarize(2, errors, "our error / theirs", error_ratio, 3.0)
    for prefix, name in (("var", "variance"), ("cross", "cross term")):
        chosen = [p for p in analytic if p.quantity.startswith(prefix)]
        rows += _summarize(3, chosen, f"{name}, relative", relative_difference, 0.02)
    rows += _summarize(3, simulated, "standard errors", standard_errors, 3.5)
    theirs = published_covariance()
    for method, ours in covariances.items():
        error = float(((ours - theirs) ** 2).sum() / (theirs**2).sum())
        rows.append(
            Deviation(
                4, method, "squared relative error", error, 0.005, int(not error <= 0.005), 1, ""
            )
        )
    return rows
