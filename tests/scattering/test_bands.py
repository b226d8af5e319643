"""Periodic KdV against closed forms, Hill's dense eigenproblem, and a KdV integrator."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import eigvalsh, toeplitz
from scipy.special import ellipj, ellipk

import jaxnft as nft
from jaxnft.scattering.periodic import bands
from jaxnft.scattering.periodic.hill import monodromy, tabulated

KDV, M = nft.KdV(), 0.7
PERIOD = nft.Grid(64, 2 * ellipk(M))
CN2 = ellipj(PERIOD.t, M)[1] ** 2
PHASE = 2 * np.pi * PERIOD.t / PERIOD.duration
UNEVEN = 9 * CN2 + 2 * np.sin(2 * PHASE + 0.3) - np.cos(3 * PHASE)
spectrum = functools.partial(nft.periodic_spectrum, equation=KDV)


def hill(q, period, half):
    series = np.zeros(2 * half + q.size, complex)
    series[: q.size // 2 + 1] = np.fft.rfft(q) / q.size
    series[q.size // 2] /= 2
    bases = np.arange(-half, half + 1), np.arange(-half, half) + 0.5
    blocks = (np.diag((2 * np.pi * k / period) ** 2) - toeplitz(series[: k.size]) for k in bases)
    return np.sort(np.concatenate([eigvalsh(block) for block in blocks]))


def test_a_cnoidal_wave_has_one_open_gap():
    p = spectrum(2 * M * CN2, PERIOD)
    np.testing.assert_allclose(p.band_edges[:3], [-M, 1 - 2 * M, 1 - M], atol=1e-11)
    assert p.accurate and p.closed.tolist() == [False] + [True] * 31 and not p.solitons.any()
    assert (p.moduli[0], p.heights[0]) == pytest.approx((M, 2 * M), abs=1e-11)
    assert p.wavenumbers[1] == pytest.approx(4 * np.pi / PERIOD.duration)
    # The window starts in a trough, where sn is extreme and cn vanishes.
    assert p.auxiliary[0] == pytest.approx(1 - 2 * M, abs=1e-11)


def test_the_second_lame_potential_has_two():
    root = 2 * np.sqrt(1 - M + M**2)
    edges = np.array([2 * (1 + M) - root, 1 + M, 1 + 4 * M, 4 + M, 2 * (1 + M) + root]) - 6 * M
    p = spectrum(6 * M * CN2, PERIOD)
    np.testing.assert_allclose(p.band_edges[:5], edges, atol=1e-11)
    assert p.closed.tolist() == [False] * 2 + [True] * 30


def test_zabusky_and_kruskals_cosine_holds_eight_solitons():
    grid = nft.Grid(64, 2.0)
    q = np.cos(np.pi * grid.t) / (6 * 0.022**2)
    p = spectrum(q, grid)
    lowest = [*np.repeat([-303.756429, -223.858775, -146.621738], 2), -72.202431, -72.202430]
    lowest += [-0.793364, -0.793333, 67.361721, 67.362316, 131.937380, 131.946047]
    np.testing.assert_allclose(p.band_edges[:14], lowest, atol=6e-7)
    np.testing.assert_allclose(p.band_edges, hill(q, 2.0, 48)[:65], atol=1e-9)
    assert p.solitons.sum() == 8 and p.amplitudes[0] == 2 * (p.band_edges[16] - p.band_edges[1])
    with pytest.warns(nft.AccuracyWarning, match="All 4 modes are solitons"):
        assert not spectrum(q, grid, modes=4).accurate


def test_a_gap_of_1e_5_in_300_is_open_and_its_neighbors_closed():
    p = spectrum(1e-5 * np.cos(19 * PHASE), PERIOD)
    assert p.band_edges[38] > 200 and np.flatnonzero(~p.closed).tolist() == [18]
    assert p.amplitudes[18] == pytest.approx(1e-5, rel=1e-5)


def test_a_rough_signal_of_several_groups_agrees_with_hill():
    grid, random = nft.Grid(600, 150.0), np.random.default_rng(1)
    q = np.fft.irfft(random.normal(size=(80, 2)) @ [1, 1j], grid.n) * 30
    p = spectrum(q, grid)
    assert p.accurate and p.solitons.sum() > 20
    np.testing.assert_allclose(p.band_edges, hill(q, 150.0, 330)[:601], atol=1e-9)
    lower, upper = p.band_edges[1::2], p.band_edges[2::2]
    assert ((lower - 1e-9 <= p.auxiliary) & (p.auxiliary <= upper + 1e-9)).all()


def test_the_edges_stay_and_the_auxiliary_points_move_along_kdv():
    k, step = 2 * np.pi * np.fft.rfftfreq(PERIOD.n, PERIOD.dt), 1e-5
    half, v = np.exp(0.5j * k**3 * step), np.fft.rfft(UNEVEN)

    def slope(v):
        return -3j * k * step * np.fft.rfft(np.fft.irfft(v) ** 2)

    for _ in range(3000):  # Runge-Kutta with an integrating factor
        a = slope(v)
        b = slope(half * (v + a / 2))
        c = slope(half * v + b / 2)
        v = half**2 * (v + a / 6) + half * (b + c) / 3 + slope(half * (half * v + c)) / 6
    before, after = spectrum(UNEVEN, PERIOD), spectrum(np.fft.irfft(v), PERIOD)
    np.testing.assert_allclose(after.band_edges, before.band_edges, atol=1e-7)
    assert np.abs(after.auxiliary - before.auxiliary).max() > 0.1


@pytest.mark.long
def test_the_discriminant_is_one_in_size_at_the_edges():
    edges = spectrum(UNEVEN, PERIOD).band_edges[:5]
    delta = nft.floquet_discriminant(UNEVEN, PERIOD, np.sqrt(edges + 0j), equation=KDV)
    np.testing.assert_allclose(delta, [1, -1, -1, 1, 1], atol=1e-8)


@pytest.mark.long
def test_traced_calls_agree_or_say_that_they_do_not():
    stack = np.stack([UNEVEN, 2 * M * CN2, np.nan * CN2, 1e5 * CN2])
    traced = jax.jit(jax.vmap(lambda q: spectrum(q, PERIOD)))(stack)
    assert traced.accurate.tolist() == [True, True, False, False]
    assert np.isnan(traced.band_edges[2:]).all()
    eager = spectrum(stack[:2], PERIOD)
    for i in (0, 1):
        alone = spectrum(stack[i], PERIOD)
        for other in (traced, eager):
            np.testing.assert_allclose(other.band_edges[i], alone.band_edges, atol=1e-8)
            np.testing.assert_allclose(other.auxiliary[i], alone.auxiliary, atol=1e-8)


@pytest.mark.long
def test_derivatives_and_error_bars_against_differences_and_trials():
    def heights(q):
        p = spectrum(q, PERIOD, modes=5)
        return jnp.append(p.amplitudes, p.auxiliary)

    q, direction = 6 * UNEVEN, np.sin(PHASE + 1) + 0.3
    change = (heights(q + 1e-4 * direction) - heights(q - 1e-4 * direction)) / 2e-4
    jacobian = jax.jit(jax.jacrev(heights))(q)
    np.testing.assert_allclose(jacobian @ direction, change, atol=1e-6)

    noise, p = nft.WhiteNoise(1e-4 * PERIOD.dt), spectrum(q, PERIOD, modes=5)
    covariance = nft.periodic_covariance(q, PERIOD, noise, equation=KDV, modes=5)
    errors = p.amplitude_errors(covariance)
    np.testing.assert_allclose(p.height_errors(covariance) * p.amplitudes, errors * p.heights)
    assert p.solitons.any()
    np.testing.assert_allclose(errors, 1e-2 * np.linalg.norm(jacobian[:5], axis=1), rtol=1e-6)
    noisy = q + np.random.default_rng(0).normal(0, 1e-2, (1024, PERIOD.n))
    np.testing.assert_allclose(
        spectrum(noisy, PERIOD, modes=5).amplitudes.std(0), errors, rtol=0.08
    )


@pytest.mark.parametrize(
    ("q", "options", "message"),
    [
        (CN2 + 1j, {}, "be real"),
        (CN2, {"region": (0, 1, 1)}, "needs no region"),
        (CN2, {"modes": 0}, "modes"),
        (1e12 * CN2, {}, "Check the units"),
    ],
)
def test_bad_input_is_named(q, options, message):
    with pytest.raises(ValueError, match=message):
        spectrum(q, PERIOD, **options)


@pytest.mark.long
def test_probes_within_rounding_of_a_narrow_band_count_that_band():
    """A miscount there would put a neighboring band in this one's place, and confirm it."""
    series = np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j]
    sea = 3e4 * 1024 / 8 * np.fft.irfft(np.r_[0, series], 1024)
    gaps = np.arange(33)
    counted = jax.jit(lambda table, probes: bands._edges_below(monodromy(table, probes), 2e-9))
    for start in range(0, 1024, 64):
        samples = np.roll(sea, start) / 1024**2 + 0j
        pieces, least, most = bands.prepared(samples, bands.Sizes(32, 256), KDV)
        edges = np.asarray(bands.in_group(pieces, least, most, gaps)[0])[1:21, 0]
        table = tabulated(pieces, *bands.energy_range(gaps, least, most))
        counts = counted(table, (edges[:, None] + 5e-13 * np.arange(-100, 101)[None]).ravel())
        assert abs(counts.reshape(20, -1) - (2 * np.arange(20) + 1)[:, None]).max() <= 1
