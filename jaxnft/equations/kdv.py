"""The Korteweg-de Vries equation, whose steps act on (ψ, ψ′) and are real wherever λ² is.

The components of Ω are the D, U and L in [[D, U], [L, −D]], as polynomials in x².
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnft.base.xla.split import Split, computed_once, horner
from jaxnft.equations import magnus
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.series import cosh_sqrt, cosh_sqrt_series

Monomials = dict[tuple[int, ...], Fraction]  # by the degrees of the moments that they multiply

# Where each entry goes: (component, power of y, factor).
_OF_A, _OF_B, _OF_C = [(0, 0, -1), (2, 1, -2)], [(2, 0, -1)], [(0, 1, 1), (1, 0, -1), (2, 2, 1)]


@functools.cache
def _terms() -> dict[tuple[int, int], Monomials]:
    """Ω by (power of x², component), from the series of the NLSE with −1 in the place of −κq*.

    That system gives [[A, B], [C, −A]], and has ψ = v2 and ψ′ = y v2 − v1, with y = jx. So
    D = Cy − A, U = −C and L = Cy² − 2Ay − B, in which the odd powers of y cancel.
    """
    terms: dict[Any, Any] = collections.defaultdict(collections.Counter)
    for (power, letters), weight in magnus.series().items():
        odd = len(letters) % 2
        for row, shares in enumerate((_OF_B, _OF_C) if odd else (_OF_A,)):
            moments = letters[row::2]
            constants = letters[1 - row :: 2]
            sign = (-1) ** (len(constants) + power * (1 - row))
            for component, extra, factor in () if any(constants) else shares:
                half, rest = divmod(power + extra, 2)
                if not rest:
                    monomial = tuple(sorted(moments))
                    terms[half, component][monomial] += weight * sign * factor * (-1) ** half
    return {key: {m: x for m, x in monomials.items() if x} for key, monomials in terms.items()}


def _has_mirror(n: int) -> np.ndarray:
    """All bins of an FFT but that of the Nyquist frequency, where a real wave cannot move."""
    return 2 * np.arange(n) != n


def _components(*parts: Any, like: Array) -> Array:
    return jnp.stack([jnp.broadcast_to(part, like.shape) for part in parts], axis=1)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class KdV(Equation):
    """Shallow water: q_z + 6 q q_t + q_ttt = 0, with the scattering problem ψ″ + (q + λ²) ψ = 0.

    Pulses and noise are real. An eigenvalue jκ is the soliton 2κ² sech² κ(t − t0), with
    b = exp(2κ t0). By falling κ, the signs of b alternate.

    Attributes:
        focusing: always True, since the sign of q says all.

    >>> grid = nft.Grid(n=512, duration=40.0)
    >>> s = nft.discrete_spectrum(6 / jnp.cosh(grid.t) ** 2, grid, equation=nft.KdV())
    >>> print(s.eigenvalues.imag.round(8), s.b.real.round(8))
    [2. 1.] [ 1. -1.]
    """

    polarizations = 1
    shape = ()
    free = np.array([0.0, 0.0, -1.0])
    turn_rate = 1.0
    real = True
    dimension = 2
    offers = frozenset({Feature.VANISHING, Feature.PERIODIC})
    root_finder = "sturm"
    soliton_formula = "determinant"
    noise_factor = 2.0

    def __post_init__(self) -> None:
        if self.focusing is not True:
            raise ValueError("KdV has no defocusing form. Negate q instead.")

    def rate(self, lam: Any) -> Any:
        return 8j * lam**3

    def rate_slope(self, lam: Any) -> Any:
        return 24j * lam**2

    def dispersion(self, frequencies: Any) -> Any:
        return 1j * (2 * np.pi * frequencies * _has_mirror(frequencies.size)) ** 3

    def force(self, q: Array, frequencies: Any, change: Array) -> Array:
        """−3 (q²)′ without aliasing, which would create energy and blow a rough record up."""
        # On samples half a cell later, what aliases has the other sign (Patterson and Orszag).
        has_mirror = _has_mirror(q.size)
        half_cell = np.exp(1j * np.pi * np.fft.fftfreq(q.size))
        between = jnp.fft.irfft(
            jnp.fft.rfft(q) * (half_cell * has_mirror)[: q.size // 2 + 1], q.size
        )
        here, later, changed = jnp.fft.fft(jnp.stack([q**2, between**2, change]))
        return changed - 3j * np.pi * frequencies * has_mirror * (here + later * half_cell.conj())

    def soliton_energy(self, lam: Any) -> Any:
        return 16 / 3 * lam.imag**3

    def own_noise(self, circular: Array) -> Array:
        return math.sqrt(self.noise_factor) * circular.real

    def peak_rate(self, heights: np.ndarray) -> float:
        return 2 * heights.max()  # these solitons never pile up

    def is_pole(self, lam: Any) -> Any:
        return lam == 0

    def largest_a(self, q: Array, a_at: Callable[[Array], Array]) -> Array:
        # A trough is most opaque to the longest waves.
        return jnp.abs(a_at(jnp.array([1.0, 2.0]) / q.shape[1])).max()

    def free_solutions(self, x: Array) -> tuple[Any, Any, Any]:
        one = jnp.ones_like(x)
        return jnp.stack([one, -1j * x]), jnp.stack([one / 2, 0.5j / x]), 2j * x

    def outgoing(self, entries: Array, x: Array) -> Array:
        first, second = entries
        value = first.real - 1j * x * second.real
        slope = first.imag / x - 1j * second.imag
        return jnp.stack([value + 1j * slope, value - 1j * slope]) / 2

    def variable(self, x: Any) -> Any:
        return x * x

    def coupling(self, q: Split) -> Array:
        return _components(0.0, 1.0, -q.re[0], like=q.re[0])

    def magnus(self, moments: Split) -> list[Array]:
        p = moments.re[:, 0]
        terms = _terms()

        def value(monomials: Monomials) -> Any:
            return sum((math.prod(p[k] for k in m) * float(x) for m, x in monomials.items()), 0.0)

        return [
            _components(*(value(terms.get((power, k), {})) for k in range(3)), like=p[0])
            for power in range(1 + max(power for (power, _), some in terms.items() if some))
        ]

    def exponential(self, components: Split) -> Split:
        v = components
        basis = np.array([[[1, 0], [0, -1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]]])
        w = computed_once(v[0] * v[0] + v[1] * v[2])
        cosh, half_sinhc = computed_once((cosh_sqrt(0, w), cosh_sqrt(1, w)))
        v = computed_once(v * half_sinhc[None])
        result = cosh[None, None] * np.eye(2)[..., None, None]
        for k in range(3):
            result = result + v[k][None, None] * (2.0 * basis[k, ..., None, None])
        return result

    # A real matrix is its two columns, each held as ψ + jψ′.

    def real_entries(self, matrix: Split) -> list[Split]:
        return [Split(matrix.re[0, k], matrix.re[1, k]) for k in range(2)]

    def real_product(self, later: list[Split], earlier: list[Split]) -> list[Split]:
        return [later[0] * column.re + later[1] * column.im for column in earlier]

    def real_exponential(self, components: Array) -> list[Split]:
        v = components
        w = computed_once(v[0] ** 2 + v[1] * v[2])
        cosh = horner(cosh_sqrt_series(0), w)
        sinhc = 2 * horner(cosh_sqrt_series(1), w)
        cosh, sinhc = computed_once((cosh, sinhc))
        return [Split(cosh + sinhc * v[0], sinhc * v[2]), Split(sinhc * v[1], cosh - sinhc * v[0])]

    def adjoint_conjugates(self, chi: list[Split], psi: list[list[Split]]) -> list[list[Split]]:
        return [chi]  # the problem is real

    def variation(self, row: list[Split], column: list[Split]) -> list[Split]:
        return [row[1] * column[0] * -0.5] * 2  # δq is half of δq + δq*
