import json
import os

import numpy as np
import pytest
import scipy.io

import jaxnft as nft
from jaxnft.cli import main as program
from jaxnft.cli.main import main
from jaxnft.cli.numbers import complex_list
from jaxnft.cli.terminal import holding
from tests.truth import GRID, OPPOSED, PAIR, complex_noise, error, run_python, sech

ODD_NAME = r"run [bold]$\frac$ 1.mat"


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("pair.npy", nft.darboux(PAIR, OPPOSED, GRID))
    np.save("stack.npy", np.outer([2.2j, 0.2], sech(GRID.t)))
    np.save("nan.npy", np.full(8, np.nan))
    scipy.io.savemat(ODD_NAME, {"t": GRID.t, "q": 2.2 * sech(GRID.t)})


@pytest.fixture
def run(capsys):
    def run(line, *more):
        assert main([*line.split(), *more]) == 0, capsys.readouterr().err
        output = capsys.readouterr().out
        return json.loads(output, parse_constant=pytest.fail) if "--json" in line else output

    return run


def numbers(items):
    return np.array([complex(item["re"], item["im"]) for item in items])


def test_complex_numbers_parse():
    assert complex_list(["0.6j,0.6i", "-0.2+0.45i (1+2j)", "1 - 2I"]) == [
        0.6j,
        0.6j,
        -0.2 + 0.45j,
        1 + 2j,
        1 - 2j,
    ]


def test_design_is_confirmed_by_simulation(run):
    report = run("design --json --plot d.png -o d.mat")
    assert report["loss"] == pytest.approx(0.8434, abs=1e-4) and report["gain_db"] == pytest.approx(
        6.26, abs=0.01
    )
    for case in (report["before"], report["after"]):
        assert abs(case["simulated_total"] - case["total"]) < 3.5 * case["simulated_total_error"]
    np.testing.assert_array_equal(nft.load("d.mat").design.b, numbers(report["b"]))
    assert os.path.getsize("d.png") > 10_000


def test_transform_then_synthesize_returns_the_pulse(run):
    text = run("transform -o s.npz --plot s.svg", ODD_NAME)
    assert ODD_NAME in text and "0+1.7j" in text and "None was missed" in text
    with open("s.svg", encoding="utf-8") as picture:
        assert ODD_NAME in picture.read()
    run("synthesize s.npz -o q.mat")
    assert error(nft.read_pulse("q.mat").q, 2.2 * sech(GRID.t)) < 1e-6


def test_a_stack_is_transformed_pulse_by_pulse(run):
    report = run("transform stack.npy --duration 35.35 --json -o s.mat")
    assert [pulse["evidence"]["count"] for pulse in report["pulses"]] == [2, 0]
    assert nft.load("s.mat").discrete.valid.tolist() == [[True, True], [False, False]]


@pytest.mark.long
@pytest.mark.parametrize(
    ("q", "flags"),
    [
        (np.outer([0.3, 2.2, 1.5], sech(GRID.t)), ""),
        (2.2 * sech(GRID.t) + 0.05 * complex_noise(0, GRID.n), "--method cfqm"),
        (1.0 * (abs(GRID.t) < 2), "--method midpoint"),
        (1.2 * sech(GRID.t), "--defocusing"),
        (2.2 * sech(GRID.t), "--guess 1.7j,0.7j,0.69j"),
    ],
    ids=["stack", "noisy", "steps", "defocusing", "guesses"],
)
def test_synthesize_reads_whatever_transform_wrote(run, q, flags):
    np.save("q.npy", q + 0j)
    run(f"transform q.npy --duration 35.35 -o s.mat {flags}")
    run("synthesize s.mat -o back.npz")
    assert error(nft.load("back.npz").pulse.q, q) < 1e-5


@pytest.mark.long
def test_synthesize_says_when_the_guesses_missed_an_eigenvalue(run):
    run("transform -o s.npz --guess 1.7j,1.7j", ODD_NAME)
    assert "without --guess" in run("synthesize s.npz --json")["warnings"][0]


