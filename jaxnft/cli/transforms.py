"""The jobs of `jaxnft transform` and `jaxnft synthesize`."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft._support import checks
from jaxnft.cli import inputs
from jaxnft.cli.options import FiberOptions, MethodName, Numbers, Source, complex_list
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.io.arrays import MAX_VALUES
from jaxnft.io.store import Stored
from jaxnft.scattering.discrete import describe_rounding
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.trace_formula import fine_enough
from jaxnft.types.sampling import warn_if_poorly_sampled
from jaxnft.types.spectra import Status


def _stacked(spectra: list[nft.DiscreteSpectrum]) -> nft.DiscreteSpectrum:
    """One spectrum with a leading axis, padded as a batched search would pad it."""
    slots = max(s.status.size for s in spectra)

    def padded(s: nft.DiscreteSpectrum) -> nft.DiscreteSpectrum:
        missing = (0, slots - s.status.size)
        lam, b, residues = (
            np.pad(x, missing, constant_values=np.nan) for x in (s.eigenvalues, s.b, s.residues)
        )
        status = np.pad(s.status, missing, constant_values=Status.EMPTY.value)
        return nft.DiscreteSpectrum(lam, b, residues, status, s.evidence)

    return jax.tree.map(lambda *parts: np.stack(parts), *map(padded, spectra))


def _spectrum_data(s: nft.DiscreteSpectrum) -> dict[str, Any]:
    names = [Status(code).name for code in s.status]
    data = {"eigenvalues": s.eigenvalues, "b": s.b, "residues": s.residues, "status": names}
    if s.evidence is None:
        return data
    return data | {"evidence": vars(s.evidence) | {"status": Status(int(s.evidence.status)).name}}


def _spectrum_text(s: nft.DiscreteSpectrum, title: str) -> list[str | Table]:
    rows = [
        (k + 1, s.eigenvalues[k], s.b[k], s.residues[k], Status(code).name)
        for k, code in enumerate(s.status)
    ]
    headers = ("k", "eigenvalue λ", "b", "residue", "status")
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
    q, grid = inputs.pulse_from(source, fiber, stack=True)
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

    spectra = [
        jax.device_get(
            nft.discrete_spectrum(pulse, grid, [] if defocusing else guesses, method=solver)
        )
        for pulse in np.atleast_2d(q)
    ]
    xi = np.linspace(-reach, reach, points)
    continuous = nft.continuous_spectrum(q, grid, xi, focusing=not defocusing, method=integrator)
    continuous = jax.device_get(continuous)
    discrete = spectra[0] if q.ndim == 1 else _stacked(spectra)

    text: list[str | Table] = [f"{source.file}: {inputs.grid_text(grid)}"]
    for i, spectrum in enumerate(() if defocusing else spectra):
        text += _spectrum_text(spectrum, "Discrete spectrum" if q.ndim == 1 else f"Pulse {i}")
    text.append(
        f"Continuous spectrum: {points} points in |ξ| ≤ {reach:.5g}; the largest |b| is "
        f"{np.abs(continuous.b).max():.5g}."
    )
    if points < 4 or not fine_enough(xi, grid.duration):
        needed = max(math.ceil(2 * reach * grid.duration / math.pi) + 1, 4)
        text.append(f"To synthesize the pulse from it, use --xi-points {needed} or more.")
    data: dict[str, Any] = {"file": source.file, "grid": inputs.grid_data(grid)}
    data |= _spectrum_data(discrete) if q.ndim == 1 else {"pulses": [*map(_spectrum_data, spectra)]}

    def draw(figure: Any) -> None:
        figure.set_size_inches(12, 3.8)
        left, middle, right = figure.subplots(1, 3)
        nft.plot.pulse(q, grid, ax=left, title=printable(source.file))
        nft.plot.spectrum(discrete, ax=middle, title="Eigenvalues")
        nft.plot.continuous(continuous, ax=right, title="Continuous spectrum")

    items = grid, discrete, continuous, integrator
    return Report(data | {"continuous": vars(continuous)}, text, draw, items)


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


def _saved_spectrum(file: str) -> tuple[Any, Any, nft.Grid | None, Integrator]:
    saved = nft.load(file)
    source = _found(saved) or saved.design or saved.constellation
    if source is None and saved.continuous is None:
        raise ValueError(f"{file} holds no spectrum. Make one with `jaxnft transform --output`.")
    if source is not None and saved.discrete is None:
        source = nft.DiscreteSpectrum(source.eigenvalues, source.b)
    holder = saved.pulse or saved.design
    grid = saved.grid or (holder.grid if holder else None)
    return source, saved.continuous, grid, saved.method or nft.Magnus()


def backward(
    file: str | None,
    eigenvalues: Numbers,
    b: Numbers,
    samples: int | None,
    duration: float | None,
    center: float | None,
    method: MethodName | None,
) -> Report:
    lam = complex_list(eigenvalues)
    if (file is None) == (lam is None) or (file is not None and b):
        raise ValueError("Give either a saved spectrum, or --eigenvalues with --b.")
    if file is not None:
        discrete, continuous, grid, integrator = _saved_spectrum(file)
    else:
        discrete = nft.DiscreteSpectrum(lam, complex_list(b) or np.ones(len(lam or ())))
        continuous, grid, integrator = None, None, nft.Magnus()
    if method is not None:
        integrator = inputs.integrator_from(method)
    if grid is None and samples is not None and duration is not None:
        grid = nft.Grid(samples, duration)
    elif grid is None:
        if discrete is None or discrete.b is None or not np.all(discrete.valid):
            raise ValueError("This spectrum comes with no grid. Give --samples and --duration.")
        grid = nft.Grid.for_solitons(discrete.eigenvalues, discrete.b)
        grid = dataclasses.replace(grid, n=2 * grid.n)
    given = {"n": samples, "duration": duration, "center": center}
    grid = dataclasses.replace(grid, **{k: v for k, v in given.items() if v is not None})  # type: ignore[arg-type]
    checks.count("--samples", grid.n, most=checks.MAX_SAMPLES)

    q = np.asarray(nft.inverse(grid, continuous=continuous, discrete=discrete, method=integrator))
    warn_if_poorly_sampled(q, grid, band_limited=integrator.band_limited)
    energy = (np.abs(q) ** 2).sum(-1) * grid.dt
    rows = zip(range(energy.size), energy.ravel(), np.abs(q).max(-1).ravel(), strict=True)
    text: list[str | Table] = [
        inputs.grid_text(grid),
        Table("Synthesized", ("pulse", "energy", "peak |q|"), rows),
    ]

    def draw(figure: Any) -> None:
        nft.plot.pulse(q, grid, ax=figure.subplots(), title=file and printable(file))

    data = {"grid": inputs.grid_data(grid), "energy": energy, "t": grid.t, "q": q}
    return Report(data, text, draw, [nft.Pulse(q, grid)])
