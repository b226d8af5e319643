"""A small job for the tests that need processes of their own. It prints its results as JSON.

Arguments: the devices per process, a checkpoint, and for a cluster its port, size and own rank.
"""

import json
import sys

import jax

import jaxnft as nft
from tests.links.linear import SLOT, PhaseLearner, Qpsk


def simulate(checkpoint):
    grid, key, noise = nft.Grid(96, 24.0), jax.random.key(3), nft.WhiteNoise(0.02)
    q = nft.darboux([0.5j], [1], grid)
    quiet = nft.WhiteNoise(1e-3)
    r = nft.monte_carlo(
        key, q, grid, quiet, [0.5j], trials=999, chunk_size=64, checkpoint=checkpoint
    )
    rates = nft.simulate_errors(key, nft.Constellation.psk([0.5j], [1], [16]), noise, trials=999)
    band = nft.BandLimitedNoise(0.3, 2.0)
    train = nft.simulate_errors(key, Qpsk(), band, receiver=PhaseLearner(), slot=SLOT, trials=999)
    figures = [x for e in (rates, train) for x in (e.symbol_error_rate, e.mutual_information)]
    return [*r.mean, *r.covariance.ravel(), *figures]


if __name__ == "__main__":
    devices, checkpoint, *cluster = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(devices))
    if cluster:
        address, size, rank = f"127.0.0.1:{cluster[0]}", int(cluster[1]), int(cluster[2])
        jax.distributed.initialize(address, size, rank, coordinator_bind_address=address)
    print(json.dumps({"devices": jax.device_count(), "results": simulate(checkpoint)}))
