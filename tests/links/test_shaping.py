"""Symbols that are not equally likely, or whose number is no power of two."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxnft as nft
from jaxnft.links.training.loss import shortfalls
from tests.truth import slope

long = pytest.mark.long


def information_by_quadrature(points, probabilities, variance):
    nodes, weights = np.polynomial.hermite.hermgauss(40)
    noise = np.sqrt(variance) * (nodes[:, None] + 1j * nodes[None]).ravel()
    gaps = (
        abs(points[:, None, None] + noise[None, :, None] - points) ** 2 - abs(noise[:, None]) ** 2
    )
    logs = special.logsumexp(-gaps / variance, axis=2, b=probabilities)
    return -probabilities @ logs @ np.outer(weights, weights).ravel() / np.pi / np.log(2)


@pytest.mark.parametrize(("snr_db", "entropy", "known"), [(12, 5.2, 4.0455), (15, 5.5, 4.8795)])
def test_shaped_qam_has_the_information_of_maxwell_boltzmann(key, snr_db, entropy, known):
    qam, variance = nft.QAM(64, entropy=entropy, power=1.0), 10 ** (-snr_db / 10)
    assert stats.entropy(qam.probabilities, base=2) == pytest.approx(entropy, abs=1e-9)
    points = qam.points / np.sqrt(qam.probabilities @ abs(qam.points) ** 2)
    exact = information_by_quadrature(points, qam.probabilities, variance)
    assert exact == pytest.approx(known, abs=1e-4)
    rates = nft.simulate_errors(key, qam, nft.WhiteNoise(variance), trials=2**16)
    assert rates.mutual_information == pytest.approx(known, abs=0.02)
    assert known - 0.1 < rates.generalized_mutual_information <= rates.mutual_information
    assert rates.power == pytest.approx(1, abs=0.02) and rates.bits == 6
    fiber = nft.Fiber(time_scale_ps=1000.0)
    assert rates.gbps(fiber, gross=True) == pytest.approx(entropy)
    lost = entropy - rates.generalized_mutual_information
    assert rates.normalized_gmi == pytest.approx(1 - lost / 6)


@long
def test_seven_points_carry_their_information(key):
    points = np.r_[0, np.exp(2j * np.pi * np.arange(6) / 6)] * np.sqrt(7 / 6)
    rates = nft.simulate_errors(key, nft.QAM(points, power=1.0), nft.WhiteNoise(0.2), trials=2**16)
    exact = information_by_quadrature(points, np.full(7, 1 / 7), 0.2)
    assert rates.mutual_information == pytest.approx(exact, abs=0.02)
    assert rates.entropy == pytest.approx(np.log2(7)) and rates.bits == 3


@long
def test_shaped_bursts_keep_their_power_and_solitons_are_decided_by_their_priors(key):
    bursts = nft.OFDM(8, 1.0, points=64, entropy=4.5, energy=2.0, slot=8.0)
    rates = nft.simulate_errors(key, bursts, nft.BandLimitedNoise(1e-5, 4.0), trials=2048)
    assert rates.power == pytest.approx(2 / 8, rel=0.03)
    assert rates.mutual_information == pytest.approx(8 * 4.5, abs=0.01)

    # Two symbols that are all but the same: the rare one is never the likelier.
    b = np.array([[1], [1 + 1e-6j], [-1]])
    chances = np.array([0.1, 0.6, 0.3])
    symbols = nft.Constellation(np.full((3, 1), 0.5j), b, np.arange(3), probabilities=chances)
    rates = nft.simulate_errors(key, symbols, nft.WhiteNoise(1e-3), trials=4096)
    assert rates.symbol_error_rate == pytest.approx(0.1, abs=0.015)
    assert rates.mutual_information == pytest.approx(stats.entropy([0.7, 0.3], base=2), abs=0.03)


def test_the_loss_has_the_derivative_of_the_information_by_the_probabilities():
    points, variance = np.array([-2.0, 0.1, 1.0]), 1.0
    start = np.array([0.2, 0.5, 0.3])
    sent = np.repeat(np.arange(3), (4000 * start).astype(int))
    noise = np.concatenate([stats.norm.ppf((np.arange(n) + 0.5) / n) for n in np.bincount(sent)])
    scores = -(((points[sent] + noise * np.sqrt(variance / 2))[:, None] - points) ** 2) / variance
    psk = nft.Constellation.psk([1j], [1], [3])

    def chances(h):
        return start + h * np.array([1.0, -2.0, 1.0])

    def loss(h):
        symbols = dataclasses.replace(psk, probabilities=chances(h))
        return shortfalls(scores[:, None], sent[:, None], symbols, bitwise=False)[0]

    def truth(h):
        return np.log2(3) - information_by_quadrature(points, chances(h), variance)

    value, derivative = jax.jit(jax.value_and_grad(loss))(0.0)
    assert float(value) == pytest.approx(truth(0.0), abs=2e-3)
    assert float(derivative) == pytest.approx(float(slope(truth, 1e-4)), rel=0.01)


def test_keyings_of_any_order_have_their_labels_and_mean_energy():
    psk = nft.Constellation.psk([0.6j, 0.3j], [1, 1], [3, 5])
    assert sorted(psk.labels) == list(range(15))
    unequal = nft.Constellation([[0.5j], [0.25j]], [[1], [1]], [0, 1], probabilities=[0.25, 0.75])
    assert unequal._checked()._mean_energy() == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nft.QAM(16, entropy=4.1), "at most at 4 bits"),
        (lambda: nft.QAM(16, entropy=1.5), "above 2"),
        (lambda: nft.QAM(12), "power of two, or else a vector"),
        (
            lambda: nft.Constellation(
                [[1j]] * 2, [[1], [-1]], [0, 1], probabilities=[0.5, 0.6]
            ).footprint(),
            "sum",
        ),
        (
            lambda: nft.Constellation(
                [[1j]] * 2, [[1], [-1]], [0, 1], probabilities=[1, 0]
            ).footprint(),
            "positive",
        ),
        (
            lambda: nft.Modem.trained(
                jax.random.key(0),
                nft.QAM(16, entropy=3.5, power=1.0),
                nft.WhiteNoise(0.1),
                nft.Fiber(time_scale_ps=50.0),
            ),
            "distribution matcher",
        ),
    ],
)
def test_impossible_shaping_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
