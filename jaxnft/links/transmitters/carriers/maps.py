"""Maps from the carriers' sum u to a spectrum. Each is given by its depth, −ln|a|², against |u|².

The energy is (1/π) ∫ depth dξ, and the depth keeps its digits where |b| rounds to 1.
With normal dispersion the depth is ln|a|², and |b| and |b/a| trade places.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.links.transmitters.carriers.comb import Comb

DEEPEST = 32.0  # |a| = 1e-7: any deeper, and rounding shows in the symbols
TINY = 1e-100  # added to a power, so that ratios and their derivatives have their limits at zero


class Map(NamedTuple):
    depth: Callable[[Array], Array]
    power: Callable[[Array], Array]  # its inverse
    bounded: bool = False  # whether |u| must stay below 1


def _tanh_depth(power: Array) -> Array:
    return jnp.log1p(jnp.sinh(jnp.sqrt(power)) ** 2)


MAPS = {
    "exp": Map(lambda power: power, lambda depth: depth),
    "tanh": Map(_tanh_depth, lambda depth: jnp.arcsinh(jnp.sqrt(jnp.expm1(depth))) ** 2),
    "ratio": Map(jnp.log1p, jnp.expm1),
    "rings": Map(lambda power: -jnp.log1p(-power), lambda depth: -jnp.expm1(-depth), True),
}


def chosen(mapping: str | None, spectrum: str, focusing: bool = True) -> Map:
    if spectrum not in ("b", "b/a"):
        raise ValueError(f'spectrum must be "b" or "b/a", got {spectrum!r}.')
    if mapping is not None and mapping not in MAPS:
        raise ValueError(f"mapping must be None or one of {tuple(MAPS)}, got {mapping!r}.")
    return MAPS[mapping or ("rings" if (spectrum == "b") == focusing else "ratio")]


def companded(power: Array, exponent: Any) -> Array:
    """Box and Cox's family: the same small powers, and large ones raised to the `exponent`."""
    return jnp.expm1(exponent * jnp.log1p(power)) / exponent


def expanded(power: Array, exponent: Any) -> Array:
    return jnp.expm1(jnp.log1p(exponent * power) / exponent)


def ring_powers(powers: Array, comb: Comb) -> Array:
    """The |x|² at which a carrier has the energy that a linear one has at these `powers`.

    Past the energy barrier the result exceeds 1.
    """
    profile = np.abs(comb.one(np.linspace(-8, 8, 4001))) ** 2
    heights = -np.expm1(-np.geomspace(1e-9, DEEPEST, 1024))
    linear = -np.log1p(-heights[:, None] * profile / profile.max()).sum(1) / profile.sum()
    inside = jnp.interp(jnp.log(powers + TINY), np.log(linear), heights / linear)
    return powers * inside / profile.max()
