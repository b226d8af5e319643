"""What a perturbation adds to the rates of change of a pulse's spectrum."""

import dataclasses
import functools
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.operands import program
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import combined, warn_if
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.exponential import change_by
from jaxnft.propagation.limits import check_finite_change
from jaxnft.propagation.mirror import doubled, mirrored, on_both_halves
from jaxnft.scattering.continuous.coefficients import continuous_core
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.discrete.judgment import judged
from jaxnft.scattering.discrete.roots import unscaled
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.sampling_verdicts import sampling_verdict
from jaxnft.scattering.search.search import guess_or_search
from jaxnft.statistics.noise.by_formulas import by_formulas
from jaxnft.statistics.noise.linear_map import NoiseMap
from jaxnft.statistics.noise.noise_map import check_derivative, checked_xi
from jaxnft.statistics.noise.real_line import on_real_line
from jaxnft.types.fiber import LIGHT_NM_PER_PS, Fiber, check_fiber
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.perturbation import Function, on_grid
from jaxnft.types.spectra import ContinuousSpectrum, DiscreteSpectrum, MaybeNone, Printable, masked

_RINGING = 10.0  # times the largest second difference in the middle of the window
_RINGS = (
    "The perturbation rings at the window's edges, as an FFT of a field with unequal ends does. "
    "Take derivatives by the terms of nft.perturbation, such as Raman or ThirdOrderDispersion."
)


class PhysicalRates(NamedTuple):
    peak_power_mw_per_km: Float[Array, " K"]
    frequency_ghz_per_km: Float[Array, " K"]
    delay_ps_per_km: Float[Array, " K"]
    phase_per_km: Float[Array, " K"]  # in radians


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Rates(Printable):
    """Rates per unit z, beside those of the free equation.

    The properties describe each eigenvalue as the lone soliton that it would be:
    A sech A(t − t0) · exp(2πjf (t − t0) + jφ), or for KdV one of height A at t0.

    Attributes:
        eigenvalues, b: dλ_k/dz and db_k/dz.
        spectrum: the pulse's `DiscreteSpectrum`, whose `.accurate` is also this result's.
        continuous: with `xi`, a `ContinuousSpectrum` of the rates of a, b and b/a.
    """

    eigenvalues: Complex[Array, " K"]
    b: Complex[Array, "*P K"]
    spectrum: DiscreteSpectrum
    continuous: ContinuousSpectrum | MaybeNone = None
    _mantissas: Complex[Array, "*P K"] | MaybeNone = None  # their rates, which stay in range

    def _shown_fields(self) -> dict[str, Any]:
        return vars(self) | {"_mantissas": None}

    @property
    def accurate(self) -> Any:
        return self.spectrum.accurate

    @property
    def log_b(self) -> Complex[Array, " K"]:
        """d ln b_k/dz. In two polarizations, the part of db_k/dz along b_k, over b_k."""
        with_axis = self.spectrum.equation.with_axis
        b = with_axis(self.spectrum.mantissas)
        change = with_axis(self._mantissas)
        unit = b / jnp.abs(b).max(-2, keepdims=True)
        return (unit.conj() * change).sum(-2) / (unit.conj() * b).sum(-2)

    @property
    def _wavenumbers(self) -> tuple[Array, Array]:
        """Each λ and its rate; or on a background, ζ and its rate at a constant ρ."""
        lam = self.spectrum.eigenvalues
        equation = self.spectrum.equation
        return equation.wavenumber(lam), self.eigenvalues * equation.wavenumber_slope(lam)

    @property
    def amplitude(self) -> Float[Array, " K"]:
        """dA/dz, where A = 2 Im λ; for KdV 2 (Im λ)², and for a dark soliton √(ρ² − λ²)."""
        if self.spectrum.equation.is_dark:
            return self._wavenumbers[1].imag
        power = self.spectrum.equation.dimension
        return 2 * power * self.spectrum.eigenvalues.imag ** (power - 1) * self.eigenvalues.imag

    @property
    def frequency(self) -> Float[Array, " K"]:
        """df/dz, where f = −Re λ / π is in cycles per unit time."""
        return -self.eigenvalues.real / jnp.pi

    @property
    def delay(self) -> Float[Array, " K"]:
        """dt0/dz, where t0 = ln‖b‖ / (2 Im λ)."""
        wavenumbers, changes = self._wavenumbers
        return (self.log_b.real / 2 - self.spectrum.positions * changes.imag) / wavenumbers.imag

    @property
    def phase(self) -> Float[Array, " K"]:
        """dφ/dz, where φ = π − arg b − 2 t0 Re λ is the phase at the soliton's center."""
        wavenumbers, changes = self._wavenumbers
        carried = self.spectrum.positions * changes.real + self.delay * wavenumbers.real
        return -self.log_b.imag - 2 * carried

    def per_km(self, fiber: Fiber) -> PhysicalRates:
        """The rates of each soliton's peak power at launch, frequency, delay and phase.

        Args:
            fiber: the `Fiber` whose units the pulse is in.
        """
        check_fiber(fiber)
        check_equation(self.spectrum.equation, Feature.VANISHING, "per_km")
        if fiber.equation.name != self.spectrum.equation.name:
            raise ValueError(
                f"These rates belong to the {self.spectrum.equation.name} equation, but the "
                f"fiber's units to the {fiber.equation.name} equation."
            )
        km = fiber.distance_unit_km
        height = 2 * self.spectrum.eigenvalues.imag
        power_mw = 2e3 * height * self.amplitude * fiber.launch_power_unit_w  # d(A²) = 2A dA
        return PhysicalRates(
            peak_power_mw_per_km=power_mw / km,
            frequency_ghz_per_km=self.frequency * fiber.frequency_unit_ghz / km,
            delay_ps_per_km=self.delay * fiber.time_scale_ps / km,
            phase_per_km=self.phase / km,
        )

    def wavelength_nm_per_km(self, fiber: Fiber) -> Float[Array, " K"]:
        """The rate of each soliton's wavelength, which is positive for a red shift.

        Args:
            fiber: the `Fiber` whose units the pulse is in.
        """
        terahertz_per_km = self.per_km(fiber).frequency_ghz_per_km / 1e3
        offset_ghz = -self.spectrum.eigenvalues.real / np.pi * fiber.frequency_unit_ghz
        return fiber.wavelength_at(offset_ghz) ** 2 / LIGHT_NM_PER_PS * terahertz_per_km


