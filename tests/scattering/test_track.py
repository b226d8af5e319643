from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.scattering.tracking import identity
from jaxnft.scattering.tracking.winding import UNSURE, quick_count
from tests.truth import MANAKOV, WIDE, error, sech

long = pytest.mark.long
HEIGHTS = np.linspace(1.03, 2.93, 20)
RISING = HEIGHTS[:, None] * sech(WIDE.t)[None]


def summary(events):
    return [(event.kind, event.field, event.solitons) for event in events]


def assert_follows_the_heights(paths, b=1):
    truth = HEIGHTS[:, None] - np.array([[0.5, 1.5, 2.5]])
    np.testing.assert_allclose(
        paths.eigenvalues, np.where(truth > 0, 1j * truth, np.nan), atol=1e-6
    )
    assert (
        np.isnan(paths.b[0, ..., 1:]).all() and error(paths.b[-1], b * np.array([-1, 1, -1])) < 1e-6
    )
    assert summary(paths.events) == [("born", 5, (1,)), ("born", 15, (2,))]
    assert [event.distance for event in paths.events] == pytest.approx([1.5, 2.5], abs=1e-5)
    share = 4 * np.maximum(truth, 0).sum(1) / (2 * HEIGHTS**2)
    assert error(paths.energy_share, share) < 1e-6 and paths.accurate.all()


def test_a_soliton_is_born_each_time_the_height_passes_a_half_integer():
    assert_follows_the_heights(nft.track(RISING, WIDE, HEIGHTS))
    falling = nft.track(RISING[::-1], WIDE, above=0.2)
    assert summary(falling.events) == [("absorbed", 3, (2,)), ("absorbed", 13, (1,))]
    assert falling.events[0].distance == pytest.approx(2.3)


@long
def test_two_polarizations():
    state = np.array([[0.6], [0.8]])
    paths = nft.track(RISING[:, None] * state[None], WIDE, HEIGHTS, equation=MANAKOV)
    assert_follows_the_heights(paths, state)


@long
def test_kdv():
    """N (N + 1) sech² t has the eigenvalues j(N − k)."""
    order = np.linspace(1.2, 3.0, 7)[:, None]
    paths = nft.track(order * (order + 1) * sech(WIDE.t)[None] ** 2, WIDE, equation=nft.KdV())
    truth = order - np.arange(3)[None]
    np.testing.assert_allclose(
        paths.eigenvalues, np.where(truth > 0, 1j * truth, np.nan), atol=1e-6
    )
    assert summary(paths.events) == [("born", 3, (2,))]
    assert paths.energy_share[-1] == pytest.approx(1) and paths.energy_share[0] < 0.9999


@long
def test_a_crowd_starts_from_the_last_roots():
    grid = nft.Grid(1024, 40.0)
    heights = np.array([18.2, 18.4, 18.6, 18.8])
    paths = nft.track(heights[:, None] * sech(grid.t)[None], grid, heights)
    truth = heights[:, None] - 0.5 - np.arange(19)[None]
    np.testing.assert_allclose(
        paths.eigenvalues, np.where(truth > 0, 1j * truth, np.nan), atol=1e-4
    )


def test_solitons_that_pass_each_other_keep_their_columns():
    left = np.linspace(0.75, 1.3, 10)[:, None]
    t = WIDE.t[None]
    fields = left * sech(left * (t + 11)) + (2 - left) * sech((2 - left) * (t - 11))
    paths = nft.track(fields, WIDE)
    assert error(paths.eigenvalues, 0.5j * np.hstack([2 - left, left])) < 1e-5
    assert (paths.positions[:, 0] > 0).all() and summary(paths.events) == [("met", 5, (0, 1))]

    fiber = nft.Fiber(time_scale_ps=2.0)
    physical = paths.physical(fiber)
    assert error(physical.peak_power_mw[:, 1], 1e3 * fiber.power_unit_w * left[:, 0] ** 2) < 1e-4
    assert error(physical.delay_ps, 2 * paths.positions) == 0


def test_a_red_shift_is_a_longer_wavelength():
    """Raman scattering lowers Re λ, and 1 THz at 1550 nm is 8.06 nm."""
    fiber = nft.Fiber(time_scale_ps=1.0)
    paths = nft.track(sech(WIDE.t)[None] * np.exp(2j * np.pi * WIDE.t)[None], WIDE)
    assert paths.eigenvalues.real == pytest.approx(-np.pi)
    assert paths.physical(fiber).wavelength_nm == pytest.approx(1558.055, abs=1e-3)


