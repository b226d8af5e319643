"""`track` beside a search of each field; and on random paths, how often it is wrong unawares."""

import functools
from typing import Any

import numpy as np

import jaxnft as nft
from benchmarks.generalized import DUDLEY, FISSION
from benchmarks.jobs import Outcome
from benchmarks.measure import once, sech, timed_in_turns
from jaxnft.scattering.tracking import identity

_FIELDS = 200
_STACKS = 500


def _searches(fields: Any, grid: nft.Grid, **options: Any) -> list[nft.DiscreteSpectrum]:
    return [nft.discrete_spectrum(q, grid, **options) for q in fields]


def speed() -> Outcome:
    grid = nft.Grid(1024, 50.0)
    rising = np.linspace(0.3, 3.9, _FIELDS)[:, None] * sech(grid.t)[None]
    fission = FISSION.propagate(FISSION.pulse, at=np.linspace(0, FISSION.z, _FIELDS))
    stacks = {
        "fission": (np.asarray(fission), FISSION.grid, nft.NLSE()),
        "four births": (rising, grid, nft.NLSE()),
        "two polarizations": (rising[:, None] * np.array([[[0.6], [0.8j]]]), grid, nft.Manakov()),
        "KdV": (rising**2, grid, nft.KdV()),
    }
    notes = []
    for name, (fields, own, equation) in stacks.items():
        calls: dict[str, Any] = {
            "track": functools.partial(nft.track, fields, own, equation=equation),
            "searches": functools.partial(_searches, fields, own, equation=equation),
        }
        ours, theirs = timed_in_turns(calls).values()
        notes.append(
            f"{name}: {ours.seconds:.2f} s, {ours.seconds / theirs.seconds:.2f} of the searches' "
            f"time; first call {ours.first:.0f} s."
        )
    return Outcome([], notes=notes)


def crowd() -> Outcome:
    """Ten fields in a row from three places of the supercontinuum's 200."""
    at = np.linspace(0, DUDLEY.z, _FIELDS)
    fields = np.asarray(DUDLEY.propagate(DUDLEY.pulse, at=at, tolerance=1e-3))
    stacks = [fields[first : first + 10] for first in (60, 120, 180)]
    calls = {
        "searches": lambda: [_searches(stack, DUDLEY.grid) for stack in stacks],
        "track": lambda: [nft.track(stack, DUDLEY.grid) for stack in stacks],
        "above 1": lambda: [nft.track(stack, DUDLEY.grid, above=1.0) for stack in stacks],
    }
    rounds = [[once(call)[1] for call in calls.values()] for _ in range(4)][1:]
    seconds = dict(zip(calls, np.median(rounds, 0) / 30, strict=True))
    return Outcome([], notes=[f"{name}: {x:.2f} s a field." for name, x in seconds.items()])


def _random_paths(random: np.random.Generator, count: int) -> np.ndarray:
    """Five smooth paths, which may dip below the real line."""
    z = np.linspace(0, 1, count)[:, None, None]
    sizes = 0.25 * (random.normal(size=(1, 5, 3)) + 1j * random.normal(size=(1, 5, 3)))
    swings = sizes * np.sin(np.pi * np.arange(1, 4) * z + random.uniform(0, 7, (1, 5, 3)))
    return random.uniform(-1, 1, 5) + 1j * random.uniform(0, 1.5, 5) + swings.sum(-1)


def _mistakes(paths: np.ndarray) -> tuple[set[int], set[int]]:
    """The steps in which a column changes its soliton or loses it, and those that are flagged."""
    alive = [np.flatnonzero(lam.imag > 0) for lam in paths]
    fields = [
        identity.Field(i, lam[own], np.zeros(own.size), np.ones(own.size), True)
        for i, (lam, own) in enumerate(zip(paths, alive, strict=True))
    ]
    columns, events = identity.followed(fields)
    pairs = [set(zip(own, k, strict=True)) for own, k in zip(alive, columns, strict=True)]
    wrong = set()
    for i in range(1, len(paths)):
        staying = set(alive[i - 1]) & set(alive[i])
        if {soliton for soliton, _ in pairs[i - 1] & pairs[i]} != staying:
            wrong.add(i)
    return wrong, {event.field for event in events if event.kind in ("unclear", "met")}


def identities() -> Outcome:
    notes = []
    for count in (6, 12, 25, 50, 200):
        random = np.random.default_rng(count)
        results = [_mistakes(_random_paths(random, count)) for _ in range(_STACKS)]
        wrong = sum(len(wrong) for wrong, _ in results)
        silent = sum(len(wrong - flagged) for wrong, flagged in results)
        flagged = sum(len(flagged) for _, flagged in results)
        unaware = sum(bool(wrong) and not flagged for wrong, flagged in results)
        notes.append(
            f"{count} fields, {_STACKS * (count - 1)} steps: {flagged} flagged, {wrong} wrong, "
            f"{silent} of those unflagged; {unaware} of {_STACKS} stacks wrong without any flag."
        )
    return Outcome([], notes=notes)


JOBS = {"tracking": speed, "tracking-crowd": crowd, "identities": identities}
