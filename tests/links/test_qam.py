"""The linear baseline, with neighbors and PMD, against closed forms."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

import jaxnft as nft
from jaxnft.links import trains
from jaxnft.links.channels.polarization import birefringence
from jaxnft.links.simulation.layout import assemble

FIBER = nft.Fiber(time_scale_ps=100.0, span_km=80.0, equation=nft.Manakov())  # 10 GBd
LINK = FIBER.link(320.0)
THREE = nft.OpticalChannel(LINK, channels=3, spacing=1.25)


def qam(power_dbm, points=64):
    return nft.QAM(points, 1.0, 0.05, power_dbm=power_dbm, fiber=FIBER)


def amplifiers_snr_db(power_dbm):
    photon = 6.62607015e-34 * 299792458 / 1550e-9
    return power_dbm - 10 * np.log10(1e3 * 4 * (10**0.5 * 10**1.6 - 1) * photon * 10e9)


def awgn_information(size, snr):
    """The mutual information and the GMI of a square Gray QAM, by Gauss-Hermite quadrature."""
    places = np.arange(round(size**0.5))
    levels, labels = 2.0 * places - places[-1], places ^ (places >> 1)
    nodes, weights = np.polynomial.hermite.hermgauss(80)
    levels *= np.sqrt(snr / 2 / np.mean(levels**2))
    scores = -((levels[:, None, None] + nodes[:, None] - levels) ** 2)

    def bits(agree):
        odds = logsumexp(scores, -1, agree[:, None] * 1.0) - logsumexp(scores, -1)
        return np.mean(odds @ weights) / np.sqrt(np.pi) / np.log(2)

    count = int(np.log2(places.size))
    same = [(labels[:, None] ^ labels) >> k & 1 == 0 for k in range(count)]
    return 2 * (count + bits(np.eye(places.size))), 2 * sum(1 + bits(x) for x in same)


@pytest.mark.parametrize("snr_db", [0.0, 8.0, 17.0])
def test_information_on_white_noise_is_the_known_one(key, snr_db):
    snr = 10 ** (snr_db / 10)
    rates = nft.simulate_errors(key, nft.QAM(64, power=snr), nft.WhiteNoise(1.0), trials=2**16)
    mutual, bitwise = awgn_information(64, snr)
    assert rates.error_vector_db == pytest.approx(-snr_db, abs=0.25 if snr < 2 else 0.1)
    assert rates.mutual_information == pytest.approx(mutual, abs=0.02)
    assert rates.generalized_mutual_information == pytest.approx(bitwise, abs=0.02)
    assert rates.normalized_gmi == pytest.approx(bitwise / 6, abs=0.004)
    assert rates.channels == 1 and not rates.grid_limited and "channels=1" in repr(rates)


def test_a_train_is_the_sum_of_its_pulses_and_has_no_interference(key):
    sent = nft.QAM(8, 2.0, 0.3, power=3.0)
    system = assemble(key, sent, nft.WhiteNoise(0.0), None).system
    digits, q = trains.modulate(key, system)
    middle = system.slots // 2
    places = np.arange(-20 * system.slots, 20 * system.slots)  # the train repeats
    pulses = sent.pulse.in_time(system.grid.t + (middle - places[:, None]) / 2)
    points = np.asarray(sent._points(digits))
    total = np.sqrt(3.0) * points[places % system.slots, 0] @ pulses
    np.testing.assert_allclose(trains.cut(q, system.slots)[middle], total, atol=1e-6)
    np.testing.assert_allclose(sent._matched(q, system, 0.0), points[:, 0], atol=1e-12)


@pytest.mark.long
def test_at_low_power_the_amplifiers_set_the_snr_and_the_spacing_the_efficiency(key):
    rates = nft.simulate_errors(key, qam(-22.0), THREE, equation=nft.Manakov())
    assert -rates.error_vector_db == pytest.approx(amplifiers_snr_db(-22.0), abs=0.1)
    assert rates.launch_power_dbm(FIBER) == pytest.approx(-22.0, abs=0.05)
    assert rates.spectral_efficiency == pytest.approx(rates.mutual_information / 1.25)
    assert (rates.channels, rates.spacing, rates.bits) == (3, 1.25, 12)


def gaussian_noise_model(channels, spacing, spans=4, rate=10e9):
    """Poggiolini's integral, in SI units: the interference over the cube of a channel's power."""
    random, alpha, length = np.random.default_rng(0), 0.2e-3 * np.log(10) / 10, 80e3
    beta2, gamma, count = 17e-6 * 1550e-9**2 / (2 * np.pi * 299792458), 1.3e-3, 2_000_000
    centers = (np.arange(channels) - channels // 2) * spacing * rate
    f, f1, f2 = random.uniform(-rate / 2, rate / 2, (3, count))
    f1, f2 = (x + random.choice(centers, count) for x in (f1, f2))
    inside = (np.abs((f1 + f2 - f)[:, None] - centers) < rate / 2).any(1)
    mismatch = 4 * np.pi**2 * beta2 * (f1 - f) * (f2 - f)
    one = (1 - np.exp((1j * mismatch - alpha) * length)) / (alpha - 1j * mismatch)
    total = one * sum(np.exp(1j * mismatch * length * k) for k in range(spans))
    return 16 / 27 * gamma**2 * channels**2 * np.mean(inside * np.abs(total) ** 2)


@pytest.mark.long
def test_gaussian_symbols_have_the_gaussian_noise_models_best_power_and_snr(key):
    radii = np.sqrt(-np.log((np.arange(256) + 0.5) / 256))
    spiral = radii * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(256))
    rates = nft.simulate_errors(key, qam(None, spiral), THREE, trials=8192)
    noise_w = 1e-3 * 10 ** (-amplifiers_snr_db(0.0) / 10)
    best_dbm = 10 * np.log10(1e3 * (noise_w / 2 / gaussian_noise_model(3, 1.25)) ** (1 / 3))
    assert rates.launch_power_dbm(FIBER) == pytest.approx(best_dbm, abs=0.4)
    best_snr_db = amplifiers_snr_db(best_dbm) - 10 * np.log10(1.5)
    assert -rates.error_vector_db == pytest.approx(best_snr_db, abs=0.2)


@pytest.mark.long
def test_back_propagation_undoes_a_lone_channel_but_not_its_neighbors(key):
    back = nft.MatchedReceiver(backpropagation=True)
    lone, crowded = (
        -nft.simulate_errors(key, qam(-3.0), c, receiver=back, trials=4096).error_vector_db
        for c in (LINK, THREE)
    )
    assert lone == pytest.approx(amplifiers_snr_db(-3.0), abs=0.3) and crowded < lone - 1.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("impairments", "penalty_db"),
    [({"pmd": 2.0}, 0.15), ({"pmd": 1.0, "linewidth": 1e-5, "frequency_offset": 0.03}, 0.4)],
)
def test_the_front_end_undoes_pmd_and_the_lasers(key, impairments, penalty_db):
    channel = nft.OpticalChannel(LINK, **impairments)
    snr_db = -nft.simulate_errors(key, qam(-18.0), channel).error_vector_db
    assert -0.1 < amplifiers_snr_db(-18.0) - snr_db < penalty_db


def test_the_group_delay_is_maxwellian_with_the_mean_that_was_asked_for(key):
    grid, delays = nft.Grid(2, 1e3), []
    impulses = np.eye(2, dtype=complex)[..., None] * [1, 0]
    response = jax.jit(lambda plates: jax.vmap(lambda q: plates.crossed(q, 0, 1, grid))(impulses))
    for own in jax.random.split(key, 400):
        jones = np.fft.fft(response(birefringence(own, 0.7, 1))).swapaxes(0, 1)
        turn = np.angle(np.linalg.eigvals(jones[..., 1] @ jones[..., 0].conj().T))
        delays.append(np.ptp(turn) / (2 * np.pi * abs(grid.frequencies[1])))
    assert np.mean(delays) == pytest.approx(0.7, rel=0.06)
    assert np.std(delays) / np.mean(delays) == pytest.approx(np.sqrt(3 * np.pi / 8 - 1), rel=0.1)


def test_neighbors_that_overlap_leak_the_share_of_the_band_that_they_cover(key):
    channel = nft.OpticalChannel(
        nft.WhiteNoise(0.0), channels=3, spacing=0.875, demultiplexer=nft.Filter(1.5)
    )
    rates = nft.simulate_errors(key, nft.QAM(4, roll_off=0.0, power=1.0), channel)
    assert rates.error_vector_db == pytest.approx(10 * np.log10(0.25), abs=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nft.OpticalChannel(LINK, channels=3), "need a spacing"),
        (lambda: nft.OpticalChannel(LINK, channels=2, spacing=1.0), "must be odd"),
        (lambda: dataclasses.replace(THREE, amplifier_filter=nft.Filter(2.0)), "all channels"),
        (lambda: nft.OpticalChannel(nft.WhiteNoise(1.0), pmd=0.1), "needs a fiber"),
        (lambda: nft.QAM(16, power_dbm=0.0), "with a fiber"),
        (lambda: simulate(nft.QAM(), nft.WhiteNoise(1.0)), "best launch power"),
        (lambda: simulate(qam(0.0), LINK, slot=2.0), "symbol_rate"),
        (lambda: simulate(qam(0.0), dataclasses.replace(THREE, spacing=0.8)), "demultiplexer"),
        (lambda: simulate(nft.QAM(power=1.0), nft.OpticalChannel(LINK, pmd=0.1)), "Manakov"),
        (lambda: simulate(qam(0.0), dataclasses.replace(FIBER, beta2=5.0).link(80)), "is normal"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def simulate(*parts, **options):
    return nft.simulate_errors(jax.random.key(0), *parts, **options)


@pytest.mark.long
@pytest.mark.parametrize(("spectrum", "kind"), [("b", nft.Manakov), ("b/a", nft.NLSE)])
def test_bursts_cross_normal_dispersion(spectrum, kind):
    equation = kind(focusing=False)
    sent = nft.NFDM(8, 1.0, energy=6.0, spectrum=spectrum, equation=equation, accuracy_db=-60)
    grid, digits = sent.window(0.1), sent.typical_digits()[:4]
    q = nft.propagate(sent.waveforms(digits, grid), grid, 0.1, equation=equation)
    meant = np.asarray(sent.alphabet)[np.arange(digits.shape[1]), digits]
    assert sent.depth > 5 and np.abs(sent.demodulate(q, grid, 0.1) - meant).max() < 1e-3


@pytest.mark.long
def test_gradients_pass_the_neighbors(key):
    channel = nft.OpticalChannel(nft.Link(0.3, nft.WhiteNoise(0.02)), channels=3, spacing=1.2)
    sent = nft.OFDM(4, 0.6, energy=6.0)
    loss = nft.TrainingLoss(
        key, sent, channel, receiver=nft.CarrierReceiver(64), symbols=8, steps=6
    )

    @jax.jit
    def at(gain):
        return loss(key, sent.replace(gains=sent.gains * gain ** np.arange(4)[None]))

    difference = (at(1 + 1e-5) - at(1 - 1e-5)) / 2e-5
    assert jax.grad(at)(1.0) == pytest.approx(float(difference), rel=1e-4)
    assert abs(difference) > 1e-3
