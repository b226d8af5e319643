"""The paper's three pulses, and its published points."""

import csv
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from jaxnft.synthesis.darboux.darboux import darboux
from jaxnft.types.grid import Grid


class Case(NamedTuple):
    name: str
    eigenvalues: np.ndarray
    b: np.ndarray
    duration: float
    n: int  # in the noise experiments; the paper's SNR is per sample, so this matters

    def grid(self, n: int | None = None) -> Grid:
        return Grid(n or self.n, self.duration)

    def pulse(self, grid: Grid) -> Any:
        return (
            2.2 / np.cosh(grid.t)
            if self.name == "sech"
            else darboux(self.eigenvalues, self.b, grid)
        )

    def turned(self, turns: float) -> "Case":
        """With the last b advanced by this phase: the paper's α."""
        return self._replace(b=np.append(self.b[:-1], self.b[-1] * np.exp(2j * np.pi * turns)))


TWO_SOLITON = Case("two_soliton", np.array([0.6j, 0.3j]), np.array([1j, 1j]) / 3, 35.35, 365)
FIVE_SOLITON = Case(
    "five_soliton",
    np.array([1.5j, 1.2j, 0.9j, 0.6j, 0.3j]),
    np.array(
        [0.8855 + 0.1109j, -1.4293 - 0.6778j, 1.0701 + 0.2486j, -0.0965 + 1.0385j, 0.3345 + 0.8551j]
    ),
    35.35,
    909,
)
SECH = Case("sech", np.array([1.7j, 0.7j]), np.array([-1.0 + 0j, 1.0]), 24.0, 329)
CASES = {case.name: case for case in (TWO_SOLITON, FIVE_SOLITON, SECH)}


def published(table: str) -> list[dict[str, str]]:
    """The rows of "accuracy" (Fig. 2), "variances" (Fig. 3) or "covariance" (Fig. 4)."""
    text = (resources.files("jaxnft.paper") / "data" / f"{table}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def published_covariance() -> np.ndarray:
    return np.array([[float(value) for value in row.values()] for row in published("covariance")])
