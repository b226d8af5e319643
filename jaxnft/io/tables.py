"""Results as CSV, for spreadsheets. `load` does not read them back."""

import csv
import dataclasses
import io
import math
from typing import Any

import numpy as np

from jaxnft.base.atomic import FilePath, atomic_write
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.equations.base import Equation
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid
from jaxnft.types.paths import Paths
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.pulse import Pulse
from jaxnft.types.solitons import SolitonTable
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status
from jaxnft.waves.water import Water


def _parts(name: str, values: Any, equation: Equation) -> dict[str, np.ndarray]:
    """Columns of shape (pulses, last axis), for each polarization and part."""
    rows = np.asarray(values, complex)
    rows = rows.reshape(
        rows[..., :1].size // equation.polarizations or 1, equation.polarizations, -1
    )
    axes = ("_x", "_y") if equation.shape else ("",)
    return {
        f"{name}{axis}_{part}": getattr(rows[:, i], attribute)
        for i, axis in enumerate(axes)
        for part, attribute in (("re", "real"), ("im", "imag"))
    }


def _of_eigenvalues(
    s: DiscreteSpectrum, fiber: Fiber | None, water: Water | None, equation: Equation
) -> dict[str, Any]:
    s = dataclasses.replace(s, equation=equation) if equation.background else s
    lam = np.asarray(s.eigenvalues, complex)
    status = np.zeros(lam.shape, int) if s.status is None else np.asarray(s.status)
    pulse, k = np.indices((lam.size // max(lam.shape[-1], 1), lam.shape[-1]))
    columns = {"pulse": pulse, "k": k + 1, "eigenvalue_re": lam.real, "eigenvalue_im": lam.imag}
    for name, values in (("b", s.b), ("residue", s.residues)):
        columns |= {} if values is None else _parts(name, values, equation)
    if equation.is_dark:
        columns |= {"depth": np.asarray(s.depths), "velocity": np.asarray(s.velocities)}
        columns |= {} if fiber is None else fiber.dark_solitons(s)._asdict()
    elif fiber is not None and fiber.equation.focusing and not equation.background:
        columns |= fiber.solitons(s)._asdict()
    if water is not None and equation.real:
        columns["height_m"] = np.asarray(water.heights(s))
    columns["status"] = np.array([code.name for code in Status])[status]
    if s.b is not None:
        phases = np.moveaxis(equation.with_axis(np.asarray(s.phases)), -2, 0)
        names = ("phase_x", "phase_y") if equation.shape else ("phase",)
        columns |= {"position": np.asarray(s.positions)} | dict(zip(names, phases, strict=True))
    if s.errors is not None:
        of_b = np.moveaxis(equation.with_axis(np.asarray(s.errors.b)), -2, 0)
        names = ("b_x_error", "b_y_error") if equation.shape else ("b_error",)
        columns["eigenvalue_error"] = np.asarray(s.errors.eigenvalues)
        columns |= dict(zip(names, of_b, strict=True))
    return {name: np.ravel(x)[status.ravel() != Status.EMPTY] for name, x in columns.items()}


def _of_samples(pulse: Pulse, equation: Equation) -> dict[str, Any]:
    columns: dict[str, Any] = _parts("q", pulse.q, equation)
    count, t = np.indices(next(iter(columns.values())).shape)
    columns = ({"pulse": count} if count.any() else {}) | {"t": pulse.grid.t[t]} | columns
    return {
        name.replace("q_x", "Ex").replace("q_y", "Ey"): x.ravel() for name, x in columns.items()
    }


def of_record(elevation: EitherArray, grid: Grid) -> dict[str, np.ndarray]:
    """As a gauge would write it, with a column for each record of a stack."""
    rows = np.reshape(elevation, (-1, grid.n))
    names = [f"elevation {k} (m)" for k in range(len(rows))] if len(rows) > 1 else ["elevation (m)"]
    return {"time (s)": grid.t} | dict(zip(names, rows, strict=True))


def _of_points(p: PeriodicSpectrum) -> dict[str, Any]:
    def joined(main: Any, auxiliary: Any) -> np.ndarray:
        return np.concatenate([main, np.broadcast_to(auxiliary, np.shape(p.auxiliary))], axis=-1)

    points = joined(p.main, p.auxiliary)
    status = joined(p.status, p.auxiliary_status)
    columns = {
        "pulse": np.indices((math.prod(points.shape[:-1]), points.shape[-1]))[0],
        "spectrum": joined(np.full(np.shape(p.main), "main"), "auxiliary"),
        "point_re": points.real,
        "point_im": points.imag,
        "multiplicity": joined(p.multiplicity, p.auxiliary_multiplicity),
        "sign": joined(p.sign, 0),
        "status": np.array([code.name for code in Status])[status],
    }
    return {name: x.ravel()[np.isfinite(points).ravel()] for name, x in columns.items()}


def of_modes(p: BandSpectrum, water: Water | None) -> dict[str, np.ndarray]:
    """Each column has the shape (..., modes)."""
    edges = np.asarray(p.band_edges)
    columns: dict[str, Any] = {
        "band_from": edges[..., :-1:2],
        "gap_from": edges[..., 1::2],
        "gap_to": edges[..., 2::2],
    }
    columns |= {"auxiliary": p.auxiliary, "modulus": p.moduli, "amplitude": p.amplitudes}
    columns |= {"wavenumber": p.wavenumbers, "soliton": p.solitons, "closed": p.closed}
    columns |= {} if water is None else {"height_m": water.heights(p)}
    return {name: np.asarray(values) for name, values in columns.items()}


def _of_bands(p: BandSpectrum, water: Water | None) -> dict[str, Any]:
    pulse, mode = np.indices(np.reshape(p.auxiliary, (-1, p.auxiliary.shape[-1])).shape)
    columns = {"pulse": pulse, "mode": mode + 1} | of_modes(p, water)
    return {name: values.ravel() for name, values in columns.items()}


def _of_parts(p: BandSpectrum, grid: Grid, water: Water | None) -> dict[str, Any]:
    scale, seconds, metres = (1.0, "", "") if water is None else (water.scale, "_s", "_m")
    solitons = np.reshape(p.soliton_part, (-1, grid.n)) / scale
    pulse, sample = np.indices(solitons.shape)
    columns = {"pulse": pulse, f"time{seconds}": grid.t[sample], f"soliton_part{metres}": solitons}
    columns[f"rest{metres}"] = np.asarray(p.rest) / scale
    return {name: values.ravel() for name, values in columns.items()}


def of_solitons(table: SolitonTable, fiber: Fiber | None) -> dict[str, np.ndarray]:
    lam = table.eigenvalues
    seconds, metres = ("", "") if table.depth is None else ("_s", "_m")
    columns = {f"time{seconds}": table.times, f"height{metres}": table.heights}
    columns |= {f"level{metres}": table.levels} if table.equation.real else {}
    columns |= {f"discrepancy{metres}": table.discrepancies}
    columns |= {"eigenvalue_re": lam.real, "eigenvalue_im": lam.imag}
    if table.depth is not None and not table.equation.real:
        columns["frequency_hz"] = -lam.real / np.pi
    if fiber is not None:
        physical = fiber.solitons(DiscreteSpectrum(lam))
        columns |= physical._replace(position_ps=table.times * fiber.time_scale_ps)._asdict()
    return columns | {"accurate": table.accurate}


def _of_paths(paths: Paths, fiber: Fiber | None, water: Water | None) -> dict[str, Any]:
    lam = paths.eigenvalues
    field, k = np.indices(lam.shape)
    columns = {"field": field, "distance": paths.distances[field], "k": k + 1}
    columns |= {"eigenvalue_re": lam.real, "eigenvalue_im": lam.imag}
    columns |= _parts("b", paths.b, paths.equation) | {"position": paths.positions}
    if fiber is not None:
        columns |= paths.physical(fiber)._asdict()
    if water is not None and paths.equation.real:
        columns["height_m"] = np.asarray(
            water.heights(DiscreteSpectrum(lam, equation=paths.equation))
        )
    columns["accurate"] = paths.accurate[field]
    return {name: np.ravel(x)[np.isfinite(lam).ravel()] for name, x in columns.items()}


def write_csv(path: FilePath, items: dict[str, Any], equation: Equation) -> None:
    if "paths" in items:
        columns = _of_paths(items["paths"], items.get("fiber"), items.get("water"))
    elif "discrete" in items:
        units = items.get("fiber"), items.get("water")
        columns = _of_eigenvalues(items["discrete"], *units, equation)
    elif "solitons" in items:
        columns = of_solitons(items["solitons"], items.get("fiber"))
    elif {"bands", "grid"} <= items.keys() and items["bands"].soliton_part is not None:
        columns = _of_parts(items["bands"], items["grid"], items.get("water"))
    elif "bands" in items:
        columns = _of_bands(items["bands"], items.get("water"))
    elif "periodic" in items:
        columns = _of_points(items["periodic"])
    elif "pulse" in items:
        columns = _of_samples(items["pulse"], equation)
    else:
        raise ValueError(f"{path}: only eigenvalues or samples fit a CSV file. Use .npz or .mat.")
    write_columns(path, columns)


def write_columns(path: FilePath, columns: dict[str, np.ndarray]) -> None:
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "ascii", newline="")
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        csv.writer(text).writerow(columns)
        csv.writer(text).writerows(rows)
        text.detach()