@jax.jit
def _by_autodiff(
    q: Array, change: Array, guess: Array, xi: Any, grid: Grid, method: Any, equation: Equation
) -> tuple[DiscreteSpectrum, list[Array]]:
    def transform(q: Array) -> tuple[list[Array], DiscreteSpectrum]:
        found = from_guesses(q, guess, grid.start, grid.dt, method, equation)
        line = None if xi is None else continuous_core(q, xi, grid.start, grid.dt, method, equation)
        return [found.eigenvalues, found.mantissas, *((line.a, line.b) if line else ())], found

    _, changes, spectrum = jax.jvp(transform, (q,), (change,), has_aux=True)
    return spectrum, changes


@jax.jit
def _by_integrals(
    q: Array, change: Array, guess: Array, xi: Any, grid: Grid, method: Any, equation: Equation
) -> tuple[DiscreteSpectrum, list[Array]]:
    """The rows of the analytic noise map are the squared Jost solutions."""
    where = grid.start, grid.dt, method, equation
    if guess.size:
        spectrum, d, h = by_formulas(q, guess, *where)
    else:
        spectrum = from_guesses(q, guess, *where)
        d = h = jnp.zeros((0, 2 * q.size), complex)
    line = () if xi is None else on_real_line(q, xi, *where, "analytic")
    parts = jnp.append(change.real, change.imag)
    scaled = NoiseMap(d, h, spectrum, grid, *line)  # H is that of the mantissas
    return spectrum, [rows @ parts for rows in scaled.on_samples()]


