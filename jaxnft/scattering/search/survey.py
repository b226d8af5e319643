"""What a(λ) along a line says about the eigenvalues above it: how many, their energy, and where.

All in sample units. Only `background` needs JAX: the rest takes NumPy's arrays too.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import constant, fft_for, namespace, running_max, summed_at
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.trace_formula import hilbert
from jaxnft.scattering.discrete.newton import HARMLESS
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import a_and_rounding, prepare
from jaxnft.scattering.search.near_zeros import near_zeros

_OFFSET = 0.381966  # irrational, so that no symmetric pulse has a zero on a grid point
_AT_ONCE = 2**22  # terms of a sum, to bound the memory
_REAL_WITHIN = 1e-3  # of 1 / duration
# Where |a| stays below a floor, rounding (the lower one) or the window's edges make its zeros.
_FLOORS = 1e-12, 1e-9


class Survey(NamedTuple):
    log_modulus: Array  # ln|a| on the grid
    phase: Array  # of a's Blaschke product, rising from 0 at −∞ to 2π zeros at +∞
    zeros: Array  # how many a has above the line
    certain: Array  # whether that number can be trusted
    energy: Array
    radiation: Array  # −(1/π) ∫ ln|a|²
    unseen: Array  # a bound on the radiation beyond the Nyquist band
    real_zero: Array  # NaN if there is none
    low_zeros: Array  # eigenvalues too near the line for the grid to resolve; NaN pads
    lost_in_rounding: Array  # whether |a| sinks below the floor
    height: Array  # of the line, above the real one
    undecided: Array  # how many zeros are too near the line to tell on which side they lie


def points(size: int, xp: Any = np) -> Any:
    """Programs pass `jnp`: the compiler would keep several copies of so long a constant."""
    return (xp.arange(size) + _OFFSET) * (math.pi / size) - math.pi / 2


def _phases_at_band_edges(q: Array) -> Array:
    """arg a(∓π/2), from the leading term ln a = ∫ |q̂|² dω / (2πj (2x + ω))."""
    xp = namespace(q)
    n = q.shape[1]
    distance = np.array([[-np.pi], [np.pi]]) + 2 * np.pi * xp.fft.fftfreq(n)[None]
    kernel = -distance / (distance**2 + (2 * np.pi / n) ** 2)
    return kernel @ abs2(fft_for(q).fft(q)).sum(0) / n


def a_on_the_line(q: Array, method: Integrator, equation: Equation, density: int) -> Array:
    """On `density` of the `points` for each sample, across the Nyquist band."""
    x = points(density * max(q.shape[1], 16), jnp)
    return real_axis.fast(lax.stop_gradient(q), x, method, equation, with_b=False)[0]


def read_line(q: Any, a: Any, height: Any, method: Integrator) -> Survey:
    """From a at `points` + j height. Only on the real line does the energy balance."""
    xp = namespace(a)
    q = constant(q)
    x = points(a.size, xp)
    step = math.pi / a.size
    n = q.shape[1]
    log_modulus = xp.log(abs2(a)) / 2
    cells = method.cells(q)
    floor = xp.clip((xp.abs(q[:, 0]) + xp.abs(q[:, cells - 1])).max() * cells / 16, *_FLOORS)

    # Above the real line long delays have died out, so fewer points will do.
    z, used, all_fitted = near_zeros(a, min(n, a.size // 4))
    real = used & (xp.abs(z.imag) * step * cells < _REAL_WITHIN)
    # Past a near zero the phase turns by almost ±π in one step, and the zero's side decides which.
    cell = xp.floor(z.real).astype(int)
    sided = xp.where(real, z.real - 1e-9j, z)
    turn = xp.where(used, xp.angle((cell + 1 - sided) / (cell - sided)), 0)
    expected = summed_at(cell, turn, x.size - 1)
    turns = expected + xp.angle(a[1:] * a[:-1].conj() * xp.exp(-1j * expected))
    left, right = _phases_at_band_edges(q)
    phase = left + xp.concatenate([xp.zeros(1), xp.cumsum(turns)])
    winding = (phase[-1] - right) / (2 * np.pi)
    count = xp.round(winding)
    certain = all_fitted & (xp.abs(winding - count) < 0.2) & (count >= 0)

    # By this much the trapezoidal sum of ln|ξ − z|² exceeds its integral.
    excess = xp.log(abs2(1 - xp.exp(2j * np.pi * z.real - 2 * np.pi * xp.abs(z.imag))))
    radiation = (xp.where(used, excess, 0).sum() - 2 * log_modulus.sum()) * step / np.pi
    rim = -2 * xp.where(xp.abs(x) > 0.75 * np.pi / 2, log_modulus, 0).sum() * step / np.pi
    return Survey(
        log_modulus,
        running_max(phase - hilbert(log_modulus)),
        xp.where(count > 0, count, 0).astype(int),
        certain,
        abs2(q).sum(),
        radiation,
        xp.abs(rim) * (0.5 if method.band_limited else 5),  # steps radiate as 1/ξ² for ever
        xp.where(real.any(), x[0] + step * z.real[real.argmax()], xp.nan),
        xp.where(used & ~real & (z.imag > 0) & (z.imag < 1), x[0] + step * z, xp.nan),
        xp.maximum(log_modulus[1:], log_modulus[:-1]).min() < xp.log(floor),
        xp.asarray(height, float),
        real.sum(),
    )


def first_guesses(found: Survey, slots: int) -> Array:
    """Estimates of all eigenvalues at once, from an eigenproblem of size `slots`.

    If a Blaschke product's phase θ passes the odd multiples of π at ξ_k, its zeros are the
    eigenvalues of diag(ξ) + j u uᵀ with u_k² = 2/θ′(ξ_k).
    """
    xp = namespace(found.phase)
    phase = found.phase
    size = found.phase.size
    x = points(size, xp)
    step = math.pi / size
    rank = xp.arange(slots)
    used = rank < found.zeros
    level = (2 * rank + 1) * np.pi
    i = xp.clip(xp.searchsorted(phase, level), 1, size - 1)
    slope = xp.maximum(phase[i] - phase[i - 1], 1e-12) / step
    xi = x[i] + (level - phase[i]) / slope
    # Beyond the band, θ approaches its limits as 1/ξ.
    total = 2 * np.pi * found.zeros
    before = level < phase[0]
    beyond = used & (level > phase[-1])
    remaining = xp.where(before, level, total - level)
    far = xp.where(before, -phase[0], total - phase[-1]) * (np.pi / 2) / remaining
    xi = xp.where(before | beyond, far, xi)
    slope = xp.where(before | beyond, remaining / xp.abs(far), slope)

    u = xp.where(used, xp.sqrt(2 / slope), 0)
    matrix = xp.diag(xp.where(used, xi, -1j)) + 1j * xp.outer(u, u)
    zeros = xp.linalg.eigvals(xp.where(xp.isfinite(matrix), matrix, 0))  # NumPy's refuses NaN
    zeros = zeros[xp.argsort(-zeros.imag, stable=True)]
    height = xp.clip(zeros.imag, 0.01 * step, np.pi / 2)
    # A nudge breaks the mirror symmetry that could hold a pair of estimates off their roots.
    nudge = 1e-3 * height * np.exp(2.4j * np.arange(1, slots + 1))
    guesses = xp.clip(zeros.real, -np.pi / 2, np.pi / 2) + 1j * height + nudge
    # The sampled phase blurs the lowest zeros, so each of them takes over the estimate nearest it.
    distance = abs2(guesses[:, None] - found.low_zeros[None])
    distance = xp.where(used[:, None] & xp.isfinite(distance), distance, np.inf)
    nearest = distance.argmin(1)
    mutual = (distance.argmin(0)[nearest] == rank) & xp.isfinite(distance.min(1))
    guesses = xp.where(mutual, found.low_zeros[nearest], guesses) + 1j * found.height
    return xp.where(used, guesses, HARMLESS)


def background(log_modulus: Array, height: Array, x: Array) -> Array:
    """The logarithmic derivative of a's zero-free part. It only steers the iteration."""
    size = log_modulus.size

    def at(x: Array) -> Array:
        along = points(size, jnp) - x.real
        above = jnp.maximum(x.imag - height, 2 * math.pi / size)
        weight = log_modulus / (along**2 + above**2) ** 2 / size
        return lax.complex(
            (weight * 2 * along * above).sum(), (weight * (above**2 - along**2)).sum()
        )

    return jax.vmap(at)(x) if size * x.size < _AT_ONCE else lax.map(at, x)


@jax.jit
def a_with_rounding(
    q: Array, x: Array, method: Integrator, equation: Equation
) -> tuple[Array, Array]:
    """a at any complex x, and the error that rounding leaves in it."""
    cells = prepare(q, method, equation)

    def at(x: Array) -> tuple[Array, Array]:
        a, rounding = a_and_rounding(cells, x[None])
        return a[0], rounding[0]

    return map_batch(at, x.shape, 2**15 // q.size, x)
