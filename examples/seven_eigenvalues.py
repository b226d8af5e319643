"""QPSK on seven eigenvalues over 1,440 km, after Bülow, Aref and Idler (ECOC 2016)."""

from typing import Any

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
import jaxnft as nft

EIGENVALUES = np.linspace(-0.6, 0.6, 7) + 1j * np.array([0.45, 0.3] * 3 + [0.45])
RESIDUES = np.exp([11.85, 7.06, 7.69, 3.81, 1.93, -0.62, -5.43])
FIBER = nft.Fiber(time_scale_ps=45.473, beta2=-5.75, gamma=1.6, span_km=72.0, noise_figure_db=3.0)


def simulate(key: jax.Array, **options: Any) -> Any:
    # b is the residue times a′(λ), and a is a product of one factor for each eigenvalue.
    lam = EIGENVALUES[:, None]
    b = RESIDUES * ((lam - lam.T + np.eye(7)) / (lam - lam.T.conj())).prod(1)
    qpsk = nft.Constellation.psk(EIGENVALUES, abs(b), [4] * 7, rotations=np.angle(b) + np.pi / 4)
    last = nft.Filter(33 / FIBER.frequency_unit_ghz)
    channel = nft.OpticalChannel(FIBER.link(1440.0), receiver_filter=last)
    return nft.simulate_errors(key, qpsk, channel, slot=14 * np.pi, **options)


if __name__ == "__main__":
    rates = simulate(jax.random.key(0), trials=512)
    print(f"{rates.gbps(FIBER, gross=True):.2f} Gb/s at {rates.launch_power_dbm(FIBER):.2f} dBm")
    low, _ = rates.q_factor_interval_db
    print(f"error vectors {rates.error_vector_db:.1f} dB, Q above {low:.1f} dB")
