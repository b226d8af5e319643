"""Transfer matrices and Jost solutions at complex x = λ dt.

The window is cut into segments that are crossed side by side, as the lanes of a vector. A short
sequential sweep then joins them.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.types.spectra import static
from jaxnft.xla.split import Split, abs2, computed_once, matrix_product

# b is read at a segment's end, so long segments would miss the well-conditioned point.
_LONGEST_SEGMENT = 16
_SERIES_TERMS = 11
_ROUNDING = 4e-16  # of |φ||ψ|: the typical error of a, measured on chirped pulses


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cells:
    """A pulse as a method sees it, padded on the right with zeros to whole segments."""

    polynomial: list[Any]
    length: int = static()  # cells in a segment
    segments: int = static()
    sign: int = static()
    doublings: int = static()


def prepare(
    q: Array, method: Integrator, *, sign: int = 1, shape: tuple[int, int] | None = None
) -> Cells:
    """Do the work that does not depend on λ. `shape` is (segments, cells in each)."""
    if shape is None:
        lanes = 8 * -(-q.size // (8 * _LONGEST_SEGMENT))
        shape = lanes, -(-q.size // lanes)
    segments, length = shape
    features = jnp.pad(method.features(q), ((0, 0), (0, segments * length - q.size)))
    features = features.reshape(-1, segments, length).swapaxes(1, 2)
    polynomial = method.polynomial(computed_once(Split.of(features)), sign)
    if method.doublings:
        polynomial = jax.tree.map(lambda c: c / 2**method.doublings, polynomial)
    return Cells(polynomial, length, segments, sign, method.doublings)


def cosh_sqrt_series(derivative: int) -> list[float]:
    """Taylor coefficients of a derivative of cosh √w, an entire function with no branch cut."""
    powers = range(derivative, derivative + _SERIES_TERMS)
    return [math.perm(k, derivative) / math.factorial(2 * k) for k in powers]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _cosh_sqrt(derivative: int, w: Split) -> Split:
    # Real coefficients allow Knuth's recurrence, at half the cost of complex Horner steps.
    *rest, constant, linear = cosh_sqrt_series(derivative)
    trace, norm = 2 * w.re, w.abs2()
    for coefficient in reversed(rest):
        linear, constant = constant + trace * linear, coefficient - norm * linear
    return w * linear + constant


@_cosh_sqrt.defjvp
def _cosh_sqrt_jvp(derivative: int, primals: Any, tangents: Any) -> tuple[Split, Split]:
    slope = computed_once(_cosh_sqrt(derivative + 1, *primals))
    return _cosh_sqrt(derivative, *primals), slope * tangents[0]


def segment_matrices(cells: Cells, x: Array) -> Split:
    """The transfer matrix of each segment at each x: shape (2, 2, K, segments)."""
    sign = cells.sign
    eye = np.eye(2)[..., None, None]
    basis = np.array([[[0, 1], [-sign, 0]], [[0, 1j], [1j * sign, 0]], [[-1j, 0], [0, 1j]]])
    powers = [Split.of(x[None, :, None] ** k) for k in range(1, len(cells.polynomial))]

    def step(matrix: Split, polynomial: list[Any]) -> tuple[Split, None]:
        v = powers[0] * polynomial[1][:, None] + polynomial[0][:, None]
        for power, coefficient in zip(powers[1:], polynomial[2:], strict=True):
            v = v + power * coefficient[:, None]
        v = computed_once(v)
        # Ω² = w, so exp Ω = cosh √w + Ω sinh √w / √w.
        w = computed_once((v[0] * v[0] + v[1] * v[1]) * -sign - v[2] * v[2])
        cosh, half_sinhc = computed_once((_cosh_sqrt(0, w), _cosh_sqrt(1, w)))
        v = computed_once(v * half_sinhc[None])
        exponential = cosh[None, None] * eye
        for k in range(3):
            exponential = exponential + v[k][None, None] * Split.of(2 * basis[k, ..., None, None])
        exponential = computed_once(exponential)
        for _ in range(cells.doublings):
            exponential = computed_once(matrix_product(exponential, exponential))
        return matrix_product(exponential, matrix), None

    zero = jnp.zeros((2, 2, x.size, cells.segments))
    return lax.scan(step, Split(zero + eye, zero), cells.polynomial)[0]


def sweep(cells: Cells, x: Array) -> tuple[Array, Array]:
    """φ exp(jλt) and ψ exp(−jλt) at every segment boundary, each of shape (segments + 1, 2, K).

    φ starts from (1, 0) at the left edge and ψ from (0, 1) at the right. So scaled, neither grows.
    """
    scale = jnp.exp(1j * x * cells.length)[None, None, None, :]
    forward = jnp.moveaxis(segment_matrices(cells, x).join(), -1, 0) * scale
    # (ψ2, −ψ1) moves leftward by the transposed matrices, so one scan carries both.
    both = jnp.concatenate([forward, forward[::-1].swapaxes(1, 2)], axis=-1)

    def step(v: Array, matrix: Array) -> tuple[Array, Array]:
        return matrix[:, 0] * v[:1] + matrix[:, 1] * v[1:], v

    last, earlier = lax.scan(step, jnp.zeros((2, 2 * x.size), complex).at[0].set(1), both)
    v = jnp.concatenate([earlier, last[None]])
    adjoint = v[::-1, :, x.size :]
    return v[:, :, : x.size], jnp.stack([-adjoint[:, 1], adjoint[:, 0]], axis=1)


def meeting_point(phi: Array, psi: Array) -> Array:
    """Where |φ||ψ| peaks: the heart of the bound state, before rounding swamps either pass."""
    return jnp.argmax(abs2(phi).sum(1) * abs2(psi).sum(1), axis=0)


class Meeting(NamedTuple):
    time: Array  # in cells
    rounding: Array  # the error that rounding leaves in a


def match(cells: Cells, x: Array) -> tuple[tuple[Array, Array], Meeting]:
    """a(x), and the ratio of the scaled φ to the scaled ψ where they meet.

    At a zero of a, b is that ratio times exp(−2jλt).
    """
    phi, psi = sweep(cells, x)
    index = meeting_point(phi, psi)
    phi, psi = (jnp.take_along_axis(v, index[None, None], axis=0)[0] for v in (phi, psi))
    weights = lax.stop_gradient(psi.conj())
    ratio = (weights * phi).sum(0) / (weights * psi).sum(0)
    size = jnp.sqrt(lax.stop_gradient(abs2(phi).sum(0) * abs2(psi).sum(0)))
    meeting = Meeting(index * cells.length, _ROUNDING * size)
    return (phi[0] * psi[1] - phi[1] * psi[0], ratio), meeting


def jost_at_samples(q: Array, x: Array, method: Integrator) -> tuple[Array, Array]:
    """The scaled φ and ψ of `sweep` at the cell midpoints, each of shape (n, 2, K)."""
    halves = method.subdivide(q, 2)
    phi, psi = sweep(prepare(halves, method, shape=(halves.size, 1)), x / 2)
    return phi[1::2], psi[1::2]


def bound_states(q: Array, x: Array, method: Integrator) -> tuple[Array, Array, Array]:
    """The eigenfunctions at the samples as vectors (n, 2, K) times exp of exponents (n, K).

    They are φ up to the meeting point and a multiple of ψ after it. Far from that point the
    exponentials underflow, while the vectors still hold the direction. Last comes the sine of the
    angle between φ and ψ where they meet, which is 0 if x is an eigenvalue.
    """
    phi, psi = jost_at_samples(q, x, method)
    index = meeting_point(phi, psi)
    at_phi, at_psi = (jnp.take_along_axis(v, index[None, None], axis=0) for v in (phi, psi))
    ratio = (at_psi.conj() * at_phi).sum(1) / abs2(at_psi).sum(1)
    offset = jnp.arange(q.size)[:, None] - index[None]
    vectors = jnp.where(offset[:, None] < 0, phi, psi * ratio[:, None])
    mismatch = abs2(at_phi - at_psi * ratio[:, None]).sum(1) / abs2(at_phi).sum(1)
    return vectors, 1j * x[None] * jnp.abs(offset), jnp.sqrt(lax.stop_gradient(mismatch[0]))
