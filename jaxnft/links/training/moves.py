"""How the searches may change a constellation."""

import dataclasses
from collections.abc import Collection
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxnft.links.transmitters.shaping import priors
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols

Symbols = TypeVar("Symbols", bound=SolitonSymbols)

_NAMES = "phases", "magnitudes", "eigenvalues", "probabilities"
_EIGENVALUE_REACH = 0.15  # of Im λ, for a unit of a parameter


def checked_vary(vary: Collection[str] | None, z: float) -> Collection[str]:
    if vary is None:
        return ("phases",) if z else ("phases", "magnitudes")
    if isinstance(vary, str) or not vary or not set(vary) <= set(_NAMES):
        raise ValueError(f"vary must be a list of names from {_NAMES}, got {vary!r}.")
    return vary


def reach_of(vary: Collection[str], start: SolitonSymbols, z: float) -> np.ndarray:
    """How far one unit of a parameter moves arg b, ln|b|, Re λ / Im λ and ln Im λ."""
    # A drift moves ln|b| along the link, and should do so no further than a unit of its own.
    half_way = 4 * np.imag(start.eigenvalues).max() ** 2 * z
    drift = min(_EIGENVALUE_REACH, 1 / (1 + half_way))
    of_eigenvalues = np.array([drift, _EIGENVALUE_REACH]) * ("eigenvalues" in vary)
    return np.r_["phases" in vary, "magnitudes" in vary, of_eigenvalues].astype(float)


def moved(start: Symbols, change: Any, energy: float, z: float) -> Symbols:
    """`start` with the four changes of `reach_of`, scaled down to this mean energy if above it."""
    phase, log_size, drift, log_height = change
    old: Any = start.eigenvalues
    lam = lax.complex(old.real + drift * old.imag, old.imag * jnp.exp(log_height))
    needed = dataclasses.replace(start, eigenvalues=lam)._mean_energy()  # type: ignore[type-var]
    lam = lax.complex(lam.real, lam.imag * jnp.minimum(1, energy / needed))
    # Other eigenvalues turn b at another rate. Its phase stays where the receiver meets it, and
    # its size halfway there, or else each step in λ would scramble the symbols.
    gained = start._for_b((start.equation.rate(lam) - start.equation.rate(old)) * z)
    b = start.b * jnp.exp(lax.complex(log_size - gained.real / 2, phase - gained.imag))
    return dataclasses.replace(start, eigenvalues=lam, b=b)  # type: ignore[type-var]


def reweighted(start: Symbols, log_factors: Any) -> Symbols:
    """With its probabilities times exp(log_factors), which are (F, M) as the digits' values."""
    old = priors(start)
    logits = jnp.where(old > 0, jnp.log(jnp.where(old > 0, old, 1)) + log_factors, -np.inf)
    shape = start.b.shape[:1] if start._lists_symbols else start.b.shape
    chances = jax.nn.softmax(logits).reshape(shape)
    return dataclasses.replace(start, probabilities=chances)  # type: ignore[type-var]
