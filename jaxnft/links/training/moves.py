"""How the searches may change a constellation."""

import dataclasses
from collections.abc import Collection
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols

Symbols = TypeVar("Symbols", bound=SolitonSymbols)

# How far one unit of a parameter moves arg b, ln|b|, Re λ / Im λ and ln Im λ.
_REACH = {"phases": (1, 0, 0, 0), "magnitudes": (0, 1, 0, 0), "eigenvalues": (0, 0, 0.15, 0.15)}


def checked_vary(vary: Collection[str] | None, z: float) -> Collection[str]:
    if vary is None:
        return ("phases",) if z else ("phases", "magnitudes")
    if isinstance(vary, str) or not vary or not set(vary) <= set(_REACH):
        raise ValueError(f"vary must be a list of names from {tuple(_REACH)}, got {vary!r}.")
    return vary


def reach_of(vary: Collection[str]) -> np.ndarray:
    return np.sum([_REACH[name] for name in set(vary)], axis=0)


def moved(start: Symbols, change: Any, energy: float) -> Symbols:
    """`start` with the four changes of `_REACH`, scaled down to this mean energy if above it."""
    phase, log_size, drift, log_height = change
    eta = start.eigenvalues.imag * jnp.exp(log_height)
    eta *= jnp.minimum(1, energy / (4 * eta.sum(-1).mean()))
    lam = lax.complex(start.eigenvalues.real + drift * start.eigenvalues.imag, eta)
    b = start.b * jnp.exp(lax.complex(log_size, phase))
    return dataclasses.replace(start, eigenvalues=lam, b=b)  # type: ignore[type-var]
