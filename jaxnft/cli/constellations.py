"""The job of `jaxnft constellation`."""

import dataclasses
import re
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.base import checks
from jaxnft.cli import efficiencies, inputs
from jaxnft.cli.designs import requested_solitons
from jaxnft.cli.options import (
    EquationName,
    FiberOptions,
    Neighbors,
    NoisyLink,
    ReceiverName,
    Solitons,
    SymbolSearch,
    TrainOptions,
)
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table
from jaxnft.equations.base import Equation
from jaxnft.links.channels.optical import FILTERS
from jaxnft.links.simulation.baseline import qam_instead
from jaxnft.links.simulation.layout import as_channel
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.paper.cases import TWO_SOLITON
from jaxnft.types.link import Medium, noise_of, with_psd

_BASELINE_ERROR_RATE = 0.01  # the default trials then count some 160 errors
_RECEIVERS = {
    ReceiverName.covariance: nft.CovarianceReceiver(),
    ReceiverName.nearest: nft.NearestReceiver(),
    ReceiverName.fit: nft.FitReceiver(),
    ReceiverName.trained: nft.TrainedReceiver(),
}
_WITH_INTERVAL = "{@_rate:.2e} ({@_interval[0]:.2e} to {@_interval[1]:.2e})"
_ROWS = {  # label: the field that must be known, and the format
    "symbol error rate": ("trials", _WITH_INTERVAL.replace("@", "symbol_error")),
    "bit error rate": ("trials", _WITH_INTERVAL.replace("@", "bit_error")),
    "Q factor, dB": ("trials", "{q_factor_text}"),
    "error vectors, dB": ("error_vector_db", "{error_vector_db:.1f}"),
    "entropy, bits": ("trials", "{entropy:.3f}"),
    "information, bits": ("trials", "{mutual_information:.3f} ± {mutual_information_error:.3f}"),
    "GMI, bits": ("trials", "{generalized_mutual_information:.3f}"),
    "normalized GMI": ("trials", "{normalized_gmi:.3f}"),
    "bit/s/Hz": ("spectral_efficiency", "{spectral_efficiency:.3f}"),
    "Gb/s": ("gbps", "{gbps:.2f}"),
    "launch power, dBm": ("launch_power_dbm", "{launch_power_dbm:.2f}"),
    "receiver failures": ("trials", "{failures}"),
    "energy": ("energy", "{energy:.4f}"),
    "duration": ("duration", "{duration:.4f}"),
    "bandwidth": ("bandwidth", "{bandwidth:.4f}"),
}


def _filtered(link: Medium, train: TrainOptions, fiber: nft.Fiber | None) -> Any:
    scale = fiber.frequency_unit_ghz if fiber else None
    widths = {name: inputs.normalized(name, getattr(train, name), "GHz", scale) for name in FILTERS}
    filters: Any = {k: nft.Filter(w, train.filter_order) for k, w in widths.items() if w}
    if train.filter_order is not None and not filters:
        raise ValueError("--filter-order needs a filter, such as --receiver-filter 1.5.")
    return nft.OpticalChannel(link, **filters) if filters else link


def _figures(symbols: Any, rates: ErrorRates, z: float, fiber: nft.Fiber | None) -> dict[str, Any]:
    figures = {k: v for k, v in vars(rates).items() if k not in ("grid", "equation", "bandwidth")}
    figures |= {
        "method": type(rates.method).__name__.lower(),
        "normalized_gmi": rates.normalized_gmi,
        "q_factor_db": rates.q_factor_db,
        "q_factor_interval_db": rates.q_factor_interval_db,
    }
    figures |= {"mean_bandwidth": rates.bandwidth, **symbols.footprint(z=z)._asdict()}
    if rates.slot is not None:
        figures["spectral_efficiency"] = rates.spectral_efficiency
        if fiber is not None:
            figures |= {
                "gbps": rates.gbps(fiber),
                "launch_power_dbm": rates.launch_power_dbm(fiber),
            }
    figures["probabilities"] = symbols.probabilities
    return figures | {"eigenvalues": symbols.eigenvalues, "b": symbols.b, "labels": symbols.labels}


