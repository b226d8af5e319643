"""Seeded families of pulses with known spectra, and the truth to hold a transform against."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxnft as nft
from benchmarks.measure import sech
from jaxnft.equations.base import Equation
from jaxnft.scattering.fourier.collocation import Method

NLSE, MANAKOV, KDV = nft.NLSE(), nft.Manakov(), nft.KdV()
GRID = nft.Grid(512, 48.0)
_FINER = 4  # times the samples, for the truth: 4,096 times less error than CFQM has on the grid

Random = np.random.Generator


class Pulses(NamedTuple):
    q: np.ndarray
    guess: np.ndarray  # the eigenvalues without noise and without the grid
    equation: Equation


def _solitons(random: Random, lam: np.ndarray, spread: float, equation: Equation) -> Pulses:
    """At random phases, and at positions within ± `spread`."""
    lam = np.take_along_axis(lam, np.argsort(-lam.imag), 1)
    b = np.exp(2 * lam.imag * random.uniform(-spread, spread, lam.shape))
    if equation.real:
        b = b * (-1.0) ** np.arange(lam.shape[1])
    else:
        parts = random.normal(size=(2, len(lam), equation.polarizations, lam.shape[1]))
        vectors = parts[0] + 1j * parts[1]
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        b = equation.without_axis(b[:, None] * vectors)
    synthesize = jax.vmap(lambda lam, b: nft.darboux(lam, b, GRID, equation=equation))
    return Pulses(np.asarray(jax.jit(synthesize)(lam, b + 0j)), lam, equation)


def _eigenvalues(
    random: Random, count: int, each: int, reach: float, equation: Equation
) -> np.ndarray:
    along = 0 if equation.real else random.uniform(-reach, reach, (count, each))
    return along + 1j * random.uniform(0.4, 1.0, (count, each))


def plain(random: Random, count: int, equation: Equation = NLSE) -> Pulses:
    return _solitons(random, _eigenvalues(random, count, 3, 0.6, equation), 3.0, equation)


def close_pairs(random: Random, count: int, equation: Equation = NLSE) -> Pulses:
    """Three solitons, two of them 0.001 to 0.1 apart. Every other pair has nearly one b."""
    lam = _eigenvalues(random, count, 3, 0.5, equation)
    direction = 1j if equation.real else np.exp(2j * np.pi * random.random(count))
    lam[:, 1] = lam[:, 0] + direction * 10 ** random.uniform(-3, -1, count)
    pulses = _solitons(random, lam, 1.5, equation)
    if equation != NLSE:
        return pulses
    # With one b the pair is nearly a double eigenvalue, which is the worst case.
    b = np.exp(2 * lam.imag * random.uniform(-1.5, 1.5, lam.shape) + 7j * random.random(lam.shape))
    b[:, 1] = b[:, 0] * (1 + 0.3 * random.normal(size=count) * random.random(count) ** 3)
    doubled = jax.jit(jax.vmap(lambda lam, b: nft.darboux(lam, b, GRID)))(lam, b)
    odd = np.arange(count)[:, None] % 2 == 1
    return Pulses(np.where(odd, doubled, pulses.q), np.where(odd, lam, pulses.guess), equation)


def far_pairs(random: Random, count: int) -> Pulses:
    """Three solitons, two of them 2 to 8 apart along the real line."""
    lam = _eigenvalues(random, count, 3, 0.3, NLSE)
    lam[:, :2] += random.uniform(1, 4, (count, 1)) * np.array([[1, -1]])
    return _solitons(random, lam, 2.0, NLSE)


def many_solitons(random: Random, count: int) -> Pulses:
    return _solitons(random, _eigenvalues(random, count, 8, 1.5, NLSE), 5.0, NLSE)


def chirps(random: Random, count: int) -> Pulses:
    """A (sech t)^(1 + jC), whose eigenvalues are j (√(A² − C²/4) − ½ − k)."""
    depth, chirp = random.uniform(2.8, 3.45, (count, 1)), random.uniform(-5, 5, (count, 1))
    rate, delay = random.uniform(0.45, 0.9, (count, 1)), random.uniform(-4, 4, (count, 1))
    shape = sech(rate * (GRID.t[None] - delay)) ** (1 + 1j * chirp)
    q = rate * np.hypot(depth, chirp / 2) * shape
    return Pulses(q, 1j * rate * (depth - 0.5 - np.arange(3)[None]), NLSE)


def noisy(random: Random, count: int, equation: Equation = NLSE) -> Pulses:
    """`plain`, at −3 to 20 dB in a sample."""
    q, guess, _ = plain(random, count, equation)
    power = np.mean(abs(q) ** 2, equation.axes, keepdims=True)
    sigma = np.sqrt(power * 10 ** -random.uniform(-0.3, 2, power.shape))
    parts = random.normal(size=(2, *q.shape))
    noise = parts[0] if equation.real else (parts[0] + 1j * parts[1]) / np.sqrt(2)
    return Pulses(q + sigma * noise, guess, equation)


FAMILIES: dict[str, Callable[[Random, int], Pulses]] = {
    "plain": plain,
    "close pairs": close_pairs,
    "far pairs": far_pairs,
    "chirps": chirps,
    "eight solitons": many_solitons,
    "noise": noisy,
    "Manakov, close pairs": lambda random, count: close_pairs(random, count, MANAKOV),
    "Manakov, noise": lambda random, count: noisy(random, count, MANAKOV),
    "KdV, close pairs": lambda random, count: close_pairs(random, count, KDV),
    "KdV, noise": lambda random, count: noisy(random, count, KDV),
}


def interpolated(q: np.ndarray, grid: nft.Grid, equation: Equation) -> tuple[np.ndarray, nft.Grid]:
    """The band-limited pulse on finer cells, by other code than the library's estimate has."""
    # The Nyquist bin counts as a negative frequency, as in the transforms.
    spectrum = np.fft.fft(q)
    padded = np.zeros((*q.shape[:-1], 2 * _FINER * grid.n), complex)
    padded[..., np.rint(np.fft.fftfreq(grid.n) * grid.n).astype(int)] = spectrum
    dense = np.fft.ifft(padded) * 2 * _FINER
    # Every other one of twice as many points is the midpoint of a fine cell.
    fine = np.roll(dense, _FINER - 1, -1)[..., ::2]
    fine_grid = nft.Grid(_FINER * grid.n, grid.duration, grid.center)
    return fine.real if equation.real else fine, fine_grid


def true_errors(
    pulses: Pulses, found: nft.DiscreteSpectrum, as_steps: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """|δλ| and |δb|, against the nearest roots of the samples' interpolant, or inf without one."""
    equation = pulses.equation
    q, fine = interpolated(pulses.q, GRID, equation)
    method: Method = nft.Magnus() if equation.real else nft.CFQM()
    if as_steps:
        q, fine, method = (
            pulses.q.repeat(2, -1),
            nft.Grid(2 * GRID.n, GRID.duration),
            nft.Midpoint(),
        )
    lam = np.asarray(found.eigenvalues)
    # The nudge breaks a symmetry that could hold a wrong pair between the two true roots.
    nudge = 1 + 1e-6 * (1 if equation.real else np.exp(1j * np.arange(1, lam.shape[-1] + 1)))
    guess = np.where(np.isfinite(lam), lam * nudge, pulses.guess)
    truth = nft.discrete_spectrum(q, fine, guess, method=method, equation=equation)
    errors = abs(lam - np.asarray(truth.eigenvalues)), abs(np.asarray(found.b - truth.b))
    of_lam, of_b = (np.where(np.isnan(x), np.inf, x) for x in errors)
    return of_lam, of_b
