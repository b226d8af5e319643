"""A pulse from any supported file. Messages name the command-line flag; the keyword is alike."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

import numpy as np

from jaxnft._support import checks
from jaxnft.channel.fiber import Fiber
from jaxnft.equations.base import Equation, check_equation
from jaxnft.equations.manakov import Manakov
from jaxnft.equations.nlse import SCALAR
from jaxnft.io import columns as naming
from jaxnft.io import polarizations, store
from jaxnft.io.arrays import MAX_TEXT_BYTES, FileError, FilePath, Variable, list_variables, opened
from jaxnft.io.text import read_table
from jaxnft.io.time_axis import grid_from_column, rises
from jaxnft.types.grid import Grid
from jaxnft.types.pulse import Pulse

PICOSECONDS = {"s": 1e12, "ms": 1e9, "us": 1e6, "ns": 1e3, "ps": 1.0, "fs": 1e-3}
_SHORTEST_PULSE = 17  # an axis shorter than this counts pulses or columns, not samples
_NOT_ONE = (
    "it holds two polarizations. Read both with equation=Manakov() (--equation manakov), or "
    "choose one with --variable or --columns."
)
_NOT_TWO = (
    "two polarizations were asked for, and it is unclear which they are. Name them with "
    "--variable Ex,Ey, or with --columns as in t,ex,ey or t,xi,xq,yi,yq."
)


class _Samples(NamedTuple):
    q: np.ndarray
    t: np.ndarray | Grid | None
    place: Callable[[int], str] = "sample {} (counting from 0)".format
    equation: Equation = SCALAR


def read_pulse(
    path: FilePath,
    *,
    variable: str | None = None,
    time_variable: str | None = None,
    columns: str | Sequence[str] | None = None,
    axis: int | None = None,
    duration: float | None = None,
    dt: float | None = None,
    center: float | None = None,
    fiber: Fiber | None = None,
    time_unit: str | None = None,
    equation: Equation = SCALAR,
) -> Pulse:
    """Read `(q, grid)` from a .mat, .npy, .npz, HDF5 or text file, or from standard input ("-").

    The keywords are needed only where the file is ambiguous, and the error then says which.

    Args:
        variable: the array that holds the pulse, or two of them, as in "I,Q".
        time_variable: the array that holds the times.
        columns: the meaning of each column: t, re, im, q (a whole pulse) or - (skip).
        axis: the axis of a stack along which time runs.
        duration, dt, center: the time axis, for a file without one. `center` also moves one.
        fiber, time_unit: for a file in physical units, with the field in √W and times in
            s, ms, us, ns, ps or fs. The result is normalized.
        equation: `Manakov()` for two polarizations, which gives q the shape (..., 2, n). They may
            be named Ex and Ey, or XI, XQ, YI and YQ, as variables or as `columns`, or be the two
            rows of an array.
    """
    check_equation(equation)
    asked = fiber.equation if fiber is not None and equation is SCALAR else equation
    where = variable, time_variable, columns, axis
    return read(path, *where, duration, dt, center, fiber, time_unit, asked)[0]


def read(
    path: FilePath,
    variable: str | None,
    time_variable: str | None,
    columns: str | Sequence[str] | None,
    axis: int | None,
    duration: float | None,
    dt: float | None,
    center: float | None,
    fiber: Fiber | None,
    time_unit: str | None,
    equation: Equation | None,
) -> tuple[Pulse, Equation]:
    """`read_pulse`, where no `equation` means the one that the file's own names call for."""
    if duration is not None and dt is not None:
        raise ValueError("Give --duration or --dt, not both.")
    if (fiber is None) != (time_unit is None) or time_unit not in (None, *PICOSECONDS):
        raise ValueError(
            "Physical units need both a fiber (--time-scale-ps) and the unit of the file's times "
            f"(--time-unit {', '.join(PICOSECONDS)})."
        )
    with opened(path) as file:
        names = columns.split(",") if isinstance(columns, str) else columns
        dual = names is not None and polarizations.named_parts(names) is not None
        roles = None if names is None else [*names] if dual else naming.parse_roles(names)
        variables, wants_two = list_variables(file, path), equation is not None and equation.shape
        if variables is None:
            if variable is not None or time_variable is not None:
                raise FileError("a text file has no variables. Use --columns.")
            samples = _from_text(file, roles)
        elif store.VERSION_KEY in variables and variable is None:
            if (saved := store.unpack(variables)).pulse is None:
                raise FileError(
                    "this jaxnft file holds no pulse. Make one with `jaxnft synthesize`."
                )
            if fiber is not None:
                raise FileError("a jaxnft file is in normalized units already.")
            samples = _Samples(np.asarray(saved.pulse.q), saved.pulse.grid, equation=saved.equation)
            equation = equation if wants_two else None  # its shape is no surprise to who saved it
        else:
            samples = _from_arrays(variables, variable, time_variable, roles, axis, bool(wants_two))
        if equation is not None and equation.shape != samples.equation.shape:
            raise FileError(_NOT_TWO if wants_two else _NOT_ONE)
        q, grid = _checked(samples), _grid(samples, duration, dt)
    grid = grid if center is None else Grid(grid.n, grid.duration, center)
    if fiber is None or time_unit is None:
        return Pulse(q, grid), samples.equation
    scale = PICOSECONDS[time_unit] / fiber.time_scale_ps
    grid = Grid(grid.n, grid.duration * scale, grid.center * scale)
    unit = dataclasses.replace(fiber, equation=samples.equation).launch_power_unit_w
    return Pulse(q / math.sqrt(unit), grid), samples.equation


