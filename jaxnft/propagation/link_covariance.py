"""What a link does to a spectrum: exactly without noise, and to first order with it."""

import dataclasses
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR, UNNAMED
from jaxnft.propagation.doses import distributed_covariance, doses_of, lumped_covariance
from jaxnft.statistics.solitons.soliton_covariance import guarded_covariance
from jaxnft.synthesis.darboux.darboux import checked_solitons
from jaxnft.synthesis.darboux.guard import Precision
from jaxnft.types.covariance import labels
from jaxnft.types.grid import Grid
from jaxnft.types.link import Link, check_link
from jaxnft.types.noise import Noise, check_noise
from jaxnft.types.spectra import (
    LEAST_B,
    ContinuousSpectrum,
    DiscreteSpectrum,
    equation_of,
    is_in_range,
    masked,
)

Spectrum = TypeVar("Spectrum", DiscreteSpectrum, ContinuousSpectrum)


def evolve(spectrum: Spectrum, z: ArrayInput, *, equation: Equation = UNNAMED) -> Spectrum:
    """A `DiscreteSpectrum` or `ContinuousSpectrum` after the distance z, exactly.

    b, the residues and the reflection gain exp(4jλ²z), or for KdV exp(8jλ³z). The eigenvalues and a
    stay. Measured `errors` do not hold there, and are dropped.

    Args:
        spectrum: the one at distance 0, or a batch.
        z: the distance, which may be negative.
        equation: by default, the one that the spectrum carries.
    """
    z = checks.scalar("z", z)
    if isinstance(spectrum, DiscreteSpectrum):
        lam, names = checks.as_complex("eigenvalues", spectrum.eigenvalues), ("b", "residues")
    elif isinstance(spectrum, ContinuousSpectrum):
        lam, names = checks.as_real("xi", spectrum.xi), ("b", "reflection")
    else:
        raise TypeError(f"spectrum must be a discrete or a continuous one, got {spectrum!r}.")
    equation = equation_of(equation, spectrum)
    growth = equation.rate(jnp.where(jnp.isfinite(lam), lam, 0)) * z
    spread = growth.ndim > 1 and isinstance(spectrum, DiscreteSpectrum)
    gain, turn = (jnp.exp(equation.spread(x) if spread else x) for x in (growth, 1j * growth.imag))
    given = {k: checks.as_complex(k, v) for k in names if (v := getattr(spectrum, k)) is not None}
    evolved: dict[str, Any] = {k: v * jnp.broadcast_to(gain, v.shape) for k, v in given.items()}
    if isinstance(spectrum, DiscreteSpectrum) and spectrum.mantissas is not None:
        evolved["mantissas"] = spectrum.mantissas * jnp.broadcast_to(turn, spectrum.mantissas.shape)
        evolved["exponents"] = spectrum.exponents + growth.real
        if "b" in given:  # one that was out of range may come back into it
            size = jnp.abs(equation.with_axis(given["b"])).max(-2)
            own = equation.spread(is_in_range(size, LEAST_B))
            scaled = evolved["mantissas"] * equation.spread(jnp.exp(evolved["exponents"]))
            evolved["b"] = jnp.where(own, evolved["b"], scaled)
            if "residues" in given:  # a′ is lost with them
                evolved["residues"] = masked(own, evolved["residues"])
    return dataclasses.replace(spectrum, errors=None, **evolved)


@labels()
@verb
def link_covariance(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    z: ArrayInput,
    noise: Noise,
    *,
    loss: float = 0.0,
    span: float | None = None,
    precision: Precision = "auto",
    equation: Equation = SCALAR,
) -> Float[Array, "N N"]:
    """The covariance of (Re λ, Im λ, Re b, Im b) after the distance z, for `b` given at z = 0.

    With a `span`, amplifiers add the noise in lumps, and the spectrum is that of the path-averaged
    field.

    Args:
        eigenvalues: distinct λ_k above the real line, shape (K,).
        b: their nonzero amplitudes, shape (K,), or in two polarizations (2, K).
        grid: times that hold the pulse all along the way.
        z: the distance, in normalized units.
        noise: the density added per unit z.
        loss: the power attenuation per unit z.
        span: the distance between amplifiers, or None for distributed amplification.
        precision: as for `darboux`.
        equation: `NLSE()` or `Manakov()`.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> C = nft.link_covariance([0.5j], [1.0], grid, 3.0, nft.WhiteNoise(1.0))
    >>> print(f"{C[1, 1]:.6f}")  # Var Im λ = η z / 2
    0.750000
    """
    lam, amplitudes = checked_solitons(eigenvalues, b, grid, equation)
    z = checks.scalar("z", z, checks.nonnegative)
    check_noise(noise)
    if lam.size == 0:
        return jnp.zeros((0, 0))
    if span is None and not loss:
        return guarded_covariance(
            distributed_covariance, (lam, amplitudes, grid, z, noise, equation), grid, precision
        )
    if concrete(z) is None:
        raise TypeError("With amplifiers, z sets their number and must be concrete.")
    link = Link(float(z), noise, float(loss), span)
    check_link(link)
    doses = doses_of(link, lam)
    return guarded_covariance(
        lumped_covariance, (lam, amplitudes, grid, doses, equation), grid, precision
    )
