"""The job of `jaxnft perturb`."""

from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.base import checks
from jaxnft.cli import inputs, spectra
from jaxnft.cli.numbers import complex_list
from jaxnft.cli.options import FiberOptions, Numbers, Source, Terms
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.perturbation.catalogue import named_sum
from jaxnft.perturbation.first_order import Rates
from jaxnft.perturbation.simulated import simulated_path

_STOPS = 16  # at which the simulation is transformed: every second one of the prediction's

_HEADINGS = {
    "peak_power_mw_per_km": "peak power, mW/km",
    "frequency_ghz_per_km": "frequency, GHz/km",
    "delay_ps_per_km": "delay, ps/km",
    "phase_per_km": "phase, rad/km",
}


def _own_terms(rates: Rates, fiber: nft.Fiber | None) -> dict[str, tuple[str, Any]]:
    """For each JSON field, its heading and its values."""
    if fiber is None:
        return {k: (k, getattr(rates, k)) for k in ("amplitude", "frequency", "delay", "phase")}
    return {k: (_HEADINGS[k], values) for k, values in rates.per_km(fiber)._asdict().items()}


def perturb(
    source: Source,
    terms: Terms,
    distance: float | None,
    guess: Numbers,
    fiber_options: FiberOptions,
    drawn: bool,
) -> Report:
    signal = inputs.signal_from(source, fiber_options)
    q, grid = signal.pulse
    equation = signal.equation
    fiber = signal.fiber
    if (term := named_sum(vars(terms), fiber)) is None:
        raise ValueError("Name a perturbation, such as --raman 0.003 or --extra-loss 0.2.")
    found = nft.perturbation.rates(q, grid, term, complex_list(guess), equation=equation)
    rates = jax.device_get(found)
    data, text = spectra.opening(source.file, signal)
    lam = rates.spectrum.eigenvalues
    own = _own_terms(rates, fiber)
    if lam.size == 0:
        raise ValueError(f"{source.file} has no eigenvalue for a perturbation to move.")
    columns = [np.asarray(values) for _, values in own.values()]
    data |= {"eigenvalues": lam, "b": rates.spectrum.b}
    data["rates"] = {"eigenvalues": rates.eigenvalues, "b": rates.b} | dict(
        zip(own, columns, strict=True)
    )
    headers = "k", "λ", "dλ/dz", *(heading for heading, _ in own.values())
    rows = zip(range(1, lam.size + 1), lam, rates.eigenvalues, *columns, strict=True)
    text.append(Table("What the perturbation adds, per unit distance", headers, rows))
    if distance is None and not drawn:
        return Report(data, text)

    unit, name = (1.0, "z") if fiber is None else (fiber.distance_unit_km, "distance (km)")
    # By default, one period of the phase of the tallest soliton.
    z = np.pi / 2 / lam.imag.max() ** 2 if distance is None else distance / unit
    checks.positive("--distance", z)
    way = nft.perturbation.adiabatic(lam, rates.spectrum.b, grid, z, term, equation=equation)
    simulated = simulated_path(q, grid, z, term, lam, _STOPS, equation)
    predicted = np.asarray(way.path)
    distances = np.asarray(way.distances) * unit
    data |= {"distances": distances[::2], "predicted": predicted[::2], "simulated": simulated}
    data["radiation"] = way.radiation
    ends = zip(range(1, lam.size + 1), predicted[-1], simulated[-1], strict=True)
    text += [
        Table(f"λ at {name} = {z * unit:.5g}", ("k", "predicted", "simulated"), ends),
        "The prediction takes the solitons alone, which shed up to "
        f"{way.radiation:.1e} of their energy.",
    ]

    def draw(figure: Any) -> None:
        from jaxnft.plot.style import color_of, labeled_axes, legend

        figure.set_size_inches(10, 4)
        figure.suptitle(printable(source.file), parse_math=False)
        for ax, part, label in zip(
            figure.subplots(1, 2), (np.real, np.imag), ("Re λ", "Im λ"), strict=True
        ):
            labeled_axes(ax, name, label, None)
            for k in range(lam.size):
                style = {"color": color_of(k)}
                dots = ax.plot(
                    distances[::2],
                    part(simulated[:, k]),
                    "o",
                    mfc="none",
                    label="simulated",
                    **style,
                )
                line = ax.plot(distances, part(predicted[:, k]), label="predicted", **style)
                if k == 0:
                    legend(ax, [*line, *dots])

    return Report(data, text, draw)
