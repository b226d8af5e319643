import jax
import numpy as np
import pytest
from scipy.stats import binomtest, norm

import jaxnft as nft
from jaxnft.links.legacy import lone_symbols
from jaxnft.statistics.simulation.trials import Run
from tests.truth import LAM, PAIR, B, complex_noise, error, slope

GRID = nft.Grid(160, 36.0, 0.5)
PSK = nft.Constellation.psk([0.5j], [1], [16])


@pytest.mark.long
def test_the_fit_attains_the_cramer_rao_bound():
    psd, trials = 1e-4, 2000
    noisy = np.asarray(nft.darboux(LAM, B, GRID)) + np.sqrt(psd / GRID.dt) * complex_noise(
        0, trials, GRID.n
    )
    s = nft.fit_solitons(noisy, GRID, LAM + 0.02, B * 1.1)
    measured = np.c_[s.eigenvalues.real, s.eigenvalues.imag, s.b.real, s.b.imag].var(0)
    bound = np.diag(nft.cramer_rao_bound(LAM, B, GRID, nft.WhiteNoise(psd)))
    np.testing.assert_allclose(measured, bound, rtol=3.5 * np.sqrt(2 / trials))


@pytest.mark.long
def test_the_fit_is_differentiable():
    q, change = 1 / np.cosh(GRID.t), complex_noise(1, GRID.n)

    @jax.jit
    def fitted(h):
        return nft.fit_solitons(q + (0.05 + h) * change, GRID, [0.5j], [-1]).b[0].imag

    assert error(jax.grad(fitted)(0.0), slope(fitted, 1e-3)) < 1e-4


@pytest.mark.long
def test_error_rates_match_the_closed_form_and_the_fit_does_better(key):
    # At 16 phases, and so 16 times the noise, second order already adds a third to the errors.
    symbols, noise, trials = nft.Constellation.psk([0.5j], [1], [64]), nft.WhiteNoise(7.5e-4), 65536
    rates = nft.simulate_errors(key, symbols, noise, trials=trials)
    expected = 2 * norm.sf(np.pi / 64 / np.sqrt(7.5e-4 * (12 + np.pi**2) / 36))
    assert rates.symbol_error_rate == pytest.approx(expected, rel=0.12)  # 4 standard errors
    interval = binomtest(round(rates.symbol_error_rate * trials), trials).proportion_ci(
        method="wilson"
    )
    np.testing.assert_allclose(rates.symbol_error_interval, interval, rtol=1e-6)
    # Under Gray coding a neighbor costs one bit of six.
    assert rates.bit_error_rate == pytest.approx(rates.symbol_error_rate / 6, rel=0.02)
    np.testing.assert_allclose(6 * rates.bit_error_interval, interval, rtol=0.02)
    p = rates.symbol_error_rate
    hard_decisions = 6 + p * np.log2(p / 2) + (1 - p) * np.log2(1 - p)
    assert hard_decisions < rates.mutual_information < 6

    fit = nft.simulate_errors(key, symbols, noise, trials=8192, receiver=nft.FitReceiver())
    assert fit.symbol_error_rate == pytest.approx(
        2 * norm.sf(np.pi / 64 / np.sqrt(7.5e-4 / 4)), abs=4e-4
    )


@pytest.mark.long
def test_on_a_link_the_measured_eigenvalue_corrects_b(key):
    link, z, eta = nft.Link(8.0, nft.WhiteNoise(6e-5)), 8.0, 0.5
    phase_variance = 6e-5 * ((12 + np.pi**2) * z / (72 * eta) + 32 * eta**3 * z**3 / 3)
    nearest = nft.simulate_errors(key, PSK, link, trials=1024, receiver=nft.NearestReceiver())
    assert nearest.symbol_error_rate == pytest.approx(
        2 * norm.sf(np.pi / 16 / phase_variance**0.5), abs=0.045
    )
    # Knowing λ removes three quarters of the Gordon-Haus variance.
    corrected = nft.simulate_errors(key, PSK, link, trials=1024)
    assert corrected.symbol_error_rate == pytest.approx(
        2 * norm.sf(np.pi / 8 / phase_variance**0.5), abs=0.025
    )


def test_detect_returns_the_symbols_and_flags_a_failure():
    symbols, grid = nft.Constellation.psk(PAIR, [1, 1], [4, 2]), nft.Grid.for_solitons(PAIR, [1, 1])
    pulses = np.r_[symbols.pulses(grid) + 0.01 * complex_noise(2, 8, grid.n), np.zeros((1, grid.n))]
    assert nft.detect(pulses, grid, symbols, nft.WhiteNoise(1e-3)).tolist() == [*range(8), -1]


@pytest.mark.long
def test_lone_symbols_err_as_in_trains_of_windows_and_as_on_the_released_path(key, tmp_path):
    noise, trials = nft.BandLimitedNoise(0.02, 1.5), 16384
    path = tmp_path / "lone.npz"
    lone = nft.simulate_errors(key, PSK, noise, trials=trials, checkpoint=path)
    assert not lone_symbols.is_their_checkpoint(path)
    assert nft.simulate_errors(key, PSK, noise, trials=trials, checkpoint=path).failures == 0

    run = Run(trials, chunk_size=None, progress=False, checkpoint=None)
    released = lone_symbols.resume(
        key, PSK._checked(), noise, nft.CovarianceReceiver(), None, None, run
    )
    in_trains = nft.simulate_errors(key, PSK, nft.OpticalChannel(noise), trials=trials)
    for other in (released, in_trains):
        assert lone.symbol_error_rate == pytest.approx(other.symbol_error_rate, rel=0.12)
        assert lone.mutual_information == pytest.approx(other.mutual_information, abs=0.04)

    # Noise that belongs to a grid needs that very grid, which only lone symbols can have.
    colored = nft.ColoredNoise(0.02 * (abs(lone.grid.frequencies) <= 0.75))
    on_grid = nft.simulate_errors(key, PSK, colored, trials=trials, grid=lone.grid)
    assert on_grid.grid == lone.grid and not on_grid.grid_limited
    assert on_grid.symbol_error_rate == pytest.approx(lone.symbol_error_rate, rel=0.12)
