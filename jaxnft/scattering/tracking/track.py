"""Each eigenvalue and its b, followed through a stack of fields.

`searches.py` finds all eigenvalues of every field, and `identity.py` says which is which.
"""

import dataclasses

import jax
import numpy as np

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete.judgment import error_verdict, marked_discrete, search_verdict
from jaxnft.scattering.discrete.measurement import with_errors
from jaxnft.scattering.discrete.problem import Problem, check_method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.search.evidence import usual_order
from jaxnft.scattering.tracking import identity
from jaxnft.scattering.tracking.searches import search_along
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.paths import Event, Paths, event_arrays
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status


@verb
def track(
    fields: ArrayInput,
    grid: Grid,
    distances: ArrayInput | None = None,
    *,
    above: float = 0.0,
    progress: bool | None = None,
    equation: Equation = SCALAR,
) -> Paths:
    """Follow every eigenvalue through snapshots along a fiber, round trips, or a row of gauges.

    The result has `.eigenvalues`, `.b` and `.positions`, with a row for each field and a column for
    each soliton, and NaN where that is absent. It also has `.events`, `.energy_share`,
    `.physical(fiber)` and `.accurate`. Its shape depends on the values, so call it outside `jit`.

    Args:
        fields: samples, shape (Z, n), or in two polarizations (Z, 2, n).
        grid: their times.
        distances: the place of each field, rising or falling. By default, its number.
        above: follow only the eigenvalues with a greater Im λ, and leave out those that noise or
            dispersive waves make. A soliton is then born when it rises through this height.
            On a background it is the height of ζ = √(λ² ± ρ²).
        progress: whether to show a bar. By default, long calls on a terminal do.
        equation: `NLSE()`, `Manakov()` or `KdV()`.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> heights = jnp.array([1.2, 1.4, 1.6, 1.8])
    >>> paths = nft.track(heights[:, None] / jnp.cosh(grid.t)[None], grid, heights)
    >>> print(paths.eigenvalues.imag[:, 0].round(6))
    [0.7 0.9 1.1 1.3]
    >>> print(*(f"{event.kind} at {event.distance:.3f}" for event in paths.events))
    born at 1.500
    """
    # Convert and check.
    check_method(DEFAULT_METHOD, equation)
    fields = checks.known(
        as_pulse(fields, grid, equation, batched=True),
        "track chooses its shape from values: call it outside jit and vmap. For derivatives, give "
        "its eigenvalues to discrete_spectrum as guesses.",
    )
    if len(equation.batch_shape(fields)) != 1 or not len(fields):
        shape = ", ".join(map(str, ("Z", *equation.shape, grid.n)))
        raise ValueError(f"fields must be one stack, of shape ({shape}), got {fields.shape}.")
    places = _checked_distances(distances, len(fields))
    floor = checks.number("above", above, checks.nonnegative)

    # Run.
    problem = Problem(fields, grid, DEFAULT_METHOD, equation)
    levels = problem.levels()
    sampling = problem.sampling_verdict(levels)  # first, since it may explain a slow search
    found, parts = search_along(problem.at_unit_level(), progress)
    found = UnitLevel(equation).restored(found)
    is_whole = _is_whole(found)
    spectra = _above(found, floor)
    columns, events = identity.followed(_as_fields(spectra, places, is_whole, floor))

    # Report. Only the eigenvalues that are followed need to be accurate.
    measured = with_errors(spectra, fields, grid, DEFAULT_METHOD, levels, parts=parts)
    verdicts = sampling, search_verdict(found), error_verdict(measured, grid, DEFAULT_METHOD)
    is_accurate = np.asarray(marked_discrete(spectra, *verdicts).accurate)
    eigenvalues = _in_columns(spectra.eigenvalues, columns)
    heights = equation.as_bright(eigenvalues).imag - floor
    events = [_located(event, heights, places) for event in events]
    energy = equation.energy_density(fields).sum(-1) * grid.dt
    share = np.nansum(equation.soliton_energy(eigenvalues), -1) / np.where(energy, energy, 1)
    return Paths(
        eigenvalues=eigenvalues,
        b=_in_columns(spectra.b, columns),
        positions=_in_columns(_positions(spectra), columns),
        distances=places,
        energy_share=np.where(is_whole, share, np.nan),
        accurate=is_accurate & _is_clear(events, eigenvalues),
        **event_arrays(events),
        equation=equation,
    )


