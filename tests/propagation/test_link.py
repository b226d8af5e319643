import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import LAM, UNIT_NOISE, WIDE, B, slope


@pytest.mark.long
def test_gordon_haus_closed_form_and_its_gradient():
    def spread(eta, z):
        matrix = nft.link_covariance([1j * eta], [1.0], WIDE, z, UNIT_NOISE)
        return jnp.diag(nft.polar_covariance(matrix, [jnp.exp(-4j * eta**2 * z)]))[2:]

    def exact(eta, z):
        growth = 32 * eta**3 * z**3
        return [
            np.pi**2 * z / (24 * eta) + growth / 9,
            (12 + np.pi**2) * z / (72 * eta) + growth / 3,
        ]

    gradient, values = jax.jit(
        jax.grad(lambda *x: (spread(*x).sum(), spread(*x)), (0, 1), has_aux=True)
    )(0.7, 3.0)
    np.testing.assert_allclose(values, exact(0.7, 3.0), rtol=1e-9)
    assert gradient[0] == pytest.approx(slope(lambda h: sum(exact(0.7 + h, 3.0))), rel=1e-7)
    assert gradient[1] == pytest.approx(slope(lambda h: sum(exact(0.7, 3.0 + h))), rel=1e-7)


@pytest.mark.parametrize(
    "amplifiers", [{}, {"loss": 10.0, "span": 0.04}], ids=["distributed", "lumped"]
)
def test_a_multisoliton_against_split_step_simulation(key, amplifiers):
    grid, z, noise, trials = nft.Grid(192, 36.0), 2.0, nft.WhiteNoise(1e-5), 1024
    gain = np.sqrt(0.4 / -np.expm1(-0.4)) if amplifiers else 1.0
    pulses = np.tile(gain * nft.darboux(LAM, B, grid), (trials, 1))
    received = nft.propagate(pulses, grid, z, noise=noise, key=key, steps=50, **amplifiers)
    s = nft.discrete_spectrum(received / gain, grid, LAM)
    measured = np.cov(np.c_[s.eigenvalues.real, s.eigenvalues.imag, s.b.real, s.b.imag].T)
    predicted = np.asarray(nft.link_covariance(LAM, B, grid, z, noise, **amplifiers))
    standard_error = np.sqrt(
        (np.outer(np.diag(predicted), np.diag(predicted)) + predicted**2) / trials
    )
    assert np.abs((measured - predicted) / standard_error).max() < 3.5
