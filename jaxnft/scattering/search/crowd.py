"""The iteration of `newton.py` for many eigenvalues of one concrete pulse, in NumPy.

Only the estimates that still move are evaluated, and those from polynomials.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch.progress import progress_bar
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete import newton
from jaxnft.scattering.discrete.blaschke import hyperbolic_step, is_double, neighbors
from jaxnft.scattering.discrete.sensitivity import sensitivities
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.search import polynomials
from jaxnft.scattering.search.guesses import first_guesses
from jaxnft.scattering.search.polynomials import Polynomials, Region
from jaxnft.scattering.search.survey import Survey, points
from jaxnft.types.spectra import DiscreteSpectrum
from jaxnft.types.status import Status, first_status

FEW = 16  # more eigenvalues than this are a crowd
_SETTLED = 1e-8  # of Im λ, or of 1 / duration if that is more
_APART = 10 * _SETTLED
_OUTSIDE = 0.02  # of the linear spectrum, on either side of the first estimates
_FINER = 32  # points in the height of a zero
_RESTARTS = 4  # of the estimates that failed, from new places
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many there are
_ROUNDS = 24  # each with polynomials fitted around the estimates
_ITERATIONS, _PER_ROOT = 100, 0.5  # at most, and more for each root
_ROOM = 1.25  # around the estimates
_OFFSETS = np.sinh(np.linspace(-8, 8, 97))  # in heights: a mesh that is fine below each estimate


class Crowd(NamedTuple):
    """In sample units. Many solitons take b and a′ out of the range of doubles."""

    x: np.ndarray
    log_b: np.ndarray
    log_slope: np.ndarray
    log_peak: np.ndarray  # of |φ||χ|
    status: np.ndarray

    def take(self, order: EitherArray) -> "Crowd":
        taken = Crowd(*(values[..., order] for values in self))
        return taken._replace(status=taken.status.astype(np.int32))


def _guesses(q: np.ndarray, seen: Survey) -> np.ndarray:
    """Spread where the phase of a rises, with the mean height that the energy gives.

    The phase fixes a crowd too weakly for `first_guesses`, which puts it on one wide arc.
    """
    low = seen.low_zeros[np.isfinite(seen.low_zeros)][: int(seen.zeros)]
    places = (np.arange(count := int(seen.zeros) - low.size) + 0.5) / max(count, 1)
    spectrum = np.cumsum((np.abs(np.fft.fftshift(np.fft.fft(q.conj()), -1)) ** 2).sum(0))
    band = np.interp(
        np.array([_OUTSIDE, 1 - _OUTSIDE]) * spectrum[-1], spectrum, points(spectrum.size)
    )
    first, last = np.interp(band, line := points(seen.phase.size), seen.phase)
    along = np.interp(first + (last - first) * places, seen.phase, line)
    mean = max((seen.energy - seen.radiation) / 4 / max(count, 1), 1 / q.shape[1])
    return np.append(along + 1j * mean * (0.2 + 1.6 * (_GOLDEN * np.arange(count) % 1)), low)


def _phase(x: np.ndarray, line: np.ndarray) -> np.ndarray:
    """That of the Blaschke product of `x`. High zeros need only a few points of the line."""
    strides = 2 ** np.log2(np.maximum(x.imag / (line[1] - line[0]) / _FINER, 1)).astype(int)
    phase = np.zeros(line.size)
    for stride in np.unique(strides):
        some = np.append(line[:-1:stride], line[-1])
        turns = sum(np.arctan((some - zero.real) / zero.imag) for zero in x[strides == stride])
        phase += np.interp(line, some, 2 * turns)
    return phase + np.pi * x.size


def _missing(seen: Survey, found: np.ndarray, count: int, region: Region) -> np.ndarray:
    """New estimates, from the part of the phase that the `found` eigenvalues do not explain."""
    rest = np.maximum.accumulate(seen.phase - _phase(found, points(seen.phase.size)))
    changes: Any = {"phase": rest, "zeros": np.int64(count), "low_zeros": np.full(1, np.nan + 0j)}
    left = seen._replace(**changes)
    x = np.asarray(first_guesses(left, count))
    return x.real + 1j * np.minimum(x.imag, region.top / _ROOM)


def _from_near(near: np.ndarray, seen: Survey) -> np.ndarray:
    """As many estimates as there are zeros. It is the lowest that come and go."""
    count = int(seen.zeros)
    kept = near[np.argsort(-near.imag)][:count]
    if kept.size == count:
        return kept
    return np.append(kept, _missing(seen, kept, count - kept.size, _around(kept)))


def _background(seen: Survey) -> Callable[[np.ndarray], np.ndarray]:
    """`survey.background`, at a cost that does not grow with the pulse."""
    step = np.pi / seen.log_modulus.size
    ends = points(seen.log_modulus.size) + step / 2
    sums = np.cumsum(seen.log_modulus) * step

    def at(x: np.ndarray) -> np.ndarray:
        height = np.maximum(x.imag, 2 * step)[:, None]
        masses = np.diff(np.interp(x.real[:, None] + height * _OFFSETS, ends, sums))
        means = 1 / ((_OFFSETS[1:] - 1j) * (_OFFSETS[:-1] - 1j))  # of the kernel over each cell
        return (masses * means / height**2).sum(1) / (1j * np.pi)

    return at


def _around(x: np.ndarray) -> Region:
    top = _ROOM * x.imag.max()
    middle = (x.real.max() + x.real.min()) / 2
    half = np.ptp(x.real) / 2
    half += max((_ROOM - 1) * half / 2, top / 2)
    return Region(middle - half, middle + half, top)


def _settle(
    table: Polynomials,
    region: Region,
    x: np.ndarray,
    status: np.ndarray,
    background: Callable[[np.ndarray], np.ndarray],
    cells: int,
    update: Callable[[int], None],
) -> bool:
    """Change `x` and `status` in place. Returns whether some press against the region's edge."""
    pressing = np.zeros(x.size, int)
    for _ in range(_ITERATIONS + int(_PER_ROOT * x.size)):
        moving = np.flatnonzero((status == Status.NOT_CONVERGED) & (pressing < 8))
        update(x.size - moving.size)
        if not moving.size:
            break
        own = x[moving]
        counted = status != Status.LEFT_HALF_PLANE
        a, slope, _ = polynomials.scaled_a(table, own)
        known = neighbors(own, x, counted[None]) + background(own)
        step = np.nan_to_num(hyperbolic_step(own, -a / (slope - a * known)))
        wanted = own + step
        unit = np.maximum(own.imag, 1 / cells)
        pressing[moving] = np.where(region.holds(wanted), 0, pressing[moving] + 1)
        x[moving] = wanted.real.clip(*region[:2]) + 1j * np.minimum(wanted.imag, region.top)
        status[moving[np.abs(a) < _SETTLED * unit * np.abs(slope)]] = Status.OK
        status[moving[wanted.imag * cells < newton.REAL_WITHIN]] = Status.LEFT_HALF_PLANE
    return bool(pressing[status == Status.NOT_CONVERGED].any())


