"""A simulation's sums on disk, with a description of the run that they belong to.

The description is a text and a list of numbers. Numbers are compared within rounding, since
another machine may compute the user's own input with other last bits.
"""

import contextlib
import dataclasses
import hashlib
import types
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxnft._support.atomic import FilePath, atomic_write
from jaxnft.eager.legacy import checkpoint_v1
from jaxnft.eager.legacy.unpadded_kicks import UnpaddedKicks
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.kicks import Kicks
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.types.grid import Grid
from jaxnft.xla.pytrees import TRACED_NAMES

Sums = dict[str, Any]
AnyMethod = TypeVar("AnyMethod", bound=Method)

# Version 3 has the fields of version 2, but its simulation took its sizes from the ladder,
# and its kicks padded their FFT.
VERSION, _BEFORE_THE_LADDER = 3, 2
_RELATIVE, _OF_THE_PEAK = 1e-11, 1e-13  # far above rounding, and far below what trials resolve
_NOT_A_CHECKPOINT = ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile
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


def _describe(value: Any, numbers: list[np.ndarray]) -> str:
    """The text. Arrays of floats go to `numbers`."""
    if isinstance(value, jax.Array | np.ndarray | np.number | float | complex):
        array = np.asarray(value)
        if array.dtype.kind not in "fc":
            return str(array.tolist())
        numbers.append(_condensed(array.astype(complex).ravel()))
        return f"numbers{array.shape}"
    if isinstance(value, Grid):  # its center may be a rounding error, but its ends are not
        value = value.n, np.array([value.start, value.start + value.duration])
    if isinstance(value, types.FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        captured += [value.__globals__.get(name) for name in value.__code__.co_names]
        given = (*value.__code__.co_consts, *(value.__defaults__ or ()), *captured)
        constants = [x for x in given if isinstance(x, int | float | complex | np.ndarray)]
        value = value.__code__.co_code, value.__code__.co_names, constants
    if isinstance(value, tuple | list):
        return f"({', '.join(_describe(item, numbers) for item in value)})"
    if isinstance(value, dict):
        return _describe(sorted(value.items(), key=lambda item: str(item[0])), numbers)
    if hasattr(value, "__dict__") and not jax.tree_util.all_leaves([value]):
        return type(value).__name__ + _describe(_given_fields(value), numbers)
    return repr(value)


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


def as_begun(path: FilePath | None, method: AnyMethod) -> AnyMethod | Kicks:
    """`method` for the programs of this run: one from before the ladder keeps its own kicks."""
    return UnpaddedKicks() if isinstance(method, Kicks) and has_exact_sizes(path) else method


class Checkpoint:
    """`identity` is the user's input, free of anything computed from it."""

    def __init__(self, path: FilePath, run: tuple[str, int], key_data: Any, identity: Any) -> None:
        arrays: list[np.ndarray] = [np.zeros(0, complex)]
        text = _describe((run, key_data, identity), arrays)
        self.path, self.as_given = Path(path), (run, key_data, identity)
        self.version = _BEFORE_THE_LADDER if has_exact_sizes(path) else VERSION
        self.digest = hashlib.sha256(text.encode()).hexdigest()
        self.numbers = np.concatenate(arrays)
        sizes = [np.nan_to_num(abs(array), posinf=0) for array in arrays]
        self.slack = np.concatenate(
            [_RELATIVE * x + _OF_THE_PEAK * x.max(initial=0) for x in sizes]
        )

    def _is_of_this_run(self, version: int, digest: str, numbers: Any) -> bool:
        if version == 1:
            return digest == checkpoint_v1.fingerprint(*self.as_given)
        if digest != self.digest or np.shape(numbers) != self.numbers.shape:
            return False
        return bool(np.isclose(numbers, self.numbers, 0, self.slack, equal_nan=True).all())

    def read(self) -> tuple[int, Sums]:
        """How many trials are done, and their sums."""
        if not self.path.exists():
            return 0, {}
        try:
            with np.load(self.path, allow_pickle=False) as file:
                sums = dict(file)
            version, digest, done = (
                sums.pop(f"checkpoint_{name}") for name in ("version", "settings", "done")
            )
        except _NOT_A_CHECKPOINT:
            raise ValueError(
                f"{self.path} is not a jaxnft checkpoint. Choose another path."
            ) from None
        if version > VERSION:
            raise ValueError(
                f"The checkpoint {self.path} is from a newer jaxnft. Upgrade to resume it."
            )
        if not self._is_of_this_run(version, str(digest), sums.pop("checkpoint_numbers", None)):
            raise ValueError(
                f"The checkpoint {self.path} is from a run with other settings (key, pulse, noise, "
                "method or trials). Restore them, or choose another path."
            )
        sums.pop("checkpoint_kicks", None)
        return int(done), sums

    def write(self, done: int, sums: Sums, method: Method = DEFAULT_METHOD) -> None:
        own: Sums = {"version": self.version, "settings": self.digest, "numbers": self.numbers}
        own |= {"done": done, "kicks": isinstance(method, Kicks)}
        if jax.process_index() == 0:
            with atomic_write(self.path) as file:
                np.savez(file, **{f"checkpoint_{name}": own[name] for name in own}, **sums)
