import itertools
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnft as nft
from benchmarks.records import qam_burst
from jaxnft.base import checks
from jaxnft.scattering.continuous import coefficients
from jaxnft.scattering.discrete import batches
from jaxnft.scattering.discrete.solvers import SOLVERS
from jaxnft.scattering.search import crowd, locate
from jaxnft.synthesis.inverse import one_pass
from tests.dispatch.counting import compilations
from tests.truth import GRID, MANAKOV, WIDE, complex_noise, error, sech, sech_a

long = pytest.mark.long


def test_a_new_length_compiles_none_of_the_large_programs():
    def transform(n):
        grid, xi = nft.Grid(n, 40.0), np.linspace(-8, 8, n)
        q, b = 2.2 * sech(grid.t), -np.sin(0.2 * np.pi) * sech(np.pi * xi)
        for guess in (None, [1.6j, 0.6j]):
            assert error(nft.discrete_spectrum(q, grid, guess).eigenvalues, [1.7j, 0.7j]) < 1e-7
        assert error(nft.continuous_spectrum(q, grid, xi).b, b) < 1e-7
        back = nft.inverse(grid, continuous=nft.ContinuousSpectrum(xi, b=b))
        assert error(back, 0.2 * sech(grid.t)) < 1e-7

    transform(400)
    with compilations() as names:
        transform(439)
        transform(361)
    large = locate._on_the_line, locate.refined, batches.from_guesses
    large += coefficients.continuous_core, one_pass.estimate_batch
    assert not {f"jit({program.__name__})" for program in large} & set(names)


def test_padding_leaves_a_noisy_pulse_as_it_is():
    q, xi = 2.2 * sech(GRID.t) + 0.1 * complex_noise(0, GRID.n), np.linspace(-9, 9, 70)

    def both(q):
        s = nft.discrete_spectrum(q, GRID, [1.7j, 0.7j])
        return s.eigenvalues, s.b, nft.continuous_spectrum(q, GRID, xi).b

    for eager, traced in zip(both(q), jax.jit(both)(q), strict=True):
        assert error(eager, traced) < 1e-11


@pytest.mark.parametrize("phase", [1, 1j])
def test_a_pulse_with_no_real_or_no_imaginary_part_is_not_taken_for_zeros(phase):
    q, xi = 2.2 * phase * sech(GRID.t), np.linspace(-9, 9, 70)
    for guess in (None, [1.7j, 0.7j]):
        assert error(nft.discrete_spectrum(q, GRID, guess).eigenvalues, [1.7j, 0.7j]) < 1e-7
    assert error(nft.continuous_spectrum(q, GRID, xi).a, sech_a(2.2, xi)) < 1e-6


def test_the_quick_inverse_is_of_fourth_order():
    xi, errors = np.linspace(-10, 10, 400), []
    spectrum = nft.ContinuousSpectrum(xi, b=-np.sin(0.4 * np.pi) * sech(np.pi * xi))
    for grid in (nft.Grid(256, 50.0), nft.Grid(512, 50.0)):
        errors.append(error(nft.inverse(grid, continuous=spectrum, order=4), 0.4 * sech(grid.t)))
    assert errors[1] < 1e-5 and 14 < errors[0] / errors[1] < 18


def test_forty_eigenvalues_of_a_sech():
    grid, k = nft.Grid(4096, 40.0), np.arange(40)
    s = nft.discrete_spectrum(40.2 * sech(grid.t), grid)
    assert s.evidence.status == nft.Status.OK
    assert error(s.eigenvalues, 1j * (39.7 - k)) < 1e-8 and error(s.b, -((-1.0) ** k)) < 1e-6


@long
@pytest.mark.parametrize("equation", [nft.NLSE(), MANAKOV])
def test_a_gas_is_found_from_polynomials_alone(equation, monkeypatch):
    monkeypatch.setitem(SOLVERS, "newton", SOLVERS["newton"]._replace(locate=None))
    random, grid = np.random.default_rng(0), nft.Grid(4096, 160.0, 3.0)
    lam = random.uniform(-1, 1, 24) + 1j * np.sort(random.uniform(0.4, 1, 24))[::-1]
    b = complex_noise(1, *equation.shape, 24) * equation.spread(
        np.exp(lam.imag * random.uniform(-70, 70, 24))
    )
    s = nft.discrete_spectrum(nft.darboux(lam, b, grid, equation=equation), grid, equation=equation)
    slopes = ((lam[:, None] - lam[None] + np.eye(24)) / (lam[:, None] - lam[None].conj())).prod(1)
    assert error(s.eigenvalues, lam) < 1e-9 and np.abs(s.b / b - 1).max() < 1e-6
    assert np.abs(s.residues * equation.spread(slopes) / b - 1).max() < 1e-6


