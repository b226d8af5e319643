import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.links.parts import System
from jaxnft.links.receivers import shortlist
from tests.truth import MANAKOV, PAIR, complex_noise, error, slope

LINK = nft.Link(4.3365, nft.BandLimitedNoise(5e-4, 3.0))
PSK = nft.Constellation.psk(PAIR, [1, 1], [8, 8])
long = pytest.mark.long


def test_the_search_by_digits_finds_the_likeliest_of_all_symbols():
    lam, orders = 0.5j + np.arange(4), (4, 16, 2, 8)
    symbols = nft.ProductConstellation.psk(lam, np.ones(4), orders)
    system = System(symbols, None, None, 8, 1, 0.0, None)
    root = np.random.default_rng(0).normal(size=(16, 24)) * 0.04
    pooled = shortlist.from_covariance(root @ root.T, 4)
    every = np.indices(orders).reshape(4, -1).T
    noise = np.random.default_rng(1).normal(size=(200, 24)) @ root.T
    errors = noise[:, :4] + 1j * noise[:, 4:8], noise[:, 8:12] + 1j * noise[:, 12:]

    def both(d_lam, log_b):
        measured = shortlist.Spectra((lam + d_lam)[None], log_b[None])
        found = shortlist.shortlist(measured, pooled, system)
        scores = (shortlist.gaussian_scores(measured, d, pooled, system) for d in (found, every))
        return *(s.max() for s in scores), shortlist.gaussian_scores(
            measured, every[:1], pooled, system
        )

    listed, best, of_sent = jax.jit(jax.vmap(both))(*errors)
    np.testing.assert_allclose(listed, best, rtol=1e-12)
    truth = np.einsum("ni,ni->n", noise, np.linalg.solve(root @ root.T, noise.T).T)
    np.testing.assert_allclose(of_sent[:, 0], -truth / 2, rtol=1e-5)


def test_pilots_give_the_gordon_haus_slope_through_many_turns():
    d_lam = 0.05 * complex_noise(0, 4000, 1)
    expected = shortlist.Spectra(np.full((4000, 1), 0.5j), np.zeros((4000, 1), complex))
    log_b = np.log(np.exp(2.5j - 66 * d_lam + 0.1 * complex_noise(1, 4000, 1)))
    pooled = shortlist.from_pilots(shortlist.Spectra(0.5j + d_lam, log_b), expected, 30.0)
    assert error(pooled.slope, [[-66], [-66j]]) < 3e-3


def test_large_alphabets_become_products_with_the_same_symbols():
    large = nft.Constellation.psk(0.5j + np.arange(7), np.ones(7), [4] * 7, equation=MANAKOV)
    assert isinstance(large, nft.ProductConstellation) and large.orders == (4,) * 14
    listed = nft.Constellation.psk(PAIR, [2, 3], [[2, 4], [8, 1]], equation=MANAKOV)
    assert error(listed.b[1 * 32 + 3 * 8 + 2] * 2**0.5, [[-2, -3j], [2j, 3]]) < 1e-15
    width = 2 * np.arctanh(0.99)  # of sech² t
    one = nft.ProductConstellation.psk([0.5j], [1], [4], equation=MANAKOV)
    assert one.footprint() == pytest.approx((2, width, width / np.pi**2), rel=2e-3)


@long
def test_neighbors_cost_what_was_measured_by_hand_and_a_trained_receiver_mends_it(key):
    """19 % is from `darboux`, `propagate` and `detect` on 8,192 symbols in trains of 8."""
    plain = nft.simulate_errors(key, PSK, LINK, slot=10.8, trials=4096)
    assert plain.symbol_error_interval[0] < 0.19 < plain.symbol_error_interval[1]
    finer = nft.simulate_errors(key, PSK, LINK, slot=10.8, trials=4096, steps=2 * plain.steps)
    assert finer.symbol_error_rate == pytest.approx(plain.symbol_error_rate, abs=0.02)
    rx = nft.TrainedReceiver(4096)
    trained = nft.simulate_errors(key, PSK, LINK, slot=10.8, trials=4096, receiver=rx)
    assert trained.symbol_error_rate < 0.02 and trained.mutual_information > 5.85


