"""Long records with known solitons."""

import itertools
import tracemalloc

import numpy as np
import pytest

import jaxnft as nft
from jaxnft.waves.one_window import solitons_in
from jaxnft.waves.sliding_windows import _cut
from tests.truth import sech

DT, WINDOW, KDV = 0.125, 64.0, nft.KdV()
T = DT * np.arange(2400)
# Windows are divided at 47.94, 79.94, …, and the last one overlaps more than the others.
PLACES = np.array([20.0, 47.9375, 79.9375, 112.0, 160.0, 205.0, 262.0, 284.0])
RATES = np.array([1.0, 0.8, 1.3, 1.1, 0.9, 1.2, 1.4, 1.05])


def train(places=PLACES, rates=RATES):
    return (rates[:, None] * sech(rates[:, None] * (T[None] - places[:, None]))).sum(0)


@pytest.mark.parametrize(("length", "block"), list(itertools.product((8, 12, 13, 23), (1, 5, 99))))
def test_windows_cover_the_record_whatever_its_blocks(length, block):
    record = np.arange(length)
    cuts = list(_cut(np.split(record, range(block, length, block)), 8, 4))
    assert [first for first, _ in cuts] == sorted({*range(0, length - 7, 4), length - 8})
    assert all((samples == record[first : first + 8]).all() for first, samples in cuts)


@pytest.mark.long
def test_each_soliton_is_listed_once():
    found = nft.sliding_windows(train(), nft.Grid.from_times(T + 1e6), WINDOW)
    np.testing.assert_allclose(found.times - 1e6, PLACES, atol=1e-3)
    np.testing.assert_allclose(found.eigenvalues, 0.5j * RATES, atol=1e-6)
    assert found.accurate.all() and np.nanmax(found.discrepancies) < 1e-4
    nft.limit_cores(1)
    try:
        blocks = nft.sliding_windows(iter(np.array_split(train(), 7)), DT, WINDOW)
    finally:
        nft.limit_cores(None)
    np.testing.assert_allclose(blocks.heights, found.heights, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("spacing", [12.0, 24.0])
def test_equal_solitons_are_told_apart(spacing):
    places = np.arange(20, 285, spacing)
    found = nft.sliding_windows(train(places, 2 + 0 * places), DT, WINDOW)
    np.testing.assert_allclose(found.times, places, atol=1e-2)
    np.testing.assert_allclose(found.heights, 2, atol=2e-4)


@pytest.mark.long
def test_two_polarizations():
    q = np.array([[0.6], [0.8j]]) * train()[None]
    found = nft.sliding_windows(q, DT, WINDOW, equation=nft.Manakov())
    np.testing.assert_allclose([found.times, found.heights], [PLACES, RATES], atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("periodic", [True, False])
def test_solitons_stand_out_of_ordinary_waves(periodic):
    q = (2 * (RATES[:, None] * sech(RATES[:, None] * (T[None] - PLACES[:, None]))) ** 2).sum(0)
    q += 0.05 * np.sin(6.1 * T) + 0.5 * periodic  # a periodic window finds its own level
    found = nft.sliding_windows(q, DT, WINDOW, periodic=periodic, equation=KDV)
    own = found.accurate
    np.testing.assert_allclose(found.times[own], PLACES, atol=0.02)
    np.testing.assert_allclose(found.heights[own], 2 * RATES**2, rtol=0.01)
    np.testing.assert_allclose(found.levels[own], 0.5 * periodic, atol=0.01)
    assert (found.heights[~own] < 0.05).all()


@pytest.mark.long
def test_an_envelope_soliton_of_deep_water_gets_its_height():
    t, omega, height = 0.5 * np.arange(4096), 2 * np.pi / 8, 1.5
    rate = height * omega**3 / 9.81 / 2**0.5
    elevation = height * sech(rate * (t - 900)) * np.cos(omega * t)
    elevation += 1e-3 * np.cos(1.2 * omega * t)
    found = nft.sliding_windows(elevation, 0.5, 800, water=nft.Water(np.inf))
    own = found.heights > 0.1
    assert found.times[own] == pytest.approx([900], abs=0.2)
    assert found.heights[own] == pytest.approx([height], rel=0.01)
    assert -found.eigenvalues[own].real / np.pi == pytest.approx([1 / 8], rel=1e-3)


@pytest.mark.long
def test_gaps_and_bad_windows_are_counted_and_the_rest_is_kept():
    q = np.where(abs(T - 140) < 1, np.nan, train())
    found = nft.sliding_windows(q, DT, WINDOW)
    assert np.flatnonzero(found.skipped).tolist() == [3, 4] and not found.doubtful.any()
    np.testing.assert_allclose(found.times, np.delete(PLACES, 4), atol=1e-3)
    with pytest.warns(nft.AccuracyWarning, match="2 of 9 windows are doubtful.*At t = 127.9"):
        found = nft.sliding_windows(np.where(np.isnan(q), 1e4, q), DT, WINDOW)
    np.testing.assert_allclose(found.times, np.delete(PLACES, 4), atol=1e-3)


@pytest.mark.long
def test_memory_does_not_hold_the_record():
    def peak(blocks):
        tracemalloc.start()
        record = itertools.chain([train()], (np.full(2**16, np.nan) for _ in range(blocks)))
        nft.sliding_windows(record, DT, WINDOW)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(40) - peak(4) < 36 * 2**16  # a byte for each sample of 16


@pytest.mark.parametrize(
    ("q", "options", "message"),
    [
        (np.zeros(100), {}, "100 samples, fewer than the 512"),
        (np.zeros((3, 600)), {}, "one record"),
        (np.full(600, np.nan), {}, "All 2 have gaps"),
        (np.zeros(600), {"window": 1.0}, "from 64 samples"),
        (np.zeros(600), {"overlap": 0}, "overlap must be"),
        (np.zeros(600), {"periodic": True}, "are for KdV"),
        (np.full(600, 1j), {"equation": KDV}, "must be real"),
        (np.zeros(600), {"equation": nft.NLSE(focusing=False)}, "no eigenvalues"),
        (np.zeros(600), {"water": nft.Water(50.0)}, "No window.*no waves"),
    ],
)
def test_bad_input_is_named(q, options, message):
    with pytest.raises(ValueError, match=message):
        nft.sliding_windows(q, DT, **{"window": WINDOW} | options)


@pytest.mark.parametrize(("first", "spacing"), [(40, 16), (44, 12.8), (37, 6.4)])
def test_an_even_train_has_each_soliton_once(first, spacing):
    places = np.arange(first, 270, spacing)
    q = 2 * (sech(T[None] - places[:, None]) ** 2).sum(0)
    found = nft.sliding_windows(q, DT, WINDOW, equation=KDV)
    np.testing.assert_allclose(found.times, places, atol=0.02)
    np.testing.assert_allclose(found.heights, 2, atol=0.05)


def test_a_window_that_misses_a_soliton_of_its_neighbors_is_doubtful(monkeypatch):
    def forgetful(samples, *settings):
        found, passed = solitons_in(samples, *settings)
        kept = abs(found.times - (112 - 95.9375)) > 1e-3  # only the window at 96 has it there
        return found._make(column[kept] for column in found), passed

    monkeypatch.setattr("jaxnft.waves.sliding_windows.solitons_in", forgetful)
    with pytest.warns(nft.AccuracyWarning, match="count different solitons"):
        found = nft.sliding_windows(train(), DT, WINDOW)
    assert found.centers[found.doubtful].round().tolist() == [96, 128]
