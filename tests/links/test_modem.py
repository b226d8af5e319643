"""Bits through files and a laboratory that shares no code with the simulator."""

import json

import jax
import numpy as np
import pytest
import scipy.io
from scipy import signal

import jaxnft as nft
from jaxnft.cli.main import main
from jaxnft.io.waveforms import read_bits
from tests.truth import run_python

pytestmark = pytest.mark.long

AWG, SCOPE = 40, 25  # GSa/s
FIBER = nft.Fiber(time_scale_ps=100.0, span_km=50.0, equation=nft.Manakov())
BITS = np.random.default_rng(0).integers(0, 2, 12_000)
SETUP = """
slot_ns = 3.0
power_dbm = -12.0
fiber = {time_scale_ps = 100.0, span_km = 50.0, spans = 4, beta2 = 21.7}
filters = {receiver_ghz = 12.0}
carriers = {count = 8, spacing_ghz = 0.5}
"""


def laboratory(field, beta2=-21.68, offset_ghz=0.7, seed=1):
    """200 km in SI units, then lasers, a rotation, a clock that is 20 ppm off, and 8 bits."""
    random, gamma = np.random.default_rng(seed), 1.3e-3 * (8 / 9 if field.ndim > 1 else 1)
    a = np.pad(np.atleast_2d(field), ((0, 2 - field.ndim), (777, 2000)))
    omega, alpha = 2 * np.pi * np.fft.fftfreq(a.shape[1], 1e-9 / AWG), 0.2e-3 * np.log(10) / 10
    half = np.exp((0.5j * beta2 * 1e-27 * omega**2 - alpha / 2) * 1250)
    noise = (10**0.5 * 10 - 1) * 1.28e-19 / 2 * AWG * 1e9
    for _ in range(4):
        for _ in range(20):
            a = np.fft.ifft(np.fft.fft(a) * half)
            a = a * np.exp(1j * gamma * 2500 * (abs(a) ** 2).sum(0))
            a = np.fft.ifft(np.fft.fft(a) * half)
        a = a * 10**0.5 + np.sqrt(noise / 2) * (random.normal(size=(*a.shape, 2)) @ [1, 1j])
    walk = np.cumsum(random.normal(size=a.shape[1])) * np.sqrt(2 * np.pi * 1e4 / (AWG * 1e9))
    a = a * np.exp(1j * (2 * np.pi * offset_ghz / AWG * np.arange(a.shape[1]) + walk + 1.0))
    a = np.linalg.qr(random.normal(size=(2, 2, 2)) @ [1, 1j])[0] @ a
    a = np.pad(a, ((0, 0), (0, -a.shape[1] % 80_000)))
    a = signal.resample(a, a.shape[1] // 80_000 * 50_001, axis=1)
    parts = np.array([a[0].real, a[0].imag, a[1].real, a[1].imag])
    return np.round(127 * parts / abs(parts).max())


def field_of(parts):
    return parts[::2] + 1j * parts[1::2]


@pytest.fixture(scope="module")
def qam():
    sent = nft.QAM(64, 1.0, 0.1, power_dbm=-8.0, fiber=FIBER)
    return nft.Modem.trained(jax.random.key(0), sent, FIBER.link(200.0), FIBER)


def test_qam_comes_back_with_the_simulators_error_vectors(qam, key):
    bits = np.tile(BITS, 5)
    found = qam.receive(field_of(laboratory(qam.transmit(bits, AWG))), SCOPE)
    np.testing.assert_array_equal(found.bits, bits)
    simulated = nft.simulate_errors(key, qam.transmitter, qam.channel, trials=4096)
    assert found.error_vector_db == pytest.approx(simulated.error_vector_db, abs=1.5)
    assert found.frequency_offset_ghz == pytest.approx(0.7, abs=1e-3) and found.packets > 1
    assert found.clock_error == pytest.approx(2e-5, abs=3e-6)
    assert not (found.back_to_back or found.conjugated or found.failures)


def test_a_looped_waveform_is_read_back_to_back_from_anywhere_and_conjugated(qam):
    bits = np.tile(BITS, 5)
    q = qam.transmit(bits, AWG)
    assert 10 * np.log10(1e3 * np.mean((abs(q) ** 2).sum(0))) == pytest.approx(-8, abs=0.1)
    found = qam.receive(np.tile(q, 3)[:, q.shape[1] // 2 : -q.shape[1] // 2].conj(), AWG)
    np.testing.assert_array_equal(found.bits, bits)
    assert found.back_to_back and found.conjugated


def test_a_capture_without_the_whole_frame_is_refused(qam):
    q, random = qam.transmit(np.tile(BITS, 5), AWG), np.random.default_rng(0)
    noise = random.normal(size=(*q.shape, 2)) @ [1, 1j]
    for capture, rate, message in [
        (noise, AWG, "no frame"),
        (np.ones_like(q), AWG, "no frame"),
        (q[:, ::-1], AWG, "no frame"),
        (q[:, :100], AWG, "no frame"),
        (q, 1.2 * AWG, "no frame"),
        (q[:, :4000], AWG, "no whole packet"),
        (q[:, :-4000], AWG, "1 are cut off"),
        (q, 5.0, "cannot hold"),
        (q[0], AWG, "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            qam.receive(capture, rate)


def test_a_trained_receiver_of_solitons_decides_the_same_in_a_new_process(key, tmp_path):
    fiber = nft.Fiber(time_scale_ps=100.0, span_km=50.0)
    channel = nft.OpticalChannel(fiber.link(200.0), receiver_filter=nft.Filter(1.2))
    psk, receiver = nft.Constellation.psk([0.5j], [1], [256]), nft.TrainedReceiver(2048)
    modem = nft.Modem.trained(key, psk, channel, fiber, receiver=receiver, slot=7.0)
    capture = field_of(laboratory(modem.transmit(BITS, AWG), offset_ghz=-3.0))
    with pytest.warns(nft.AccuracyWarning, match="fails its check|fits the modem poorly"):
        found = modem.receive(capture, SCOPE)
    assert 0 < np.mean(found.bits != BITS) < 0.05  # some errors, so that weights matter
    assert found.estimated_bit_error_rate == pytest.approx(np.mean(found.bits != BITS), rel=0.4)
    nft.save(tmp_path / "modem.mat", modem)
    np.save(tmp_path / "a.npy", capture)
    files = [str(tmp_path / name) for name in ("modem.mat", "a.npy", "bits.txt")]
    options = ["--sample-rate", str(SCOPE), "--output", files[2]]
    result = run_python("-m", "jaxnft", "receive", *files[:2], *options)
    assert result.returncode == 3 and "fails its check" in result.stderr
    np.testing.assert_array_equal(read_bits(files[2]), found.bits)


def test_the_commands_take_bursts_through_normal_dispersion(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(SETUP)
    np.savetxt("bits.txt", BITS.reshape(-1, 8), "%d", ",")
    assert main(["modem", "a.toml", "-o", "modem.npz"]) == 0
    for name in ("awg.mat", "awg.npy", "awg.csv"):
        assert main(f"transmit modem.npz bits.txt --sample-rate {AWG} -o {name}".split()) == 0
    q, stored = np.load("awg.npy"), scipy.io.loadmat("awg.mat", squeeze_me=True)
    np.testing.assert_array_equal(stored["I"] + 1j * stored["Q"], q)
    parts = laboratory(q, beta2=21.7) + 128
    table = np.c_[np.arange(parts.shape[1]) / SCOPE, parts.T]
    np.savetxt("scope.csv", table, "%.10g", ",", header="Time (ns),XI,XQ,YI,YQ", comments="")
    for capture, direct in (("scope.csv --offset 128", False), ("awg.csv", True)):
        capsys.readouterr()
        assert main(f"receive modem.npz {capture} --sent bits.txt --plot a.png --json".split()) == 0
        report = json.loads(capsys.readouterr().out)
        assert report["bit_errors"] == 0 and report["bits"] == BITS.tolist()
        assert report["back_to_back"] == direct and not report["conjugated"]
    command = "learn modem.npz scope.csv --sent bits.txt -o bench.npz --json"
    assert main(command.split()) == 0
    assert json.loads(capsys.readouterr().out)["after"]["bit_error_rate"] == 0
    assert main(["receive", "bench.npz", "scope.csv", "--llrs", "soft.npy"]) == 0
    np.testing.assert_array_equal(np.load("soft.npy") < 0, BITS)
    for command, message in [
        ("receive modem.npz awg.csv --llrs awg.csv", "replace the input"),
        ("learn modem.npz awg.csv --sent bits.txt -o modem.npz", "replace the input"),
        ("receive modem.npz awg.npy", "Give --sample-rate"),
        ("receive modem.npz awg.csv --sample-rate 30", "sampled at 40"),
        ("receive modem.npz awg.csv -o awg.csv", "replace the input"),
        ("transmit modem.npz a.toml --sample-rate 40 -o b.npy", "line 2 has 's'"),
    ]:
        assert main(command.split()) == 1 and message in capsys.readouterr().err
