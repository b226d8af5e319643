"""The jobs. Each returns the rows of its table and the points of its error-against-time panel."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxnft as nft
from benchmarks import peer
from benchmarks.measure import (
    Point,
    Timing,
    median_run,
    point,
    sech,
    sech_coefficients,
    spectrum_error,
    timed,
    timed_in_turns,
)
from jaxnft.paper.cases import CASES, FIVE_SOLITON, TWO_SOLITON, Case
from jaxnft.scattering.fourier.collocation import dense_matrix

PULSES, _TRIALS = 1024, 8192
_PEER_PULSES = 16  # FNFT has no batches, so its time per pulse needs only a few
_NEWTON_SCHEMES = ["CF6_4", "CF6_4+R", "CF4_2", "ES4", "TES4", "BO"]
OURS = {"Magnus": nft.Magnus(), "CFQM": nft.CFQM()}


class Row(NamedTuple):
    job: str
    ours: Point
    theirs: Point | None


class Outcome(NamedTuple):
    rows: list[Row]
    curves: list[Point] = []
    notes: list[str] = []


def _pair(spectrum: nft.DiscreteSpectrum) -> tuple[Any, Any]:
    return spectrum.eigenvalues, spectrum.b


def noisy(case: Case, grid: nft.Grid) -> Any:
    q = case.pulse(grid)
    noise = nft.WhiteNoise.from_snr(q, grid, 10.0)
    return q + jax.vmap(lambda key: noise.sample(key, grid))(
        jax.random.split(jax.random.key(0), PULSES)
    )


def against_best(job: str, ours: Point, theirs: list[Point], *, slack: float = 1) -> Row:
    """FNFT's fastest setting that is as accurate as we are, or failing that its most accurate."""
    enough = [p for p in theirs if p.error <= slack * ours.error]
    best = min(
        enough, key=lambda p: p.seconds, default=min(theirs, key=lambda p: p.error, default=None)
    )
    return Row(job, ours, best)


def _noisy_truth(pulses: Any, grid: nft.Grid, guess: Any) -> nft.DiscreteSpectrum:
    """The spectra of the band-limited pulses, on cells eight times finer."""
    fine = nft.Grid(8 * grid.n, grid.duration)
    waves = np.exp(2j * np.pi * np.outer(grid.frequencies, fine.t - grid.t[0]))
    return nft.discrete_spectrum(
        np.fft.fft(pulses) @ waves / grid.n, fine, guess, method=nft.CFQM()
    )


def _per_pulse(name: str, grid: nft.Grid, timings: Any, truth: nft.DiscreteSpectrum) -> Point:
    results = timings[name].result
    if not isinstance(results, list):
        results = list(zip(*_pair(jax.device_get(results)), strict=True))
    each = zip(results, truth.eigenvalues, truth.b, strict=False)
    whole = point(name, grid.n, timings[name], np.median([spectrum_error(*x) for x in each]))
    return whole._replace(seconds=whole.seconds / len(results))


def batch(case: Case) -> Outcome:
    grid, guess = case.grid(), case.eigenvalues
    pulses = noisy(case, grid)
    few = np.asarray(pulses[:_PEER_PULSES])
    transform = functools.partial(nft.discrete_spectrum, grid=grid, guess=guess)
    calls = {name: functools.partial(transform, pulses, method=m) for name, m in OURS.items()}
    calls["Magnus, vmap"] = functools.partial(jax.jit(jax.vmap(transform)), pulses)
    noise = nft.WhiteNoise.from_snr(clean := case.pulse(grid), grid, 10.0)
    trials = functools.partial(
        nft.monte_carlo, jax.random.key(0), clean, grid, noise, guess, trials=_TRIALS
    )
    schemes = _NEWTON_SCHEMES if peer.AVAILABLE else []
    timings = timed_in_turns(
        calls
        | {"trials": trials}
        | {s: lambda s=s: [peer.discrete(q, grid, s, guess) for q in few] for s in schemes}
    )
    truth = jax.device_get(_noisy_truth(few, grid, guess))

    ours, theirs = (
        [_per_pulse(name, grid, timings, truth) for name in x] for x in (calls, schemes)
    )
    job = f"1,024 noisy {guess.size}-solitons, per pulse"
    fastest = min(theirs, key=lambda p: p.seconds, default=None)
    rows = [Row(job, one, fastest) for one in ours] + [Row(job, ours[0], p) for p in theirs[:1]]
    notes = [f"`monte_carlo` takes {timings['trials'].seconds / _TRIALS * 1e3:.3g} ms a trial."]
    return Outcome(rows, ours + theirs, notes + ([_agreement(case)] if peer.AVAILABLE else []))


