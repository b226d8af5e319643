"""The job of `jaxnft synthesize`."""

import dataclasses
from typing import Any

import numpy as np

import jaxnft as nft
from jaxnft.base import checks
from jaxnft.cli import inputs, spectra
from jaxnft.cli.numbers import complex_list
from jaxnft.cli.options import EquationName, MethodName, Numbers
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.equations.base import Equation
from jaxnft.io.store import Stored
from jaxnft.scattering.continuous.trace_formula import winding
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.types.spectra import Status


def _found(saved: Stored) -> nft.DiscreteSpectrum | None:
    """The saved eigenvalues, without the guesses that led to none of their own."""
    s = saved.discrete
    continuous = saved.continuous
    if s is None or s.status is None or s.evidence is not None:
        return s
    lost = np.isin(s.status, [Status.DUPLICATE, Status.LEFT_HALF_PLANE])
    s = dataclasses.replace(s, status=np.where(lost, Status.EMPTY.value, s.status))
    if continuous is None or continuous.a is None or not continuous.focusing:
        return s
    if (winding(np.asarray(continuous.a)) > s.valid.sum(-1) + 0.5).any():
        checks.warn(
            "a(ξ) shows more eigenvalues than the guesses found, and the pulse lacks those. "
            "For all of it, transform without --guess."
        )
    return s


def _saved_spectrum(
    file: str, saved: Stored
) -> tuple[Any, Any, nft.Grid | None, Integrator, Equation]:
    if saved.periodic is not None:
        raise ValueError(f"{file} holds a periodic spectrum, which has no synthesis.")
    source: Any = _found(saved) or saved.design or saved.constellation
    if source is None and saved.continuous is None:
        raise ValueError(f"{file} holds no spectrum. Make one with `jaxnft transform --output`.")
    if source is not None and saved.discrete is None:
        source = nft.DiscreteSpectrum(source.eigenvalues, source.b)
    holder = saved.pulse or saved.design
    grid = saved.grid or (holder.grid if holder else None)
    return source, saved.continuous, grid, saved.method or nft.Magnus(), saved.equation


def _amplitudes(b: Numbers, count: int, equation: Equation) -> np.ndarray:
    given = complex_list(b) or [1] * count + [0] * count * (equation.polarizations - 1)
    if equation.shape and len(given) != 2 * count:
        raise ValueError(f"--b needs {2 * count} numbers, all x and then all y; got {len(given)}.")
    return np.reshape(given, (*equation.shape, -1))


def backward(
    file: str | None,
    eigenvalues: Numbers,
    b: Numbers,
    samples: int | None,
    duration: float | None,
    center: float | None,
    method: MethodName | None,
    equation_name: EquationName | None,
) -> Report:
    lam = complex_list(eigenvalues)
    if (file is None) == (lam is None) or (file is not None and b):
        raise ValueError("Give either a saved spectrum, or --eigenvalues with --b.")
    saved = Stored() if file is None else nft.load(file)
    if file is not None:
        discrete, continuous, grid, integrator, equation = _saved_spectrum(file, saved)
        if equation_name is not None and inputs.equation_from(equation_name) != equation:
            raise ValueError(f"{file} belongs to the {equation.name} equation. Drop --equation.")
    else:
        equation = inputs.equation_from(equation_name)
        eigenvalue_array = np.array(lam)
        discrete = nft.DiscreteSpectrum(eigenvalue_array, _amplitudes(b, len(lam or ()), equation))
        continuous = None
        grid = None
        integrator = nft.Magnus()
    if method is not None:
        integrator = inputs.integrator_from(method)
    if grid is None and samples is not None and duration is not None:
        grid = nft.Grid(samples, duration)
    elif grid is None:
        if discrete is None or discrete.b is None or not np.all(discrete.valid):
            raise ValueError("This spectrum comes with no grid. Give --samples and --duration.")
        grid = nft.Grid.for_solitons(discrete.eigenvalues, discrete.b, equation=equation)
        grid = dataclasses.replace(grid, n=2 * grid.n)
    given = {"n": samples, "duration": duration, "center": center}
    grid = dataclasses.replace(grid, **{k: v for k, v in given.items() if v is not None})  # type: ignore[arg-type]
    checks.count("--samples", grid.n, most=checks.MAX_SAMPLES)

    if equation.real and continuous is None:
        q = np.asarray(nft.darboux(discrete.eigenvalues, discrete.b, grid, equation=equation))
    else:
        parts = {"continuous": continuous, "discrete": discrete}
        q = np.asarray(nft.inverse(grid, method=integrator, equation=equation, **parts))
    sampling_verdict(q, grid, equation, integrator)
    power = equation.power(q)
    energy = power.sum(-1) * grid.dt
    rows = zip(range(energy.size), energy.ravel(), np.sqrt(power.max(-1)).ravel(), strict=True)
    text: list[str | Table] = [
        inputs.grid_text(grid, equation),
        Table("Synthesized", ("pulse", "energy", "peak |q|"), rows),
    ]

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        title = file and printable(file)
        one = energy.size == 1
        nft.plot.pulse(q, grid, ax=ax, title=title, phase=one, units=saved.fiber, equation=equation)

    data = inputs.grid_data(grid, equation) | {"energy": energy, "t": grid.t, "q": q}
    items = nft.Pulse(q, grid), *filter(None, [saved.fiber])
    return Report(data | spectra.units_data(saved.fiber), text, draw, items, equation=equation)
