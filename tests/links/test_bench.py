"""A modem on a bench with faults: what it undoes, what it reports, and what it admits."""

import dataclasses
import warnings

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.links.channels.recovery import frequency_between

pytestmark = pytest.mark.long

RATE = 40.0  # GSa/s, four samples to a symbol
FIBER = nft.Fiber(time_scale_ps=100.0, span_km=50.0)
QAM = nft.QAM(16, 1.0, power_dbm=-8.0, fiber=FIBER)
BITS, OTHER_BITS = np.random.default_rng(0).integers(0, 2, (2, 48_000))


@pytest.fixture(scope="module")
def modem():
    return nft.Modem.trained(jax.random.key(0), QAM, nft.WhiteNoise(QAM.power / 100), FIBER)


def level(q):
    return np.sqrt(np.mean(abs(q) ** 2))


def noise_for(q, snr_db, seed=0):
    draws = np.random.default_rng(seed).normal(size=(*q.shape, 2)) @ [1, 1j]
    return level(q) * np.sqrt(2 * 10 ** (-snr_db / 10)) * draws


def detuned(q, ghz=0.4):
    return q * np.exp(2j * np.pi * ghz / RATE * np.arange(q.shape[-1]) + 1j)


def late(lane, ps):
    delay = np.exp(-2j * np.pi * np.fft.fftfreq(lane.shape[-1], 1e3 / RATE) * ps)
    return np.fft.ifft(np.fft.fft(lane) * delay).real


def detector(q):
    """Q is 2 dB weaker, 10° off, and a tenth of a symbol late."""
    quadrature = q.imag * np.cos(np.pi / 18) + q.real * np.sin(np.pi / 18)
    return 10**0.05 * q.real + 1j * 10**-0.05 * late(quadrature, 10) + 0.4 * level(q)


def modulator(q):
    turned = 1j * np.exp(-1j * np.pi / 18) * 10**-0.05 * late(q.imag, 10)
    return 10**0.05 * q.real + turned + 0.4 * level(q)


def quietly(modem, capture):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nft.AccuracyWarning)
        return modem.receive(capture, RATE)


@pytest.mark.parametrize("end", ["detector", "modulator"])
def test_the_faults_of_either_end_are_found_and_cost_under_half_a_db(modem, end):
    q = modem.transmit(BITS, RATE)
    noise = noise_for(q, 20)
    plain = quietly(modem, detuned(q) + noise)
    faulty = detector(detuned(q) + noise) if end == "detector" else detuned(modulator(q)) + noise
    found = quietly(modem, faulty)
    assert found.excess_error_db - plain.excess_error_db < 0.5
    faults = getattr(found, end)
    read = [faults.gain_db[0], faults.angle_deg[0], faults.skew[0], abs(faults.offset[0])]
    assert read == pytest.approx([2, 10, 0.1, 0.4], rel=0.1)
    other = found.modulator if end == "detector" else found.detector
    assert abs(other.gain_db[0]) < 0.1 and abs(other.offset[0]) < 0.02


def test_offsets_late_lanes_and_wild_samples_cost_no_bit(modem):
    q = modem.transmit(BITS, RATE)
    wild = np.pad(q, 100)
    wild[[20, 9000, 30_001]] = np.array([3000, -100j, 50]) * level(q)
    for capture in (q + 0.4 * level(q), q.real + 1j * np.roll(q.imag, 1), wild):
        found = modem.receive(capture, RATE)
        assert found.verified and (found.bits == BITS).all()
    assert found.wild_samples == 3


def test_a_converters_bits_and_bandwidth_are_read(modem):
    q = modem.transmit(BITS, RATE)
    ghz = np.fft.fftfreq(q.size, 1 / RATE)
    q = np.fft.ifft(np.fft.fft(q + noise_for(q, 25)) * 2 ** (-((ghz / 4) ** 2) / 2))
    found = modem.receive(np.round(q * 29 / abs(q.real).max()), RATE)
    assert found.detector.bits == 6 and found.detector.bandwidth == pytest.approx(0.4, rel=0.05)


@pytest.mark.parametrize("snr_db", [8, 14])
def test_soft_bits_are_calibrated_at_a_noise_that_the_modem_never_met(modem, key, snr_db):
    q = modem.transmit(BITS, RATE)
    with pytest.warns(nft.AccuracyWarning, match="fails its check|more noise") as caught:
        found = modem.receive(detuned(q) + noise_for(q, snr_db), RATE)
    assert len(caught) == 2 and found.failed and found.poor_fit
    noise = nft.WhiteNoise(QAM.power * 10 ** (-snr_db / 10))
    simulated = nft.simulate_errors(key, QAM, noise, trials=2**16)
    assert found.normalized_gmi(BITS) == pytest.approx(simulated.normalized_gmi, rel=0.02)
    assert found.estimated_bit_error_rate == pytest.approx(np.mean(found.bits != BITS), rel=0.15)
    near_two = abs(found.llrs - 2) < 0.5
    assert BITS[near_two].mean() == pytest.approx(1 / (1 + np.e**2), abs=0.04)