def test_a_bad_field_loses_nothing_and_makes_no_event():
    fields = RISING[6:12].copy()
    fields[0, 9] = fields[3, 9] = np.nan
    with pytest.warns(nft.AccuracyWarning, match="In 2 of the pulses"):
        paths = nft.track(fields, WIDE)
    assert paths.accurate.tolist() == [False, True, True, False, True, True] and not paths.events
    assert np.isnan(paths.energy_share[[0, 3]]).all() and np.isnan(paths.eigenvalues[3]).all()
    assert error(paths.eigenvalues[4], 1j * (HEIGHTS[10] - np.array([0.5, 1.5]))) < 1e-6


def test_a_coarse_stack_says_so():
    pairs = [0.3 + 0.6j, -0.3 + 0.6j], [0.9j, 0.3j]
    with pytest.warns(nft.AccuracyWarning, match="too coarse to tell"):
        paths = nft.track(np.stack([nft.darboux(lam, [1, 1], WIDE) for lam in pairs]), WIDE)
    assert summary(paths.events) == [("unclear", 1, (0,)), ("unclear", 1, (1,))]
    assert paths.accurate.tolist() == [True, False]


def followed(paths):
    """For each field, the true soliton of each column; and the events."""
    alive = [np.flatnonzero(lam.imag > 0) for lam in paths]
    fields = [
        identity.Field(i, lam[own], np.zeros(own.size), np.ones(own.size), True)
        for i, (lam, own) in enumerate(zip(paths, alive, strict=True))
    ]
    columns, events = identity.followed(fields)
    return [dict(zip(*pair, strict=True)) for pair in zip(columns, alive, strict=True)], events


@pytest.mark.parametrize("miss", [0, 1e-4, -1e-4])
def test_a_collision_is_a_meeting_and_a_near_miss_keeps_its_side(miss):
    gap = np.sqrt(np.linspace(-0.1, 0.13, 20) + 1j * miss)
    owners, events = followed(0.8j + np.stack([gap, -gap], 1))
    assert summary(events) == [("met", 9, (0, 1))] and (not miss or owners[0] == owners[-1])


@pytest.mark.parametrize(("count", "most_flagged"), [(12, 40), (200, 12)])
def test_on_random_paths_no_stack_is_wrong_without_a_flag(count, most_flagged):
    random = np.random.default_rng(1)
    z = np.linspace(0, 1, count)[:, None]
    flagged = 0
    for _ in range(40):
        start, turn = random.uniform(-1, 1, (2, 1, 4)) + 1j * random.uniform(0, 1, (2, 1, 4))
        owners, events = followed(start + 0.7 * turn * np.sin(6 * z + random.uniform(0, 7, (1, 4))))
        is_right = len({pair for own in owners for pair in own.items()}) == len(
            set().union(*owners)
        )
        is_flagged = any(event.kind in ("unclear", "met") for event in events)
        assert is_right or is_flagged
        flagged += is_flagged
    assert flagged <= most_flagged


@long
def test_the_quick_count_is_right_whenever_it_is_sure():
    random = np.random.default_rng(0)
    count = jax.jit(quick_count)
    sure = 0
    for _ in range(60):
        height, center, frequency, chirp = random.uniform((0, -8, -3, -1), (2, 8, 3, 1), (3, 4)).T[
            ..., None
        ]
        t = WIDE.t[None] - center
        q = (height * sech(t) ** (1 + 1j * chirp) * np.exp(1j * frequency * t)).sum(0)
        if (quick := count(q[None] * WIDE.dt, nft.NLSE())) != UNSURE:
            assert quick == nft.discrete_spectrum(q, WIDE).evidence.count
            sure += 1
    assert 20 < sure < 60


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("count", [20, 2])
def test_paths_save_and_load(tmp_path, suffix, count):
    paths = nft.track(RISING[:count], WIDE)
    nft.save(tmp_path / f"a{suffix}", paths)
    loaded = nft.load(tmp_path / f"a{suffix}").paths
    np.testing.assert_equal(vars(loaded), vars(paths))
    assert loaded.events == paths.events


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_file_of_version_8_opens(suffix):
    stored = nft.load(Path(__file__).parents[1] / "data" / f"paths_v8.{suffix}")
    assert_follows_the_heights(stored.paths)
    assert stored.fiber.time_scale_ps == 2.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nft.track(RISING[0], WIDE), r"one stack, of shape \(Z, 512\)"),
        (lambda: nft.track(RISING[:3], WIDE, [0, 2, 1]), r"distances\[2\] is 1, after 2"),
        (lambda: nft.track(RISING[:3], WIDE, [0, 2]), "one for each of 3 fields"),
        (lambda: nft.track(RISING, WIDE, equation=nft.NLSE(focusing=False)), "defocusing"),
        (lambda: jax.jit(lambda q: nft.track(q, WIDE))(RISING), "outside jit"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
