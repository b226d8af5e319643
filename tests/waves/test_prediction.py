"""From gauge to gauge, against a solitary wave's speed, linear theory and Keulegan's damping."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxnft as nft
from tests.truth import error, sech

KDV, long = nft.KdV(), pytest.mark.long
WATER, GRID = nft.Water(2.0), nft.Grid(256, 64.0, 1000.0)
SPEED = np.sqrt(9.81 * 2)


def solitary(height, t):
    return height * sech(np.sqrt(WATER.scale * height / 2) * t) ** 2


def arrival(height, distance):
    """To first order in the height, the speed is c (1 + H / 2h)."""
    return distance / SPEED * (1 - height / (2 * WATER.depth))


def test_a_solitary_wave_arrives_early_and_whole():
    found = WATER.predict(solitary(0.3, GRID.t - 1000), GRID, 100.0)
    due = 1000 + arrival(0.3, 100)
    assert found.accurate and error(found.elevation, solitary(0.3, found.times - due)) < 1e-6
    assert found.arrival_times[0] == pytest.approx(due, abs=2e-3)
    assert found.heights[0] == pytest.approx(0.3, 1e-6)
    other = nft.Grid(100, 30.0, 1020.07)
    assert found.error(1.25 * solitary(0.3, other.t - due), other) == pytest.approx(0.2, abs=1e-4)


def test_arrival_times_are_the_crests_where_the_positions_of_b_are_not():
    grid = nft.Grid(256, 64.0)
    for heights in (0.4, 0.3), (0.3, 0.3):
        record = solitary(heights[0], grid.t - 8) + solitary(heights[1], grid.t + 7)
        s = nft.discrete_spectrum(*WATER.pulse(record, grid), equation=KDV)
        times = np.sort(WATER.arrival_times(record, grid, s)[:2])
        assert times == pytest.approx([-7, 8], abs=2e-3)
        assert abs(np.sort(s.positions[:2]) - times).min() > 1


@long
def test_friction_damps_downstream_and_has_a_gradient():
    record = solitary(0.3, GRID.t - 1000)

    def volume(friction):
        return WATER.predict(record, GRID, 100.0, friction=friction).elevation.sum() / record.sum()

    compiled = jax.jit(jax.value_and_grad(volume))
    assert np.isnan(compiled(-2e-3)[0])
    value, gradient = compiled(2e-3)
    assert (value, gradient) == pytest.approx((np.exp(-0.2), -100 * np.exp(-0.2)), 1e-7)


@long
def test_a_faint_wave_follows_linear_theory_and_keulegan():
    omega = 2 * np.pi * 4 / GRID.duration
    k = brentq(lambda k: 9.81 * k * np.tanh(2 * k) - omega**2, 0, 1)
    layer = np.sqrt(1e-3 * omega / 2) / (2 * SPEED * 2)
    record = 1e-6 * np.cos(omega * GRID.t)
    for linear, tolerance in (True, 1e-10), (False, 2e-4):
        found = WATER.predict(record, GRID, 50.0, viscosity=1e-3, periodic=True, linear=linear)
        expected = 1e-6 * np.exp(-50 * layer) * np.cos(omega * found.times - 50 * (k + layer))
        assert error(found.elevation, expected) < tolerance


@long
def test_many_distances_at_once_and_a_margin_that_is_too_short():
    record = solitary(0.3, GRID.t - 1000)
    distances = np.array([50.0, -50.0, 1000.0])
    found = jax.jit(jax.vmap(lambda x: WATER.predict(record, GRID, x, margin=0.0)))(distances)
    assert found.accurate.tolist() == [True, True, False]
    np.testing.assert_allclose(
        found.arrival_times[:2, 0], 1000 + arrival(0.3, distances[:2]), atol=2e-3
    )
