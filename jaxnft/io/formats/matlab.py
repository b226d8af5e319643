"""MATLAB files before v7.3, read by SciPy. Parts of structs and cells are named as in MATLAB."""

import functools
import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from jaxnft.io.formats.base import FileError, Variable, check_count, in_memory, unreadable

_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_CHAR = 4
_OPAQUE = 17
_NUMBERS = range(6, 16)
_LOGICAL = 0x200
_MOST_CONTAINER_BYTES = 2**30  # a struct or cell is unpacked whole
_HEADER_BYTES = 1024  # hold a variable's name, class and shape


def _load(file: IO[bytes], name: str, as_matlab: bool = False) -> np.ndarray:
    import scipy.io

    file.seek(0)
    with warnings.catch_warnings(action="ignore"):
        return scipy.io.loadmat(file, variable_names=[name], mat_dtype=as_matlab)[name]


def _headers(file: IO[bytes]) -> Iterator[tuple[str, int, tuple[int, ...], int]]:
    """Each variable's name, flags, shape and unpacked size. SciPy's list fails on objects."""
    end = file.seek(0, os.SEEK_END)
    place = 128
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"

    def element(data: bytes, at: int) -> tuple[bytes, int]:
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # short data share the tag's eight bytes
            return data[at + 4 : at + 4 + (kind >> 16)], at + 8
        return data[at + 8 : at + 8 + size], at + 8 + -(-size // 8) * 8

    while place < end:
        file.seek(place)
        data = file.read(4 * _HEADER_BYTES)
        kind, size = struct.unpack_from(order + "II", data)
        if (place := place + 8 + size) > end:
            raise FileError("the file is damaged or truncated (it ends inside a variable).")
        if kind == _COMPRESSED:
            data = zlib.decompressobj().decompress(data[8:], _HEADER_BYTES)
        size, flags = struct.unpack_from(order + "4xI8xI", data)
        shape, at = (b"", 24) if flags & 0xFF == _OPAQUE else element(data, 24)
        name = element(data, at)[0].decode("latin-1")
        yield name, flags, tuple(np.frombuffer(shape, order + "i4").tolist()), size


def _add_parts(variables: dict[str, Variable], name: str, value: Any, typed: Any) -> None:
    """SciPy tells logical arrays only in `typed`, and keeps imaginary parts only in `value`."""
    check_count(variables)
    if type(value) is not np.ndarray:
        variables[name] = unreadable(name, "is a MATLAB object or a sparse matrix")
    elif value.dtype.names:
        for i, record in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                place = f"({i})" * (value.size > 1)
                _add_parts(
                    variables,
                    f"{name}{place}.{field}",
                    record[field],
                    typed.ravel("F")[i - 1][field],
                )
    elif value.dtype.hasobject:
        for i, item in enumerate(value.ravel("F"), 1):
            _add_parts(variables, f"{name}{{{i}}}", item, typed.ravel("F")[i - 1])
    elif typed.dtype == bool:
        variables[name] = unreadable(name, "is logical, not an array of numbers")
    else:
        variables[name] = in_memory(value, nested=True)


def version_5(file: IO[bytes]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for name, flags, shape, size in list(_headers(file)):
        kind = flags & 0xFF
        load = functools.partial(_load, file, name)
        if not name:  # MATLAB's hidden store for the objects
            continue
        if kind in _NUMBERS or kind == _CHAR:
            variables[name] = Variable(shape, kind != _CHAR and not flags & _LOGICAL, load)
        elif kind not in (_CELL, _STRUCT):
            variables[name] = unreadable(name, "is a MATLAB object or a sparse matrix")
        elif size > _MOST_CONTAINER_BYTES:
            variables[name] = unreadable(name, f"is above {_MOST_CONTAINER_BYTES:,} bytes")
        else:
            try:
                _add_parts(variables, name, load(), load(as_matlab=True))
            except (TypeError, ValueError, OSError, zlib.error) as error:
                variables[name] = unreadable(name, f"cannot be opened ({error})")
    return variables


def is_version_4(head: bytes) -> bool:
    """It has no signature, but starts with five small numbers and a name that ends in 0."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5i", head.ljust(20))
        plausible = 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1)
        if plausible and 1 < length <= 64 and head[19 + length : 20 + length] == b"\0":
            return True
    return False


def version_4(file: IO[bytes]) -> dict[str, Variable]:
    import scipy.io

    return {
        name: Variable(shape, kind == "double", functools.partial(_load, file, name))
        for name, shape, kind in scipy.io.whosmat(file)
    }
