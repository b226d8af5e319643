import json
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.statistics.simulation.checkpoints import Checkpoint
from tests.release.runs import RUNS, STEPS, Killed, steps_allowed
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


def run(checkpoint, seed=3, psd=1e-3, count=999, q=Q, **options):
    noise, key = nft.WhiteNoise(psd), jax.random.key(seed)
    return nft.monte_carlo(
        key, q, GRID, noise, [0.5j], trials=count, chunk_size=64, checkpoint=checkpoint, **options
    )


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    path, straight = tmp_path / "run.npz", run(None)
    with pytest.raises(Killed), steps_allowed(5):
        run(path)
    assert np.load(path)["checkpoint_done"] == 5 * 64
    np.testing.assert_array_equal(run(path).covariance, straight.covariance)
    with steps_allowed(0):  # a finished run computes no trial again
        np.testing.assert_array_equal(run(path).covariance, straight.covariance)


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_version_resumes(tmp_path, version):
    path = shutil.copy(Path(__file__).parents[1] / "data" / f"checkpoint_v{version}.npz", tmp_path)
    assert np.load(path)["checkpoint_version"] == version
    resumed, straight = run(path), run(None, method=nft.Magnus())
    assert resumed.method == nft.Magnus() and run(None).method == nft.Kicks()
    np.testing.assert_allclose(resumed.covariance, straight.covariance, rtol=1e-7)


@pytest.mark.long
def test_a_checkpoint_of_version_3_resumes_on_the_same_rung_of_the_ladder(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "checkpoint_v3.npz", tmp_path)
    assert np.load(path)["checkpoint_version"] == 3
    with steps_allowed(STEPS // 2):
        resumed = RUNS["ofdm"](path)
    np.testing.assert_allclose(resumed, RUNS["ofdm"](None), rtol=1e-7)


def test_a_run_resumes_where_the_input_has_other_last_bits(tmp_path):
    path, straight = tmp_path / "run.npz", run(None)
    with pytest.raises(Killed), steps_allowed(8):
        run(path)
    with steps_allowed(8):
        resumed = run(path, psd=np.nextafter(1e-3, 1), q=np.nextafter(Q, GRID.t))
    np.testing.assert_allclose(resumed.covariance, straight.covariance, rtol=1e-8)


def shaped(width):
    return nft.OFDM(2, 1.0, points=4, energy=1.0, shape=lambda x: np.exp(-((x / width) ** 2)))


@pytest.mark.parametrize(
    "make",
    [
        lambda x: nft.Grid(64, 30.0 * x, x - 1),
        lambda x: nft.OpticalChannel(nft.Link(2 * x, nft.WhiteNoise(0.1), 0.5, x)),
        lambda x: nft.OpticalChannel(nft.WhiteNoise(0.1), receiver_filter=nft.Filter(x, 2)),
        lambda x: nft.GeneralNoise(np.diag([x, *[1] * 127]), 0.1),
        lambda x: nft.FourierCollocation(tail_fraction=0.3 * x),
        lambda x: nft.Constellation.psk([0.5j * x], [1], [4]),
        lambda x: shaped(0.5 * x),
    ],
)
def test_every_kind_of_input_may_differ_by_rounding_but_no_more(make, tmp_path):
    def checkpoint(x):
        return Checkpoint(tmp_path / "run.npz", ("run", 10), np.zeros(2, np.uint32), make(x))

    checkpoint(1.0).write(5, {})
    assert checkpoint(1 + 4e-16).read() == (5, {})
    with pytest.raises(ValueError, match="other settings"):
        checkpoint(1 + 1e-8).read()


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"psd": 2e-3},
        {"count": 1000},
        {"q": 1j * Q},
        {"q": Q + 1e-9 * (GRID.t == GRID.t[30])},
    ],
)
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
    kept = nft.monte_carlo(key, Q, GRID, noise, [0.5j], trials=4, keep=4, method=nft.Magnus()).b
    pulses = [Q + noise.sample(jax.random.fold_in(key, i), GRID) for i in range(4)]
    np.testing.assert_allclose(kept, [nft.discrete_spectrum(q, GRID, [0.5j]).b for q in pulses])


def test_a_checkpoint_that_lacks_an_array_is_refused_and_left(tmp_path):
    run(path := tmp_path / "a.npz")
    whole = dict(np.load(path))
    for name in whole.keys() - {"sensitivities", "checkpoint_details", "checkpoint_kicks"}:
        np.savez(path, **{other: whole[other] for other in whole if other != name})
        before = path.read_bytes()
        with pytest.raises(ValueError, match="damaged|not a jaxnft checkpoint|other settings"):
            run(path)
        assert path.read_bytes() == before


def called(rate):
    def loss(q):
        return -rate * q

    return lambda q, grid: loss(q)


@pytest.mark.parametrize(
    "make",
    [
        called,
        lambda rate: (lambda w: lambda q, grid: -w * q)(jax.numpy.asarray(rate)),
        lambda rate: (lambda w: lambda q, grid: -w["rate"] * q)({"rate": rate}),
        lambda rate: (lambda inner: lambda q, grid: inner(q, grid))(jax.jit(called(rate))),
    ],
    ids=["a function", "JAX's array", "a dict", "jit"],
)
def test_a_checkpoint_knows_all_that_a_perturbation_captured(tmp_path, make):
    def checkpoint(rate):
        link = nft.Link(1.0, nft.WhiteNoise(1e-3), perturbation=make(rate))
        return Checkpoint(tmp_path / "a.npz", ("run", 100), np.zeros(2, int), link)

    checkpoint(0.01).write(50, {})
    assert checkpoint(0.01).read() == (50, {})
    with pytest.raises(ValueError, match="other settings"):
        checkpoint(0.2).read()
