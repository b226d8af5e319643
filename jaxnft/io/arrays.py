"""Named numeric arrays in .npy, .npz, .mat and HDF5 files.

Headers are read first, so that a file past the limits is refused before it takes memory. Nothing is
ever unpickled.
"""

import contextlib
import functools
import io
import math
import os
import sys
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2**31
MAX_TEXT_BYTES = 2**29
MAX_VALUES = 2**26  # in one array
_MAX_STRING = 2**20
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}
_BINARY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")


class FileError(ValueError):
    """A file cannot be used. The message completes a sentence that starts with the file's name."""


class Variable(NamedTuple):
    shape: tuple[int, ...]
    numeric: bool
    load: Callable[[], Any]

    def read(self) -> np.ndarray:
        if math.prod(self.shape) > MAX_VALUES:
            raise FileError(
                f"an array of shape {self.shape} is above the limit of {MAX_VALUES:,} values."
            )
        with _parsing():
            return np.asarray(self.load())


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    # The parsers report a damaged file with almost any type of exception.
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        raise FileError(f"the file is damaged or truncated ({error}).") from None


@contextlib.contextmanager
def opened(path: FilePath) -> Iterator[IO[bytes]]:
    """A seekable file, or standard input for "-". A `FileError` inside gains the file's name."""
    name = "standard input" if os.fspath(path) == "-" else os.fspath(path)
    try:
        with contextlib.ExitStack() as stack:
            file = (
                sys.stdin.buffer
                if os.fspath(path) == "-"
                else stack.enter_context(open(path, "rb"))
            )
            limit = MAX_FILE_BYTES if file.seekable() else MAX_TEXT_BYTES
            if not file.seekable():
                file = io.BytesIO(file.read(limit + 1))
            size = file.seek(0, os.SEEK_END)
            if size > limit:
                raise FileError(f"the file is too large: the limit is {limit:,} bytes.")
            if size == 0:
                raise FileError("the file is empty.")
            file.seek(0)
            yield file
    except FileError as error:
        raise ValueError(f"{name}: {error}") from None


def _npy(open_member: Callable[[], Any]) -> Variable:
    with open_member() as member:
        major, _ = np.lib.format.read_magic(member)
        formats = np.lib.format
        read_header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        shape, _, dtype = read_header(member)

    def load() -> np.ndarray:
        if dtype.hasobject or (
            dtype.itemsize > 32 and dtype.itemsize * math.prod(shape) > _MAX_STRING
        ):
            raise FileError(f"an array holds {dtype}, not numbers.")
        with open_member() as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    return Variable(shape, dtype.kind in "iufc", load)


@contextlib.contextmanager
def _rewound(file: IO[bytes]) -> Iterator[IO[bytes]]:
    file.seek(0)
    yield file


def _npz(file: IO[bytes]) -> dict[str, Variable]:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise FileError("this is a zip archive without NumPy arrays. Export a spreadsheet as CSV.")
    return {name[:-4]: _npy(functools.partial(archive.open, name)) for name in names}


def _mat(file: IO[bytes]) -> dict[str, Variable]:
    import scipy.io

    def load(name: str) -> np.ndarray:
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    def refuse(name: str, kind: str) -> None:
        raise FileError(f"{name} is a MATLAB {kind}. Save its arrays as variables of their own.")

    # The header of a struct or a cell does not tell its size.
    plain = _MATLAB_NUMBERS | {"char", "logical"}
    return {
        name: Variable(
            shape,
            kind in _MATLAB_NUMBERS,
            functools.partial(load, name)
            if kind in plain
            else functools.partial(refuse, name, kind),
        )
        for name, shape, kind in scipy.io.whosmat(file)
    }


def _hdf5(file: IO[bytes]) -> dict[str, Variable]:
    import h5py

    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        kind = item.attrs.get("MATLAB_class")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        fields = list(item.dtype.names or ())
        pair = [f.lower() for f in fields] in (["real", "imag"], ["re", "im"], ["i", "q"])
        numeric = (pair or item.dtype.kind in "iufc") and (kind is None or kind in _MATLAB_NUMBERS)
        numeric &= not item.attrs.get("MATLAB_empty", 0)

        def load() -> np.ndarray:
            if item.external or item.is_virtual:
                raise FileError(f"{name} is stored in other files, which are not followed.")
            if not numeric:
                raise FileError(f"{name} does not hold numbers.")
            values = item[()]
            values = values[fields[0]] + 1j * values[fields[1]] if pair else values
            return values.T if kind else values  # MATLAB stores its axes in reverse

        variables[name] = Variable(item.shape[::-1] if kind else item.shape, numeric, load)

    h5py.File(file, "r").visititems(visit)
    return variables


def list_variables(file: IO[bytes], path: FilePath) -> dict[str, Variable] | None:
    """The arrays of a binary file, told by its content, or None for what may be text."""
    head = file.read(520)
    file.seek(0)
    with _parsing():
        if head.startswith(b"\x93NUMPY"):
            return {"array": _npy(functools.partial(_rewound, file))}
        if head.startswith(b"PK\x03\x04"):
            return _npz(file)
        if _HDF5 in (head[:8], head[512:]):
            return _hdf5(file)
        if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            return _mat(file)
    if head[:1] == b"\x80":
        raise FileError("this looks like a pickle, which is never opened. Save it with numpy.save.")
    suffix = os.path.splitext(path)[1].lower()
    if suffix in _BINARY_SUFFIXES:
        raise FileError(f"this is not a {suffix} file, or it is damaged or truncated.")
    return None
