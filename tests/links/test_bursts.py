import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erfc

import jaxnft as nft
from jaxnft.links.transmitters.carriers.alphabets import checked_points, gaussian_q_db
from jaxnft.links.transmitters.carriers.comb import flat_top, raised_cosine
from tests.truth import MANAKOV, error

long = pytest.mark.long
SMALL = {"carriers": 4, "spacing": np.pi / 2, "points": 4, "slot": 6.0}
LINK = nft.Link(0.2, nft.BandLimitedNoise(0.02, 4.0), loss=20.0, span=0.05)


def deepest(tx, count=2):
    digits = tx.typical_digits()
    u = jax.jit(lambda tx: tx._sum(digits, tx.comb.points(24 * tx.comb.period)))(tx)
    return digits[np.argsort(-(np.abs(u) ** 2).sum(1).max(1))[:count]]


def meant(tx, digits):
    return np.asarray(tx.alphabet)[np.arange(digits.shape[-1])[None], digits]


def back_to_back_db(tx, digits):
    grid = tx.window()
    errors = tx.demodulate(tx.waveforms(digits, grid), grid) - meant(tx, digits)
    return 10 * np.log10(np.mean(np.abs(errors) ** 2))


def test_shapes_and_points():
    x = np.array([0.0, 0.3, 1.0, 2.0, 2.7])
    truth = np.sinc(x) * np.cos(np.pi * 0.3 * x) / (1 - (0.6 * x) ** 2)
    assert error(raised_cosine(x, 0.3), truth) < 1e-14
    assert np.abs(flat_top(np.array([0, 0.05, 0.1])) - 1).max() < 1e-8
    assert np.abs(flat_top(np.arange(16, 40) * np.pi / 67.5)).max() < 1e-12
    qam = checked_points(64)
    first, second = np.nonzero(np.abs(qam[:, None] - qam[None]) == 2)
    assert first.size == 224 and set(np.bitwise_count(first ^ second)) == {1}
    rate = 3 / 8 * erfc(np.sqrt(10**1.5 / 10))
    assert erfc(10 ** (gaussian_q_db(checked_points(16), -15) / 20) / 2**0.5) / 2 == pytest.approx(
        rate
    )


def test_the_pulse_has_the_spectrum_that_the_carriers_describe():
    tx = nft.NFDM(8, 1.0, energy=4.0, precompensation=0.1)
    grid, digits, xi = tx.window(), deepest(tx), np.arange(8) - 3.5
    q = tx.waveforms(digits, grid)
    u = tx.amplitude * meant(tx, digits)
    b = np.sqrt(-np.expm1(-(np.abs(u) ** 2))) * u / np.abs(u) * np.exp(-0.4j * xi**2)[None]
    assert error(nft.continuous_spectrum(q, grid, xi).b, b) < 1e-4
    assert 6 < tx.depth < 15 and back_to_back_db(tx, digits) < -80


@long
@pytest.mark.parametrize(
    ("options", "depth", "limit"),
    [
        ({"energy": 13.0}, 15, -80),
        ({"energy": 21.0}, 25, -60),
        ({"energy": 21.0, "spectrum": "b/a"}, 25, -60),
        ({"energy": 28.0, "equation": MANAKOV, "shape": "raised-cosine"}, 15, -80),
        ({"energy": 5.0, "mapping": "tanh", "shape": lambda x: jnp.exp(-2 * x**2)}, 1, -80),
    ],
)
def test_the_deepest_bursts_return(options, depth, limit):
    tx = nft.NFDM(16, 1.0, **options)
    assert tx.depth > depth and back_to_back_db(tx, deepest(tx)) < limit


@long
def test_solitons_ride_on_a_reflection_coefficient(key):
    solitons = nft.ProductConstellation.psk([0.8j], [1], [8])
    tx = nft.NFDM(4, 1.0, energy=4.5, spectrum="b/a", mapping=None, solitons=solitons)
    grid, digits, xi = tx.window(), deepest(tx), np.arange(4) - 1.5
    q = tx.waveforms(digits, grid)
    u = tx.amplitude * meant(tx, digits)[:, :4] * np.exp(-2j * xi * tx.delay)[None]
    gap = nft.continuous_spectrum(q, grid, xi).reflection - u
    assert np.linalg.norm(gap) < 1e-4 * np.linalg.norm(u)  # the default −80 dB
    assert back_to_back_db(tx, digits) < -80
    rates = nft.simulate_errors(key, tx, nft.Link(0.1, nft.WhiteNoise(0.0)), trials=32)
    assert rates.bits == 19 and rates.symbol_error_rate == 0 and rates.error_vector_db < -50


def test_the_rings_are_those_of_gui():
    tx = nft.NFDM(9, 15.0, shape="flat-top", mapping="rings", energy=36.0)
    rings = np.unique(np.abs(jax.jit(type(tx)._table)(tx)).round(6))
    np.testing.assert_allclose(rings, [0.4244, 0.8015, 0.9240], atol=2e-3)


