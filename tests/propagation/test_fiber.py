import numpy as np
import pytest

import jaxnft as nft


def test_units_against_hand_derived_values():
    fiber = nft.Fiber(time_scale_ps=50.0, dispersion=17.0, gamma=1.3)
    # β2 = −17 · 1550² / (2π · 299792.458) = −21.683 ps²/km
    assert fiber.distance_unit_km == pytest.approx(2 * 2500 / 21.683, rel=1e-4)
    assert fiber.power_unit_w == pytest.approx(6.672e-3, rel=1e-3)
    # hν = 1.2816e-19 J, and 200 dB are 46.052 e-folds.
    link = fiber.link(1000.0)
    total = link.noise.psd * link.z * fiber.psd_unit_w_per_hz
    assert total / (1.2816e-19 * 46.052) == pytest.approx(1, rel=1e-4)


def test_lumped_amplifiers():
    fiber = nft.Fiber(time_scale_ps=50.0, span_km=50.0, noise_figure_db=6.0)
    link = fiber.link(500.0)  # G = 10
    assert fiber.launch_power_unit_w / fiber.power_unit_w == pytest.approx(10 * np.log(10) / 9)
    assert np.exp(link.loss * link.span) == pytest.approx(10)
    each = link.noise.psd * link.span * fiber.psd_unit_w_per_hz
    assert each / ((3.981 * 10 - 1) / 2 * 1.2816e-19) == pytest.approx(1, rel=1e-4)
    with pytest.raises(ValueError, match="whole spans"):
        fiber.link(520.0)


@pytest.mark.parametrize("span_km", [50.0, 25.0, 10.0])
def test_an_amplifier_has_the_noise_figure_that_a_lab_would_measure(span_km):
    fiber = nft.Fiber(time_scale_ps=50.0, span_km=span_km, noise_figure_db=5.0)
    link, gain = fiber.link(span_km), 10 ** (0.02 * span_km)
    density = link.noise.psd * link.span * fiber.psd_unit_w_per_hz
    beat, shot = 2 * density / (gain * 1.2816e-19), 1 / gain
    assert 10 * np.log10(beat + shot) == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"beta2": 0.0}, "without dispersion"),
        ({"dispersion": 0.0}, "without dispersion"),
        ({"beta2": -20.0, "dispersion": 17.0}, "not both"),
        ({"gamma": 0.0}, "gamma must be positive"),
        ({"loss_db_per_km": -0.2}, "loss_db_per_km"),
        ({"noise_figure_db": -1.0}, "noise_figure_db"),
        ({"wavelength_nm": 1.55e-6}, "in nm"),
        ({"span_km": 80e3}, "no amplifier"),
        ({"beta2": np.nan}, "finite"),
    ],
)
def test_unphysical_fibers_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        nft.Fiber(time_scale_ps=50.0, **settings)
