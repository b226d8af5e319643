"""KdV's inverses and finite-gap waves. FNFT has none of them, so they are judged on populations."""

import functools
import resource
from typing import Any

import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import once, sech, timed_in_turns

_KDV = nft.KdV()
_LINE = nft.Grid(1024, 40.0)
_WAVES = 200


def _xi(grid: nft.Grid, finer: int = 1) -> np.ndarray:
    return (np.arange(grid.n) - (grid.n - 1) / 2) * np.pi / (finer * grid.duration)


def _error(found: Any, truth: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(found - truth).max() / np.abs(truth).max(), nan=np.inf))


def _spectra(q: np.ndarray, grid: nft.Grid, equation: Any) -> dict[str, Any]:
    return {
        "continuous": nft.continuous_spectrum(q, grid, _xi(grid), equation=equation),
        "discrete": nft.discrete_spectrum(q, grid, equation=equation),
    }


def kdv_inverse() -> Outcome:
    """Beside the NLSE's inverse of a sech pulse with as many solitons, on the same grid."""
    notes = []
    for n, solitons in (1024, 0), (1024, 2), (1024, 10), (8192, 10):
        grid = nft.Grid(n, 40.0)
        s = solitons - 0.4
        wave = s * (s + 1) * sech(grid.t) ** 2
        light = (solitons + 0.3) * sech(grid.t)
        calls = {
            name: functools.partial(nft.inverse, grid, **_spectra(q, grid, equation))
            for name, q, equation in (("KdV", wave, _KDV), ("NLSE", light, nft.NLSE()))
        }
        ours, other = timed_in_turns(calls).values()
        notes.append(
            f"KdV's inverse, {n} samples and {solitons} solitons: {1e3 * ours.seconds:.1f} ms "
            f"({ours.first:.1f} s at first), error {_error(ours.result, wave):.0e}; "
            f"{ours.seconds / other.seconds:.1f} times the NLSE's."
        )
    return Outcome([], [], notes)


def _summary(name: str, rows: list[tuple[float, float, bool]]) -> str:
    errors, estimates, accurate = np.array(rows).T
    passed = accurate == 1
    return (
        f"{name}: {passed.sum()} of {passed.size} accurate. Of those, the median error is "
        f"{np.median(errors[passed]):.0e} "
        f"and the largest {errors[passed].max():.0e}; where it tops 1e-9, the report has at least "
        f"{(estimates / errors)[passed & (errors > 1e-9)].min(initial=1):.2g} of it."
    )


def _judged(inverse: Any, truth: np.ndarray) -> tuple[float, float, bool]:
    try:
        q, report = inverse(full_output=True)
    except ValueError:
        return np.inf, np.inf, False
    return _error(q, truth), float(report.error), bool(report.accurate)


def kdv_round_trips() -> Outcome:
    """Sums of one to four Gaussian humps and troughs."""
    random = np.random.default_rng(7)
    rows: dict[str, list] = {"From b": [], "From b/a alone": []}
    most = 0
    for _ in range(_WAVES):
        bells = random.uniform([-6, -6, 0.6], [10, 6, 2], (random.integers(1, 5), 3))
        q = sum(height * np.exp(-(((_LINE.t - at) / width) ** 2)) for height, at, width in bells)
        discrete = nft.discrete_spectrum(q, _LINE, max_eigenvalues=16, equation=_KDV)
        most = max(most, int(discrete.valid.sum()))
        whole = nft.continuous_spectrum(q, _LINE, _xi(_LINE, 2), equation=_KDV)
        reflection = nft.ContinuousSpectrum(whole.xi, reflection=whole.reflection)
        for found, continuous in zip(rows.values(), (whole, reflection), strict=True):
            inverse = functools.partial(
                nft.inverse, _LINE, continuous=continuous, discrete=discrete
            )
            found.append(_judged(inverse, q))
    return Outcome([], [], [*map(_summary, rows, rows.values()), f"Up to {most} solitons."])


def _sea(random: np.random.Generator, modes: int, height: float) -> nft.Pulse:
    """A JONSWAP sea with a peak period of 10 s on 8 m of water, sampled once a second."""
    grid = nft.Grid(2 * modes, 2.0 * modes)
    ratio = 10 * np.arange(1, modes + 1) / grid.duration
    enhancement = 3.3 ** np.exp(-((ratio - 1) ** 2) / (2 * np.where(ratio < 1, 0.07, 0.09) ** 2))
    power = ratio**-5 * np.exp(-1.25 / ratio**4) * enhancement
    elevation = np.fft.irfft(np.r_[0, np.sqrt(power) * (random.normal(size=(modes, 2)) @ [1, 1j])])
    return nft.Pulse(nft.Water(8.0).scale * height / 4 * elevation / elevation.std(), grid)


def periodic_inverse() -> Outcome:
    notes = []
    for modes in 128, 256, 512:
        q, grid = _sea(np.random.default_rng(0), modes, 2.0)
        p = nft.periodic_spectrum(q, grid, equation=_KDV)
        (back, first), *warm = (
            once(lambda p=p, g=grid: nft.periodic_inverse(p, g)) for _ in range(4)
        )
        notes.append(
            f"A sea of {modes} modes, {p.solitons.sum()} of them solitons: "
            f"{np.median([seconds for _, seconds in warm]):.2f} s ({first:.1f} s at first), error "
            f"{_error(back, q):.0e}; the process has taken "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB."
        )
    random = np.random.default_rng(1)
    rows = []
    seconds = []
    for height in np.geomspace(0.05, 5, 60):
        q, grid = _sea(random, 128, height)
        p = nft.periodic_spectrum(q, grid, equation=_KDV)
        row, taken = once(
            functools.partial(_judged, functools.partial(nft.periodic_inverse, p, grid), q)
        )
        rows.append(row)
        seconds.append(taken)
    notes.append(_summary("Seas of 128 modes, 0.05 to 5 m high", rows))
    notes.append(f"They take {np.median(seconds):.2f} s, and at most {max(seconds):.1f} s.")
    return Outcome([], [], notes)


def finite_gap() -> Outcome:
    """Random points of genus 4. The truth is the tests' Taylor integration in mpmath."""
    from tests.truth import exact_finite_gap  # which needs 64-bit floats when it is imported

    random = np.random.default_rng(3)
    grid = nft.Grid(5, 10.0, 5.0)
    notes = []
    for name, spread in (
        ("focusing", 1),
        ("focusing, on the imaginary axis", 0),
        ("defocusing", None),
    ):
        rows = []
        for _ in range(30):
            if spread is None:
                points = np.sort(random.normal(size=10))
                truth = exact_finite_gap(points[::2], points[1::2], -1, grid.t)
            else:
                points = spread * random.normal(size=5) + 1j * random.uniform(0.05, 1.5, 5)
                truth = exact_finite_gap(points.conj(), points, 1, grid.t)
            wave = functools.partial(nft.finite_gap, points, focusing=spread is not None)
            rows.append(_judged(functools.partial(wave, grid), truth))
        timing = timed_in_turns({"": functools.partial(wave, nft.Grid(1024, 40.0))})[""]
        notes.append(f"{_summary(name, rows)} 1,024 samples take {1e3 * timing.seconds:.0f} ms.")
    return Outcome([], [], notes)


JOBS = {
    "kdv-inverse": kdv_inverse,
    "kdv-round-trips": kdv_round_trips,
    "periodic-inverse": periodic_inverse,
    "finite-gap": finite_gap,
}
