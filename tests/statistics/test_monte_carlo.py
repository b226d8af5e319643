import jax
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import GRID, LAM, OPPOSED, PAIR, B, error, sech

NOISE = nft.WhiteNoise(1e-4)


def as_real(r):
    return np.concatenate([r.eigenvalues.real, r.eigenvalues.imag, r.b.real, r.b.imag], -1)


def test_simulation_confirms_the_linear_prediction(key):
    q = nft.darboux(LAM, B, GRID)
    r = nft.monte_carlo(key, q, GRID, NOISE, trials=4096)
    predicted = nft.covariance(nft.noise_map(q, GRID, LAM), NOISE)
    assert r.failures == 0 and np.abs((r.covariance - predicted) / r.covariance_error).max() < 4


def test_statistics_are_those_of_the_trials_whatever_the_chunks(key, capsys):
    q = nft.darboux(LAM, B, GRID)
    whole = nft.monte_carlo(key, q, GRID, NOISE, LAM, trials=600, keep=600, progress=True)
    assert "Monte Carlo" in capsys.readouterr().err
    pieces = nft.monte_carlo(key, q, GRID, NOISE, LAM, trials=600, chunk_size=7)
    assert error(pieces.covariance, whole.covariance) < 1e-11
    x = as_real(whole)
    centered = x - x.mean(0)
    assert error(whole.mean, x.mean(0)) < 1e-13 and error(whole.covariance, np.cov(x.T)) < 1e-11
    assert error(whole.mean_error, x.std(0, ddof=1) / np.sqrt(600)) < 1e-11
    products = centered[:, :, None] * centered[:, None]
    assert error(whole.covariance_error, products.std(0) / np.sqrt(600)) < 1e-10
    of_lam = (abs(whole.eigenvalues - whole.eigenvalues.mean(0)) ** 2).std(0) / np.sqrt(600)
    np.testing.assert_allclose(whole.variance_errors[0], of_lam, rtol=0.1)
    seventh = q + NOISE.sample(jax.random.fold_in(key, 7), GRID)
    found = nft.discrete_spectrum(seventh[None], GRID, LAM, method=whole.method)
    assert whole.method == nft.Kicks() and error(x[7:8], as_real(found)) < 1e-9


def test_failed_trials_are_counted_and_left_out(key):
    with pytest.warns(nft.AccuracyWarning, match=r"\d+ of 600 trials failed"):
        r = nft.monte_carlo(
            key, 1.52 * sech(GRID.t), GRID, nft.WhiteNoise(1e-3), [1j, 0.02j], trials=600, keep=600
        )
    failed = np.isnan(r.eigenvalues).any(1)
    assert 0 < r.failures == failed.sum() and error(r.mean, as_real(r)[~failed].mean(0)) < 1e-12


def test_a_guess_that_fails_without_noise_is_refused(key):
    with pytest.raises(ValueError, match=r"guess\[1\] fails"):
        nft.monte_carlo(key, sech(GRID.t), GRID, NOISE, [0.5j, 0.45j])


@pytest.mark.long
def test_the_bias_and_the_snr_limit_are_borne_out_by_simulation(key):
    q = nft.darboux(PAIR, OPPOSED, GRID)
    clean = as_real(nft.discrete_spectrum(q, GRID, PAIR))
    limit = nft.second_order_bias(q, GRID, NOISE, PAIR).snr_limit_db

    noise = nft.WhiteNoise.from_snr(q, GRID, limit)
    bias = nft.second_order_bias(q, GRID, noise, PAIR)
    r = nft.monte_carlo(key, q, GRID, noise, PAIR, trials=8192)
    assert bias.nonlinearity == pytest.approx(0.3)
    assert np.abs((r.mean - clean) / r.mean_error).max() > 6
    assert np.abs((r.mean - clean - bias.shift) / r.mean_error).max() < 3.5
    assert np.abs(np.diag(r.covariance) / np.diag(bias.covariance) - 1).max() < 0.1

    r = nft.monte_carlo(key, q, GRID, nft.WhiteNoise(10 * noise.psd), PAIR, trials=4096)
    assert r.failures == 0  # guesses that share a root find their own
    assert np.abs(np.diag(r.covariance) / np.diag(10 * bias.covariance) - 1).max() > 0.2


def test_trials_that_lose_an_eigenvalue_are_counted_and_reported(key):
    with pytest.warns(nft.AccuracyWarning, match="trials failed"):
        r = nft.monte_carlo(key, 1.51 / np.cosh(GRID.t), GRID, NOISE, [1j, 0.01j], trials=4096)
    assert 0 < r.failures < 4096 and np.isfinite(r.covariance).all()


def test_the_continuous_spectrum_is_followed_without_eigenvalues(key):
    grid, noise, xi = nft.Grid(96, 24.0), nft.WhiteNoise(1e-4), [-0.2, 0.0, 0.5]
    q = 0.4 / np.cosh(grid.t)
    predicted = nft.covariance(nft.noise_map(q, grid, [], xi=xi), noise)
    result = nft.monte_carlo(key, q, grid, noise, [], xi=xi, trials=4096, keep=3)
    assert (np.abs(result.covariance - predicted) < 4.5 * result.covariance_error).all()
    assert result.mean[7] == pytest.approx(-np.sin(0.4 * np.pi), abs=3e-3)
    assert result.continuous.b.shape == (3, 3) and result.failures == 0
