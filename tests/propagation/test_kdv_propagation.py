"""KdV along z, against its solitons, its cnoidal waves and its conservation laws."""

import jax
import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import jaxnft as nft
from tests.truth import WIDE, error

KDV, long = nft.KdV(), pytest.mark.long
KAPPA = np.array([1.3, 0.7])


def pair(z):
    return nft.darboux(1j * KAPPA, np.exp(8 * KAPPA**3 * z) * [1, -1], WIDE, equation=KDV)


@pytest.mark.parametrize("z", [0.4, -0.4])
def test_two_solitons_pass_each_other(z):
    q = nft.propagate(pair(-z), WIDE, 2 * z, equation=KDV)
    assert q.dtype == float and error(q, pair(z)) < 1e-8


@long
def test_a_cnoidal_wave_keeps_its_shape_under_jit_and_vmap():
    m = 0.9
    grid = nft.Grid(64, 2 * ellipk(m))

    def wave(z):
        return 2 * m * ellipj(grid.t - (8 * m - 4) * z, m)[1] ** 2

    def along(q):
        return nft.propagate(q, grid, 1.0, at=[0.3, 1.0], periodic=True, equation=KDV)

    found = jax.jit(jax.vmap(along))(np.stack([wave(0), wave(0.5)]))
    assert error(found, np.array([[wave(0.3), wave(1)], [wave(0.8), wave(1.5)]])) < 1e-8


@long
def test_a_rough_record_keeps_its_energy():
    q = pair(0) + 0.02 * np.random.default_rng(0).normal(size=WIDE.n)
    later = nft.propagate(q, WIDE, 0.05, equation=KDV)
    assert later @ later == pytest.approx(float(q @ q), 1e-7)


@long
def test_friction_in_chosen_and_in_equal_steps():
    def friction(q, grid):
        return -0.1 * q + 0.01 * nft.perturbation.derivative(q, grid, 2)

    chosen = nft.propagate(pair(0), WIDE, 0.3, equation=KDV, perturbation=friction)
    assert chosen.sum() == pytest.approx(float(pair(0).sum()) * np.exp(-0.03), 1e-10)
    equal = nft.propagate(pair(0), WIDE, 0.3, steps=600, equation=KDV, perturbation=friction)
    assert error(equal, chosen) < 1e-7


@long
def test_noise_along_the_way_is_real_and_has_its_density(key):
    still = np.zeros((8, WIDE.n))
    q = nft.propagate(
        still, WIDE, 0.3, noise=nft.WhiteNoise(1e-6), key=key, periodic=True, equation=KDV
    )
    assert q.dtype == float and q.var() == pytest.approx(0.3e-6 / WIDE.dt, 0.08)