@pytest.mark.long
def test_noise_and_simulate_read_what_synthesize_wrote(run):
    run(
        "synthesize --eigenvalues 0.6j,0.3i --b 0.33333333j,-0.33333333j "
        "--samples 365 --duration 35.35 -o q.npz"
    )
    report = run("noise q.npz --snr-db 10 --json --plot n.png")
    np.testing.assert_allclose(
        report["analytic"]["var_eigenvalues"], [1.1787e-4, 2.2404e-4], rtol=1e-3
    )
    assert report["difference"] < 1e-6 and 0 < report["snr_limit_db"] < 10
    simulated = run("simulate q.npz --snr-db 10 --json --plot c.png")["simulated"]
    np.testing.assert_allclose(simulated["var_b"], report["autodiff"]["var_b"], rtol=0.15)


@pytest.mark.long
def test_constellation(run):
    line = "constellation --eigenvalues 0.5j --symbols 16 --max-duration 6.5 --steps 100"
    report = run(f"{line} --trials 65536 --json --plot c.png -o c.npz")
    assert report["baseline"]["symbol_error_rate"] == pytest.approx(0.01, rel=0.2)
    assert report["designed"]["symbol_error_rate"] < 0.005
    assert nft.load("c.npz").constellation.labels.tolist() == report["designed"]["labels"]
    assert report["slot"] is None and report["designed"]["grid_limited"]


@pytest.mark.long
def test_constellation_in_trains(run):
    report = run(
        "constellation --eigenvalues 0.5j --symbols 16 --length-km 200 --span-km 50 --slot 400ps "
        "--time-scale-ps 50 --receiver-filter 20GHz --steps 2 --trials 256 --json --plot c.png"
    )["baseline"]
    assert report["slot"] == 8 and report["symbol_error_rate"] == 0 and not report["grid_limited"]
    assert report["gbps"] == pytest.approx(4 / 0.4, rel=1e-3)
    watts = 2 / 8 * nft.Fiber(time_scale_ps=50.0, span_km=50.0).launch_power_unit_w
    assert report["launch_power_dbm"] == pytest.approx(10 * np.log10(1e3 * watts), abs=0.02)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("design --eigenvalues 0.5j,-1j", "upper half plane"),
        ("design --eigenvalues 0.5j,0.5j", "repeated"),
        ("design --eigenvalues 0.5j --magnitudes 0", "--magnitudes is 0.0, outside"),
        ("design --eigenvalues 0.5j --magnitudes 1,1", "same length"),
        ("design --eigenvalues half", "'half' is not a number"),
        ("design --plot missing/d.png", "Cannot write"),
        ("design --no-such-flag", "--no-such-flag"),
        ("noise pair.npy --snr-db 10", "--duration"),
        ("noise pair.npy --duration 35.35", "--snr-db"),
        ("noise nan.npy --duration 1 --snr-db 10", "NaN"),
        ("noise stack.npy --duration 35.35 --snr-db 10", "--index"),
        ("transform [red]nothing.csv", "[red]nothing.csv: No such file"),
        ("transform pair.npy --duration 35.35 --gamma 2", "--time-scale-ps"),
        ("transform pair.npy --duration 35.35 -o out.xlsx", ".npz"),
        ("synthesize pair.npy", "not written by jaxnft"),
        ("synthesize --eigenvalues 1j --samples 99999999999", "limit"),
        ("constellation --max-energy 1", "impossible"),
        ("constellation --slot 540ps", "needs --time-scale-ps"),
        ("constellation --receiver-filter wide", "--receiver-filter takes a number"),
        ("constellation --eigenvalues 0.5j --symbols 16 --slot 1", "too narrow"),
        ("constellation --length-km 10 --time-scale-ps 50 --beta2 20", "anomalous"),
    ],
)
def test_bad_input_is_one_line(capsys, line, cause):
    assert main(line.split()) != 0
    output, errors = capsys.readouterr()
    assert output == "" and errors.count("\n") == 1 and cause in errors


