"""Finds a transceiver's faults from known waveforms, by linear least squares, and undoes them.

A difference between the lanes I and Q adds an *image* of the signal: its conjugate, through a
filter. With a gain g, an angle θ and a skew τ, that filter is tanh((ln g + jθ + 2πjfτ) / 2). So

    seen − κ(f) · image − offset  =  J(f) · (expected + ρ(f) · its image + leak),

where κ and the offset are the detector's, ρ and the leak the modulator's, and the matrix J is all
that both lanes share: rotations, unequal polarizations, bandwidths, and dispersion that the model
lacks. The filters are polynomials, with the terms that the Bayesian information criterion keeps.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import signal

from jaxnft.base.xla.arrays import namespace
from jaxnft.links.channels.polarization import common_direction

_DEGREES = (0, 1, 2, 3, 4, 6, 8, 12, 16)  # of J
_IMAGE_TERMS = (0, 1, 2, 4)  # of κ; and ρ has none, or the last number
_DIMENSIONS_PER_TERM = 16  # the fewest known values for each of its coefficients
_ALIKE = 0.997  # the coherence above which two columns cannot be told apart
_ROUNDS = 3  # of fitting, each with better phases of the stretches
_WEAKEST = 0.1  # of J's typical gain. A deeper notch is not filled, since only noise is there
_EXACT = 1e-9  # of the energy: what is left of a fit counts as at least this


class Stretches(NamedTuple):
    """Known parts of a signal, each with a phase of its own. Arrays are (T, rows, n).

    All are moved down by the carrier's `frequency`, which the detector's faults do not follow.
    """

    seen: np.ndarray
    expected: np.ndarray
    dt: float
    band: float
    image: Any = None  # what the conjugate of the detector's samples gives; None if it has no fault
    constant: Any = None  # and what samples of 1 give, (T, 1, n)
    frequency: float = 0.0
    is_flat: bool = False  # whether J must be the same at all frequencies


class Image(NamedTuple):
    """The filter (terms, rows) on an image, in Legendre's polynomials, and a constant (rows,)."""

    filter: np.ndarray
    offset: np.ndarray