def kicks() -> Outcome:
    """Beside ES4, FNFT's quickest of fourth order, on an even n: the median of three runs."""
    rows = []
    cases = {"2, opposed": TWO_SOLITON.turned(0.5), "2, in phase": TWO_SOLITON, "5": FIVE_SOLITON}
    traced: dict[Any, Any] = {}
    for name, case in cases.items():
        grid, guess = case.grid(case.n + 1), case.eigenvalues
        pulses = noisy(case, grid)
        few = np.asarray(pulses[:_PEER_PULSES])
        default = functools.partial(nft.discrete_spectrum, grid=grid, guess=guess)
        quick = functools.partial(default, method=nft.Kicks())
        ours = {"Kicks": quick, "Kicks, vmap": traced.setdefault(grid, jax.jit(jax.vmap(quick)))}
        calls = {k: functools.partial(f, pulses) for k, f in (ours | {"Magnus": default}).items()}
        if peer.AVAILABLE:
            calls["ES4"] = lambda x=(few, grid, guess): [
                peer.discrete(q, x[1], "ES4", x[2]) for q in x[0]
            ]
        runs = [timed_in_turns(calls) for _ in range(3)]
        truth = jax.device_get(_noisy_truth(few, grid, guess))
        for contender in [k for k in calls if k != "ES4"]:
            run = median_run(runs, contender, "ES4")
            own = _per_pulse(contender, grid, run, truth)
            rows.append(
                Row(name, own, _per_pulse("ES4", grid, run, truth) if "ES4" in run else None)
            )
    return Outcome(rows)


def _agreement(case: Case) -> str:
    grid = case.grid(case.n + 1)
    pulses = np.asarray(noisy(case, grid)[:_PEER_PULSES])
    ours = np.asarray(
        nft.discrete_spectrum(pulses, grid, case.eigenvalues, method=nft.CFQM()).eigenvalues
    )
    theirs = [peer.discrete(q, grid, "CF6_4", case.eigenvalues)[0] for q in pulses]
    # Plain Newton can lose a root to its neighbor, so each root of FNFT's is looked up in ours.
    gap = max(np.abs(x[:, None] - y[None]).min(0).max() for x, y in zip(ours, theirs, strict=True))
    lost = ours.size - sum(map(len, theirs))
    if not gap < 1e-8:
        raise AssertionError(f"CFQM and CF6_4 differ by {gap:.1e} on n = {grid.n}.")
    return (
        f"On {len(pulses)} noisy {case.b.size}-solitons with n = {grid.n}, CFQM's λ is within "
        f"{gap:.0e} of CF6_4's. FNFT loses {lost} roots, and CFQM {np.isnan(ours).sum()}."
    )


def _discrete_points(
    case: Case, sizes: list[int], guess: Any, methods: dict[str, Any], schemes: list[str]
) -> tuple[list[Point], list[Point]]:
    ours, theirs = [], []
    for n in sizes:
        grid = case.grid(n)
        q = np.asarray(case.pulse(grid))
        for name, method in methods.items():
            timing = timed(functools.partial(nft.discrete_spectrum, q, grid, guess, method=method))
            ours.append(
                point(
                    name, n, timing, spectrum_error(_pair(timing.result), case.eigenvalues, case.b)
                )
            )
        for scheme in schemes if peer.AVAILABLE else ():
            timing = timed(functools.partial(peer.discrete, q, grid, scheme, guess))
            theirs.append(
                point(scheme, n, timing, spectrum_error(timing.result, case.eigenvalues, case.b))
            )
    return ours, theirs