def test_ofdm_meets_the_closed_form_of_qpsk(key):
    tx = nft.OFDM(**SMALL, energy=4.0)
    noise = nft.BandLimitedNoise(0.2, 4.0)
    # Each run calibrates its receiver anew, which moves its error vector by 0.1 dB.
    runs = [nft.simulate_errors(k, tx, noise, trials=8192) for k in jax.random.split(key, 8)]
    power, error_vector, bit_errors = np.mean(
        [(run.power, run.error_vector_db, run.bit_error_rate) for run in runs], 0
    )
    assert power == pytest.approx(4 / 6, rel=0.01)
    # A fading tail holds 3 % of the energy, and the receiver leaves it out.
    snr = 0.97 / 0.2
    assert error_vector == pytest.approx(-10 * np.log10(snr), abs=0.2)
    assert bit_errors == pytest.approx(erfc(np.sqrt(snr / 2)) / 2, rel=0.1)


@long
def test_both_nonlinear_receivers_undo_what_defeats_the_linear_one(key):
    tx = nft.NFDM(**SMALL | {"slot": 10.0}, energy=3.0, precompensation=0.1)
    quiet = dataclasses.replace(LINK, noise=nft.WhiteNoise(0.0))
    cases = [(tx, {}), (tx.linear(), {}), (tx.linear(), {"backpropagation": True})]
    own, linear, back = (
        nft.simulate_errors(key, sent, quiet, receiver=nft.CarrierReceiver(**kind), trials=256)
        for sent, kind in cases
    )
    assert own.power == pytest.approx(0.3, rel=0.05) and own.slot == back.slot == 10
    assert linear.error_vector_db > -22 and own.error_vector_db < -35 and back.error_vector_db < -60


@long
def test_the_carriers_covariance_by_formula_autodiff_and_simulation(key):
    tx, digits = nft.NFDM(**SMALL | {"slot": 10.0}, energy=3.0), np.array([0, 3, 1, 1])
    link = dataclasses.replace(LINK, noise=nft.BandLimitedNoise(2e-3, 4.0))
    predicted = tx.covariance(digits, link)
    assert error(tx.covariance(digits, link, derivative="autodiff"), predicted) < 1e-4
    grid, gain = nft.Grid(160, 14.0), np.sqrt(1 / -np.expm1(-1))
    q = jnp.tile(tx.waveforms(digits[None], grid), (4096, 1)) * gain
    received = nft.propagate(q, grid, **vars(link), key=key, steps=16) / gain
    symbols = tx.demodulate(received, grid, link.z)
    simulated = np.cov(np.hstack([symbols.real, symbols.imag]).T)
    assert np.linalg.norm(simulated - predicted) < 0.07 * np.linalg.norm(predicted)
    circular = np.diag(np.diagonal(predicted))
    assert np.linalg.norm(circular - predicted) > 0.2 * np.linalg.norm(predicted)


@long
def test_correlations_and_training_both_gain(key):
    options = SMALL | {"points": 16, "spectrum": "b/a", "mapping": None, "accuracy_db": -50}
    tx, noise = nft.NFDM(**options, energy=2.5), nft.BandLimitedNoise(0.015, 4.0)
    weaker = nft.BandLimitedNoise(0.001, 4.0)  # at which the first decisions are right
    plain, aided = (
        nft.simulate_errors(key, tx, weaker, receiver=receiver, trials=256)
        for receiver in (nft.CarrierReceiver(), nft.CarrierReceiver(correlations=True))
    )
    assert aided.error_vector_db < plain.error_vector_db - 1.5
    plain = nft.simulate_errors(key, tx, noise, trials=1024)
    trained = nft.train_carriers(jax.random.key(1), tx, noise, steps=40)
    better = nft.simulate_errors(key, trained, noise, trials=1024)
    assert better.power == pytest.approx(plain.power, rel=0.03)
    assert better.bit_error_interval[1] < plain.bit_error_interval[0]
    gain = plain.bit_error_rate / better.bit_error_rate
    assert not trained.outcome.kept_baseline and trained.outcome.gain == pytest.approx(gain, 0.25)


@long
def test_the_gradient_through_the_link_matches_differences(key):
    tx = nft.NFDM(**SMALL, energy=2.0, accuracy_db=-50)
    loss = nft.TrainingLoss(
        key, tx, dataclasses.replace(LINK, noise=nft.BandLimitedNoise(0.6, 4.0)), symbols=8
    )
    both = jax.jit(jax.value_and_grad(lambda x: loss(key, tx.replace(companding=x))))
    slope = (both(1.0001)[0] - both(0.9999)[0]) / 2e-4
    assert abs(slope) > 1e-3 and float(both(1.0)[1]) == pytest.approx(float(slope), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energy": 1e3}, r"cannot carry an energy of 1000.*The limit is an energy of \d"),
        ({"energy": 4.0, "mapping": None}, r"\|b\| would reach 1.*The limit is"),
        ({}, "either energy or power_dbm"),
        ({"power_dbm": 0.0}, "needs a fiber"),
        ({"energy": 1.0, "slot": 2.0}, "shorter than the burst"),
        ({"energy": 1.0, "points": 12}, "power of two"),
        ({"energy": 1.0, "shape": np.ones_like}, "cannot be told apart"),
        ({"energy": 1.0, "mapping": "clip"}, "mapping must be"),
    ],
)
def test_bad_bursts_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        nft.NFDM(8, 1.0, **options)


def test_carriers_outside_a_filter_are_refused(key):
    channel = nft.OpticalChannel(LINK, receiver_filter=nft.Filter(1.8))
    with pytest.raises(ValueError, match="band of 2, so some lie outside.*1.8"):
        nft.simulate_errors(key, nft.OFDM(**SMALL, energy=4.0), channel)