def find(
    q: Array,
    seen: Survey,
    method: Integrator,
    equation: Equation,
    progress: bool | None,
    near: np.ndarray | None = None,
) -> Crowd | None:
    """None if polynomials cannot hold the eigenvalues. Those of a like pulse are `near` them."""
    seen = jax.device_get(seen)
    x = _guesses(np.asarray(q), seen) if near is None or not near.size else _from_near(near, seen)
    background = _background(seen)
    with progress_bar("Eigenvalues", x.size, progress) as update, np.errstate(all="ignore"):
        status = np.full(x.size, Status.NOT_CONVERGED.value)
        restarts = 0
        for _ in range(_ROUNDS):
            region = _around(x)
            if (table := polynomials.fitted(q, method, equation, region)) is None:
                return None
            if _settle(table, region, x, status, background, int(method.cells(q)), update):
                continue
            if not (lost := status != Status.OK).any() or (restarts := restarts + 1) > _RESTARTS:
                break
            x[lost] = _missing(seen, x[~lost], int(lost.sum()), region)
            status[lost] = Status.NOT_CONVERGED
        assert table is not None
        return _with_doubles(_read(table, x, status))


def _with_doubles(found: Crowd) -> Crowd:
    x = found.x
    valid = found.status == Status.OK
    gaps = np.abs(x[:, None] - x[None]) + np.diag(np.full(x.size, np.inf))
    gap = gaps[:, valid].min(1, initial=np.inf) / x.imag
    condition = np.exp(found.log_peak - found.log_slope.real) / (2 * x.imag)
    # Polynomials tell simple zeros apart as far as the estimates settle.
    double = is_double(gap, condition, simple_from=_APART)
    unread = valid & ~np.isfinite(found.log_b.real.max(0))
    status = first_status(
        (double, Status.DOUBLE_EIGENVALUE), (unread, Status.OUT_OF_RANGE), otherwise=found.status
    )
    return found._replace(status=np.asarray(status))


def _read(table: Polynomials, x: np.ndarray, status: np.ndarray) -> Crowd:
    _, slope, log_scale = polynomials.scaled_a(table, x)
    log_b, log_peak = polynomials.log_b_and_peak(table, x)
    return Crowd(x, log_b, np.log(slope) + log_scale, log_peak, status)


def stepped(q: Any, x: np.ndarray, method: Integrator, equation: Equation) -> Crowd | None:
    """`errors.stepped` for a crowd, or None if polynomials cannot hold it."""
    known = np.isfinite(x)
    if not known.any():
        return None
    x = np.where(known, x, x[known][0])
    if (table := polynomials.fitted(q, method, equation, _around(x))) is None:
        return None
    a, slope, _ = polynomials.scaled_a(table, x)
    status = np.where(known, Status.OK, Status.EMPTY)
    return _read(table, x - np.nan_to_num(a / slope), status)


def in_physical_units(
    found: Crowd, start: float, dt: float, equation: Equation
) -> DiscreteSpectrum:
    valid = found.status == Status.OK
    failed = np.where(valid, 0, complex(np.nan, np.nan))
    lam = found.x / dt
    log_slope = found.log_slope + np.log(dt)
    log_b = found.log_b - 2j * lam * start + failed
    exponents = np.nan_to_num(log_b.real.max(0))
    log_b = equation.without_axis(log_b)
    return DiscreteSpectrum(
        lam + failed,
        np.exp(log_b),
        np.exp(log_b - log_slope),
        found.status,
        equation=equation,
        mantissas=np.exp(log_b - exponents),
        exponents=exponents,
        _sensitivities=sensitivities(lam, valid, exponents, log_slope.real, found.log_peak),
    )
