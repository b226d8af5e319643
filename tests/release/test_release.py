"""Programs and checkpoints from every release keep working."""

import json
import shutil

import numpy as np
import pytest

from tests.release import runs, surface

QUICK = ("white", "errors")


@pytest.fixture(params=surface.RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


def accepts_every_old_call(old, new):
    by_position = [p for p in old if p[1] != "KEYWORD_ONLY"]
    added = [p for p in new if p[0] not in [name for name, *_ in old]]
    return (
        new[: len(by_position)] == by_position
        and all(p in new for p in old)
        and all(default is not None for *_, default in added)
    )


def test_the_guard_sees_each_kind_of_break():
    old = surface.signature(lambda a, b=1, *, c=2: 0)
    assert accepts_every_old_call(old, surface.signature(lambda a, b=1, d=0, *, e=0, c=2: 0))
    for broken in (
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, b=1, *, c=3: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, d: 0,
        lambda x, b=1, *, c=2: 0,
    ):
        assert not accepts_every_old_call(old, surface.signature(broken))


def test_names_and_signatures(released):
    today = surface.names()
    for name, old in released["names"].items():
        new = today[name]
        assert accepts_every_old_call(old.get("call", []), new.get("call", [])), name
        assert old.get("values", {}).items() <= new.get("values", {}).items(), name
        assert set(old.get("attributes", ())) <= set(new.get("attributes", ())), name
        for method, parameters in old.get("methods", {}).items():
            assert accepts_every_old_call(parameters, new["methods"][method]), (name, method)


def test_attributes_of_results(released):
    today = surface.results()
    for name, attributes in released["results"].items():
        assert set(attributes) <= set(today[name]), name


def test_flags(released):
    today = json.loads(json.dumps(surface.flags()))
    for command, flags in released["flags"].items():
        for flag, (default, choices) in flags.items():
            assert today[command][flag][0] == default, (command, flag)
            assert set(choices) <= set(today[command][flag][1]), (command, flag)
        added = set(today[command]) - set(flags)
        assert all(today[command][flag][0] != "required" for flag in added)


@pytest.mark.long
def test_json_fields(released, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "1")
    today = surface.json_fields()
    for command, fields in released["json"].items():
        assert set(fields) <= set(today[command]), command


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.long) for n in runs.RUNS]
)
def test_a_half_finished_checkpoint_resumes_to_the_releases_result(release, name, tmp_path):
    path = shutil.copy(release / f"checkpoint_{name}.npz", tmp_path)
    truth = json.loads((release / "results.json").read_text(encoding="utf-8"))[name]
    with runs.steps_allowed(runs.STEPS // 2):
        np.testing.assert_allclose(runs.RUNS[name](path), truth, rtol=1e-7, atol=1e-12)
