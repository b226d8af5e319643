"""Which pulses of a call have their errors measured, and by which program."""

import dataclasses
import functools
import math

import jax
import numpy as np
from jax import Array

from jaxnft.base.tracing import fixed
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.base.xla.loops import ladder
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import PIECE_WORK, evaluate
from jaxnft.dispatch.padding import padded_size
from jaxnft.dispatch.threads import in_parallel
from jaxnft.dispatch.verdicts import possibly
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import errors, kick_sweep, roots
from jaxnft.scattering.discrete.levels import Levels
from jaxnft.scattering.discrete.newton import Roots
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators import finer
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.padded import can_pad, padded
from jaxnft.scattering.sampling_verdicts import measured_levels
from jaxnft.scattering.search import crowd
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import DiscreteErrors, DiscreteSpectrum


def is_in_doubt(sensitivities: EitherArray, change: EitherArray, dt: float) -> EitherArray:
    """For each pulse, whether the bound on its errors is above what `.accurate` allows."""
    largest = sensitivities.max(-1)
    cleared = largest * namespace(change).broadcast_to(change, largest.shape) < dt
    return (largest != 0) & ~cleared  # NaN is not cleared


def with_errors(
    spectrum: DiscreteSpectrum,
    q: Array,
    grid: Grid,
    method: Method,
    levels: Levels | None = None,
    *,
    everywhere: bool = False,
    parts: int = 1,
) -> DiscreteSpectrum:
    """With `.errors`: measured `everywhere`, or else for the pulses in doubt, and 0 for the others.

    If none is known to be in doubt, they stay None. A search may have cut each cell into `parts`.
    """
    equation = spectrum.equation
    if spectrum.status.size == 0:
        none = _zeros(spectrum) if everywhere else None
        return dataclasses.replace(spectrum, errors=none)
    needed = None
    if not everywhere:
        if not method.band_limited:
            return spectrum
        change = (levels or measured_levels(q, grid.dt, equation, method)).change
        needed = evaluate(is_in_doubt, spectrum._sensitivities, change, grid.dt)
        if not possibly(needed):
            return spectrum

    unit = UnitLevel(equation)
    q = unit.values(q)
    grid = unit.grid(grid)
    found = unit.spectrum(errors.essentials(spectrum))
    reference = finer.reference_for(method)
    size = finer.finer_size(grid.n * parts)
    measured = dispatcher.measure(
        lambda q, found: errors.measured(q, found, needed, grid.start, grid.dt, reference, size),
        lambda q, found: _of_known_pulses(q, found, needed, grid, reference, size),
        q,
        found,
    )
    if not method.band_limited:
        measured = evaluate(_exact_for_steps, measured, fixed(q), found)
    restored = unit.restored(dataclasses.replace(found, errors=measured))
    return dataclasses.replace(spectrum, errors=restored.errors)


def _zeros(spectrum: DiscreteSpectrum) -> DiscreteErrors:
    return DiscreteErrors(
        eigenvalues=np.zeros(spectrum.eigenvalues.shape),
        b=np.zeros(spectrum.b.shape),
        positions=np.zeros(spectrum.eigenvalues.shape),
        phases=np.zeros(spectrum.b.shape),
    )


def _exact_for_steps(
    measured: DiscreteErrors, q: EitherArray, found: DiscreteSpectrum
) -> DiscreteErrors:
    """`Midpoint` leaves only rounding in a pulse with jumps: its distance from itself."""
    xp = namespace(q, found.b)
    batch = found.status.shape[:-1]
    jumps = xp.broadcast_to(finer.has_jumps(q, found.equation), batch)

    def chosen(rounding: EitherArray, other: EitherArray) -> EitherArray:
        return xp.where(jumps.reshape(batch + (1,) * (other.ndim - len(batch))), rounding, other)

    return jax.tree.map(chosen, errors.distances(found, found, 1), measured)


def _of_known_pulses(
    q: np.ndarray,
    found: DiscreteSpectrum,
    needed: EitherArray | None,
    grid: Grid,
    reference: Integrator,
    size: int,
) -> DiscreteErrors:
    """The `needed` pulses are gathered into pieces of one size, which run on all cores."""
    equation = found.equation
    *batch, count = found.status.shape
    if not batch:
        return _of_one_pulse(q, found, grid, reference, size)
    total = math.prod(batch)
    q = np.broadcast_to(q, (*batch, *equation.shape, grid.n))
    q, rows = jax.tree.map(lambda x: x.reshape(total, *x.shape[len(batch) :]), (q, found))
    places = np.arange(total) if needed is None else np.flatnonzero(needed)
    one_by_one = count > crowd.FEW

    def of_piece(piece: np.ndarray) -> DiscreteErrors:
        pulses, spectra = jax.tree.map(lambda x: x[piece[0] if one_by_one else piece], (q, rows))
        if one_by_one:
            return _of_one_pulse(pulses, spectra, grid, reference, size)
        return errors.measured(pulses, spectra, None, grid.start, grid.dt, reference, size)

    width = 1 if one_by_one else _piece_size(places.size, count, size, reference, equation)
    pieces = np.resize(places, (-(-places.size // width), width))  # the last one repeats a few
    results = _zeros(rows)
    threads = 1 if len(pieces) == 1 else None
    for piece, own in zip(pieces, in_parallel(of_piece, pieces, threads), strict=True):
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(own), strict=True):
            whole[piece] = part
    return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), results)


def _piece_size(
    pulses: int, count: int, size: int, reference: Integrator, equation: Equation
) -> int:
    """A few pulses; or where there are many, as many as fill a core's lanes or its cache."""
    if roots.is_swept(reference, equation):
        large = kick_sweep.chunk_size(size, count)
    else:
        work = count * size * equation.polarizations
        large = 1 << max((PIECE_WORK // work).bit_length() - 1, 0)
    return large if pulses >= 2 * large else min(large, errors.FEW_PULSES, ladder(pulses))


def _of_one_pulse(
    q: np.ndarray, found: DiscreteSpectrum, grid: Grid, reference: Integrator, size: int
) -> DiscreteErrors:
    """By programs that other lengths share."""
    equation = found.equation
    width = grid.duration / size
    samples = equation.in_sample_units(finer.on_cells(q, size, equation), width)
    x = np.asarray(found.eigenvalues) * width
    moved = None
    if x.size > crowd.FEW and equation.root_finder == "newton":
        # Polynomials are quicker here, and keep the a of many solitons in range.
        reference = finer.reference_for(None)
        long_samples, own = padded(samples, reference, equation, padded_size(size))
        moved = crowd.stepped(long_samples, x, own, equation)
    if moved is not None:
        better = crowd.in_physical_units(moved, grid.start, width, equation)
    else:
        stepped = _stepped_in_groups(samples, x, reference, equation)
        better = roots.in_physical_units(stepped, grid.start, width, equation)
    return errors.distances(found, better, finer.visible_share(reference))


def _stepped_in_groups(
    samples: np.ndarray, x: np.ndarray, reference: Integrator, equation: Equation
) -> Roots:
    own = reference
    if can_pad(reference, equation):
        samples, own = padded(samples, reference, equation, padded_size(samples.shape[1]))
    step = functools.partial(errors.stepped, samples, method=own, equation=equation)
    slots = min(ladder(x.size), crowd.FEW)
    groups = np.resize(x, (-(-x.size // slots), slots))
    results = [step(group) for group in groups]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: x.size], *results)
