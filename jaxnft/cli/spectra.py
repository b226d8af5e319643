"""Discrete spectra as tables and as JSON."""

from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.cli import backgrounds, inputs
from jaxnft.cli.terminal import Table, holding, holding_places, plus_minus
from jaxnft.io.reading import Reading
from jaxnft.scattering.discrete.judgment import describe_real_zeros, describe_rounding
from jaxnft.types.error_bars import ErrorBars
from jaxnft.types.status import Status

Described = tuple[dict[str, Any], list[str | Table]]

_MOST_TABLES = 4  # a larger stack gets a summary
_PHYSICAL = ("frequency offset, GHz", "duration, ps", "position, ps", "energy, pJ", "peak, mW")


def units_data(fiber: nft.Fiber | None) -> dict[str, Any]:
    if fiber is None:
        return {}
    units = {"time_ps": fiber.time_scale_ps, "power_w": fiber.launch_power_unit_w}
    return {"units": units | {"distance_km": fiber.distance_unit_km}}


def reading_data(reading: Reading) -> dict[str, Any]:
    return {k: v for k, v in vars(reading).items() if k != "fiber"} | {"text": str(reading)}


def opening(file: str, signal: inputs.Signal) -> Described:
    assert signal.reading is not None
    data: dict[str, Any] = {"file": file, "reading": reading_data(signal.reading)}
    data |= inputs.grid_data(signal.grid, signal.equation) | units_data(signal.fiber)
    data |= {} if signal.water is None else {"depth_m": signal.water.depth}
    count = int(np.prod(signal.equation.batch_shape(signal.q)))
    samples = f"{count} pulses of " * (count > 1) + inputs.grid_text(signal.grid, signal.equation)
    of_background, lines = backgrounds.described(signal)
    return data | of_background, [f"{file}: {samples}", str(signal.reading), *lines]


def physical(
    s: nft.DiscreteSpectrum, fiber: nft.Fiber, bars: ErrorBars | None = None
) -> tuple[dict[str, Any], Table]:
    found = fiber.solitons(s)
    data = {"physical": found._asdict()}
    cells = np.char.mod("%.5g", np.array(found))
    if s.errors is not None:
        errors = fiber.soliton_errors(s)
        cells = np.vectorize(holding, [object])(found, errors, 5).astype(str)
    if bars is not None:
        spread = fiber.soliton_errors(s, bars)
        data["physical_deviations"] = spread._asdict()
        cells = cells + np.char.mod(" ± %.2g", np.array(spread))
    wavelengths = np.char.mod("%.7g", fiber.wavelength_at(found.frequency_offset_ghz))
    rows = zip(range(1, wavelengths.size + 1), *cells, wavelengths, strict=True)
    title = "As lone solitons. A positive frequency offset is a red shift"
    return data, Table(title, ("k", *_PHYSICAL, "wavelength, nm"), rows)


def with_error_bars(s: nft.DiscreteSpectrum, bars: ErrorBars) -> tuple[dict[str, Any], Table]:
    lam = s.eigenvalues
    equation = s.equation
    columns = {"Re λ": (lam.real, bars.real), "Im λ": (lam.imag, bars.imag)}
    columns["position"] = s.positions, bars.positions
    if equation.real:
        del columns["Re λ"]
    elif equation.is_dark:
        del columns["Im λ"]
    else:
        phases = zip(np.atleast_2d(s.phases), np.atleast_2d(bars.phases), strict=True)
        columns |= dict(zip(inputs.components("phase", equation), phases, strict=True))
    cells = [[plus_minus(*x) for x in zip(*pair, strict=True)] for pair in columns.values()]
    rows = zip(range(1, lam.size + 1), *cells, strict=True)
    data = {"positions": s.positions, "phases": s.phases, "error_bars": vars(bars)}
    return data, Table("Solitons, with standard deviations", ("k", *columns), rows)


def _one_of(spectra: nft.DiscreteSpectrum, index: tuple[int, ...]) -> nft.DiscreteSpectrum:
    """The spectrum of one pulse of a stack, without its padding."""
    one = jax.tree.map(lambda values: values[index], spectra)
    used = one.status != Status.EMPTY
    return jax.tree.map(lambda values: values[..., used] if np.ndim(values) else values, one)


def _data(s: nft.DiscreteSpectrum, fiber: nft.Fiber | None) -> dict[str, Any]:
    names = [Status(code).name for code in s.status]
    data = {"eigenvalues": s.eigenvalues, "b": s.b, "residues": s.residues, "status": names}
    data |= {"positions": s.positions, "phases": s.phases}
    data |= {"errors": vars(s.errors), "accurate": s.accurate}
    if s.equation.is_dark:
        data |= backgrounds.dark_solitons(s, fiber)[0]
    elif fiber and not s.equation.background:
        data["physical"] = fiber.solitons(s)._asdict()
    if s.evidence is None:
        return data
    return data | {"evidence": vars(s.evidence) | {"status": Status(int(s.evidence.status)).name}}


def _completeness(s: nft.DiscreteSpectrum, verdict: Status) -> str:
    if verdict == Status.REAL_ZERO:
        return describe_real_zeros(s)
    return "None was missed." if verdict == Status.OK else verdict.message


def _has_phases(s: nft.DiscreteSpectrum) -> bool:
    return not (s.equation.real or s.equation.is_dark)


