"""The jobs of `jaxnft transform` and `jaxnft synthesize`."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft._support import checks
from jaxnft.cli import inputs, panels, spectra
from jaxnft.cli.options import (
    EquationName,
    FiberOptions,
    MethodName,
    Numbers,
    Slots,
    Source,
    complex_list,
)
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.equations.base import Equation
from jaxnft.io.formats.base import MAX_VALUES
from jaxnft.io.store import Stored
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.trace_formula import fine_enough
from jaxnft.types.sampling import warn_if_poorly_sampled
from jaxnft.types.spectra import Status

_MOST_SAMPLES = 2**23  # which takes 11 GB


def _points(signal: inputs.Signal, xi_points: int | None) -> int:
    """How many ξ there are. What would not fit the memory is refused before any work."""
    size, count = signal.equation.polarizations, signal.q.size // signal.grid.n
    kind = "a pulse" + " in two polarizations" * (size > 1)
    checks.count(f"The number of samples of {kind}", signal.grid.n, most=_MOST_SAMPLES // size**2)
    points = checks.count(
        "--xi-points", xi_points or 2 * signal.grid.n + 1, most=2 * _MOST_SAMPLES + 1
    )
    if points * count > MAX_VALUES:
        raise ValueError(
            f"The continuous spectrum would have {points * count:,} values, above the limit of "
            f"{MAX_VALUES:,}. Use fewer --xi-points."
        )
    return points


def _in_slots(signal: inputs.Signal, slots: Slots) -> tuple[inputs.Signal, dict[str, Any], str]:
    if slots.slot is None or signal.equation.batch_shape(signal.q):
        raise ValueError("Slots need --slot, and one capture: choose from a stack with --index.")
    slot, whole = inputs.time_from("--slot", slots.slot, signal.fiber), signal.grid
    first = slots.first_slot and inputs.time_from("--first-slot", slots.first_slot, signal.fiber)
    (q, grid), centers = signal.pulse.cut(slot, None if first == "" else first)
    start, left = centers[0] - slot / 2, whole.n - grid.n * len(q)
    text = f"Cut into {len(q)} slots of {slot:.6g} from t = {start:.6g}, each centered on t = 0; "
    data = {"slot": slot, "centers": centers, "samples_left_out": left}
    return signal._replace(q=q, grid=grid), {"slots": data}, text + f"{left} samples are left out."


def forward(
    source: Source,
    guess: Numbers,
    method: MethodName,
    xi_max: float | None,
    xi_points: int | None,
    defocusing: bool,
    slots: Slots,
    fiber: FiberOptions,
) -> Report:
    signal = inputs.signal_from(source, fiber, stack=True)
    data, text = spectra.opening(source.file, signal)
    if slots != Slots():
        signal, cuts, line = _in_slots(signal, slots)
        data, text = data | inputs.grid_data(signal.grid, signal.equation) | cuts, [*text, line]
    (q, grid, equation, _), units = signal, signal.fiber
    guesses, solver = complex_list(guess), inputs.method_from(method)
    defocusing |= units is not None and not units.equation.focusing
    if defocusing and guesses:
        raise ValueError("A defocusing pulse has no eigenvalues: drop --guess.")
    reach = math.pi / (2 * grid.dt) if xi_max is None else xi_max
    checks.positive("--xi-max", reach)
    points, integrator = _points(signal, xi_points), inputs.integrator_from(method)

    xi, batch = np.linspace(-reach, reach, points), equation.batch_shape(q)
    discrete = jax.device_get(
        nft.discrete_spectrum(
            q,
            grid,
            [] if defocusing else guesses,
            method=solver,
            max_eigenvalues="auto",
            equation=equation,
        )
    )
    continuous = jax.device_get(
        nft.continuous_spectrum(
            q, grid, xi, focusing=not defocusing, method=integrator, equation=equation
        )
    )
    found, lines = spectra.described(discrete, None if defocusing else units)
    text += ["With normal dispersion there are no eigenvalues."] if defocusing else lines
    text.append(
        f"Continuous spectrum: {points} points in |ξ| ≤ {reach:.5g}; the largest |b| is "
        f"{equation.power(continuous.b).max() ** 0.5:.5g}."
    )
    if points < 4 or not fine_enough(xi, grid.duration):
        needed = max(math.ceil(2 * reach * grid.duration / math.pi) + 1, 4)
        text.append(f"To synthesize the pulse from it, use --xi-points {needed} or more.")
    data |= found
    data["continuous"] = {name: v for name, v in vars(continuous).items() if name != "equation"}

    def draw(figure: Any) -> None:
        figure.set_size_inches(13.5, 4.3)
        left, middle, right = figure.subplots(1, 3)
        title = printable(source.file)
        nft.plot.pulse(q, grid, ax=left, title=title, phase=not batch, equation=equation)
        nft.plot.spectrum(discrete, ax=middle, title="Eigenvalues")
        nft.plot.continuous(continuous, ax=right, title="Continuous spectrum")
        panels.add_units(units, time=left, eigenvalues=middle, xi=right)

    items = grid, discrete, continuous, integrator, *filter(None, [units])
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


def _saved_spectrum(
    file: str, saved: Stored
) -> tuple[Any, Any, nft.Grid | None, Integrator, Equation]:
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
        ax, title, one = figure.subplots(), file and printable(file), energy.size == 1
        nft.plot.pulse(q, grid, ax=ax, title=title, phase=one, equation=equation)
        panels.add_units(saved.fiber, time=ax)

    data = inputs.grid_data(grid, equation) | {"energy": energy, "t": grid.t, "q": q}
    items = nft.Pulse(q, grid), *filter(None, [saved.fiber])
    return Report(data | spectra.units_data(saved.fiber), text, draw, items, equation=equation)
