import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxnft as nft
from jaxnft.cli import runtime
from jaxnft.cli.main import main
from tests.truth import GRID, sech

UNITS = "--time-scale-ps 10 --beta2 -20 --gamma 2"  # 0.1 W
SOLITON = 0.1**0.5 * 1.2 * sech(1.2 * (GRID.t - 0.5)) * np.exp(0.4j * GRID.t)


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = np.transpose([10 * GRID.t, SOLITON.real, SOLITON.imag])
    np.savetxt("one.csv", columns, delimiter=",", header="Time (ps),I,Q", comments="")


def report(capsys, line):
    assert main([*line.split(), "--json"]) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


def test_a_soliton_is_described_in_its_owners_units(capsys):
    found = report(capsys, f"transform one.csv {UNITS} -o s.mat --plot s.png")
    truth = {"frequency_offset_ghz": 40 / (2 * np.pi), "duration_ps": 17.62747 / 1.2}
    truth |= {"position_ps": 5, "energy_pj": (abs(SOLITON) ** 2).sum() * 10 * GRID.dt}
    for name, value in (truth | {"peak_power_mw": 144}).items():
        assert found["physical"][name] == pytest.approx([value], rel=1e-5)
    assert found["reading"]["time_unit"] == "ps" and nft.load("s.mat").fiber.time_scale_ps == 10
    mirrored = report(capsys, f"transform one.csv {UNITS} --conjugate")
    assert mirrored["eigenvalues"][0]["re"] == pytest.approx(0.2)
    assert mirrored["physical"]["frequency_offset_ghz"] == pytest.approx([-40 / (2 * np.pi)])


def test_normal_dispersion_defocuses(capsys):
    found = report(capsys, f"transform one.csv {UNITS.replace('-20', '20')}")
    peak = max(abs(complex(z["re"], z["im"])) for z in found["continuous"]["b"])
    assert found["eigenvalues"] == [] and peak == pytest.approx(np.sinh(np.pi), rel=1e-2)


def test_a_capture_gets_a_summary_and_a_row_for_each_eigenvalue(capsys):
    heights = 1 + np.arange(6) / 10
    np.save("train.npy", np.concatenate([h * sech(h * GRID.t) + 0j for h in heights]))
    line = f"transform train.npy --dt {GRID.dt} --slot {GRID.duration} -o rows.csv --plot a.png"
    assert main(line.split()) == 0
    output = capsys.readouterr().out
    assert "6 with 1" in output and "0.625 ± 0.085" in output and "Pulse 0" not in output
    with open("rows.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["eigenvalue_im"]) for row in rows] == pytest.approx(heights / 2)
    assert [row["pulse"] + row["status"] for row in rows] == [f"{i}OK" for i in range(6)]


@pytest.mark.parametrize(
    ("q", "flags", "cause"),
    [
        (np.int16(3e4 * sech(GRID.t)), "--duration 35", "raw counts"),
        (sech(GRID.t), "--duration 1e-9", "in a window of 1e-09"),
        (sech(GRID.t), "--duration 35 --slot 50", "whole capture"),
    ],
)
def test_an_absurd_scale_is_called_that(capsys, q, flags, cause):
    np.save("q.npy", q)
    assert main(["transform", "q.npy", *flags.split()]) == 1
    assert cause in capsys.readouterr().err


def test_long_arrays_stream_as_the_same_json(monkeypatch):
    monkeypatch.setattr(runtime, "_JSON_PIECE", 3)
    data = {"a": {"b": np.arange(16).reshape(2, 8) * 1j, "c": {}}, "d": np.array([1, np.nan] * 4)}
    assert json.loads("".join(runtime._json(data))) == runtime.plain(data)


def test_help_survives_a_windows_pipe():
    command = [sys.executable, "-m", "jaxnft", "transform", "--help"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert b"|xi|" in result.stdout


@pytest.mark.long
def test_an_interrupt_exits_with_130_and_keeps_the_checkpoint():
    line = f"-m jaxnft simulate one.csv {UNITS} --psd 1e-4 --trials 100000000 --checkpoint c.npz"
    for compiling in (True, False):
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": str(not compiling)}
        process = subprocess.Popen(
            [sys.executable, *line.split()],
            stderr=subprocess.PIPE,
            env=environment,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(5)
        while not (compiling or os.path.exists("c.npz") or process.poll() is not None):
            time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == (b"interrupted\n", 130)
    assert np.load("c.npz")["checkpoint_done"] > 0 and sorted(os.listdir()) == ["c.npz", "one.csv"]


@pytest.mark.long
def test_a_short_search_does_not_blame_the_default_limits(capsys):
    found = report(capsys, "constellation --steps 10 --psd 0.002 --trials 512")
    assert found["designed"]["duration"] <= found["baseline"]["duration"] * 1.001
