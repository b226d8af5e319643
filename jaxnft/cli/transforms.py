"""The jobs of `jaxnft transform` and `jaxnft synthesize`."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft._support import checks
from jaxnft.cli import inputs
from jaxnft.cli.options import EquationName, FiberOptions, MethodName, Numbers, Source, complex_list
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.equations.base import Equation
from jaxnft.io.arrays import MAX_VALUES
from jaxnft.io.store import Stored
from jaxnft.scattering.discrete import describe_rounding
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.trace_formula import fine_enough
from jaxnft.types.sampling import warn_if_poorly_sampled
from jaxnft.types.spectra import Status


def _one_of(spectra: nft.DiscreteSpectrum, index: tuple[int, ...]) -> nft.DiscreteSpectrum:
    """The spectrum of one pulse of a stack, without its padding."""
    one = jax.tree.map(lambda values: values[index], spectra)
    used = one.status != Status.EMPTY
    return jax.tree.map(lambda values: values[..., used] if np.ndim(values) else values, one)


def _spectrum_data(s: nft.DiscreteSpectrum) -> dict[str, Any]:
    names = [Status(code).name for code in s.status]
    data = {"eigenvalues": s.eigenvalues, "b": s.b, "residues": s.residues, "status": names}
    if s.evidence is None:
        return data
    return data | {"evidence": vars(s.evidence) | {"status": Status(int(s.evidence.status)).name}}


def _spectrum_text(s: nft.DiscreteSpectrum, title: str) -> list[str | Table]:
    b, residues = np.atleast_2d(s.b), np.atleast_2d(s.residues)
    rows = [
        (k + 1, s.eigenvalues[k], *b[:, k], *residues[:, k], Status(code).name)
        for k, code in enumerate(s.status)
    ]
    amplitudes = [*inputs.components("b", s.equation), *inputs.components("residue", s.equation)]
    headers = ("k", "eigenvalue λ", *amplitudes, "status")
    text: list[str | Table] = [Table(title, headers, rows) if rows else f"{title}: no eigenvalues."]
    if (evidence := s.evidence) is None:
        return [*text, "Only the guesses were followed, so there may be more eigenvalues."]
    verdict = Status(int(evidence.status))
    if verdict == Status.ILL_CONDITIONED:
        return [*text, describe_rounding(s)]
    return [
        *text,
        f"Evidence: the argument principle counts {int(evidence.count)} and {s.valid.sum()} were "
        f"found; of the energy {float(evidence.energy):.6g}, the balance leaves "
        f"{float(evidence.energy_error):.1e}.",
        "None was missed." if verdict == Status.OK else verdict.message,
    ]


def forward(
    source: Source,
    guess: Numbers,
    method: MethodName,
    xi_max: float | None,
    xi_points: int | None,
    defocusing: bool,
    fiber: FiberOptions,
) -> Report:
    q, grid, equation = inputs.signal_from(source, fiber, stack=True)
    guesses, solver = complex_list(guess), inputs.method_from(method)
    if defocusing and guesses:
        raise ValueError("A defocusing pulse has no eigenvalues: drop --guess.")
    reach = math.pi / (2 * grid.dt) if xi_max is None else xi_max
    checks.positive("--xi-max", reach)
    points = xi_points or min(2 * grid.n + 1, checks.MAX_SAMPLES)
    checks.count(
        "The size of the continuous spectrum", points * (q.size // grid.n), most=MAX_VALUES
    )
    integrator = inputs.integrator_from(method)

    xi, batch = np.linspace(-reach, reach, points), equation.batch_shape(q)
    discrete = nft.discrete_spectrum(
        q,
        grid,
        [] if defocusing else guesses,
        method=solver,
        max_eigenvalues="auto",
        equation=equation,
    )
    continuous = nft.continuous_spectrum(
        q, grid, xi, focusing=not defocusing, method=integrator, equation=equation
    )
    discrete, continuous = jax.device_get((discrete, continuous))
    spectra = [_one_of(discrete, index) for index in np.ndindex(batch)]

    text: list[str | Table] = [f"{source.file}: {inputs.grid_text(grid, equation)}"]
    for i, spectrum in enumerate(() if defocusing else spectra):
        text += _spectrum_text(spectrum, f"Pulse {i}" if batch else "Discrete spectrum")
    text.append(
        f"Continuous spectrum: {points} points in |ξ| ≤ {reach:.5g}; the largest |b| is "
        f"{equation.power(continuous.b).max() ** 0.5:.5g}."
    )
    if points < 4 or not fine_enough(xi, grid.duration):
        needed = max(math.ceil(2 * reach * grid.duration / math.pi) + 1, 4)
        text.append(f"To synthesize the pulse from it, use --xi-points {needed} or more.")
    data: dict[str, Any] = {"file": source.file, **inputs.grid_data(grid, equation)}
    data |= {"pulses": [*map(_spectrum_data, spectra)]} if batch else _spectrum_data(discrete)
    data["continuous"] = {name: v for name, v in vars(continuous).items() if name != "equation"}

    def draw(figure: Any) -> None:
        figure.set_size_inches(12, 3.8)
        left, middle, right = figure.subplots(1, 3)
        nft.plot.pulse(q, grid, ax=left, title=printable(source.file), equation=equation)
        nft.plot.spectrum(discrete, ax=middle, title="Eigenvalues")
        nft.plot.continuous(continuous, ax=right, title="Continuous spectrum")

    items = grid, discrete, continuous, integrator
    return Report(data, text, draw, items, equation=equation)


def _found(saved: Stored) -> nft.DiscreteSpectrum | None:
    """The saved eigenvalues, without the guesses that led to none of their own."""
    s, continuous = saved.discrete, saved.continuous
    if s is None or s.status is None or s.evidence is not None:
        return s
    lost = np.isin(s.status, [Status.DUPLICATE, Status.LEFT_HALF_PLANE])
    s = dataclasses.replace(s, status=np.where(lost, Status.EMPTY.value, s.status))
    if continuous is not None and continuous.a is not None and continuous.focusing:
        turns = np.angle(continuous.a[..., 1:] * continuous.a[..., :-1].conj()).sum(-1) / math.tau
        if (turns > s.valid.sum(-1) + 0.5).any():
            checks.warn(
                "a(ξ) shows more eigenvalues than the guesses found, and the pulse lacks those. "
                "For all of it, transform without --guess."
            )
    return s


def _saved_spectrum(file: str) -> tuple[Any, Any, nft.Grid | None, Integrator, Equation]:
    saved = nft.load(file)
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
    if file is not None:
        discrete, continuous, grid, integrator, equation = _saved_spectrum(file)
        if equation_name is not None and inputs.equation_from(equation_name) != equation:
            raise ValueError(f"{file} belongs to the {equation.name} equation. Drop --equation.")
    else:
        equation, eigenvalue_array = inputs.equation_from(equation_name), np.array(lam)
        discrete = nft.DiscreteSpectrum(eigenvalue_array, _amplitudes(b, len(lam or ()), equation))
        continuous, grid, integrator = None, None, nft.Magnus()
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

    q = np.asarray(
        nft.inverse(
            grid, continuous=continuous, discrete=discrete, method=integrator, equation=equation
        )
    )
    warn_if_poorly_sampled(q, grid, equation, band_limited=integrator.band_limited)
    power = equation.power(q)
    energy = power.sum(-1) * grid.dt
    rows = zip(range(energy.size), energy.ravel(), np.sqrt(power.max(-1)).ravel(), strict=True)
    text: list[str | Table] = [
        inputs.grid_text(grid, equation),
        Table("Synthesized", ("pulse", "energy", "peak |q|"), rows),
    ]

    def draw(figure: Any) -> None:
        nft.plot.pulse(
            q, grid, ax=figure.subplots(), title=file and printable(file), equation=equation
        )

    data = inputs.grid_data(grid, equation) | {"energy": energy, "t": grid.t, "q": q}
    return Report(data, text, draw, [nft.Pulse(q, grid)], equation=equation)