@functools.partial(program, static_argnames="analytic")
def _rates(
    q: Array,
    change: Array,
    guess: Array,
    xi: Any,
    grid: Grid,
    method: Any,
    equation: Equation,
    analytic: bool,
) -> Rates:
    route = _by_integrals if analytic else _by_autodiff
    spectrum, (of_lam, scaled, *of_line) = route(q, change, guess, xi, grid, method, equation)
    of_lam = masked(spectrum.valid, of_lam)
    scaled = masked(equation.spread(spectrum.valid), scaled.reshape(spectrum.b.shape))
    of_b = equation.without_axis(unscaled(equation.with_axis(scaled), spectrum.exponents))
    if xi is None:
        return Rates(of_lam, of_b, spectrum, None, scaled)
    line = continuous_core(q, xi, grid.start, grid.dt, method, equation)
    da = masked(jnp.isfinite(line.a), of_line[0])
    db = masked(jnp.isfinite(line.b), of_line[1].reshape(line.b.shape))
    reflection = (db - line.reflection * equation.spread(da)) / equation.spread(line.a)
    changes = dataclasses.replace(line, a=da, b=db, reflection=reflection)
    return Rates(of_lam, of_b, spectrum, changes, scaled)


def _rings(change: Any) -> Any:
    """Whether it leaps at both edges as nowhere else."""
    leaps = abs(namespace(change).diff(change, 2))
    middle = leaps[leaps.size // 8 : -(leaps.size // 8)].max()
    return (leaps[0] > _RINGING * middle) & (leaps[-1] > _RINGING * middle)


def _has_nan(rates: Rates) -> Any:
    """Beyond what a failed eigenvalue explains."""
    xp = namespace(rates.eigenvalues)
    line = rates.continuous
    lost = (rates.spectrum.valid & ~xp.isfinite(rates.eigenvalues)).any()
    return lost if line is None else lost | ~xp.isfinite(line.a).all()


@verb
def rates(
    q: ArrayInput,
    grid: Grid,
    perturbation: Function,
    guess: ArrayInput | None = None,
    xi: ArrayInput | None = None,
    *,
    z: ArrayInput = 0.0,
    derivative: Literal["autodiff", "analytic"] = "autodiff",
    method: Method = DEFAULT_METHOD,
    equation: Equation = SCALAR,
) -> Rates:
    """What a perturbation adds to dλ_k/dz and db_k/dz: exactly, for this pulse at this instant.

    The result has `.eigenvalues` and `.b`; the same in a soliton's terms as `.amplitude`,
    `.frequency`, `.delay` and `.phase`; `.continuous`, `.spectrum` and `.accurate`.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        perturbation: a function `R(q, grid)` or `R(q, grid, z)`, or a term of the catalogue.
        guess: the eigenvalues to follow. Without it, all of them are searched for.
        xi: real frequencies at which to give the rates of a and b as well.
        z: the place along the fiber, for a perturbation that depends on it.
        derivative: "autodiff" differentiates the transform, and "analytic" takes the integrals
            over squared Jost solutions. They share no derivative code.
        method: an integrator, or `FourierCollocation()`.
        equation: `NLSE()`, `Manakov()` or `KdV()`.

    >>> grid = nft.Grid(n=256, duration=40.0)
    >>> r = nft.perturbation.rates(1 / jnp.cosh(grid.t), grid, lambda q, grid: -0.01 * q)
    >>> print(r.amplitude.round(6))  # loss takes twice as much from a soliton's height
    [-0.02]
    """
    q = as_pulse(q, grid, equation)
    check_derivative(derivative)
    term = on_grid(perturbation, grid, equation)
    z = checks.number("z", z)
    check_finite_change(term, q, grid, equation, z)
    if equation.has_solitons:
        guess, verdict = guess_or_search(q, grid, guess, method, equation)
    elif guess is None or np.size(guess) == 0:
        guess = np.zeros(0, complex)
        verdict = sampling_verdict(q, grid, equation, method)
    else:
        raise ValueError("A defocusing pulse has no eigenvalues: leave guess out.")
    if xi is not None:
        xi = checked_xi(xi, q, grid, method, equation)
    # In a program of its own, so that all terms share the large one.
    if equation.background:  # whose ends would ring in a term's FFT
        both = change_by(on_both_halves(term), mirrored(q), doubled(grid), z, equation.vanishing)
        change = both[: grid.n]
        verdict = combined(verdict, warn_if(evaluate(_rings, change), lambda: _RINGS))
    else:
        change = change_by(term, q, grid, z, equation)
    found = _rates(q, change, guess, xi, grid, method, equation, derivative == "analytic")
    finite = warn_if(evaluate(_has_nan, found), lambda: "Some rates are NaN: |a| overflowed.")
    spectrum = judged(found.spectrum, q, grid, method, verdict, finite)
    return dataclasses.replace(found, spectrum=spectrum)
