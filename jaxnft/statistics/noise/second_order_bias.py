"""The second-order bias of a pulse's spectrum."""

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.dispatch.verb import verb
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD
from jaxnft.scattering.search.search import guess_or_search
from jaxnft.statistics.noise.covariance import covariance
from jaxnft.statistics.noise.noise_map import noise_map
from jaxnft.statistics.noise.second_order import Bias, bias_core
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.noise import Noise, check_noise


@verb
def second_order_bias(
    q: ArrayInput,
    grid: Grid,
    noise: Noise,
    guess: ArrayInput | None = None,
    *,
    method: Method = DEFAULT_METHOD,
    tolerance: float = 0.3,
    probes: int = 256,
    equation: Equation = SCALAR,
) -> Bias:
    """The mean shift ½ tr(Hessian · noise covariance) of λ and b, from Hessian products.

    Args:
        q: samples, shape (n,), or in two polarizations (2, n).
        grid: the sample times.
        noise: a noise model, such as `WhiteNoise(psd)`.
        guess: starting points for the eigenvalues, shape (K,). Without them, all are searched for.
        method: an integrator, or `FourierCollocation()`.
        tolerance: the `nonlinearity` that defines `snr_limit_db`.
        probes: the number of fixed pseudo-random directions that give the term's scatter, and
            above 1,024 samples also its mean.
        equation: `NLSE()` for q of shape (n,), or `Manakov()` for (2, n).
    """
    check_equation(equation, Feature.BIAS)
    q = as_pulse(q, grid, equation)
    probes = checks.count("probes", probes, least=2)
    check_noise(noise)
    tolerance = checks.scalar("tolerance", tolerance, checks.positive)
    guess, _ = guess_or_search(q, grid, guess, method, equation)
    if guess.size == 0:
        raise ValueError("There is no eigenvalue to follow: q has none, or guess is empty.")
    first_order = covariance(noise_map(q, grid, guess, method=method, equation=equation), noise)
    return bias_core(q, grid, noise, guess, method, equation, first_order, tolerance, probes)
