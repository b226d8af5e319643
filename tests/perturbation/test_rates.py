import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import B2, LAM, MANAKOV, B, error, sech, turning

P, long = nft.perturbation, pytest.mark.long
GRID = nft.Grid(1024, 56.0)
XI, ETA = 0.3, 0.6
SOLITON = 2 * ETA * sech(2 * ETA * (GRID.t - 1)) * np.exp(-2j * XI * GRID.t + 0.4j)


def of_soliton(term):
    return P.rates(SOLITON, GRID, term, [XI + 1j * ETA])


@pytest.mark.parametrize(
    ("term", "of_lambda", "delay"),
    [
        (P.Loss(2.0), -2j * ETA, 0),
        (P.Gain(1.0), 1j * ETA, 0),
        (P.Raman(0.5), -64 / 15 * ETA**4, 0),
        (P.GuidingFilter(1.0), -16 / 3 * ETA**2 * XI - 8j * ETA * (ETA**2 / 3 + XI**2), 0),
        (P.TwoPhotonAbsorption(1.0), -16j / 3 * ETA**3, 0),
        (P.ThirdOrderDispersion(1.0), 0, 4 * ETA**2 + 12 * XI**2),
        # The mean of the group delay −4ω³ over a spectrum of mean −2ξ and variance 4η²/3.
        (P.FourthOrderDispersion(1.0), 0, 32 * XI * (XI**2 + ETA**2)),
        (P.SelfSteepening(0.5), 0, 4 * ETA**2),
    ],
    ids=lambda x: type(x).__name__,
)
def test_each_term_has_its_closed_form(term, of_lambda, delay):
    r = of_soliton(term)
    assert r.eigenvalues[0] == pytest.approx(of_lambda, abs=1e-9) and r.accurate
    assert r.delay[0] == pytest.approx(delay, abs=1e-8)
    assert r.amplitude[0] == pytest.approx(2 * np.imag(of_lambda), abs=1e-8)
    assert r.frequency[0] == pytest.approx(-np.real(of_lambda) / np.pi, abs=1e-8)


def test_a_shift_and_a_turn_show_as_delay_and_phase_alone():
    r = of_soliton(lambda q, grid: 0.7j * q - 0.2 * P.derivative(q, grid))
    np.testing.assert_allclose(
        [r.amplitude, r.frequency, r.delay, r.phase], [[0], [0], [0.2], [0.7]], atol=1e-9
    )


def test_the_units_give_the_textbooks_shift_loss_and_delay():
    fiber, q = nft.Fiber(time_scale_ps=2.0, beta2=-20.0), sech(GRID.t)

    def per_km(term, name):
        return getattr(P.rates(q, GRID, term, [0.5j]), name)[0] / fiber.distance_unit_km

    # Agrawal's carrier is exp(−jΩτ), so a red shift raises our f.
    shift = 8 * 20 / (15 * 2.0**4) / (2 * np.pi) * 1e3
    ghz = per_km(P.Raman(0.003, fiber=fiber), "frequency") * fiber.frequency_unit_ghz
    assert ghz == pytest.approx(0.003 * shift, rel=1e-8)
    first_moment = 0.18 * 2 * 0.032 * 0.0122**2 / (0.0122**2 + 0.032**2)
    ghz = per_km(P.DelayedRaman(fiber=fiber), "frequency") * fiber.frequency_unit_ghz
    assert ghz == pytest.approx(first_moment * shift, rel=1e-3)
    assert per_km(P.Loss(0.2, fiber=fiber), "amplitude") == pytest.approx(-0.02 * np.log(10))
    assert 2 * per_km(P.ThirdOrderDispersion(0.1, fiber=fiber), "delay") == pytest.approx(0.1 / 24)
    peak, omega = fiber.power_unit_w, 2 * np.pi * 299792.458 / 1550
    assert 2 * per_km(P.SelfSteepening(fiber=fiber), "delay") == pytest.approx(1.3 * peak / omega)
    assert per_km(P.TwoPhotonAbsorption(0.1, fiber=fiber), "amplitude") == pytest.approx(
        -0.2 * peak / 3
    )
    assert per_km(P.GuidingFilter(0.3, fiber=fiber), "amplitude") == pytest.approx(-0.2 / 4)
    assert P.FourthOrderDispersion(0.24, fiber=fiber).strength == pytest.approx(0.01 * 0.4 / 16)


def test_rates_per_km_are_the_fibers_own_numbers():
    fiber = nft.Fiber(time_scale_ps=2.0, beta2=-20.0)
    km = fiber.distance_unit_km
    # 0.3 ps and 0.1 rad in each km, a loss of 2 % of the power, and a push of 5 GHz.
    push = 2j * np.pi * 5 / fiber.frequency_unit_ghz * (GRID.t - 1)
    r = of_soliton(lambda q, grid: km * ((0.1j - 0.01 + push) * q - 0.15 * P.derivative(q, grid)))
    peak_mw = fiber.solitons(r.spectrum).peak_power_mw[0]
    # A soliton's energy falls at the rate of the loss, and so its peak power at twice that.
    np.testing.assert_allclose(np.ravel(r.per_km(fiber)), [-0.04 * peak_mw, 5, 0.3, 0.1], rtol=1e-7)
    with pytest.raises(ValueError, match="Manakov"):
        r.per_km(nft.Fiber(time_scale_ps=2.0, equation=MANAKOV))


def hirota(q, grid):
    return P.derivative(q, grid, 3) + 6 * jnp.abs(q) ** 2 * P.derivative(q, grid)


