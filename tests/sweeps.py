"""Seeded hunts for silent errors: each result must be right, or flagged.

`JAX_ENABLE_X64=1 python -m tests.sweeps SEEDS [NAME ...]` prints the counts for that many seeds.
"""

import collections
import contextlib
import sys
import warnings

import numpy as np

import jaxnft as nft
from tests import truth
from tests.truth import error, sech


def darboux(random):
    """Crowded solitons, in phase or not, against mpmath."""
    count, spread = random.choice([6, 24]), 10 ** random.uniform(-2.5, 0.5)
    lam = spread * (random.normal(size=count) + 1j * random.rayleigh(size=count)) + 0.3j
    b = np.exp(random.choice([0, 0.1, 3]) * truth.complex_noise(random.integers(2**32), count))
    grid = nft.Grid(41, random.uniform(1, 30) / lam.imag.max())
    q, exact = nft.darboux(lam, b, grid)[::5], truth.exact_multisoliton(lam, b, grid.t[::5])
    return np.abs(q - exact).max() / max(np.abs(exact).max(), lam.imag.max()), 1e-10


def chirp(random):
    """Every eigenvalue above the strip that the search calls unknown, by the closed form."""
    grid, rate = nft.Grid(4096, 80.0), random.uniform(0, 26)
    height, shift, carrier = random.uniform(1, 16), *random.uniform(-2, 2, 2)
    q = height * sech(grid.t - shift) ** (1 + 1j * rate) * np.exp(-2j * carrier * grid.t)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*strip below is unknown")
        s = nft.discrete_spectrum(q, grid)
    lam = truth.sech_spectrum(np.sqrt(max(height**2 - rate**2 / 4, 0)))[0] + carrier
    lam = lam[lam.imag > s.evidence.unknown_below]
    if lam.size != s.eigenvalues.size:
        return np.inf, 0
    return np.max(np.abs(s.eigenvalues - lam) / np.maximum(lam.imag, 1), initial=0), 1e-4


def bursts(random):
    grid = nft.Grid(1024, 64.0)
    q = truth.qam_burst(random.integers(2**32), grid, 32, 10 ** random.uniform(-2.5, -0.7))
    with _unless_of_the_inverse():
        return error(truth.round_trip(q, grid), q), 1e-4


def singular(random):
    """A zero of a on the real line, or very near it."""
    grid, offset = nft.Grid(1024, 40.0), random.choice([-1, 0, 1]) * 10 ** random.uniform(-7, -1)
    q = (random.integers(3) + 0.5 + offset) * sech(grid.t - random.normal())
    q = q * np.exp(1j * random.normal() * grid.t)
    with _unless_of_the_inverse():
        return error(truth.round_trip(q, grid), q), 1e-4


def noisy(random):
    grid = nft.Grid(1024, 40.0)
    noise = 10 ** random.uniform(-3, -0.7) * truth.complex_noise(random.integers(2**32), grid.n)
    q = random.uniform(0, 2.4) * sech(grid.t) + noise * (abs(grid.t) < random.choice([3, 20]))
    return error(truth.round_trip(q, grid), q), 1e-3


def defocusing(random):
    """From closed forms of b, up to where double precision ends."""
    grid, height = nft.Grid(1024, 40.0), random.uniform(0.1, 6)
    xi = truth.full_band(grid)
    b = np.sinh(np.pi * height) * sech(np.pi * xi)
    q = nft.inverse(grid, continuous=nft.ContinuousSpectrum(xi, b=b, focusing=False))
    return error(q, height * sech(grid.t)), 2e-3


def nearly_total_reflection(random):
    """Chirped, without eigenvalues, and |a| down to 1e-8 on a stretch. From b alone, or with a."""
    grid, height = nft.Grid(1024, 60.0), random.uniform(1, 6)
    q = height * sech(grid.t) ** (1 + 2j * height)
    c = nft.continuous_spectrum(q, grid, truth.full_band(grid))
    given = c if random.integers(2) else nft.ContinuousSpectrum(c.xi, b=c.b)
    return error(nft.inverse(grid, continuous=given), q), 2e-3


def guesses(random):
    """Two solitons from rough guesses: what is returned is an eigenvalue, and none twice."""
    grid = nft.Grid(512, 90.0)
    lam = np.array([0.6j, 0.3j]) + 0.1 * truth.complex_noise(random.integers(2**32), 2)
    lam = lam.real + 1j * np.maximum(lam.imag, 0.15)
    q = nft.darboux(lam, np.exp(2j * np.pi * random.random(2)), grid)
    found = np.asarray(nft.discrete_spectrum(q, grid, [0.6j, 0.3j]).eigenvalues)
    return min(error(found, lam), error(found[::-1], lam)), 1e-5


@contextlib.contextmanager
def _unless_of_the_inverse():
    """The forward transform's true remarks on these pulses excuse nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At ξ = |The pulse has not decayed")
        yield


_ALL = darboux, chirp, bursts, singular, noisy, defocusing, nearly_total_reflection, guesses
SWEEPS = {sweep.__name__: sweep for sweep in _ALL}


def outcome(name, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nft.AccuracyWarning)
        warnings.filterwarnings("ignore", "The samples are aliased")  # each is right all the same
        try:
            found, allowed = SWEEPS[name](np.random.default_rng(seed))
        except ValueError as refusal:
            return "refused", str(refusal)
    if caught:
        return "flagged", f"{found:.1e}: {caught[0].message}"
    return ("right" if found <= allowed else "silently wrong"), f"{found:.1e}"


if __name__ == "__main__":
    for name in sys.argv[2:] or SWEEPS:
        outcomes = [outcome(name, seed) for seed in range(int(sys.argv[1]))]
        print(name, dict(collections.Counter(kind for kind, _ in outcomes)), flush=True)
        for seed, (kind, detail) in enumerate(outcomes):
            if kind != "right":
                print(f"  seed {seed} {kind}: {detail[:150]}")
