import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.cli.main import main
from jaxnft.links.setups.schema import text_of
from tests.release.runs import Pulses, Sign
from tests.truth import B2, LAM, MANAKOV, WIDE, B, error, sech, slope

P, long = nft.perturbation, pytest.mark.long
Q = sech(WIDE.t) + 0j


def hirota(q, grid):
    return 0.1 * (P.derivative(q, grid, 3) + 6 * jnp.abs(q) ** 2 * P.derivative(q, grid))


@pytest.mark.parametrize("order", [pytest.param(2, marks=long), 4])
def test_the_order_on_hirotas_equation(order):
    truth = nft.darboux(LAM, B * np.exp(4j * LAM**2 - 0.8j * LAM**3), WIDE)
    options = {"perturbation": hirota, "order": order}
    q, steps = nft.darboux(LAM, B, WIDE), 256 * 4 // order
    coarse, fine = (
        error(nft.propagate(q, WIDE, 1.0, steps=k, **options), truth) for k in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)
    assert error(nft.propagate(q, WIDE, 1.0, **options), truth) < (1e-6 if order == 4 else 1e-3)


def test_stiff_functions_take_no_more_steps():
    def stiff(q, grid):
        return 0.5 * P.derivative(q, grid, 2) + 0.3j * P.derivative(q, grid, 4)

    omega, faint = 2 * np.pi * WIDE.frequencies, 1e-6 * Q
    truth = np.fft.ifft(
        np.fft.fft(faint) * np.exp(0.2 * (-(0.5 + 1j) * omega**2 + 0.3j * omega**4))
    )
    assert error(nft.propagate(faint, WIDE, 0.2, perturbation=stiff, steps=4), truth) < 1e-9
    few, many = (nft.propagate(Q, WIDE, 0.2, perturbation=stiff, steps=k) for k in (None, 1024))
    assert error(few, many) < 1e-5


@long
def test_noise_meets_the_perturbation(key):
    """Loss holds white noise at the density psd / rate."""
    options = {"noise": nft.WhiteNoise(1e-8), "key": key, "steps": 64}
    q = nft.propagate(np.zeros((64, WIDE.n)), WIDE, 2.0, perturbation=P.Loss(1.0), **options)
    assert np.var(q) * WIDE.dt == pytest.approx(-1e-8 * np.expm1(-2), rel=0.02)


@long
@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda q, grid: -10 * P.derivative(q, grid), "window's edge"),
        (lambda q, grid: 8j * grid.t * q - 1j * P.derivative(q, grid, 2), "leaves the band"),
    ],
)
def test_a_run_that_leaves_the_grid_is_refused(term, message):
    with pytest.raises(ValueError, match=message):
        nft.propagate(Q, WIDE, 4.0, perturbation=term)
    if "edge" in message:
        with pytest.raises(ValueError, match=message):
            P.adiabatic([0.5j], [1], WIDE, 4.0, term)
        q, report = jax.jit(
            lambda q: nft.propagate(q, WIDE, 4.0, perturbation=term, full_output=True)
        )(Q)
        assert np.isnan(q).all() and not report.accurate


@long
@pytest.mark.parametrize(("equation", "b"), [(nft.NLSE(), B), (MANAKOV, B2)], ids=["1", "2"])
def test_the_adiabatic_error_falls_as_the_square_and_the_radiation_is_right(equation, b):
    q, errors, xi = nft.darboux(LAM, b, WIDE, equation=equation), [], np.linspace(-6, 6, 241)
    for size in (2e-3, 1e-3):
        term = P.Loss(size) + P.Raman(size)
        s = P.adiabatic(LAM, b, WIDE, 3.0, term, equation=equation)
        later = nft.propagate(q, WIDE, 3.0, perturbation=term, equation=equation)
        truth = nft.discrete_spectrum(later, WIDE, s.eigenvalues, equation=equation)
        errors.append([error(s.eigenvalues, truth.eigenvalues), error(s.b, truth.b)])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.2)
    shed = (
        equation.power(nft.continuous_spectrum(later, WIDE, xi, equation=equation).b).sum()
        * 0.05
        / np.pi
    )
    assert 0.9 < s.radiation / (shed / (4 * LAM.imag.sum())) < 2 and s.accurate


