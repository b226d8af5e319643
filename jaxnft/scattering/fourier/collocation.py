"""Fourier collocation: the Zakharov-Shabat problem as a matrix eigenproblem.

The method and its symbols are those of García-Gómez and Aref (arXiv:1901.11419), Section III, and
numbers in parentheses are their equations. With the pulse and the Jost solution as Fourier series
(8), the problem (3) becomes

    L ψ = λ ψ   (10),      L = ( Ω    Γ )
                               ( −Γᴴ  −Ω )   (11),

where Ω holds the modes' frequencies, and Γ is the Toeplitz matrix of −j times the pulse's
coefficients. Here that is in sample units. ψ has shape (2, 2N + 1), for the modes −N…N with
N = n // 2. Π reverses both of its axes, and ΠL is a symmetric matrix.

The paper decomposes L, as `dense` does. From guesses, `matrix_free` needs only products with it.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.arrays import Count, EitherArray, Number
from jaxnft.base.xla.loops import fast_length
from jaxnft.base.xla.split import abs2
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete import newton, roots
from jaxnft.scattering.discrete.duplicates import mark_duplicates
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.fourier.krylov import cocg
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.scattering.integrators.transfer import bound_states
from jaxnft.types.grid import centering, modes
from jaxnft.types.status import Status, first_status

MAX_DENSE_SAMPLES = 2048  # the eigendecomposition takes minutes here, and grows as n³
_NEWTON_STEPS = 12  # at most, from a start that scattering has refined
_RESIDUAL = 2e-16  # b is read where ψ is e⁻¹² of its peak, so ψ must be good to rounding
_SOLVED_TO = 1e-6  # each Newton step, which then gains so many digits
_LEAK = 0.02  # the share of |ψ|² beyond ±T_k that an eigenvector may have; spurious ones have 0.1


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class FourierCollocation:
    """Fourier collocation: dense without guesses, matrix-free with them.

    b_k is read at ±T_k from the window's center, T_k = min(tail_exponent / Im λ_k,
    tail_fraction · duration). Im λ_k is rounded to three digits there, so that T_k holds still
    under a small perturbation, as the perturbation formulas assume.

    Attributes:
        window: coefficients a_p of the spectral window Σ a_p cos(π p k / N), or None for none.
            The default is Hann's; Blackman's is (0.42, 0.5, 0.08).
        tail_exponent: how many e-folds into a bound state's tail b is read.
        tail_fraction: the farthest that this may be, as a share of the duration.
    """

    window: tuple[float, ...] | None = (0.5, 0.5)
    tail_exponent: float = 12.0
    tail_fraction: float = 0.45
    band_limited: ClassVar[bool] = True

    _operands = ("window", "tail_exponent", "tail_fraction")

    def __post_init__(self) -> None:
        window = np.asarray((1.0,) if self.window is None else self.window)
        if window.ndim != 1 or window.dtype.kind not in "if" or not 0 < window.sum() < np.inf:
            raise ValueError(
                f"window must be None or cosine coefficients like (0.5, 0.5), got {self.window!r}."
            )
        object.__setattr__(self, "window", tuple(window.astype(float).tolist()))
        if not self.tail_exponent > 0:
            raise ValueError(f"tail_exponent must be positive, got {self.tail_exponent}.")
        if not 0 < self.tail_fraction <= 0.5:
            raise ValueError(f"tail_fraction must lie in (0, 0.5], got {self.tail_fraction}.")


Method = Integrator | FourierCollocation


class Eigenpairs(NamedTuple):
    x: Array  # (K,)
    psi: Array  # (K, 2, 2N + 1), with ψᵀΠψ = 1
    status: Array


def fourier_coefficients(samples: Array) -> Array:
    """c[−N…N] of (9), along the last axis. For even n, c[N] = 0: the Nyquist bin counts as −N."""
    n = samples.shape[-1]
    spectrum = jnp.fft.fftshift(jnp.fft.fft(samples), -1)
    c = spectrum * jnp.broadcast_to(centering(n) / n, samples.shape)
    return jnp.pad(c, [(0, 0)] * (c.ndim - 1) + [(0, 1 - n % 2)])


def flip(psi: Array) -> Array:
    """Πψ. By (29), this is the conjugate of the left eigenvector."""
    return psi[..., ::-1, ::-1]


def diagonal(n: int) -> np.ndarray:
    """The diagonal of L, (Ω, −Ω)."""
    return np.array([[-1], [1]]) * (2 * np.pi / n) * modes(n)[None]


def operator(q: Array) -> Callable[[Array], Array]:
    """ψ ↦ Lψ. The FFT is long enough that Γ acts as a Toeplitz matrix, not a circulant."""
    c = fourier_coefficients(q)
    half = q.size // 2
    size = fast_length(3 * half + 1)
    symbol = jnp.fft.fft(jnp.roll(jnp.pad(c, (0, size - c.size)), -half))
    symbols = -1j * jnp.stack([symbol, symbol.conj()])  # of Γ and of −Γᴴ

    def apply(psi: Array) -> Array:
        # Each half of ψ feeds the other.
        coupled = jnp.fft.ifft(symbols * jnp.fft.fft(psi[::-1], size))[:, : c.size]
        return diagonal(q.size) * psi + coupled

    return apply


def dense_matrix(q: Array) -> Array:
    """L itself, as (11) has it."""
    c = jnp.pad(fourier_coefficients(q), q.size // 2)
    k = jnp.asarray(modes(q.size))
    gamma = -1j * c[k[:, None] - k[None] + c.size // 2]
    omega = jnp.diag(diagonal(q.size)[0])
    return jnp.block([[omega, gamma], [-gamma.conj().T, -omega]])


def _pack(psi: Array, x: Array) -> Array:
    """An eigenpair as the one vector z that Newton's method works on."""
    return jnp.append(psi.ravel(), x)


