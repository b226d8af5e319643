"""A pulse from any supported file. Messages name the command-line flag; the keyword is alike."""

import dataclasses
import math
import os
from collections.abc import Sequence
from typing import IO, NamedTuple

import numpy as np

from jaxnft.base import checks
from jaxnft.base.atomic import FilePath
from jaxnft.equations.base import Equation, check_equation
from jaxnft.equations.kdv import KdV
from jaxnft.equations.manakov import Manakov
from jaxnft.equations.nlse import SCALAR, UNNAMED, is_named
from jaxnft.io.field import Field, field_of, prefixed
from jaxnft.io.formats.base import VERSION_KEY, FileError, Variable, opened
from jaxnft.io.formats.detect import list_variables
from jaxnft.io.names import SKIP
from jaxnft.io.reading import Reading, ReadPulse
from jaxnft.io.records import LEVELS, Record, Treatment, marked_missing, treated, without_level
from jaxnft.io.selection import Selection
from jaxnft.io.sources import Source, from_text
from jaxnft.io.time_axis import is_even_ramp
from jaxnft.io.timing import Timing, check_duration, on_a_grid
from jaxnft.io.units import METRES, PICOSECONDS
from jaxnft.io.variables import check_length, from_arrays
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid

_NO_UNIT = "none"
_SECONDS = {unit: size / 1e12 for unit, size in PICOSECONDS.items()} | {"min": 60.0, "h": 3600.0}
_LONGEST_OPTICAL = 1e-3  # seconds; a longer window "in s" is a simulation's normalized one
_NOT_ONE = (
    "it holds two polarizations. Read both with equation=Manakov() (--equation manakov), or "
    "choose one with --variable or --columns."
)
_NOT_TWO = (
    "two polarizations were asked for, and it is unclear which they are. Name them with "
    "--variable Ex,Ey, or with --columns as in t,ex,ey or t,xi,xq,yi,yq."
)


class Request(NamedTuple):
    """The keywords of `read_pulse`. No `equation` means the one that the file calls for."""

    variable: str | None
    time_variable: str | None
    columns: str | Sequence[str | int] | None
    axis: int | None
    duration: float | None
    dt: float | None
    center: float | None
    fiber: Fiber | None
    time_unit: str | None
    scale: float | None
    offset: float | str | None
    conjugate: bool
    equation: Equation | None
    header_lines: int | None = None
    treatment: Treatment = Treatment()
    gauge: bool = False
    timeless: bool = False  # whether a file without times may have a step of 1

    @property
    def timing(self) -> Timing:
        return Timing(self.duration, self.dt, self.timeless, self.treatment)


