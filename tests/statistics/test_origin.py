"""Nothing depends on where time starts, and no block of a covariance is mistaken for another."""

import json
import re

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.cli.main import main
from jaxnft.scattering.sampling_verdicts import period_verdict
from tests.truth import GRID, MANAKOV, OPPOSED, PAIR, sech

NOISE, T = nft.WhiteNoise(1e-4), GRID.t
SOLITON = 1.4 * sech(1.4 * (T - 1)) * np.exp(1j * (0.3 - 0.5 * (T - 1)))
FAR = "so far from t = 0"


def moved(center):
    return nft.Grid(GRID.n, GRID.duration, center)


def bars_of(q, grid, guess, **options):
    linear = nft.noise_map(q, grid, guess, **options)
    return jax.device_get((linear.spectrum, nft.error_bars(linear, NOISE)))


@pytest.mark.parametrize(
    "derivative", ["analytic", pytest.param("autodiff", marks=pytest.mark.long)]
)
@pytest.mark.parametrize("center", [700.0, -700.0, 1.7e9])
def test_a_far_soliton_has_its_place_its_phase_and_the_textbooks_error_bars(center, derivative):
    with pytest.warns(nft.AccuracyWarning, match=FAR):
        found, bars = bars_of(SOLITON, moved(center), [0.25 + 0.7j], derivative=derivative)
    assert found.positions - center == pytest.approx(1, abs=1e-5) and not found.accurate
    assert found.phases == pytest.approx(0.3, abs=1e-5)
    # Haus and Lai's variances for a soliton of height A = 1.4. Here the phase is at its center.
    timing = np.pi**2 / 24 / 1.4**3
    phase = (1 + np.pi**2 / 12) / 6 / 1.4 + 0.25 * timing
    variances = np.ravel([*vars(bars).values()]) ** 2 / NOISE.psd
    assert variances == pytest.approx([0.7 / 6, 0.7 / 2, 2 * timing, 2 * phase], rel=1e-4)
    later = nft.evolve(found, 2.0)
    assert later.positions - center == pytest.approx(1 - 4 * 0.25 * 2, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("q", "equation"),
    [(np.array([0.6 * SOLITON, 0.8j * SOLITON]), MANAKOV), (2 * sech(T) ** 2, nft.KdV())],
)
def test_every_equation_is_the_same_far_from_zero(q, equation):
    near, bars = bars_of(q, GRID, None, equation=equation)
    with pytest.warns(nft.AccuracyWarning, match=FAR):
        far, far_bars = bars_of(q, moved(900.0), None, equation=equation)
    assert far.positions - 900 == pytest.approx(near.positions, abs=1e-9)
    np.testing.assert_allclose(np.exp(1j * far.phases), np.exp(1j * near.phases), atol=1e-9)
    for name in ("imag", "positions"):
        assert getattr(far_bars, name) == pytest.approx(getattr(bars, name), rel=1e-9)


@pytest.mark.long
def test_the_commands_give_a_late_gauge_its_error_bars(tmp_path, capsys):
    np.savetxt(path := tmp_path / "a.txt", np.c_[T + 280, 6 * sech(T) ** 2])
    reports = []
    for command in ("noise", "simulate --trials 256"):
        options = f"--equation kdv --psd 1e-6 --json --plot {tmp_path / 'a.png'}"
        assert main(f"{command} {path} {options}".split()) == 0
        reports.append(json.loads(capsys.readouterr().out))
    noise, simulation = reports
    assert noise["positions"] == pytest.approx([280, 280], abs=1e-6) and noise["difference"] < 1e-5
    predicted = np.square(noise["error_bars"]["imag"])
    assert noise["autodiff"]["var_eigenvalues"] == pytest.approx(predicted, rel=1e-5)
    assert simulation["simulated"]["var_eigenvalues"] == pytest.approx(predicted, rel=0.3)
    assert simulation["simulated"]["var_b"] == [None, None] and FAR in noise["warnings"][0]


