"""Modems on a simulated bench: a transceiver's faults, soft bits, and learning from a capture.

Run `python -m benchmarks.modems`, with some of the names in `SYSTEMS` to run only those. The bench
has a fiber and lanes of its own, in SI units, and shares no code with the simulator. A penalty is
the growth of the data's error vectors, against the same noise without the fault.
"""

import dataclasses
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxnft as nft

jax.config.update("jax_enable_x64", True)

RATE = 40.0  # GSa/s
SPANS, SPAN_KM, STEPS = 10, 50.0, 10
BETA2 = -21.68  # ps²/km
FILTER_GHZ = 15.0
KEY = jax.random.key(0)


class Bench(NamedTuple):
    """How it differs from the set-up."""

    power_db: float = 0.0
    dispersion: float = 1.0
    has_filter: bool = False  # one that the set-up does not know: tilted, rippled and chirped


def fiber_for(equation: Any, noise_figure_db: float) -> nft.Fiber:
    standard = {"time_scale_ps": 100.0, "span_km": SPAN_KM, "beta2": BETA2}
    return nft.Fiber(**standard, noise_figure_db=noise_figure_db, equation=equation)  # type: ignore[arg-type]


def qam() -> tuple[Any, nft.Fiber, dict[str, Any]]:
    fiber = fiber_for(nft.Manakov(), 12.0)
    return nft.QAM(64, 1.0, 0.1, power_dbm=-6.0, fiber=fiber), fiber, {}


def carriers() -> tuple[Any, nft.Fiber, dict[str, Any]]:
    fiber = fiber_for(nft.NLSE(), 8.0)
    layout: dict[str, Any] = {"slot": 40.0, "accuracy_db": -50}
    return nft.NFDM(16, 0.157, points=64, power_dbm=-10.0, fiber=fiber, **layout), fiber, {}


def solitons() -> tuple[Any, nft.Fiber, dict[str, Any]]:
    psk = nft.Constellation.psk([0.6j, 0.3j], [1, 1], [16, 16])
    return psk, fiber_for(nft.NLSE(), 24.0), {"slot": 12.0, "receiver": nft.TrainedReceiver()}


SYSTEMS: dict[str, Callable[[], Any]] = {f.__name__: f for f in (qam, carriers, solitons)}


def unknown_filter(ghz: np.ndarray) -> np.ndarray:
    x = ghz / 5
    return np.exp(-0.15 * x**2 + 0.05 * x + 0.04 * np.cos(3 * x) + 0.2j * x**2 + 0.1j * x**3)


def crossed(field: np.ndarray, fiber: nft.Fiber, bench: Bench, seed: int) -> np.ndarray:
    """Rows in √W after the fiber and a laser that is 0.3 GHz off."""
    random = np.random.default_rng(seed)
    a = np.atleast_2d(field) * 10 ** (bench.power_db / 20)
    a = np.pad(a, ((0, 0), (1000, 1000 + -(a.shape[1] + 2000) % 2**15)))
    gamma = 1.3e-3 * (8 / 9 if len(a) == 2 else 1)
    ghz = np.fft.fftfreq(a.shape[1], 1 / RATE)
    alpha, step = 0.2e-3 * np.log(10) / 10, 1e3 * SPAN_KM / STEPS
    beta2 = 1e-27 * BETA2 * bench.dispersion
    half = np.exp((0.5j * beta2 * (2e9 * np.pi * ghz) ** 2 - alpha / 2) * step / 2)
    length = 2 * np.sinh(alpha * step / 2) / alpha
    density = (10 ** (fiber.noise_figure_db / 10) * 10 - 1) * 1.28e-19 / 2
    for _ in range(SPANS):
        for _ in range(STEPS):
            a = np.fft.ifft(np.fft.fft(a) * half)
            a = a * np.exp(1j * gamma * length * (abs(a) ** 2).sum(0))
            a = np.fft.ifft(np.fft.fft(a) * half)
        noise = random.normal(size=(*a.shape, 2)) @ [1, 1j]
        a = a * 10**0.5 + np.sqrt(density * RATE * 1e9 / 2) * noise
    if bench.has_filter:
        a = np.fft.ifft(np.fft.fft(a) * unknown_filter(ghz))
    if len(a) == 2:
        a = np.linalg.qr(random.normal(size=(2, 2, 2)) @ [1, 1j])[0] @ a
    return a * np.exp(2j * np.pi * 0.3 / RATE * np.arange(a.shape[1]) + 1j)