def read_pulse(
    path: FilePath,
    *,
    variable: str | None = None,
    time_variable: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    axis: int | None = None,
    duration: float | None = None,
    dt: float | None = None,
    center: float | None = None,
    fiber: Fiber | None = None,
    time_unit: str | None = None,
    scale: float | None = None,
    offset: float | str | None = None,
    conjugate: bool = False,
    equation: Equation = UNNAMED,
    header_lines: int | None = None,
    time_range: tuple[float, float] | None = None,
    resample: bool = False,
    gaps: str = "refuse",
    missing: float | None = None,
    drop_last: bool = False,
    gauge: bool = False,
) -> ReadPulse:
    """Read `(q, grid)` from a MATLAB, Octave, NumPy, HDF5 or text file, or standard input ("-").

    The keywords are needed only where the file is ambiguous, and the error or warning then says
    which. The result's `.reading` tells what was taken for what, and what was left out.

    Args:
        path: the file.
        variable: the array that holds the pulse, as in "q", "s.q" or "c{2}"; or two, as in "I,Q".
        time_variable: the array that holds the times.
        columns: the meaning of each column, or of each `variable`: t, index, q (a whole field), re,
            im, amplitude, power, phase, deg (a phase in degrees), or - (skip). Or only some
            columns, by name or by number from 1, as in "time,WG2" or "t=1,q=3". Several q are a
            stack.
        axis: the axis of a stack along which time runs.
        duration, dt, center: the time axis, for a file without one. `center` also moves one.
        fiber: for a file in physical units, which the result is then normalized from.
        time_unit: s, ms, us, ns, ps or fs, if the file does not say. "none" takes times as
            normalized whatever it says.
        scale: a factor on the field, such as √W per volt or per count.
        offset: the zero level of the real and the imaginary part, taken off before the scale.
            "edges" and "mean" measure it, for each pulse.
        conjugate: for a file in the conjugate sign convention.
        equation: `Manakov()` for two polarizations, which gives q the shape (..., 2, n). They may
            be named Ex and Ey, or XI, XQ, YI and YQ, as variables or as `columns`, or be the two
            rows of an array. `KdV()` gives a real q, and refuses a complex one.
        header_lines: how many lines at the top of a text file hold no data, numbers or not.
        time_range: the first and the last time to keep, in the file's own unit.
        resample: interpolate uneven times onto an even grid, whose step `dt` may give.
        gaps: for missing samples, "refuse", "bridge" (by straight lines) or "keep" (as NaN).
        missing: the value that marks one. By default NaN, and outliers such as 9999 or −999.
        drop_last: for a period whose last sample repeats its first.
        gauge: for a wave gauge's real record, which is converted to metres and seconds.
    """
    check_equation(equation)
    if not is_named(equation):
        equation = SCALAR if fiber is None else fiber.equation
    request = Request(
        variable=variable,
        time_variable=time_variable,
        columns=columns,
        axis=axis,
        duration=duration,
        dt=dt,
        center=center,
        fiber=fiber,
        time_unit=time_unit,
        scale=scale,
        offset=offset,
        conjugate=conjugate,
        equation=equation,
        header_lines=header_lines,
        treatment=Treatment(
            time_range=time_range,
            resample=resample,
            gaps=gaps,
            missing=missing,
            drop_last=drop_last,
        ),
        gauge=gauge,
    )
    pulse, _ = read(path, request)
    return pulse


def read(path: FilePath, request: Request) -> tuple[ReadPulse, Equation]:
    check_request(request)
    with opened(path) as file:
        return read_open(file, path, request)


def read_open(file: IO[bytes], path: FilePath, request: Request) -> tuple[ReadPulse, Equation]:
    request = request._replace(equation=KdV()) if request.gauge else request
    real = request.equation is not None and request.equation.real
    selection = Selection.of(request.columns, real)
    kind, variables = list_variables(file, path)
    wants_two = request.equation is not None and bool(request.equation.shape)
    if variables is None:
        if request.variable is not None or request.time_variable is not None:
            raise FileError("a text file has no variables. Use --columns.")
        untimed = request.treatment.resample or request.dt is request.duration is None
        source = from_text(file, selection, request.header_lines, untimed)
    elif VERSION_KEY in variables and request.variable is None:
        return _saved(variables, request, wants_two)
    else:
        source = from_arrays(
            variables, request.variable, request.time_variable, selection, request.axis, wants_two
        )
    columns, marker = marked_missing(source.columns, request.treatment.missing)
    field = field_of(columns)
    if request.equation is not None and wants_two != field.dual:
        raise FileError(_NOT_TWO if wants_two else _NOT_ONE)
    q = _checked(field.q, named=bool(selection.words))
    q, grid, time_unit, notes = on_a_grid(q, source, request.timing, marker)
    reading = Reading(
        format=kind,
        roles={c.label: c.role for c in source.columns if c.role != SKIP},
        unused=(*(c.label for c in source.columns if c.role == SKIP), *source.unused),
        skipped_lines=tuple(source.skipped_lines),
        time_unit=_agreed(time_unit, grid, request),
        field_unit=field.unit,
        notes=(*source.notes, *field.notes, *notes),
    )
    found = _normalized(field._replace(q=q), grid, reading, request)
    if source.doubts:
        checks.warn(
            f"{os.fspath(path)}: {'; '.join(source.doubts[:8])}. Settle it with --columns, which "
            "gives each column its role or picks some; --scale applies a factor."
        )
    return found


