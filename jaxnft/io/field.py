"""The field, from columns that have their roles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnft.io.columns import Column
from jaxnft.io.formats.base import FileError
from jaxnft.io.names import SKIP
from jaxnft.io.units import PREFIXES, RADIANS

_BELOW_ZERO = 0.05  # of its peak: how far noise may take a measured power
_LARGEST_TURN = 7.0  # radians from one sample to the next, a wrap included


class Field(NamedTuple):
    q: np.ndarray
    dual: bool
    unit: str | None
    notes: list[str]


def prefixed(unit: str | None) -> tuple[float, str | None]:
    """The factor to the field's plain unit, which is V or √W, and that unit."""
    if match := re.fullmatch(r"(√?)(\w?)([VW])", unit or ""):
        root = match[3] == "W"
        factor = PREFIXES.get(match[2], 1.0)
        return (factor**0.5, "√W") if root else (factor, "V")
    return 1.0, unit


def _root_of_power(column: Column, notes: list[str]) -> tuple[np.ndarray, str | None]:
    power = column.values.real
    unit = column.unit
    if unit is not None and unit.startswith("dB"):
        return 10 ** (power / 20), {"dBm": "√mW", "dBw": "√W"}.get(unit, "a.u.")
    if (least := np.nanmin(power)) < -_BELOW_ZERO * np.nanmax(power):
        raise FileError(
            f"{column.label} is taken for a power, but falls to {least:.3g}. If it is in dBm, say "
            "so in its name; if it is a field, name it re with --columns."
        )
    if least < 0:
        notes.append(f"{np.sum(power < 0)} powers below zero set to zero")
    return np.sqrt(np.maximum(power, 0)), f"√{unit}" if unit and unit.endswith("W") else unit


def _radians(column: Column) -> np.ndarray:
    angles = column.values.real
    if (unit := "deg" if column.role == "deg" else column.unit) in RADIANS:
        return angles * RADIANS[unit]
    jump = np.abs(np.diff(angles)).max()
    if jump > _LARGEST_TURN and np.abs(angles).max() <= 360:
        raise FileError(
            f"{column.label} jumps by {jump:.3g}, as a phase in degrees would. If it is, name it "
            'deg with --columns; if not, put "(rad)" in its name.'
        )
    return angles


def field_of(columns: Sequence[Column]) -> Field:
    parts = {c.role: c for c in columns if c.role not in ("t", "index", SKIP)}
    if len(stack := [c for c in columns if c.role == "q"]) > 1:
        if len({c.unit for c in stack} - {None}) > 1:
            raise FileError("the columns of a stack must be in one unit. Pick some with --columns.")
        unit = next((c.unit for c in stack if c.unit), None)
        parts["q"] = stack[0]._replace(values=np.stack([c.values for c in stack]), unit=unit)
    labels = " and ".join(c.label for c in parts.values())
    notes = list[str]()
    if len({c.values.shape for c in parts.values()}) > 1:
        raise FileError(f"{labels} must have one shape.")
    for role, column in parts.items():
        whole = role in ("q", "ex", "ey") or (role == "amplitude" and len(parts) == 1)
        if not whole and np.any(np.nan_to_num(column.values.imag)):
            raise FileError(f"{column.label} holds complex numbers. Name it q with --columns.")
        if column.values.dtype.kind == "u" and column.values.min() > 0:
            notes = ["unsigned counts, whose zero level --offset takes off"]
    parts = {role: c._replace(values=c.values * np.float64(1)) for role, c in parts.items()}
    phase = parts.pop("phase", None) or parts.pop("deg", None)
    turn = 1 if phase is None else np.exp(1j * _radians(phase))
    if "power" in parts:
        root, unit = _root_of_power(parts["power"], notes)
        return Field(root * turn, False, unit, notes)

    unit = next((c.unit for c in parts.values() if c.unit), None)
    values = {}
    first, kind = prefixed(unit)
    for role, column in parts.items():
        factor, own = prefixed(column.unit or unit)
        if own != kind or (own or "").startswith("dB"):
            raise FileError(f"{labels} must be in one linear unit, not in {column.unit}.")
        values[role] = column.values if factor == first else column.values * (factor / first)
    if "xi" in values:
        values = {f"e{axis}": values[f"{axis}i"] + 1j * values[f"{axis}q"] for axis in "xy"}
    if "ex" in values:
        return Field(np.stack([values["ex"], values["ey"]], -2), True, unit, notes)
    size = values.get("q", values.get("amplitude"))
    q = values.get("re", 0) + 1j * values.get("im", 0) if size is None else size * turn
    return Field(np.asarray(q), False, unit, notes)
