"""Spectral efficiencies on 1,000 km of standard fiber, alone and in the middle of three channels.

Run `python -m benchmarks.efficiency`, with some of the names in `SYSTEMS` to run only those.
`--finer` doubles the samples and the split steps.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import jax

import jaxnft as nft

jax.config.update("jax_enable_x64", True)

FIBER = nft.Fiber(time_scale_ps=200.0, span_km=50.0, equation=nft.Manakov())
LINK = FIBER.link(1000.0)
LONE = nft.OpticalChannel(LINK, receiver_filter=nft.Filter(1.5))
BAND = 0.536  # 2.68 GHz, which holds 99 % of a soliton with λ = 0.5j
SPARE_BITS = 1.7  # of a shaped point
SHAPED = "probabilities"
TRAINING, REPORT = jax.random.split(jax.random.key(2))
Row = tuple[str, Any, Any, dict[str, Any]]


def three(spacing: float, **filters: Any) -> Any:
    return nft.OpticalChannel(LINK, channels=3, spacing=spacing, **filters)


def _qam(name: str, channel: Any, band: float) -> Iterator[Row]:
    """Uniform, and then shaped to an entropy a little above what that carries."""
    uniform = nft.QAM(1024, band / 1.05, fiber=FIBER)
    yield f"1024-QAM, {name}", uniform, channel, {}
    carried = nft.simulate_errors(TRAINING, uniform, channel, trials=4096).mutual_information / 2
    entropy = round(min(carried + SPARE_BITS, 9.7), 1)
    shaped = nft.QAM(1024, band / 1.05, entropy=entropy, fiber=FIBER)
    yield f"the same, shaped to {entropy} bits", shaped, channel, {}


def qam() -> Iterator[Row]:
    yield from _qam("alone", LONE, BAND)
    yield from _qam("three channels", three(BAND), BAND)
    yield from _qam("three channels, close", three(0.1, transmitter_filter=nft.Filter(0.1)), 0.1)


def _solitons(
    name: str, channel: Any, eta: float, slot: float, points: int, **limits: float
) -> Iterator[Row]:
    options = {"slot": slot, "receiver": nft.TrainedReceiver()}
    start = [1j * eta], [1]
    psk = nft.Constellation.psk(*start, [points], equation=FIBER.equation)
    yield f"{points}-PSK solitons, {name}", psk, channel, options
    if limits:
        free = {"vary": ("phases", "magnitudes", SHAPED), "equation": FIBER.equation, **limits}
        trained = nft.design_constellation(TRAINING, *start, points**2, channel, **options, **free)
        print(trained.outcome, file=sys.stderr)
        yield f"trained solitons, {name}", trained, channel, options


def lone_solitons() -> Iterator[Row]:
    yield from _solitons("alone", LONE, 0.5, 3.8, 256)


def crowded_solitons() -> Iterator[Row]:
    yield from _solitons("three channels, nothing else changed", three(BAND), 0.5, 3.8, 256)
    channel = three(0.1, transmitter_filter=nft.Filter(0.1))
    limits = {"max_duration": 26.0, "max_bandwidth": 0.135}
    yield from _solitons("three channels, four times as long", channel, 0.125, 15.2, 64, **limits)


def crowded_carriers() -> Iterator[Row]:
    channel = three(BAND, transmitter_filter=nft.Filter(BAND))
    layout: dict[str, Any] = {"slot": 36.0, "precompensation": LINK.z / 2, "accuracy_db": -50}
    bursts = nft.NFDM(16, 0.098, points=256, power_dbm=-19.0, fiber=FIBER, **layout)
    yield "NFDM, three channels", bursts, channel, {}
    vary = "gains", "points", "predistortion", "shift", "companding", SHAPED
    trained = nft.train_carriers(TRAINING, bursts, channel, vary=vary)
    print(trained.outcome, file=sys.stderr)
    yield "trained NFDM, three channels", trained, channel, {}


SYSTEMS = {f.__name__: f for f in (qam, lone_solitons, crowded_solitons, crowded_carriers)}


def measured(sent: Any, channel: Any, finer: bool, **options: Any) -> Any:
    trials = 16384 * 2 // max(len(sent.orders), 2) if len(sent.orders) > 4 else 16384
    rates = nft.simulate_errors(REPORT, sent, channel, trials=trials, **options)
    if finer:
        options |= {
            "grid": nft.Grid(2 * rates.grid.n, rates.grid.duration),
            "steps": 2 * rates.steps,
        }
        return nft.simulate_errors(REPORT, sent, channel, trials=trials, **options)
    return rates


def row(name: str, rates: Any) -> str:
    band = (rates.spacing or rates.bandwidth) * FIBER.frequency_unit_ghz
    share = rates.generalized_mutual_information / rates.mutual_information
    figures = band, rates.launch_power_dbm(FIBER), rates.gbps(FIBER), rates.spectral_efficiency
    return f"| {name} | " + " | ".join(f"{x:.2f}" for x in (*figures, figures[-1] * share)) + " |"


def main() -> None:
    warnings.simplefilter("ignore", nft.AccuracyWarning)  # tight slots and filters are the point
    names = [name for name in sys.argv[1:] if name != "--finer"] or SYSTEMS
    print("| system | GHz | dBm | Gb/s | bit/s/Hz | bit by bit |\n" + "|---" * 6 + "|")
    for title, sent, channel, options in (case for name in names for case in SYSTEMS[name]()):
        print(row(title, measured(sent, channel, "--finer" in sys.argv, **options)), flush=True)


if __name__ == "__main__":
    main()
