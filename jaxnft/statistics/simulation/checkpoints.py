"""A simulation's sums on disk, with a description of the run that they belong to.

The description is a text and a list of numbers. Numbers are compared within rounding, since
another machine may compute the user's own input with other last bits.
"""

import contextlib
import dataclasses
import functools
import hashlib
import types
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxnft.base.atomic import FilePath, atomic_write
from jaxnft.base.xla.pytrees import TRACED_NAMES
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.statistics.simulation.chunks import Sums
from jaxnft.statistics.simulation.legacy import checkpoint_v1
from jaxnft.statistics.simulation.legacy.unpadded_kicks import UnpaddedKicks
from jaxnft.types.grid import Grid

AnyMethod = TypeVar("AnyMethod", bound=Method)

# Version 3 has the fields of version 2, but its simulation took its sizes from the ladder,
# and its kicks padded their FFT.
VERSION, _BEFORE_THE_LADDER = 3, 2
_RELATIVE, _OF_THE_PEAK = 1e-11, 1e-13  # far above rounding, and far below what trials resolve
_NOT_A_CHECKPOINT = ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile
_OWN = "checkpoint_"  # starts the names of the arrays that are no sums
_OPTIONAL = {"sensitivities", "bitwise", "bitwise_count"}  # older checkpoints lack these sums
_MOST_NUMBERS = 4096  # of one array. A larger one is kept as weighted sums


def _condensed(values: np.ndarray) -> np.ndarray:
    if values.size <= _MOST_NUMBERS:
        return values
    weights = 1 + np.arange(values.size) * 0.6180339887498949 % 1  # no two alike
    starts = np.arange(_MOST_NUMBERS) * values.size // _MOST_NUMBERS
    return np.add.reduceat(values * weights, starts)


def _given_fields(part: Any) -> dict[str, Any]:
    """Without those at their default, so that a class may gain fields, and those it computed."""
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    plain = int | str | None
    defaults = {f.name: f.default for f in fields if isinstance(f.default, plain)}
    skipped = {TRACED_NAMES, *getattr(part, "_derived", ())}
    return {
        name: value
        for name, value in sorted(vars(part).items())
        if name not in skipped
        and (not fields or name in [f.name for f in fields])
        and not (isinstance(value, plain) and value == defaults.get(name))
    }


def _plain_constants(function: types.FunctionType) -> list[Any]:
    """What every version of a checkpoint knows of a function, beside its bytecode."""
    given = (*function.__code__.co_consts, *(function.__defaults__ or ()), *_captured(function))
    return [x for x in given if isinstance(x, int | float | complex | np.ndarray)]


def _captured(function: types.FunctionType) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return cells + [function.__globals__.get(name) for name in function.__code__.co_names]


def _describe(value: Any, numbers: list[np.ndarray], functions: list[types.FunctionType]) -> str:
    """The text. Arrays of floats go to `numbers`, and the functions on the way to `functions`."""
    if isinstance(value, jax.Array | np.ndarray | np.number | float | complex):
        array = np.asarray(value)
        if array.dtype.kind not in "fc":
            return str(array.tolist())
        numbers.append(_condensed(array.astype(complex).ravel()))
        return f"numbers{array.shape}"
    if isinstance(value, Grid):  # its center may be a rounding error, but its ends are not
        value = value.n, np.array([value.start, value.start + value.duration])
    if isinstance(value, types.FunctionType):
        functions.append(value)
        value = value.__code__.co_code, value.__code__.co_names, _plain_constants(value)
    if isinstance(value, tuple | list):
        return f"({', '.join(_describe(item, numbers, functions) for item in value)})"
    if isinstance(value, dict):
        return _describe(sorted(value.items(), key=lambda item: str(item[0])), numbers, functions)
    if hasattr(value, "__dict__") and not jax.tree_util.all_leaves([value]):
        return type(value).__name__ + _describe(_given_fields(value), numbers, functions)
    return repr(value)


def _reached(value: Any, seen: list[Any]) -> Iterator[Any]:
    """Every number, word and piece of bytecode that a user's function depends on."""
    if any(value is earlier for earlier in seen):
        return
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, jax.Array | np.ndarray | np.number | int | float | complex | str | bytes):
        yield value
        return
    seen.append(value)
    parts: Iterable[Any] = ()
    if isinstance(value, types.CodeType):
        parts = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, types.FunctionType) and _is_the_users(value):
        parts = value.__code__, value.__defaults__, value.__kwdefaults__, _captured(value)
    elif isinstance(value, functools.partial):
        parts = value.func, value.args, value.keywords
    elif isinstance(value, tuple | list | dict):
        parts = value.values() if isinstance(value, dict) else value
    elif hasattr(value, "__wrapped__"):  # as by jit
        parts = [value.__wrapped__]
    elif isinstance(value, types.FunctionType | types.ModuleType | type):
        parts = [value.__name__]  # a library's own code may change with an upgrade
    elif dataclasses.is_dataclass(value) or not jax.tree_util.all_leaves([value]):
        parts = _given_fields(value).values() if hasattr(value, "__dict__") else ()
    for part in parts:
        yield from _reached(part, seen)