def test_two_frames_are_never_spliced(modem):
    first, second = (modem.transmit(bits[:16_000], RATE) for bits in (BITS, OTHER_BITS))
    n = first.size
    captures = [np.r_[first[3 * n // 8 :], second[: 5 * n // 8]]]
    captures += [np.r_[first[:cut], second[cut:]] for cut in (n * np.arange(2, 19) // 20)]
    for capture in captures:
        with pytest.raises(ValueError, match="no whole frame"):
            modem.receive(capture, RATE)
    found = modem.receive(np.r_[first[n // 3 :], second, first[: n // 2]], RATE)
    np.testing.assert_array_equal(found.bits, OTHER_BITS[:16_000])


def test_frames_of_format_1_are_read_but_not_verified(modem):
    old = dataclasses.replace(modem, packets=dataclasses.replace(modem.packets, format=1))
    q = old.transmit(BITS, RATE)
    found = modem.receive(q, RATE)
    assert found.verified is None and not found.failed and (found.bits == BITS).all()
    with pytest.warns(nft.AccuracyWarning, match="did not follow each other"):
        old.receive(np.r_[q[3 * q.size // 8 :], q[: 5 * q.size // 8]], RATE)


def test_a_poor_fit_names_its_cause(modem):
    q = modem.transmit(BITS, RATE)
    noisy, limit = q + noise_for(q, 30), 0.6 * level(q)
    for capture, cause in [
        (noisy.real.clip(-limit, limit) + 1j * noisy.imag.clip(-limit, limit), "clips"),
        (np.round(noisy / level(q) * 0.9), "span only"),
        (noisy * np.exp(0.35j * abs(q / level(q)) ** 2), "launch power"),
    ]:
        with pytest.warns(nft.AccuracyWarning, match=f"fails its check|{cause}") as caught:
            assert modem.receive(capture, RATE).poor_fit
        assert cause in str(caught[-1].message)


def test_a_peak_at_the_rate_of_the_slots_is_no_frequency_offset():
    """Too much power turns one soliton against the other, so that their overlaps cancel."""
    t, random = np.arange(-24, 24) / 4, np.random.default_rng(0)
    narrow, wide = 1.5 / np.cosh(2 * t), 0.8 * np.tanh(t) / np.cosh(0.7 * t)
    phases = np.exp(2j * np.pi * random.random((2, 100, 1)))
    expected = (phases[0] * narrow + phases[1] * wide).ravel()
    arrived = (phases[0] * narrow - phases[1] * wide).ravel()
    assert abs(frequency_between(arrived[None, None], expected[None, None], 0.25)) < 1e-3


def test_the_channel_adds_faults_and_undoes_them(key):
    faults = nft.FrontEnd(offset=0.4, gain_db=2, angle_deg=10, skew=0.1, polarization_db=1, bits=8)
    qam = nft.QAM(16, 1.0, 0.1, power=1.0, equation=nft.Manakov())
    lasers = {"frequency_offset": 2**-5, "random_polarization": True, "pilot_every": 16}

    def error_db(**ends):
        channel = nft.OpticalChannel(nft.WhiteNoise(0.005), **lasers, **ends)
        return nft.simulate_errors(key, qam, channel, trials=8192).error_vector_db

    plain = error_db()
    assert error_db(detector=faults) - plain == pytest.approx(0, abs=0.2)
    assert 0.1 < error_db(modulator=faults) - plain < 0.5


def test_a_front_end_is_what_its_lanes_do(modem):
    q = modem.transmit(BITS[:100], RATE)
    grid = nft.Grid(q.size, q.size / 4)
    faults = nft.FrontEnd(gain_db=2, angle_deg=10, skew=0.1)
    # Ours share each difference between the lanes, where the tests' put it all on Q.
    early = late(q.real, -5) + 1j * late(q.imag, -5)
    turn = np.exp(1j * np.pi / 36)
    ours = [faults.detected(q, grid), faults.modulated(q, grid)]
    theirs = [detector(early / turn) - 0.4 * level(q), (modulator(early) - 0.4 * level(q)) * turn]
    np.testing.assert_allclose(ours, theirs, atol=1e-4 * level(q))


def test_solitons_learn_a_link_that_is_not_the_models(key):
    psk = nft.Constellation.psk([0.6j, 0.3j], [1, 1], [8, 8])
    channel = nft.OpticalChannel(FIBER.link(500.0), receiver_filter=nft.Filter(1.5))
    modem = nft.Modem.trained(key, psk, channel, FIBER, slot=12.0)

    def capture(bits):
        q = modem.transmit(bits, 20.0) * 10 ** (1 / 20) / np.sqrt(FIBER.launch_power_unit_w)
        q = np.pad(q, (500, 2**16 - 500 - q.size))
        q = np.asarray(nft.propagate(q, nft.Grid(q.size, q.size / 2), 1.05 * channel.z, steps=40))
        return q + noise_for(q, 25)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nft.AccuracyWarning)
        lesson, exam = capture(BITS[:8000]), capture(OTHER_BITS[:8000])
        before = modem.receive(exam, 20.0)
        after = modem.retrained(key, lesson, 20.0, BITS[:8000]).receive(exam, 20.0)
    assert before.failed and abs(before.frequency_offset_ghz) < 1e-3
    old, new = (np.mean(found.bits != OTHER_BITS[:8000]) for found in (before, after))
    assert new < old / 10
    with pytest.raises(ValueError, match="resembles these bits"):
        modem.retrained(key, lesson, 20.0, OTHER_BITS[:8000])