def _row(s: nft.DiscreteSpectrum, k: int, of_residues: np.ndarray) -> list[Any]:
    """With the digits that hold, and then the errors that say so."""
    lam = complex(s.eigenvalues[k])
    of_lam = float(s.errors.eigenvalues[k])
    with_axis = s.equation.with_axis
    b, of_b = (with_axis(x)[:, k] for x in (s.b, s.errors.b))
    residues = with_axis(s.residues)[:, k]
    phases = zip(with_axis(s.phases)[:, k], with_axis(s.errors.phases)[:, k], strict=True)
    return [
        k + 1,
        holding(lam, of_lam),
        *map(holding, b, of_b),
        *map(holding, residues, of_residues),
        holding_places(float(s.positions[k]), float(s.errors.positions[k])),
        *((holding_places(*phase) for phase in phases) if _has_phases(s) else ()),
        Status(int(s.status[k])).name,
        f"{of_lam:.0e}",
        f"{of_b.max():.0e}",
    ]


def _text(s: nft.DiscreteSpectrum, title: str, fiber: nft.Fiber | None) -> list[str | Table]:
    with np.errstate(all="ignore"):
        of_residues = s.equation.with_axis(np.asarray(s.residue_errors))
        rows = [_row(s, k, of_residues[:, k]) for k in range(s.status.size)]
    amplitudes = [*inputs.components("b", s.equation), *inputs.components("residue", s.equation)]
    phases = inputs.components("phase", s.equation) if _has_phases(s) else []
    located = "position", *phases, "status"
    headers = ("k", "eigenvalue λ", *amplitudes, *located, "error of λ", "of b")
    text: list[str | Table] = [Table(title, headers, rows) if rows else f"{title}: no eigenvalues."]
    if rows and s.equation.is_dark:
        text.append(backgrounds.dark_solitons(s, fiber)[1])
    elif rows and fiber and not s.equation.background:
        text.append(physical(s, fiber)[1])
    if (evidence := s.evidence) is None:
        return [*text, "Only the guesses were followed, so there may be more eigenvalues."]
    verdict = Status(int(evidence.status))
    if s.equation.background:
        return [*text, backgrounds.evidence(s), _completeness(s, verdict)]
    if s.equation.real:
        found = np.isfinite(s.eigenvalues).sum()
        return [*text, f"Evidence: ψ has {int(evidence.count)} zeros, and {found} were found."]
    if verdict == Status.ILL_CONDITIONED:
        return [*text, describe_rounding(s)]
    return [
        *text,
        f"Evidence: the argument principle counts {int(evidence.count)} and {s.valid.sum()} were "
        f"found; of the energy {float(evidence.energy):.6g}, the balance leaves "
        f"{float(evidence.energy_error):.1e}.",
        _completeness(s, verdict),
    ]


def _summary(stack: nft.DiscreteSpectrum, pulses: list[Any], fiber: nft.Fiber | None) -> Described:
    counts = np.bincount(stack.valid.sum(-1).ravel())
    sound = stack.valid.all(-1) if stack.evidence is None else stack.evidence.status == Status.OK
    doubtful = np.flatnonzero(~sound)
    usual = int(counts.argmax())
    tally = ", ".join(f"{n} with {k}" for k, n in enumerate(counts) if n)
    data: dict[str, Any] = {"pulses_by_count": counts, "doubtful_pulses": doubtful}
    text: list[str | Table] = [f"Of {len(pulses)} pulses, by their number of eigenvalues: {tally}."]
    if usual:
        rows = stack.matched(usual).eigenvalues
        columns = {"Re λ": rows.real, "Im λ": rows.imag}
        if fiber is not None and not stack.equation.background:
            solitons = fiber.solitons(nft.DiscreteSpectrum(rows))
            columns |= {
                k: v for k, v in zip(_PHYSICAL, solitons, strict=True) if "position" not in k
            }
        cells = [
            np.char.mod("%.5g", x.mean(0)) + np.char.mod(" ± %.2g", x.std(0))
            for x in columns.values()
        ]
        title = f"Means and standard deviations, over the {len(rows)} pulses with {usual} or more"
        text.append(Table(title, ("k", *columns), zip(range(1, usual + 1), *cells, strict=True)))
        data |= {"mean_eigenvalues": rows.mean(0), "var_eigenvalues": rows.var(0)}
    if doubtful.size:
        shown = ", ".join(map(str, doubtful[:8])) + ", …" * (doubtful.size > 8)
        text.append(f"{doubtful.size} pulses have a status other than OK: {shown} (from 0).")
    else:
        text.append("None was missed." if stack.evidence else "Only the guesses were followed.")
    return {"summary": data}, [*text, "For a row for each eigenvalue, give --output FILE.csv."]


def described(discrete: nft.DiscreteSpectrum, fiber: nft.Fiber | None) -> Described:
    if not (batch := discrete.status.shape[:-1]):
        return _data(discrete, fiber), _text(_one_of(discrete, ()), "Discrete spectrum", fiber)
    pulses = [_one_of(discrete, index) for index in np.ndindex(batch)]
    data, text = _summary(discrete, pulses, fiber)
    if len(pulses) <= _MOST_TABLES:
        text = [line for i, s in enumerate(pulses) for line in _text(s, f"Pulse {i}", fiber)]
    return data | {"pulses": [_data(s, fiber) for s in pulses]}, text
