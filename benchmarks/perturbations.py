"""The adiabatic theory beside propagation, and how well a tolerance is kept."""

import functools

import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import sech, timed

P = nft.perturbation
_CASES = 60


def tolerances() -> Outcome:
    """Random fissions, against 16,000 equal steps of the other scheme."""
    random = np.random.default_rng(0)
    grid = nft.Grid(1024, 50.0)
    asked = None, 1e-3, 1e-5, 1e-7
    errors = []
    reports = []
    while len(errors) < _CASES:
        q = (
            random.uniform(0.8, 3.2)
            * sech(grid.t)
            * np.exp(1j * random.uniform(-0.2, 0.2) * grid.t**2)
        )
        steepening, third, filtering = random.uniform(0, 0.02, 3)
        term = P.DelayedRaman(0.18, (0.2, 0.5), self_steepening=steepening)
        term += P.ThirdOrderDispersion(third) + P.GuidingFilter(filtering)
        run = functools.partial(nft.propagate, q, grid, random.uniform(0.1, 1), perturbation=term)
        truth = np.asarray(run(steps=16_000))
        results = [run(tolerance=x, full_output=True) for x in asked]
        if results[0][1].accurate:  # and so fits its grid
            errors.append(
                [np.abs(found - truth).max() / np.abs(truth).max() for found, _ in results]
            )
            reports.append([report.error for _, report in results])
    notes = [
        f"tolerance {x}: the median error is {np.median(error):.1e}, and the largest "
        f"{error.max():.1e}; the report has at least {(report / error).min():.2f} of it."
        for x, error, report in zip(asked, np.transpose(errors), np.transpose(reports), strict=True)
    ]
    return Outcome([], notes=notes)


def adiabatic() -> Outcome:
    grid, z, notes = nft.Grid(512, 56.0), 20.0, []
    for lam, b in (([0.5j], [1]), ([0.6j, 0.3j], [1, -1])):
        q = nft.darboux(lam, b, grid)
        for size in (1e-3, 5e-4):
            term = P.Loss(size) + P.Raman(size)
            theory = timed(functools.partial(P.adiabatic, lam, b, grid, z, term))
            full = timed(functools.partial(nft.propagate, q, grid, z, perturbation=term))
            found = theory.result.eigenvalues
            gap = np.abs(nft.discrete_spectrum(full.result, grid, found).eigenvalues - found).max()
            notes.append(
                f"K = {len(lam)}, size {size:g}: λ is off by {gap:.2e}, in "
                f"{theory.seconds * 1e3:.0f} ms: {full.seconds / theory.seconds:.1f}× as quick."
            )
    return Outcome([], notes=notes)


JOBS = {"tolerances": tolerances, "adiabatic": adiabatic}
