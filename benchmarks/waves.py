"""KdV beside `kdvv`, and periodic signals beside `nsep`."""

import functools
from typing import Any

import numpy as np
from scipy.special import ellipj, ellipk, loggamma

import jaxnft as nft
from benchmarks import peer
from benchmarks.jobs import Outcome, Row, against_best
from benchmarks.measure import Point, point, sech, timed

_KDV, _HEIGHT = nft.KdV(), 15.0
_DEPTH = np.sqrt(_HEIGHT + 0.25)
_GRID = nft.Grid(4096, 32.0)
_Q = _HEIGHT * sech(_GRID.t) ** 2
_SCHEMES = ["2SPLIT4B", "2SPLIT4B+R", "4SPLIT4B", "4SPLIT4B+R"]
_MODULUS = 0.6


def _rows(job: str, ours: Point, theirs: list[Point]) -> Outcome:
    """Beside the peer's default scheme, and beside its best for our accuracy."""
    default = [p for p in theirs if (p.contender, p.n) == ("4SPLIT4B", ours.n)]
    rows = [*(Row(job, ours, p) for p in default), against_best(job, ours, theirs)]
    return Outcome(list(dict.fromkeys(rows)), [ours, *theirs])


def kdv_continuous() -> Outcome:
    xi = np.linspace(0.05, 8, 4096)
    a = loggamma(1 - 1j * xi) + loggamma(-1j * xi)
    a -= loggamma(0.5 + _DEPTH - 1j * xi) + loggamma(0.5 - _DEPTH - 1j * xi)
    truth = -1j * np.cos(np.pi * _DEPTH) / np.sinh(np.pi * xi) / np.exp(a)

    def measured(name: str, call: Any) -> Point:
        timing = timed(call)
        return point(name, _GRID.n, timing, np.abs(timing.result - truth).max())

    ours = measured(
        "Magnus", lambda: nft.continuous_spectrum(_Q, _GRID, xi, equation=_KDV).reflection
    )
    theirs = [
        measured(scheme, lambda s=scheme: peer.kdv(_Q, _GRID, s, xi)["cont_ref"])
        for scheme in (_SCHEMES if peer.AVAILABLE else ())
    ]
    return _rows("KdV, 4,096 ξ", ours, theirs)


def _gap(found: Any, truth: np.ndarray) -> float:
    """Spurious points are forgiven."""
    return np.abs(np.append(found, np.inf)[:, None] - truth[None]).min(0).max()


def kdv_search() -> Outcome:
    truth = 1j * (_DEPTH - 0.5 - np.arange(4))

    def measured(name: str, call: Any) -> Point:
        timing = timed(call)
        return point(name, _GRID.n, timing, _gap(timing.result, truth))

    ours = measured("Magnus", lambda: nft.discrete_spectrum(_Q, _GRID, equation=_KDV).eigenvalues)
    theirs = [
        measured(scheme, lambda s=scheme: peer.kdv(_Q, _GRID, s)["bound_states"])
        for scheme in ([*_SCHEMES, "CF6_4", "ES4", "ES4+R"] if peer.AVAILABLE else ())
    ]
    return _rows("KdV, search", ours, theirs)


def periodic() -> Outcome:
    root = np.sqrt(1 - _MODULUS)
    truth = 0.5j * np.array([-1 - root, root - 1, 1 - root, 1 + root])
    ours, theirs = [], []
    for n in (256, 1024):
        grid = nft.Grid(n, 2 * ellipk(_MODULUS), 0.4)
        q = ellipj(grid.t, _MODULUS)[2] + 0j
        timing = timed(functools.partial(nft.periodic_spectrum, q, grid))
        ours.append(point("Magnus", n, timing, _gap(timing.result.main, truth)))
        region = np.asarray(timing.result.region)
        for scheme in ("2SPLIT4B", "4SPLIT4B") if peer.AVAILABLE else ():
            # It gets our region, though it spends most of its time before it looks at that.
            timing = timed(functools.partial(peer.periodic, q, grid, scheme, region))
            theirs.append(point(scheme, n, timing, _gap(timing.result["main"], truth)))
    job = "periodic, a dn wave"
    rows = [
        row for each in ours for row in _rows(job, each, [p for p in theirs if p.n == each.n]).rows
    ]
    return Outcome(rows, ours + theirs)


JOBS = {"kdv-continuous": kdv_continuous, "kdv-search": kdv_search, "periodic": periodic}
