"""Dark solitons and breathers. FNFT has neither, so the baseline is a dense eigenproblem."""

import functools
from typing import Any

import jax
import numpy as np
import scipy

import jaxnft as nft
from benchmarks import background_truth
from benchmarks.jobs import Outcome
from benchmarks.measure import once, sech, timed, timed_in_turns

DARK = nft.NLSE(focusing=False, background=1.0)
BREATHERS = nft.NLSE(background=1.0)
_MODES = (63, 95, 127, 191, 255, 383, 511, 767, 1023, 1535, 2047)  # odd: no Nyquist mode
_ACCURACY = 1e-8
_FIELDS = 30


def dense_eigenvalues(q: np.ndarray, grid: nft.Grid, modes: int, focusing: bool) -> np.ndarray:
    """By Fourier collocation on so many points, without eigenvectors and so without b."""
    # A twist makes the field periodic, and moves the spectrum by half its rate.
    twist = np.angle(q[-1] / q[0]) / grid.duration
    p = scipy.signal.resample(q * np.exp(-1j * twist * grid.t), modes)
    slopes = 2j * np.pi * np.fft.fftfreq(modes, grid.duration / modes)
    d = scipy.linalg.circulant(np.fft.ifft(slopes).real)
    if focusing:
        matrix = 1j * np.block([[d, -np.diag(p)], [-np.diag(p.conj()), -d]])
        return scipy.linalg.eigvals(matrix, overwrite_a=True) - twist / 2
    # In the real and the imaginary part of v_1, the problem is real and symmetric.
    re, im = np.diag(p.real), np.diag(p.imag)
    matrix = np.block([[im, -d - re], [d - re, -im]])
    gap = twist / 2 - 1, twist / 2 + 1
    return scipy.linalg.eigvalsh(matrix, subset_by_value=gap, overwrite_a=True) - twist / 2


