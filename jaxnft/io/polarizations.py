"""Which columns or variables hold two polarizations: Ex and Ey, or XI, XQ, YI and YQ."""

import re
from collections.abc import Sequence

import numpy as np

from jaxnft.io.arrays import FileError
from jaxnft.io.columns import role_of, words_of

_FIELD = r"(?:[eaq] ?({})|({}) ?pol\w*|q ?({}))"
_REAL, _IMAGINARY = r"(?:i|re|real)", r"(?:q|im|imag)"


def _patterns(letter: str, number: int) -> list[str]:
    field = _FIELD.format(letter, letter, number)
    either = f"(?:{field}|{letter})"
    return [field, *(f"{either} ?{part}|{part} ?{either}" for part in (_REAL, _IMAGINARY))]


_WHOLE_X, *_PARTS_X = _patterns("x", 1)
_WHOLE_Y, *_PARTS_Y = _patterns("y", 2)
_UNIT = r"( (v|mv|a u|w|sqrt w))?"


def named_parts(names: Sequence[str]) -> list[int] | None:
    """The places of (XI, XQ, YI, YQ), or of (Ex, Ey), if the names hold one whole set."""
    words = [words_of(name.rsplit("/", 1)[-1]) for name in names]
    for patterns in ([*_PARTS_X, *_PARTS_Y], [_WHOLE_X, _WHOLE_Y]):
        places = [
            [i for i, word in enumerate(words) if re.fullmatch(f"(?:{pattern}){_UNIT}", word)]
            for pattern in patterns
        ]
        if all(len(found) == 1 for found in places):
            return [found[0] for found in places]
    return None


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The field (..., 2, n), from two arrays (..., n), or from four real ones."""
    if len({part.shape for part in parts}) > 1:
        raise FileError(f"the polarizations differ in shape: {[part.shape for part in parts]}.")
    if len(parts) == 4:
        if any(np.any(part.imag) for part in parts):
            raise FileError("XI, XQ, YI and YQ must be real.")
        parts = [parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]]
    return np.stack(parts, axis=-2)


def pick(values: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """The field and, if there is one, the time column, from a table with `named_parts`."""
    if len(names) != values.shape[1]:
        raise FileError(f"{len(names)} columns are named, but there are {values.shape[1]}.")
    places = named_parts(names) or []
    roles = {i: role_of(name) for i, name in enumerate(names) if i not in places}
    times = [i for i, role in roles.items() if role == "t"]
    if len(times) > 1 or not set(roles.values()) <= {"t", "-"}:
        others = ", ".join(names[i] for i in roles)
        raise FileError(
            f"beside the two polarizations, the columns {others} are unclear. Name them with "
            "--columns, as in t,ex,ey or t,xi,xq,yi,yq, with - for a column to skip."
        )
    return joined([values[:, i] for i in places]), values[:, times[0]].real if times else None
