"""What returns a pulse or a path is right or flagged, and knows its error."""

import jax
import numpy as np
import pytest

import jaxnft as nft
from benchmarks import reports
from tests.truth import error, full_band, sech, sech_a, sech_b

GRID, P = reports.GRID, nft.perturbation
FAR_APART = np.array([4.854 + 0.794j, -4.854 + 0.761j])
long = pytest.mark.long


@pytest.mark.filterwarnings("ignore::jaxnft.AccuracyWarning")
@pytest.mark.parametrize(
    ("name", "count", "share"),
    [
        ("darboux", 40, 0.95),
        pytest.param("propagate", 40, 0.95, marks=long),
        pytest.param("inverse", 40, 0.85, marks=long),
        pytest.param("inverse near a zero", 60, 0.95, marks=long),
    ],
)
def test_a_slice_of_each_population(name, count, share):
    found = reports.tally(name, count)
    assert found.wrong > 0 and found.wrong_but_accurate == 0
    assert found.within_ten >= share * found.estimates > 0


def test_darboux_flags_samples_that_alias_though_their_band_ends_empty():
    with pytest.warns(nft.AccuracyWarning, match="aliased.*Grid.for_solitons"):
        q = nft.darboux(FAR_APART, [1, 1], GRID)
    with pytest.warns(nft.AccuracyWarning, match="aliased"):
        nft.inverse(GRID, discrete=nft.DiscreteSpectrum(FAR_APART, [1, 1]))
    found = nft.discrete_spectrum(q, GRID, FAR_APART)
    assert found.accurate and abs(found.eigenvalues - FAR_APART).max() > 5e-3
    traced = jax.jit(jax.vmap(lambda lam: nft.darboux(lam, [1, 1], GRID, full_output=True)[1]))
    reports = traced(np.array([FAR_APART, FAR_APART.real / 5 + 1j * FAR_APART.imag]))
    assert reports.accurate.tolist() == [False, True]


@pytest.mark.parametrize("lam", [FAR_APART, np.array([6 + 0.5j, -6 + 0.5j])], ids=str)
def test_the_grid_for_solitons_holds_the_tones_that_they_mix(lam):
    grid = nft.Grid.for_solitons(lam, [1, 1])
    found = nft.discrete_spectrum(nft.darboux(lam, [1, 1], grid), grid, lam)
    assert abs(found.eigenvalues - lam).max() < 1e-6


def test_too_few_steps_of_the_users_own_get_a_warning():
    q = np.outer([0.1, 1], sech(GRID.t))
    with pytest.warns(nft.AccuracyWarning, match="steps are too long"):
        nft.propagate(q[1], GRID, 20.0, steps=10)
    assert error(nft.propagate(q[1], GRID, 20.0, steps=200), q[1] * np.exp(20j)) < 1e-3
    with pytest.warns(nft.AccuracyWarning, match="steps are too long"):
        nft.propagate(q, GRID, 1.5, steps=3, order=2)  # only for the second pulse


@long
def test_inverse_refuses_a_peak_of_the_reflection_that_xi_misses():
    xi = full_band(GRID)
    spectrum = nft.ContinuousSpectrum(xi, reflection=sech_b(0.497, xi) / sech_a(0.497, xi))
    with pytest.raises(ValueError, match="too coarse to resolve b/a"):
        nft.inverse(GRID, continuous=spectrum)


@long
def test_adiabatic_measures_an_error_that_its_radiation_does_not_show():
    """A filter damps the radiation of these solitons, and not what that has done to them."""
    lam, b, grid = np.array([0.75j, 0.5j]), np.array([1.0, 1.0]), nft.Grid(512, 64.0)

    def way(strength):
        return P.adiabatic(lam, b, grid, 6.0, P.GuidingFilter(strength))

    with pytest.warns(nft.AccuracyWarning, match="theory is poor here: λ is off"):
        found = way(0.05)
    q = nft.propagate(nft.darboux(lam, b, grid), grid, 6.0, perturbation=P.GuidingFilter(0.05))
    truth = nft.discrete_spectrum(q, grid).eigenvalues
    assert found.radiation < 0.01 and not found.accurate
    error = abs(found.eigenvalues - truth).max() / found.eigenvalues.imag.max()
    np.testing.assert_allclose(found.error, error, rtol=0.01)
    traced = jax.jit(jax.vmap(way))(np.array([0.05, 0.001]))
    assert traced.accurate.tolist() == [False, True]
    np.testing.assert_allclose(traced.error[0], found.error, rtol=0.01)
