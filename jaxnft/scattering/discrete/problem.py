"""What `discrete_spectrum` asks of either way to the eigenvalues, and what it gets back."""

from typing import Literal, NamedTuple

from jax import Array

from jaxnft.dispatch.verdicts import Verdict
from jaxnft.equations.base import Equation, Feature, check_equation, check_solitons_exist
from jaxnft.scattering.discrete.levels import Levels
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import Integrator, check_integrator
from jaxnft.scattering.sampling_verdicts import measured_levels, sampling_verdict
from jaxnft.scattering.unit_level import UnitLevel
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import DiscreteSpectrum

Slots = int | Literal["auto"] | None  # the user's `max_eigenvalues`


class Problem(NamedTuple):
    q: Array  # checked samples, perhaps a batch
    grid: Grid
    method: Method
    equation: Equation
    estimate_error: bool = False

    @property
    def batch(self) -> tuple[int, ...]:
        return self.equation.batch_shape(self.q)

    def at_unit_level(self) -> "Problem":
        unit = UnitLevel(self.equation)
        return self._replace(
            q=unit.values(self.q), grid=unit.grid(self.grid), equation=unit.equation
        )

    def levels(self) -> Levels | None:
        """None where there is nothing to judge: for no pulse, or for one made of steps."""
        if not (self.q.size and self.method.band_limited):
            return None
        bounded = None if self.estimate_error else self.method  # measured errors need no bound
        return measured_levels(self.q, self.grid.dt, self.equation, bounded)

    def sampling_verdict(self, levels: Levels | None) -> Verdict:
        return sampling_verdict(self.q, self.grid, self.equation, self.method, levels)


class Found(NamedTuple):
    spectrum: DiscreteSpectrum
    verdict: Verdict  # on the sampling, and on the roots
    levels: Levels | None
    parts: int = 1  # into which each cell was cut


def check_method(method: Method, equation: Equation) -> None:
    check_solitons_exist(equation)
    if isinstance(method, Integrator):
        check_integrator(method, equation)
    if isinstance(method, FourierCollocation):
        check_equation(equation, Feature.COLLOCATION, "FourierCollocation")
    if not isinstance(method, Method):
        raise TypeError(
            "method must be Magnus(), Kicks(), CFQM(), Midpoint() or FourierCollocation(), "
            f"got {method!r}."
        )
