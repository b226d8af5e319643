import re

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.synthesis.darboux import kernel, steps
from jaxnft.synthesis.darboux.seeds import seeds
from tests.truth import UNIT_NOISE, complex_noise, error, exact_multisoliton, sech, sech_spectrum


def in_phase(count):
    """count · sech t at its greatest compression, where its peak is count²."""
    return 1j * (np.arange(count) + 0.5), np.ones(count), nft.Grid(41, 2 / count)


LAM, B, GRID = in_phase(32)
at_a_few_times = pytest.mark.filterwarnings("ignore:The samples are aliased")


def deviation(q):
    return error(q[::5], exact_multisoliton(LAM, B, GRID.t[::5]))


def test_an_eager_call_takes_the_digits_that_it_needs():
    assert deviation(nft.darboux(LAM, B, GRID)) < 1e-10


def test_doubles_warn_of_their_error_and_give_nan_where_nothing_can_warn():
    with pytest.warns(nft.AccuracyWarning, match='all digits.*precision="auto"'):
        assert deviation(nft.darboux(LAM, B, GRID, precision="double")) > 0.01
    q = jax.vmap(lambda b: nft.darboux(LAM, b, GRID))(np.array([B, (-1) ** np.arange(32)]))
    assert np.isnan(q[0]).all() and error(q[1], 32 * sech(GRID.t)) < 1e-10


def test_an_unknown_precision_is_named():
    with pytest.raises(ValueError, match='"extended"'):
        nft.darboux(LAM, B, GRID, precision="quad")


def test_the_tuned_kernel_equals_the_steps():
    lam, b = complex_noise(0, 5).real + 1j * np.linspace(2, 0.3, 5), complex_noise(1, 1, 5)

    def dressed(lam):
        start = seeds(lam, b, -9.0, 0.2, 99)
        return steps.dress(start.lam, start.vectors)

    by_steps = jax.jit(dressed)(lam)
    assert error(jax.jit(lambda: kernel.pulse(lam, b, -9.0, 0.2, 99))(), by_steps) < 1e-13


@pytest.mark.long
@pytest.mark.optimized
def test_extended_precision_under_jit_and_grad():
    def peak(scale):
        q = nft.darboux(LAM * scale, B, GRID, precision="extended")
        return abs(q[20]), q

    slope, q = jax.jit(jax.jacfwd(peak, has_aux=True))(1.0)
    assert deviation(q) < 1e-10 and slope == pytest.approx(32**2, rel=1e-8)


@pytest.mark.long
@pytest.mark.optimized
@at_a_few_times
@pytest.mark.parametrize("count", [50, 100])
def test_a_gas_in_phase_peaks_at_twice_the_sum_of_its_heights(count):
    random = np.random.default_rng(0)
    lam = random.normal(0, 3, count) + 1j * np.sqrt(random.chisquare(3, count))
    peak = abs(nft.darboux(lam, np.ones(count), nft.Grid(41, 2.0))[20])
    assert peak == pytest.approx(2 * lam.imag.sum(), rel=1e-10)


@pytest.mark.long
@pytest.mark.optimized
@at_a_few_times
def test_256_sech_is_right_and_256_in_phase_are_beyond_reach():
    grid, (lam, b) = nft.Grid(41, 8.0), sech_spectrum(256)
    assert error(nft.darboux(lam, b, grid), 256 * sech(grid.t)) < 1e-10
    with pytest.warns(nft.AccuracyWarning, match="estimated relative error.*Use fewer"):
        nft.darboux(*in_phase(256))


@pytest.mark.long
@pytest.mark.optimized
def test_what_is_built_on_the_step_knows_its_loss_too():
    assert deviation(nft.inverse(GRID, discrete=nft.DiscreteSpectrum(LAM, B))) < 1e-10
    with pytest.warns(nft.AccuracyWarning, match="lost"):
        nft.jost_solutions(LAM, B, GRID, precision="double")
    with pytest.warns(nft.AccuracyWarning, match="lost"):
        nft.add_solitons(np.zeros(GRID.n), GRID, LAM, B)


@pytest.mark.long
@pytest.mark.optimized
def test_the_covariance_of_solitons_in_phase_states_an_error_that_covers_its_own():
    (lam, b, _), grid = in_phase(16), nft.Grid(2**14, 24.0)

    def with_error(b, **options):
        with pytest.warns(nft.AccuracyWarning, match="lost") as caught:
            matrix = np.asarray(nft.soliton_covariance(lam, b, grid, UNIT_NOISE, **options))
        return matrix[:32, :32], float(re.search(r"error (\S+)\)", str(caught[0].message))[1])

    # A common phase changes every rounding error, but not the covariance of the eigenvalues.
    (one, stated), (other, _) = with_error(b), with_error(b * np.exp(0.7j))
    deviations = np.sqrt(np.diag(one))
    assert np.abs((one - other) / np.outer(deviations, deviations)).max() < stated
    assert stated < with_error(b, precision="double")[1] / 10