def test_the_input_is_never_overwritten(capsys):
    assert main(["transform", ODD_NAME, "-o", ODD_NAME]) == 1
    assert "would replace the input" in capsys.readouterr().err


def test_help_and_version_do_not_load_jax():
    script = """
import sys
from jaxnft.cli.main import app, main
for command in app.registered_commands:
    main([command.callback.__name__, "--help"])
main(["--version"])
assert not {"jax", "numpy"} & set(sys.modules)
"""
    result = run_python("-c", script)
    assert result.returncode == 0, result.stderr
    assert (
        result.stdout.count("Example") == len(program.app.registered_commands)
        and nft.__version__ in result.stdout
    )


def test_the_cache_is_per_user_and_optional(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.delenv("JAXNFT_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    result = run_python("-m", "jaxnft", "synthesize", "--eigenvalues", "0.5j", "--json")
    assert json.loads(result.stdout)["energy"] == pytest.approx(2) and result.stderr == ""
    assert any((tmp_path / "jaxnft").iterdir())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "pair.npy"))  # a file, so no folder fits
    assert nft.cache_compilations() is None


@pytest.mark.long
def test_two_polarizations_go_through_the_commands(run):
    b = np.array([[1.3j, 0.2], [0.4, 0.5 - 0.7j]])
    run(
        "synthesize --equation manakov --eigenvalues 0.2+0.8j,-0.15+0.55j "
        "--b 1.3j,0.2,0.4,0.5-0.7j --samples 512 --duration 56 --center 0.7 -o q.mat --plot q.png"
    )
    report = run("transform q.mat --json -o s.npz --plot s.png")
    assert report["equation"] == "manakov" and error([*map(numbers, report["b"])], b) < 1e-8
    run("synthesize s.npz -o back.npz")
    assert error(nft.load("back.npz").pulse.q, nft.load("q.mat").pulse.q) < 1e-7
    report = run("simulate q.mat --psd 1e-5 --trials 2048 --json --plot c.png")
    assert error(report["simulated"]["var_b"], np.array(report["predicted"]["var_b"])) < 0.1
    assert run("noise q.mat --psd 1e-5 --no-bias --json --plot n.png")["difference"] < 1e-6


@pytest.mark.parametrize("flags", ["flags.txt", "--xla_dump_hlo_as_text"])
def test_the_users_compiler_flags_hold_even_in_a_file(monkeypatch, flags):
    monkeypatch.setenv("XLA_FLAGS", flags)
    monkeypatch.setattr(program.metadata, "version", lambda _: "0.10.2")
    program._tune_the_compiler()
    *ours, theirs = os.environ["XLA_FLAGS"].split()
    assert theirs == flags and bool(ours) == flags.startswith("-")


def test_transform_prints_the_digits_that_hold_and_keeps_them_all(run):
    line = "transform pair.npy --duration 35.35 --method midpoint --xi-points 3"
    report, text = run(f"{line} --json -o s.npz"), run(line)
    lam = numbers(report["eigenvalues"])
    assert report["errors"]["eigenvalues"] == pytest.approx(abs(lam - PAIR), rel=0.1)
    stored = nft.load("s.npz")
    assert stored.discrete.errors.b.tolist() == report["errors"]["b"]
    assert stored.continuous.errors.a.tolist() == report["continuous"]["errors"]["a"]
    # The errors are near 1e-4, so the true digits are all that is left.
    assert abs(lam - PAIR).min() > 2e-5 and "0+0.6j" in text and "0+0.3j" in text


@pytest.mark.parametrize(
    ("value", "off", "shown"),
    [
        (0.123456789 + 1.7j, 1e-16, "0.123457+1.7j"),
        (0.123456789 + 1.7j, 4e-4, "0.123+1.7j"),
        (0.123456789 + 1.7j, 6e-4, "0.12+1.7j"),
        (-1e-9 + 2.3456e30j, 3e27, "0+2.35e+30j"),
        (1e-12, 3e-11, "0 ± 3e-11"),
    ],
)
def test_a_number_is_rounded_to_its_error(value, off, shown):
    assert holding(value, off) == shown
