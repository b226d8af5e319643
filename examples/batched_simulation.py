"""Sweep the SNR of a noisy 2-soliton, and see where the linear prediction starts to fail."""

import jax

jax.config.update("jax_enable_x64", True)
import jaxnft as nft

grid, eigenvalues = nft.Grid(n=365, duration=35.35), [0.6j, 0.3j]
q = nft.darboux(eigenvalues, [1j / 3, -1j / 3], grid)
linear = nft.noise_map(q, grid, eigenvalues)

print("SNR    Σ Var b: predicted  simulated")
for snr_db in (20, 15, 10, 5):
    noise = nft.WhiteNoise.from_snr(q, grid, snr_db)
    result = nft.monte_carlo(jax.random.key(snr_db), q, grid, noise, eigenvalues, trials=4096)
    predicted = nft.variances(nft.covariance(linear, noise))[1].sum()
    print(f"{snr_db:2} dB {predicted:19.2e} {nft.variances(result.covariance)[1].sum():10.2e}")
