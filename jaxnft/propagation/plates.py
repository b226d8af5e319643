"""Polarization-mode dispersion (PMD), as wave plates with random axes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.loops import repeat
from jaxnft.types.grid import Grid

LEAST_PLATES = 32  # along a link: then its group delay is close to Maxwellian


class Plates(NamedTuple):
    """`each` plates follow a stretch. Of S stretches, number s has plates s, s + S, and so on."""

    axes: Any  # rotations (plates, 2, 2), and idle ones after them
    each: Any
    delay: Any  # between the two axes of one plate

    def crossed(self, q: Array, stretch: Any, stretches: Any, grid: Grid) -> Array:
        """The field (2, n) after the plates of one stretch."""
        turn = jnp.exp(1j * np.pi * self.delay * grid.frequencies)
        retardation = jnp.stack([turn, turn.conj()])

        def through(plate: Array, spectrum: Array) -> Array:
            axes = jnp.asarray(self.axes)[plate * stretches + stretch]
            return axes @ (retardation * (axes.conj().T @ spectrum))

        return jnp.fft.ifft(repeat(through, jnp.fft.fft(q), self.each, (1, LEAST_PLATES)))