def compare(
    solitons: Solitons,
    search: SymbolSearch,
    noisy: NoisyLink,
    trials: int,
    seed: int,
    equation_name: EquationName | None,
    train: TrainOptions,
    neighbors: Neighbors,
    fiber_options: FiberOptions,
) -> Report:
    lam, sizes = requested_solitons(solitons, TWO_SOLITON.eigenvalues, np.ones(2))
    symbols = search.symbols
    receiver = search.receiver
    length_km, psd, baseline_ser = dataclasses.astuple(noisy)
    equation = inputs.equation_from(equation_name)
    fiber = inputs.fiber_from(fiber_options)
    if (fiber is None) != (length_km is None):
        raise ValueError("A link needs both --length-km and --time-scale-ps.")
    if psd is not None and baseline_ser is not None:
        raise ValueError("Give the noise with either --psd or --baseline-ser.")
    link: Medium = nft.WhiteNoise(1.0)
    if fiber is not None and length_km is not None:
        fiber = dataclasses.replace(fiber, equation=equation)
        link = fiber.link(length_km)
    if psd is not None:
        checks.positive("--psd", psd)
        link = with_psd(link, psd)
    elif baseline_ser is None and fiber is None:
        baseline_ser = _BASELINE_ERROR_RATE
    found = nft.compare_with_psk(
        jax.random.key(seed),
        lam,
        sizes,
        symbols,
        inputs.with_neighbors(_filtered(link, train, fiber), neighbors, fiber),
        baseline_error_rate=baseline_ser,
        receiver=_RECEIVERS[receiver],
        slot=inputs.normalized("slot", train.slot, "ps", fiber.time_scale_ps if fiber else None),
        vary=None if search.vary is None else re.split(r"[\s,]+", search.vary),
        objective=search.objective,
        max_energy=search.max_energy,
        max_duration=search.max_duration,
        max_bandwidth=search.max_bandwidth,
        steps=search.steps,
        trials=trials,
        equation=equation,
    )
    channel: Any = found.channel
    z = getattr(channel, "z", 0.0)
    noise = noise_of(getattr(channel, "link", channel))
    density, rates = noise.psd, found.designed_rates  # type: ignore[attr-defined]
    cases = {"baseline": found.baseline, "designed": found.designed}
    results = {
        "baseline": _figures(found.baseline, found.baseline_rates, z, fiber),
        "designed": _figures(found.designed, rates, z, fiber),
    }

    def draw(figure: Any) -> None:
        figure.set_size_inches(10.5, 4.3)
        for ax, (name, points) in zip(figure.subplots(1, 2), cases.items(), strict=True):
            rate, (low, high) = (results[name][f"symbol_error_{x}"] for x in ("rate", "interval"))
            title = f"{name}: {rate:.2%} symbol errors\n95 % interval {low:.2%} to {high:.2%}"
            nft.plot.constellation(points, ax=ax, title=title)

    where = f"per unit z along z = {z:.4g} ({length_km:g} km)" if z else "added once"
    text: list[str | Table] = [
        f"{symbols} symbols, {receiver} receiver, white noise of density {density:.4g} {where}.",
        *_conditions(rates),
        f"This is {efficiencies.neighbors(rates, fiber)}.",
        Table(f"Simulated, {trials} symbols each", ("", "PSK", "designed"), _rows(results, rates)),
        f"Intervals are at 95 %. The design took {found.design_seconds:.0f} s.",
        f"In its own last test: {found.designed.outcome}.",
    ]
    data = {"psd": density, "z": z, "receiver": receiver.value, "slot": rates.slot, **results}
    data |= {"design_seconds": found.design_seconds, "equation": equation.name.lower()}
    data["outcome"] = efficiencies.outcome(found.designed.outcome)
    if (untrained := found.first_order_rates) is not None:
        data["first_order"] = _figures(found.baseline, untrained, z, fiber)
        text.append(f"With the covariance receiver, PSK errs on {untrained.symbol_error_rate:.2%}.")
    data["qam"], line = _beside_qam(
        jax.random.key(seed), channel, results["designed"], equation, fiber
    )
    return Report(data, [*text, line], draw, [found.designed], equation=equation)


def _beside_qam(
    key: Any, channel: Any, own: dict[str, Any], equation: Equation, fiber: nft.Fiber | None
) -> tuple[dict[str, Any], str]:
    """Symbols that are sent alone count as if they were packed at their own duration."""
    slot = own["slot"] or own["duration"]
    band = own["mean_bandwidth"] or own["bandwidth"]
    optical: Any = as_channel(channel)
    qam = qam_instead(key, optical, band, own["energy"] / slot, equation)
    power = "its own best" if optical.z else "the same"
    return efficiencies.figures(qam, fiber), (
        f"{efficiencies.QAM_NAME}, in the same band and at {power} power, carries "
        f"{qam.mutual_information * slot / qam.slot:.2f} bits in the time of one symbol: "
        f"{qam.spectral_efficiency:.2f} {efficiencies.unit(qam)}."
    )


def _conditions(rates: ErrorRates) -> list[str]:
    sent = "Symbols are sent alone, without neighbors. For trains, give --slot."
    if rates.slot is not None:
        sent = f"Symbols are sent in trains, in slots of {rates.slot:.4g}."
    band = f"The grid sets the noise's band, to {1 / rates.grid.dt:.3g}. Give --receiver-filter."
    return [sent, band] if rates.grid_limited else [sent]


def _rows(results: dict[str, Any], rates: ErrorRates) -> list[tuple[str, ...]]:
    def shown(figures: dict[str, Any], form: str) -> str:
        q = figures["q_factor_db"]
        low = figures["q_factor_interval_db"][0]
        return form.format(
            q_factor_text=f"above {low:.1f}" if q == np.inf else f"{q:.1f}", **figures
        )

    return [
        (
            label.replace("bit/s/Hz", efficiencies.unit(rates)),
            *(shown(figures, form) for figures in results.values()),
        )
        for label, (needed, form) in _ROWS.items()
        if all(figures.get(needed) is not None for figures in results.values())
    ]
