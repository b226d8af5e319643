"""The constellations that a search starts from: phase-shift keyings, and lattices."""

import dataclasses
import functools
import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.stats import qmc

from jaxnft.base import checks
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.transmitters.constellation import MAX_SYMBOLS, Constellation
from jaxnft.links.transmitters.product import MAX_POINTS

_MOST_SYMBOLS = 2**128  # a product lists none of them, so this only catches slips
_UNEVEN = 4.0  # the most by which an order may exceed the largest of the most even ones
_MOST_ORDERS = 6  # ways to share the symbols out over the amplitudes
_GENERATORS = 64  # random lattices, of which the one with the widest spacing is kept
_DEPTHS = (0.5, 1.0, 2.0, 0.25)  # ranges of ln|b|


def psk_orders(symbols: int, count: int, equation: Equation = SCALAR) -> np.ndarray:
    """The symbols' prime factors, shared out over the amplitudes as evenly as they go."""
    left = checks.count("The number of symbols", symbols, least=2, most=_MOST_SYMBOLS)
    largest = MAX_SYMBOLS if left <= MAX_SYMBOLS else MAX_POINTS
    primes = []
    for factor in range(2, largest + 1):
        while left % factor == 0:
            primes.append(factor)
            left //= factor
    if left > 1:
        raise ValueError(
            f"Above {MAX_SYMBOLS} symbols a constellation is a product of at most {MAX_POINTS} "
            f"values for each amplitude, and {symbols} is no such product."
        )
    orders = [1] * (count * equation.polarizations)
    for prime in reversed(primes):
        orders[orders.index(min(orders))] *= prime
    return np.reshape(orders, (count, *equation.shape)).T


def _all_orders(even: np.ndarray) -> list[np.ndarray]:
    """The even orders, and those with one factor moved to another amplitude; the evenest first."""
    found = {tuple(even.ravel()): None}
    most = min(_UNEVEN * even.max(), MAX_POINTS)
    for giver, taker in itertools.permutations(range(even.size), 2):
        for factor in range(2, even.flat[giver] + 1):
            orders = even.ravel().copy()
            orders[giver] //= factor
            orders[taker] *= factor
            if even.flat[giver] % factor == 0 and orders.max() <= most:
                found[tuple(orders)] = None
    ranked = sorted(found, key=max)[:_MOST_ORDERS]
    return [np.reshape(orders, even.shape) for orders in ranked]


def keyings(
    eigenvalues: np.ndarray, magnitudes: np.ndarray, symbols: int, equation: Equation, count: int
) -> list[Any]:
    """About so many, over orders and rotations. The first is the even one, unturned."""
    even = psk_orders(symbols, eigenvalues.size, equation)
    psk = functools.partial(Constellation.psk, eigenvalues, magnitudes, equation=equation)
    # Other orders would give a product other shapes, and each its own compilation.
    choices = _all_orders(even) if symbols <= MAX_SYMBOLS else [even]
    if eigenvalues.size == 1:  # a fiber treats all phases of one soliton alike
        return [psk(orders) for orders in choices[:count]]
    # Even orders are likelier to win, so they get more rotations.
    shares = np.array([float(orders.max()) ** -1 for orders in choices])
    found: list[Any] = []
    for orders, share in zip(choices, shares / shares.sum(), strict=True):
        halton = qmc.Halton(eigenvalues.size - 1, scramble=False)
        turns = np.pad(halton.random(max(round(share * count), not found)), ((0, 0), (1, 0)))
        # Against the first amplitude's keying, that of another repeats after this angle.
        periods = 2 * np.pi / np.lcm(orders, orders[..., :1])
        found += [psk(orders, rotations=periods * row) for row in turns]
    return found


def _lattice(random: np.random.Generator, size: int, amplitudes: int, depth: float) -> np.ndarray:
    """ln b (size, amplitudes) on a lattice that wraps around in phase, and `depth` in ln|b|."""

    def drawn() -> np.ndarray:
        steps = random.integers(size, size=(2, 1, amplitudes))
        phases, heights = np.arange(size)[None, :, None] * steps % size / size
        return depth * (heights - heights.mean(0)) + 2j * np.pi * phases

    def spacing(points: np.ndarray) -> float:
        gaps = points[1:] - points[:1]
        return (gaps.real**2 + np.angle(np.exp(1j * gaps.imag)) ** 2).sum(1).min()

    best = max((drawn() for _ in range(_GENERATORS)), key=spacing)
    return best + 2j * np.pi * random.random((1, amplitudes))


def lattices(random: np.random.Generator, psk: Any, vary: Collection[str], count: int) -> list[Any]:
    """Symbols that fill the phases of all amplitudes evenly, and the magnitudes if those vary."""
    has_one_phase = not psk._lists_symbols or psk.b[0].size == 1
    if "phases" not in vary or (has_one_phase and "magnitudes" not in vary):
        return []
    depths = _DEPTHS * ("magnitudes" in vary) + (0.0,) * 2 * (not has_one_phase)
    found = []
    for depth in itertools.islice(itertools.cycle(depths), count):
        if psk._lists_symbols:
            log_b = _lattice(random, len(psk.b), psk.b[0].size, depth)
        else:
            rows = [_lattice(random, order, 1, depth) for order in psk.orders if order > 1]
            log_b = np.zeros((len(psk.orders), psk.b.shape[-1]), complex)
            for digit, row in zip(np.flatnonzero(np.array(psk.orders) > 1), rows, strict=True):
                log_b[digit, : len(row)] = row[:, 0]
        b = np.abs(psk.b) * np.exp(log_b.reshape(psk.b.shape))
        found.append(dataclasses.replace(psk, b=b))
    return found
