"""Whole links: those of Bülow and Gui beside NFDMLab, and the two kinds of training."""

import contextlib
import dataclasses
import functools
import importlib.util
import io
import math
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import timed_in_turns

# By its path, because FNFTpy has a package named "examples" too.
_SOURCE = Path(__file__).parents[1] / "examples" / "seven_eigenvalues.py"
_SPEC: Any = importlib.util.spec_from_file_location(_SOURCE.stem, _SOURCE)
bulow = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(bulow)

_BURSTS, _PEER_BURSTS = 512, 16
_GUI_BURSTS = 4096
_PEER_RUNS = 8  # for its error vectors


class _ResidueReceiver(nft.Receiver):
    """Our transform with NFDMLab's error vectors: residues, turned back at the measured λ."""

    def observe(self, slots: Any, system: Any) -> Any:
        found = nft.discrete_spectrum(slots, system.grid, bulow.EIGENVALUES)
        back = found.residues * jnp.exp(-4j * found.eigenvalues**2 * system.z)
        return back / (bulow.RESIDUES * np.exp(1j * np.pi / 4))[None]

    def scores(self, observed: Any, weights: Any, system: Any) -> Any:
        return (observed[..., None] * (-1j) ** np.arange(4)[None, None]).real

    def error_vectors(self, observed: Any, sent: Any, weights: Any, system: Any) -> Any:
        return observed - 1j**sent


def _peer(name: str, noise: bool = True) -> Any:
    """NFDMLab's example, where it can be imported. It uses two names that NumPy has dropped."""
    vars(np).update(Inf=np.inf, math=math)
    try:
        example = getattr(importlib.import_module("Examples"), name)()
    except ImportError:
        return None
    example.noise = noise
    example.alpha = float(example.alpha[0])  # NumPy no longer takes its array for a number
    example.reconfigure()
    return example


def _peer_error(example: Any, seed: int) -> float:
    np.random.seed(seed)
    with contextlib.redirect_stdout(io.StringIO()):
        sent, received = (data["symbols"] for data in example.run(_PEER_BURSTS, seed))
    return np.mean(np.abs(received - sent) ** 2) / np.mean(np.abs(sent) ** 2)


def seven_eigenvalues() -> Outcome:
    simulate = functools.partial(bulow.simulate, jax.random.key(1), trials=_BURSTS)
    calls, errors = {"ours": simulate}, []
    if (example := _peer("BuelowArefIdler2016")) is not None:
        calls["peer"] = lambda: errors.append(_peer_error(example, len(errors)))
    timings = timed_in_turns(calls)
    ours, alike = timings["ours"], simulate(receiver=_ResidueReceiver())
    notes = [
        f"Bülow's link: {_BURSTS / ours.seconds:.0f} bursts per second on {ours.cores:.1f} cores "
        f"(first call {ours.first:.0f} s), with error vectors of {ours.result.error_vector_db:.1f} "
        f"dB, or {alike.error_vector_db:.1f} dB as NFDMLab defines them."
    ]
    if errors:
        errors += [_peer_error(example, seed) for seed in range(len(errors), _PEER_RUNS)]
        rate = _PEER_BURSTS / timings["peer"].seconds
        notes.append(
            f"NFDMLab: {rate:.1f} bursts per second, and {_in_db(errors)} "
            f"over {len(errors) * _PEER_BURSTS} bursts. "
            f"We are {_BURSTS / ours.seconds / rate:.0f} times as fast."
        )
    return Outcome([], notes=notes)


def _in_db(errors: list[float]) -> str:
    return f"{10 * np.log10(np.mean(errors)):.1f} dB"


def gui() -> Outcome:
    setup, notes = nft.read_setup("gui"), []
    bursts = setup.transmitter.replace(power_dbm=-7.3)
    quiet = dataclasses.replace(setup.channel.link, noise=nft.WhiteNoise(0.0))
    for noise, link in ((True, setup.channel.link), (False, quiet)):
        narrow = nft.Filter(33 / setup.fiber.frequency_unit_ghz)  # NFDMLab's
        channel = nft.OpticalChannel(link, receiver_filter=narrow)
        calls = {
            "ours": functools.partial(
                nft.simulate_errors, jax.random.key(1), bursts, channel, trials=_GUI_BURSTS
            )
        }
        errors: list[float] = []
        if (example := _peer("GuiEtAl2018", noise)) is not None:
            calls["peer"] = lambda e=errors, x=example: e.append(_peer_error(x, len(e)))
        timings = timed_in_turns(calls)
        ours, rate = timings["ours"], _GUI_BURSTS / timings["ours"].seconds
        notes.append(
            f"Gui's link {'with' if noise else 'without'} noise: {rate:.0f} bursts per second on "
            f"{ours.cores:.1f} cores (first call {ours.first:.0f} s), with error vectors of "
            f"{ours.result.error_vector_db:.1f} dB."
        )
        if errors:
            theirs = _PEER_BURSTS / timings["peer"].seconds
            notes.append(
                f"NFDMLab: {theirs:.1f} per second on {timings['peer'].cores:.1f} cores, and "
                f"{_in_db(errors)}. We are {rate / theirs:.0f} times as fast."
            )
    return Outcome([], notes=notes)


JOBS = {"seven-eigenvalues": seven_eigenvalues, "gui": gui}
