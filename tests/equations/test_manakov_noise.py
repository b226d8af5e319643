import numpy as np
import pytest

import jaxnft as nft
from tests.truth import B2, LAM, MANAKOV, PAIR, UNIT_NOISE, WIDE, B, error, slope, turning

DUAL = {"equation": MANAKOV}
long = pytest.mark.long


def pulse(lam=LAM, b=B2):
    return np.asarray(nft.darboux(lam, b, WIDE, **DUAL))


def covariance(b=B2):
    return np.asarray(nft.soliton_covariance(LAM, b, WIDE, UNIT_NOISE, **DUAL))


def gram_matrix():
    """JᴴJ dt, with the derivatives J of the pulse by finite differences."""
    changes = [unit * row for unit in (1, 1j) for row in np.eye(6)]
    changes = [changes[i] for i in (0, 1, 6, 7, 2, 3, 4, 5, 8, 9, 10, 11)]
    columns = [
        slope(lambda h, c=c: pulse(LAM + h * c[:2], B2 + h * c[2:].reshape(2, 2))) for c in changes
    ]
    jacobian = np.reshape(columns, (12, -1))
    return jacobian.conj() @ jacobian.T * WIDE.dt


def test_the_covariance_is_the_symplectic_one():
    gram = gram_matrix()
    inverse = np.linalg.inv(gram.imag)
    assert error(covariance(), inverse @ gram.real @ inverse.T / 2) < 1e-7


def test_noise_in_an_empty_polarization_moves_only_its_own_b():
    of_lambda, of_b = nft.variances(covariance([B, 0 * B]), **DUAL)
    scalar = nft.variances(nft.soliton_covariance(LAM, B, WIDE, UNIT_NOISE))
    assert error(of_lambda, scalar[0]) < 1e-12 and error(of_b[0], scalar[1]) < 1e-12
    assert (of_b[1] > 0.01).all()


def test_units_take_eight_ninths_of_gamma():
    one, two = nft.Fiber(time_scale_ps=50.0), nft.Fiber(time_scale_ps=50.0, **DUAL)
    assert two.power_unit_w == pytest.approx(9 / 8 * one.power_unit_w)
    assert two.link(100.0).noise.psd == pytest.approx(8 / 9 * one.link(100.0).noise.psd)


def test_a_batch_of_two_spectra_evolves_soliton_by_soliton():
    lam, b = np.array([LAM, 2 * LAM]), np.array([B2, B2])
    evolved = nft.evolve(nft.DiscreteSpectrum(lam, b), 0.3, **DUAL).b
    assert error(evolved[1], B2 * np.exp(4j * lam[1] ** 2 * 0.3)) < 1e-14


@long
def test_the_cramer_rao_bound():
    bound = nft.cramer_rao_bound(LAM, B2, WIDE, UNIT_NOISE, **DUAL)
    assert error(bound, np.linalg.inv(gram_matrix().real) / 2) < 1e-7


@long
def test_formulas_autodiff_and_finite_differences_agree_off_the_solitons():
    q, xi, change = pulse() + turning(WIDE.t + 1, 0.2), [0.3, -1.0], turning(WIDE.t - 1) * (1 + 2j)
    maps = [
        nft.noise_map(q, WIDE, LAM, derivative=d, xi=xi, **DUAL) for d in ("analytic", "autodiff")
    ]
    assert error(maps[0].D, maps[1].D) < 1e-6 and error(maps[0].H, maps[1].H) < 1e-6

    def results(h):
        s = nft.discrete_spectrum(q + h * change, WIDE, LAM, **DUAL)
        c = nft.continuous_spectrum(q + h * change, WIDE, xi, **DUAL)
        return np.concatenate([np.ravel(x) for x in (s.eigenvalues, s.b, c.a, c.b)])

    for linear in maps:
        moved = np.vstack(linear.on_samples()) @ np.append(change.real, change.imag)
        assert error(moved, slope(results)) < 1e-6
    alone = nft.noise_map(pulse(), WIDE, LAM, **DUAL)
    assert error(nft.covariance(alone, UNIT_NOISE), covariance()) < 1e-8


@long
def test_monte_carlo_bears_out_the_covariance(key):
    r = nft.monte_carlo(key, pulse(), WIDE, nft.WhiteNoise(1e-5), LAM, trials=2048, keep=3, **DUAL)
    assert r.b.shape == (3, 2, 2) and r.failures == 0
    assert np.abs((r.covariance - 1e-5 * covariance()) / r.covariance_error).max() < 4


@long
def test_the_bias_of_one_soliton():
    grid, noise = nft.Grid(64, 20.0), nft.WhiteNoise(1e-3)
    q = np.array([0.6, 0.8j])[:, None] / np.cosh(grid.t)
    bias = nft.second_order_bias(q, grid, noise, [0.5j], probes=8, **DUAL)
    # The mean of the second-order term, from second differences along every axis.
    axes = np.concatenate([np.eye(128), 1j * np.eye(128)]).reshape(-1, 2, 64) * 1e-3
    s = nft.discrete_spectrum(q + np.concatenate([axes, -axes, 0 * axes]), grid, [0.5j], **DUAL)
    values = np.hstack([s.eigenvalues, s.b[..., 0]]).reshape(3, -1, 3).sum(1)
    lam, *b = (values[0] + values[1] - 2 * values[2]) / 1e-6 * noise.psd / grid.dt / 4
    assert error(bias.shift, [lam.real, lam.imag, *np.real(b), *np.imag(b)]) < 1e-4


@long
def test_the_fiber_follows_the_evolution_law_and_its_covariance(key):
    z, noise, trials = 0.5, nft.WhiteNoise(1e-5), 512
    sent = nft.DiscreteSpectrum(LAM, B2)
    assert error(nft.propagate(pulse(), WIDE, z, **DUAL), pulse(b=nft.evolve(sent, z).b)) < 1e-6
    received = nft.propagate(
        np.tile(pulse(), (trials, 1, 1)), WIDE, z, noise=noise, key=key, steps=16, **DUAL
    )
    s = nft.discrete_spectrum(received, WIDE, LAM, **DUAL)
    b = np.reshape(s.b, (trials, 4))
    samples = np.hstack([s.eigenvalues.real, s.eigenvalues.imag, b.real, b.imag])
    root = np.linalg.cholesky(nft.link_covariance(LAM, B2, WIDE, z, noise, **DUAL))
    whitened = np.cov(np.linalg.solve(root, samples.T))
    assert np.abs(whitened - np.eye(12)).max() < 4.5 * np.sqrt(2 / trials)


@long
def test_the_second_polarization_does_no_worse_than_the_first_alone(key):
    design = nft.optimize_phases(key, PAIR, [1 / 3, 1 / 3], starts=4, **DUAL)
    assert error(np.linalg.norm(design.b, axis=0), [1 / 3, 1 / 3]) < 1e-12
    whole = nft.soliton_covariance(PAIR, design.b, design.grid, UNIT_NOISE, **DUAL)
    assert design.loss == pytest.approx(float(nft.variances(whole, **DUAL)[0].sum()), rel=1e-8)
    assert design.loss < 0.34667
