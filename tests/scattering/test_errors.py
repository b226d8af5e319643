"""Measured errors against true ones, and the promise of `.accurate`."""

import functools

import jax
import numpy as np
import pytest

import jaxnft as nft
from benchmarks import calibration, populations
from jaxnft.base.xla.loops import where_needed
from jaxnft.links.simulation.layout import as_channel, lay_out
from jaxnft.scattering.integrators import finer
from tests.truth import (
    B2,
    GRID,
    LAM,
    MANAKOV,
    OPPOSED,
    PAIR,
    B,
    complex_noise,
    rectangle,
    sech,
    sech_a,
    sech_b,
)

COARSE, KICKS, KDV = nft.Grid(256, 64.0), nft.Kicks(), nft.KdV()
CLOSE = np.array([0.6j, 0.61j])
long = pytest.mark.long
lenient = pytest.mark.filterwarnings("ignore::jaxnft.AccuracyWarning")


def assert_within(estimate, error, factor=2):
    """Each error must be worth estimating."""
    assert np.shape(estimate) == np.shape(error) and np.all(abs(error) > 1e-11)
    np.testing.assert_array_less(abs(np.log(estimate / abs(error))), np.log(factor))


@lenient
@pytest.mark.parametrize(
    ("method", "equation"),
    [
        (KICKS, nft.NLSE()),
        (nft.Midpoint(), nft.NLSE()),
        pytest.param(nft.CFQM(), nft.NLSE(), marks=long),
        pytest.param(nft.FourierCollocation(), nft.NLSE(), marks=long),
        pytest.param(KICKS, MANAKOV, marks=long),
        pytest.param(nft.Midpoint(), KDV, marks=long),
    ],
    ids=str,
)
def test_the_errors_of_solitons_are_their_distances_from_the_truth(method, equation):
    lam, b = (1j * LAM.imag, np.array([2, -0.7])) if equation.real else (LAM, B)
    b = B2 if equation.shape else b
    # Collocation is exact until its window is short.
    is_exact = isinstance(method, nft.FourierCollocation)
    grid = nft.Grid(256, 24.0) if is_exact else nft.Grid(365, 44.0)
    q = nft.darboux(lam, b, grid, equation=equation)
    options = {"method": method, "equation": equation, "estimate_error": True}
    transform = functools.partial(nft.discrete_spectrum, grid=grid, guess=lam, **options)
    s = transform(q)
    if not is_exact:
        assert_within(s.errors.eigenvalues, s.eigenvalues - lam)
        assert_within(s.errors.positions, s.positions - nft.DiscreteSpectrum(lam, b).positions, 3)
    assert_within(s.errors.b[..., 1], (s.b - b)[..., 1], 3)
    # That of a residue adds the shares of b and of a′, so it errs on the safe side.
    slopes = [np.prod(x - np.delete(lam, k)) / np.prod(x - lam.conj()) for k, x in enumerate(lam)]
    wrong_by = abs(s.residues - b / slopes).max()
    assert wrong_by / 3 < s.residue_errors.max() < 30 * wrong_by


@long
@lenient
def test_a_search_and_a_traced_batch_measure_the_default_methods_error():
    """The samples are those of a band-limited pulse, which finer cells hold as well."""
    q = 3.3 * sech(COARSE.t)
    fine, grid = populations.interpolated(q, COARSE, nft.NLSE())
    truth = nft.discrete_spectrum(fine, grid)
    found = nft.discrete_spectrum(q, COARSE, estimate_error=True)
    assert_within(found.errors.eigenvalues, found.eigenvalues - truth.eigenvalues, 1.2)
    assert "errors=DiscreteErrors(" in repr(found) and truth.errors is None

    def errors(q):
        return nft.discrete_spectrum(q, COARSE, truth.eigenvalues, estimate_error=True).errors

    traced = jax.jit(jax.vmap(errors))(np.array([q, np.nan * q]))
    np.testing.assert_allclose(traced.eigenvalues[0], found.errors.eigenvalues, rtol=1e-3)
    assert np.isnan(traced.eigenvalues[1]).all() and np.isnan(traced.b[1]).all()


@pytest.mark.parametrize("method", [KICKS, nft.Midpoint()], ids=str)
def test_the_errors_on_the_real_line(method):
    grid, xi = nft.Grid(512, 56.0), np.array([0.4, 1.0, 2.0])
    q = np.outer([1.3, 2.2], sech(grid.t))
    transform = functools.partial(
        nft.continuous_spectrum, grid=grid, xi=xi, method=method, estimate_error=True
    )
    a, b = sech_a(2.2, xi), sech_b(2.2, xi)
    for c in (transform(q[1]), jax.tree.map(lambda x: x[1], jax.jit(jax.vmap(transform))(q))):
        assert_within(c.errors.a, c.a - a)
        assert_within(c.errors.b, c.b - b)
        assert_within(c.errors.reflection, c.reflection - b / a)
        assert c.accurate