def random_solitons(
    random: np.random.Generator, count: int, equation: Any, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """λ and b, with positions within ± `spread`. A third of the breathers have Re λ = 0."""
    if equation.focusing:
        moving = random.random(count) < 2 / 3
        zeta = random.uniform(-1.5, 1.5, count) * moving + 1j * random.uniform(0.3, 1, count)
        lam = 1j * np.sqrt(1 - zeta**2)
        phases = np.exp(2j * np.pi * random.random(count))
    else:
        lam = np.sort(random.uniform(-0.9, 0.9, count)) + 0j
        phases = np.ones(count)
    positions = random.uniform(-spread, spread, count)
    return lam, phases * np.exp(2 * equation.wavenumber(lam).imag * positions)


def _nearest(found: Any, lam: np.ndarray) -> np.ndarray:
    return np.nanargmin(np.abs(np.asarray(found)[None] - lam[:, None]), 1)


def _miss(found: Any, lam: np.ndarray) -> float:
    return float(np.abs(np.asarray(found)[_nearest(found, lam)] - lam).max()) if len(found) else 1


def _against_dense(
    name: str, lam: np.ndarray, b: np.ndarray, duration: float, equation: Any
) -> str:
    grid = nft.Grid(2048, duration)
    q = np.asarray(nft.darboux(lam, b, grid, equation=equation))
    ours = timed(lambda: nft.discrete_spectrum(q, grid, equation=equation))
    dense = functools.partial(dense_eigenvalues, q, grid, focusing=equation.focusing)
    fewest = next((m for m in _MODES[:-1] if _miss(dense(m), lam) < _ACCURACY), _MODES[-1])
    sides = []
    for modes in dict.fromkeys((_MODES[-1], fewest)):
        found, seconds = once(functools.partial(dense, modes))
        if seconds < 10:
            seconds = timed(functools.partial(dense, modes)).seconds
        sides.append(
            f"with {modes} modes {1e3 * seconds:.0f} ms, error {_miss(found, lam):.0e}, "
            f"**{seconds / ours.seconds:.3g}×**"
        )
    return (
        f"{name}, 2,048 samples over {duration:g}: {1e3 * ours.seconds:.1f} ms ({ours.first:.1f} s "
        f"at first), error {_miss(ours.result.eigenvalues, lam):.0e}. Dense, {'; '.join(sides)}."
    )


def background_search() -> Outcome:
    """All eigenvalues without guesses: on all samples, and on the fewest modes that reach 1e-8."""
    random = np.random.default_rng(0)
    cases = {
        "A black soliton": (np.zeros(1), np.ones(1), 40.0, DARK),
        "8 dark solitons": (*random_solitons(random, 8, DARK, 100), 300.0, DARK),
        "A Kuznetsov-Ma breather": (np.array([1.25j]), np.ones(1), 40.0, BREATHERS),
        "3 breathers": (*random_solitons(random, 3, BREATHERS, 10), 100.0, BREATHERS),
    }
    return Outcome([], [], [_against_dense(name, *case) for name, case in cases.items()])


def kuznetsov_ma(nu: float, t: np.ndarray) -> np.ndarray:
    p = np.sqrt(nu**2 - 1)
    return -1 + 2 * p**2 * sech(2 * p * t) / (nu - sech(2 * p * t))


def background_batch() -> Outcome:
    """Noisy copies from guesses, beside sech pulses with as many eigenvalues. All by default."""
    notes = []
    for n in 512, 2048:
        grid = nft.Grid(n, 40.0)
        t = grid.t
        parts = np.random.default_rng(0).normal(size=(2, 2**19 // n, n))
        noise = (parts[0] + 1j * parts[1]) * np.sqrt(1e-4 / 2 / grid.dt)
        one = sech(t), [0.5j], nft.NLSE()
        three = 3 * sech(t), [2.5j, 1.5j, 0.5j], nft.NLSE()
        pairs = {
            "a black soliton": ((np.tanh(t), [0], DARK), one),
            "3 dark solitons": ((np.tanh(t / 2), [-0.866, 0, 0.866], DARK), three),
            "a Kuznetsov-Ma breather": ((kuznetsov_ma(1.25, t), [1.25j], BREATHERS), one),
        }
        for name, pair in pairs.items():
            calls = {
                side: functools.partial(
                    nft.discrete_spectrum, q + noise, grid, guess, equation=kind
                )
                for side, (q, guess, kind) in zip(("ours", "vanishing"), pair, strict=True)
            }
            ours, other = timed_in_turns(calls).values()
            notes.append(
                f"A noisy batch of {name}, {n} samples: {1e6 * ours.seconds / len(noise):.0f} µs "
                f"each, {ours.seconds / other.seconds:.1f} times a vanishing pulse's; "
                f"{np.mean(ours.result.accurate):.0%} accurate."
            )
    return Outcome([], [], notes)


def background_scaling() -> Outcome:
    """A search under jit, at ten times the samples. The memory is what XLA sets aside for it."""
    notes = []
    fields = {DARK: lambda t: np.tanh(t / 2), BREATHERS: functools.partial(kuznetsov_ma, 1.25)}
    for equation, field in fields.items():
        for n, duration in (2048, 40.0), (20480, 40.0), (20480, 400.0):
            grid = nft.Grid(n, duration)
            q = field(grid.t) + 0j
            options: Any = {"grid": grid, "max_eigenvalues": 4, "equation": equation}
            search = jax.jit(functools.partial(nft.discrete_spectrum, **options)).lower(q).compile()
            timing = timed(functools.partial(search, q))
            memory: Any = search.memory_analysis()
            notes.append(
                f"{equation}, {n} samples over {duration:g}: {1e3 * timing.seconds:.1f} ms and "
                f"{memory.temp_size_in_bytes / 2**20:.1f} MiB; accurate: {timing.result.accurate}."
            )
    return Outcome([], [], notes)


def background_round_trips() -> Outcome:
    """Random solitons through `darboux`, against mpmath at five times, and back by a search."""
    notes = []
    random = np.random.default_rng(1)
    grid = nft.Grid(8192, 280.0)
    places = np.searchsorted(grid.t, [-25, -9, 0, 7, 18])
    for equation in DARK, BREATHERS:
        for count in 1, 4, 16:
            rows = []
            for _ in range(_FIELDS):
                lam, b = random_solitons(random, count, equation, 20)
                q = np.asarray(nft.darboux(lam, b, grid, equation=equation))
                truth = background_truth.solitons(lam, b, grid.t[places], equation.focusing)
                s = nft.discrete_spectrum(q, grid, equation=equation)
                of_b = np.abs(np.asarray(s.b)[_nearest(s.eigenvalues, lam)] / b - 1).max()
                is_whole = bool(s.accurate) and s.status.size == count
                of_q = np.abs(q[places] - truth).max()
                rows.append((of_q, _miss(s.eigenvalues, lam), of_b, is_whole))
            of_q, of_lam, of_b, _ = np.max(rows, 0)
            notes.append(
                f"{equation}, {count} solitons: {np.sum(rows, 0)[-1]:.0f} of {_FIELDS} whole. "
                f"The largest errors are {of_q:.0e} in q, {of_lam:.0e} in λ and {of_b:.0e} in b."
            )
    return Outcome([], [], notes)


def background_counts() -> Outcome:
    """Random bumps and phase steps, which radiate too: each search beside a dense eigenproblem."""
    notes = []
    random = np.random.default_rng(2)
    grid = nft.Grid(1024, 80.0)
    for equation in DARK, BREATHERS:
        agreeing = accurate = total = 0
        for _ in range(_FIELDS):
            q = np.exp(1j * random.uniform(-1.5, 1.5) * np.tanh(grid.t / random.uniform(1, 2)))
            for size, at, width, chirp in random.uniform([-1.5, -5, 1, -2], [1.5, 5, 3, 2], (3, 4)):
                q += size * np.exp(1j * chirp * grid.t - ((grid.t - at) / width) ** 2)
            s = nft.discrete_spectrum(q, grid, equation=equation)
            dense = dense_eigenvalues(q, grid, 511, equation.focusing) + 0j
            dense = dense[abs(dense.real) < 10]  # it has false ones at the end of its band, near 20
            # Nearer to the continuous spectrum, the dense one feels its periodic window.
            found, dense = (
                x[(equation.wavenumber(x).imag > 0.15) & (x.imag >= 0)]
                for x in (np.asarray(s.eigenvalues), dense)
            )
            agreeing += found.size == dense.size and (not dense.size or _miss(found, dense) < 1e-4)
            accurate += bool(s.accurate)
            total += s.status.size
        notes.append(
            f"{equation}: of {_FIELDS} fields with {total} eigenvalues, {accurate} are accurate. "
            f"{agreeing} have the same ones above Im ζ = 0.15 as the dense eigenproblem."
        )
    return Outcome([], [], notes)


JOBS = {
    "background-search": background_search,
    "background-batch": background_batch,
    "background-scaling": background_scaling,
    "background-round-trips": background_round_trips,
    "background-counts": background_counts,
}
