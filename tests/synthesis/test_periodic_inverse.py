"""KdV's periodic inverse and its filters, by round trips and against cnoidal waves."""

import dataclasses
import functools
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import jaxnft as nft
from tests.truth import error, sech, slope

KDV, long = nft.KdV(), pytest.mark.long
GRID = nft.Grid(64, 2.0, 0.3)
MODES = np.arange(32)
spectrum = functools.partial(nft.periodic_spectrum, equation=KDV)


def cosine(shift=1.0, t=GRID.t):
    """Zabusky and Kruskal's."""
    return np.cos(np.pi * t + shift) / (6 * 0.022**2)


def widths(p):
    return np.diff(p.band_edges)[1::2]


@pytest.mark.parametrize("start", [0.0, 1.0, np.pi])
def test_the_cosine_comes_back_from_its_crest_its_flank_and_its_trough(start):
    q = 20 + cosine(start - np.pi * GRID.start)
    back, report = nft.periodic_inverse(spectrum(q, GRID), GRID, full_output=True)
    assert report.accurate and report.error < 1e-9 and error(back, q) < 1e-11


@long
def test_on_any_samples_of_the_period():
    other = nft.Grid(5, 2.0, -7.1)
    assert error(nft.periodic_inverse(spectrum(cosine(), GRID), other), cosine(t=other.t)) < 1e-11


@long
def test_random_seas_of_128_modes():
    grid = nft.Grid(256, 1.0)
    series = np.random.default_rng(0).normal(size=(2, 129, 2)) @ [1, 1j]
    seas = np.fft.irfft(series * np.exp(-np.arange(129) / 25)[None])
    seas *= np.array([[5e3], [50]]) / seas.std(1, keepdims=True)
    p = spectrum(seas, grid)
    assert p.solitons[0].sum() > 15
    assert max(map(error, nft.periodic_inverse(p, grid), seas)) < 1e-9


@long
def test_a_round_trip_has_the_gradient_of_the_identity_under_vmap():
    weights = np.cos(3 * np.pi * GRID.t + 0.3) + np.sin(25 * np.pi * GRID.t) + 0.2

    def loss(q):
        return nft.periodic_inverse(spectrum(q, GRID), GRID) @ weights

    both = np.stack([cosine(), np.nan * cosine()])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(both)
    assert values[0] == pytest.approx(cosine() @ weights, abs=1e-8) and np.isnan(values[1])
    assert error(gradients[0], weights) < 1e-8


def test_edited_edges_are_noticed():
    p = spectrum(cosine(), GRID)
    edited = dataclasses.replace(p, band_edges=p.band_edges + 0.1 * (np.arange(65) == 20))
    with pytest.warns(nft.AccuracyWarning, match="misses the spectrum's band edges"):
        nft.periodic_inverse(edited, GRID)


@long
def test_twin_solitons_are_not_passed_off():
    grid = nft.Grid(256, 60.0)
    q = 2 * sech(grid.t + 15) ** 2 + 2 * sech(grid.t - 15) ** 2
    p = spectrum(q, grid)
    assert not jax.jit(lambda p: nft.periodic_inverse(p, grid, full_output=True)[1].accurate)(p)


def test_refusals():
    p = spectrum(cosine(), GRID)
    old = nft.load(Path(__file__).parents[1] / "data" / "water_v6.npz").periodic
    of_light = nft.load(Path(__file__).parents[1] / "data" / "periodic_v3.npz").periodic
    for given, grid, keep, cause in (
        (old, GRID, None, "norming constants.*Transform the record again"),
        (of_light, GRID, None, "use finite_gap"),
        (p, nft.Grid(64, 3.0), None, "the grid's duration"),
        (p, GRID, [1, 2], "True or False for each mode"),
    ):
        with pytest.raises(ValueError, match=cause):
            nft.periodic_inverse(given, grid, keep=keep)


@long
def test_one_kept_gap_is_a_cnoidal_wave_of_its_width():
    p = spectrum(cosine(), GRID)
    q = nft.periodic_inverse(p, GRID, keep=MODES == 0)
    kept = spectrum(q, GRID)
    assert widths(kept)[0] == pytest.approx(widths(p)[0], 1e-10) and kept.mean == pytest.approx(
        0, abs=1e-9
    )
    # The crest of 2mk² cn² is where that of the cosine is, to within the cell of its lowest sample.
    crest = -np.angle(q @ np.exp(-1j * np.pi * GRID.t)) / np.pi
    assert crest == pytest.approx(-1 / np.pi, abs=GRID.dt)
    m = float(kept.moduli[0])
    k = ellipk(m)
    wave = 2 * m * k**2 * ellipj(k * (GRID.t - crest), m)[1] ** 2
    assert error(q, wave - wave.mean()) < 1e-6


@long
@pytest.mark.parametrize("keep", [MODES < 3, MODES >= 8])
def test_kept_gaps_keep_their_widths_and_the_others_close(keep):
    p = spectrum(cosine(), GRID)
    left = spectrum(nft.periodic_inverse(p, GRID, keep=keep), GRID)
    # The highest gap needs a sine at the Nyquist frequency, which the samples cannot hold.
    assert error(widths(left)[:24], (keep * widths(p))[:24]) < 1e-6


@long
def test_the_modes_add_up_to_the_record_and_follow_the_auxiliary_points():
    q = cosine() + 90 * np.sin(3 * np.pi * GRID.t)
    p = spectrum(q, GRID, hyperelliptic=True)
    assert p.accurate and error(p.hyperelliptic.sum(0) - p.band_edges[0], q) < 1e-9
    assert error(p.soliton_part + p.rest, q) < 1e-14
    # A window that starts on the twelfth sample has that time's points as its own.
    t = GRID.t + 11.5 * GRID.dt
    later = spectrum(cosine(t=t) + 90 * np.sin(3 * np.pi * t), GRID, modes=64)
    expected = 2 * later.auxiliary - later.band_edges[1::2] - later.band_edges[2::2]
    assert error(p.hyperelliptic[:, 11], expected) < 1e-9
    with pytest.warns(nft.AccuracyWarning, match="Ask for more modes"):
        assert not spectrum(q, GRID, modes=12, hyperelliptic=True).accurate


@long
def test_the_soliton_part_leaves_the_ripples_behind_and_has_a_gradient():
    grid = nft.Grid(64, 16.0)
    soliton = 2 * sech(grid.t) ** 2
    ripples = 0.02 * np.cos(2 * np.pi * 14 * grid.t / 16)

    def part(q):
        return spectrum(q, grid, hyperelliptic=True).soliton_part

    assert error(part(soliton + ripples), soliton) < 0.003  # the ripples are 0.01 of it
    gradient = jax.jit(jax.grad(lambda q: part(q)[30]))(soliton + ripples)
    change = np.cos(3 * np.pi * grid.t / 8) + np.sin(7 * np.pi * grid.t / 8)
    expected = slope(lambda h: part(soliton + ripples + h * change)[30])
    assert gradient @ change == pytest.approx(expected, 1e-5)


@long
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_of_version_9_gives_its_wave_back(suffix):
    stored = nft.load(Path(__file__).parents[1] / "data" / f"bands_v9{suffix}")
    p = stored.periodic
    q = 1 + 3 * np.cos(np.pi * stored.grid.t / 3 + 1)
    assert error(nft.periodic_inverse(p, stored.grid), q) < 1e-10
    assert p.hyperelliptic.shape == (8, 16) and error(p.soliton_part + p.rest, q) < 1e-14