def test_amplitudes_beyond_the_range_of_doubles_are_flagged():
    heights, grid = np.linspace(2, 1, 20), nft.Grid(4096, 640.0, 320.0)
    q = (
        heights[:, None]
        * sech(heights[:, None] * (grid.t[None] - 32 * np.arange(19.5, 0, -1)[:, None]))
    ).sum(0)
    with pytest.warns(nft.AccuracyWarning, match="out of the range of doubles"):
        s = nft.discrete_spectrum(q, grid)
    assert error(s.eigenvalues, 0.5j * heights) < 1e-6


@long
def test_the_crowds_iteration_finds_what_newtons_does():
    grid = nft.Grid(1024, 24.0)
    q = 18.3 * sech(grid.t) * np.exp(0.5j * np.tanh(grid.t))  # with radiation
    many, newton = (nft.discrete_spectrum(q, grid, max_eigenvalues=k) for k in (None, 18))
    assert error(many.eigenvalues, newton.eigenvalues) < 1e-9
    assert np.abs(many.residues / newton.residues - 1).max() < 1e-6


@pytest.mark.long
def test_a_long_burst_of_qam_gives_all_its_eigenvalues():
    q, grid = qam_burst(1024, 1e-3)
    s = nft.discrete_spectrum(q, grid)
    evidence, lam = s.evidence, np.asarray(s.eigenvalues)
    assert s.accurate and lam.size == evidence.count > 50
    assert 4 * lam.imag.sum() < evidence.energy / 2  # most of it is radiation
    assert abs(evidence.energy_error) < 1e-4 * evidence.energy
    # Another integrator finds the highest and the lowest at zeros of its own a.
    ends = lam[[0, -1]]
    a = nft.a_coefficient(q, grid, [ends, ends + ends.imag], method=nft.CFQM())
    assert (abs(a[0]) < 1e-2 * abs(a[1])).all()


def test_an_eigenvalue_on_the_real_line_is_counted_as_missing():
    with pytest.warns(nft.AccuracyWarning, match="All 2 .* found; at most 1 are missing"):
        s = nft.discrete_spectrum(2.5 * sech(WIDE.t), WIDE)
    assert s.evidence.undecided == 1 and s.eigenvalues == pytest.approx([2j, 1j], abs=1e-7)


@long
def test_a_crowd_that_no_polynomial_holds_is_retried_on_finer_cells_or_refused(monkeypatch):
    grid, find, calls = nft.Grid(1024, 24.0), crowd.find, itertools.count()
    q = 18.3 * sech(grid.t)
    monkeypatch.setattr(checks, "MAX_EIGENVALUES", 17)  # too many for Newton's method
    monkeypatch.setattr(crowd, "find", lambda *given: find(*given) if next(calls) else None)
    assert error(nft.discrete_spectrum(q, grid).eigenvalues, 1j * (17.8 - np.arange(18))) < 1e-7
    monkeypatch.setattr(crowd, "find", lambda *given: None)
    with pytest.raises(ValueError, match="is 18, above the limit of 17"):
        nft.discrete_spectrum(q, grid)


@pytest.mark.long
def test_a_condensate_of_128_solitons_comes_back_whole():
    grid, q = nft.Grid(4096, 600.0), np.load(Path(__file__).parents[1] / "data" / "condensate.npy")
    lam = 1j * np.sqrt(1 - ((np.arange(128) + 0.5) / 128) ** 2)
    b = np.exp(2j * np.pi * np.random.default_rng(0).random(128))
    # `darboux` takes a minute for these samples, so they are kept. Their energy is 4 Σ Im λ.
    assert np.sum(abs(q) ** 2) * grid.dt == pytest.approx(4 * lam.imag.sum(), rel=1e-7)
    found = nft.discrete_spectrum(q, grid, estimate_error=True)
    assert found.accurate and found.valid.sum() == 128
    for errors, estimates, limit in (
        (abs(found.eigenvalues - lam), found.errors.eigenvalues, 1e-7),
        (abs(found.b - b), found.errors.b, 2e-4),
    ):
        assert errors.max() < limit and estimates.max() == pytest.approx(errors.max(), rel=0.5)
    with pytest.warns(nft.AccuracyWarning, match="too small for the range of doubles"):
        followed = nft.discrete_spectrum(q, grid, lam)
    assert set(followed.status.tolist()) == {nft.Status.OK, nft.Status.OUT_OF_RANGE}
    assert abs(followed.b - b)[followed.valid].max() < 1e-4
