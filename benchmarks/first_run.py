"""What a new process costs, beside another version of jaxnft if `JAXNFT_BASELINE` names its folder.

The versions take turns, and each figure is the median of three fresh processes.
"""

import os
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

# The main chain: synthesis, a search, the noise map, and Monte Carlo.
_SCRIPT = """
import jax
jax.config.update("jax_enable_x64", True)
import jaxnft as nft
{setting}
grid = nft.Grid(n=365, duration=35.35)
q = nft.darboux([0.6j, 0.3j], [1j / 3, -1j / 3], grid)
print(nft.discrete_spectrum(q, grid))
noise = nft.WhiteNoise.from_snr(q, grid, snr_db=10)
predicted = nft.covariance(nft.noise_map(q, grid), noise)
simulated = nft.monte_carlo(jax.random.key(0), q, grid, noise).covariance
print(nft.variances(predicted), nft.variances(simulated))
"""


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


def first_script() -> Outcome:
    cached = _SCRIPT.format(setting="nft.cache_compilations()")
    with tempfile.TemporaryDirectory() as cache:
        _cost(_ROOT, ["-c", cached], cache)  # fills the cache
        return _beside_the_baseline(
            "A first script",
            ["-c", _SCRIPT.format(setting="")],
            cached=lambda: _cost(_ROOT, ["-c", cached], cache),
        )


def link_command() -> Outcome:
    return _beside_the_baseline("`jaxnft link gui`", ["-m", "jaxnft", "link", "gui"])


JOBS = {"first-run": first_script, "first-link": link_command}
