import numpy as np
import pytest

import jaxnft as nft
from jaxnft.links.transmitters.labels import assign_bits, bit_distances
from tests.truth import PAIR

NOISE = nft.WhiteNoise(0.01)


def test_footprint_of_a_sech():
    width = 2 * np.arctanh(0.99)  # of sech² t
    footprint = nft.Constellation.psk([0.5j], [1], [2]).footprint()
    assert footprint == pytest.approx((2, width, width / np.pi**2), rel=2e-3)


def test_labels_of_a_ring_become_a_gray_code():
    neighbors = np.roll(np.eye(16), 1, 0)
    labels = assign_bits(neighbors, np.random.default_rng(0).permutation(16), 0)
    assert sorted(labels) == list(range(16)) and (neighbors * bit_distances(labels)).sum() == 16


@pytest.mark.long
def test_a_design_beats_psk_by_simulation_within_its_limits(key):
    noise, psk = nft.WhiteNoise(0.012), nft.Constellation.psk([0.5j], [1], [16])
    limits = {"max_energy": 1.95, "max_duration": 6.5, "max_bandwidth": 0.7}
    vary = ("phases", "magnitudes", "eigenvalues")
    design = nft.design_constellation(key, [0.5j], [1], 16, noise, vary=vary, steps=150, **limits)
    assert all(np.array(design.footprint()) <= np.array([*limits.values()]) * (1 + 1e-4))
    ours, theirs = (nft.simulate_errors(key, c, noise, trials=8192) for c in (design, psk))
    assert ours.symbol_error_interval[1] < theirs.symbol_error_interval[0] / 2
    assert design.history[-1] < design.history[0] and sorted(design.labels) == list(range(16))


@pytest.mark.parametrize(
    ("symbols", "options", "message"),
    [
        (1031, {}, "no such product"),
        (16, {"vary": ["probabilities"], "objective": "symbol_errors"}, "needs objective"),
        (16, {"objective": "speed"}, "objective must be one of"),
        (16, {"max_energy": 1.0}, "max_energy = 1 is impossible"),
        (16, {"max_duration": 0.5}, "max_duration = 0.5 is impossible"),
        (16, {"max_bandwidth": 0.01}, "time-bandwidth"),
        (16, {"vary": "phases"}, "vary must be a list"),
    ],
)
def test_impossible_requests_are_named(key, symbols, options, message):
    with pytest.raises(ValueError, match=message):
        nft.design_constellation(key, PAIR, [1, 1], symbols, NOISE, **options)
