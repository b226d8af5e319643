"""Describes what programs can depend on: names, signatures, attributes, flags and JSON fields.

`python -m tests.release.surface FOLDER` records them for a release, beside its checkpoints.
"""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import sys
import tempfile
import typing
from pathlib import Path

import jax
import numpy as np
import typer

import jaxnft as nft
from jaxnft.cli.commands import app
from jaxnft.cli.main import main

RELEASES = sorted((Path(__file__).parents[1] / "data").glob("release_*"))
COMMANDS = {
    "synthesize": "synthesize --eigenvalues 0.5j --samples 96 --duration 24 -o q.npz",
    "transform": "transform q.npz",
    "transform stack": "transform stack.npy --duration 24",
    "noise": "noise q.npz --snr-db 20",
    "simulate": "simulate q.npz --snr-db 20 --trials 64",
    "design": "design --eigenvalues 0.6j,0.3j --starts 1 --steps 10 --trials 64",
    "constellation": "constellation --eigenvalues 0.5j --symbols 4 --vary phases --psd 0.1 "
    "--steps 20 --trials 64",
    "transform kdv": "transform wave.npy --duration 24 --equation kdv",
    "transform periodic": "transform period.npy --duration 2 --periodic",
    "transform in units": "transform field.npy --duration 24 --time-unit ps --time-scale-ps 1",
    "link": "link gui --power-dbm -7.3,-13 --bursts 256",
    "transform in water": "transform gauge.csv --depth 2 --sigma 0.001",
    "transform periodic water": "transform gauge.csv --depth 2 --sigma 0.001 --periodic",
    "transform deep water": "transform group.csv --depth inf --equation nlse",
    "windows": "windows gauge.csv --depth 2 --window 32s",
    "perturb": "perturb in_fiber.npz --raman 0.003 --distance 0.5",
    "modem": "modem modem.toml -o modem.npz",
    "transmit": "transmit modem.npz bits.txt --sample-rate 40 -o awg.csv",
    "receive": "receive modem.npz awg.csv --sent bits.txt",
}
MODEM = """
slot_ns = 3.0
power_dbm = -12.0
fiber = {time_scale_ps = 100.0, span_km = 50.0, spans = 4, beta2 = 21.7}
filters = {receiver_ghz = 12.0}
carriers = {count = 8, spacing_ghz = 0.5}
"""


def signature(function):
    """For each parameter: its name, its kind, and its default (None if it is required)."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(thing):
    if not inspect.isclass(thing):
        return {"call": signature(thing)} if callable(thing) else {}
    if issubclass(thing, enum.Enum):
        return {"values": {member.name: member.value for member in thing}}
    if issubclass(thing, Warning):
        return {}
    members = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    methods = {n: m for n, m in members.items() if inspect.isfunction(m) or inspect.ismethod(m)}
    # The methods of integrators and equations are internal: docs/api.md never listed them.
    if thing in (nft.Magnus, nft.CFQM, nft.Midpoint, nft.Kicks):
        members, methods = {"order": None}, {}
    if thing in (nft.NLSE, nft.Manakov, nft.KdV):
        members, methods = {}, {}
    return {
        "call": signature(thing),
        "attributes": sorted({*members, *(field.name for field in fields)}),
        "methods": {name: signature(method) for name, method in methods.items()},
    }


def names():
    public = {name: getattr(nft, name) for name in nft.__all__}
    public |= {f"plot.{name}": getattr(nft.plot, name) for name in [*nft.plot.__all__, "COLORS"]}
    terms = nft.perturbation
    public |= {f"perturbation.{name}": getattr(terms, name) for name in terms.__all__}
    return {name: describe(thing) for name, thing in public.items()}


def results():
    """The attributes of result types, which have no public name of their own."""
    wanted = ["Evidence", "NoiseMap", "Bias", "MonteCarloResult", "PhaseDesign", "ErrorRates"]
    wanted += ["Comparison", "Sweep", "Setup", "Study", "Curve", "PhysicalSolitons", "System"]
    wanted += ["Rates", "Adiabatic", "Check", "BandSpectrum", "SolitonTable", "Reception"]
    wanted += ["Envelope", "UnstableModes", "ErrorBars", "Report", "Footprint", "Stored", "Reading"]
    names()  # loads every module
    kinds = {
        name: kind
        for module in [m for key, m in sys.modules.items() if key.startswith("jaxnft.")]
        for name in wanted
        # The commands have a `Report` of their own, which no user meets.
        if (kind := vars(module).get(name)) and not kind.__module__.startswith("jaxnft.cli")
    }
    return {name: describe(kind)["attributes"] for name, kind in sorted(kinds.items())}


def choices(kind):
    return [member.value for member in kind] if isinstance(kind, enum.EnumType) else []


def flags():
    """For each command and flag: its default, and its choices if it has any."""
    root = typer.main.get_command(app)
    return {
        name: {
            flag: [
                getattr(p.default, "value", p.default) if not p.required else "required",
                choices(typing.get_type_hints(command.callback)[p.name]),
            ]
            for p in command.params
            for flag in [*p.opts, *p.secondary_opts]
        }
        for name, command in ({"": root} | root.commands).items()
    }


def paths(value, prefix=""):
    """The name of every field of a JSON value, with those of its parents."""
    if isinstance(value, list):
        return {prefix}.union(*(paths(item, prefix) for item in value[:4]))
    if isinstance(value, dict):
        return {prefix}.union(*(paths(item, f"{prefix}.{key}") for key, item in value.items()))
    return {prefix}


def released_fields(command):
    records = (json.loads((r / "surface.json").read_text(encoding="utf-8")) for r in RELEASES)
    return {field for record in records for field in record["json"].get(command, ())}


def write_inputs():
    """The files that `COMMANDS` read, in the current folder."""
    grid = nft.Grid(96, 24.0)
    sech = 1 / np.cosh(grid.t)
    np.save("stack.npy", np.outer([1j, 0.2], sech))
    np.save("wave.npy", 2 * sech**2)
    np.save("period.npy", np.full(32, 1 + 0j))
    np.save("field.npy", (4 + 0j) * sech)
    nft.save("q.npz", nft.Pulse(sech, grid))
    nft.save("in_fiber.npz", nft.Pulse(sech, grid), nft.Fiber(time_scale_ps=1.0))
    t = np.arange(256) / 4
    elevations = {
        "gauge.csv": 0.2 / np.cosh(0.6 * (t - 32)) ** 2,
        "group.csv": 0.1 * np.cos(np.pi * t) / np.cosh((t - 32) / 3),
    }
    for name, elevation in elevations.items():
        header = "time (s),elevation (m)"
        np.savetxt(name, np.c_[t, elevation], delimiter=",", header=header, comments="")
    Path("modem.toml").write_text(MODEM, encoding="utf-8")
    Path("bits.txt").write_text("0110" * 100, encoding="utf-8")


def json_fields(commands=COMMANDS):
    fields = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        for name in commands:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                assert main([*COMMANDS[name].split(), "--json"]) == 0, name
            fields[name] = sorted(paths(json.loads(output.getvalue())))
    return fields


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    record = {"names": names(), "results": results(), "flags": flags(), "json": json_fields()}
    lines = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for part, entries in record.items()
    ]
    with open(Path(sys.argv[1], "surface.json"), "x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
