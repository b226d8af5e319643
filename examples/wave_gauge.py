"""From a wave gauge's record and the depth to the heights of its solitons, with error bars.

    python wave_gauge.py RECORD DEPTH

RECORD has two columns: seconds, and meters above still water. It must start and end in calm water.
Without arguments, a record of two solitons is simulated.
"""

import sys

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
import jaxnft as nft

KDV, GRAVITY = nft.KdV(), 9.81
GAUGE_ERROR = 5e-4  # meters, in each sample


def simulated(heights: list[float], depth: float) -> tuple[np.ndarray, nft.Grid]:
    seconds, speed = nft.Grid(400, 20.0), np.sqrt(GRAVITY * depth)
    kappa = np.sqrt(3 * np.array(heights) / (4 * depth**3))
    q = nft.darboux(1j * kappa, [1, -1], nft.Grid(400, 20.0 * speed), equation=KDV)
    return 2 * depth**3 / 3 * q + np.random.default_rng(0).normal(0, GAUGE_ERROR, 400), seconds


if len(sys.argv) == 3:
    record, depth = nft.read_pulse(sys.argv[1], columns="t,q", equation=KDV), float(sys.argv[2])
    elevation, seconds = record
else:
    depth = 0.25
    elevation, seconds = simulated([0.05, 0.02], depth)

# Long waves pass the gauge at √(gh), which turns its time into distance.
grid = nft.Grid(seconds.n, seconds.duration * np.sqrt(GRAVITY * depth))
per_meter = 3 / (2 * depth**3)
linear = nft.noise_map(per_meter * elevation, grid, equation=KDV)
noise = nft.WhiteNoise((per_meter * GAUGE_ERROR) ** 2 * grid.dt)
variances, _ = nft.variances(nft.covariance(linear, noise))

for kappa, variance in zip(linear.spectrum.eigenvalues.imag, variances, strict=True):
    height, error = 2 * kappa**2 / per_meter, 4 * kappa * variance**0.5 / per_meter
    verdict = "" if height > 3 * error else ", which the noise alone can make"
    print(f"κ = {kappa:.4f} /m: a soliton of {height:.5f} ± {error:.5f} m{verdict}")
