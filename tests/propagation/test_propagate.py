import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import LAM, PAIR, WIDE, B, error, sech, sech_spectrum, slope


@pytest.mark.parametrize(("lam", "b"), [(LAM, B), (PAIR, [1, 1])])
def test_eigenvalues_stay_and_b_evolves(lam, b):
    s = nft.discrete_spectrum(nft.propagate(nft.darboux(lam, b, WIDE), WIDE, 4.0), WIDE, lam)
    np.testing.assert_allclose(s.eigenvalues, lam, atol=1e-6)
    np.testing.assert_allclose(s.b, b * np.exp(16j * lam**2), rtol=1e-6)
    assert error(nft.evolve(s, -4.0).b, b) < 1e-6


def test_the_continuous_spectrum_evolves():
    q, xi = 0.4 * sech(WIDE.t), np.linspace(-9, 10, 801)
    exact = nft.evolve(nft.continuous_spectrum(q, WIDE, xi), 0.5)
    found = nft.continuous_spectrum(nft.propagate(q, WIDE, 0.5), WIDE, xi)
    assert error(found.b, exact.b) < 1e-6 and error(found.a, exact.a) < 1e-6


@pytest.mark.parametrize("normal", [False, True])
def test_a_links_fields_are_the_arguments_and_give_the_sign_of_the_kerr_phase(normal):
    link, q = nft.Link(1e-4, None, normal_dispersion=normal), sech(WIDE.t)
    rate = np.angle(nft.propagate(q, WIDE, **vars(link))) / link.z
    assert error(rate[q > 0.1], (1 - 4 * normal * q**2)[q > 0.1]) < 1e-4


@pytest.mark.parametrize("order", [2, 4])
def test_order(order):
    q = sech(WIDE.t)
    coarse, fine = (
        error(nft.propagate(q, WIDE, 1.0, steps=k, order=order), q * np.exp(1j)) for k in (50, 100)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_loss_and_amplifiers():
    q = sech(WIDE.t)

    def gain(z, **options):
        return np.sum(np.abs(nft.propagate(q, WIDE, z, loss=0.5, **options)) ** 2) / np.sum(q**2)

    assert gain(1.0) == pytest.approx(np.exp(-0.5))
    assert gain(1.0, span=0.4) == pytest.approx(np.exp(-0.1))
    assert gain(1.2, span=0.4) == pytest.approx(1)
    assert gain(1.01, span=0.02) == pytest.approx(np.exp(-0.005))  # a loop of several blocks


def test_a_soliton_survives_short_spans_at_the_path_averaged_power():
    fiber = nft.Fiber(time_scale_ps=100.0, span_km=50.0)
    link = fiber.link(1000.0)
    q = np.sqrt(fiber.launch_power_unit_w / fiber.power_unit_w) * sech(WIDE.t)
    assert (
        error(
            nft.propagate(q, WIDE, link.z, loss=link.loss, span=link.span), q * np.exp(1j * link.z)
        )
        < 0.02
    )


def test_derivatives_and_a_bad_neighbor_under_jit_and_vmap():
    def exact(amplitude, z):
        return amplitude * sech(amplitude * WIDE.t[250]) * np.sin(amplitude**2 * z)

    def middle(amplitude, z):
        return nft.propagate(amplitude / jnp.cosh(amplitude * WIDE.t), WIDE, z)[250].imag

    by_amplitude, by_z = jax.jit(jax.vmap(jax.grad(middle, (0, 1))))(
        np.array([1.0, np.nan, 0.8]), np.array([1.0, 1.0, 0.5])
    )
    for i, (a, z) in {0: (1.0, 1.0), 2: (0.8, 0.5)}.items():
        assert by_amplitude[i] == pytest.approx(
            slope(lambda h, a=a, z=z: exact(a + h, z)), abs=1e-5
        )
        assert by_z[i] == pytest.approx(slope(lambda h, a=a, z=z: exact(a, z + h)), abs=1e-5)
    assert jax.jit(jax.jacfwd(middle))(1.0, 1.0) == pytest.approx(by_amplitude[0])


def test_a_pulse_that_wraps_around_is_warned_of_even_if_it_comes_back():
    with pytest.warns(nft.AccuracyWarning, match="window's edge"):
        nft.propagate(nft.darboux([2 + 0.5j], [1], WIDE), WIDE, WIDE.duration / 8, steps=1000)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="needs a key"):
        nft.propagate(sech(WIDE.t), WIDE, 1.0, noise=nft.WhiteNoise(1.0))
    with pytest.raises(ValueError, match="number of steps"):
        nft.propagate(sech(WIDE.t), WIDE, 1e6)


@pytest.mark.parametrize(("height", "z"), [(3, np.pi / 8), (3, np.pi / 2), (4, np.pi / 8)])
def test_a_pulse_that_outgrows_the_band_is_warned_of_even_if_it_recovers(height, z):
    with pytest.warns(nft.AccuracyWarning, match="undersampled on the way"):
        nft.propagate(height * sech(WIDE.t), WIDE, z)


def test_the_report_measures_aliasing_that_the_spectrum_hardly_shows():
    grid, (lam, b) = nft.Grid(512, 40.0), sech_spectrum(3)
    q, report = nft.propagate(3 * sech(grid.t), grid, np.pi / 2, full_output=True)
    truth = nft.darboux(lam, b * np.exp(2j * np.pi * lam**2), grid)
    assert report.error == pytest.approx(error(q, truth), rel=0.2) and report.error > 1e-3


def test_the_report_estimates_the_error_of_the_steps():
    q, report = nft.propagate(sech(WIDE.t), WIDE, 1.0, steps=50, order=2, full_output=True)
    assert report.accurate
    assert report.error == pytest.approx(3 / 4 * error(q, sech(WIDE.t) * np.exp(1j)), rel=0.02)
