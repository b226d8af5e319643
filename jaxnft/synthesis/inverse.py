"""The inverse transform: radiation by layer peeling, then solitons by the Darboux transform."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft import checks
from jaxnft.grid import Grid, check_grid
from jaxnft.loops import map_batch
from jaxnft.scattering import trace_formula
from jaxnft.scattering.trace_formula import given_values
from jaxnft.spectra import ContinuousSpectrum, DiscreteSpectrum, Status, masked
from jaxnft.split import abs2
from jaxnft.synthesis.darboux import admissible, multisoliton, warn_if_too_many
from jaxnft.synthesis.dressing import check_resolved, with_solitons
from jaxnft.synthesis.radiation import radiation

_ERROR_WARNING, _ERROR_LIMIT = 1e-3, 0.1  # estimated, relative to the pulse
_CAUSES = (
    "the time step is too coarse. Use more samples",
    "the pulse does not fit the time window, or the xi grid is too coarse for it. Use a longer "
    "or re-centered window",
    "|a| comes close to zero on the real line, or the xi grid is too coarse to resolve it. Use a "
    "longer window and a finer xi grid",
)


def inverse(
    grid: Grid,
    *,
    continuous: ContinuousSpectrum | None = None,
    discrete: DiscreteSpectrum | None = None,
) -> Array:
    """The pulse on `grid` that has this spectrum, to sixth order, in O(n log² n).

    Args:
        continuous: b(ξ), or if that is None b/a, on an even ξ grid. The grid must reach to where
            the spectrum has decayed, in steps of at most π / duration.
        discrete: eigenvalues with b_k, or if those are None with residues.

    Either part may be left out. Leading axes are a batch, where a bad spectrum gives NaN.

    >>> grid, xi = nft.Grid(n=256, duration=40.0), jnp.linspace(-8, 8, 401)
    >>> b = -jnp.sin(0.3 * jnp.pi) / jnp.cosh(jnp.pi * xi)
    >>> q = nft.inverse(grid, continuous=nft.ContinuousSpectrum(xi, b=b))
    >>> bool(jnp.allclose(q, 0.3 / jnp.cosh(grid.t), atol=1e-6))
    True
    """
    checks.require_x64()
    check_grid(grid)
    if continuous is None and discrete is None:
        raise ValueError("inverse needs a continuous spectrum, a discrete one, or both.")
    discrete = None if discrete is None else _checked_discrete(discrete)
    if continuous is not None:
        continuous = trace_formula.checked_continuous(continuous)
        _check_continuous(continuous, discrete, grid)
    elif discrete is None:
        return jnp.zeros(grid.n, complex)

    q, errors = _inverse(continuous, discrete, grid.start, grid.dt, grid.n)
    if (known := checks.concrete(errors)) is not None:
        _report(known, bool(jnp.isfinite(q).all()))
    return q


def _checked_discrete(discrete: DiscreteSpectrum) -> DiscreteSpectrum | None:
    if not isinstance(discrete, DiscreteSpectrum):
        raise TypeError(f"discrete must be a DiscreteSpectrum, got {type(discrete).__name__}.")
    name = "b" if discrete.b is not None else "residues"
    if getattr(discrete, name) is None:
        raise ValueError("discrete needs b or residues, but has neither.")
    lam = checks.as_complex("eigenvalues", discrete.eigenvalues)
    values, status = checks.as_complex(name, getattr(discrete, name)), discrete.status
    codes = None if status is None else checks.concrete(status)
    if codes is not None and codes.ndim == 1:
        for k in np.flatnonzero(codes > Status.EMPTY):
            raise ValueError(f"Eigenvalue {k} of discrete failed. {Status(codes[k]).message}")
        lam, values, status = lam[codes == Status.OK], values[codes == Status.OK], None
    if status is None:
        lam, values = checks.solitons(lam, values, name=name, batched=True)
        status = np.zeros(lam.shape, np.int32)
    warn_if_too_many(lam.shape[-1])
    return DiscreteSpectrum(lam, status=status, **{name: values}) if lam.shape[-1] else None


def _fine_enough(xi: Any, duration: float) -> Any:
    return (xi[-1] - xi[0]) / (xi.size - 1) <= math.pi / duration * (1 + 1e-9)


def _check_continuous(
    continuous: ContinuousSpectrum, discrete: DiscreteSpectrum | None, grid: Grid
) -> None:
    if discrete is not None:
        if not continuous.focusing:
            raise ValueError("A defocusing pulse has no eigenvalues: leave discrete out.")
        if discrete.eigenvalues.ndim == 1 and checks.concrete(discrete.status) is not None:
            check_resolved(discrete.eigenvalues, grid)
    xi = checks.concrete(continuous.xi)
    if xi is not None and not _fine_enough(xi, grid.duration):
        raise ValueError(
            f"The xi grid is too coarse: its step is {xi[1] - xi[0]:.4g}, and a window of "
            f"{grid.duration:g} needs a finer one, at most π / duration = "
            f"{math.pi / grid.duration:.4g}."
        )
    trace_formula.check_width(continuous, discrete is not None)


def _report(errors: np.ndarray, finite: bool) -> None:
    worst = np.nan_to_num(errors, nan=np.inf).reshape(-1, len(_CAUSES)).max(0, initial=0)
    message = (
        f"The inverse transform is inaccurate (relative errors near {worst.max():.1e}): "
        f"{_CAUSES[worst.argmax()]}."
    )
    if errors.ndim == 1 and worst.max() > _ERROR_LIMIT:
        raise ValueError(message)
    if worst.max() > _ERROR_WARNING:
        checks.warn(message)
    elif not finite:
        checks.warn(
            "Some pulses are NaN: their spectrum is invalid, or the grid too coarse for it."
        )


def _scattering_b(continuous: ContinuousSpectrum, lam: Array, present: Array) -> Array:
    if continuous.b is not None:
        return continuous.b
    u = trace_formula.log_modulus(continuous)
    a = jnp.exp(lax.complex(u, trace_formula.hilbert(u)))
    return continuous.reflection * a * trace_formula.blaschke(lam, continuous.xi, present)


def _amplitudes(
    discrete: DiscreteSpectrum, continuous: ContinuousSpectrum | None, lam: Array, present: Array
) -> Array:
    if discrete.b is not None:
        return discrete.b
    slope = trace_formula.blaschke_slopes(lam, present)
    if continuous is not None:
        u = trace_formula.log_modulus(continuous)
        slope *= trace_formula.zero_free_part(continuous.xi, u, lam)
    return jnp.where(present, discrete.residues, 1) * slope


def _possible(
    continuous: ContinuousSpectrum, solitons: bool, duration: float
) -> tuple[Array, ContinuousSpectrum]:
    """Whether a pulse has this spectrum, and the zero spectrum in its place if none does."""
    ok = jnp.isfinite(trace_formula.log_modulus(continuous)).all()
    ok &= trace_formula.wide_enough(given_values(continuous), solitons)
    ok &= _fine_enough(continuous.xi, duration) & trace_formula.is_even(continuous.xi)
    values = jax.tree.map(lambda v: jnp.where(ok, v, 0), dataclasses.replace(continuous, xi=None))
    return ok, dataclasses.replace(values, xi=continuous.xi)


def _one_pulse(
    continuous: ContinuousSpectrum | None,
    discrete: DiscreteSpectrum | None,
    start: float,
    dt: float,
    n: int,
) -> tuple[Array, Array]:
    ok, lam, present = jnp.array(True), jnp.zeros(0, complex), jnp.zeros(0, bool)
    if continuous is not None:
        ok, continuous = _possible(continuous, discrete is not None, n * dt)
    if discrete is not None:
        present = discrete.status == Status.OK
        # Padding gets distinct stand-ins, which the Darboux transform skips.
        lam = jnp.where(
            present, discrete.eigenvalues, 1j / (n * dt) * jnp.linspace(1, 2, present.size)
        )
        amplitudes = jnp.where(present, _amplitudes(discrete, continuous, lam, present), 1)
        ok &= (discrete.status <= Status.EMPTY).all() & admissible(lam, amplitudes)[0]
    if continuous is None:
        return masked(ok, multisoliton(lam, amplitudes, start, dt, n, present=present)), jnp.zeros(
            3
        )

    b = _scattering_b(continuous, lam, present)
    seed = radiation(continuous.xi, b, start, dt, n, 1 if continuous.focusing else -1)
    q = (
        seed.q
        if discrete is None
        else with_solitons(seed.q, lam, amplitudes, start, dt, present)[0]
    )
    power = abs2(lax.stop_gradient(jnp.where(jnp.isfinite(q), q, 0))) + 1e-300
    peak, energy = jnp.sqrt(power.max()), power.sum() * dt
    errors = jnp.stack(
        [seed.step_error / peak, jnp.sqrt(seed.window_error / energy), seed.log_error / peak]
    )
    errors = lax.stop_gradient(jnp.where(ok, errors, 0))
    return masked(ok & (errors <= _ERROR_LIMIT).all(), q), errors


@functools.partial(jax.jit, static_argnames="n")
def _inverse(
    continuous: ContinuousSpectrum | None,
    discrete: DiscreteSpectrum | None,
    start: float,
    dt: float,
    n: int,
) -> tuple[Array, Array]:
    xi = None if continuous is None else continuous.xi
    parts = (None if continuous is None else dataclasses.replace(continuous, xi=None), discrete)
    batch = jnp.broadcast_shapes(*(leaf.shape[:-1] for leaf in jax.tree.leaves(parts)))
    parts = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape[-1:]), parts)

    def one(
        values: ContinuousSpectrum | None, solitons: DiscreteSpectrum | None
    ) -> tuple[Array, Array]:
        on_grid = None if values is None else dataclasses.replace(values, xi=xi)
        return _one_pulse(on_grid, solitons, start, dt, n)

    return map_batch(one, batch, 4096 // n, *parts)
