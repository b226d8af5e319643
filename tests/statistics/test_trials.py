import json
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnft as nft
from tests.release.runs import Killed, steps_allowed
from tests.statistics import simulation_job
from tests.truth import run_python

ROOT = Path(__file__).parents[2]
GRID = nft.Grid(96, 24.0)
Q = np.round(1 / np.cosh(GRID.t), 10)  # rounded, so that it has the same bits everywhere


@pytest.mark.long
def test_two_processes_of_two_devices_match_one_device(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def launch(rank):
        return run_python(
            "-m", simulation_job.__name__, 2, tmp_path / "run.npz", port, 2, rank, cwd=ROOT
        )

    with ThreadPoolExecutor(2) as pool:
        finished = list(pool.map(launch, range(2)))
    alone = simulation_job.simulate(None)
    for process in finished:
        assert process.returncode == 0, process.stderr
        report = json.loads(process.stdout.splitlines()[-1])
        assert report["devices"] == 4
        np.testing.assert_allclose(report["results"], alone, rtol=1e-9)


def run(checkpoint, seed=3, psd=1e-3, count=999, q=Q):
    noise, key = nft.WhiteNoise(psd), jax.random.key(seed)
    return nft.monte_carlo(
        key, q, GRID, noise, [0.5j], trials=count, chunk_size=64, checkpoint=checkpoint
    )


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    path, straight = tmp_path / "run.npz", run(None)
    with pytest.raises(Killed), steps_allowed(5):
        run(path)
    assert np.load(path)["checkpoint_done"] == 5 * 64
    np.testing.assert_array_equal(run(path).covariance, straight.covariance)
    with steps_allowed(0):  # a finished run computes no trial again
        np.testing.assert_array_equal(run(path).covariance, straight.covariance)


def test_a_version_1_checkpoint_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "checkpoint_v1.npz", tmp_path)
    np.testing.assert_allclose(run(path).covariance, run(None).covariance, rtol=1e-7)


@pytest.mark.parametrize("change", [{"seed": 4}, {"psd": 2e-3}, {"count": 1000}, {"q": 1j * Q}])
def test_a_checkpoint_from_other_settings_is_refused_and_kept(tmp_path, change):
    path = tmp_path / "run.npz"
    run(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="other settings"):
        run(path, **change)
    assert path.read_bytes() == before


def test_another_file_is_not_overwritten(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    with pytest.raises(ValueError, match="not a jaxnft checkpoint"):
        run(path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    "impl",
    ["rbg", *(pytest.param(n, marks=pytest.mark.long) for n in ("unsafe_rbg", "philox4x32"))],
)
def test_each_trial_draws_from_the_keys_own_generator(impl):
    key, noise = jax.random.key(0, impl=impl), nft.WhiteNoise(1e-3)
    kept = nft.monte_carlo(key, Q, GRID, noise, [0.5j], trials=4, keep=4).b
    pulses = [Q + noise.sample(jax.random.fold_in(key, i), GRID) for i in range(4)]
    np.testing.assert_allclose(kept, [nft.discrete_spectrum(q, GRID, [0.5j]).b for q in pulses])
