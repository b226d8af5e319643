"""KdV and periodic signals from the command line."""

import json

import numpy as np
import pytest

import jaxnft as nft
from jaxnft.cli.main import main
from tests.truth import WIDE, sech


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.long
def test_kdv_goes_from_command_to_command(capsys):
    run(
        capsys,
        "synthesize --equation kdv --eigenvalues 2j,1j --b 1,-1 --n 512 --duration 40 -o q.mat",
    )
    found = run(capsys, "transform q.mat -o s.npz --plot s.png")
    assert found["equation"] == "kdv" and found["evidence"]["count"] == 2
    assert [z["im"] for z in found["eigenvalues"]] == pytest.approx([2, 1], abs=1e-9)
    assert nft.load("s.npz").discrete.equation == nft.KdV()
    noise = run(capsys, "noise q.mat --psd 1e-4 --plot n.png")
    by_formula, by_autodiff = (noise[way]["var_eigenvalues"] for way in ("analytic", "autodiff"))
    assert by_formula == pytest.approx(by_autodiff, rel=1e-7)
    assert main(["synthesize", "s.npz"]) == 1 and "KdV equation lacks" in capsys.readouterr().err


def test_kdv_refuses_a_complex_file(capsys):
    np.save("q.npy", sech(WIDE.t) * (1 + 1j))
    assert main(["transform", "q.npy", "--duration", "56", "--equation", "kdv"]) == 1
    assert "KdV takes real pulses" in capsys.readouterr().err


@pytest.mark.long
def test_a_periodic_signal_and_a_stack_of_them(capsys):
    np.save("q.npy", np.full(20, 0.5j))
    found = run(capsys, "transform q.npy --duration 3 --periodic -o p.mat --plot p.png")["periodic"]
    simple = [z["im"] for z, m in zip(found["main"], found["multiplicity"], strict=True) if m == 1]
    assert simple == pytest.approx([-0.5, 0.5], abs=1e-10) and found["complete"]
    assert nft.load("p.mat").periodic.spines.shape[0] == 128
    np.save("stack.npy", np.outer([0.5j, 0.6], np.ones(20)))
    line = "transform stack.npy --duration 3 --periodic --region -1,1,1 -o p.csv"
    assert main(line.split()) == 0
    assert "complete for 2 of 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--spines 4", "need --periodic"),
        ("--periodic --guess 1j", "not for --periodic"),
        ("--periodic --region 1,2", "three static numbers"),
        ("--periodic --equation kdv --spines 4", "KdV has no spines"),
        ("--periodic --modes 4", "modes is for KdV"),
        ("--sigma 0.1", "--sigma is for the real samples"),
        ("--depth 1 --time-scale-ps 5", "not both"),
        ("--depth 1 --equation manakov", "--depth goes with"),
        ("--depth inf", "KdV needs a finite depth"),
        ("--depth 0", "--depth is 0.0, outside its limits"),
    ],
)
def test_flags_that_do_not_go_together(capsys, flags, message):
    np.save("q.npy", np.cos(np.arange(20) * np.pi / 10))
    assert main(f"transform q.npy --duration 3 {flags}".split()) == 1
    assert message in capsys.readouterr().err


def write_gauge(t, metres):
    np.savetxt("gauge.csv", np.c_[t, 100 * metres], delimiter=",", header="time (s),eta (cm)")


def solitary(t, height, depth=2.0):
    return height * sech(np.sqrt(3 * 9.81 * height / 4) / depth * t) ** 2


@pytest.mark.long
def test_a_gauge_gives_heights_in_metres(capsys):
    t = 300 + WIDE.t
    write_gauge(t, solitary(t - 301, 0.3))
    decaying = run(capsys, "transform gauge.csv --depth 2 --sigma 0.001 -o s.csv --plot s.png")
    periodic = run(
        capsys, "transform gauge.csv --depth 2 --sigma 0.001 --periodic -o p.mat --plot p.png"
    )
    for found in (decaying, periodic):
        assert found["heights_m"][0] == pytest.approx(0.3, abs=1e-6)
    # δη = 2 ∫ψ² δq, and ∫ψ⁴ = κ / 3.
    error = 2e-3 * np.sqrt(np.sqrt(3 * 9.81 * 0.3 / 4) / 2 / 3 * WIDE.dt)
    assert decaying["height_errors_m"][0] == pytest.approx(error, rel=1e-6)
    assert periodic["height_errors_m"][0] == pytest.approx(error, rel=0.1)  # its level errs too
    assert (
        np.genfromtxt("s.csv", delimiter=",", names=True, ndmin=1)["height_m"][0]
        == decaying["heights_m"][0]
    )
    stored = nft.load("p.mat")
    assert stored.water.heights(stored.periodic).tolist() == periodic["heights_m"]


@pytest.mark.long
def test_deep_water_is_warned_of_and_has_unstable_modes(capsys):
    t = nft.Grid(1024, 400.0).t
    write_gauge(t, 0.8 * np.cos(np.pi * t / 4))
    assert (
        "too deep for KdV"
        in run(capsys, "transform gauge.csv --depth 900 --guess 1e-3j")["warnings"][0]
    )
    found = run(capsys, "transform gauge.csv --depth inf --equation nlse --plot e.png")
    assert len(found["unstable_modes"]["heights"]) == 3 and found["warnings"] == []


@pytest.mark.long
def test_a_long_record_goes_from_file_to_table(capsys):
    t = 1000 + np.arange(2400) / 8
    metres = solitary(t - 1048, 0.3) + solitary(t - 1230, 0.5)
    write_gauge(t, np.where(abs(t - 1140) < 1, np.nan, metres))
    found = run(capsys, "windows gauge.csv --depth 2 --window 64s -o w.csv --plot w.png")
    assert (found["windows"], found["skipped"], found["doubtful"]) == (9, 2, 0)
    rows = np.genfromtxt("w.csv", delimiter=",", names=True)
    np.testing.assert_allclose(
        [rows["time_s"], rows["height_m"]], [[1048, 1230], [0.3, 0.5]], atol=1e-3
    )


@pytest.mark.long
def test_the_table_keeps_a_clocks_seconds(capsys):
    t = np.arange(2400) / 8
    write_gauge(1.7e9 + t, solitary(t - 48.3, 0.3))
    assert main(["windows", "gauge.csv", "--depth", "2", "--window", "64s"]) == 0
    assert "1700000048.3" in capsys.readouterr().out
