"""A spectrum after a distance along an ideal fiber, where its evolution is a mere factor."""

import dataclasses
from typing import Any, TypeVar

import jax.numpy as jnp

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import UNNAMED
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
    stay. On a background it is exp(4jλζz), with ζ = √(λ² ± ρ²). Measured `errors` do not hold
    there, and are dropped.

    Args:
        spectrum: the one at distance 0, or a batch.
        z: the distance, which may be negative.
        equation: by default, the one that the spectrum carries.
    """
    z = checks.scalar("z", z)
    if isinstance(spectrum, DiscreteSpectrum):
        lam = checks.as_complex("eigenvalues", spectrum.eigenvalues)
        names = ("b", "residues")
    elif isinstance(spectrum, ContinuousSpectrum):
        lam = checks.as_real("xi", spectrum.xi)
        names = ("b", "reflection")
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
