import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import jaxnft as nft
from jaxnft import Status
from tests.truth import WIDE, complex_noise, error, rectangle, sech, sech_spectrum

FINE = nft.Grid(2048, 50.0)
T = FINE.t


def search(q, grid=FINE, **options):
    s = nft.discrete_spectrum(q, grid, **options)
    assert s.evidence.status == Status.OK and s.evidence.count == s.eigenvalues.size
    return s


@pytest.mark.parametrize("amplitude", [0, 0.4, 0.52, 1.4999, 1.5001, 24.3])
def test_sech_has_exactly_its_eigenvalues(amplitude):
    lam, b = sech_spectrum(amplitude)
    s = search(amplitude * sech(T))
    np.testing.assert_allclose(s.eigenvalues, lam, atol=1e-7)
    np.testing.assert_allclose(s.b, b, atol=1e-6)
    assert s.evidence.energy == pytest.approx(2 * amplitude**2)
    assert abs(s.evidence.energy_error) <= 1e-5 * s.evidence.energy + 1e-10


@pytest.mark.parametrize("lam", [[0.501j, 0.5j], [-20 + 0.5j, 20 + 0.5j]])
def test_close_and_far_pairs_in_the_promised_order(lam):
    s = search(nft.darboux(lam, [1, 1j], FINE))
    np.testing.assert_allclose(s.eigenvalues, lam, atol=1e-5)
    np.testing.assert_allclose(s.b, [1, 1j], atol=1e-3)


def test_32_solitons_over_the_plane():
    random = np.random.default_rng(0)
    lam = random.uniform(-4, 4, 32) + 1j * np.linspace(2, 0.5, 32)
    b = np.exp(2j * np.pi * random.random(32))
    s = search(nft.darboux(lam, b, FINE))
    assert error(s.eigenvalues, lam) < 1e-8 and error(s.b, b) < 1e-6


def test_a_rectangle():
    grid = nft.Grid(64, 4.0)
    s = search(np.full(64, 3.0), grid, method=nft.Midpoint())
    heights = np.linspace(2.999, 0.001, 500)

    def a(eta):
        return rectangle(3.0, 4.0, 1j * eta)[0].real

    changes = np.flatnonzero(np.diff(np.sign(a(heights))))
    assert error(s.eigenvalues, [1j * brentq(a, *heights[i : i + 2]) for i in changes]) < 1e-10


def test_a_chirped_shifted_pulse():
    s = search(3.5 * sech(T - 3) ** (1 + 3j) * np.exp(-4j * T))
    assert error(s.eigenvalues, 2 + sech_spectrum(np.sqrt(3.5**2 - 3**2 / 4))[0]) < 1e-9


def test_strong_noise_adds_eigenvalues_just_above_the_line():
    q = 2.2 * sech(T) + 0.5 * complex_noise(0, T.size)
    s = search(q)
    # An independent count: the winding of a on a far denser line, without the search's corrections.
    a = np.asarray(nft.continuous_spectrum(q, FINE, np.linspace(-64, 64, 2**19)).a)
    assert s.eigenvalues.size == round(np.angle(a[1:] / a[:-1]).sum() / (2 * np.pi)) > 2
    assert np.abs(nft.a_coefficient(q, FINE, s.eigenvalues)).max() < 1e-9


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_random_spectrum_comes_back(seed):
    random = np.random.default_rng(seed)
    lam = random.uniform(-2, 2, 4) + 1j * np.sort(random.uniform(0.5, 1.5, 4))[::-1]
    b = np.exp(random.normal(size=4) + 2j * np.pi * random.random(4))
    s = search(nft.darboux(lam, b, FINE))
    assert error(s.eigenvalues, lam) < 1e-7 and error(s.b, b) < 1e-5


def test_a_real_zero_is_named_and_is_no_eigenvalue():
    with pytest.warns(nft.AccuracyWarning, match="zero on the real line"):
        s = nft.discrete_spectrum(1.5 * sech(T) * np.exp(-2j * T), FINE)
    assert error(s.eigenvalues, [1 + 1j]) < 1e-9
    assert s.evidence.status == Status.REAL_ZERO and s.evidence.real_zero == pytest.approx(
        1, abs=1e-5
    )


def test_a_double_eigenvalue_is_named():
    q = 4 * (np.cosh(T) - T * np.sinh(T)) / (np.cosh(2 * T) + 2 * T**2 + 1)  # at 0.5j
    with pytest.warns(nft.AccuracyWarning, match="double eigenvalue"):
        s = nft.discrete_spectrum(q, FINE)
    assert s.status.tolist() == [Status.DOUBLE_EIGENVALUE] * 2


def chirped(height, rate, grid):
    lam, _ = sech_spectrum(np.sqrt(height**2 - rate**2 / 4))
    return height * sech(grid.t) ** (1 + 1j * rate), lam


def test_where_the_real_line_drowns_the_search_returns_what_lies_above():
    q, lam = chirped(20, 30, FINE)
    with pytest.warns(nft.AccuracyWarning, match="strip below is unknown"):
        s = nft.discrete_spectrum(q, FINE)
    assert s.evidence.status == Status.ILL_CONDITIONED and s.evidence.count >= 3
    assert error(s.eigenvalues, lam[lam.imag > s.evidence.unknown_below]) < 1e-5


def test_a_guess_ends_at_the_rounding_floor_and_fails_beneath_it():
    q, lam = chirped(20, 30, FINE)
    with pytest.warns(nft.AccuracyWarning, match="ILL_CONDITIONED"):
        s = nft.discrete_spectrum(q, FINE, lam[[2, 6]] + 0.01)
    assert s.status.tolist() == [Status.OK, Status.ILL_CONDITIONED]
    assert error(s.eigenvalues[0], lam[2]) < 1e-5


@pytest.mark.long
@pytest.mark.parametrize(("height", "rate"), [(10, 14), (12, 16)])
def test_every_eigenvalue_of_a_strongly_chirped_pulse(height, rate):
    grid = nft.Grid(4096, 80.0)
    q, lam = chirped(height, rate, grid)
    np.testing.assert_allclose(search(q, grid).eigenvalues, lam, rtol=0, atol=2e-5)
    assert error(nft.discrete_spectrum(q, grid, lam[-1] + 0.02).eigenvalues, lam[-1:]) < 5e-5


@pytest.mark.long
def test_the_search_refines_when_the_evidence_disagrees():
    grid = nft.Grid(64, 20.0)  # Im λ dt is large, and the count from the band's edges is in doubt
    q = 6.3 * sech(grid.t)
    with pytest.warns(nft.AccuracyWarning, match="Found"):
        assert (
            nft.discrete_spectrum(q, grid, max_eigenvalues=8).evidence.status == Status.INCOMPLETE
        )
    assert error(search(q, grid).eigenvalues, sech_spectrum(6.3)[0]) < 1e-5


@pytest.mark.long
def test_a_batch_pads_never_cuts_and_differentiates():
    def heights(scale):
        pulses = scale * np.outer([0.3, 1.2, 3.2], sech(WIDE.t))
        s = nft.discrete_spectrum(pulses, WIDE, max_eigenvalues=2)
        return s.eigenvalues.imag, s.status

    slopes, status = jax.jit(jax.jacfwd(heights, has_aux=True))(1.0)
    too_many = [Status.TOO_MANY_EIGENVALUES] * 2
    assert status.tolist() == [[Status.EMPTY] * 2, [Status.OK, Status.EMPTY], too_many]
    assert slopes[1, 0] == pytest.approx(1.2, abs=1e-8)
