"""One order past the Gaussian model: the mean shift of the spectrum under noise."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft import checks
from jaxnft.checks import ArrayInput
from jaxnft.grid import Grid, as_pulse
from jaxnft.loops import map_batch
from jaxnft.scattering.collocation import Method
from jaxnft.scattering.discrete import from_guesses, guess_or_search
from jaxnft.scattering.methods import DEFAULT_METHOD
from jaxnft.spectra import Printable
from jaxnft.split import abs2
from jaxnft.statistics.covariance import covariance, real_vector
from jaxnft.statistics.noise import Noise, check_noise
from jaxnft.statistics.noise_map import noise_map


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Bias(Printable):
    """The second-order mean shift of (Re λ, Im λ, Re b, Im b), and what it says of the model.

    Attributes:
        shift: proportional to the noise power.
        shift_error: its standard error, which is zero unless it was estimated from probes.
        covariance: the first-order covariance C.
        deviations: the shift in standard deviations, √(shiftᵀ C⁻¹ shift).
        snr_limit_db: the SNR per sample at which `deviations` reaches the tolerance. Below it,
            do not trust the first-order Gaussian model.
    """

    shift: Any
    shift_error: Any
    covariance: Any
    deviations: Any
    snr_limit_db: Any


def second_order_bias(
    q: ArrayInput,
    grid: Grid,
    noise: Noise,
    guess: ArrayInput | None = None,
    *,
    method: Method = DEFAULT_METHOD,
    tolerance: float = 0.3,
    probes: int | None = None,
    key: Array | None = None,
) -> Bias:
    """The mean shift ½ tr(Hessian · noise covariance) of λ and b, from Hessian products.

    Args:
        tolerance: the shift, in standard deviations, that defines `snr_limit_db`.
        probes: estimate the trace from this many random directions, drawn from `key`, instead of
            summing all 2n. The exact sum costs O(n²).
    """
    q = as_pulse(q, grid)
    check_noise(noise)
    tolerance = checks.scalar("tolerance", tolerance, checks.positive)
    if probes is not None:
        probes, key = checks.count("probes", probes, least=2), checks.random_key(key)
    guess = guess_or_search(q, grid, guess, method)
    if guess.size == 0:
        raise ValueError("There is no eigenvalue to follow: q has none, or guess is empty.")
    first_order = covariance(noise_map(q, grid, guess, method=method), noise)
    return _bias(q, grid, noise, guess, method, first_order, tolerance, key, probes)


@functools.partial(jax.jit, static_argnames="probes")
def _bias(
    q: Array,
    grid: Grid,
    noise: Noise,
    guess: Array,
    method: Method,
    first_order: Array,
    tolerance: Array,
    key: Array,
    probes: int | None,
) -> Bias:
    def transform(q: Array) -> Array:
        spectrum = from_guesses(q, guess, grid.start, grid.dt, method)
        return real_vector(spectrum.eigenvalues, spectrum.b)

    def along(index: Array) -> tuple[Array, Array]:
        """Half the second derivative along one direction of the noise, and that one's power."""
        if probes is None:
            parts = (jnp.arange(2 * grid.n) == index) * jnp.sqrt(2.0 * grid.n)
        else:
            parts = jax.random.rademacher(jax.random.fold_in(key, index), (2 * grid.n,), float)
        direction = noise._shape(lax.complex(*jnp.split(parts, 2)), grid)

        def slope(q: Array) -> Array:
            return jax.jvp(transform, (q,), (direction,))[1]

        return jax.jvp(slope, (q,), (direction,))[1] / 2, abs2(direction).mean()

    count = probes or 2 * grid.n
    terms, powers = map_batch(along, (count,), 2**13 // (grid.n * guess.size), jnp.arange(count))
    level = noise._level(grid) / 2
    shift = level * terms.mean(0)
    error = level * terms.std(0, ddof=1) / jnp.sqrt(count) if probes else jnp.zeros_like(shift)

    scale = jnp.sqrt(jnp.diag(first_order))
    correlation = first_order / jnp.outer(scale, scale)
    deviations = jnp.sqrt((shift / scale) @ jnp.linalg.pinv(correlation) @ (shift / scale))
    # The shift grows with the noise power and the spread with its root.
    snr = abs2(q).mean() / (level * powers.mean())
    limit = 10 * jnp.log10(snr * (deviations / tolerance) ** 2)
    return Bias(shift, error, first_order, deviations, limit)
