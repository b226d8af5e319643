"""Our value for each of the paper's points."""

import re
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxnft.equations.nlse import SCALAR
from jaxnft.paper.cases import CASES, TWO_SOLITON, Case, published
from jaxnft.scattering.discrete.discrete_spectrum import discrete_spectrum
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import CFQM
from jaxnft.scattering.integrators.transfer import bound_states
from jaxnft.statistics.noise.covariance import covariance
from jaxnft.statistics.noise.noise_map import noise_map
from jaxnft.statistics.simulation.monte_carlo import monte_carlo
from jaxnft.types.grid import modes
from jaxnft.types.noise import WhiteNoise


class Point(NamedTuple):
    pulse: str
    quantity: str
    method: str
    x: float  # samples in Fig. 2; in Fig. 3 the phase in turns for the 2-soliton, else the SNR
    theirs: float
    ours: float
    error: float = 0.0  # our standard error
    snr_db: float = np.inf
    failures: int = 0


class Setting(NamedTuple):
    """What a group of points shares: one computation gives them all."""

    pulse: str
    method: str
    x: float
    snr_db: float = np.inf


def _solver(method: str, n: int) -> Method:
    # The published points fit a T in 0.45 T that runs from the first sample to the last.
    fraction = 0.45 * (n - 1) / n
    return FourierCollocation(tail_fraction=fraction) if method.startswith("fc") else CFQM()


def ringing() -> dict[str, Any]:
    """Fig. 1: |v1 exp(jλt)| and |v2 exp(−jλt)| of the 2-soliton's λ_1, on 103 samples."""
    grid = TWO_SOLITON.grid(103)
    q = TWO_SOLITON.pulse(grid) * grid.dt
    x = TWO_SOLITON.eigenvalues[:1] * grid.dt
    growth = np.exp(np.outer([-1, 1], TWO_SOLITON.eigenvalues[0].imag * grid.t))
    vectors, exponents, *_ = jax.jit(bound_states)(q[None], x, CFQM(), SCALAR)
    curves = {"FB-CFQM": np.abs(vectors[..., 0] * np.exp(exponents)).T}
    psi = np.asarray(jax.jit(collocation.matrix_free)(q, x)[1].psi[0])
    waves = np.exp(2j * np.pi * np.outer(modes(grid.n), grid.t) / grid.duration)
    curves["FC"] = np.abs(psi @ waves)
    curves["FC + Hann"] = np.abs((psi * np.hanning(grid.n)) @ waves)
    # All are scaled alike, where v1 exp(jλt) is on its plateau of 1.
    plateau = np.abs(grid.t + 12).argmin()
    return {"t": grid.t} | {k: v * growth / (v * growth)[0, plateau] for k, v in curves.items()}


def _grouped(table: str) -> dict[Setting, list[dict[str, str]]]:
    groups: dict[Setting, list[dict[str, str]]] = {}
    for row in published(table):
        x = float(row.get("samples") or row["phase_turns"] or row["snr_db"])
        setting = Setting(row["pulse"], row["method"], x, float(row.get("snr_db", "inf")))
        groups.setdefault(setting, []).append(row)
    return groups


ACCURACY = _grouped("accuracy")
VARIANCES = _grouped("variances")


def accuracy(setting: Setting) -> list[Point]:
    """Fig. 2: relative errors without noise."""
    case = CASES[setting.pulse]
    grid = case.grid(int(setting.x))
    found = discrete_spectrum(
        case.pulse(grid), grid, case.eigenvalues, method=_solver(setting.method, grid.n)
    )
    errors = {
        "lambda": np.abs(np.asarray(found.eigenvalues) / case.eigenvalues - 1),
        "b": np.abs(np.asarray(found.b) / case.b - 1),
    }
    return [
        Point(
            case.name,
            name,
            setting.method,
            setting.x,
            float(row["relative_error"]),
            errors[name[:-1]][int(name[-1]) - 1],
        )
        for row in ACCURACY[setting]
        for name in [row["quantity"]]
    ]


def noise_covariance(
    case: Case, method: str, snr_db: float, key: Any, trials: int
) -> tuple[Any, Any, int]:
    """The covariance by one of the methods of Fig. 3, its standard error, and the failed trials."""
    grid = case.grid()
    q = case.pulse(grid)
    solver = _solver(method, grid.n)
    noise = WhiteNoise.from_snr(q, grid, snr_db)
    if method.endswith("analytic"):
        result = np.asarray(covariance(noise_map(q, grid, case.eigenvalues, method=solver), noise))
        return result, np.zeros_like(result), 0
    run = monte_carlo(
        key, q, grid, noise, case.eigenvalues, trials=trials, method=solver, progress=False
    )
    return run.covariance, run.covariance_error, run.failures


def variances(setting: Setting, key: Any, trials: int) -> list[Point]:
    """Fig. 3: variances, and the |Re cross-covariance| of the first two."""
    case = CASES[setting.pulse]
    case = case.turned(setting.x) if case is TWO_SOLITON else case
    matrix, errors, failures = noise_covariance(case, setting.method, setting.snr_db, key, trials)
    count = case.b.size
    points = []
    for row in VARIANCES[setting]:
        digits = re.sub(r"\D", "", row["quantity"])
        first = (0 if "lambda" in row["quantity"] else 2 * count) + np.array([0, count])
        entries = first + int(digits[0]) - 1, first + int(digits[-1]) - 1
        ours = abs(matrix[entries].sum())
        error = np.linalg.norm(errors[entries])
        points.append(
            Point(
                case.name,
                row["quantity"],
                setting.method,
                setting.x,
                float(row["value"]),
                ours,
                float(error),
                setting.snr_db,
                failures,
            )
        )
    return points