def _check_length(n: int) -> None:
    if not 2 <= n <= checks.MAX_SAMPLES:
        raise FileError(f"a pulse has {n:,} samples; the limits are 2 and {checks.MAX_SAMPLES:,}.")


def _checked(samples: _Samples) -> np.ndarray:
    q = np.asarray(samples.q, complex)
    _check_length(q.shape[-1])
    if not np.isfinite(q).all():
        *stack, index = np.argwhere(~np.isfinite(q))[0]
        where = f" of pulse {stack[0]}" if stack else ""
        raise FileError(f"{samples.place(int(index))}{where} is not finite (NaN or inf).")
    return q


def _grid(samples: _Samples, duration: float | None, dt: float | None) -> Grid:
    n, t = samples.q.shape[-1], samples.t
    if dt is not None:
        checks.positive("dt", dt)
        duration = n * dt
    if t is None:
        if duration is None:
            raise FileError(
                "there is no time axis. Give the window's length with --duration, or --dt."
            )
        return Grid(n, duration)
    grid = t if isinstance(t, Grid) else grid_from_column(t.astype(float), samples.place)
    # Some count the duration from the first sample to the last, which is one step less.
    if duration is not None and not abs(duration - grid.duration) <= 1.01 * grid.dt:
        raise FileError(
            f"the file's times span {grid.duration:.6g}, but --duration or --dt says "
            f"{duration:.6g}. Drop the flag, or skip the times with --columns -,re,im."
        )
    return grid


def _from_text(file: IO[bytes], roles: list[str] | None) -> _Samples:
    if file.seek(0, os.SEEK_END) > MAX_TEXT_BYTES:
        raise FileError(f"the file is too large: the limit for text is {MAX_TEXT_BYTES:,} bytes.")
    file.seek(0)
    data = file.read()
    table = read_table(data)
    headers = [roles] if roles else table.preamble[-3:]
    if names := next(filter(polarizations.named_parts, headers), None):
        rows = len(table.values) == len(names) != table.values.shape[1]
        q, t = polarizations.pick(table.values.T if rows else table.values, names)
        return _Samples(q, t, equation=Manakov())
    roles = roles or naming.header_roles(table.preamble)
    if table.integer_pairs and roles is None:
        raise FileError(
            "the commas can be decimal commas or separate two columns. Say which with "
            "--columns re or --columns re,im."
        )
    if table.integer_pairs and roles is not None and len(roles) == 1:
        table = read_table(data, one_column=True)
    if len(table.values) <= 3 and table.values.shape[1] >= _SHORTEST_PULSE:  # rows, not columns
        return _Samples(*naming.pick(table.values.T, roles or naming.unnamed_roles(table.values.T)))
    q, t = naming.pick(table.values, roles or naming.unnamed_roles(table.values, table.preamble))
    return _Samples(q, t, lambda row: f"line {table.lines[row]}")


def _read(variables: dict[str, Variable], name: str) -> np.ndarray:
    if name not in variables:
        name = name.lstrip("/")
    if name not in variables:
        raise FileError(f"there is no variable {name!r}. There are: {', '.join(variables)}.")
    if not variables[name].numeric:
        raise FileError(f"{name} is not an array of numbers. (Pickled objects are never opened.)")
    _check_length(max(variables[name].shape, default=1))
    return variables[name].read().squeeze()


