"""Check the perturbation formulas of two methods against automatic differentiation."""

import jax

jax.config.update("jax_enable_x64", True)
import jaxnft as nft

grid, eigenvalues = nft.Grid(n=365, duration=35.35), [0.6j, 0.3j]
q = nft.darboux(eigenvalues, [1j / 3, -1j / 3], grid)

for method in (nft.CFQM(), nft.FourierCollocation()):
    formula = nft.noise_map(q, grid, eigenvalues, method=method)
    autodiff = nft.noise_map(q, grid, eigenvalues, method=method, derivative="autodiff")
    gap = abs(formula.H - autodiff.H).max() / abs(autodiff.H).max()
    _, of_b = nft.variances(nft.covariance(formula, nft.WhiteNoise(1.0)))
    # Var b belongs to the estimator: on so short a window, the two methods differ by 15 %.
    print(f"{type(method).__name__:>18}: H agrees to {gap:.0e}; Var b / N0 = {of_b.round(3)}")
