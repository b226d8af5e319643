"""Closed forms, and the few shapes that tests share so that little is compiled twice."""

import subprocess
import sys

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

import jaxnft as nft

GRID = nft.Grid(365, 35.35)  # the paper's, for its 2-soliton
WIDE = nft.Grid(512, 56.0, 0.7)
UNIT_NOISE = nft.WhiteNoise(1.0)
PAIR, OPPOSED = np.array([0.6j, 0.3j]), np.array([1j, -1j]) / 3
# No symmetry hides a wrong sign or conjugate in this one.
LAM, B = np.array([0.2 + 0.8j, -0.15 + 0.55j]), np.array([1.3j, 0.5 - 0.2j])


def sech(t):
    return 2 * np.exp(-np.abs(t)) / (1 + np.exp(-2 * np.abs(t)))


def sech_spectrum(amplitude):
    """Eigenvalues and b of amplitude · sech t (Satsuma and Yajima, 1974)."""
    k = np.arange(1, int(amplitude + 0.5 - 1e-9) + 1)
    return 1j * (amplitude + 0.5 - k), (-1.0 + 0j) ** k


def sech_a(amplitude, points, chirp=0.0):
    """a(λ) of amplitude · (sech t)^(1 + j chirp). An imaginary amplitude gives the defocusing a."""
    gamma, depth = mpmath.gamma, mpmath.sqrt(amplitude**2 - chirp**2 / 4)

    def a(lam):
        z = 0.5 - 1j * lam
        ends = gamma(z - 0.5j * chirp) * gamma(z + 0.5j * chirp)
        return complex(ends * mpmath.rgamma(z + depth) * mpmath.rgamma(z - depth))

    return np.array([a(complex(lam)) for lam in points])


def sech_b(amplitude, xi):
    return -np.sin(np.pi * amplitude) * sech(np.pi * xi)


def rectangle(height, length, lam):
    """a and b of a rectangle centered at zero."""
    k = np.sqrt(lam**2 + abs(height) ** 2 + 0j)
    a = (np.cos(k * length) - 1j * lam / k * np.sin(k * length)) * np.exp(1j * lam * length)
    return a, -np.conj(height) / k * np.sin(k * length)


def complex_noise(seed, *shape):
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def error(ours, truth):
    """The largest difference, relative to the truth's largest value. NaN compares as a failure."""
    assert np.shape(ours) == np.shape(truth)
    return np.abs(np.asarray(ours) - np.asarray(truth)).max() / np.abs(truth).max()


def slope(function, step=1e-5):
    """The central difference at 0."""
    return (np.asarray(function(step)) - np.asarray(function(-step))) / (2 * step)


def run_python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=500,
        **options,
    )


def exact_multisoliton(lam, b, times, bits=400):
    """The textbook Darboux recursion in mpmath, for b of shape (K,) or (P, K)."""

    def at(t):
        points = [mpmath.mpc(z) for z in lam]
        vectors = [
            [mpmath.mpf(1), *(-mpmath.mpc(part) * mpmath.exp(2j * z * t) for part in column)]
            for z, column in zip(points, np.atleast_2d(b).T, strict=True)
        ]
        q = np.zeros(len(vectors[0]) - 1, object)
        while points:
            added, f = points.pop(), np.array(vectors.pop())
            dual = np.array([mpmath.conj(x) for x in f]) / sum(abs(x) ** 2 for x in f)
            q = q + dual[1:] * (4 * added.imag * f[0])
            vectors = [
                np.array(v) * (z - mpmath.conj(added)) - f * (2j * added.imag * (dual @ v))
                for z, v in zip(points, vectors, strict=True)
            ]
        return q.astype(complex)

    with mpmath.workprec(bits):
        return np.array([at(mpmath.mpf(t)) for t in times]).T.reshape(*np.shape(b)[:-1], -1)


def full_band(grid):
    return np.pi / (2 * grid.dt) * np.arange(1 - grid.n, grid.n + 1) / grid.n


def qam_burst(seed, grid, symbols, power):
    """16-QAM on raised-cosine pulses of roll-off 0.1, one unit apart."""
    levels = np.random.default_rng(seed).choice([-3, -1, 1, 3], (2, symbols))
    t = grid.t[:, None] - (np.arange(symbols) - (symbols - 1) / 2)[None]
    shape = np.sinc(t) * np.pi / 4 * (np.sinc(0.1 * t + 0.5) + np.sinc(0.1 * t - 0.5))
    return shape @ (levels[0] + 1j * levels[1]) * np.sqrt(power / 10)


def round_trip(q, grid, **options):
    continuous = nft.continuous_spectrum(q, grid, full_band(grid), **options)
    discrete = nft.discrete_spectrum(q, grid, **options)
    return nft.inverse(grid, continuous=continuous, discrete=discrete, **options)


MANAKOV = nft.Manakov()
B2 = np.array([[1.3j, 0.2], [0.4, 0.5 - 0.7j]])  # for LAM: neither parallel nor orthogonal
UNITARY = np.array([[0.6j, 0.8], [-0.8, -0.6j]]) * np.exp(0.3j)


def turning(t, height=1.0):
    """A pulse whose polarization turns in time, so that it is no rotated scalar."""
    return (
        height
        * sech(t)
        * np.array([np.cos(0.7 * t + 0.3), np.sin(0.7 * t + 0.3) * np.exp(0.4j * t)])
    )


def by_ode(pulse, lam, sign=1, reach=28.0):
    """a and b of a two-polarization pulse, by a Runge-Kutta solver."""

    def rate(t, v):
        q, turn = pulse(t), np.exp(2j * lam * t)
        return [turn * q @ v[1:], *(-sign * q.conj() * v[0] / turn)]

    v = solve_ivp(rate, (-reach, reach), [1 + 0j, 0, 0], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    return v[0], v[1:]


def exact_finite_gap(lower, upper, sign, times):
    """The NLSE's wave from its highest crest at t = 0, by Taylor steps of V_t = [U, V] in mpmath.

    V = [[−jF, G], [−κG*, jF]] holds the squared eigenfunctions, as polynomials in λ.
    """

    def polynomial(roots):
        result = np.array([mpmath.mpc(1)])
        for root in roots:
            result = np.append(result, 0) - np.append(0, result) * mpmath.mpc(root)
        return result

    def stepped(f, g, h, order=22):
        f, g = [f], [g]
        for k in range(order):
            pairs = [(g[i][1], k - i) for i in range(k + 1)]
            power = sum(np.conj(g[i]) * q for q, i in pairs)
            f.append(np.array([x.imag for x in power]) * (2 * sign * h / (k + 1)))
            coupled = sum(f[i] * q for q, i in pairs)
            g.append((coupled - np.append(g[k][1:], 0)) * (2j * h / (k + 1)))
        return sum(f), sum(g)

    with mpmath.workprec(100):
        a, b = polynomial(lower), polynomial(upper)
        f, g = (a + b) / 2, (a - b) / (2j if sign == 1 else 2)
        size = np.abs(upper).max() + abs(np.sum(upper - lower)) / 2
        result = []
        for step in np.diff(times, prepend=0):
            parts = int(5 * size * abs(step)) + 1
            for _ in range(parts):
                f, g = stepped(f, g, mpmath.mpf(step) / parts)
            result.append(complex(g[1]))
    return np.array(result)
