"""Jobs that are whole programs."""

import os
import subprocess
import sys
import tempfile
import time

import jax

import jaxnft as nft
from benchmarks.jobs import Outcome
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
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    grid = TWO_SOLITON.grid()
    q, began = TWO_SOLITON.turned(0.5).pulse(grid), time.perf_counter()
    noise = nft.WhiteNoise.from_snr(q, grid, 10.0)
    result = nft.monte_carlo(
        jax.random.key(0), q, grid, noise, TWO_SOLITON.eigenvalues, trials=10**6
    )
    note = (
        f"A million trials of the 2-soliton take {time.perf_counter() - began:.0f} s on "
        f"{jax.device_count()} CPU devices; {result.failures} fail."
    )
    return Outcome([], notes=[note])
