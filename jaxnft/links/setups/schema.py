"""The keys of a set-up's TOML file."""

import difflib
import math
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

from jaxnft.base import ranges
from jaxnft.perturbation.names import BY_NAME

PRESETS = ("gui", "le", "bulow", "dual", "goossens")
_MOST_BYTES = 2**20  # a larger file is something else
_NUMBERS = (float,)
_WORDS = (str,)
KEYS: dict[str, Any] = {
    "title": str,
    "slot_ns": float,
    "power_dbm": float,
    "polarizations": int,
    "fiber": dict.fromkeys(ranges.FIBER, float)
    | {"spans": int, "length_km": float, "pmd_ps_per_sqrt_km": float},
    "wdm": {"channels": int, "spacing_ghz": float},
    "filters": dict.fromkeys(("transmitter_ghz", "amplifier_ghz", "receiver_ghz"), float)
    | {"order": int},
    "carriers": dict.fromkeys(("spacing_ghz", "roll_off", "split"), float)
    | dict.fromkeys(("shape", "spectrum", "mapping"), str)
    | {"count": int, "points": int},
    "solitons": {"eigenvalues": _WORDS, "magnitudes": _NUMBERS, "log_residues": _NUMBERS}
    | {"points": int},
    "perturbation": dict.fromkeys(BY_NAME, float)
    | dict.fromkeys(("delayed_raman", "self_steepening", "gnlse"), bool)
    | {"betas": _NUMBERS}
    | {"dispersion_table": {"wavelengths_nm": _NUMBERS, "dispersions": _NUMBERS}},
    "sweep": {"powers_dbm": _NUMBERS, "baseline_powers_dbm": _NUMBERS, "bursts": int}
    | {"pilots": int, "steps": int},
}
_KINDS = {
    float: "a finite number",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
}


def text_of(source: str | Path) -> str:
    """A file's, or else a preset's."""
    path = Path(source)
    name = str(source).lower().replace("ü", "u")
    if not path.is_file():
        if name not in PRESETS:
            offered = ", ".join(PRESETS).replace("goossens", "goossens (assumed parameters)")
            raise ValueError(f"{source} is neither a file nor a preset: {offered}.")
        return (resources.files("jaxnft.links.setups") / "presets" / f"{name}.toml").read_text(
            "utf-8"
        )
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{source} is no set-up: it is above the limit of {_MOST_BYTES:,} bytes.")
    raw = path.read_bytes()
    try:  # PowerShell's > writes UTF-16
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _is(value: Any, kind: type) -> bool:
    if kind is float:
        return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)
    return type(value) is kind


def _check(table: dict[str, Any], keys: dict[str, Any], prefix: str = "") -> None:
    for key, value in table.items():
        name = prefix + key
        kind = keys.get(key)
        if kind is None:
            near = "".join(f" Did you mean {x}?" for x in difflib.get_close_matches(key, keys, 1))
            raise ValueError(f"Unknown key {name}.{near} The keys there are {', '.join(keys)}.")
        if isinstance(kind, dict):
            if not isinstance(value, dict):
                raise ValueError(f"{name} must be a section, [{name}].")
            _check(value, kind, name + ".")
        elif isinstance(kind, tuple):
            if not (isinstance(value, list) and value and all(_is(x, *kind) for x in value)):
                raise ValueError(f"{name} must be a list, each {_KINDS[kind[0]]}, got {value!r}.")
        elif not _is(value, kind):
            raise ValueError(f"{name} must be {_KINDS[kind]}, got {value!r}.")
        for number in value if isinstance(value, list) else [value]:
            if type(number) in (int, float):
                ranges.check_range(name, number, ranges.KEYS[name])


def parsed(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"This is not TOML: {error}.") from None
    _check(table, KEYS)
    return table


def required(table: dict[str, Any], name: str) -> Any:
    section, _, key = name.rpartition(".")
    if key not in (values := table.get(section, {}) if section else table):
        raise ValueError(f"The key {name} is missing.")
    return values[key]