def _is_the_users(function: types.FunctionType) -> bool:
    return (function.__module__ or "").split(".")[0] not in ("jax", "jaxnft", "numpy", "scipy")


class _Fingerprint:
    """A digest of a description's text, and its numbers with the slack that each may have."""

    def __init__(self, value: Any) -> None:
        arrays: list[np.ndarray] = [np.zeros(0, complex)]
        self.functions: list[types.FunctionType] = []
        self.digest = hashlib.sha256(_describe(value, arrays, self.functions).encode()).hexdigest()
        self.numbers = np.concatenate(arrays)
        sizes = [np.nan_to_num(abs(array), posinf=0) for array in arrays]
        self.slack = np.concatenate(
            [_RELATIVE * x + _OF_THE_PEAK * x.max(initial=0) for x in sizes]
        )

    def matches(self, digest: Any, numbers: Any) -> bool:
        if str(digest) != self.digest or np.shape(numbers) != self.numbers.shape:
            return False
        return bool(np.isclose(numbers, self.numbers, 0, self.slack, equal_nan=True).all())


def resumed_method(path: FilePath | None, chosen: Integrator) -> Integrator:
    """A run that chose its own method goes on with it. One that does not say took Magnus."""
    with contextlib.suppress(OSError, *_NOT_A_CHECKPOINT), np.load(path or "") as file:
        return Kicks() if file.get("checkpoint_kicks", False) else DEFAULT_METHOD
    return chosen


def has_exact_sizes(path: FilePath | None) -> bool:
    """Whether this is a run that began before the ladder. Its random draws depend on its sizes."""
    with contextlib.suppress(OSError, *_NOT_A_CHECKPOINT), np.load(path or "") as file:
        return int(file["checkpoint_version"]) <= _BEFORE_THE_LADDER
    return False


def holds_sum(path: FilePath | None, name: str) -> bool:
    with contextlib.suppress(OSError, *_NOT_A_CHECKPOINT), np.load(path or "") as file:
        return name in file
    return False


def as_begun(path: FilePath | None, method: AnyMethod) -> AnyMethod | Kicks:
    """`method` for the programs of this run: one from before the ladder keeps its own kicks."""
    return UnpaddedKicks() if isinstance(method, Kicks) and has_exact_sizes(path) else method


class Checkpoint:
    """`identity` is the user's input, free of anything computed from it."""

    def __init__(self, path: FilePath, run: tuple[str, int], key_data: Any, identity: Any) -> None:
        self.path = Path(path)
        self.as_given = (run, key_data, identity)
        self.version = _BEFORE_THE_LADDER if has_exact_sizes(path) else VERSION
        self.settings = _Fingerprint(self.as_given)
        # The settings miss what a function calls, and most of what it captured. Their digest must
        # stay what older checkpoints hold, so the rest has one of its own.
        self.details = _Fingerprint([*_reached(self.settings.functions, [])])

    def _is_of_this_run(self, own: Sums) -> bool:
        if own["version"] == 1:
            return str(own["settings"]) == checkpoint_v1.fingerprint(*self.as_given)
        if "details" in own and not self.details.matches(own["details"], own.get("detail_numbers")):
            return False
        return self.settings.matches(own["settings"], own.get("numbers"))

    def read(self) -> tuple[int, Sums]:
        """How many trials are done, and their sums."""
        if not self.path.exists():
            return 0, {}
        try:
            with np.load(self.path, allow_pickle=False) as file:
                sums = dict(file)
            names = [name for name in sums if name.startswith(_OWN)]
            own = {name.removeprefix(_OWN): sums.pop(name) for name in names}
            version = int(own["version"])
            done = int(own["done"])
            _ = own["settings"]
        except _NOT_A_CHECKPOINT:
            raise ValueError(
                f"{self.path} is not a jaxnft checkpoint. Choose another path."
            ) from None
        if version > VERSION:
            raise ValueError(
                f"The checkpoint {self.path} is from a newer jaxnft. Upgrade to resume it."
            )
        if not self._is_of_this_run(own):
            raise ValueError(
                f"The checkpoint {self.path} is from a run with other settings (key, pulse, noise, "
                "method or trials). Restore them, or choose another path."
            )
        return done, sums

    def check_whole(self, sums: Sums, shapes: dict[str, Any]) -> None:
        """A sum that started again from 0 would give a plausible wrong result."""
        for name in shapes.keys() - _OPTIONAL:
            if name not in sums or sums[name].shape != shapes[name].shape:
                raise ValueError(
                    f"The checkpoint {self.path} is damaged: its array {name} is missing or has "
                    "another shape. Delete it to start again, or choose another path."
                )

    def write(self, done: int, sums: Sums, method: Method = DEFAULT_METHOD) -> None:
        own: Sums = {
            "version": self.version,
            "settings": self.settings.digest,
            "numbers": self.settings.numbers,
            "details": self.details.digest,
            "detail_numbers": self.details.numbers,
            "done": done,
            "kicks": isinstance(method, Kicks),
        }
        if jax.process_index() == 0:
            with atomic_write(self.path) as file:
                np.savez(file, **{_OWN + name: own[name] for name in own}, **sums)