def _unpack(z: Array) -> tuple[Array, Array]:
    return z[:-1].reshape(2, -1), z[-1]


def _equations(apply: Callable[[Array], Array], z: Array) -> Array:
    """Π (L − x) ψ and (1 − ψᵀΠψ) / 2: zero at an eigenpair, and with a symmetric Jacobian."""
    psi, x = _unpack(z)
    return _pack(flip(apply(psi) - x * psi), (1 - (psi * flip(psi)).sum()) / 2)


def _preconditioner(n: int, z: Array) -> Callable[[Array], Array]:
    """The inverse of L's diagonal, bordered by ψ as the Jacobian is."""
    psi, x = _unpack(z)
    inverse = 1 / (diagonal(n) - x)

    def precondition(residual: Array) -> Array:
        vector, last = _unpack(residual)
        return _pack(flip(vector) * inverse - last * psi, -(psi * vector).sum())

    return precondition


class _Iterate(NamedTuple):
    z: Array
    change: Number  # the square of the last step, relative to z
    steps: Count


def _polish(q: Array, x: Array, psi: Array, status: Array) -> Eigenpairs:
    """Newton's method on each eigenpair, from a close start."""
    equations = functools.partial(_equations, operator(q))
    settled = (_RESIDUAL / _SOLVED_TO) ** 2  # a step this short leaves only rounding

    def step(now: _Iterate) -> _Iterate:
        residual, jacobian = jax.linearize(equations, now.z)
        change = cocg(jacobian, -residual, _preconditioner(q.size, now.z), _SOLVED_TO)
        return _Iterate(now.z + change, abs2(change).sum() / abs2(now.z).sum(), now.steps + 1)

    def one(x: Array, psi: Array, active: Array) -> tuple[Array, Array]:
        normalized = psi / jnp.sqrt((psi * flip(psi)).sum())
        last = lax.while_loop(
            lambda now: active & (now.change > settled) & (now.steps < _NEWTON_STEPS),
            step,
            _Iterate(_pack(normalized, x), change=jnp.inf, steps=0),
        )
        converged = jnp.less_equal(last.change, settled)
        return jnp.where(converged, last.z, newton.HARMLESS), converged

    active = status == Status.OK
    # One at a time, each takes only the iterations it needs.
    z, converged = lax.map(lambda each: one(*each), (x, psi, active))
    psi, x = jax.vmap(_unpack)(z)
    status = first_status(
        (active & ~converged, Status.NOT_CONVERGED),
        (active & (x.imag <= 0), Status.LEFT_HALF_PLANE),
        otherwise=status,
    )
    return Eigenpairs(x, psi, status)


def dense(q: Array, status: Array) -> Eigenpairs:
    """The eigenpairs of L with the largest imaginary parts, one for each OK slot."""
    fixed = lax.stop_gradient(q)
    values, vectors = jnp.linalg.eig(dense_matrix(fixed))
    # The spurious eigenvalues lie near the real line.
    top = jnp.argsort(-values.imag)[np.minimum(np.arange(status.size), values.size - 1)]
    psi = vectors.T[top].reshape(status.size, 2, -1)
    return _differentiable(q, _polish(fixed, values[top], psi, status))