def _checked_distances(distances: ArrayInput | None, count: int) -> np.ndarray:
    if distances is None:
        return np.arange(count)
    places = checks.known(checks.as_real("distances", distances), "distances cannot be traced.")
    if places.shape != (count,):
        raise ValueError(f"distances must have one for each of {count} fields, got {places.shape}.")
    checks.finite("distances", places)
    is_onward = np.diff(places) * (places[-1] - places[0]) > 0
    if not is_onward.all():
        i = is_onward.argmin() + 1
        raise ValueError(
            f"distances must rise or fall throughout, but distances[{i}] is {places[i]:g}, after "
            f"{places[i - 1]:g}."
        )
    return places


def _is_whole(spectra: DiscreteSpectrum) -> np.ndarray:
    """For each field, whether its eigenvalues were counted, and as many found."""
    evidence = spectra.evidence
    assert evidence is not None
    is_counted = ~np.isin(evidence.status, [Status.INVALID_INPUT, Status.UNDERSAMPLED])
    return is_counted & (np.isfinite(spectra.eigenvalues).sum(-1) >= evidence.count)


def _above(spectra: DiscreteSpectrum, floor: float) -> DiscreteSpectrum:
    """With only the eigenvalues above the floor: in the usual order, and then empty slots."""
    is_kept = spectra.equation.as_bright(spectra.eigenvalues).imag > floor
    status = np.where(is_kept, Status.OK, Status.EMPTY)
    order = np.array([*map(usual_order, spectra.eigenvalues, status)])[:, : is_kept.sum(1).max()]

    def in_order(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, order if values.ndim == 2 else order[:, None], -1)

    emptied = dataclasses.replace(
        spectra,
        eigenvalues=np.where(is_kept, spectra.eigenvalues, complex(np.nan, np.nan)),
        status=np.where(is_kept, spectra.status, Status.EMPTY).astype(np.int32),
        evidence=None,
        _sensitivities=np.where(is_kept, spectra._sensitivities, 0),
    )
    return jax.tree.map(in_order, emptied)


@np.errstate(all="ignore")
def _positions(spectra: DiscreteSpectrum) -> np.ndarray:
    return np.asarray(spectra.positions)


def _as_fields(
    spectra: DiscreteSpectrum, distances: np.ndarray, is_whole: np.ndarray, floor: float
) -> list[identity.Field]:
    positions = _positions(spectra)

    def field(index: int) -> identity.Field:
        is_filled = np.isfinite(spectra.eigenvalues[index])
        lam = spectra.equation.as_bright(np.asarray(spectra.eigenvalues[index, is_filled]))
        return identity.Field(
            distance=distances[index],
            eigenvalues=lam - 1j * floor,
            positions=positions[index, is_filled],
            widths=0.5 / lam.imag,
            is_whole=is_whole[index],
        )

    return [field(index) for index in range(distances.size)]


def _in_columns(values: EitherArray, columns: list[np.ndarray]) -> np.ndarray:
    count = 1 + max(own.max(initial=-1) for own in columns)
    absent = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    table = np.full((*values.shape[:-1], count), absent)
    for row, source, own in zip(table, values, columns, strict=True):
        row[..., own] = source[..., : own.size]
    return table


def _located(event: Event, heights: np.ndarray, distances: np.ndarray) -> Event:
    """Midway between its two fields; or where a line through two heights meets the floor."""
    ends = distances[event.field - 1 : event.field + 1]
    distance = ends.mean()
    first = event.field if event.kind == "born" else event.field - 2
    if event.kind in ("born", "absorbed") and 0 <= first < distances.size - 1:
        near, far = heights[first : first + 2, event.solitons[0]]
        with np.errstate(all="ignore"):
            crossing = distances[first] + (distances[first + 1] - distances[first]) * near / (
                near - far
            )
        # A soliton that bends away from its line can put that outside.
        if np.isfinite(crossing) and (far > near) == (event.kind == "born"):
            distance = np.clip(crossing, ends.min(), ends.max())
    return event._replace(distance=float(distance))


def _is_clear(events: list[Event], eigenvalues: np.ndarray) -> np.ndarray:
    """For each field, whether its solitons can be told apart. One warning says where not."""
    unclear = [event for event in events if event.kind == "unclear"]
    fields = sorted({event.field for event in unclear})
    if unclear:
        heights = [eigenvalues[e.field - 1 : e.field + 1, e.solitons].imag for e in unclear]
        checks.warn(
            f"The stack is too coarse to tell which soliton is which in {len(fields)} of its "
            f"steps, first between fields {fields[0] - 1} and {fields[0]}, and up to Im λ = "
            f"{np.nanmax(heights):.3g}. See the events. Give more fields, or leave out low "
            "eigenvalues with `above`."
        )
    return ~np.isin(np.arange(len(eigenvalues)), fields)