@long
def test_with_a_filter_a_finer_grid_changes_nothing(key):
    link = nft.Link(2.0, nft.WhiteNoise(4e-3), loss=4.0, span=0.25)
    channel = nft.OpticalChannel(link, receiver_filter=nft.Filter(1.0))
    symbols, options = (
        nft.ProductConstellation.psk([0.5j], [1], [16]),
        {"slot": 8.0, "trials": 8192},
    )
    coarse = nft.simulate_errors(key, symbols, channel, **options)
    grid = nft.Grid(2 * coarse.grid.n, 8.0)
    fine = nft.simulate_errors(key, symbols, channel, grid=grid, steps=2 * coarse.steps, **options)
    assert coarse.symbol_error_rate > 0.02 and fine.grid == grid
    assert abs(fine.symbol_error_rate - coarse.symbol_error_rate) < 0.7 * np.ptp(
        coarse.symbol_error_interval
    )
    assert fine.error_vector_db == pytest.approx(coarse.error_vector_db, abs=0.15)


@long
def test_two_polarizations_err_as_their_covariance_says(key):
    symbols = nft.Constellation.psk([0.5j], [1], [16], equation=MANAKOV)
    noise, b = nft.BandLimitedNoise(0.007, 1.5), symbols.b[0]
    grid = nft.Grid.for_solitons([0.5j], b, equation=MANAKOV)
    matrix = nft.soliton_covariance([0.5j], b, grid, noise, equation=MANAKOV)
    polar = np.diag(nft.polar_covariance(matrix, b, equation=MANAKOV))
    channel = nft.OpticalChannel(noise, random_polarization=True)
    r = nft.simulate_errors(key, symbols, channel, slot=14.0, trials=32768)
    assert 10 ** (r.error_vector_db / 10) == pytest.approx(polar[2:].sum() / 2, rel=0.1)
    # The two phases err together, so the truth is the likeliest pair for Gaussian errors.
    phases = np.asarray(nft.polar_covariance(matrix, b, equation=MANAKOV))[4:, 4:]
    errors = np.random.default_rng(0).multivariate_normal([0, 0], phases, 200_000)
    gaps = errors[:, None] - np.pi / 8 * (np.mgrid[-1:2, -1:2].reshape(2, -1).T)[None]
    decided = np.einsum("nsi,ij,nsj->ns", gaps, np.linalg.inv(phases), gaps).argmin(1)
    assert r.symbol_error_rate == pytest.approx(np.mean(decided != 4), rel=0.25)


@long
def test_bulows_link_has_its_published_power_and_rate_and_beats_nfdmlab(key):
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "seven_eigenvalues.py")
    r, fiber = example["simulate"](key, trials=512), example["FIBER"]
    assert r.launch_power_dbm(fiber) == pytest.approx(1.66, abs=0.02)
    assert r.gbps(fiber, gross=True) == pytest.approx(6.99, abs=0.02)
    assert r.error_vector_db < -12.2 and r.bit_error_rate < 3.2e-3


SHORT = nft.Link(1.0, nft.BandLimitedNoise(4e-3, 1.5))
SMALL = nft.TrainedReceiver(2048)


@long
def test_the_gradient_passes_synthesis_fiber_and_transform(key):
    start, change = nft.Constellation.psk([0.5j], [1], [16]), complex_noise(2, 16, 1)
    loss = nft.TrainingLoss(key, start, SHORT, slot=8.0, symbols=64, receiver=nft.NearestReceiver())

    def along(h):
        moved = start.eigenvalues + 0.1 * h * change, start.b * (1 + h * change[::-1])
        return loss(key, nft.Constellation(*moved, start.labels))

    assert error(jax.jit(jax.grad(along))(0.0), slope(along, 1e-5)) < 1e-4


@long
def test_training_beats_psk_under_the_same_receiver_within_its_limits(key):
    options, vary = {"slot": 8.0, "receiver": SMALL}, ("phases", "magnitudes")
    design = nft.design_constellation(key, [0.5j], [1], 16, SHORT, vary=vary, steps=120, **options)
    psk = nft.Constellation.psk([0.5j], [1], [16])
    ours, theirs = (
        nft.simulate_errors(jax.random.key(1), c, SHORT, trials=8192, **options)
        for c in (design, psk)
    )
    assert ours.symbol_error_interval[1] < theirs.symbol_error_interval[0] / 2
    limits = np.array(psk.footprint(z=1.0)._replace(duration=8.0))
    assert (np.array(design.footprint(z=1.0)) <= limits * (1 + 1e-4)).all()
    assert sorted(design.labels) == list(range(16)) and design.history.shape == (120,)
