"""Error rates over a range of launch powers, distances or slots."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.notice import announced
from jaxnft.equations.nlse import UNNAMED
from jaxnft.links.parts import Channel, Transmitter, has_own_parts
from jaxnft.links.simulation.defaults import checked_symbols
from jaxnft.links.simulation.layout import as_channel, lay_out
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.links.simulation.simulate_errors import simulate_errors
from jaxnft.types.link import Link, Medium

Over = Literal["power_db", "z", "slot"]


@dataclasses.dataclass(frozen=True)
class Sweep:
    """The `rates` at each of the `values` of the quantity `over`."""

    over: Over
    values: Float[np.ndarray, " V"]
    rates: tuple[ErrorRates, ...]


def _varied(channel: Channel, over: Over, value: float) -> Channel:
    def of_this_length(link: Medium) -> Medium:
        if not isinstance(link, Link):
            raise TypeError("A sweep over z needs a Link, but this channel adds its noise once.")
        return dataclasses.replace(link, z=value)

    if over == "power_db":
        return channel._with_power_db(value)
    return channel._with_link(of_this_length, "A sweep over z") if over == "z" else channel


@announced
def sweep_errors(
    key: Array,
    constellation: Transmitter,
    channel: Channel | Medium,
    over: Over,
    values: ArrayInput,
    *,
    slot: float | None = None,
    checkpoint: FilePath | None = None,
    **options: Any,
) -> Sweep:
    """`simulate_errors`, with the same key and `options`, at each value. See `plot.sweep`.

    Args:
        key: a JAX random key.
        constellation, channel, slot: as for `simulate_errors`.
        over: "power_db", as `OpticalChannel` has it, though bursts are made anew for each power;
            "z", the link's length; or "slot".
        values: those that `over` takes.
        checkpoint: each point gets its own file, with its number added to this name.
        options: its other keywords.
    """
    if over not in ("power_db", "z", "slot"):
        raise ValueError(f'over must be "power_db", "z" or "slot", got {over!r}.')
    points = np.asarray(checks.as_real("values", values))
    if points.ndim != 1 or not points.size:
        raise ValueError(f"values must be a vector of one or more, got shape {points.shape}.")
    if over == "slot" and slot is not None:
        raise ValueError("A sweep over slot takes its slots from values: leave out slot=.")
    symbols = checked_symbols(constellation, options.get("equation", UNNAMED))
    channel = as_channel(channel)
    each = points.tolist()
    # All powers take the grids of the highest, and so share its compilations.
    strongest = symbols.amplified(max(each)) if over == "power_db" else None
    cases = [
        (symbols, _varied(channel, over, value), value if over == "slot" else slot)
        if strongest is None
        else (strongest.amplified(value - max(each)), channel, slot)
        for value in each
    ]
    with warnings.catch_warnings(action="ignore", category=checks.AccuracyWarning):
        for case in cases:  # a point that will be refused must not wait for the others
            lay_out(*case, options.get("grid"), has_own_parts(options.get("receiver")))
    rates = []
    for i, (sent, varied, width) in enumerate(cases):
        path = None if checkpoint is None else Path(checkpoint)
        path = path and path.with_stem(f"{path.stem}-{i}")
        rates.append(simulate_errors(key, sent, varied, slot=width, checkpoint=path, **options))
    return Sweep(over, points, tuple(rates))