def check_request(request: Request) -> None:
    if request.duration is not None and request.dt is not None:
        raise ValueError("Give --duration or --dt, not both.")
    if request.time_unit not in (None, _NO_UNIT, *PICOSECONDS):
        raise ValueError(f"--time-unit must be one of {', '.join(PICOSECONDS)} or {_NO_UNIT}.")
    if request.gauge and request.fiber is not None:
        raise ValueError(
            "A record is of water (--depth) or of a fiber (--time-scale-ps), not both."
        )
    unit = request.time_unit
    physical = request.fiber is not None
    if unit is not None and not request.gauge and physical == (unit == _NO_UNIT):
        raise ValueError(
            "Physical units need both a fiber (--time-scale-ps) and the unit of the file's times "
            f"(--time-unit {', '.join(PICOSECONDS)})."
        )
    rules = {"dt": checks.positive, "scale": checks.positive, "offset": checks.finite}
    request.treatment.check()
    if request.header_lines is not None:
        checks.count("header_lines", request.header_lines, least=0)
    if isinstance(request.offset, str) and request.offset not in LEVELS:
        raise ValueError(f"--offset takes a number, {' or '.join(LEVELS)}, got {request.offset!r}.")
    for name, rule in rules.items():
        if (value := getattr(request, name)) is not None and value not in LEVELS:
            checks.scalar(name, value, rule)


def _saved(
    variables: dict[str, Variable], request: Request, wants_two: bool
) -> tuple[ReadPulse, Equation]:
    from jaxnft.io import store  # it loads every layer, and a refusal should be quick

    saved = store.unpack(variables)
    added = store.added_later(variables)
    if edits := [name for name in added if math.prod(variables[name].shape) > 1]:
        raise FileError(
            f"{', '.join(edits[:8])} was added after jaxnft saved this file. Choose with "
            f"--variable, as in {edits[0]} or pulse_q."
        )
    if saved.pulse is None:
        raise FileError("this jaxnft file holds no pulse. Make one with `jaxnft synthesize`.")
    if request.gauge and saved.water is not None:
        raise FileError("this jaxnft file holds q and its depth already. Drop --depth.")
    if request.fiber is not None:
        raise FileError("a jaxnft file is in normalized units already.")
    if wants_two and not saved.equation.shape:
        raise FileError(_NOT_TWO)
    q = np.asarray(saved.pulse.q)
    grid = saved.pulse.grid
    if "pulse_t" in variables:
        t = variables["pulse_t"].read().ravel()
        if t.shape != (grid.n,) or np.abs(t - grid.t).max() > 1e-3 * grid.dt:
            raise FileError("pulse_t was changed after saving. To use it, give --variable pulse_q.")
    check_duration(grid, request.timing)
    record = Record(
        _checked(q, True), np.asarray(grid.t), np.arange(grid.n), Source([]).place, grid
    )
    q, grid, notes = treated(record, request.treatment, None, "")
    others = [name for name in variables if not name.startswith(("jaxnft_", "pulse_", "equation_"))]
    reading = Reading("a jaxnft file", {"pulse_q": "q", "pulse_t": "t"}, tuple(others))
    reading = dataclasses.replace(reading, notes=tuple(notes))
    field = Field(q, bool(saved.equation.shape), None, [])
    if saved.equation.real and request.equation is None:
        request = request._replace(equation=saved.equation)
    pulse, equation = _normalized(field, grid, reading, request)
    pulse.reading = dataclasses.replace(pulse.reading, fiber=saved.fiber)
    keeps_background = saved.equation.background and not equation.real
    return pulse, saved.equation if keeps_background else equation