class Fit(NamedTuple):
    detector: Image
    jones: np.ndarray  # (terms, rows seen, P)
    modulator: Image | None
    band: float
    frequency: float
    left: np.ndarray  # what it does not explain, (T, rows, n), in the phase of the expected
    unexplained: float  # that as a share of the energy

    @property
    def mismatch(self) -> float:
        """The part of `unexplained` that is the same in each stretch, and so is no noise."""
        total = np.vdot(self.left, self.left).real
        if len(self.left) < 2 or not total:
            return 0.0
        together = np.sum(np.abs(self.left.sum(0)) ** 2)
        return self.unexplained * max(together / total - 1, 0.0) / (len(self.left) - 1)

    def at(self, terms: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """One of its filters, with the frequencies last. Outside the band it stays constant."""
        return legendre.legval(np.clip(2 * frequencies / self.band, -1, 1), terms)

    def unmixing(self, frequencies: np.ndarray) -> np.ndarray:
        """The inverse of J, shape (P, rows seen, n)."""
        jones = np.moveaxis(self.at(self.jones, frequencies), -1, 0)
        left, gains, right = np.linalg.svd(jones, full_matrices=False)
        gains = np.maximum(gains, _WEAKEST * np.linalg.norm(self.jones[0], 2) + 1e-300)
        return np.einsum("nkp,nk,nrk->prn", right.conj(), 1 / gains, left.conj())

    def of_detector(self, frequencies: np.ndarray) -> "Correction":
        """For its samples, at their own frequencies."""
        image = self.at(self.detector.filter, frequencies - self.frequency)
        offset = self.detector.offset[:, None]
        at_zero = self.at(self.detector.filter, np.array([-self.frequency]))
        # The fitted constant is what is left of the offset when the image has been taken out.
        offset = (offset + at_zero * offset.conj()) / (1 - np.abs(at_zero) ** 2)
        return Correction(offset, image, np.ones(image.shape))

    def as_modulated(self, q: np.ndarray, dt: float, z: float) -> np.ndarray:
        """Expected rows (P, n), with what the modulator adds to them."""
        if (faults := self.of_modulator(np.fft.fftfreq(q.shape[1], dt), z)) is None:
            return q
        return q + np.fft.ifft(faults.image * np.fft.fft(q.conj())) + faults.offset

    def of_modulator(self, frequencies: np.ndarray, z: float) -> "Correction | None":
        """For a periodic train that has been unmixed and has the expected phase."""
        if self.modulator is None:
            return None
        here, opposite = (self.at(self.modulator.filter, f) for f in (frequencies, -frequencies))
        image = here * dispersion(frequencies, 2 * z)[None]
        return Correction(self.modulator.offset[:, None], image, 1 / (1 - here * opposite.conj()))


class Correction(NamedTuple):
    """Takes an offset (P, 1) and an image out of rows (P, n). The other two are by frequency."""

    offset: Any
    image: Any
    gain: Any

    def __call__(self, q: Any) -> Any:
        fft = namespace(q, self.image).fft
        q = q - self.offset
        return fft.ifft((fft.fft(q) - self.image * fft.fft(q.conj())) * self.gain)


def dispersion(frequencies: np.ndarray, z: float) -> np.ndarray:
    return np.exp(-1j * (2 * np.pi * frequencies) ** 2 * z)


class _Basis:
    """Signals (T, rows, n) through each polynomial, within the band, and with tapered ends."""

    def __init__(self, n: int, dt: float, band: float) -> None:
        self.frequencies = np.fft.fftfreq(n, dt)
        self._places = 2 * self.frequencies / band
        self._taper = signal.windows.tukey(n, 0.1)  # a stretch is cut from a longer signal

    def __call__(self, q: np.ndarray, terms: int) -> np.ndarray:
        """Shape (T, terms, rows, n)."""
        filters = legendre.legvander(self._places.clip(-1, 1), terms - 1).T
        filters = filters * (np.abs(self._places) < 1)
        return np.fft.ifft(np.fft.fft(q)[:, None] * filters[None, :, None]) * self._taper

    def plain(self, q: np.ndarray) -> np.ndarray:
        return self(q, 1)[:, 0]


def _gram(columns: np.ndarray) -> np.ndarray:
    flat = columns.swapaxes(0, 1).reshape(columns.shape[1], -1)
    return flat.conj() @ flat.T


def _solved(gram: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights by which the `used` columns best give the last one, and the energy left."""
    used = np.flatnonzero(used)
    weights = np.zeros(len(gram) - 1, complex)
    weights[used] = np.linalg.lstsq(gram[np.ix_(used, used)], gram[used, -1], rcond=1e-11)[0]
    return weights, (gram[-1, -1] - gram[-1, :-1] @ weights).real


def _is_alike(first: np.ndarray, second: np.ndarray) -> bool:
    energies = np.vdot(first, first).real * np.vdot(second, second).real
    return bool(abs(np.vdot(first, second)) ** 2 > _ALIKE * energies)


class _Terms:
    """The columns (T, k, n) of the fit: J's, the modulator's, and for each row the detector's."""

    def __init__(self, stretches: Stretches, z: float | None) -> None:
        seen, expected, dt, band = stretches[:4]
        count, self.rows, n = seen.shape
        self.polarizations = expected.shape[1]
        self.basis = basis = _Basis(n, dt, band)
        self.dimensions = count * self.rows * n * min(band * dt, 1)
        affordable = self.dimensions / (self.rows * self.polarizations * _DIMENSIONS_PER_TERM)
        self.degrees = [
            degree for degree in _DEGREES if degree <= affordable * (not stretches.is_flat)
        ]
        self.seen = basis.plain(seen)
        self.of_jones = basis(expected, self.degrees[-1] + 1).reshape(count, -1, n)

        images = np.fft.fft(expected.conj()) * dispersion(basis.frequencies, 2 * (z or 0))
        self.sent_images = basis(np.fft.ifft(images), _IMAGE_TERMS[-1])
        self.leak = basis.plain(np.ones((count, 1, n)))
        self.of_modulator = np.concatenate([self.sent_images.reshape(count, -1, n), self.leak], 1)

        has_detector = stretches.image is not None
        self.images = basis(stretches.image if has_detector else 0 * seen, _IMAGE_TERMS[-1])
        # An offset outside the band cannot be measured there, and does no harm.
        has_offset = has_detector and abs(stretches.frequency) < 0.47 * band
        self.constant = basis.plain(stretches.constant) if has_offset else 0 * self.leak

        moments = np.einsum("trn,tkn->trk", self.seen, self.of_jones[:, :10].conj())
        moments = moments.reshape(count, -1)
        self.turns = np.exp(-1j * np.angle(moments @ common_direction(moments).conj()))

        # Without dispersion or a frequency offset between them, the faults of the two ends look
        # the same. They then count as the detector's.
        has_image = has_leak = z is not None
        if has_detector:
            carrier = stretches.constant * self.turns[:, None, None]
            detected = basis.plain(expected.conj() * carrier**2)
            has_image &= not _is_alike(detected, self.sent_images[:, 0])
            has_leak &= not (has_offset and _is_alike(basis.plain(carrier), self.leak))
        self._choices = (
            _IMAGE_TERMS if has_detector else (0,),
            {False, has_image},
            {False, has_leak},
        )
        self._has_offset = has_offset

    def models(self) -> list[np.ndarray]:
        """Each marks the columns that it uses."""
        return [
            np.r_[
                np.arange(self.of_jones.shape[1]) < self.polarizations * (degree + 1),
                np.full(self.of_modulator.shape[1] - 1, has_image),
                has_leak,
                np.arange(_IMAGE_TERMS[-1]) < image_terms,
                self._has_offset,
            ]
            for degree in self.degrees
            for image_terms, has_image, has_leak in itertools.product(*self._choices)
        ]

    def columns(self, turns: np.ndarray) -> np.ndarray:
        """Shape (rows, T, k, n), with each stretch turned into phase. What was seen comes last."""
        taken = [
            np.concatenate([self.images[:, :, row], self.constant, self.seen[:, row, None]], 1)
            for row in range(self.rows)
        ]
        sent = self.of_jones, self.of_modulator
        return np.array([np.concatenate([*sent, x * turns[:, None, None]], 1) for x in taken])


def _best_weights(terms: _Terms, columns: np.ndarray) -> np.ndarray:
    """Shape (rows, k), with zeros for the columns that the best model leaves out."""
    grams = [_gram(own) for own in columns]
    least = _EXACT * sum(gram[-1, -1].real for gram in grams)

    def criterion(used: np.ndarray) -> float:
        left = max(sum(_solved(gram, used)[1] for gram in grams), least)
        count = terms.rows * used.sum()
        return terms.dimensions * math.log(left) + count * math.log(terms.dimensions)

    used = min(terms.models(), key=criterion)
    return np.array([_solved(gram, used)[0] for gram in grams])


def fitted(stretches: Stretches, z: float | None = None) -> Fit:
    """A modulator's faults are sought if the distance `z` is given, over which they disperse."""
    terms = _Terms(stretches, z)
    first = terms.of_jones.shape[1]  # of the modulator's columns
    last = first + terms.of_modulator.shape[1]
    turns = terms.turns
    for _ in range(_ROUNDS):
        columns = terms.columns(turns)
        weights = _best_weights(terms, columns)
        model = np.einsum("rk,rtkn->trn", weights[:, :last], columns[:, :, :last])
        faults = np.einsum("rk,rtkn->trn", weights[:, last:], columns[:, :, last:-1])
        cleaned = columns[:, :, -1].swapaxes(0, 1) - faults
        turns = turns * np.exp(-1j * np.angle((cleaned * model.conj()).sum((1, 2))))

    jones = weights[:, :first].reshape(terms.rows, -1, terms.polarizations).swapaxes(0, 1)
    detector = Image(weights[:, last:-1].T, weights[:, -1])
    left = cleaned - model
    unexplained = np.vdot(left, left).real / np.vdot(terms.seen, terms.seen).real
    fit = Fit(detector, jones, None, stretches.band, stretches.frequency, left, unexplained)
    if not weights[:, first:last].any():
        return fit
    added = np.einsum("rk,tkn->trn", weights[:, first:last], terms.of_modulator)
    return fit._replace(modulator=_before_jones(added, fit, terms))


def _before_jones(added: np.ndarray, fit: Fit, terms: _Terms) -> Image:
    """The modulator's columns were free to mix the polarizations. Before J, each has its own."""
    unmixing = fit.unmixing(terms.basis.frequencies)
    added = np.fft.ifft(np.einsum("prn,trn->tpn", unmixing, np.fft.fft(added)))
    weights = []
    for p in range(terms.polarizations):
        columns = np.concatenate([terms.sent_images[:, :, p], terms.leak, added[:, p, None]], 1)
        weights.append(_solved(_gram(columns), np.ones(columns.shape[1] - 1))[0])
    table = np.transpose(weights)
    return Image(table[:-1], table[-1])