def matrix_free(q: Array, guess: Array) -> tuple[Array, Eigenpairs]:
    """The screened pulse and the eigenpairs near the guesses.

    Scattering supplies the start, so a guess leads to the same root as with the other methods.
    """
    (q,), status = roots.screen(q[None], DEFAULT_METHOD.reach)
    fixed, guess = lax.stop_gradient((q, guess))
    status = roots.screen_guesses(guess, DEFAULT_METHOD.reach, status)
    start = roots.iterate(fixed[None], Guesses(guess), status, DEFAULT_METHOD, SCALAR)
    states = bound_states(fixed[None], start.x, DEFAULT_METHOD, SCALAR)
    psi = fourier_coefficients((states.vectors * jnp.exp(states.exponents)[:, None]).T)
    pairs = _polish(fixed, start.x, psi, start.status)
    pairs = pairs._replace(status=mark_duplicates(pairs.x, guess, pairs.status))
    return q, _differentiable(q, pairs)


def _window(method: FourierCollocation, n: int, omega: EitherArray) -> Any:
    """w[k], as a function of the mode's frequency. In time it averages over shifts by `delay`."""
    delay = n / (2 * (n // 2))
    return sum(a * jnp.cos(p * delay * omega) for p, a in enumerate(method.window or ()))


def probes(x: Array, n: int, dt: float, method: FourierCollocation) -> tuple[Array, Array]:
    """The u_k of (15) and (16), shape (K, 2, 2N + 1); and T_k in samples.

    u_k1ᵀψ_k1 is the first component at −T_k, and u_k2ᵀψ_k2 the second at T_k, each without ripples.
    """
    eta = jnp.abs(lax.stop_gradient(x).imag) / dt
    unit = 10 ** (jnp.floor(jnp.log10(eta)) - 2)
    rounded_eta = jnp.round(eta / unit) * unit  # to three digits
    reach = jnp.minimum(method.tail_exponent / (rounded_eta * dt), method.tail_fraction * n)
    omega = diagonal(n)[None]  # its two signs are those of −T_k and T_k
    return _window(method, n, omega) * jnp.exp(1j * omega * reach[:, None, None]), reach


def _differentiable(q: Array, pairs: Eigenpairs) -> Eigenpairs:
    """The same eigenpairs, with derivatives in q by the implicit function theorem."""
    equations = functools.partial(_equations, operator(q))

    def attach(x: Array, psi: Array, valid: Array) -> tuple[Array, Array]:
        def solve(jacobian: Callable[[Array], Array], rhs: Array) -> Array:
            return cocg(jacobian, jnp.where(valid, rhs, 0), _preconditioner(q.size, _pack(psi, x)))

        # The root is known, so `custom_root` only supplies its derivative.
        tangent_solve = functools.partial(lax.custom_linear_solve, solve=solve, symmetric=True)
        return _unpack(lax.custom_root(equations, _pack(psi, x), lambda _, z: z, tangent_solve))

    psi, x = jax.vmap(attach)(pairs.x, pairs.psi, pairs.status == Status.OK)
    return Eigenpairs(x, psi, pairs.status)


def _leaks(psi: Array, n: int, reach: Array) -> Array:
    """Whether an eigenvector is spread over the window, as spurious ones are."""
    power = abs2(jnp.fft.ifft(psi)).sum(1)
    from_center = np.abs(np.fft.fftfreq(psi.shape[-1]) * n)
    outside = from_center[None] > jnp.minimum(reach, 0.45 * n)[:, None]
    return (power * outside).sum(1) > _LEAK * power.sum(1)


def read(pairs: Eigenpairs, n: int, dt: float, method: FourierCollocation) -> newton.Roots:
    """b and a′ from the eigenvectors."""
    x = pairs.x
    valid = pairs.status == Status.OK
    u, reach = probes(x, n, dt, method)
    left, right = jnp.where(valid[None], (u * pairs.psi).sum(-1).T, 1)
    b = right / left  # (17)
    # ψ = G v (12), with the G of (13) read at −T_k, and without the window's gain on that tail.
    g = left * jnp.exp(-1j * x * reach) / _window(method, n, x)
    # a′ = −2j ∫ v1 v2 dt / b, and ψᵀΠψ = 1 means ∫ ψ1 ψ2 dt = n / 2.
    slope = -1j * n / (g**2 * b)
    is_spurious = valid & _leaks(pairs.psi, n, reach)
    status = first_status((is_spurious, Status.NOT_CONFINED), otherwise=pairs.status)
    center = jnp.full(x.shape, n / 2)  # from which this b counts time
    return newton.Roots(x, ratio=b[:, None], time=center, slope=slope, status=status)
