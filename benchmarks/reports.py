"""Whether the verbs that return a pulse or a path know their own error, on random populations."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import sech
from benchmarks.populations import Random

GRID = nft.Grid(256, 40.0)
XI = np.pi / (2 * GRID.dt) * np.arange(1 - GRID.n, GRID.n + 1) / GRID.n  # the whole band
_SEED = 2026


class Case(NamedTuple):
    error: float  # the true one, relative to the peak
    estimate: float
    accurate: bool


def _gap(q: jax.typing.ArrayLike, truth: jax.typing.ArrayLike) -> float:
    return float(np.abs(np.subtract(q, truth)).max() / np.abs(truth).max())


def _solitons(random: Random, count: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    lam = random.uniform(-reach, reach, count) + 1j * random.uniform(0.4, 0.8, count)
    return lam, np.exp(2 * lam.imag * random.uniform(-2, 2, count) + 7j * random.random(count))


def propagate(random: Random) -> Case:
    """Two solitons in 4 to 1,000 steps of either order, against their exact evolution."""
    (lam, b), z, grid = _solitons(random, 2, 0.2), random.uniform(1, 8), nft.Grid(768, 72.0)
    options = {"steps": int(10 ** random.uniform(0.6, 3)), "order": int(random.choice([2, 4]))}
    q, report = nft.propagate(nft.darboux(lam, b, grid), grid, z, full_output=True, **options)
    truth = nft.darboux(lam, b * np.exp(4j * lam**2 * z), grid)
    return Case(_gap(q, truth), float(report.error), bool(report.accurate))


def darboux(random: Random) -> Case:
    """Two solitons up to 12 apart in Re λ: their samples' interpolant against the pulse itself."""
    (lam, b), fine = _solitons(random, 2, 6.0), nft.Grid(3 * GRID.n, GRID.duration)
    q, report = nft.darboux(lam, b, GRID, full_output=True)
    waves = np.exp(2j * np.pi * np.outer(fine.t - GRID.t[0], GRID.frequencies))
    between = waves @ np.fft.fft(q) / GRID.n
    # The window's cut rings near its edges, and is no fault of the samples.
    inside = abs(fine.t) < 0.35 * GRID.duration
    error = _gap(between[inside], np.asarray(nft.darboux(lam, b, fine))[inside])
    return Case(error, float(report.error), bool(report.accurate))


def _chirped(random: Random) -> Callable[[np.ndarray], np.ndarray]:
    """A sech, a Gaussian or two humps. Each may be chirped, delayed and off the carrier."""
    area, rate, kind = random.uniform(0.2, 3), 10 ** random.uniform(-0.35, 0.6), random.integers(3)
    chirp, delay, carrier = random.uniform(-1, 1, 3) * [2, 10, 7] * random.integers(2, size=3)

    def pulse(t: np.ndarray) -> np.ndarray:
        s = rate * (t - delay)
        shape = sech(s) + 0.6j * sech(s - 4) * (kind == 1)
        phase = chirp * np.log(sech(s) + 1e-300)
        if kind == 2:
            shape, phase = np.exp(-(s**2) / 2), 0.3 * chirp * s**2
        return area * rate * shape * np.exp(1j * (phase + carrier * t))

    return pulse


def inverse(random: Random) -> Case:
    """From a and b, from b, or from b/a, of a pulse on a finer and longer grid. Some are quick."""
    pulse, wide = _chirped(random), nft.Grid(9 * GRID.n, 3 * GRID.duration)
    focusing, order = bool(random.random() < 0.8), 4 if random.random() < 0.2 else 6
    line = nft.continuous_spectrum(pulse(wide.t), wide, XI, focusing=focusing)
    solitons = nft.discrete_spectrum(pulse(wide.t), wide) if focusing else None
    left_out = [(), ("a", "reflection"), ("a", "b")][random.integers(3)]
    line = dataclasses.replace(line, **dict.fromkeys(left_out))
    q, report = nft.inverse(GRID, continuous=line, discrete=solitons, order=order, full_output=True)
    return Case(_gap(q, pulse(GRID.t)), float(report.error), bool(report.accurate))