@long
@lenient
def test_the_errors_of_a_very_long_pulse_by_coarser_cells(monkeypatch):
    q, xi = 2.2 * sech(COARSE.t), np.linspace(-6, 6, 64)
    truth = nft.continuous_spectrum(*populations.interpolated(q, COARSE, nft.NLSE()), xi)
    usual = nft.continuous_spectrum(q, COARSE, xi, estimate_error=True)
    assert_within(usual.errors.a, usual.a - truth.a, 1.2)
    monkeypatch.setattr(finer, "_VERY_LONG", COARSE.n - 1)
    lean = nft.continuous_spectrum(q, COARSE, xi, estimate_error=True)
    assert_within(lean.errors.a, 3 * (lean.a - truth.a), 1.5)


def test_midpoint_is_exact_for_steps_and_says_so():
    grid, xi = nft.Grid(256, 8.0), np.array([0.4, 1.0, 2.0])
    q, options = 1.0 * (abs(grid.t) < 2), {"method": nft.Midpoint(), "estimate_error": True}
    s = nft.discrete_spectrum(q, grid, [0.8j], **options)
    c = nft.continuous_spectrum(q, grid, xi, **options)
    assert abs(rectangle(1.0, 4.0, np.asarray(s.eigenvalues))[0]) < 1e-13
    assert s.accurate and max(s.errors.eigenvalues.max(), c.errors.b.max()) < 1e-14


def test_kicks_are_not_accurate_on_a_close_pair_and_its_neighbors_stay_so():
    grid = nft.Grid(256, 40.0)
    q = np.array([nft.darboux(lam, [1, 1], grid) for lam in (CLOSE, [0.6j, 0.4j])])
    # Off the imaginary axis, where symmetry could hold the iteration between the kicks' two roots.
    guesses = np.array([CLOSE + np.array([1e-3, -1e-3]), [0.6j, 0.4j]])

    def transform(q, guess):
        return nft.discrete_spectrum(q, grid, guess, method=KICKS)

    with pytest.warns(nft.AccuracyWarning, match="too coarse for Kicks.*off by up to 1.4e-02"):
        assert not transform(q[0], guesses[0]).accurate
    with pytest.warns(nft.AccuracyWarning, match="in 1 of 2 pulses"):
        assert transform(q, guesses).accurate.tolist() == [False, True]
    assert jax.jit(jax.vmap(transform))(q, guesses).accurate.tolist() == [False, True]


@long
@lenient
def test_kicks_are_accurate_in_noise_stronger_than_the_pulse():
    clean = np.asarray(nft.darboux(PAIR, OPPOSED, GRID))
    q = clean[None] + np.sqrt(2 * np.mean(abs(clean) ** 2)) * complex_noise(0, 128, GRID.n)
    quick, truth = (nft.discrete_spectrum(q, GRID, PAIR, method=m) for m in (KICKS, nft.Magnus()))
    good = (abs(quick.eigenvalues / truth.eigenvalues - 1) < 5e-4).all(1)
    good &= (abs(quick.b / truth.b - 1) < 5e-3).all(1)
    assert good.sum() > 100 and quick.accurate[good].all()


@long
def test_simulations_do_not_choose_kicks_for_a_close_pair(key):
    grid, noise = nft.Grid(256, 40.0), nft.WhiteNoise(1e-4)
    for lam, method in ((CLOSE, nft.Magnus()), ([0.6j, 0.4j], KICKS)):
        q = nft.darboux(lam, [1, -1 if method == KICKS else 1], grid)
        assert nft.monte_carlo(key, q, grid, noise, lam, trials=512).method == method
    q = nft.darboux(CLOSE, [1, 1], grid)
    with pytest.warns(nft.AccuracyWarning, match="too coarse for Kicks"):
        nft.monte_carlo(key, q, grid, noise, CLOSE + [1e-3, -1e-3], trials=512, method=KICKS)


def test_links_do_not_choose_kicks_for_a_close_pair():
    channel = as_channel(nft.WhiteNoise(0.03))
    for lam, method in ((CLOSE, nft.Magnus()), (PAIR, KICKS)):
        symbols = nft.Constellation.psk(lam, [1, 1], [2, 2])
        assert lay_out(symbols, channel, None, None).system.method == method


@long
@lenient
@pytest.mark.parametrize("family", ["close pairs", "chirps", "noise"])
def test_a_slice_of_the_calibration(family):
    pulses = populations.FAMILIES[family](np.random.default_rng(0), 128)
    quick, default = (calibration.tally(pulses, method) for method in (KICKS, nft.Magnus()))
    assert quick.wrong > 0 or family == "noise"  # or else nothing would be tested
    for found in (quick, default):
        assert found.wrong_but_accurate == 0 and found.right_but_flagged <= 0.02 * found.right
        assert found.within_ten >= 0.95 * found.estimates > 0


def test_only_the_needed_elements_of_a_batch_are_computed():
    needed, x = np.arange(12).reshape(3, 4) % 3 == 1, np.arange(1.0, 13).reshape(3, 4)
    square = where_needed(lambda x: x * x, 3)
    np.testing.assert_array_equal(jax.vmap(jax.vmap(square))(needed, x), needed * x**2)
    assert square(np.True_, 3.0) == 9 and square(np.False_, 3.0) == 0
