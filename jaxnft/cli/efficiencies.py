"""Spectral efficiencies as the commands print them: beside QAM, and with the neighbors named."""

from typing import Any

from jaxnft.cli.terminal import Table
from jaxnft.links.outcome import Outcome
from jaxnft.links.simulation.baseline import POINTS
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.types.fiber import Fiber

QAM_NAME = f"{POINTS}-QAM, one carrier"


def neighbors(rates: ErrorRates, fiber: Fiber | None) -> str:
    if rates.spacing is None:
        return "a lone channel, with no neighbors in frequency"
    apart = (
        f"{rates.spacing * fiber.frequency_unit_ghz:.4g} GHz" if fiber else f"{rates.spacing:.4g}"
    )
    return f"the middle one of {rates.channels} channels, {apart} apart"


def unit(rates: ErrorRates) -> str:
    return "bit/s/Hz, lone channel" if rates.spacing is None else "bit/s/Hz of spacing"


def figures(rates: ErrorRates, fiber: Fiber | None) -> dict[str, Any]:
    names = "spectral_efficiency mutual_information generalized_mutual_information normalized_gmi"
    found = {name: getattr(rates, name) for name in f"{names} error_vector_db channels".split()}
    if fiber is not None:
        found |= {"gbps": rates.gbps(fiber), "launch_power_dbm": rates.launch_power_dbm(fiber)}
    return found | {"symbol_rate": 1 / rates.slot}


def outcome(found: Outcome) -> dict[str, Any]:
    return vars(found) | {"gain": found.gain, "kept_baseline": found.kept_baseline}


def table(systems: dict[str, ErrorRates], fiber: Fiber) -> Table:
    first = next(iter(systems.values()))
    rows = [
        (
            name,
            *(f"{x:.2f}" for x in (r.launch_power_dbm(fiber), r.gbps(fiber))),
            f"{r.spectral_efficiency:.2f}",
            f"{r.normalized_gmi:.3f}",
        )
        for name, r in systems.items()
    ]
    title = f"Information at the best power, for {neighbors(first, fiber)}"
    return Table(title, ("", "dBm", "Gb/s", unit(first), "normalized GMI"), rows)