def inverse_near_a_zero(random: Random) -> Case:
    """From b alone, of a sech whose area is within 0.2 of 3/2, where a has a real zero."""
    area = 1.5 + random.choice([-1, 1]) * 10 ** random.uniform(-3, -0.7)
    rate = random.uniform(0.3, 1)
    middle = random.uniform(-1, 1)  # of the spectrum
    # Satsuma and Yajima's closed forms, Prog. Theor. Phys. Suppl. 55, 284 (1974).
    k = np.arange(round(area))
    solitons = nft.DiscreteSpectrum(middle + 1j * rate * (area - 0.5 - k), (-1.0) ** (k + 1))
    line = nft.ContinuousSpectrum(XI, b=-np.sin(np.pi * area) * sech(np.pi * (XI - middle) / rate))
    q, report = nft.inverse(GRID, continuous=line, discrete=solitons, full_output=True)
    truth = area * rate * sech(rate * GRID.t) * np.exp(-2j * middle * GRID.t)
    return Case(_gap(q, truth), float(report.error), bool(report.accurate))


def adiabatic(random: Random) -> Case:
    """One to three solitons under one of six terms: λ against the full equation on finer cells."""
    terms = nft.perturbation
    kinds = terms.Loss, terms.Gain, terms.GuidingFilter, terms.Raman, terms.TwoPhotonAbsorption
    term = (*kinds, terms.ThirdOrderDispersion)[random.integers(6)](10 ** random.uniform(-3, -1))
    lam, b = _solitons(random, random.integers(1, 4), 0.2)
    z, grid, fine = 10 ** random.uniform(0, 1), nft.Grid(512, 64.0), nft.Grid(1024, 96.0)
    way = terms.adiabatic(lam, b, grid, z, term)
    q = nft.propagate(nft.darboux(lam, b, fine), fine, z, perturbation=term)
    truth = nft.discrete_spectrum(q, fine, way.eigenvalues).eigenvalues
    error = np.nan_to_num(np.abs(way.eigenvalues - truth).max() / truth.imag.max(), nan=1)
    return Case(float(error), float(way.error), bool(way.accurate))


class Population(NamedTuple):
    draw: Callable[[Random], Case]
    floor: float  # a smaller error is not held against its estimate
    promise: float  # the largest error of a result that is called accurate
    cases: int = 500


POPULATIONS = {
    "propagate": Population(propagate, 1e-6, 2e-3),
    "darboux": Population(darboux, 2e-5, 1e-3),
    "inverse": Population(inverse, 1e-8, 3e-3),
    "inverse near a zero": Population(inverse_near_a_zero, 1e-8, 3e-3),
    "adiabatic": Population(adiabatic, 1e-6, 1e-2, 150),
}


class Tally(NamedTuple):
    cases: int
    refused: int
    wrong: int  # by more than the promise
    wrong_but_accurate: int
    estimates: int  # where the true error is above the floor
    within_ten: int


def tally(name: str, count: int) -> Tally:
    draw, floor, promise, _ = POPULATIONS[name]
    cases = []
    for index in range(count):
        try:
            cases.append(draw(np.random.default_rng([_SEED, index])))
        except ValueError:
            continue
    error, estimate, accurate = np.array(cases).T
    returned = np.isfinite(error)  # NaN is a refusal too
    # Past 1 nothing is left of a result, whatever the figure.
    ratios = (np.minimum(estimate, 1) / np.minimum(error, 1))[error > floor]
    return Tally(
        count,
        count - int(returned.sum()),
        int((error > promise).sum()),
        int(((error > promise) & (accurate == 1)).sum()),
        ratios.size,
        int(((ratios > 0.1) & (ratios < 10)).sum()),
    )


def reports() -> Outcome:
    lines = ["| verb | cases | refused | wrong | of those, accurate | estimates | within 10× |"]
    lines.append("|---" * 7 + "|")
    for name, population in POPULATIONS.items():
        *counts, within_ten = found = tally(name, population.cases)
        share = within_ten / found.estimates
        lines.append(f"| {name} | {' | '.join(map(str, counts))} | {share:.1%} |")
        print(lines[-1], flush=True)
    return Outcome([], notes=["\n".join(["Reports:", "", *lines, ""])])