def _choose(
    variables: dict[str, Variable], variable: str | None, time_variable: str | None
) -> tuple[list[str], str | None]:
    """The names of the pulse (one, or its two parts) and of the times."""
    arrays = [name for name, v in variables.items() if v.numeric and math.prod(v.shape) > 1]
    roles = {name: naming.role_of(name.rsplit("/", 1)[-1]) for name in arrays}
    chosen = (
        [] if variable is None else [variable] if variable in variables else variable.split(",")
    )
    # Elsewhere x names a time column, but a variable x is as often the signal.
    times = [
        n
        for n in arrays
        if roles[n] == "t" and n.lower().rsplit("/", 1)[-1] != "x" and n not in chosen
    ]
    if time_variable is None and len(times) > 1:
        raise FileError(f"the times could be {' or '.join(times)}. Choose with --time-variable.")
    time_variable = time_variable or (times[0] if times and len(arrays) > 1 else None)
    if not chosen and (places := polarizations.named_parts(arrays)):
        chosen = [arrays[i] for i in places]
    elif not chosen:
        chosen = [name for name in arrays if name != time_variable]
        chosen = sorted(chosen, key=lambda name: roles[name] != "re")
        if not chosen:
            raise FileError(
                f"there is no array of numbers, only: {', '.join(variables) or 'nothing'}. "
                "(Structs, cells and pickled objects are not opened.)"
            )
        if len(chosen) > 1 and [roles[name] for name in chosen] not in (["re", "im"], ["re", "q"]):
            listing = ", ".join(f"{name} {variables[name].shape}" for name in chosen[:20])
            raise FileError(f"there are several variables: {listing}. Choose with --variable.")
    if len(chosen) not in (1, 2, 4):
        raise FileError(
            "--variable takes one name, or two for the real and imaginary parts, or for two "
            "polarizations Ex,Ey or XI,XQ,YI,YQ."
        )
    return chosen, time_variable


def _from_arrays(
    variables: dict[str, Variable],
    variable: str | None,
    time_variable: str | None,
    roles: list[str] | None,
    axis: int | None,
    wants_two: bool,
) -> _Samples:
    names, time_name = _choose(variables, variable, time_variable)
    places = polarizations.named_parts(names)
    parts = [_read(variables, name) for name in ([names[i] for i in places] if places else names)]
    values = parts[0]
    t = None if time_name is None else _read(variables, time_name)
    if t is not None and (t.ndim != 1 or t.size not in values.shape or np.any(t.imag)):
        raise FileError(
            f"the times {time_name} {t.shape} must be a real vector as long as the pulse "
            f"{values.shape}. Choose others with --time-variable."
        )

    along, t = _time_axis(values.shape, t, axis), None if t is None else t.real
    in_phase = len(parts) == 2 and naming.role_of(names[0].rsplit("/", 1)[-1]) == "re"
    if places or len(parts) == 4 or (len(parts) == 2 and wants_two and not in_phase):
        if len({part.shape for part in parts}) == 1:
            parts = [np.moveaxis(part, along, -1) for part in parts]
        return _Samples(polarizations.joined(parts), t, equation=Manakov())
    if len(parts) == 2 and (parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts))):
        raise FileError(f"{' and '.join(names)} must be real arrays of one shape.")
    values = np.moveaxis(values if len(parts) == 1 else parts[0] + 1j * parts[1], along, -1)
    if roles is not None and values.ndim == 2 and polarizations.named_parts(roles):
        q, column = polarizations.pick(values.T, roles)
        return _Samples(q, t if column is None else column, equation=Manakov())
    if wants_two and roles is None and values.ndim in (2, 3) and np.iscomplexobj(values):
        pair = values.shape[-2] == 2 and not (values.ndim == 2 and rises(values[0]))
        return _Samples(values, t, equation=Manakov() if pair else SCALAR)
    real = not np.iscomplexobj(values)
    if values.ndim == 3 and real and 2 in values.shape[:2]:
        if values.shape[:2] == (2, 2):
            raise FileError("two stacked I/Q pairs are ambiguous. Save them as complex numbers.")
        pair = np.moveaxis(values, values.shape.index(2), 0)
        values, real = pair[0] + 1j * pair[1], False
    if values.ndim > 2:
        raise FileError(f"an array of shape {parts[0].shape} is neither a pulse nor a stack.")
    if values.ndim == 2:
        is_table = rises(values[0]) or (real and len(values) == 2)
        if roles is not None or (is_table and axis is None):
            values, column = naming.pick(values.T, roles or naming.unnamed_roles(values.T))
            t = t if column is None else column
    return _Samples(values, None if t is None else t.real)


def _time_axis(shape: tuple[int, ...], t: np.ndarray | None, axis: int | None) -> int:
    if axis is not None:
        if not -len(shape) <= axis < len(shape) or (t is not None and shape[axis] != t.size):
            raise FileError(f"--axis {axis} does not fit an array of shape {shape} and its times.")
        return axis
    if t is not None:
        candidates = [i for i, size in enumerate(shape) if size == t.size]
    else:
        candidates = [i for i, size in enumerate(shape) if size >= min(_SHORTEST_PULSE, max(shape))]
    if len(candidates) > 1:
        choices = " or ".join(f"--axis {i}" for i in candidates)
        raise FileError(f"in a stack of shape {shape}, say along which axis time runs: {choices}.")
    return candidates[0]
