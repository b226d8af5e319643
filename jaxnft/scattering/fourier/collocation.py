"""Fourier collocation: the Zakharov-Shabat problem as a matrix eigenproblem L ψ = λ ψ.

The method and its symbols are those of García-Gómez and Aref (arXiv:1901.11419), here in sample
units. ψ has shape (2, 2N + 1), for the modes −N…N with N = n // 2. Π reverses both of its axes,
and ΠL is a symmetric matrix.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.loops import fast_length
from jaxnft.base.xla.split import abs2
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete import newton, roots
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.fourier.krylov import cocg
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.scattering.integrators.transfer import bound_states
from jaxnft.types.grid import centering, modes
from jaxnft.types.spectra import Status, first_status

MAX_DENSE_SAMPLES = 2048  # the eigendecomposition takes minutes here, and grows as n³
_NEWTON_STEPS = 12  # at most, from a start that scattering has refined
_RESIDUAL = 2e-16  # b is read where ψ is e⁻¹² of its peak, so ψ must be good to rounding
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
    """c[−N…N] along the last axis. For even n, c[N] = 0: the Nyquist bin counts as −N."""
    n = samples.shape[-1]
    c = jnp.fft.fftshift(jnp.fft.fft(samples), -1) * jnp.broadcast_to(
        centering(n) / n, samples.shape
    )
    return jnp.pad(c, [(0, 0)] * (c.ndim - 1) + [(0, 1 - n % 2)])


def flip(psi: Array) -> Array:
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
    symbols = -1j * jnp.stack([symbol, symbol.conj()])

    def apply(psi: Array) -> Array:
        coupled = jnp.fft.ifft(symbols * jnp.fft.fft(psi[::-1], size))[:, : c.size]
        return diagonal(q.size) * psi + coupled

    return apply


def dense_matrix(q: Array) -> Array:
    """L itself."""
    c = jnp.pad(fourier_coefficients(q), q.size // 2)
    k = jnp.asarray(modes(q.size))
    gamma = -1j * c[k[:, None] - k[None] + c.size // 2]
    omega = jnp.diag(diagonal(q.size)[0])
    return jnp.block([[omega, gamma], [-gamma.conj().T, -omega]])


def _pack(psi: Array, x: Array) -> Array:
    return jnp.append(psi.ravel(), x)


def _unpack(z: Array) -> tuple[Array, Array]:
    return z[:-1].reshape(2, -1), z[-1]


def _equations(apply: Callable[[Array], Array], z: Array) -> Array:
    """Zero at an eigenpair, and with a symmetric Jacobian."""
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


def _polish(q: Array, x: Array, psi: Array, status: Array) -> Eigenpairs:
    """Newton's method on the eigenpair, from a close start."""
    equations = functools.partial(_equations, operator(q))

    def one(x: Array, psi: Array, active: Array) -> tuple[Array, Array]:
        def step(state: Any) -> Any:
            z, _, iteration = state
            residual, jacobian = jax.linearize(equations, z)
            change = cocg(jacobian, -residual, _preconditioner(q.size, z), 1e-6)
            return z + change, abs2(change).sum() / abs2(z).sum(), iteration + 1

        # A change of 1e-10, solved to 1e-6, leaves only rounding.
        settled = (_RESIDUAL / 1e-6) ** 2
        z, change, _ = lax.while_loop(
            lambda state: active & (state[1] > settled) & (state[2] < _NEWTON_STEPS),
            step,
            (_pack(psi / jnp.sqrt((psi * flip(psi)).sum()), x), jnp.inf, 0),
        )
        converged = jnp.less_equal(change, settled)
        return jnp.where(converged, z, newton.HARMLESS), converged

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
    vectors, exponents, *_ = bound_states(fixed[None], start.x, DEFAULT_METHOD, SCALAR)
    psi = fourier_coefficients((vectors * jnp.exp(exponents)[:, None]).T)
    pairs = _polish(fixed, start.x, psi, start.status)
    pairs = pairs._replace(status=newton.mark_duplicates(pairs.x, guess, pairs.status))
    return q, _differentiable(q, pairs)


def _window(method: FourierCollocation, n: int, omega: Any) -> Any:
    delay = n / (2 * (n // 2))
    return sum(a * jnp.cos(p * delay * omega) for p, a in enumerate(method.window or ()))


def probes(x: Array, n: int, dt: float, method: FourierCollocation) -> tuple[Array, Array]:
    """u_k, shape (K, 2, 2N + 1), with b_k = u_k2ᵀψ_k2 / u_k1ᵀψ_k1; and T_k in samples."""
    eta = jnp.abs(lax.stop_gradient(x).imag) / dt
    unit = 10 ** (jnp.floor(jnp.log10(eta)) - 2)
    reach = method.tail_exponent / (jnp.round(eta / unit) * unit * dt)
    reach = jnp.minimum(reach, method.tail_fraction * n)
    omega = diagonal(n)[None]
    return _window(method, n, omega) * jnp.exp(1j * omega * reach[:, None, None]), reach


def _differentiable(q: Array, pairs: Eigenpairs) -> Eigenpairs:
    """The same eigenpairs, with derivatives in q by the implicit function theorem."""
    equations = functools.partial(_equations, operator(q))

    def attach(x: Array, psi: Array, valid: Array) -> tuple[Array, Array]:
        def solve(jacobian: Callable[[Array], Array], rhs: Array) -> Array:
            return cocg(jacobian, jnp.where(valid, rhs, 0), _preconditioner(q.size, _pack(psi, x)))

        tangent_solve = functools.partial(lax.custom_linear_solve, solve=solve, symmetric=True)
        return _unpack(lax.custom_root(equations, _pack(psi, x), lambda _, z: z, tangent_solve))

    psi, x = jax.vmap(attach)(pairs.x, pairs.psi, pairs.status == Status.OK)
    return Eigenpairs(x, psi, pairs.status)


def read(pairs: Eigenpairs, n: int, dt: float, method: FourierCollocation) -> newton.Roots:
    """b and a′ from the eigenvectors."""
    x = pairs.x
    psi = pairs.psi
    valid = pairs.status == Status.OK
    u, reach = probes(x, n, dt, method)
    left, right = jnp.where(valid[None], (u * psi).sum(-1).T, 1)
    b = right / left
    # ψ = G v, and a′ = −2j ∫ v1 v2 dt / b with ∫ ψ1 ψ2 dt = n / 2.
    scale = left * jnp.exp(-1j * x * reach) / _window(method, n, x)
    slope = -1j * n / (scale**2 * b)

    size = pairs.psi.shape[-1]
    power = abs2(jnp.fft.ifft(pairs.psi)).sum(1)
    outside = np.abs(np.fft.fftfreq(size) * n)[None] > jnp.minimum(reach, 0.45 * n)[:, None]
    leaks = (power * outside).sum(1) > _LEAK * power.sum(1)
    status = first_status((valid & leaks, Status.NOT_CONFINED), otherwise=pairs.status)
    return newton.Roots(x, b[:, None], jnp.full(x.shape, n / 2), slope, status)
