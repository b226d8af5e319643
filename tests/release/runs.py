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
from jaxnft.statistics.simulation import trials
from jaxnft.statistics.simulation.checkpoints import Checkpoint

GRID = nft.Grid(96, 24.0)
Q = np.round(1 / np.cosh(GRID.t), 10)  # rounded, so that it has the same bits everywhere
OPTIONS = {"trials": 256, "chunk_size": 64}
STEPS = 4


def moments(noise, checkpoint, q=Q, guess=(0.5j,), grid=GRID, **options):
    r = nft.monte_carlo(
        jax.random.key(3), q, grid, noise(), guess, checkpoint=checkpoint, **OPTIONS, **options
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


def trains(parts, checkpoint, **options):
    r = nft.simulate_errors(
        jax.random.key(3), *parts(), checkpoint=checkpoint, **OPTIONS, **options
    )
    return [r.symbol_error_rate, r.bit_error_rate, r.mutual_information, r.failures, r.power]


def filtered_product():
    symbols = nft.ProductConstellation([0.5j], [[1, 1j, -1, -1j]], (4,))
    link = nft.Link(0.5, nft.WhiteNoise(0.1), 2.0, 0.25)
    return symbols, nft.OpticalChannel(link, receiver_filter=nft.Filter(1.5, 2), power_db=0.5)


def bursts(kind):
    sent = kind(carriers=4, spacing=1.5, points=4, slot=6.0, energy=2.0)
    return sent, nft.BandLimitedNoise(0.2, 4.0)


def qam_with_neighbors():
    link = nft.Link(0.5, nft.WhiteNoise(0.05), 2.0, 0.25)
    channel = nft.OpticalChannel(link, channels=3, spacing=1.5, pmd=0.1, random_polarization=True)
    return nft.QAM(16, 1.0, 0.25, power=0.25, equation=nft.Manakov()), channel


def perturbed(term):
    symbols = nft.ProductConstellation([0.5j], [[1, 1j, -1, -1j]], (4,))
    return symbols, nft.Link(0.5, nft.BandLimitedNoise(0.1, 2.0), perturbation=term())


def absorption(q, grid):
    return -0.05 * abs(q) ** 2 * q


def with_lasers():
    symbols, _ = filtered_product()
    lasers = {"linewidth": 1e-4, "frequency_offset": 1e-3, "pilot_every": 8}
    return symbols, nft.OpticalChannel(nft.Link(0.5, nft.BandLimitedNoise(0.1, 2.0)), **lasers)


class Pulses(nft.Transmitter):
    orders = (2,)

    def __init__(self):
        self.height = 0.5

    def waveforms(self, digits, grid):
        return self.height * (2.0 * digits - 1) * np.exp(-(grid.t[None] ** 2)) + 0j

    def window(self, z=0.0):
        return nft.Grid(16, 8.0)


class Sign(nft.Receiver):
    def scores(self, observed, weights, system):
        return observed[:, 7:9].real.sum(1)[:, None, None] * np.array([[[-1, 1]]])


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
    "two_polarizations": functools.partial(
        moments, lambda: nft.WhiteNoise(1e-3), q=np.outer([0.5, 1j], Q), equation=nft.Manakov()
    ),
    "kdv_with_xi": functools.partial(
        moments, lambda: nft.WhiteNoise(1e-3), q=2 * Q, guess=[1.2j], xi=[0.5], equation=nft.KdV()
    ),
    "trains_of_a_product": functools.partial(trains, filtered_product, slot=16.0, steps=8),
    "trains_of_own_parts": functools.partial(
        trains, lambda: (Pulses(), nft.BandLimitedNoise(0.2, 1.5)), slot=8.0, receiver=Sign()
    ),
    "ofdm": functools.partial(trains, functools.partial(bursts, nft.OFDM)),
    "nfdm": functools.partial(trains, functools.partial(bursts, nft.NFDM)),
    "kicks": functools.partial(moments, lambda: nft.WhiteNoise(1e-3), method=nft.Kicks()),
    "kicks_on_a_prime_length": functools.partial(
        moments, lambda: nft.WhiteNoise(1e-3), q=Q[7:], grid=nft.Grid(89, 22.25), method=nft.Kicks()
    ),
    "qam_with_neighbors": functools.partial(trains, qam_with_neighbors),
    "catalogue_perturbation": functools.partial(
        trains, functools.partial(perturbed, lambda: nft.perturbation.Raman(0.01)), slot=16.0
    ),
    "own_perturbation": functools.partial(
        trains, functools.partial(perturbed, lambda: absorption), slot=16.0
    ),
    "trained_receiver_with_lasers": functools.partial(
        trains, with_lasers, slot=16.0, receiver=nft.TrainedReceiver(256)
    ),
}


class Killed(Exception):
    pass


@contextlib.contextmanager
def steps_allowed(count):
    """Stop a run as a kill would: after `count` steps, with nothing more written."""
    write, steps = Checkpoint.write, itertools.count(1)

    def write_or_die(*given):
        if next(steps) > count:
            raise Killed
        write(*given)

    with (
        mock.patch.object(trials, "_CHECKPOINT_SECONDS", -1),
        mock.patch.object(Checkpoint, "write", write_or_die),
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
