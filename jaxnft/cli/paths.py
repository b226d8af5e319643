"""Solitons followed through a stack: the job of `jaxnft transform --track`, its tables and plot."""

import collections
from typing import Any

import numpy as np

import jaxnft as nft
from jaxnft.cli import inputs
from jaxnft.cli.numbers import real_list
from jaxnft.cli.options import FiberOptions, Slots, Source, Tracking
from jaxnft.cli.runtime import Report
from jaxnft.cli.spectra import Described
from jaxnft.cli.terminal import Table, printable
from jaxnft.cli.transforms import opened
from jaxnft.types.paths import Paths

_MOST_SOLITONS = 12  # in a table
_MOST_EVENTS = 30


def of_stack(source: Source, options: Tracking, slots: Slots, fiber: FiberOptions) -> Report:
    if not options.track:
        raise ValueError("--distances and --above need --track.")
    signal, data, text = opened(source, slots, fiber)
    equation = signal.equation
    if not equation.batch_shape(signal.q):
        raise ValueError(
            f"--track needs a stack of fields, or --slot, but {source.file} gives one."
        )
    if signal.lacks_solitons:
        raise ValueError(
            "With normal dispersion there are no solitons to follow, but on a --background."
        )
    signal = signal._replace(q=np.reshape(signal.q, (-1, *equation.shape, signal.grid.n)))
    given = real_list("--distances", options.distances)
    distances = None if given is None else np.divide(given, _km(signal))
    tracked = nft.track(*signal.pulse, distances, above=options.above or 0.0, equation=equation)
    of_paths, tables = described(tracked, signal)

    def on_figure(figure: Any) -> None:
        draw(figure, signal, tracked, printable(source.file))

    items = signal.grid, tracked, *signal.media
    return Report(data | of_paths, text + tables, on_figure, items, equation=equation)


def _km(signal: inputs.Signal) -> float:
    return 1.0 if signal.fiber is None else signal.fiber.distance_unit_km


def _solitons_table(tracked: Paths, signal: inputs.Signal) -> tuple[dict[str, Any], Table]:
    """The highest ones, each where it was first and last seen."""
    shown = tracked.highest(_MOST_SOLITONS)
    is_there = np.isfinite(tracked.eigenvalues[:, shown])
    first = is_there.argmax(0)
    last = len(is_there) - 1 - is_there[::-1].argmax(0)
    columns: dict[str, Any] = {
        "soliton": shown + 1,
        "fields": [f"{a} to {b}" for a, b in zip(first, last, strict=True)],
        "first λ": tracked.eigenvalues[first, shown],
        "last λ": tracked.eigenvalues[last, shown],
    }
    data: dict[str, Any] = {}
    if signal.fiber is not None and not signal.equation.background:
        physical = tracked.physical(signal.fiber)
        data = physical._asdict()
        columns["wavelength, nm"] = np.char.mod("%.7g", physical.wavelength_nm[last, shown])
        shifts = physical.wavelength_nm[last, shown] - physical.wavelength_nm[first, shown]
        columns["shift, nm"] = [f"{abs(x):.4g} to the {'red' if x > 0 else 'blue'}" for x in shifts]
        columns["duration, ps"] = physical.duration_ps[last, shown]
        columns["peak, mW"] = physical.peak_power_mw[last, shown]
        columns["delay, ps"] = physical.delay_ps[last, shown]
    elif signal.water is not None:
        spectrum = nft.DiscreteSpectrum(tracked.eigenvalues, equation=tracked.equation)
        heights = data["heights_m"] = signal.water.heights(spectrum)
        columns["first height, m"] = heights[first, shown]
        columns["last height, m"] = heights[last, shown]
    elif signal.fiber is not None:
        columns["last position, ps"] = tracked.positions[last, shown] * signal.fiber.time_scale_ps
    else:
        columns["last position"] = tracked.positions[last, shown]
    count = tracked.eigenvalues.shape[1]
    title = "Solitons" if shown.size == count else f"The {shown.size} highest of {count} solitons"
    return data, Table(title, list(columns), zip(*columns.values(), strict=True))


def described(tracked: Paths, signal: inputs.Signal) -> Described:
    has_distances = tracked.distances.dtype.kind == "f"
    unit = _km(signal) if has_distances else 1
    events = [event._replace(distance=event.distance * unit) for event in tracked.events]
    names = "eigenvalues", "b", "positions", "energy_share", "accurate"
    physical, table = _solitons_table(tracked, signal)
    data = {name: getattr(tracked, name) for name in names} | physical
    data |= {"distances": tracked.distances * unit, "events": [e._asdict() for e in events]}

    text: list[str | Table] = [table if tracked.eigenvalues.size else "No field has a soliton."]
    rows = [
        (
            e.kind,
            " and ".join(str(k + 1) for k in e.solitons),
            f"{e.field - 1} and {e.field}",
            e.distance,
        )
        for e in events[:_MOST_EVENTS]
    ]
    where = "near " + ("field" if not has_distances else "z" if signal.fiber is None else "km")
    title = "Events" if len(rows) == len(events) else f"The first {len(rows)} events"
    text += [Table(title, ("event", "soliton", "between fields", where), rows)] * bool(rows)
    tally = collections.Counter(event.kind for event in events)
    first, last = tracked.energy_share[[0, -1]]
    counts = ", ".join(f"{count} {kind}" for kind, count in tally.items())
    text += [
        f"In {len(tracked.distances)} fields: {counts or 'no events'}.",
        f"The solitons hold {first:.2%} of the first field's energy, and {last:.2%} of the last.",
        "For a row for each soliton in each field, give --output FILE.csv.",
    ]
    return {"paths": data}, text


def draw(
    figure: Any,
    signal: inputs.Signal,
    tracked: Paths,
    title: str,
    predicted: np.ndarray | None = None,
) -> None:
    """The waterfalls and the paths, with any `predicted` eigenvalues (stops, K) on those."""
    from jaxnft.plot.tracks import add_prediction

    in_time_alone = signal.equation.real or signal.equation.background
    domains: Any = ("time",) if in_time_alone else ("spectrum", "time")
    figure.set_size_inches(4.9 * (len(domains) + 1), 5)
    figure.suptitle(title, parse_math=False)
    *left, right = figure.subplots(1, len(domains) + 1)
    for ax, domain in zip(left, domains, strict=True):
        nft.plot.waterfall(*signal.pulse, domain=domain, paths=tracked, units=signal.units, ax=ax)
    nft.plot.paths(tracked, units=signal.units, ax=right)
    if predicted is not None and np.isfinite(predicted).any():
        add_prediction(right, predicted, signal.units)
