"""Each soliton's standard deviations, to first order in the noise."""

from jaxnft.dispatch.verb import verb
from jaxnft.statistics.noise.covariance import check_map
from jaxnft.statistics.noise.linear_map import NoiseMap
from jaxnft.statistics.noise.moments import mapped_error_bars
from jaxnft.types.error_bars import ErrorBars
from jaxnft.types.noise import Noise


@verb
def error_bars(linear_map: NoiseMap, noise: Noise) -> ErrorBars:
    """Each soliton's standard deviations, to first order. They do not depend on where t starts.

    The result has `.real` and `.imag` for λ, and `.positions` and `.phases`.

    Args:
        linear_map: the result of `noise_map`.
        noise: a noise model.
    """
    check_map(linear_map, noise)
    return mapped_error_bars(linear_map, noise)
