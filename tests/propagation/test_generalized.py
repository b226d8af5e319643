"""The generalized NLSE, and dispersion of any order."""

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.links.setups.schema import text_of
from tests.truth import WIDE, complex_noise, error, sech, slope

P = nft.perturbation
long = pytest.mark.long
LIGHT = 299_792.458  # nm/ps
# Dudley, Genty and Coen's fiber, in ps^k/km.
BETAS = [8.1038e-2, -9.5205e-5, 2.0737e-7, -5.3943e-10, 1.3486e-12, -2.5495e-15, 3.0524e-18]
BETAS += [-1.714e-21]


def crystal(beta2=-11.83):
    return nft.Fiber(time_scale_ps=0.0284, beta2=beta2, gamma=110.0, wavelength_nm=835.0)


def photons(q, grid, steepening):
    return (abs(np.fft.fft(q)) ** 2 / (1 - steepening * 2 * np.pi * grid.frequencies)).sum()


def table(wavelengths, beta2=-11.83):
    """D from the Taylor series."""
    detuning = 2 * np.pi * LIGHT * (1 / wavelengths - 1 / 835)
    series = np.divide([beta2, *BETAS], np.cumprod([1, *range(1, 9)]))
    return -2 * np.pi * LIGHT / wavelengths**2 * np.polyval(series[::-1], detuning)


@long
def test_fission_by_the_generalized_equation_and_by_the_sum_of_terms():
    """The values are from two separate integrations."""
    grid = nft.Grid(1024, 50.0)
    q = 3 * sech(grid.t)
    whole = P.DelayedRaman(0.18, (0.4, 1.05), self_steepening=0.015)
    summed = P.DelayedRaman(0.18, (0.4, 1.05)) + P.SelfSteepening(0.015)
    cases = (whole, -1.088240 + 2.721834j, 0.979036), (summed, -1.119034 + 2.796218j, 1.0)
    for term, highest, share in cases:
        later = nft.propagate(q, grid, 0.4, perturbation=term)
        assert abs(nft.discrete_spectrum(later, grid).eigenvalues[0] - highest) < 1e-6
        assert (abs(later) ** 2).sum() / (q**2).sum() == pytest.approx(share, abs=1e-6)
        kept = photons(later, grid, 0.015) / photons(q, grid, 0.015)
        assert (abs(kept - 1) < 1e-6) == (term is whole)


@pytest.mark.optimized
@long
def test_dudleys_supercontinuum():
    fiber = crystal()
    grid = nft.Grid(8192, 12.5 / 0.0284, 2.5 / 0.0284)
    q = (1e4 / fiber.power_unit_w) ** 0.5 * sech(grid.t)
    term = P.HigherOrderDispersion(BETAS, fiber=fiber)
    term += P.DelayedRaman(self_steepening=True, fiber=fiber)
    with pytest.warns(nft.AccuracyWarning, match="undersampled on the way"):  # where it is shortest
        later = nft.propagate(
            q, grid, 15e-5 / fiber.distance_unit_km, perturbation=term, tolerance=1e-3
        )
    crest = grid.t[abs(later).argmax()]
    spectrum = abs(np.fft.fft(later * (abs(grid.t - crest) < 4))) ** 2
    is_red = grid.frequencies > 0
    offset = np.average(grid.frequencies[is_red], weights=spectrum[is_red])
    assert fiber.wavelength_at(offset * fiber.frequency_unit_ghz) == pytest.approx(1191, abs=2)
    assert crest * 0.0284 == pytest.approx(3.34, abs=0.005)
    assert (abs(later) ** 2).sum() / (q**2).sum() == pytest.approx(0.911, abs=5e-4)
    steepening = 835 / (2 * np.pi * LIGHT * 0.0284)
    assert photons(later, grid, steepening) == pytest.approx(photons(q, grid, steepening), rel=1e-4)


@pytest.mark.parametrize("n", [64, 63])
@pytest.mark.parametrize("beta2", [-11.83, 11.83])
def test_the_short_way_to_the_force_is_the_term_and_the_kerr_effect(n, beta2):
    grid = nft.Grid(n, 8.0)
    q = complex_noise(0, 2, n)
    for steepening in (False, True):
        term = P.DelayedRaman(self_steepening=steepening, fiber=crystal(beta2))
        for focusing in (True, False):
            equation = nft.Manakov(focusing=focusing)
            both = jax.jit(lambda q, t=term, e=equation: (t._force(grid, e)(q, 0.0), t(q, grid)))
            force, change = both(q)
            kerr = 2j * equation.sign * q * (abs(q) ** 2).sum(0)[None]
            assert error(force, np.fft.fft(kerr + change)) < 1e-13


def test_normal_dispersion_gives_the_conjugate_of_the_same_physics():
    """Both fibers have the same units, and differ only in β2, which is no part of R."""
    q = sech(WIDE.t) * np.exp(0.3j * WIDE.t**2)
    anomalous, normal = (
        P.HigherOrderDispersion(BETAS[:4], fiber=fiber)
        + P.DelayedRaman(self_steepening=True, fiber=fiber)
        for fiber in (crystal(), crystal(11.83))
    )
    assert error(normal(q.conj(), WIDE).conj(), anomalous(q, WIDE)) < 1e-9


