"""One simulation for each kind of checkpoint: every driver, noise, method, channel and receiver.

`python -m tests.release.runs FOLDER` records each one half finished, with its final results.
"""

import contextlib
import functools
import itertools
import json
import sys
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxnft as nft
from jaxnft.statistics import trials

GRID = nft.Grid(96, 24.0)
Q = np.round(1 / np.cosh(GRID.t), 10)  # rounded, so that it has the same bits everywhere
OPTIONS = {"trials": 256, "chunk_size": 64}
STEPS = 4


def moments(noise, checkpoint, **options):
    r = nft.monte_carlo(
        jax.random.key(3), Q, GRID, noise(), [0.5j], checkpoint=checkpoint, **OPTIONS, **options
    )
    kept = () if r.b is None else r.b.real.ravel()
    return [*r.mean, *r.covariance.ravel(), r.failures, *kept]


def errors(channel, checkpoint, **options):
    psk = nft.Constellation.psk([0.5j], [1], [16])
    symbols = nft.Constellation(psk.eigenvalues, psk.b.round(10) + 0j, psk.labels)
    r = nft.simulate_errors(
        jax.random.key(3), symbols, channel(), checkpoint=checkpoint, **OPTIONS, **options
    )
    return [r.symbol_error_rate, r.bit_error_rate, r.mutual_information, r.failures]


RUNS = {
    "white": functools.partial(moments, lambda: nft.WhiteNoise(1e-3)),
    "band_limited_cfqm_kept": functools.partial(
        moments, lambda: nft.BandLimitedNoise(1e-3, 2.0), method=nft.CFQM(), keep=200
    ),
    "colored_midpoint": functools.partial(
        moments, lambda: nft.ColoredNoise(np.arange(96) / 2**16), method=nft.Midpoint()
    ),
    "general_collocation": functools.partial(
        moments, lambda: nft.GeneralNoise(np.eye(192), 1e-3), method=nft.FourierCollocation()
    ),
    "errors": functools.partial(errors, lambda: nft.WhiteNoise(0.02)),
    "errors_distributed_nearest": functools.partial(
        errors,
        lambda: nft.Link(1.0, nft.WhiteNoise(0.01)),
        receiver=nft.NearestReceiver(),
        grid=GRID,
    ),
    "errors_lumped_fit": functools.partial(
        errors,
        lambda: nft.Link(1.0, nft.BandLimitedNoise(0.01, 2.0), 2.0, 0.25),
        receiver=nft.FitReceiver(),
        grid=GRID,
        steps=16,
    ),
}


class Killed(Exception):
    pass


@contextlib.contextmanager
def steps_allowed(count):
    """Stop a run as a kill would: after `count` steps, with nothing more written."""
    write, steps = trials._write_checkpoint, itertools.count(1)

    def write_or_die(*given):
        if next(steps) > count:
            raise Killed
        write(*given)

    with (
        mock.patch.object(trials, "_CHECKPOINT_SECONDS", -1),
        mock.patch.object(trials, "_write_checkpoint", write_or_die),
    ):
        yield


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1])
    for name, run in RUNS.items():
        with contextlib.suppress(Killed), steps_allowed(STEPS // 2):
            run(folder / f"checkpoint_{name}.npz")
    with open(folder / "results.json", "x", encoding="utf-8") as file:
        json.dump({name: np.array(run(None), float).tolist() for name, run in RUNS.items()}, file)