@long
def test_adiabatic_gradients_and_verdicts_under_jit_and_vmap():
    def height(rate):
        s = P.adiabatic([0.5j], [1], WIDE, 1.0, lambda q, grid: -rate / 2 * q)
        return s.eigenvalues[0].imag, s.accurate

    rates = np.array([0.01, 0.7])
    slopes, accurate = jax.jit(jax.vmap(jax.grad(height, has_aux=True)))(rates)
    assert error(slopes, -0.5 * np.exp(-rates)) < 1e-6 and accurate.tolist() == [True, False]


@long
def test_a_link_is_simulated_with_its_perturbation(key):
    """A term that turns the phase by a quarter turns every 4-PSK symbol into its neighbor."""
    symbols, noise = nft.Constellation.psk([0.5j], [1], [4]), nft.BandLimitedNoise(1e-3, 1.5)

    def link(turn):
        return nft.Link(0.5, noise, perturbation=turn * (P.Loss(0.0) + (lambda q, grid: 2j * q)))

    own = link(np.pi / 2)
    options = {"slot": 12.0, "receiver": nft.NearestReceiver(), "steps": 16}
    assert nft.simulate_errors(key, symbols, own, trials=64, **options).symbol_error_rate == 1
    with pytest.raises(ValueError, match="without a perturbation"):
        nft.optimize_phases(key, LAM, [1, 1], link=own)


@long
def test_the_training_loss_has_a_gradient_in_the_perturbation(key):
    def link(rate):
        return nft.Link(0.2, nft.BandLimitedNoise(1.0, 1.5), perturbation=P.Loss(rate))

    loss = nft.TrainingLoss(key, Pulses(), link(1.0), slot=8.0, receiver=Sign(), steps=8)
    both = jax.jit(jax.value_and_grad(lambda rate: loss(key, channel=link(rate))))
    assert 0 < float(both(1.0)[1]) == pytest.approx(slope(lambda h: both(1.0 + h)[0]), rel=1e-5)


def test_a_setup_takes_terms_in_fiber_units(tmp_path):
    (tmp_path / "a.toml").write_text(text_of("bulow") + "[perturbation]\nraman = 0.003\n")
    setup = nft.read_setup(tmp_path / "a.toml")
    assert setup.channel.link.perturbation.time == 0.003 / setup.fiber.time_scale_ps


@long
def test_the_command_gives_the_textbooks_shift_and_follows_it(tmp_path, capsys):
    fiber = nft.Fiber(time_scale_ps=1.0, beta2=-20.0)
    nft.save(tmp_path / "q.npz", nft.Pulse(Q, WIDE), fiber)
    options = ["--raman", "0.003", "--distance", "0.5", "--json", "--plot", str(tmp_path / "a.png")]
    assert main(["perturb", str(tmp_path / "q.npz"), *options]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["rates"]["frequency_ghz_per_km"] == pytest.approx([8 * 20 * 3 / 15 / 2 / np.pi])
    red_shift = 1550**2 / 299_792_458 * report["rates"]["frequency_ghz_per_km"][0]
    assert report["rates"]["wavelength_nm_per_km"] == pytest.approx([red_shift])
    (last,) = report["paths"]["wavelength_nm"][-1]
    assert last - 1550 == pytest.approx(0.5 * red_shift, rel=1e-3)
    for name in ("predicted", "simulated"):
        assert report[name][-1][0]["re"] == pytest.approx(-4 * 20 * 0.003 / 15 * 0.5, rel=1e-3)
    assert (tmp_path / "a.png").stat().st_size > 10_000 and not report["warnings"]
