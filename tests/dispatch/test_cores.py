import contextlib
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.base.xla.matrices import hermitian_solve
from jaxnft.dispatch import cores, padding, programs, threads
from jaxnft.dispatch.cores import cpu_quota
from tests.truth import GRID, OPPOSED, PAIR, complex_noise, error, run_python


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: np.inf)
    monkeypatch.delenv("JAXNFT_CORES", raising=False)
    yield
    nft.limit_cores(None)


def test_the_limit_holds_and_workers_share_the_callers_settings(two_cores, monkeypatch):
    flags = jax.debug_infs, jax.log_compiles, jax.debug_key_reuse

    def look(_):
        settings = [jax.numpy_rank_promotion.value == "warn", np.geterr()["under"] == "raise"]
        return np.array([threading.get_ident(), *settings, *(flag.value for flag in flags)])

    with contextlib.ExitStack() as stack:
        for context in (jax.numpy_rank_promotion("warn"), np.errstate(under="raise")):
            stack.enter_context(context)
        for flag in flags:
            stack.enter_context(flag(True))
        workers, *seen = np.transpose([*threads.in_parallel(look, range(8))])
    assert np.all(seen) and threading.get_ident() not in workers
    nft.limit_cores(1)
    assert {x[0] for x in threads.in_parallel(look, range(8))} == {threading.get_ident()}
    nft.limit_cores(None)
    monkeypatch.setenv("JAXNFT_CORES", "all")
    with pytest.raises(ValueError, match="JAXNFT_CORES"):
        cores.core_count()


def test_a_batch_is_the_same_on_any_number_of_cores(two_cores):
    pulses = np.asarray(nft.darboux(PAIR, OPPOSED, GRID))[None] + 0.02 * complex_noise(
        0, 150, GRID.n
    )
    pulses = pulses.reshape(3, 50, -1)
    both = nft.discrete_spectrum(pulses, GRID, PAIR)
    nft.limit_cores(1)
    np.testing.assert_array_equal(nft.discrete_spectrum(pulses, GRID, PAIR).b, both.b)
    assert error(both.b[2, 49], nft.discrete_spectrum(pulses[2, 49], GRID, PAIR).b) < 1e-10


def test_programs_that_could_deadlock_get_one_thread(two_cores):
    matrices = jnp.tile(2 * jnp.eye(40), (8, 1, 1))
    assert threads.safe_threads(jax.jit(jnp.linalg.inv), matrices) == 1
    assert threads.safe_threads(jax.vmap(hermitian_solve), matrices, matrices) == 2


def test_lengths_share_few_sizes_that_depend_on_nothing_else():
    lengths = np.arange(1, 20_000)
    sizes = np.array([padding.padded_size(n) for n in lengths.tolist()])
    assert sorted({*sizes})[:6] == [512, 1024, 1536, 2048, 3072, 4096] and len({*sizes}) == 11
    assert (sizes >= lengths).all() and (sizes < 1.5 * lengths)[1024:].all()
    assert [padding.padded_size(n) for n in lengths[::-1].tolist()] == [*sizes[::-1]]


@pytest.mark.parametrize(
    ("own", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 0.5),
        (
            "3:cpu,cpuacct:/a",
            {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
        ("damaged", {}, np.inf),
    ],
)
def test_a_containers_quota_limits_the_cores(own, files, quota, tmp_path, two_cores, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path, tmp_path / "own") == quota
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.core_count() == (1 if quota < 1 else 2)


@pytest.mark.skipif(not programs.memory_maps(), reason="only Linux shows its memory maps")
def test_a_crowded_process_releases_our_programs_and_keeps_the_users():
    program = """
import jax, numpy as np, jaxnft as nft
from jaxnft.dispatch import programs, verb
jax.config.update("jax_enable_x64", True)
traces = []
own = jax.jit(lambda x: traces.append(x) or x + 1)
own(1.0), nft.darboux([1j], [1], nft.Grid(8, 9.0))
before = programs.memory_maps()
for n in range(9, 15):
    nft.darboux([1j], [1], nft.Grid(n, 9.0))
grown = programs.memory_maps()
programs._MOST_MAPS = programs._WORTH_RELEASING = verb._COMPILED = 0
nft.darboux([1j], [1], nft.Grid(8, 9.0)), own(1.0)
print(len(traces), (programs.memory_maps() - before) / (grown - before))
"""
    result = run_python("-c", program)
    traces, share_left = result.stdout.split() or pytest.fail(result.stderr)
    assert traces == "1" and float(share_left) < 0.3
