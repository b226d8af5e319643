"""Jobs that are whole programs."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxnft as nft
from benchmarks import peer
from benchmarks.jobs import Outcome, noisy
from benchmarks.measure import once, sech, timed
from jaxnft.io.formats.base import MAX_READ_SAMPLES
from jaxnft.links.setups.schema import PRESETS
from jaxnft.paper.cases import TWO_SOLITON


def design_command() -> Outcome:
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "jaxnft", "design"],
                env=os.environ | {"JAXNFT_CACHE_DIR": cache},
                check=True,
                capture_output=True,
            )
            seconds.append(time.perf_counter() - began)
    note = (
        "`jaxnft design` takes {:.0f} s with an empty compilation cache, and {:.0f} s after that."
    )
    return Outcome([], notes=[note.format(*seconds)])


def million_trials() -> Outcome:
    case, grid = TWO_SOLITON.turned(0.5), TWO_SOLITON.grid(366)
    noise = nft.WhiteNoise.from_snr(q := case.pulse(grid), grid, 10.0)
    run = functools.partial(nft.monte_carlo, jax.random.key(0), q, grid, noise, case.eigenvalues)
    first = once(run)[1]
    result, seconds = once(lambda: run(trials=10**6))
    note = (
        f"A million trials of the 2-soliton by {result.method} take {seconds:.0f} s on "
        f"{os.cpu_count()} cores, after {first:.0f} s of compilation; {result.failures} fail."
    )
    if peer.AVAILABLE:
        pulses, guess = np.asarray(noisy(case, grid)[:64]), case.eigenvalues
        each = timed(lambda: [peer.discrete(q, grid, "ES4", guess) for q in pulses]).seconds / 64
        note += f" In that time ES4 transforms {seconds / each:,.0f} pulses."
    return Outcome([], notes=[note])


def _measured(*arguments: str) -> tuple[float, float, int]:
    """A command's seconds, peak GiB and exit status, with no compilation cached."""
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    environment = os.environ | {"JAXNFT_CACHE_DIR": ""}
    command = [sys.executable, "-m", "jaxnft", *arguments]
    process = subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - began, usage.ru_maxrss * unit / 2**30, status


def presets() -> Outcome:
    runs = {name: _measured("link", name) for name in PRESETS}
    assert not any(status for *_, status in runs.values())
    each = "; ".join(f"{name} {s:.0f} s, {size:.1f} GiB" for name, (s, size, _) in runs.items())
    return Outcome([], notes=[f"`jaxnft link`, cold: {each}."])


def long_files() -> Outcome:
    notes, grid = [], nft.Grid(10**6, 400.0)
    with tempfile.TemporaryDirectory() as folder:
        names = {x: os.path.join(folder, x) for x in ("a.npy", "a.csv", "over.npy", "over.csv")}
        q = 2.2 * sech(grid.t) * np.exp(0.4j * grid.t)
        np.save(names["a.npy"], q)
        np.savetxt(names["a.csv"], np.transpose([grid.t, q.real, q.imag]), "%.12g", ",")
        np.save(names["over.npy"], np.zeros(MAX_READ_SAMPLES + 1, np.complex64))
        Path(names["over.csv"]).write_bytes(b"0.5,0.25\n" * (MAX_READ_SAMPLES + 1))
        for name, path in names.items():
            seconds, size, status = _measured("transform", path, "--duration", "400", "--json")
            assert bool(status) == name.startswith("over")
            what = "refuses one sample past the limit" if status else "takes a million samples"
            notes.append(f"`transform` {what} from {name[-4:]} in {seconds:.1f} s, {size:.2f} GiB.")
    return Outcome([], notes=notes)
