"""How training may change bursts, and the changes that it starts from."""

from collections.abc import Collection, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxnft.links.transmitters.carriers.bursts import TAPS, Bursts

Change = dict[str, Any]  # of each attribute that varies, in units of its reach

# How far each parameter moves for a unit step of the optimizer.
_REACH = {"gains": 0.15, "points": 0.15, "predistortion": 0.025, "shift": 0.3, "companding": 1.0}
_REACH["probabilities"] = 0.5
_GAIN_TERMS = 8  # the gains are a short cosine series, since each carrier alone is too noisy


def changed(start: Any, change: Change) -> Any:
    count = start.comb.count
    values = {}
    for name, step in change.items():
        old = getattr(start, name)
        step = _REACH[name] * step
        if name == "gains":
            angles = np.outer(np.arange(1, step.size + 1), np.arange(count) + 0.5) * np.pi / count
            values[name] = old * jnp.exp(step @ np.cos(angles))[None]
        elif name == "shift":
            values[name] = old + step * start.comb.period
        elif name == "companding":
            values[name] = old * jnp.exp(step)
        elif name == "points":
            values[name] = start._unit_points() + step[0] + 1j * step[1]
        elif name == "probabilities":
            values[name] = jax.nn.softmax(step if old is None else jnp.log(old) + step)
        else:  # the middle taps would only repeat what the gains and the points can do
            values[name] = old + (step[0] + 1j * step[1]) * (np.arange(TAPS) != TAPS // 2)[None]
    return start.replace(**values)


def no_change(bursts: Bursts, vary: Collection[str] | None) -> Change:
    names = bursts._trainable() if vary is None else [vary] if isinstance(vary, str) else vary
    choices = *bursts._trainable(), "probabilities"
    if not names or set(names) - set(choices):
        raise ValueError(f"vary must name some of {choices}, got {vary!r}.")
    shapes = {"gains": (min(_GAIN_TERMS, bursts.comb.count - 1),), "shift": (), "companding": ()}
    shapes["probabilities"] = bursts.points.shape
    return {n: np.zeros(shapes.get(n, (2, *np.shape(getattr(bursts, n))))) for n in names}


def starts(bursts: Bursts, nothing: Change) -> Iterator[Change]:
    """No change at all, and then one plain idea at a time, the most promising first."""
    points = np.asarray(bursts._unit_points())
    powers = np.abs(points) ** 2
    outward = [points * (powers + 1e-12) ** exponent - points for exponent in (0.1, -0.07)]
    to_the_middle = np.arange(np.size(nothing.get("gains", ()))) == 1
    ideas: list[tuple[str, Any]] = [
        *(("probabilities", -steepness * powers) for steepness in (0.8, 0.4, 1.3)),
        *(("companding", exponent) for exponent in (0.3, -0.3)),
        *(("points", np.stack([step.real, step.imag])) for step in outward),
        *(("gains", tilt * to_the_middle) for tilt in (0.1, -0.1)),
        *(("shift", periods) for periods in (0.1, -0.1)),
    ]
    yield nothing
    for name, step in ideas:
        if name in nothing:
            yield nothing | {name: np.asarray(step, float) / _REACH[name]}
