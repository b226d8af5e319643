"""The transform along the real line, as a job for the dispatcher."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job
from jaxnft.dispatch.padding import padded_size
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.coefficients import (
    FAST_FROM,
    continuous_core,
)
from jaxnft.scattering.continuous.points import subdivision
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.padded import can_pad, padded, with_zeros
from jaxnft.scattering.sampling import roughness
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import ContinuousSpectrum

_HALVINGS = 6  # of the Nyquist band; each narrower band has its own, quicker program
_SMOOTH = 0.15  # below this |ξ dt|, |q dt| and bandwidth, whole cells are exact to 1e-13
_LONG = 2**17  # samples, past which memory matters more than a copy
_WORK = 8  # of a sample, in that of following one eigenvalue


@dataclasses.dataclass(frozen=True)
class Transform:
    """Of pulses on `grid`, at the points `xi`.

    Attributes:
        factor: into how many parts each cell is cut.
        oversampling: the work grows with the band, of which so much finer a grid needs only a part.
    """

    xi: Array
    grid: Grid
    method: Integrator
    equation: Equation
    factor: int
    oversampling: float = 1.0

    @classmethod
    def suiting(
        cls, q: Array, xi: Array, grid: Grid, method: Integrator, equation: Equation
    ) -> "Transform":
        """For pulses like `q`."""
        return cls(xi, grid, method, equation, subdivision("xi", xi, q, grid, method, equation))

    def __call__(self, q: EitherArray) -> ContinuousSpectrum:
        return self.start(q)()

    def start(self, q: EitherArray) -> Callable[[], ContinuousSpectrum]:
        """As `dispatcher.start`."""
        work = _WORK * (self.grid.n * self.factor + self.xi.size // 4)
        job = Job(self._kernel, work, captured=self.xi)
        # Otherwise the error depends on the segments, and so would on the padding.
        if self.method.unitary and can_pad(self.method, self.equation):
            job = dataclasses.replace(job, alone=self._with_padding, crop=self._cropped)
        collect = dispatcher.start(job, self.equation.batch_shape(q), q)
        return lambda: dataclasses.replace(collect(), xi=jax.device_put(self.xi))

    @functools.cached_property
    def _reach(self) -> float:
        """The largest |ξ dt|."""
        return (
            dispatcher.sized(lambda xi: np.abs(xi).max(), self.xi, traced=math.inf) * self.grid.dt
        )

    @functools.cached_property
    def _band(self) -> float:
        """The narrowest of a few bands that holds the points."""
        halves = (real_axis.BAND / 2**k for k in range(_HALVINGS, 1, -1))
        reach = self._reach * self.oversampling
        return next((band for band in halves if reach < band), real_axis.BAND) / self.oversampling

    def _kernel(self, q: Array) -> ContinuousSpectrum:
        unit = UnitLevel(self.equation)
        grid = unit.grid(self.grid)
        where = grid.start, grid.dt, self.method, unit.equation, self.factor, self._band
        found = continuous_core(unit.values(q), unit.values(self.xi), *where)
        carried = self.equation if self.equation.background else found.equation
        return dataclasses.replace(found, xi=None, equation=carried)  # xi has no batch axes

    def _with_padding(self, q: Array) -> ContinuousSpectrum:
        """With zeros after the pulse and after the points, up to sizes that others share."""
        grid = self.grid
        equation = self.equation
        xi = np.asarray(self.xi)
        samples = equation.in_sample_units(np.asarray(q), grid.dt)
        is_smooth = self._reach < _SMOOTH and roughness(samples, equation) < _SMOOTH
        division = 1 if is_smooth else self.method.real_axis_division
        parts = self.factor * division

        fine: Any = self.method.subdivide(samples, parts, equation)
        fine, method = padded(fine, self.method, equation, padded_size(fine.shape[1]))
        if fine.size > _LONG:  # so that NumPy's copy is gone before the work starts
            fine, method = jax.device_put((fine, method))
        count = xi.size if xi.size < FAST_FROM else padded_size(xi.size)
        # In sample units, with the window's start in cells.
        x = with_zeros(xi.ravel() * (grid.dt / parts), count)
        start = grid.start * parts / grid.dt
        band = self._band / division
        return continuous_core(
            equation.without_axis(fine), x, start, 1.0, method, equation, 1, band
        )

    def _cropped(self, found: ContinuousSpectrum) -> ContinuousSpectrum:
        def cropped(values: Array) -> np.ndarray:
            kept = np.asarray(values)[..., : self.xi.size]
            return kept.reshape(kept.shape[:-1] + self.xi.shape)

        return jax.device_put(jax.tree.map(cropped, dataclasses.replace(found, xi=None)))
