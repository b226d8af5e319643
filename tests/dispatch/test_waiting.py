"""The cache on disk, and the notice of a long compilation."""

import io
import json
import sys
import threading

import jax
import pytest

import jaxnft as nft
from jaxnft.dispatch import notice
from tests.truth import run_python

SCRIPT = """
import json, sys, jax
jax.config.update("jax_enable_x64", True)
import jaxnft as nft

hits = []
jax.monitoring.register_event_listener(lambda event: hits.append(event.endswith("/cache_hits")))
jax.numpy.ones(3) + 1  # JAX has now decided to do without a cache
folder = nft.cache_compilations(sys.argv[1])
q = nft.darboux([0.7j], [1.0], nft.Grid(64, 24.0))
energy = float((abs(jax.device_get(q)) ** 2).sum() * 24 / 64)
print(json.dumps([folder is not None, any(hits), round(energy, 3)]))
"""


def test_a_second_process_reads_the_cache_and_survives_its_damage(tmp_path, monkeypatch):
    def run(folder):
        result = run_python("-W", "error::UserWarning", "-c", SCRIPT, folder)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    folder = tmp_path / "new" / "cache"
    assert run(folder) == [True, False, 4 * 0.7]
    assert run(folder) == [True, True, 4 * 0.7]
    for file in folder.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert run(folder) == [True, False, 4 * 0.7]


def test_a_folder_that_cannot_be_written_changes_nothing(tmp_path):
    (tmp_path / "file").touch()
    before = dict(jax.config.values)
    assert nft.cache_compilations(tmp_path / "file" / "cache") is None
    assert dict(jax.config.values) == before


class Stream(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def flush(self):
        self.written.set()


class Terminal(Stream):
    def isatty(self):
        return True


class Notebook(Stream):
    __module__ = "ipykernel.iostream"


def compile_something():
    jax.jit(lambda x: jax.numpy.sort(x) + 1)(jax.numpy.arange(3.0))


@notice.announced
def transform(progress=None):
    compile_something()
    compile_something()


def said_on(stream, call, monkeypatch, patience=0.0):
    monkeypatch.setattr(notice, "QUIET_SECONDS", patience)
    monkeypatch.setattr(sys, "stderr", stream)
    call()
    return stream.getvalue()


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_long_compilation_is_announced_once(kind, monkeypatch):
    stream = kind()

    @notice.announced
    def outer():
        transform()
        stream.written.wait(10)

    said = said_on(stream, outer, monkeypatch)
    assert said.startswith("jaxnft: compiling outer") and said.count("\n") == 1


def test_verbs_and_drivers_are_announced():
    wrapper = notice.announced(print).__code__
    functions = nft.discrete_spectrum, nft.monte_carlo, nft.sliding_windows, nft.perturbation.rates
    assert all(function.__code__ is wrapper for function in functions)


def test_nothing_is_said_in_a_pipe_or_on_request_or_of_other_programs(monkeypatch):
    assert said_on(Stream(), transform, monkeypatch) == ""
    assert said_on(Terminal(), transform, monkeypatch, patience=600.0) == ""
    assert said_on(Terminal(), lambda: transform(progress=False), monkeypatch) == ""
    assert said_on(Terminal(), compile_something, monkeypatch) == ""
    monkeypatch.setenv("JAXNFT_PROGRESS", "0")
    assert said_on(Terminal(), transform, monkeypatch) == ""
