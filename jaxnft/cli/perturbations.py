"""The job of `jaxnft perturb`."""

from typing import Any, NamedTuple

import jax
import numpy as np

import jaxnft as nft
from jaxnft.base import checks
from jaxnft.cli import inputs, paths, spectra
from jaxnft.cli.numbers import complex_list, real_list
from jaxnft.cli.options import FiberOptions, Field, Numbers, Terms
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.io.dispersion import read_dispersion
from jaxnft.perturbation.adiabatic_equations import STOPS
from jaxnft.perturbation.first_order import Rates
from jaxnft.perturbation.names import named_sum
from jaxnft.types.paths import Paths
from jaxnft.types.perturbation import Perturbation

_COMPARED = 16  # steps between the rows of "simulated" and "predicted"

_HEADINGS = {
    "peak_power_mw_per_km": "peak power, mW/km",
    "frequency_ghz_per_km": "optical frequency, GHz/km",
    "delay_ps_per_km": "delay, ps/km",
    "phase_per_km": "phase, rad/km",
    "wavelength_nm_per_km": "red shift, nm/km",
}


class Way(NamedTuple):
    """How to follow the solitons."""

    distance: float | None
    snapshots: int
    above: float


def _term_from(terms: Terms, fiber: nft.Fiber | None) -> Perturbation:
    values = vars(terms) | {"betas": real_list("--betas", terms.betas)}
    if terms.dispersion_table is not None:
        values["dispersion_table"] = read_dispersion(terms.dispersion_table)
    if (term := named_sum(values, fiber)) is None:
        raise ValueError("Name a perturbation, such as --raman 0.003 or --extra-loss 0.2.")
    return term


def _described_rates(rates: Rates, fiber: nft.Fiber | None) -> spectra.Described:
    lam = rates.spectrum.eigenvalues
    equation = rates.spectrum.equation
    if fiber is None or equation.background:  # which has only normalized rates
        names = (
            ("amplitude", "delay")
            if equation.is_dark
            else ("amplitude", "frequency", "delay", "phase")
        )
        own = {name: getattr(rates, name) for name in names}
        columns = dict(own)
    else:
        physical = rates.per_km(fiber)
        own = physical._asdict() | {"wavelength_nm_per_km": rates.wavelength_nm_per_km(fiber)}
        columns = {_HEADINGS[name]: values for name, values in own.items()}
        # The field's frequency offset rises as the light's frequency falls.
        columns[_HEADINGS["frequency_ghz_per_km"]] = -physical.frequency_ghz_per_km
    data = {"eigenvalues": lam, "b": rates.spectrum.b}
    data["rates"] = {"eigenvalues": rates.eigenvalues, "b": rates.b} | own
    values = map(np.asarray, columns.values())
    rows = zip(range(1, lam.size + 1), lam, rates.eigenvalues, *values, strict=True)
    title = "What the perturbation adds, per unit distance"
    title += " (normalized)" * bool(fiber and equation.background)
    return data, [Table(title, ("k", "λ", "dλ/dz", *columns), rows)]


def _predicted(
    rates: Rates, signal: inputs.Signal, z: float, term: Perturbation
) -> tuple[np.ndarray, float, str]:
    """The path and the radiation by the adiabatic theory, whose failure loses no simulation."""
    start = rates.spectrum
    nothing = np.full((STOPS + 1, start.eigenvalues.size), complex(np.nan, np.nan))
    if signal.equation.background:
        return nothing, np.nan, "On a background the adiabatic theory gives no prediction."
    try:
        way = nft.perturbation.adiabatic(
            start.eigenvalues, start.b, signal.grid, z, term, equation=signal.equation
        )
    except ValueError as error:
        checks.warn(f"The adiabatic theory gives no prediction. {error}")
        return nothing, np.nan, "There is no prediction."
    shed = f"which shed up to {way.radiation:.1e} of their energy."
    return (
        np.asarray(way.path),
        float(way.radiation),
        f"The prediction takes the solitons alone, {shed}",
    )


def _of_first_solitons(tracked: Paths, eigenvalues: np.ndarray) -> np.ndarray:
    """The paths that start at these eigenvalues. One that is not followed is NaN."""
    table = np.pad(tracked.eigenvalues, ((0, 0), (0, 1)), constant_values=complex(np.nan, np.nan))
    heights = tracked.equation.as_bright(eigenvalues).imag
    is_same = np.abs(eigenvalues[:, None] - table[:1]) < 1e-3 * heights[:, None]
    return table[:, np.where(is_same.any(1), is_same.argmax(1), -1)]


def perturb(
    source: Field, terms: Terms, way: Way | None, guess: Numbers, fiber_options: FiberOptions
) -> Report:
    signal = inputs.with_solitons(source, fiber_options)
    q, grid = signal.pulse
    equation = signal.equation
    fiber = signal.fiber
    term = _term_from(terms, fiber)
    found = nft.perturbation.rates(q, grid, term, complex_list(guess), equation=equation)
    rates = jax.device_get(found)
    lam = rates.spectrum.eigenvalues
    if lam.size == 0 and (way is None or way.distance is None):
        raise ValueError(f"{source.file} has no eigenvalue for a perturbation to move.")
    data, text = spectra.opening(source.file, signal)
    of_rates, tables = _described_rates(rates, fiber)
    data |= of_rates
    text += tables
    if way is None:
        return Report(data, text)

    unit, name = (1.0, "z") if fiber is None else (fiber.distance_unit_km, "distance (km)")
    # By default, one period of the phase of the tallest soliton.
    heights = equation.as_bright(lam).imag
    z = np.pi / 2 / heights.max() ** 2 if way.distance is None else way.distance / unit
    checks.positive("--distance", z)
    stride = -(-(way.snapshots - 1) // _COMPARED)
    stops = np.linspace(0, z, stride * _COMPARED + 1)
    fields = nft.propagate(q, grid, z, at=stops, perturbation=term, equation=equation)
    tracked = nft.track(fields, grid, stops, above=way.above, equation=equation)
    simulated = _of_first_solitons(tracked, lam)[::stride]
    predicted, radiation, remark = _predicted(rates, signal, z, term)
    data |= {"distances": stops[::stride] * unit, "simulated": simulated, "radiation": radiation}
    data["predicted"] = predicted[:: STOPS // _COMPARED]
    columns = {"k": range(1, lam.size + 1), "predicted": predicted[-1], "simulated": simulated[-1]}
    if equation.background:
        del columns["predicted"]
    ends = zip(*columns.values(), strict=True)
    text += [Table(f"λ at {name} = {z * unit:.5g}", list(columns), ends), remark]
    of_paths, tables = paths.described(tracked, signal)
    along = signal._replace(q=np.asarray(fields))

    def draw(figure: Any) -> None:
        paths.draw(figure, along, tracked, printable(source.file), predicted)

    items = along.pulse, tracked, *signal.media
    return Report(data | of_paths, text + tables, draw, items, equation=equation)