def one_pulse() -> Outcome:
    # On the paper's window the cut-off tails would hide the methods' own errors.
    case = TWO_SOLITON._replace(duration=64.0)
    ours, theirs = _discrete_points(
        case, [366, 256, 512, 1024], case.eigenvalues + 0.02, OURS, _NEWTON_SCHEMES
    )
    job = "one 2-soliton from guesses"
    same = [Row(job, ours[0], p) for p in theirs if (p.contender, p.n) == ("CF6_4", 366)]
    return Outcome([*same, against_best(job, ours[0], theirs)], ours + theirs)


def search(name: str) -> Outcome:
    case = CASES[name]
    sizes = [case.n, case.n // 4, case.n // 2]
    ours, theirs = _discrete_points(
        case,
        sizes,
        None,
        {"Magnus": nft.Magnus()},
        ["4SPLIT4B", "2SPLIT4B", "4SPLIT4B+R", "2SPLIT2A"],
    )
    job = f"search without guesses, {name.replace('_', '-')}"
    rows = [Row(job, ours[0], theirs[0] if theirs else None), against_best(job, ours[0], theirs)]
    return Outcome(list(dict.fromkeys(rows)), ours + theirs)


def continuous_case(
    n: int, points: int, reach: float = 8.0
) -> tuple[Any, nft.Grid, np.ndarray, Callable[..., float]]:
    grid, xi = nft.Grid(n, 50.0), np.linspace(-reach, reach, points)
    a, b = sech_coefficients(3.2, xi)
    return (
        3.2j * sech(grid.t),
        grid,
        xi,
        lambda x, y: max(np.abs(x - a).max(), np.abs(y + 1j * b).max()),
    )


def continuous() -> Outcome:
    ours, theirs = [], []
    for n in (4096, 512, 1024, 2048, 8192, 16384):
        q, grid, xi, error = continuous_case(n, 4096)
        if n <= 4096:
            timing = timed(functools.partial(nft.continuous_spectrum, q, grid, xi))
            ours.append(point("Magnus", n, timing, error(timing.result.a, timing.result.b)))
        slow = ["CF6_4"] if n <= 1024 else []
        for scheme in (
            ["4SPLIT4B", "4SPLIT4B+R", "2SPLIT4B", "2SPLIT4B+R", *slow] if peer.AVAILABLE else ()
        ):
            timing = timed(functools.partial(peer.continuous, q, grid, scheme, xi))
            theirs.append(point(scheme, n, timing, error(*timing.result)))
    job = "continuous spectrum, 4,096 ξ"
    # FNFT's fast schemes level off just above our error; its slow ones would flatter us.
    best = against_best(job, ours[0], theirs, slack=10)
    rows = [Row(job, ours[0], theirs[0] if theirs else None), best]
    return Outcome(list(dict.fromkeys(rows)), ours + theirs)


def our_inverse(grid: nft.Grid, points: int) -> Callable[[], Any]:
    xi = np.linspace(-10, 10, points)
    radiation = nft.ContinuousSpectrum(xi, b=sech_coefficients(2.2, xi)[1])
    solitons = nft.DiscreteSpectrum(CASES["sech"].eigenvalues, CASES["sech"].b)
    return functools.partial(nft.inverse, grid, continuous=radiation, discrete=solitons)


def _their_inverse(grid: nft.Grid) -> Callable[[], Any]:
    case, xi = CASES["sech"], peer.inverse_xi(grid)
    b = -np.sin(2.2 * np.pi) * sech(np.pi * xi) + 0j
    return lambda: peer.inverse(grid, case.eigenvalues, case.b, xi, b.copy())


def _inverse_point(name: str, grid: nft.Grid, timing: Timing) -> Point:
    return point(name, grid.n, timing, np.abs(timing.result - 2.2 * sech(grid.t)).max())


def inverse() -> Outcome:
    ours, theirs, on_one_grid = [], [], []
    job = "inverse of 2.2 sech t"
    for grid in (nft.Grid(n, 50.0) for n in (1024, 256, 512)):
        ours.append(_inverse_point("inverse", grid, timed(our_inverse(grid, 1024))))
    for grid in (nft.Grid(n, 50.0) for n in (1024, 4096)):
        calls = {"inverse, order 4": functools.partial(our_inverse(grid, 1024), order=4)}
        calls |= {"2SPLIT2A": _their_inverse(grid)} if peer.AVAILABLE else {}
        run = median_run([timed_in_turns(calls) for _ in range(3)], "inverse, order 4", "2SPLIT2A")
        own, *other = (_inverse_point(name, grid, timing) for name, timing in run.items())
        ours.append(own)
        theirs += other
        on_one_grid.append(Row(job, own, other[0] if other else None))
    for grid in (nft.Grid(n, 50.0) for n in (16384, 65536) if peer.AVAILABLE):
        theirs.append(_inverse_point("2SPLIT2A", grid, timed(_their_inverse(grid))))
    rows = [Row(job, ours[0], theirs[0] if theirs else None), against_best(job, ours[0], theirs)]
    return Outcome(list(dict.fromkeys(rows + on_one_grid)), ours + theirs)


def darboux() -> Outcome:
    k = np.arange(1, 9)
    lam, b, rows = 1j * (8.5 - k), (-1.0 + 0j) ** k, []
    for n in (1024, 4096, 65536):
        grid = nft.Grid(n, 40.0)
        calls = {"darboux": functools.partial(nft.darboux, lam, b, grid)}
        calls |= (
            {"nsev_inverse": functools.partial(peer.inverse, grid, lam, b)}
            if peer.AVAILABLE
            else {}
        )
        timings = timed_in_turns(calls)
        points = [
            point(name, n, t, np.abs(t.result - 8 * sech(grid.t)).max())
            for name, t in timings.items()
        ]
        rows.append(Row("8 solitons", points[0], points[1] if peer.AVAILABLE else None))
    return Outcome(rows, [p for row in rows for p in row[1:] if p is not None])


def collocation() -> Outcome:
    method, rows = nft.FourierCollocation(), []
    for case, job in ((TWO_SOLITON, "FC from guesses"), (FIVE_SOLITON, "FC covariance")):
        grid, guess = case.grid(), case.eigenvalues + 0.02
        q = case.pulse(grid)

        def call(q: Any = q, grid: nft.Grid = grid, guess: Any = guess) -> Any:
            if guess.size == 2:
                return nft.discrete_spectrum(q, grid, guess, method=method), None
            linear = nft.noise_map(q, grid, guess, method=method)
            return linear.spectrum, nft.covariance(linear, nft.WhiteNoise(1.0))

        timing, matrix = timed(call), np.asarray(dense_matrix(q * grid.dt)) / grid.dt
        began, cpu = time.perf_counter(), time.process_time()
        values = np.linalg.eig(matrix)[0]
        seconds = time.perf_counter() - began
        ours, dense = (
            np.abs(np.asarray(found)[None] / case.eigenvalues[:, None] - 1).min(1).max()
            for found in (timing.result[0].eigenvalues, values)
        )
        theirs = Point(
            "numpy.linalg.eig",
            grid.n,
            seconds,
            dense,
            seconds,
            (time.process_time() - cpu) / seconds,
        )
        rows.append(Row(job, point("FC", grid.n, timing, ours), theirs))
    return Outcome(rows)


JOBS: dict[str, Callable[[], Outcome]] = {
    "batch-2": functools.partial(batch, TWO_SOLITON),
    "batch-5": functools.partial(batch, FIVE_SOLITON),
    "kicks": kicks,
    "one-pulse": one_pulse,
    **{f"search-{name.split('_')[0]}": functools.partial(search, name) for name in CASES},
    "continuous": continuous,
    "inverse": inverse,
    "darboux": darboux,
    "collocation": collocation,
}