@pytest.mark.long
def test_variances_know_which_rows_are_xi(key):
    q, xi = nft.darboux(PAIR, OPPOSED, GRID), np.linspace(-1, 1, 3)
    right = np.array(nft.variances(nft.covariance(nft.noise_map(q, GRID, PAIR), NOISE)))
    linear = nft.noise_map(q, GRID, PAIR, xi=xi)
    whole = nft.covariance(linear, NOISE)
    traced = jax.jit(lambda linear: nft.variances(nft.covariance(linear, NOISE)))(linear)
    block = np.array(nft.covariance(linear, NOISE, part="discrete"))
    for found in (nft.variances(whole), traced, nft.variances(block)):
        np.testing.assert_allclose(found, right, rtol=1e-10)
    on_line = nft.variances(whole, part="continuous")[1]
    np.testing.assert_allclose(on_line, whole.diagonal()[14:17] + whole.diagonal()[17:])
    result = nft.monte_carlo(key, q, GRID, NOISE, PAIR, xi=xi, trials=256)
    np.testing.assert_allclose(nft.variances(result.covariance), right, rtol=0.3)
    np.testing.assert_allclose(nft.variances(result.part("continuous").covariance)[1], on_line, 0.3)


def test_a_level_is_named():
    with pytest.warns(nft.AccuracyWarning, match="level 0.05.*--level edges"):
        nft.discrete_spectrum(SOLITON + 0.05, GRID, [0.25 + 0.7j])


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (1.2 * np.exp(2j * np.pi * np.linspace(0, 1, 64)), "repeats the first.*--drop-last"),
        (1 + 0.3 * np.cos(2 * np.pi * np.linspace(0, 1, 64)), "repeats the first"),
        (np.exp(2.001j * np.pi * np.arange(64) / 64), "jump or a kink"),
        (1 + 0.1 * np.sin(np.pi * np.arange(64) / 64), "jump or a kink"),
        (np.roll(sech(np.arange(-32, 32) / 2), 32), None),
        (np.cos(2 * np.pi * (np.arange(64) + 0.5) / 64), None),
        (np.random.default_rng(0).normal(size=64).round(1), None),
    ],
)
def test_a_broken_seam_is_noticed(q, message):
    assert jax.jit(lambda q: period_verdict(q, nft.NLSE()).passed)(q) == (message is None)
    if message:
        with pytest.warns(nft.AccuracyWarning) as caught:
            nft.floquet_discriminant(q, nft.Grid(64, 6.0), 0.5)
        assert re.search(message, str(caught[0].message))


@pytest.mark.filterwarnings("ignore:.*out of the range of doubles")
@pytest.mark.parametrize("center", [-700.0, -735.0, 5000.0])
def test_rates_inverse_and_evolve_hold_far_from_zero(center):
    grid = nft.Grid(GRID.n, 40.0, center)
    q = sech(grid.t - center) * np.exp(0.4j * (grid.t - center))
    found = nft.perturbation.rates(q, grid, nft.perturbation.Loss(0.01), [-0.2 + 0.5j])
    np.testing.assert_allclose([found.delay, found.phase], 0, atol=1e-11)
    np.testing.assert_allclose(found.amplitude, -0.01, rtol=1e-7)
    np.testing.assert_allclose(nft.inverse(grid, discrete=found.spectrum), q, atol=1e-7)
    # It moves at 0.8, so it comes to t = 0, where |b| is 1.
    np.testing.assert_allclose(abs(nft.evolve(found.spectrum, -center / 0.8).b), 1, rtol=1e-5)


def test_a_b_that_doubles_cannot_hold_is_refused_with_its_cause():
    with pytest.raises(ValueError, match="far from t = 0"):
        nft.darboux([0.5j], [1e-319], GRID)
    with pytest.raises(ValueError, match="use error_bars"):
        nft.polar_covariance(np.eye(4), [1e-200])
