"""The job of `jaxnft link`."""

import dataclasses
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.cli import efficiencies, inputs
from jaxnft.cli.numbers import real_list
from jaxnft.cli.options import LinkStudy, Neighbors
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table
from jaxnft.links.setups import schema
from jaxnft.links.setups.study import Curve, Study

_HEADERS = ("dBm", "error vectors, dB", "their Q, dB", "counted Q, dB", "bit errors", "Gb/s")


def shown(source: str) -> Report:
    text = schema.text_of(source)
    return Report({"toml": text}, text.splitlines())


def _points(curve: Curve, fiber: nft.Fiber) -> list[dict[str, Any]]:
    fields = "error_vector_db q_factor_db q_factor_interval_db bit_error_rate bit_error_interval"
    fields += " mutual_information spectral_efficiency trials failures steps"
    fields += " generalized_mutual_information normalized_gmi"
    return [
        {"power_dbm": power, "measured_power_dbm": rates.launch_power_dbm(fiber)}
        | {"estimated_q_db": estimated, "gbps": rates.gbps(fiber), "samples": rates.grid.n}
        | {"method": type(rates.method).__name__.lower()}
        | {name: getattr(rates, name) for name in fields.split()}
        for power, estimated, rates in zip(
            curve.powers_dbm, curve.estimated_q_db, curve.rates, strict=True
        )
    ]


def _row(point: dict[str, Any]) -> tuple[str, ...]:
    q = point["q_factor_db"]
    low, high = point["q_factor_interval_db"]
    vectors = point["error_vector_db"]
    return (
        f"{point['power_dbm']:.2f}",
        "none read" if vectors is None else f"{vectors:.1f}",
        f"{point['estimated_q_db']:.1f}",
        f"above {low:.1f}" if q == np.inf else f"{q:.1f} ({low:.1f} to {high:.1f})",
        f"{point['bit_error_rate']:.1e}",
        f"{point['gbps']:.2f}",
    )


def _verdicts(found: Study) -> list[str]:
    lines = []
    first = found.curves[0]
    for curve in found.curves:
        best = curve.best
        count = curve.q_db.size
        line = f"{curve.name}: Q is {curve.q_db[best]:.1f} dB at {curve.powers_dbm[best]:.2f} dBm"
        line += ", the end of the sweep" * (count > 1 and best in (0, count - 1))
        if curve is not first and np.isfinite(lead := curve.q_db[best] - first.q_db[first.best]):
            line += f", {abs(lead):.1f} dB {'above' if lead > 0 else 'below'} {first.name}"
        lines.append(line + ".")
    return lines


def study(source: str, options: LinkStudy, neighbors: Neighbors, seed: int) -> Report:
    powers_dbm = real_list("--power-dbm", options.power_dbm)
    setup = nft.read_setup(source)
    channel = inputs.with_neighbors(setup.channel, neighbors, setup.fiber)
    noise = options.noise
    found = dataclasses.replace(setup, channel=channel).study(
        jax.random.key(seed),
        powers_dbm=powers_dbm,
        bursts=options.bursts,
        noise=noise,
        correlations=options.correlations,
        training_steps=options.train,
    )
    at_best = {curve.name: curve.rates[curve.best] for curve in found.curves}
    points = {curve.name: _points(curve, setup.fiber) for curve in found.curves}
    rates = found.curves[0].rates[0]
    gross = rates.gbps(setup.fiber, gross=True)

    def draw(figure: Any) -> None:
        figure.set_size_inches(max(3.1 * len(found.curves), 9), 8.2)
        panels = figure.add_gridspec(2, len(found.curves), height_ratios=(3, 2))
        name, own = next(iter(at_best.items()))
        title = (
            f"{found.title}: {efficiencies.neighbors(rates, setup.fiber)}\n"
            f"{efficiencies.unit(rates)}: {own.spectral_efficiency:.2f} by {name}, and "
            f"{found.qam.spectral_efficiency:.2f} by {efficiencies.QAM_NAME}"
        )
        nft.plot.study(found, ax=figure.add_subplot(panels[0, :]), title=title)
        for k, curve in enumerate(found.curves):
            title = f"{curve.name}\n{curve.powers_dbm[curve.best]:.1f} dBm"
            nft.plot.received(curve, ax=figure.add_subplot(panels[1, k]), title=title)

    text: list[str | Table] = [
        f"{found.title}: {efficiencies.neighbors(rates, setup.fiber)}.",
        f"{gross:.2f} Gb/s gross; {rates.trials} bursts a point{'' if noise else ', no noise'}.",
        *(Table(name, _HEADERS, map(_row, rows)) for name, rows in points.items()),
        "At its best, each by the counted Q, or where errors are too few by the error vectors:",
        *_verdicts(found),
        efficiencies.table(at_best | {efficiencies.QAM_NAME: found.qam}, setup.fiber),
    ]
    curves = [
        {"name": c.name, "linear": c.linear, "points": points[c.name]}
        | {"best_power_dbm": c.powers_dbm[c.best], "best_q_db": c.q_db[c.best]}
        for c in found.curves
    ]
    data = {"title": found.title, "gross_gbps": gross, "bursts": rates.trials, "curves": curves}
    data |= {"channels": rates.channels, "qam": efficiencies.figures(found.qam, setup.fiber)}
    return Report(data, text, draw)
