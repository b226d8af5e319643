"""The discrete spectrum: the entry point to the root finders."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.search.locate import search_exact, search_padded
from jaxnft.scattering.zeros import roots
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.sampling import warn_if_poorly_sampled
from jaxnft.types.spectra import DiscreteSpectrum, Status, warn_of_failures
from jaxnft.xla.loops import map_batch
from jaxnft.xla.meshes import on_any_mesh


def check_method(method: Method) -> None:
    if not isinstance(method, Method):
        raise TypeError(
            f"method must be Magnus(), CFQM(), Midpoint() or FourierCollocation(), got {method!r}."
        )


@on_any_mesh
def discrete_spectrum(
    q: ArrayInput,
    grid: Grid,
    guess: ArrayInput | None = None,
    *,
    method: Method = DEFAULT_METHOD,
    max_eigenvalues: int | None = None,
) -> DiscreteSpectrum:
    """The eigenvalues λ_k (the zeros of a above the real line), with their b_k and residues.

    Args:
        q: samples, shape (..., n).
        guess: starting points, shape (K,) or (..., K); results keep their order. Without them
            every eigenvalue is searched for, and results go by falling Im λ, then rising Re λ.
        max_eigenvalues: the number of slots of a search. It is needed under `jit` and for a
            batch; one concrete pulse gets exactly as many slots as it has eigenvalues.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> s = nft.discrete_spectrum(2.2 / jnp.cosh(grid.t), grid)
    >>> print(s.eigenvalues.imag.round(8), s.b.real.round(8))
    [1.7 0.7] [-1.  1.]
    """
    q = as_pulse(q, grid, batched=True)
    check_method(method)
    if guess is None:
        warn_if_poorly_sampled(q, grid, band_limited=method.band_limited)
        spectrum = search(q, grid, method, max_eigenvalues)
    else:
        guess = checks.upper_half_plane("guess", guess, batched=True)
        if max_eigenvalues is not None and max_eigenvalues < guess.shape[-1]:
            raise ValueError(
                f"max_eigenvalues is {max_eigenvalues}, fewer than the {guess.shape[-1]} guesses."
            )
        try:
            np.broadcast_shapes(q.shape[:-1], guess.shape[:-1])
        except ValueError:
            raise ValueError(
                f"guess must have shape (K,) or {q.shape[:-1]} + (K,), got {guess.shape}."
            ) from None
        spectrum = from_guesses(q, guess, grid.start, grid.dt, method)
        # JAX works in the background, so checking only now costs no time.
        warn_if_poorly_sampled(q, grid, band_limited=method.band_limited)
        warn_of_failures(spectrum.status)
    return spectrum


def search(q: Array, grid: Grid, method: Method, slots: int | None = None) -> DiscreteSpectrum:
    if isinstance(method, FourierCollocation) and grid.n > collocation.MAX_DENSE_SAMPLES:
        raise ValueError(
            f"n = {grid.n} is too large for dense Fourier collocation (the limit is "
            f"{collocation.MAX_DENSE_SAMPLES}). Pass a guess, or use the default method."
        )
    if slots is not None:
        slots = checks.count("max_eigenvalues", slots, most=checks.MAX_EIGENVALUES)
        spectrum = _search_batch(q, grid.start, grid.dt, method, slots)
    elif q.ndim == 1 and not checks.staging(q):
        spectrum = search_exact(q, grid.start, grid.dt, method)
    else:
        raise ValueError(
            "Under jit or vmap, or for a batch, the number of results must be static: "
            "pass a guess or max_eigenvalues."
        )
    verdicts = checks.concrete(spectrum.evidence.status)
    for code in np.unique(verdicts[verdicts != Status.OK]) if verdicts is not None else ():
        checks.warn(_describe(Status(code), spectrum))
    return spectrum


def describe_rounding(spectrum: DiscreteSpectrum) -> str:
    assert spectrum.evidence is not None
    count, height = int(spectrum.evidence.count), float(spectrum.evidence.unknown_below)
    found = f"Found {int(spectrum.valid.sum())} of the {count} eigenvalues"
    cause = "a(λ) is lost in rounding, as for a strongly chirped pulse"
    if height == 0:
        return f"{found}. At the others {cause}."
    return f"{found} above Im λ = {height:.4g}. The strip below is unknown: there {cause}."


def _describe(verdict: Status, spectrum: DiscreteSpectrum) -> str:
    evidence, codes = spectrum.evidence, np.asarray(spectrum.status)
    assert evidence is not None
    if codes.ndim > 1:
        return f"In {np.sum(evidence.status == verdict)} of the pulses: {verdict.message}"
    if verdict == Status.REAL_ZERO:
        return f"At ξ = {float(evidence.real_zero):.4g}: {verdict.message}"
    if verdict == Status.ILL_CONDITIONED and np.isfinite(evidence.unknown_below):
        return describe_rounding(spectrum)
    causes = {verdict} | {Status(code) for code in codes if code > Status.EMPTY}
    return f"Found {np.sum(codes == Status.OK)} of {int(evidence.count)} eigenvalues. " + " ".join(
        cause.message for cause in sorted(causes, reverse=True)
    )


@functools.partial(jax.jit, static_argnames="slots")
def _search_batch(
    q: Array, start: float, dt: float, method: Method, slots: int
) -> DiscreteSpectrum:
    one = functools.partial(search_padded, start=start, dt=dt, method=method, slots=slots)
    return map_batch(one, q.shape[:-1], roots.CHUNK // (q.shape[-1] * slots), q)


@jax.jit
def from_guesses(
    q: Array, guess: Array, start: float, dt: float, method: Method
) -> DiscreteSpectrum:
    """The compiled core, which checks nothing and warns of nothing."""
    batch = jnp.broadcast_shapes(q.shape[:-1], guess.shape[:-1])
    q, guess = (jnp.broadcast_to(value, batch + value.shape[-1:]) for value in (q, guess))
    if guess.size == 0:
        return DiscreteSpectrum(guess, guess, guess, jnp.zeros(guess.shape, jnp.int32))

    def one(q: Array, guess: Array) -> DiscreteSpectrum:
        if isinstance(method, FourierCollocation):
            _, pairs = collocation.matrix_free(q * dt, guess * dt)
            found = collocation.read(pairs, q.size, dt, method)
        else:
            found = roots.from_guesses(q * dt, guess * dt, method)
        return roots.in_physical_units(found, start, dt)

    return map_batch(one, batch, roots.CHUNK // (q.shape[-1] * guess.shape[-1]), q, guess)


def guess_or_search(q: Array, grid: Grid, guess: ArrayInput | None, method: Method) -> Array:
    """Checked guesses for one pulse, or without any, all of its eigenvalues."""
    check_method(method)
    warn_if_poorly_sampled(q, grid, band_limited=method.band_limited)
    if guess is not None:
        return checks.upper_half_plane("guess", guess)
    samples: Any = checks.concrete(q)
    if checks.staging(q):
        raise ValueError(
            "Under jit or vmap the number of eigenvalues must be static: pass a guess."
        )
    found = search(samples, grid, DEFAULT_METHOD if method.band_limited else method)
    return np.asarray(found.eigenvalues)[np.asarray(found.status) == Status.OK]
