"""Whether `.accurate` and `.errors` tell the truth, on more than ten thousand random pulses."""

from typing import NamedTuple

import jax
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.populations import FAMILIES, GRID, Pulses, true_errors
from jaxnft.equations.base import Feature
from jaxnft.scattering.fourier.collocation import Method

METHODS: list[Method] = [
    nft.Magnus(),
    nft.CFQM(),
    nft.Kicks(),
    nft.Midpoint(),
    nft.FourierCollocation(),
]
_NEEDS = {nft.CFQM: Feature.COMPLEX_STEPS, nft.Kicks: Feature.KICKS}
_NEEDS |= {nft.FourierCollocation: Feature.COLLOCATION}
_PER_FAMILY = 1792  # the six families of the NLSE alone then have more than 10,000
_SEED = 2026  # the constants of the bound were fitted with other seeds
_FLOOR = 1e-9  # a smaller error is not held against its estimate


class Tally(NamedTuple):
    pulses: int = 0
    wrong: int = 0  # λ by 1e-3, absolutely or relatively, or b by 1e-2
    wrong_but_accurate: int = 0
    right: int = 0  # to 1e-5
    right_but_flagged: int = 0
    estimates: int = 0  # of λ and of b, where the true error is above the floor
    within_ten: int = 0

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(own + more for own, more in zip(self, other, strict=True)))


def tally(pulses: Pulses, method: Method) -> Tally:
    q, guess, equation = pulses
    options = {"method": method, "equation": equation}
    accurate = np.asarray(nft.discrete_spectrum(q, GRID, guess, **options).accurate)
    s = jax.device_get(nft.discrete_spectrum(q, GRID, guess, estimate_error=True, **options))
    of_lam, of_b = true_errors(pulses, s)
    whole = s.valid.all(1)
    with np.errstate(all="ignore"):
        ratios = np.append(
            (s.errors.eigenvalues / of_lam)[whole][of_lam[whole] > _FLOOR],
            (s.errors.b / of_b)[whole][(of_b / abs(s.b))[whole] > _FLOOR],
        )
        if not method.band_limited:  # its `.accurate` speaks of steps
            of_lam, of_b = true_errors(pulses, s, as_steps=True)
        lam_error = (of_lam / np.minimum(abs(s.eigenvalues), 1)).max(1)
        b_error = np.sqrt(equation.power(of_b) / equation.power(s.b)).max(1)
    wrong = whole & ((lam_error > 1e-3) | (b_error > 1e-2))
    right = whole & (np.maximum(lam_error, b_error) < 1e-5)
    return Tally(
        len(q),
        int(wrong.sum()),
        int((wrong & accurate).sum()),
        int(right.sum()),
        int((right & ~accurate).sum()),
        ratios.size,
        int(((ratios > 0.1) & (ratios < 10)).sum()),
    )


def _line(name: str, found: Tally) -> str:
    share = f"{found.within_ten / found.estimates:.2%}" if found.estimates else "none"
    return f"| {name} | {' | '.join(f'{count:,}' for count in found[:-1])} | {share} |"


def calibration() -> Outcome:
    totals = dict.fromkeys(METHODS, Tally())
    for index, (name, family) in enumerate(FAMILIES.items()):
        pulses = family(np.random.default_rng([_SEED, index]), _PER_FAMILY)
        for method in METHODS:
            if _NEEDS.get(type(method)) in (None, *pulses.equation.offers):
                found = tally(pulses, method)
                totals[method] = totals[method].plus(found)
                print(_line(f"{name}, {type(method).__name__}", found), flush=True)
    head = "| method | pulses | wrong | of those, accurate | right to 1e-5 | of those, flagged "
    head += "| estimates | within 10× |"
    lines = [_line(type(method).__name__, found) for method, found in totals.items()]
    return Outcome([], notes=["\n".join(["Calibration:", "", head, "|---" * 8 + "|", *lines, ""])])