def _checked(values: np.ndarray, named: bool) -> np.ndarray:
    q = np.asarray(values, complex)
    check_length(q.shape[-1])
    if not named and q.ndim == 1 and is_even_ramp(q):
        raise FileError(
            "what would be the pulse rises evenly, as times do. Name the pulse with --variable or "
            "--columns; --columns q takes it as it is."
        )
    return q


def _agreed(stated: str | None, grid: Grid, request: Request) -> str | None:
    """The unit of the times, from the file and the caller."""
    if request.time_unit == _NO_UNIT or stated not in PICOSECONDS:
        if request.fiber is not None and request.time_unit is None:
            raise FileError(
                "it does not state the unit of its times, and physical units need one. Give "
                f"--time-unit {', '.join(PICOSECONDS)}."
            )
        if request.gauge and (request.time_unit or stated) is not None:
            return "s" if request.time_unit == _NO_UNIT else request.time_unit or stated
        return stated if request.fiber is None else request.time_unit
    if request.time_unit not in (None, stated):
        raise FileError(
            f"its times are in {stated}, but --time-unit says {request.time_unit}. Drop the flag, "
            "or skip the times with --columns and give --dt."
        )
    plain_seconds = stated == "s" and grid.duration > _LONGEST_OPTICAL
    if request.fiber is None and not (request.gauge or plain_seconds):
        raise FileError(
            f"its times are in {stated}. Give the time scale with --time-scale-ps (fiber= in "
            f"Python), or take them as normalized with --time-unit {_NO_UNIT}."
        )
    return stated


def _in_metres_and_seconds(
    field: Field, grid: Grid, time_unit: str | None, scaled: bool
) -> tuple[np.ndarray, Grid]:
    if time_unit not in (None, *_SECONDS):
        raise FileError(f"its times are in {time_unit}. If they are seconds, give --time-unit s.")
    if not scaled and field.unit not in (None, *METRES):
        raise FileError(f"its elevation is in {field.unit}. Give the metres for each with --scale.")
    metres = 1.0 if scaled else METRES[field.unit or "m"]
    ratio = _SECONDS[time_unit or "s"]
    return field.q * metres, Grid(grid.n, grid.duration * ratio, grid.center * ratio)


def _normalized(
    field: Field, grid: Grid, reading: Reading, request: Request
) -> tuple[ReadPulse, Equation]:
    q = field.q
    fiber = request.fiber
    notes = [*reading.notes]
    equation: Equation = Manakov() if field.dual else SCALAR
    if request.equation is not None and request.equation.real:
        if np.any(np.nan_to_num(q.imag)):
            raise FileError("it reads as complex, and KdV takes real pulses. Use --columns.")
        q = q.real
        equation = request.equation
    grid = grid if request.center is None else Grid(grid.n, grid.duration, request.center)
    if request.offset is not None:
        q, note = without_level(q, request.offset)
        q = q.real if equation.real else q
        notes.append(note)
    if request.scale is not None:
        q = q * request.scale
        notes.append(f"times {request.scale:g}")
    if fiber is not None and reading.time_unit is not None:
        factor, unit = (1.0, "√W") if request.scale else prefixed(field.unit or "√W")
        if unit != "√W":
            raise FileError(f"its field is in {field.unit}. Give the √W for each with --scale.")
        fiber = dataclasses.replace(fiber, equation=equation)
        ratio = PICOSECONDS[reading.time_unit] / fiber.time_scale_ps
        q = q / (math.sqrt(fiber.launch_power_unit_w) / factor)
        grid = Grid(grid.n, grid.duration * ratio, grid.center * ratio)
        notes += ["the field taken in √W"] * (field.unit is None)
    if request.gauge:
        q, grid = _in_metres_and_seconds(
            field._replace(q=q), grid, reading.time_unit, scaled=request.scale is not None
        )
    pulse = ReadPulse(q.conj() if request.conjugate else q, grid)
    pulse.reading = dataclasses.replace(
        reading,
        notes=tuple(notes),
        fiber=fiber,
        conjugated=bool(request.conjugate),
        gauge=request.gauge,
    )
    return pulse, equation
