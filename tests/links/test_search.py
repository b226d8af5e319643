"""Trainers beat their baseline on fresh data, or keep it and say so."""

import math

import jax
import numpy as np
import optax
import pytest

import jaxnft as nft
from jaxnft.links.simulation.rates import wilson
from jaxnft.links.training.contest import Figure, ratio_interval
from jaxnft.links.training.starts import keyings, psk_orders

long = pytest.mark.long
PAIR = np.array([0.6j, 0.3j])


@pytest.mark.parametrize(("first", "second"), [(0.05, 0.04), (0.02, 0.002), (0.01, 0.0005)])
def test_the_interval_of_a_gain_covers_the_truth_95_times_in_100(first, second):
    trials = 4000
    counts = np.random.default_rng(0).binomial(trials, [first, second], (1000, 2))
    figures = [[Figure(k / trials, *wilson(k / trials, trials)) for k in pair] for pair in counts]
    low, high = np.transpose([ratio_interval(*pair) for pair in figures])
    assert 0.93 < np.mean((low <= first / second) & (first / second <= high)) < 0.98


def test_the_baselines_cover_orders_and_rotations():
    assert psk_orders(12, 2).tolist() == [3, 4] and psk_orders(32, 2).tolist() == [8, 4]
    found = keyings(PAIR, np.ones(2), 16, nft.NLSE(), 36)
    orders = [tuple(np.unique(column.round(9)).size for column in x.b.T) for x in found]
    assert set(orders) == {(4, 4), (2, 8), (8, 2), (1, 16), (16, 1)}
    turns = [np.angle(x.b[0, 1]) for x, own in zip(found, orders, strict=True) if own == (4, 4)]
    assert turns[0] == 0 and np.diff(np.sort([*turns, np.pi / 2])).max() <= np.pi / 16 + 1e-9


@long
@pytest.mark.optimized
def test_a_rugged_link_is_won_by_far_on_a_finer_grid_too(key):
    fiber = nft.Fiber(time_scale_ps=50.0, span_km=50.0, noise_figure_db=6.0)
    last = nft.Filter(30 / fiber.frequency_unit_ghz)
    channel = nft.OpticalChannel(fiber.link(1000.0), receiver_filter=last)
    design = nft.design_constellation(key, PAIR, [1, 1], 16, channel, slot=11.0)
    psk = nft.Constellation.psk(PAIR, [1, 1], [4, 4])
    finer = {"slot": 11.0, "trials": 8192, "grid": nft.Grid(96, 11.0), "steps": 120}
    ours, theirs = (
        nft.simulate_errors(jax.random.key(9), x, channel, **finer) for x in (design, psk)
    )
    assert ours.symbol_error_interval[1] < theirs.symbol_error_interval[0] / 3
    assert design.outcome.gain_interval[0] > 3 and not design.outcome.kept_baseline
    assert np.allclose(abs(design.b), 1) and np.allclose(design.eigenvalues, PAIR)


@long
def test_a_ring_cannot_be_beaten_by_its_phases_so_it_is_kept(key):
    design = nft.design_constellation(
        key, [0.5j], [1], 12, nft.WhiteNoise(0.03), vary=["phases"], steps=20
    )
    np.testing.assert_array_equal(design.b, nft.Constellation.psk([0.5j], [1], [12]).b)
    assert design.outcome.kept_baseline and design.outcome.gain == 1
    assert "Kept the baseline" in str(design.outcome) and design.outcome.baseline > 0.01


@long
def test_probabilities_are_trained_with_the_geometry(key):
    noise = nft.BandLimitedNoise(0.15, 2.0)
    free = {"vary": ["phases", "magnitudes", "probabilities"], "objective": "information"}
    design = nft.design_constellation(key, [0.5j], [1], 24, noise, slot=8.0, steps=60, **free)
    psk = nft.Constellation.psk([0.5j], [1], [24])
    ours, theirs = (
        nft.simulate_errors(jax.random.key(9), x, noise, slot=8.0, trials=4096)
        for x in (design, psk)
    )
    assert ours.mutual_information > theirs.mutual_information + 0.3
    assert design.outcome.result == pytest.approx(ours.mutual_information, abs=0.15)
    assert ours.entropy < math.log2(24) - 1e-3


@long
def test_carriers_learn_maxwell_boltzmann_and_a_reckless_optimizer_changes_nothing(key):
    bursts = nft.OFDM(8, 1.0, points=64, energy=8.0, slot=8.0)
    noise = nft.BandLimitedNoise(10**-1.2, 4.0)
    shaped = nft.train_carriers(
        key, bursts, noise, vary=["probabilities"], objective="information", steps=60
    )
    ideal = nft.OFDM(8, 1.0, points=64, entropy=5.2, energy=8.0, slot=8.0)
    rates, best = (
        nft.simulate_errors(jax.random.key(9), x, noise, trials=4096) for x in (shaped, ideal)
    )
    # At 12 dB, that distribution carries 0.22 bits a point more than the uniform one.
    assert rates.mutual_information / 8 > best.mutual_information / 8 - 0.04
    assert rates.power == pytest.approx(1, rel=0.03) and shaped.outcome.gain_interval[0] > 1.02

    options = {"vary": ["probabilities"], "objective": "information", "steps": 6}
    same = nft.train_carriers(key, shaped, noise, optimizer=optax.adam(-3.0), **options)
    np.testing.assert_array_equal(same.probabilities, shaped.probabilities)
    assert same.outcome.kept_baseline
