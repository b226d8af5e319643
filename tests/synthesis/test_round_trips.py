"""What the forward transform returns, `inverse` takes back; or it names the cause and the cure."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import complex_noise, error, full_band, qam_burst, round_trip, sech, sech_b

pytestmark = pytest.mark.long
GRID = nft.Grid(1024, 40.0)
T, XI = GRID.t, full_band(GRID)
NOISY = 0.3 * np.exp(-(T**2)) + 0.03 * np.sqrt(2) * complex_noise(0, GRID.n)


def without(spectrum, *names):
    return dataclasses.replace(spectrum, **dict.fromkeys(names))


def complains(message, grid, continuous, **options):
    """By a warning, which the tests turn into an error, or by a refusal."""
    with pytest.raises((ValueError, nft.AccuracyWarning), match=message):
        nft.inverse(grid, continuous=continuous, **options)


def test_a_burst_with_eigenvalues_just_above_the_line():
    grid = nft.Grid(4096, 256.0)
    q = qam_burst(0, grid, 192, 0.005)
    assert nft.discrete_spectrum(q, grid).eigenvalues.imag.min() < 2e-3
    assert error(round_trip(q, grid), q) < 1e-4


@pytest.mark.filterwarnings("ignore:At ξ = ")
@pytest.mark.parametrize("height", [1.5, 2.5])
def test_spectral_singularities(height):
    assert error(round_trip(height * sech(T), GRID), height * sech(T)) < 1e-8


@pytest.mark.parametrize("q", [NOISY, NOISY * (abs(T) < 3)], ids=["everywhere", "in a burst"])
def test_noise_on_the_full_band(q):
    assert error(round_trip(q, GRID), q) < 1e-6


def test_corrections_under_jit():
    c = nft.continuous_spectrum(NOISY, GRID, XI)
    assert (
        error(jax.jit(lambda c: nft.inverse(GRID, continuous=c, corrections=16))(c), NOISY) < 1e-4
    )


def test_give_a_as_well_and_of_the_same_pulse():
    q, solitons = 1.5 * sech(T), nft.DiscreteSpectrum([1j], [-1.0])
    c = nft.continuous_spectrum(q, GRID, XI + 1e-3)
    complains("Give a as well", GRID, without(c, "a"), discrete=solitons)
    complains("of the same pulse", GRID, dataclasses.replace(c, a=2 * c.a), discrete=solitons)
    assert error(nft.inverse(GRID, continuous=c, discrete=solitons), q) < 1e-8


def test_give_a_where_it_is_small_on_a_whole_stretch():
    grid = nft.Grid(1024, 60.0)
    q = 4.6 * sech(grid.t) ** (1 + 9.2j)
    c = nft.continuous_spectrum(q, grid, full_band(grid))
    complains("Give a as well", grid, without(c, "a"))
    assert error(nft.inverse(grid, continuous=c), q) < 1e-3


def test_give_b_instead():
    grid = nft.Grid(1024, 2.0)
    q = 125 * sech(25 * grid.t) ** (1 + 3j)
    c = nft.continuous_spectrum(q, grid, full_band(grid), focusing=False)
    complains("Give b instead", grid, without(c, "a", "b"))
    assert error(nft.inverse(grid, continuous=without(c, "a")), q) < 1e-3


def test_use_a_weaker_pulse():
    def spectrum(height):
        b = np.sinh(np.pi * height) * sech(np.pi * XI)
        return nft.ContinuousSpectrum(XI, b=b, focusing=False)

    complains("Use a weaker pulse", GRID, spectrum(4.7))
    assert error(nft.inverse(GRID, continuous=spectrum(3)), 3 * sech(T)) < 1e-5


def test_use_a_longer_window():
    xi = np.linspace(-10, 10, 2048)
    b = np.sqrt(-np.expm1(-10 * np.exp(-(xi**2)))) * np.exp(1j * np.sin(xi))
    complains("Use a longer", nft.Grid(1024, 5.0), nft.ContinuousSpectrum(xi, b=b))
    longer = nft.Grid(1024, 20.0)
    q = nft.inverse(longer, continuous=nft.ContinuousSpectrum(xi, b=b))
    assert error(nft.continuous_spectrum(q, longer, xi).b, b) < 1e-6


def test_use_more_samples():
    c = nft.ContinuousSpectrum(XI, b=np.sinh(np.pi) * sech(np.pi * XI / 4), focusing=False)
    complains("Use more samples", nft.Grid(96, 40.0), c)
    assert error(nft.inverse(GRID, continuous=c), 4 * sech(4 * T)) < 1e-5


def test_use_a_finer_xi_grid_or_give_a_and_b():
    q = 0.49 * sech(T)
    c = nft.continuous_spectrum(q, GRID, np.linspace(-8, 8, 257))
    complains("Use a finer one, or give a and b", GRID, without(c, "a", "b"))
    assert error(nft.inverse(GRID, continuous=c), q) < 1e-6
    finer = nft.continuous_spectrum(q, GRID, np.linspace(-8, 8, 8192))
    assert error(nft.inverse(GRID, continuous=without(finer, "a", "b")), q) < 1e-4


@pytest.mark.parametrize(("scale", "message"), [(4, "needs a finer one"), (0.02, "wider range")])
def test_a_xi_grid_that_cannot_do(scale, message):
    complains(message, GRID, nft.ContinuousSpectrum(scale * XI, b=sech_b(0.3, scale * XI)))
    q = nft.inverse(GRID, continuous=nft.ContinuousSpectrum(XI, b=sech_b(0.3, XI)))
    assert error(q, 0.3 * sech(T)) < 1e-7


def test_give_the_method():
    c = nft.continuous_spectrum(NOISY, GRID, XI, method=nft.Midpoint())
    complains("Give the method", GRID, c)
    assert error(nft.inverse(GRID, continuous=c, method=nft.Midpoint()), NOISY) < 1e-6
