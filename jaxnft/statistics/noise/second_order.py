"""One order past the Gaussian model: the mean shift of the spectrum under noise."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.scattering.discrete.batches import from_guesses
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.statistics.noise.moments import real_vector
from jaxnft.types.grid import Grid
from jaxnft.types.noise import Noise
from jaxnft.types.spectra import Printable

_EXACT_UP_TO = 1024  # samples; the exact trace takes 2n Hessian products


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Bias(Printable):
    """The second-order term of (Re λ, Im λ, Re b, Im b), and what it says of the Gaussian model.

    Attributes:
        shift: its mean, the bias, which is proportional to the noise power.
        shift_error: the standard error of `shift`: zero up to 1,024 samples, where it is exact.
        covariance: the first-order covariance.
        nonlinearity: the root mean square of the second-order term, bias and scatter together,
            over the first-order standard deviation, in the direction where that is largest.
        snr_limit_db: the SNR per sample at which `nonlinearity` reaches the tolerance. Below it,
            do not trust the first-order Gaussian model.
    """

    shift: Float[Array, " N"]
    shift_error: Float[Array, " N"]
    covariance: Float[Array, "N N"]
    nonlinearity: Float[Array, ""]
    snr_limit_db: Float[Array, ""]


@functools.partial(program, static_argnames="probes")
def bias_core(
    q: Array,
    grid: Grid,
    noise: Noise,
    guess: Array,
    method: Method,
    equation: Equation,
    first_order: Array,
    tolerance: Array,
    probes: int,
) -> Bias:
    size = 2 * q.size

    def transform(q: Array) -> Array:
        spectrum = from_guesses(q, guess, grid.start, grid.dt, method, equation)
        return real_vector(spectrum.eigenvalues, spectrum.b)

    def along(index: Array) -> tuple[Array, Array]:
        """The second-order term for one probe or, after them, one axis; and that noise's power."""
        probe = jax.random.rademacher(jax.random.fold_in(jax.random.key(0), index), (size,), float)
        parts = jnp.where(index < probes, probe, (jnp.arange(size) == index - probes) * size**0.5)
        direction = noise._scaled(parts.reshape(2, *q.shape), grid)

        def slope(q: Array) -> Array:
            return jax.jvp(transform, (q,), (direction,))[1]

        return jax.jvp(slope, (q,), (direction,))[1] / 2, abs2(direction).mean()

    exact = grid.n <= _EXACT_UP_TO
    index = jnp.arange(probes + exact * size)
    terms, powers = map_batch(along, index.shape, 2**13 // (q.size * guess.size), index)
    averaged = slice(probes if exact else 0, None)
    shift = terms[averaged].mean(0)
    scatter = jnp.cov(terms[:probes].T)
    error = jnp.zeros_like(shift) if exact else jnp.sqrt(jnp.diag(scatter) / probes)

    root = jnp.linalg.cholesky(first_order)
    whitened = jnp.linalg.solve(root, jnp.linalg.solve(root, scatter + jnp.outer(shift, shift)).T)
    nonlinearity = jnp.sqrt(jnp.linalg.eigvalsh(whitened)[-1])
    # The second-order term grows with the noise power, and the first-order one with its root.
    snr = abs2(q).mean() / powers[averaged].mean()
    limit = 10 * jnp.log10(snr * (nonlinearity / tolerance) ** 2)
    return Bias(shift, error, first_order, nonlinearity, limit)
