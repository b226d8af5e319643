import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.paper.cases import FIVE_SOLITON
from jaxnft.statistics.solitons.linearization import linearize
from tests.truth import GRID, LAM, OPPOSED, PAIR, UNIT_NOISE, WIDE, B, error, slope


def test_one_soliton_closed_form():
    eta, b = 0.7, [np.exp(0.3j)]
    matrix = nft.polar_covariance(nft.soliton_covariance([1j * eta], b, WIDE, UNIT_NOISE), b)
    truth = [eta / 6, eta / 2, np.pi**2 / (24 * eta), (12 + np.pi**2) / (72 * eta)]
    np.testing.assert_allclose(np.diag(matrix), truth, rtol=1e-10)


def test_reference_values_of_the_papers_solitons():
    def by_both_routes(b):
        m = nft.noise_map(nft.darboux(PAIR, b, WIDE), WIDE, PAIR, method=nft.CFQM())
        matrices = nft.covariance(m, UNIT_NOISE), nft.soliton_covariance(PAIR, b, WIDE, UNIT_NOISE)
        return np.concatenate(nft.variances(np.array(matrices)), axis=1)

    # From finite differences through FNFT 0.5.0.
    np.testing.assert_allclose(
        by_both_routes(OPPOSED), [[0.119510, 0.227152, 1.07246, 0.677852]] * 2, rtol=1e-5
    )
    np.testing.assert_allclose(
        by_both_routes([1j / 3] * 2)[:, :2], [[2.0284, 0.78557]] * 2, rtol=3e-5
    )
    lam, b = FIVE_SOLITON.eigenvalues, FIVE_SOLITON.b
    matrix = nft.soliton_covariance(lam, b, nft.Grid.for_solitons(lam, abs(b)), UNIT_NOISE)
    assert nft.variances(matrix)[0].sum() == pytest.approx(3.5655, abs=1e-4)


@pytest.mark.long
def test_the_whole_soliton_covariance_equals_the_noise_maps_under_colored_noise():
    noise = nft.ColoredNoise(1 / (1 + (WIDE.frequencies - 0.2) ** 2))
    lam, b = LAM[::-1], B[::-1]
    m = nft.noise_map(
        nft.darboux(lam, b, WIDE), WIDE, lam, method=nft.CFQM(), derivative="autodiff"
    )
    assert error(nft.soliton_covariance(lam, b, WIDE, noise), nft.covariance(m, noise)) < 1e-6


def test_tangents_are_the_derivatives_of_darboux():
    def pulse(k, h):
        change = h * np.eye(8)[k].reshape(2, 2, 2)
        d_lam, d_log_b = change[:, 0] + 1j * change[:, 1]
        return nft.darboux(LAM + d_lam, B * np.exp(d_log_b), WIDE)

    truth = [slope(lambda h, k=k: pulse(k, h), 1e-6) for k in range(8)]
    assert error(jax.jit(linearize)(LAM, B, WIDE).tangents, truth) < 1e-8


@pytest.mark.long
def test_every_noise_model_against_the_papers_formula_and_its_own_samples(key):
    n, psd = GRID.n, 0.01
    m = nft.noise_map(nft.darboux(LAM, B, GRID), GRID, LAM)
    rows = np.concatenate([m.D.real, m.D.imag, m.H.real, m.H.imag])
    f = np.tile(np.fft.fftshift(GRID.frequencies), 2)
    mixing = np.eye(2 * n) + np.roll(np.eye(2 * n), n + 1, 0) * np.linspace(0, 1, 2 * n)
    models = [
        (nft.WhiteNoise(psd), np.eye(2 * n)),
        (nft.BandLimitedNoise(psd, 0.5), np.diag(1.0 * (abs(f) <= 0.25))),
        (nft.ColoredNoise(psd * np.exp(GRID.frequencies / 2)), np.diag(np.exp(f / 4))),
        (nft.GeneralNoise(mixing, psd / GRID.dt), mixing),
    ]
    for noise, shaping in models:
        truth = psd / GRID.dt / (2 * n) * (rows @ shaping) @ (rows @ shaping).T
        assert error(nft.covariance(m, noise), truth) < 1e-12
        draws = jax.jit(jax.vmap(lambda k, noise=noise: noise.sample(k, GRID)))(
            jax.random.split(key, 4000)
        )
        shifts = m.on_samples()[0] @ np.concatenate([draws.real, draws.imag], 1).T
        assert error(np.cov(np.r_[shifts.real, shifts.imag]), truth[:4, :4]) < 0.08


def test_the_snr_is_per_sample():
    noise = nft.WhiteNoise.from_snr(nft.darboux(PAIR, OPPOSED, GRID), GRID, 10.0)
    assert noise.psd == pytest.approx(3.6 / (365 * 10), rel=1e-6)


@pytest.mark.long
def test_gradient_under_jit_and_vmap():
    def total(scale):
        return jnp.trace(nft.soliton_covariance(LAM * scale, B / scale, WIDE, UNIT_NOISE))

    gradients = jax.jit(jax.vmap(jax.grad(total)))(np.array([1.0, 1.1]))
    assert error(gradients, [slope(lambda h, s=s: total(s + h)) for s in (1.0, 1.1)]) < 1e-7


def test_the_cramer_rao_bound_lies_below_the_nft():
    bound, matrix = (
        f(PAIR, OPPOSED, WIDE, UNIT_NOISE) for f in (nft.cramer_rao_bound, nft.soliton_covariance)
    )
    assert np.linalg.eigvalsh(matrix - bound).min() > 0
    # For one soliton, Var arg b is N0 / (2E) and Var ln|b| is three times that.
    single = np.diag(nft.cramer_rao_bound([0.7j], [1], WIDE, UNIT_NOISE))
    np.testing.assert_allclose(single[2:], np.array([3, 1]) / (8 * 0.7), rtol=1e-9)


def test_a_grid_that_misses_the_pulse_gives_no_plausible_number():
    with pytest.warns(nft.AccuracyWarning, match="does not hold"):
        assert np.isnan(nft.soliton_covariance(LAM, B * 1e30, WIDE, UNIT_NOISE)).all()


def test_bad_noise_is_named():
    with pytest.raises(ValueError, match="psd must be finite and not negative"):
        nft.WhiteNoise(-1.0)
    with pytest.raises(TypeError, match="WhiteNoise"):
        nft.soliton_covariance(LAM, B, WIDE, 0.1)
    with pytest.raises(ValueError, match=r"\(512,\)"):
        nft.soliton_covariance(LAM, B, WIDE, nft.ColoredNoise(np.ones(3)))
