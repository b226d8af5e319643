"""One Gaussian model for all symbols, and the likeliest few under it.

It predicts the errors of ln b from those of λ, and knows how the rest are correlated. That is
enough to search a product alphabet digit by digit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.equations.nlse import SCALAR
from jaxnft.links.parts import System

_LISTED = 32  # symbols kept of a listed alphabet
_BEAM, _NEAREST = 16, 8  # of a product: symbols kept, and values tried for each digit
_OFF_THE_LIST = 3.0  # how much less likely than the list's last a missing value is, in nats
_FITS = 4


class Spectra(NamedTuple):
    """With b raveled, and any leading axes."""

    eigenvalues: Any
    log_b: Any


class Pooled(NamedTuple):
    shift: Any  # (2K,): the mean error of (Re λ, Im λ)
    lam_whitening: Any
    offset: Any  # (PK,): the mean error of ln b
    slope: Any  # (2K, PK): its change with the error of λ
    whitening: Any  # lower triangular, for what is left, as `pairs`


def pairs(values: Any) -> Array:
    """Re and Im of each value side by side."""
    return jnp.stack([values.real, values.imag], -1).reshape(*values.shape[:-1], -1)


def expected_spectra(digits: Array, system: System) -> Spectra:
    """Those of the symbols (N, F) after an ideal fiber."""
    lam, b = system.transmitter.spectra(digits)  # type: ignore[attr-defined]
    log_b = jnp.log(b) + system.equation.spread(system.equation.rate(lam) * system.z)
    return Spectra(lam, log_b.reshape(len(digits), -1))


def _lam_error(measured: Any, expected: Any) -> Array:
    error = measured - expected
    return jnp.concatenate([error.real, error.imag], -1)


def _wrapped(log_b: Array) -> Array:
    return lax.complex(log_b.real, log_b.imag - 2 * np.pi * jnp.round(log_b.imag / (2 * np.pi)))


def residuals(measured: Spectra, expected: Spectra, pooled: Pooled) -> tuple[Array, Array]:
    """The errors (N, 2K) of λ and (N, PK) of ln b, less what the model predicts."""
    d_lam = _lam_error(measured.eigenvalues, expected.eigenvalues) - pooled.shift[None]
    predicted = expected.log_b + pooled.offset[None] + d_lam @ pooled.slope
    return d_lam, _wrapped(measured.log_b - predicted)


def whitened(measured: Spectra, expected: Spectra, pooled: Pooled) -> tuple[Array, Array]:
    d_lam, d_b = residuals(measured, expected, pooled)
    return d_lam @ pooled.lam_whitening.T, pairs(d_b) @ pooled.whitening.T


def _whitening(covariance: np.ndarray) -> np.ndarray:
    floor = 1e-9 * np.trace(covariance) + 1e-24  # a channel without noise has no full rank
    return np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(covariance))))


def from_covariance(covariance: np.ndarray, count: int) -> Pooled:
    """From one of (Re λ, Im λ, ln|b|, arg b), for `count` eigenvalues."""
    lam = slice(2 * count)
    b = slice(2 * count, None)
    slope = np.linalg.solve(covariance[lam, lam], covariance[lam, b])
    left = covariance[b, b] - covariance[b, lam] @ slope
    order = np.arange(len(left)).reshape(2, -1).T.ravel()
    on_size, on_phase = np.split(slope, 2, axis=1)
    return Pooled(
        np.zeros(2 * count),
        _whitening(covariance[lam, lam]),
        np.zeros(len(left) // 2, complex),
        on_size + 1j * on_phase,
        _whitening(left[np.ix_(order, order)]),
    )


def from_pilots(measured: Spectra, expected: Spectra, z: float) -> Pooled:
    """By least squares. Phases wrap, so the fit starts from the Gordon-Haus effect and repeats."""
    lam = np.asarray(expected.eigenvalues).mean(0)
    size = measured.log_b.shape[1]
    errors = np.asarray(_lam_error(measured.eigenvalues, expected.eigenvalues))
    shift = np.median(errors, axis=0)
    errors = errors - shift
    halfway = np.tile(np.diag(SCALAR.rate_slope(lam) * z / 2), size // lam.size)
    slope = np.vstack([halfway, 1j * halfway])
    offset = np.zeros(size, complex)
    terms = np.c_[np.ones(len(errors)), errors]
    kept = np.ones(len(errors), bool)
    change = np.asarray(measured.log_b - expected.log_b)
    for _ in range(_FITS):
        offset += 1j * np.angle(np.exp(1j * (change - offset - errors @ slope).imag).sum(0))
        left = np.asarray(_wrapped(change - offset - errors @ slope))
        fit = np.linalg.lstsq(terms[kept], left[kept], rcond=1e-9)[0]
        offset = offset + fit[0]
        slope = slope + fit[1:]
        left = left - terms @ fit
        # A root that ran to another eigenvalue must not rule the fit.
        sizes = np.abs(np.c_[errors, left])
        kept = (sizes <= 4 * np.quantile(sizes, 0.9, axis=0) + 1e-12).all(1)
    spreads = (np.cov(np.asarray(x)[kept].T) for x in (errors, pairs(left)))
    lam_whitening, whitening = map(_whitening, spreads)
    return Pooled(shift, lam_whitening, offset, slope, whitening)


def gaussian_scores(measured: Spectra, digits: Array, pooled: Pooled, system: System) -> Array:
    """Of the symbols (L, F), for one measured spectrum with a leading axis of 1."""
    of_lam, of_b = whitened(measured, expected_spectra(digits, system), pooled)
    return -((of_lam**2).sum(1) + (of_b**2).sum(1)) / 2


def shortlist(measured: Spectra, pooled: Pooled, system: System) -> Array:
    """The digits (L, F) of the likeliest symbols. Of a product, the best one's neighbors too."""
    measured, pooled, system = lax.stop_gradient((measured, pooled, system))
    orders = system.transmitter.orders
    if system.transmitter._lists_symbols:
        every = jnp.arange(orders[0])[:, None]
        if orders[0] <= _LISTED:
            return every
        return every[_best(gaussian_scores(measured, every, pooled, system), _LISTED)]

    # Row m holds value m of every digit, so its residuals serve each digit alone.
    values = np.minimum(np.arange(max(orders))[:, None], np.array(orders)[None] - 1)
    _, errors = residuals(measured, expected_spectra(jnp.asarray(values), system), pooled)
    digits = jnp.zeros((1, 0), int)
    so_far = jnp.zeros((1, 0))
    costs = jnp.zeros(1)
    nearest = []
    for f, order in enumerate(orders):
        own = slice(2 * f, 2 * f + 2)
        error = pairs(errors[:order, f, None])
        white = error @ pooled.whitening[own, own].T
        tried = _best(-(white**2).sum(1), _NEAREST)
        joint = (so_far @ pooled.whitening[own, : 2 * f].T)[:, None] + white[tried][None]
        total = (costs[:, None] + (joint**2).sum(-1)).ravel()
        kept = _best(-total, _BEAM)
        parent = kept // tried.size
        value = tried[kept % tried.size]
        digits = jnp.concatenate([digits[parent], value[:, None]], 1)
        so_far = jnp.concatenate([so_far[parent], error[value]], 1)
        costs = total[kept]
        nearest.append(tried)
    varied = [jnp.tile(digits[:1], (v.size, 1)).at[:, f].set(v) for f, v in enumerate(nearest)]
    return jnp.concatenate([digits, *varied])


def _best(scores: Array, count: int) -> Array:
    """The places of the highest, in order. XLA selects quickly only in single precision."""
    gaps = (scores - scores.max()).astype(jnp.float32)
    return lax.top_k(gaps, min(count, scores.size))[1].astype(int)


def by_digit(digits: Array, scores: Array, orders: tuple[int, ...]) -> Array:
    """For each value of each digit, the best score (F, M) of a listed symbol that has it."""
    floor = lax.stop_gradient(scores.min()) - _OFF_THE_LIST
    has = jax.nn.one_hot(digits, max(orders), dtype=bool)
    return jnp.where(has, scores[:, None, None], floor).max(0)


def error_vectors(measured: Spectra, sent: Array, pooled: Pooled, system: System) -> Array:
    """Of each b, after the model's correction, in units of that b's root mean square."""
    symbols: Any = system.transmitter
    sizes, typical = (
        jnp.abs(symbols.spectra(digits)[1]).reshape(len(digits), -1)
        for digits in (sent, symbols._typical())
    )
    _, error = residuals(measured, expected_spectra(sent, system), pooled)
    return jnp.expm1(error) * sizes / jnp.sqrt((typical**2).mean(0, keepdims=True))
