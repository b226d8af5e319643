"""The jobs in two polarizations, beside FNFT's `manakovv` and beside our own scalar batch."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from benchmarks import peer
from benchmarks.jobs import PULSES, Outcome, Row, against_best
from benchmarks.measure import Point, point, sech, sech_coefficients, timed_in_turns
from jaxnft.paper.cases import FIVE_SOLITON, TWO_SOLITON

EQUATION = nft.Manakov()
_HEIGHTS = np.array([0.8, 5.2])
_HEIGHT = float(np.linalg.norm(_HEIGHTS))


def _outcome(job: str, ours: Point, theirs: list[Point], notes: list[str]) -> Outcome:
    rows = [Row(job, ours, theirs[0] if theirs else None), against_best(job, ours, theirs)]
    return Outcome(list(dict.fromkeys(rows)), [ours, *theirs], notes)


def continuous() -> Outcome:
    grid, xi = nft.Grid(4096, 50.0), np.linspace(-8, 8, 4096)
    q, (a, b) = np.outer(_HEIGHTS, sech(grid.t)), sech_coefficients(_HEIGHT, xi)
    truth = np.array([a, *np.outer(_HEIGHTS / _HEIGHT, b)])
    schemes = ["4SPLIT4B+R", "4SPLIT4B", "4SPLIT4A+R", "FTES4_suzuki+R", "2SPLIT4B+R"]
    calls: dict[str, Callable[[], Any]] = {
        scheme: functools.partial(peer.manakov, q, grid, scheme, xi)
        for scheme in (schemes if peer.AVAILABLE else ())
    }
    calls["Magnus"] = functools.partial(nft.continuous_spectrum, q, grid, xi, equation=EQUATION)

    def deviation(r: Any) -> float:
        parts = [r[f"cont_{k}"] for k in ("a", "b1", "b2")] if isinstance(r, dict) else [r.a, *r.b]
        return np.abs(np.array(parts) - truth).max()

    timings = timed_in_turns(calls)
    *theirs, ours = (point(name, grid.n, t, deviation(t.result)) for name, t in timings.items())
    return _outcome("Manakov, 4,096 ξ", ours, theirs, [])


def search() -> Outcome:
    grid, lam = nft.Grid(1024, 40.0), 1j * (_HEIGHT - 0.5 - np.arange(5))
    q = np.outer(_HEIGHTS, sech(grid.t))
    calls: dict[str, Callable[[], Any]] = {
        scheme: lambda scheme=scheme: peer.manakov(q, grid, scheme)["bound_states"]
        for scheme in (("4SPLIT4B", "2SPLIT4B") if peer.AVAILABLE else ())
    }
    calls["Magnus"] = lambda: nft.discrete_spectrum(q, grid, equation=EQUATION).eigenvalues

    def deviation(found: Any) -> float:
        """Spurious eigenvalues are forgiven, and counted in the notes."""
        return np.abs(np.asarray(found)[None] / lam[:, None] - 1).min(1, initial=np.inf).max()

    timings = timed_in_turns(calls)
    *theirs, ours = (point(name, grid.n, t, deviation(t.result)) for name, t in timings.items())
    counts = ", ".join(f"{name} returns {t.result.size}" for name, t in timings.items())
    return _outcome("Manakov search", ours, theirs, [f"Of 5 eigenvalues, {counts}."])


def batch() -> Outcome:
    notes = []
    for case in (TWO_SOLITON, FIVE_SOLITON):
        grid, lam, tilts = case.grid(), case.eigenvalues, np.arange(case.b.size)
        calls = {}
        for eq, b in ((nft.NLSE(), case.b), (EQUATION, case.b * [np.cos(tilts), np.sin(tilts)])):
            q = nft.darboux(lam, b, grid, equation=eq)
            noise = nft.WhiteNoise.from_snr(case.pulse(grid), grid, 10.0)
            sample = functools.partial(noise.sample, grid=grid, equation=eq)
            noisy = q + jax.vmap(sample)(jax.random.split(jax.random.key(0), PULSES))
            calls[eq.name] = functools.partial(nft.discrete_spectrum, noisy, grid, lam, equation=eq)
        one, two = timed_in_turns(calls).values()
        notes.append(
            f"A noisy {lam.size}-soliton in two polarizations takes "
            f"{two.seconds / PULSES * 1e3:.2f} ms, {two.seconds / one.seconds:.1f}× the scalar one "
            f"(first call {two.first:.0f} s)."
        )
    return Outcome([], notes=notes)


JOBS: dict[str, Callable[[], Outcome]] = {
    "manakov-continuous": continuous,
    "manakov-search": search,
    "manakov-batch": batch,
}