@pytest.mark.parametrize("beta2", [-11.83, 11.83])
def test_a_series_a_table_and_single_orders_agree(beta2):
    fiber = crystal(beta2)
    q = np.exp(-(WIDE.t**2) + 2j * WIDE.t)
    single = P.ThirdOrderDispersion(0.08, fiber=fiber) + P.FourthOrderDispersion(-1e-4, fiber=fiber)
    series = P.HigherOrderDispersion([0.08, -1e-4], fiber=fiber)
    assert error(series(q, WIDE), single(q, WIDE)) < 1e-13
    wavelengths = np.linspace(1500, 550, 191)
    tabulated = P.TabulatedDispersion(wavelengths, table(wavelengths, beta2), fiber=fiber)
    assert error(tabulated(q, WIDE), P.HigherOrderDispersion(BETAS, fiber=fiber)(q, WIDE)) < 1e-7


def test_a_table_has_derivatives():
    wavelengths = np.linspace(550, 1500, 12)
    direction = np.random.default_rng(0).normal(size=12) * (wavelengths > 1000)

    def change(values):
        return P.TabulatedDispersion(wavelengths, values, fiber=crystal())(sech(WIDE.t) + 0j, WIDE)

    values = table(wavelengths)
    _, moved = jax.jit(lambda x: jax.jvp(change, (x,), (direction,)))(values)
    assert error(moved, slope(lambda h: change(values + h * direction), 1e-2)) < 1e-6


@pytest.mark.parametrize(
    ("wavelengths", "values", "message"),
    [
        ([700, 800, 900], [1, 2, 3], "at least 4"),
        ([700, 800, 900, 1000], [1, 2, 3], "one D for each wavelength"),
        ([700, 900, 800, 1000], [1, 2, 3, 4], "800 follows 900"),
        ([0.7, 0.8, 0.9, 1.0], [1, 2, 3, 4], "in nm"),
        ([700, 800, 900, 1000], [1, np.nan, 3, 4], r"dispersions\[1\] is nan"),
    ],
)
def test_a_wrong_table_is_refused(wavelengths, values, message):
    with pytest.raises(ValueError, match=message):
        P.TabulatedDispersion(wavelengths, values, fiber=crystal())


def test_beta2_among_the_coefficients_is_refused_and_a_table_of_another_fiber_warns():
    with pytest.raises(ValueError, match="the fiber's β2"):
        P.HigherOrderDispersion([-11.83, *BETAS], fiber=crystal())
    wavelengths = np.linspace(550, 1500, 20)
    with pytest.warns(nft.AccuracyWarning, match="D = -31.96"):
        P.TabulatedDispersion(wavelengths, -table(wavelengths), fiber=crystal())


@long
def test_a_spectrum_beyond_its_table_is_flagged():
    wavelengths = np.linspace(825, 845, 5)
    term = P.TabulatedDispersion(wavelengths, table(wavelengths), fiber=crystal())
    pulses = np.stack([sech(WIDE.t), 0.1 * np.exp(-((WIDE.t / 7) ** 2))])
    with pytest.warns(nft.AccuracyWarning, match="beyond the table"):
        _, report = nft.propagate(pulses, WIDE, 0.1, perturbation=term, full_output=True)
    assert report.accurate.tolist() == [False, True]


def test_a_setup_reaches_the_generalized_equation(tmp_path):
    def link_with(lines):
        (tmp_path / "a.toml").write_text(text_of("bulow") + "[perturbation]\n" + lines)
        setup = nft.read_setup(tmp_path / "a.toml")
        return setup.channel.link.perturbation, setup.fiber

    q = sech(WIDE.t) + 0j
    term, fiber = link_with("gnlse = true\nbetas = [0.1, -1e-3]\n")
    truth = P.DelayedRaman(self_steepening=True, fiber=fiber)
    truth += P.HigherOrderDispersion([0.1, -1e-3], fiber=fiber)
    assert error(term(q, WIDE), truth(q, WIDE)) < 1e-14

    carrier = fiber.wavelength_nm
    wavelengths = np.array([1500.0, 1540, 1560, 1600])
    values = -2 * np.pi * LIGHT * fiber._beta2 / carrier**2 + 0.06 * (wavelengths - carrier)
    rows = f"wavelengths_nm = {wavelengths.tolist()}, dispersions = {values.tolist()}"
    term, _ = link_with(f"dispersion_table = {{{rows}}}\n")
    assert (
        error(term(q, WIDE), P.TabulatedDispersion(wavelengths, values, fiber=fiber)(q, WIDE)) == 0
    )
    with pytest.raises(ValueError, match="gnlse includes self_steepening"):
        link_with("gnlse = true\nself_steepening = true\n")
