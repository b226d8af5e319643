"""Programs, files and checkpoints from every release keep working."""

import json
import shutil
import sys

import numpy as np
import pytest

import jaxnft as nft
from tests.release import files, runs, surface

MARKS = dict.fromkeys(runs.RUNS, [pytest.mark.long]) | {"white": [], "errors": []}
# The oldest checkpoint of NFDM holds a digest of a computed amplitude, down to its last bit.
MARKS["nfdm"] = [pytest.mark.long, pytest.mark.optimized]
LAB = ["modem", "transmit", "receive"]  # each reads what the one before wrote


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def stored(pattern):
    return [path for release in surface.RELEASES for path in sorted(release.glob(pattern))]


@pytest.fixture(params=surface.RELEASES, ids=lambda folder: folder.name)
def released(request):
    return recorded(request.param, "surface")


def accepts_every_old_call(old, new):
    by_position = [p for p in old if "POSITIONAL" in p[1]]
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
@pytest.mark.parametrize(
    "commands", [LAB, *([c] for c in surface.COMMANDS if c not in (*LAB, "link"))], ids=" ".join
)
def test_json_fields(commands):
    """Those of `link` are checked where tests/links runs it."""
    for command, fields in surface.json_fields(commands).items():
        assert surface.released_fields(command) <= set(fields), command


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS[name]) for name in runs.RUNS])
def test_a_half_finished_checkpoint_resumes_to_the_releases_result(name, tmp_path):
    checkpoints = stored(f"checkpoint_{name}.npz")
    assert checkpoints
    if name == "own_perturbation" and sys.version_info[:2] != (3, 11):
        pytest.skip("a function is known by its bytecode, which is that of Python 3.11 here")
    for checkpoint in checkpoints:
        path, truth = shutil.copy(checkpoint, tmp_path), recorded(checkpoint.parent, "results")
        with runs.steps_allowed(runs.STEPS // 2):
            np.testing.assert_allclose(runs.RUNS[name](path), truth[name], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("path", stored("saved_*"), ids=lambda path: path.name)
def test_a_saved_file_opens_whole(path, tmp_path):
    """Whatever was in it is there again after it is loaded and saved."""
    items = dict(vars(nft.load(path)))
    covariance = items.pop("covariance")
    nft.save(tmp_path / "a.npz", *(x for x in items.values() if x), covariance=covariance)
    old, new = np.load(path.with_suffix(".npz")), np.load(tmp_path / "a.npz")
    for name in set(old) - {"jaxnft_layout"}:
        np.testing.assert_array_equal(new[name], old[name])
        assert (new[name].shape, new[name].dtype.kind) == (old[name].shape, old[name].dtype.kind)


@pytest.mark.long
@pytest.mark.parametrize("path", stored("sent_*"), ids=lambda path: path.stem)
def test_a_saved_modem_sends_and_reads_what_it_sent_then(path):
    modem = nft.load(path.with_name(path.stem.replace("sent", "saved") + ".npz")).modem
    sent = modem.transmit(files.BITS, files.SAMPLE_RATE_GHZ)
    np.testing.assert_allclose(sent[:: files.THINNING], np.load(path), atol=1e-7)
    np.testing.assert_array_equal(modem.receive(sent, files.SAMPLE_RATE_GHZ).bits, files.BITS)


@pytest.mark.parametrize(
    "name", ["solitons", "impaired", pytest.param("carriers", marks=pytest.mark.long)]
)
def test_a_setup_means_what_it_meant(name):
    paths = stored(f"setup_{name}.toml")
    assert paths
    for path in paths:
        truth = recorded(path.parent, "setups")[name]
        np.testing.assert_allclose(files.facts(path), truth, rtol=1e-9)
