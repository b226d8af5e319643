import numpy as np
import pytest

import jaxnft as nft
from jaxnft.paper.cases import CASES
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from tests.truth import GRID, complex_noise, sech


@pytest.mark.parametrize("n", [4, 5])
def test_samples_are_cell_midpoints(n):
    grid = nft.Grid(n, 10.0, 1.0)
    edges = np.linspace(-4, 6, n + 1)
    np.testing.assert_allclose(grid.t, (edges[1:] + edges[:-1]) / 2)
    back = nft.Grid.from_times(grid.t.tolist())
    assert (back.n, back.duration, back.center) == pytest.approx((n, 10, 1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nft.Grid(1, 1.0), "at least 2"),
        (lambda: nft.Grid(8.5, 1.0), "whole number"),
        (lambda: nft.Grid(8, -1.0), "positive"),
        (lambda: nft.Grid(8, np.nan), "finite"),
        (lambda: nft.Grid.from_times([0, 1, 2, 4, 5]), r"evenly spaced.*t\[2\]"),
        (lambda: nft.Grid.from_times([3, 2, 1]), "must rise"),
        (lambda: nft.Grid.for_solitons([1e-9j, 1j], [1, 1]), "too many scales"),
    ],
)
def test_bad_grids_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("b", [[1, 1], [1, -1], [1e6, 1e-3j]])
def test_the_chosen_grid_holds_the_energy(b):
    grid = nft.Grid.for_solitons([3 + 0.6j, 0.3j], b)
    energy = np.sum(np.abs(nft.darboux([3 + 0.6j, 0.3j], b, grid)) ** 2) * grid.dt
    assert energy == pytest.approx(4 * 0.9, rel=1e-6)


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (sech(GRID.t / 5), "longer duration"),
        (sech(GRID.t - 14), "longer duration"),
        (sech(15 * GRID.t), "more samples"),
        (sech(GRID.t) * np.exp(31j * GRID.t), "more samples"),
        (sum(sech(40 * (GRID.t - t)) for t in range(-12, 13, 6)), "more samples"),
        (1.0 * (abs(GRID.t) < 3) + 1j * (abs(GRID.t) < 9), "more samples"),
        (sech(6 * GRID.t - 60) * np.exp(25j * GRID.t) + sech(GRID.t + 8), "more samples"),
    ],
)
def test_poor_sampling_is_warned_of(q, message):
    with pytest.warns(nft.AccuracyWarning, match=message):
        sampling_verdict(q, GRID)


def test_a_pulse_on_a_level_is_not_called_undersampled_though_its_fft_is_padded():
    grid = nft.Grid(101, 20.0)
    with pytest.warns(nft.AccuracyWarning, match="rest at the level") as warned:
        sampling_verdict(0.5 + sech(grid.t), grid)
    assert len(warned) == 1


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_papers_pulses_raise_no_warning_with_or_without_noise(case, recwarn):
    grid = case.grid()
    levels = np.repeat([0, 1e-3, 0.1], 300)[:, None]
    noisy = np.asarray(case.pulse(grid)) + levels * complex_noise(0, 900, grid.n)
    sampling_verdict(noisy, grid)
    assert not recwarn


def test_noise_in_a_burst_is_not_taken_for_undersampling(recwarn):
    grid = nft.Grid(1024, 40.0)
    noise = 0.04 * complex_noise(0, 300, grid.n) * (abs(grid.t) < 3)[None]
    sampling_verdict(0.3 * np.exp(-(grid.t**2)) + noise, grid)
    assert not recwarn


def test_noise_that_falls_toward_the_nyquist_frequency_is_still_noise(recwarn):
    falling = np.exp(-((5 * np.fft.fftfreq(GRID.n)) ** 2) / 2)
    noise = np.fft.ifft(np.fft.fft(complex_noise(0, 50, GRID.n)) * falling[None])
    sampling_verdict(sech(GRID.t)[None] + 0.1 * noise, GRID)
    assert not recwarn
