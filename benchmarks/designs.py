"""Designed constellations against the best phase-shift keying, on eight links with three keys each.

Run `python -m benchmarks.designs`, with some of the names in `LINKS` to run only those. Everything
may vary but the probabilities; with `--phases`, only the phases. The keying is found here, by a
search of its own over all orders and a grid of rotations, and both are judged on a fresh key.
"""

import itertools
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxnft as nft

jax.config.update("jax_enable_x64", True)

EVERYTHING = "phases", "magnitudes", "eigenvalues"
KEYS = 3
SCREENING, CHOICE, JUDGMENT = jax.random.split(jax.random.key(100), 3)
ROTATIONS = {1: 1, 2: 8, 3: 4}  # of each b against the first, by the number of eigenvalues
FINALISTS = 5
UNEVEN = 4  # the largest order is at most so many times the least possible


class Case(NamedTuple):
    eigenvalues: list[complex]
    symbols: int
    channel: Any
    slot: float | None
    receiver: Any = nft.CovarianceReceiver()


def fiber(km: float, noise_figure_db: float, filter_ghz: float = 30, **neighbors: Any) -> Any:
    units = nft.Fiber(time_scale_ps=50.0, span_km=50.0, noise_figure_db=noise_figure_db)
    last = nft.Filter(filter_ghz / units.frequency_unit_ghz)
    return nft.OpticalChannel(units.link(km), receiver_filter=last, **neighbors)


ONE, TWO, THREE = [0.5j], [0.6j, 0.3j], [0.75j, 0.5j, 0.25j]
LEARNER = nft.TrainedReceiver(4096)  # no other receiver knows of the neighbors' Kerr phase
LINKS = {
    "long": Case(TWO, 16, fiber(1000, 6), 11.0),
    "longest": Case(ONE, 8, fiber(3000, 9), 8.0),
    "short": Case(ONE, 64, fiber(200, 22), 8.0),
    "noisy": Case(TWO, 256, fiber(400, 24), 12.0),
    "three": Case(THREE, 64, fiber(300, 26, filter_ghz=50), 15.0),
    "alone": Case(TWO, 256, nft.WhiteNoise(6e-3), None),
    "learning": Case(TWO, 64, fiber(1000, 20), 11.0, LEARNER),
    "neighbors": Case(ONE, 16, fiber(100, 12, channels=3, spacing=1.5), 8.0, LEARNER),
}


def simulated(key: jax.Array, symbols: Any, case: Case, trials: int) -> Any:
    options = {"slot": case.slot, "receiver": case.receiver, "trials": trials}
    return nft.simulate_errors(key, symbols, case.channel, progress=False, **options)


def keyings(case: Case) -> Iterator[Any]:
    count = len(case.eigenvalues)
    divisors = [d for d in range(1, case.symbols + 1) if case.symbols % d == 0]
    ways = [o for o in itertools.product(divisors, repeat=count) if math.prod(o) == case.symbols]
    least = min(max(orders) for orders in ways)
    for orders in (orders for orders in ways if max(orders) < UNEVEN * least):
        periods = 2 * np.pi / np.lcm(orders, orders[0])
        for shares in itertools.product(range(ROTATIONS[count]), repeat=count - 1):
            rotations = periods * np.r_[0, shares] / ROTATIONS[count]
            yield nft.Constellation.psk(case.eigenvalues, [1] * count, orders, rotations=rotations)


def best_keying(case: Case) -> Any:
    def errors(key: jax.Array, trials: int) -> Any:
        return lambda keying: simulated(key, keying, case, trials).symbol_error_rate

    finalists = sorted(keyings(case), key=errors(SCREENING, 1024))[:FINALISTS]
    return min(finalists, key=errors(CHOICE, 16384))


def shown(rates: Any) -> str:
    low, high = 100 * rates.symbol_error_interval
    return f"{100 * rates.symbol_error_rate:.3f} ({low:.3f} to {high:.3f})"


def main() -> None:
    warnings.simplefilter("ignore", nft.AccuracyWarning)  # tight slots and filters are the point
    names = [name for name in sys.argv[1:] if name != "--phases"] or LINKS
    vary = ("phases",) if "--phases" in sys.argv else EVERYTHING
    shares = []
    print("| link | key | PSK, % | designed, % | share | s | it says |\n" + "|---" * 7 + "|")
    for name in names:
        case = LINKS[name]
        psk = best_keying(case)
        theirs = simulated(JUDGMENT, psk, case, 32768)
        limits = psk.footprint(z=getattr(case.channel, "z", 0.0))
        options: Any = {"slot": case.slot, "receiver": case.receiver, "vary": vary}
        options |= {"max_duration": max(limits.duration, case.slot or 0)}
        options |= {"max_energy": limits.energy, "max_bandwidth": limits.bandwidth}
        start = case.eigenvalues, [1] * len(case.eigenvalues), case.symbols, case.channel
        for seed in range(KEYS):
            began = time.perf_counter()
            design = nft.design_constellation(jax.random.key(seed), *start, **options)
            seconds = time.perf_counter() - began
            ours = simulated(JUDGMENT, design, case, 32768)
            shares.append(ours.symbol_error_rate / theirs.symbol_error_rate)
            cells = name, seed, shown(theirs), shown(ours), f"{shares[-1]:.3f}", f"{seconds:.0f}"
            print("| " + " | ".join(map(str, (*cells, design.outcome))) + " |", flush=True)
    print(
        f"The median design has {np.median(shares):.3f} of the errors, the worst {max(shares):.3f}."
    )


if __name__ == "__main__":
    main()