def faulty(field: np.ndarray, polarization_db: float = 0.0) -> np.ndarray:
    """Q is 2 dB weaker, 10° off and 10 ps late, and the offset is 0.4."""
    a = np.atleast_2d(field)
    level = np.sqrt(np.mean(abs(a) ** 2))
    late = np.exp(-2j * np.pi * np.fft.fftfreq(a.shape[1], 1 / RATE) * 0.01)
    q = np.fft.ifft(np.fft.fft((a * np.exp(1j * np.deg2rad(10))).imag) * late).real
    sides = 10 ** (np.array([[1], [-1]]) * polarization_db / 40) if len(a) == 2 else 1
    return sides * (10 ** (1 / 20) * a.real + 1j * 10 ** (-1 / 20) * q) + 0.4 * level


def error_db(modem: Any, found: Any) -> float:
    return found.excess_error_db + 10 * np.log10(modem.confidence.mean_square)


def report(name: str) -> None:
    sent, fiber, options = SYSTEMS[name]()
    last = nft.Filter(FILTER_GHZ / fiber.frequency_unit_ghz)
    channel = nft.OpticalChannel(fiber.link(SPANS * SPAN_KM), receiver_filter=last)
    modem = nft.Modem.trained(KEY, sent, channel, fiber, **options)
    lesson, bits = np.random.default_rng(0).integers(0, 2, (2, 2**17))
    field = modem.transmit(bits, RATE)

    def row(title: str, modem: Any, capture: np.ndarray, against: float | None = None) -> float:
        try:
            found = modem.receive(capture, RATE)
        except ValueError:
            print(f"| {name} | {title} | no frame |")
            return np.nan
        level = error_db(modem, found)
        cells = [f"{level:.2f}", "" if against is None else f"{level - against:.2f}"]
        cells += [f"{np.mean(found.bits != bits):.2e}", f"{found.estimated_bit_error_rate:.2e}"]
        print(
            f"| {name} | {title} | {' | '.join(cells)} | {found.normalized_gmi(bits):.4f} |",
            flush=True,
        )
        return level

    def simulated(title: str, channel: Any) -> float:
        rates = nft.simulate_errors(
            KEY, sent, channel, trials=2**18 // len(sent.orders) // 8, **options
        )
        cells = f"{rates.error_vector_db:.2f} | | {rates.bit_error_rate:.2e} | "
        print(f"| {name} | {title} | {cells} | {rates.normalized_gmi:.4f} |", flush=True)
        return rates.error_vector_db

    simulated("the simulator", channel)
    capture = crossed(field, fiber, Bench(), 1)
    clean = row("the bench", modem, capture)
    row("a faulty detector", modem, faulty(capture, polarization_db=2.0), clean)
    row("a faulty modulator", modem, crossed(faulty(field), fiber, Bench(), 1), clean)

    other = Bench(power_db=1.0, dispersion=1.05, has_filter=True)
    # A modem for the true fiber sends the same waveform, which is 1 dB / 1.05 too strong for it.
    true_fiber = dataclasses.replace(fiber, beta2=1.05 * BETA2)
    true_channel = nft.OpticalChannel(
        true_fiber.link(SPANS * SPAN_KM), receiver_filter=last, power_db=1 - 10 * np.log10(1.05)
    )
    true = nft.Modem.trained(KEY, sent, true_channel, true_fiber, **options)
    capture = crossed(field, fiber, other, 4)
    best = row("another link, by a modem trained on it", true, capture)
    row("by the first modem", modem, capture, best)
    teaching = crossed(modem.transmit(lesson, RATE), fiber, other, 5)
    row("by that, retrained", modem.retrained(KEY, teaching, RATE, lesson), capture, best)


def main() -> None:
    warnings.simplefilter("ignore", nft.AccuracyWarning)  # the frames are meant to have errors
    print("| system | on | errors, dB | penalty | bit errors | estimated | GMI per bit |")
    print("|---" * 7 + "|")
    for name in sys.argv[1:] or SYSTEMS:
        report(name)


if __name__ == "__main__":
    main()
