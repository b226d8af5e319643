import json

import numpy as np
import pytest

import jaxnft as nft
from jaxnft.cli.main import main
from tests.truth import WIDE, error, sech

P = nft.perturbation
FIBER = nft.Fiber(time_scale_ps=0.1, dispersion=17.0)
HEIGHTS = np.array([1.1, 1.3, 1.7, 1.9])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shifts = np.exp(0.2j * np.arange(4)[:, None] * WIDE.t[None])
    nft.save("stack.npz", nft.Pulse(HEIGHTS[:, None] * sech(WIDE.t)[None] * shifts, WIDE), FIBER)
    nft.save("one.npz", nft.Pulse(sech(WIDE.t) + 0j, WIDE), FIBER)
    return tmp_path


def test_transform_follows_a_stack(folder, capsys):
    assert main(["transform", "stack.npz", "--track", "--plot", "a.png", "-o", "a.csv"]) == 0
    assert "7.691 to the red" in capsys.readouterr().out and (folder / "a.png").exists()
    rows = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert rows["k"].tolist() == [1, 1, 1, 2, 1, 2]
    assert rows["eigenvalue_im"] == pytest.approx([0.6, 0.8, 1.2, 0.2, 1.4, 0.4], abs=1e-6)

    assert main(["transform", "stack.npz", "--track", "--distances", "1,3,7,9", "--json"]) == 0
    (event,) = json.loads(capsys.readouterr().out)["paths"]["events"]
    assert event == {"kind": "born", "field": 2, "distance": pytest.approx(5), "solitons": [1]}


@pytest.mark.long
def test_perturb_reaches_the_generalized_equation_and_a_table(folder):
    wavelengths = np.linspace(1300, 1900, 7)
    values = 17 + 0.05 * (wavelengths - 1550)
    rows = np.c_[wavelengths, values]
    np.savetxt("d.csv", rows, delimiter=",", header="wavelength (nm),D (ps/nm/km)", comments="")
    flags = ["--gnlse", "--dispersion-table", "d.csv", "--distance", "0.001", "-o", "a.npz"]
    assert main(["perturb", "one.npz", *flags, "--snapshots", "17"]) == 0
    term = P.TabulatedDispersion(wavelengths, values, fiber=FIBER)
    term += P.DelayedRaman(self_steepening=True, fiber=FIBER)
    truth = nft.propagate(sech(WIDE.t), WIDE, 0.001 / FIBER.distance_unit_km, perturbation=term)
    stored = nft.load("a.npz")
    assert error(stored.pulse.q[-1], truth) < 1e-6 and stored.paths.eigenvalues.shape == (17, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("transform one.npz --track", "needs a stack"),
        ("transform stack.npz --above 1", "need --track"),
        ("transform stack.npz --track --periodic", "--track goes with none"),
        ("transform stack.npz --track --distances 1,3,2,4", "rise or fall"),
        ("perturb one.npz --gnlse --delayed-raman", "count twice"),
        ("perturb one.npz --dispersion-table stack.npz", "must be text"),
        ("perturb one.npz --dispersion-table three.csv", "two real columns"),
        ("perturb one.npz --dispersion-table three.csv -o three.csv", "would replace the input"),
    ],
)
def test_refusals(folder, capsys, arguments, message):
    np.savetxt("three.csv", np.ones((5, 3)), delimiter=",")
    assert main(arguments.split()) != 0
    assert message in capsys.readouterr().err