@long
@pytest.mark.parametrize("derivative", ["autodiff", "analytic"])
def test_an_integrable_term_only_turns_b(derivative):
    q, xi = 2.2 * sech(GRID.t - 1) * np.exp(0.3j * GRID.t), np.array([-0.4, 0.2])
    r = P.rates(q, GRID, hirota, [1.7j - 0.15, 0.7j - 0.15], xi, derivative=derivative)
    assert np.abs(np.r_[r.eigenvalues, r.continuous.a]).max() < 1e-7
    assert error(r.b, -8j * r.spectrum.eigenvalues**3 * r.spectrum.b) < 1e-8
    line = nft.continuous_spectrum(q, GRID, xi)
    assert error(r.continuous.reflection, -8j * xi**3 * line.reflection) < 1e-6


@long
@pytest.mark.parametrize("equation", [nft.NLSE(), MANAKOV, nft.KdV()], ids=repr)
def test_autodiff_and_the_integrals_agree_beside_radiation(equation):
    term = P.Loss(0.3) + P.ThirdOrderDispersion(0.1) + P.TwoPhotonAbsorption(0.2)
    if equation.real:
        q, guess = 5 * sech(GRID.t) ** 2, [1.8j, 0.8j]
    else:
        q = nft.darboux(LAM, B2 if equation.shape else B, GRID, equation=equation)
        q, guess = q + equation.without_axis(turning(2 * GRID.t, 0.1)), LAM
        term += P.Raman(0.2) + (P.DifferentialGroupDelay(0.4) if equation.shape else hirota)
    one, other = (
        P.rates(q, GRID, term, guess, [0.3, 1.0], derivative=kind, equation=equation)
        for kind in ("autodiff", "analytic")
    )
    assert error(one.eigenvalues, other.eigenvalues) < 1e-8 and error(one.b, other.b) < 1e-8
    assert error(one.continuous.b, other.continuous.b) < 1e-8


@long
def test_group_delay_moves_a_soliton_by_its_share_in_each_polarization():
    q = np.outer([0.6, 0.8j], sech(GRID.t))
    r = P.rates(q, GRID, P.DifferentialGroupDelay(1.0), [0.5j], equation=MANAKOV)
    assert r.delay[0] == pytest.approx((0.36 - 0.64) / 2)


@long
def test_derivatives_reach_what_a_function_captured_under_jit_and_vmap():
    def height(rate, eta):
        q = 2 * eta / jnp.cosh(2 * eta * GRID.t)
        term = P.TwoPhotonAbsorption(rate) + (lambda q, grid: -(rate**2) * q)
        return P.rates(q, GRID, term, 1j * eta).eigenvalues[0].imag

    rate, eta = np.array([0.1, 0.3]), np.array([0.5, 0.7])
    by_rate, by_eta = jax.jit(jax.vmap(jax.grad(height, (0, 1))))(rate, eta)
    assert error(by_rate, -16 / 3 * eta**3 - 4 * rate * eta) < 1e-8
    assert error(by_eta, -16 * rate * eta**2 - 2 * rate**2) < 1e-8


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda q, grid: q[1:], r"shape \(1024,\), but returned shape \(1023,\)"),
        (lambda q, grid: 0.1, "but returned 0.1"),
        (lambda q, grid: q * jnp.sqrt(grid.t), "returns NaN or inf.*t = -27.97"),
        (lambda q, grid: np.fft.fft(q), "written in jax.numpy"),
        (P.DifferentialGroupDelay(1.0), "two polarizations"),
        (P.Loss, "must be a function"),
    ],
)
def test_a_bad_perturbation_is_named(term, message):
    for call in (
        lambda: of_soliton(term),
        lambda: nft.propagate(SOLITON, GRID, 1.0, perturbation=term),
        lambda: P.adiabatic([0.5j], [1], GRID, 1.0, term),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def filtered(lam):
    return -16 / 3 * lam.imag**2 * lam.real - 8j * lam.imag * (lam.imag**2 / 3 + lam.real**2)


@pytest.mark.parametrize(
    ("formula", "quantity", "verdict"),
    [
        (filtered, "eigenvalues", "right"),
        (lambda lam: -filtered(lam), "eigenvalues", "off by a factor of −1"),
        (lambda lam: 1.5j * filtered(lam), "eigenvalues", "off by a factor of 3/2 j"),
        (
            lambda lam: filtered(lam) / (2 * lam.imag),
            "eigenvalues",
            "off by a factor of 1/2 (Im λ)^−1",
        ),
        (lambda lam: -8j / 3 * lam.imag**3, "eigenvalues", "right only for Re λ = 0"),
        (lambda lam: filtered(lam.real + 0.5j), "eigenvalues", "right only for Im λ = 0.5"),
        (lambda lam, b: filtered(lam) * abs(b), "eigenvalues", "right only for t0 = 0"),
        (
            lambda lam: filtered(lam) + filtered(lam).real,
            "eigenvalues",
            "its real part is off by a factor of 2, and its imaginary part is right",
        ),
        (lambda lam: 0, "delay", "right"),
        (lambda lam: lam.imag, "delay", "wrong: the true rate is 0"),
        (lambda lam: np.sin(7 * lam.imag), "amplitude", "wrong for 24 of 24 solitons"),
    ],
)
def test_a_formula_gets_its_verdict(formula, quantity, verdict):
    found = P.check(formula, P.GuidingFilter(1.0), quantity)
    assert found.verdict.split(": at")[0] == verdict and bool(found) == (verdict == "right")
