"""A field on a background: how --background reads it, and what is said of its solitons."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxnft as nft
from jaxnft.base import checks
from jaxnft.cli.terminal import Table, holding_places, plus_minus
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.densities import soliton_times
from jaxnft.types.error_bars import ErrorBars, bars_for, depth_errors

if TYPE_CHECKING:
    from jaxnft.cli.inputs import Signal

_WATTS = {"W": 1.0, "mW": 1e-3}
_HEADINGS = {
    "depth": "depth",
    "velocity_ps_per_km": "velocity, ps/km",
    "position_ps": "position, ps",
    "duration_ps": "duration, ps",
}


def level_from(text: str, fiber: nft.Fiber | None) -> float | None:
    """Normalized |q|, from that or from a power. None if it is to be measured."""
    if text == "auto":
        return None
    number, unit = re.fullmatch(r"(.*?) ?(m?W)?", text, re.DOTALL).groups()  # type: ignore[union-attr]
    try:
        value = float(number)
    except ValueError:
        raise ValueError(
            f"--background takes auto, a normalized |q|, or a power as in 20mW, got {text!r}."
        ) from None
    checks.positive("--background", value)
    if unit is None:
        return value
    if fiber is None:
        raise ValueError(f"--background in {unit} needs --time-scale-ps.")
    return math.sqrt(value * _WATTS[unit] / fiber.launch_power_unit_w)


def declared(signal: "Signal", text: str | None, defocusing: bool) -> "Signal":
    """As the flag says, or else as a saved file does."""
    fiber = signal.fiber
    if text is None:
        if defocusing and signal.equation.background:
            return signal._replace(equation=signal.equation.with_focusing(False))
        return signal
    if signal.equation.shape or signal.equation.real or signal.water is not None:
        raise ValueError("--background is for the NLSE in one polarization, without --depth.")
    if defocusing and fiber is not None and fiber.equation.focusing:
        raise ValueError("--defocusing needs a fiber with normal dispersion, as in --beta2 20.")
    level = level_from(text, fiber)
    measured = signal.pulse.on_background()
    focusing = signal.equation.focusing and not defocusing
    focusing = focusing and (fiber is None or fiber.equation.focusing)
    equation = nft.NLSE(focusing=focusing, background=level or measured.level)
    return signal._replace(q=measured.q, equation=equation, background=measured)


def described(signal: "Signal") -> tuple[dict[str, Any], list[str]]:
    equation = signal.equation
    if not equation.background:
        return {}, []
    fiber = signal.fiber
    data: dict[str, Any] = {"level": equation.background, "focusing": equation.focusing}
    line = f"On a background of |q| = {equation.background:.6g}"
    if fiber is not None:
        data["power_mw"] = 1e3 * equation.background**2 * fiber.launch_power_unit_w
        line += f" ({data['power_mw']:.5g} mW)"
    if equation.is_dark:
        text = [f"{line}, defocusing."]
    else:
        text = [f"{line}, focusing. Dark solitons need --defocusing, or normal dispersion."]
    if (measured := signal.background) is None:
        return {"background": data}, text
    data |= {"measured_level": measured.level, "frequency": measured.frequency}
    if fiber is not None:
        data["frequency_ghz"] = measured.frequency * fiber.frequency_unit_ghz
    if np.any(measured.frequency):
        size = np.mean(data.get("frequency_ghz", measured.frequency))
        unit = "cycles per unit time" if fiber is None else "GHz"
        text.append(f"Its frequency offset of {size:.6g} {unit} was taken out.")
    return {"background": data}, text


def _normalized(s: nft.DiscreteSpectrum, bars: ErrorBars) -> dict[str, tuple[Any, Any]]:
    """Each figure with its uncertainty."""
    return {
        "depth": (s.depths, depth_errors(s, bars)),
        "velocity": (s.velocities, 2 * bars.real),
        "position": (s.positions, bars.positions),
    }


def dark_solitons(
    s: nft.DiscreteSpectrum, fiber: nft.Fiber | None, bars: ErrorBars | None = None
) -> tuple[dict[str, Any], Table]:
    """With the noise's `bars`, or else with the digits that the spectrum's own errors leave."""
    spread = bars_for(s, bars)
    if fiber is None:
        figures = _normalized(s, spread)
    else:
        pairs = zip(fiber.dark_solitons(s), fiber.dark_soliton_errors(s, spread), strict=True)
        figures = dict(zip(_HEADINGS, pairs, strict=True))
    data = {"dark_solitons": {name: values for name, (values, _) in figures.items()}}
    if bars is not None:
        data["dark_soliton_deviations"] = {name: x for name, (_, x) in figures.items()}
    show: Any = holding_places if bars is None else plus_minus
    cells = [[*map(show, *(np.asarray(x).tolist() for x in pair))] for pair in figures.values()]
    headings = [_HEADINGS.get(name, name) for name in figures]
    rows = zip(range(1, s.status.size + 1), *cells, strict=True)
    title = "As lone dark solitons. The depth is a share of the background's power"
    return data, Table(title, ("k", *headings), rows)


def located(signal: "Signal", s: nft.DiscreteSpectrum) -> tuple[dict[str, Any], list[Table]]:
    """Where the solitons of one field are. Unlike their positions, that counts their neighbors."""
    if not (signal.equation.background and s.status.ndim == 1 and s.status.size):
        return {}, []
    times = np.asarray(soliton_times(signal.q, s.eigenvalues, signal.grid, signal.equation))
    data = {"times": times}
    heading = "time"
    if signal.fiber is not None:
        times = data["times_ps"] = times * signal.fiber.time_scale_ps
        heading = "time, ps"
    rows = [(k, f"{round(time, 3) + 0.0:.3f}") for k, time in enumerate(times.tolist(), 1)]
    title = "Where each is among the others: the middle of its eigenfunction"
    return data, [Table(title, ("k", heading), rows)]


def evidence(s: nft.DiscreteSpectrum) -> str:
    assert s.evidence is not None
    witness = "the angle of φ" if s.equation.is_dark else "the argument principle"
    found = np.isfinite(s.eigenvalues).sum()
    return (
        f"Evidence: {witness} counts {int(s.evidence.count)}, and {found} were found. Tails that "
        f"decay slower than at the rate {2 * float(s.evidence.unknown_below):.1e} do not count."
    )


def around_the_gap(reach: float, points: int, equation: Equation) -> np.ndarray:
    """Real ξ up to `reach`, evenly spaced in the wavenumber ζ."""
    level = equation.background
    assert level is not None
    if reach <= level:
        raise ValueError(f"--xi-max must lie beyond the gap, which ends at {level:g}.")
    # Of an even number of points, none falls on ζ = 0, where a and b have a pole.
    zeta = math.sqrt(reach**2 - level**2) * np.linspace(-1, 1, points + points % 2)[:points]
    return np.sign(zeta) * np.hypot(zeta, level)
