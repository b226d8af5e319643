"""The fingerprint in checkpoints of version 1: a hash of the input's bytes and of its pytree.

That pytree is the one of the releases that wrote them. The tables hold it, so today's classes are
free to move and to gain fields.
"""

import dataclasses
import hashlib
from typing import Any

import jax
import numpy as np

from jaxnft.base.xla.pytrees import is_data
from jaxnft.equations.nlse import SCALAR

_BURSTS = "equation comb layout points gains predistortion shift history distance amplitude energy"
# Without leaves, and known by their repr.
_STATIC = {
    "Grid": "n duration center",
    "FourierCollocation": "window tail_exponent tail_fraction",
    "TrainedReceiver": "pilots",
    "CarrierReceiver": "pilots correlations backpropagation",
    "Comb": "count spacing shape roll_off",
    "Layout": "slot precompensation watts half dt step",
    **dict.fromkeys(["NLSE", "Manakov", "KdV"], "focusing"),
    **dict.fromkeys(["Magnus", "CFQM", "Midpoint"], ""),
    **dict.fromkeys(["NearestReceiver", "CovarianceReceiver", "FitReceiver"], ""),
}
# The children, and the static fields.
_DATACLASSES = {
    "Link": ("noise", "z loss span"),
    "Constellation": ("eigenvalues b labels history", "equation"),
    "ProductConstellation": ("eigenvalues b labels history", "orders equation"),
}
_NOISES = {
    "WhiteNoise": "psd",
    "BandLimitedNoise": "psd bandwidth",
    "ColoredNoise": "psd",
    "GeneralNoise": "G variance",
}
# Those attributes that hold arrays or floats are the children.
_BY_ATTRIBUTES = {
    "Filter": "bandwidth order",
    "OpticalChannel": "link transmitter_filter amplifier_filter receiver_filter power_db linewidth "
    "frequency_offset random_polarization pilot_every",
    "OFDM": _BURSTS,
    "NFDM": f"spectrum mapping solitons accuracy_db companding delay depth {_BURSTS}",
}


class _Verbatim(str):
    __repr__ = str.__str__


def _own_name(value: Any) -> str | None:
    return type(value).__name__ if type(value).__module__.startswith("jaxnft.") else None


def _fields(part: Any, names: str) -> dict[str, Any]:
    """The released fields, and any later one that is in use, so that it matches no checkpoint."""
    fields = {name: getattr(part, name) for name in names.split()}
    for field in dataclasses.fields(part) if dataclasses.is_dataclass(part) else ():
        if repr(value := getattr(part, field.name)) != repr(field.default):
            fields.setdefault(field.name, value)
    return fields


def _written(value: Any) -> Any:
    """Something that has the released repr."""
    if type(value) is tuple:
        return tuple(map(_written, value))
    if (name := _own_name(value)) not in _STATIC:
        return value
    fields = _fields(value, _STATIC[name]).items()
    return _Verbatim(f"{name}({', '.join(f'{key}={item!r}' for key, item in fields)})")


def _parts(node: Any) -> tuple[Any, list[Any]]:
    """The static data and the children."""
    if (name := _own_name(node)) in _STATIC:
        return node, []
    if name in _NOISES:
        fields = _fields(node, _NOISES[name])
        return tuple(fields), [*fields.values()]
    if name in _DATACLASSES:
        fields = _fields(node, " ".join(_DATACLASSES[name]))
        static = tuple(fields.pop(key) for key in _DATACLASSES[name][1].split())
        return static, [*fields.values()]
    if name in _BY_ATTRIBUTES:
        fields = _fields(node, _BY_ATTRIBUTES[name])
        traced = tuple(key for key, value in fields.items() if is_data(value))
        children = [fields.pop(key) for key in traced]
        return (traced, tuple(fields.items())), children
    children, structure = jax.tree.flatten(node, is_leaf=lambda child: child is not node)
    return structure.node_data()[1], children  # type: ignore[attr-defined]


def _structure(node: Any, leaves: list[Any]) -> list[Any]:
    if jax.tree_util.all_leaves([node]):
        leaves.append(node)
        return []
    static, children = _parts(node)
    static = () if static == (SCALAR,) else static  # the first checkpoints knew no other equation
    return [type(node).__name__, _written(static), *(_structure(x, leaves) for x in children)]


def fingerprint(run: tuple[str, int], key_data: np.ndarray, identity: Any) -> str:
    leaves = [key_data]
    digest = hashlib.sha256(repr((run, _structure(identity, leaves))).encode())
    for leaf in leaves:
        digest.update(np.ascontiguousarray(leaf).tobytes())
    return digest.hexdigest()
