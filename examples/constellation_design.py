"""Design 16 symbols on two eigenvalues, and compare them with 4-PSK × 4-PSK by simulation."""

import jax

jax.config.update("jax_enable_x64", True)
import jaxnft as nft

eigenvalues, magnitudes, noise = [0.6j, 0.3j], [1.0, 1.0], nft.WhiteNoise(0.025)
search_key, test_key = jax.random.split(jax.random.key(0))

psk = nft.Constellation.psk(eigenvalues, magnitudes, [4, 4])
designed = nft.design_constellation(search_key, eigenvalues, magnitudes, 16, noise, steps=150)

for name, symbols in (("PSK", psk), ("designed", designed)):
    rates = nft.simulate_errors(test_key, symbols, noise)
    low, high = rates.symbol_error_interval
    print(f"{name:>8}: symbol error rate {low:.1e} to {high:.1e}, {symbols.footprint()}")
