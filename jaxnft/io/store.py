"""jaxnft's own files: a flat set of arrays in an .npz or .mat file. See docs/files.md."""

import dataclasses
import json
import os
from typing import Any

import numpy as np

from jaxnft._support import checks
from jaxnft._support.atomic import atomic_write
from jaxnft.design.phases import PhaseDesign
from jaxnft.io.arrays import (
    MAX_FILE_BYTES,
    MAX_VALUES,
    FileError,
    FilePath,
    Variable,
    list_variables,
    opened,
)
from jaxnft.scattering.integrators.methods import CFQM, Integrator, Magnus, Midpoint
from jaxnft.system.constellation import Constellation
from jaxnft.types.grid import Grid
from jaxnft.types.pulse import Pulse
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, Evidence, Printable

VERSION = 1
VERSION_KEY = "jaxnft_version"
_LAYOUT_KEY = "jaxnft_layout"
_KINDS: dict[str, type] = {
    "pulse": Pulse,
    "grid": Grid,
    "discrete": DiscreteSpectrum,
    "continuous": ContinuousSpectrum,
    "design": PhaseDesign,
    "constellation": Constellation,
}
_METHODS = {method.order: method for method in (Magnus(), CFQM(), Midpoint())}
_NESTED: dict[str, type] = {"grid": Grid, "evidence": Evidence}


@dataclasses.dataclass(frozen=True, repr=False)
class Stored(Printable):
    """The contents of a file. What it does not hold is None."""

    pulse: Pulse | None = None
    grid: Grid | None = None
    discrete: DiscreteSpectrum | None = None
    continuous: ContinuousSpectrum | None = None
    covariance: np.ndarray | None = None
    design: PhaseDesign | None = None
    constellation: Constellation | None = None
    method: Integrator | None = None


def _fields(kind: Any) -> tuple[str, ...]:
    return getattr(kind, "_fields", None) or tuple(f.name for f in dataclasses.fields(kind))


def _flatten(prefix: str, item: Any) -> dict[str, np.ndarray]:
    if not isinstance(item, (*_KINDS.values(), Evidence)):
        values = np.asarray(item)
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{prefix} must hold numbers, got {values.dtype}.")
        checks.count(f"The size of {prefix}", values.size, least=0, most=MAX_VALUES)
        return {prefix: values}
    arrays: dict[str, np.ndarray] = {}
    for name in _fields(type(item)):
        if (value := getattr(item, name)) is not None:
            arrays |= _flatten(f"{prefix}_{name}", value)
    return arrays


def check_suffix(path: FilePath) -> str:
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".npz", ".mat"):
        raise ValueError(f"{os.fspath(path)}: the name must end in .npz, or in .mat for MATLAB.")
    return suffix


def save(path: FilePath, *items: Any, covariance: Any = None) -> None:
    """Write to an .npz or .mat file, atomically and without losing a digit.

    Args:
        items: at most one each of `Pulse`, `Grid`, `DiscreteSpectrum`, `ContinuousSpectrum`,
            `Constellation`, the result of `optimize_phases`, and the integrator that made the
            spectra, such as `Midpoint()`.
    """
    suffix = check_suffix(path)
    named = {} if covariance is None else {"covariance": covariance}
    for item in items:
        if isinstance(item, Integrator):
            named["method_order"] = item.order
            continue
        name = next((name for name, kind in _KINDS.items() if isinstance(item, kind)), None)
        if name is None:
            raise TypeError(
                f"Cannot save a {type(item).__name__}. Pass samples as Pulse(q, grid), and a "
                "covariance as covariance=C."
            )
        if name in named:
            raise ValueError(f"A file holds at most one {type(item).__name__}.")
        if isinstance(item, Pulse) and np.shape(item.q)[-1:] != (item.grid.n,):
            raise ValueError(f"q must have {item.grid.n} samples, got shape {np.shape(item.q)}.")
        named[name] = item
    if not named:
        raise ValueError("There is nothing to save.")
    arrays = {k: v for name, item in named.items() for k, v in _flatten(name, item).items()}
    size = sum(values.nbytes for values in arrays.values())
    checks.count("The size of the file in bytes", size + 2**16, most=MAX_FILE_BYTES)

    # MATLAB has no vectors or scalars, so the true shapes are written beside the arrays.
    layout = {name: [values.dtype.name, values.shape] for name, values in arrays.items()}
    contents: dict[str, Any] = {VERSION_KEY: VERSION, _LAYOUT_KEY: json.dumps(layout), **arrays}
    if "pulse" in named:
        contents["pulse_t"] = named["pulse"].grid.t  # for other programs; never read back
    with atomic_write(path) as file:
        if suffix == ".npz":
            np.savez(file, **contents)
        else:
            import scipy.io

            scipy.io.savemat(file, contents, long_field_names=True)


def _build(prefix: str, kind: type, arrays: dict[str, np.ndarray]) -> Any:
    values: dict[str, Any] = {}
    for name in _fields(kind):
        key = f"{prefix}_{name}"
        value = _build(key, _NESTED[name], arrays) if name in _NESTED else arrays.get(key)
        if value is not None:
            values[name] = (
                value.item() if isinstance(value, np.ndarray) and not value.ndim else value
            )
    return kind(**values) if values else None


def unpack(variables: dict[str, Variable]) -> Stored:
    try:
        version = int(variables[VERSION_KEY].read().item())
        if version > VERSION:
            raise FileError(
                f"the file has format version {version}, from a newer jaxnft; this one reads up "
                f"to version {VERSION}. Upgrade jaxnft."
            )
        layout = json.loads(variables[_LAYOUT_KEY].read().item())
        arrays = {
            name: variables[name].read().astype(dtype, copy=False).reshape(shape)
            for name, (dtype, shape) in layout.items()
        }
        items = {name: _build(name, kind, arrays) for name, kind in _KINDS.items()}
        method = _METHODS[int(arrays["method_order"])] if "method_order" in arrays else None
        return Stored(covariance=arrays.get("covariance"), method=method, **items)
    except FileError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FileError(f"the file is damaged ({type(error).__name__}: {error}).") from None


def load(path: FilePath) -> Stored:
    """Read a file written by `save` or by a command's `--output`."""
    with opened(path) as file:
        variables = list_variables(file, path)
        if variables is None or VERSION_KEY not in variables:
            raise FileError("this file was not written by jaxnft. For samples, use read_pulse.")
        return unpack(variables)
