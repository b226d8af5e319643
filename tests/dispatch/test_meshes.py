import pytest

from tests.truth import run_python

PROGRAM = """
import contextlib, jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
import jaxnft as nft

grid, noise, key = nft.Grid(96, 24.0), nft.WhiteNoise(1e-3), jax.random.key(0)
q = np.outer([1, 1.1, 1.2, 0.9], 1 / np.cosh(grid.t)) + 0j
mesh = jax.make_mesh((2,), ("pulses",))
sharded = jax.device_put(q, jax.NamedSharding(mesh, jax.P("pulses")))

def b(q):
    return nft.discrete_spectrum(q, grid, [0.5j]).b

for call in (
    b,
    jax.jit(jax.vmap(b)),
    lambda q: nft.continuous_spectrum(q, grid, [0.0, 1.0]).b,
    lambda q: nft.propagate(q, grid, 0.1, noise=noise, key=key),
    jax.vmap(lambda q: nft.darboux([0.5j], q[48], grid)),
):
    for context in (contextlib.nullcontext, lambda: jax.set_mesh(mesh)):
        with context():
            result = call(sharded)
        np.testing.assert_allclose(result, call(q), atol=1e-12)

second = jax.device_put(np.tile(q, (64, 1)), jax.devices()[1])
for results in (
    nft.propagate(second, grid, 0.1, full_output=True),
    nft.discrete_spectrum(second, grid, [0.5j]),
    nft.continuous_spectrum(second[0], grid, [0.0, 1.0]),
):
    assert all(leaf.devices() == second.devices() for leaf in jax.tree.leaves(results))

def simulate(key):
    return nft.monte_carlo(key, q[0], grid, noise, [0.5j], trials=16).covariance

gradient = jax.grad(lambda q: b(q).real.sum())
with jax.set_mesh(mesh):
    results = simulate(jax.random.key(0)), gradient(sharded)
np.testing.assert_array_equal(results[0], simulate(key))
np.testing.assert_allclose(results[1], gradient(q), atol=1e-12)
assert np.isfinite(simulate(jax.random.key(0, impl="philox4x32"))).all()
"""


@pytest.mark.long
def test_explicit_meshes_give_the_unsharded_results():
    result = run_python("-c", PROGRAM)
    assert result.returncode == 0, result.stderr
