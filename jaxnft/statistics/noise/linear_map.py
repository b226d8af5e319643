"""The linear map from a small change of the pulse to the change of its spectrum."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex

from jaxnft.base.xla.arrays import fft_for, like, namespace
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.coefficients import continuous_core
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.discrete.newton import HARMLESS, Guesses, Roots
from jaxnft.scattering.discrete.solvers import solver_for
from jaxnft.scattering.fourier import collocation
from jaxnft.scattering.fourier.collocation import FourierCollocation, Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.statistics.noise import formulas
from jaxnft.statistics.noise.formulas import Response
from jaxnft.types.grid import Grid, centering
from jaxnft.types.spectra import DiscreteSpectrum, MaybeNone, Printable, Status, masked, static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class NoiseMap(Printable):
    """δλ = D (Re δc, Im δc) and δb = H (Re δc, Im δc), each matrix complex of shape (K, 2n).

    c holds the Fourier coefficients, q(t) = Σ c_k exp(2πjk (t − center) / duration), by rising k
    from −(n // 2). The rows of a failed eigenvalue are NaN. In two polarizations c and b are
    raveled, so D has shape (K, 4n) and H has (2K, 4n).

    Attributes:
        spectrum: the `DiscreteSpectrum` of the pulse without noise.
        A, B: the same for a(ξ) and b(ξ), if `xi` was given.
        scaled_H: H for the spectrum's `mantissas`. It stays finite far from t = 0.
    """

    D: Complex[Array, "K 2Pn"]
    H: Complex[Array, "PK 2Pn"]
    spectrum: DiscreteSpectrum
    grid: Grid = static()
    A: Complex[Array, "M 2Pn"] | MaybeNone = None
    B: Complex[Array, "PM 2Pn"] | MaybeNone = None
    scaled_H: Complex[Array, "PK 2Pn"] | MaybeNone = None  # noqa: N815

    _operands = ("D", "H", "spectrum", "grid", "A", "B", "scaled_H")

    def _shown_fields(self) -> dict[str, Any]:
        return vars(self) | {"scaled_H": None}

    def on_samples(self) -> tuple[Complex[Array, "rows 2Pn"], ...]:
        """(D, H), followed by (A, B) if present, as matrices that act on (Re δq, Im δq)."""
        blocks = (self.D, self.H, self.A, self.B)
        return tuple(_from_coefficients(x, self.grid.n) for x in blocks if x is not None)


def _rows(response: Response) -> Array:
    direct, conjugate = response
    rows = namespace(direct).concatenate([direct + conjugate, 1j * (direct - conjugate)], axis=-2)
    return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])


def _on_coefficients(response: Response) -> Array:
    n, fft = response.direct.shape[-1], fft_for(response.direct)
    phases = centering(n)[None, None]
    direct = fft.fftshift(fft.ifft(response.direct), -1) * (n / phases)
    return _rows(Response(direct, fft.fftshift(fft.fft(response.conjugate), -1) * phases))


@functools.partial(jax.jit, static_argnames="n")
def _from_coefficients(rows: Array, n: int) -> Array:
    on_real, on_imaginary = jnp.split(rows.reshape(*rows.shape[:-1], rows.shape[-1] // n, n), 2, -2)
    phases = jnp.broadcast_to(centering(n), on_real.shape)
    direct = jnp.fft.ifftshift((on_real - 1j * on_imaginary) * phases, -1)
    conjugate = jnp.fft.ifftshift((on_real + 1j * on_imaginary) / phases, -1)
    return _rows(Response(jnp.fft.fft(direct) / (2 * n), jnp.fft.ifft(conjugate) / 2))


def continuous_rows(
    q: Array, xi: Any, grid: Grid, equation: Equation, derivative: str
) -> list[Array]:
    """A and B as they act on (Re δq, Im δq)."""
    rows = on_real_line(q, xi, grid.start, grid.dt, DEFAULT_METHOD, equation, derivative)
    return [_from_coefficients(block, grid.n) for block in rows]


def mapped(
    spectrum: DiscreteSpectrum, d: Array, scaled_h: Array, grid: Grid, *line: Any
) -> NoiseMap:
    """From the results of `by_formulas` or `by_autodiff`, and A and B if there are any."""
    a, b = line or (None, None)
    return NoiseMap(d, _unscaled(scaled_h, spectrum.exponents), spectrum, grid, a, b, scaled_h)


@jax.jit
def _unscaled(rows: Array, exponents: Array) -> Array:
    scales = jnp.resize(jnp.exp(exponents), (len(rows),))[:, None]
    held = (scales > 0) & (scales < jnp.inf)
    return masked(held, rows * jnp.where(held, scales, 1))


def _in_physical_units(
    d: Array, h: Array, b: Array, valid: Array, start: float, dt: float, equation: Equation
) -> tuple[Array, Array]:
    """D and H, from rows in sample units that count time from the window's left edge."""
    xp = namespace(d)
    d = d * dt ** (equation.dimension - 1)
    h = h * dt**equation.dimension - 2j * start * (b[..., None] * d[None]).reshape(h.shape)
    failed = complex(np.nan, np.nan)
    return xp.where(valid[:, None], d, failed), xp.where(xp.tile(valid, len(b))[:, None], h, failed)


@program
def _responses(
    q: Array, x: Array, slope: Array, b: Array, dt: float, method: Integrator, equation: Equation
) -> tuple[Response, Response]:
    samples, _ = roots.screen(equation.in_sample_units(q, dt), method.reach)
    return formulas.scattering_responses(samples, x, slope, b, method, equation)


def at_roots(
    q: Array, found: Roots, start: float, dt: float, method: Integrator, equation: Equation
) -> tuple[DiscreteSpectrum, Array, Array]:
    """`by_formulas` for roots that are found already. With NumPy's, only `_responses` compiles."""
    xp, valid = namespace(found.x), found.status == Status.OK
    b, _ = roots.scaled_amplitudes(found, start / dt)
    x, slope = xp.where(valid, found.x, HARMLESS), xp.where(valid, found.slope, 1)
    d, h = map(_on_coefficients, like(x, _responses(q, x, slope, b, dt, method, equation)))
    spectrum = solver_for(method, equation).in_physical_units(found, start, dt, equation)
    return spectrum, *_in_physical_units(d, h, b, valid, start, dt, equation)


def _by_collocation(
    q: Array, guess: Array, start: float, dt: float, method: FourierCollocation, equation: Equation
) -> tuple[DiscreteSpectrum, Array, Array]:
    q, pairs = collocation.matrix_free(q * dt, guess * dt)
    found = collocation.read(pairs, q.size, dt, method)
    valid, b = found.status == Status.OK, roots.scaled_amplitudes(found, start / dt)[0]
    responses = formulas.collocation_responses(q, pairs, valid, dt, method)
    d, log_h = map(_on_coefficients, responses)
    spectrum = roots.in_physical_units(found, start, dt, equation)
    return spectrum, *_in_physical_units(d, b.T * log_h, b, valid, start, dt, equation)


@program
def by_formulas(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> tuple[DiscreteSpectrum, Array, Array]:
    """The spectrum, D, and H for the mantissas of b."""
    if isinstance(method, FourierCollocation):
        return _by_collocation(q, guess, start, dt, method, equation)
    samples, guesses = equation.in_sample_units(q, dt), Guesses(guess * dt)
    found = solver_for(method, equation).follow(samples, guesses, dt, method, equation)
    return at_roots(q, found, start, dt, method, equation)


def _jacobian(function: Any, q: Array) -> tuple[Array, Any]:
    """The rows on Fourier coefficients of a complex vector function, by reverse mode."""
    values, pullback, aux = jax.vjp(function, q, has_aux=True)
    seeds = jnp.concatenate([jnp.eye(values.size), -1j * jnp.eye(values.size)])
    # JAX's cotangent g of a real quantity means δ(quantity) = Re Σ g δq.
    (gradients,) = map_batch(pullback, seeds.shape[:1], 2**16 // (q.size * values.size), seeds)
    of_real, of_imaginary = gradients.reshape(2, values.size, -1, q.shape[-1]) / 2
    response = Response(of_real + 1j * of_imaginary, of_real.conj() + 1j * of_imaginary.conj())
    return masked(jnp.isfinite(values)[:, None], _on_coefficients(response)), aux


@program
def by_autodiff(
    q: Array, guess: Array, start: float, dt: float, method: Method, equation: Equation
) -> tuple[DiscreteSpectrum, Array, Array]:
    def transform(q: Array) -> tuple[Array, DiscreteSpectrum]:
        spectrum = from_guesses(q, guess, start, dt, method, equation)
        return jnp.concatenate([spectrum.eigenvalues, spectrum.mantissas.ravel()]), spectrum

    rows, spectrum = _jacobian(transform, q)
    return spectrum, masked(spectrum.valid[:, None], rows[: guess.size]), rows[guess.size :]


@functools.partial(jax.jit, static_argnames="derivative")
def on_real_line(
    q: Array,
    xi: Array,
    start: float,
    dt: float,
    method: Integrator,
    equation: Equation,
    derivative: str,
) -> tuple[Array, Array]:
    def autodiff(xi: Array) -> Array:
        def transform(q: Array) -> tuple[Array, None]:
            spectrum = continuous_core(q, xi, start, dt, method, equation)
            return jnp.append(spectrum.a, spectrum.b), None

        return _jacobian(transform, q)[0]

    def analytic(xi: Array) -> Array:
        samples, status = roots.screen(equation.in_sample_units(q, dt), method.reach)
        a, b = formulas.continuous_responses(samples, xi[None] * dt, method, equation)
        shift = lax.exp(-2j * xi * start)
        rows = jnp.concatenate([_on_coefficients(a), _on_coefficients(b) * shift])
        rows *= dt**equation.dimension
        return masked((status == Status.OK) & (jnp.abs(xi) * dt < method.reach), rows)

    rows = map_batch(
        analytic if derivative == "analytic" else autodiff, xi.shape, 2**13 // q.size, xi
    )
    return rows[:, 0], jnp.concatenate(rows.swapaxes(0, 1)[1:])
