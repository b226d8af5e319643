"""What a new process costs, beside another version of jaxnft if `JAXNFT_BASELINE` names its folder.

The versions take turns, and each figure is the median of three fresh processes.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.jobs import Outcome

_ROOT = Path(__file__).parent.parent
_RUNS = 3
_CACHE_CALL = re.compile(r"^nft\.cache_compilations\(\).*$", re.MULTILINE)


class Cost(NamedTuple):
    processor: float
    wall: float


def _cost(source: Path, arguments: list[str], cache: str = "") -> Cost:
    """Of Python with these arguments, on the jaxnft in `source`, with XLA's default flags."""
    unset = ("XLA_FLAGS", "JAX_COMPILATION_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"PYTHONPATH": str(source), "JAXNFT_CACHE_DIR": cache}
    before, began = os.times(), time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, env=environment, cwd=source, check=True, capture_output=True)
    after = os.times()
    used = after.children_user + after.children_system
    return Cost(used - before.children_user - before.children_system, time.perf_counter() - began)


def _beside_the_baseline(title: str, arguments: list[str], **more: Callable[[], Cost]) -> Outcome:
    runs = {"cold": lambda: _cost(_ROOT, arguments), **more}
    if folder := os.environ.get("JAXNFT_BASELINE"):
        runs["baseline"] = lambda: _cost(Path(folder).absolute(), arguments)
    costs = np.array([[run() for run in runs.values()] for _ in range(_RUNS)])
    medians, notes = dict(zip(runs, np.median(costs, 0), strict=True)), []
    for name, (processor, wall) in medians.items():
        note = f"{title}, {name}: {processor:.1f} s of processor time in {wall:.1f} s"
        if folder and name != "baseline":
            shares = medians[name] / medians["baseline"]
            note += ", which is {:.2f} and {:.2f} of the baseline's".format(*shares)
        notes.append(f"{note}.")
    return Outcome([], notes=notes)


def readme_example() -> Outcome:
    text = (_ROOT / "README.md").read_text(encoding="utf-8")
    script = text.split("```python\n")[1].split("```")[0]
    without_cache, found = _CACHE_CALL.subn("", script)
    assert found == 1
    with tempfile.TemporaryDirectory() as cache:
        _cost(_ROOT, ["-c", script], cache)  # fills the cache
        return _beside_the_baseline(
            "The README's example",
            ["-c", without_cache],
            cached=lambda: _cost(_ROOT, ["-c", script], cache),
        )


def link_command() -> Outcome:
    return _beside_the_baseline("`jaxnft link gui`", ["-m", "jaxnft", "link", "gui"])


JOBS = {"first-run": readme_example, "first-link": link_command}
