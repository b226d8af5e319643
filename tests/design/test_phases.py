import numpy as np
import optax
import pytest

import jaxnft as nft
from jaxnft.paper.cases import FIVE_SOLITON
from tests.truth import PAIR, UNIT_NOISE, WIDE


def test_the_papers_five_soliton_ends_with_alternating_signs(key):
    d = nft.optimize_phases(key, FIVE_SOLITON.eigenvalues, np.abs(FIVE_SOLITON.b), starts=8)
    assert d.loss == pytest.approx(0.8434, abs=5e-5) and d.history[0] > d.history[-1]
    np.testing.assert_allclose(d.b, np.abs(FIVE_SOLITON.b) * [1, -1, 1, -1, 1], atol=1e-2)


@pytest.mark.parametrize(
    ("options", "loss"),
    [
        ({"objective": "worst", "weights": [3, 1]}, 3 * 0.119510),
        ({"weights": [1, 2], "optimizer": optax.lbfgs(), "steps": 20}, 0.119510 + 2 * 0.227152),
        ({"objective": lambda c: c[1, 1] + c[3, 3]}, 0.227152),
    ],
    ids=["worst", "weighted with L-BFGS", "own function"],
)
def test_the_two_soliton_ends_at_alpha_pi(key, options, loss):
    d = nft.optimize_phases(key, PAIR, [1 / 3, 1 / 3], starts=2, **options)
    assert abs(d.phases[1]) == pytest.approx(np.pi, abs=1e-2) and d.phases[0] == 0
    assert d.loss == pytest.approx(loss, rel=1e-4)


@pytest.mark.long
def test_on_a_link_the_phases_are_opposed_halfway(key):
    d = nft.optimize_phases(key, PAIR, [1, 1], link=nft.Link(1.0, UNIT_NOISE), starts=2, steps=60)
    halfway = d.b * np.exp(4j * PAIR**2 * 0.5)
    assert halfway[1] / halfway[0] == pytest.approx(-1, abs=1e-2)


def test_a_users_grid_is_checked(key):
    with pytest.warns(nft.AccuracyWarning, match="does not hold"):
        nft.optimize_phases(key, PAIR, [1e15, 1], grid=WIDE, starts=1, steps=1)


@pytest.mark.parametrize(
    ("magnitudes", "options", "message"),
    [
        ([1, 0], {}, "magnitudes must be positive"),
        ([1], {}, "same length"),
        ([1, 1], {"objective": "best"}, "objective must be"),
        ([1, 1], {"weights": [1]}, "weights must have shape"),
        ([1, 1], {"optimizer": "adam"}, "optax"),
    ],
)
def test_bad_input_is_named(key, magnitudes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nft.optimize_phases(key, PAIR, magnitudes, **options)
