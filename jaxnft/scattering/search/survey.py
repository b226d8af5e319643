"""What a(λ) along a line says about the eigenvalues above it: how many, their energy, and where.

By the trace formula, equation (6) of García-Gómez and Aref (arXiv:1901.11419), a is a Blaschke
product times a part without zeros. On the line the first has modulus 1, so ln|a| fixes the second,
whose phase is its Hilbert transform. What is left of arg a rises by 2π past each eigenvalue.

All in sample units. The functions that read a given a take NumPy's arrays too.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import (
    EitherArray,
    Number,
    constant,
    fft_for,
    namespace,
    running_max,
    summed_at,
)
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.continuous.trace_formula import hilbert
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import a_and_rounding, prepare
from jaxnft.scattering.search.near_zeros import NearZeros, near_zeros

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


def _unwrapped_phase(
    a: EitherArray, near: NearZeros, is_real: EitherArray, first: EitherArray
) -> Array:
    """arg a along the line, from its value at the `first` point."""
    xp = namespace(a)
    # Past a near zero the phase turns by almost ±π in one step, and the zero's side decides which.
    cell = xp.floor(near.z.real).astype(int)
    sided = xp.where(is_real, near.z.real - 1e-9j, near.z)  # one on the line is not counted
    turn = xp.where(near.used, xp.angle((cell + 1 - sided) / (cell - sided)), 0)
    expected = summed_at(cell, turn, a.size - 1)
    turns = expected + xp.angle(a[1:] * a[:-1].conj() * xp.exp(-1j * expected))
    return first + xp.concatenate([xp.zeros(1), xp.cumsum(turns)])


def _radiation(log_modulus: EitherArray, near: NearZeros) -> Array:
    """Its energy, −(1/π) ∫ ln|a|² dξ."""
    xp = namespace(log_modulus)
    step = math.pi / log_modulus.size
    # By this much the trapezoidal sum of ln|ξ − z|² exceeds its integral.
    z = near.z
    excess = xp.log(abs2(1 - xp.exp(2j * np.pi * z.real - 2 * np.pi * xp.abs(z.imag))))
    return (xp.where(near.used, excess, 0).sum() - 2 * log_modulus.sum()) * step / np.pi


def read_line(q: Any, a: Any, height: Number, method: Integrator) -> Survey:
    """From a at `points` + j height. Only on the real line does the energy balance."""
    xp = namespace(a)
    q = constant(q)
    x = points(a.size, xp)
    step = math.pi / a.size
    log_modulus = xp.log(abs2(a)) / 2
    cells = method.cells(q)
    # A pulse that the window cuts off has an a that is uncertain by about so much.
    floor = xp.clip((xp.abs(q[:, 0]) + xp.abs(q[:, cells - 1])).max() * cells / 16, *_FLOORS)

    # Above the real line long delays have died out, so fewer points will do.
    near = near_zeros(a, min(q.shape[1], a.size // 4))
    is_real = near.used & (xp.abs(near.z.imag) * step * cells < _REAL_WITHIN)
    is_low = near.used & ~is_real & (near.z.imag > 0) & (near.z.imag < 1)

    # The argument principle. Beyond the band, the phase returns to a multiple of 2π.
    left, right = _phases_at_band_edges(q)
    phase = _unwrapped_phase(a, near, is_real, left)
    winding = (phase[-1] - right) / (2 * np.pi)
    count = xp.round(winding)

    # What the outer quarter of the band radiates bounds what lies beyond it.
    in_rim = xp.abs(x) > 0.75 * np.pi / 2
    rim = -2 * xp.where(in_rim, log_modulus, 0).sum() * step / np.pi
    return Survey(
        log_modulus=log_modulus,
        phase=running_max(phase - hilbert(log_modulus)),
        zeros=xp.where(count > 0, count, 0).astype(int),
        certain=near.all_fitted & (xp.abs(winding - count) < 0.2) & (count >= 0),
        energy=abs2(q).sum(),
        radiation=_radiation(log_modulus, near),
        unseen=xp.abs(rim) * (0.5 if method.band_limited else 5),  # steps radiate as 1/ξ² for ever
        real_zero=xp.where(is_real.any(), x[0] + step * near.z.real[is_real.argmax()], xp.nan),
        low_zeros=xp.where(is_low, x[0] + step * near.z, xp.nan),
        # At two points in a row, since at one it may just be passing a zero.
        lost_in_rounding=xp.maximum(log_modulus[1:], log_modulus[:-1]).min() < xp.log(floor),
        height=xp.asarray(height, float),
        undecided=is_real.sum(),
    )


def background(log_modulus: Array, height: Array, x: Array) -> Array:
    """The logarithmic derivative of a's zero-free part. It only steers the iteration.

    By the trace formula it is (1 / πj) ∫ ln|a(ξ)| / (ξ − x)² dξ, here in real arithmetic.
    """
    size = log_modulus.size

    def at(x: Array) -> Array:
        along = points(size, jnp) - x.real
        above = jnp.maximum(x.imag - height, 2 * math.pi / size)  # any lower, the sum would ripple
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
