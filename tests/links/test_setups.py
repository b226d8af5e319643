import dataclasses
import json

import numpy as np
import pytest

import jaxnft as nft
from jaxnft.cli.main import main
from jaxnft.links.setups.schema import text_of
from tests.release import surface


def test_the_soliton_preset_has_the_published_power_and_residues():
    setup = nft.read_setup("Bülow")
    assert setup.power_dbm == pytest.approx(1.66, abs=0.05)
    assert setup.slot == pytest.approx(14 * np.pi, rel=1e-5)
    lam, b = setup.transmitter.eigenvalues, setup.transmitter.b[:, 0]
    slope = np.prod(np.abs((lam[0] - lam[1:]) / (lam[0] - lam[1:].conj()))) / (2 * lam[0].imag)
    assert np.log(abs(b[0]) / slope) == pytest.approx(11.85)


@pytest.mark.long
def test_the_preset_with_assumed_parameters_says_so_and_is_a_working_link(capsys):
    assert main(["link", "nothing"]) == 1
    assert "goossens (assumed parameters)" in capsys.readouterr().err
    setup = nft.read_setup("goossens")
    assert "assumed" in setup.title
    sent, fiber = setup.transmitter, setup.fiber
    # The slot holds a burst of 2 ns, and what 2,000 km of dispersion make of 56 GHz.
    spread_ps = 4 * np.pi * setup.channel.z * sent.band * fiber.time_scale_ps
    assert spread_ps == pytest.approx(16.89 * 2000 * 56 * 1550**2 / 299_792_458, rel=0.02)
    assert 2000 + spread_ps < setup.slot * fiber.time_scale_ps

    digits, grid = np.random.default_rng(0).integers(16, size=(1, 2 * 112)), sent.window()
    q = np.asarray(sent.waveforms(digits, grid))
    watts = (abs(q) ** 2).sum() * grid.dt / setup.slot * fiber.launch_power_unit_w
    assert 10 * np.log10(1e3 * watts) == pytest.approx(-3, abs=0.5)
    meant = np.asarray(sent.alphabet)[np.arange(2 * 112), digits]
    assert np.abs(sent.demodulate(q, grid) - meant).max() < 0.01


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("count", "cuont", r"Unknown key carriers.cuont. Did you mean count\?"),
        ("[sweep]", "[swept]", "Unknown key swept"),
        ("count = 9", "count = 9.5", "carriers.count must be a whole number"),
        ("count = 9", "count = 11", "take 40.49 GHz.*the limit is filters.receiver_ghz = 36"),
        ("power_dbm = -7.4", "power_dbm = 9", r"cannot carry 9.00 dBm.*The limit is -?\d.* dBm"),
        ("slot_ns = 2.5", "", "slot_ns is missing"),
        ("spans = 8", "spans = 8\nlength_km = 1", "either fiber.spans or"),
        ("gamma = 1.2", "gamma = nan", "finite number"),
        ("gamma = 1.2", "gamma = 1,2", "not TOML.*line 9"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, capsys, old, new, message):
    (tmp_path / "a.toml").write_text(text_of("gui").replace(old, new), encoding="utf-16")
    with pytest.raises(ValueError, match=f"a.toml: .*{message}"):
        nft.read_setup(tmp_path / "a.toml")
    assert main(["link", str(tmp_path / "a.toml")]) == 1
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.long
def test_guis_link_beats_the_published_simulation_and_loses_to_back_propagation(tmp_path, capsys):
    assert main(["link", "gui", "--show"]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    options = [*surface.COMMANDS["link"].split()[2:], "--json", "--plot", str(tmp_path / "a.png")]
    assert main(["link", str(tmp_path / "mine.toml"), *options]) == 0
    report = json.loads(capsys.readouterr().out)
    assert surface.released_fields("link") <= surface.paths(report)
    own, linear, back = (curve["points"][-1] for curve in report["curves"])
    assert own["measured_power_dbm"] == pytest.approx(-7.3, abs=0.15) and report[
        "gross_gbps"
    ] == pytest.approx(14.4)
    assert back["error_vector_db"] < own["error_vector_db"] < -21.4 < linear["error_vector_db"]
    assert report["qam"]["channels"] == 1 and report["qam"]["spectral_efficiency"] > 5
    assert (tmp_path / "a.png").stat().st_size > 30_000


@pytest.mark.parametrize(
    ("name", "gbps", "rows"), [("le", 64 * 4 / 6, ()), ("dual", 512 / 7, (2,))]
)
@pytest.mark.long
def test_the_presets_of_many_carriers_have_their_rate_and_power(name, gbps, rows):
    setup = nft.read_setup(name)
    sent, fiber = setup.transmitter, setup.fiber
    digits, grid = sent.typical_digits(), sent.window()
    q = sent.waveforms(digits, grid)
    assert q.shape == (len(digits), *rows, grid.n)
    assert np.log2(sent.orders).sum() / setup.slot * fiber.frequency_unit_ghz == pytest.approx(gbps)
    watts = np.sum(abs(q) ** 2) * grid.dt / len(q) / setup.slot * fiber.launch_power_unit_w
    assert 10 * np.log10(1e3 * watts) == pytest.approx(setup.power_dbm, abs=0.02)


@pytest.mark.long
def test_train_adds_a_better_system_at_the_same_powers(tmp_path, capsys, monkeypatch):
    text = text_of("gui").replace("count = 9", "count = 2").replace("spans = 8", "spans = 1")
    (tmp_path / "a.toml").write_text(text.replace('"rings"', '"exp"'))
    # So plain a link leaves nothing to learn. With uneven carriers, a few steps must gain.
    setup = nft.read_setup(tmp_path / "a.toml")
    uneven = setup.transmitter.replace(gains=np.array([[1.7, 0.59]]))
    monkeypatch.setattr(nft, "read_setup", lambda _: dataclasses.replace(setup, transmitter=uneven))
    options = ["--power-dbm", "-36", "--bursts", "64", "--train", "8", "--json"]
    assert main(["link", "a.toml", *options]) == 0
    curves = {c["name"]: c["points"][0] for c in json.loads(capsys.readouterr().out)["curves"]}
    plain, trained = curves["NFDM"], curves["NFDM, trained"]
    assert trained["measured_power_dbm"] == pytest.approx(plain["measured_power_dbm"], abs=0.3)
    assert trained["error_vector_db"] < plain["error_vector_db"] - 0.1


def test_neighbors_and_pmd_are_read_in_engineering_units(tmp_path):
    text = text_of("dual").replace("[fiber]", "[fiber]\npmd_ps_per_sqrt_km = 0.1")
    (tmp_path / "a.toml").write_text(text + "[wdm]\nchannels = 5\nspacing_ghz = 50.0\n", "utf-8")
    setup = nft.read_setup(tmp_path / "a.toml")
    channel, unit_ps = setup.channel, setup.fiber.time_scale_ps
    assert channel.channels == 5 and channel.spacing == pytest.approx(0.05 * unit_ps)
    assert channel.pmd * unit_ps == pytest.approx(0.1 * 960**0.5, rel=1e-3)
