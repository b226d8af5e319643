"""A quick subset of `jaxnft paper`."""

import numpy as np
import pytest

from jaxnft.paper import experiments
from jaxnft.paper.cases import TWO_SOLITON, published_covariance
from jaxnft.paper.deviations import deviations, error_ratio, relative_difference
from jaxnft.paper.experiments import Setting


@pytest.mark.parametrize("method", ["cfqm", "fc"])
def test_figure_2_at_365_samples(method):
    assert max(map(error_ratio, experiments.accuracy(Setting("two_soliton", method, 365)))) < 3


@pytest.mark.long
@pytest.mark.filterwarnings(
    "ignore:FourierCollocation is inaccurate"
)  # the paper's window is short
def test_figure_3_analytic_variances(key):
    settings = [s for s in experiments.VARIANCES if s.method == "fc_analytic"]
    settings = [s for s in settings if s.pulse == "two_soliton" or s.x == 11]
    points = [p for s in settings for p in experiments.variances(s, key, 0) if "var" in p.quantity]
    assert len(points) == 16 * 4 + 10 + 4 and max(map(relative_difference, points)) < 0.02


@pytest.mark.long
def test_figure_1_has_plateaus_of_1_and_b_on_which_only_plain_collocation_rings():
    curves = experiments.ringing()
    left, right = curves["t"] < -12, curves["t"] > 12
    for name in ("FB-CFQM", "FC + Hann"):
        first, second = curves[name]
        assert np.abs(first[left] - 1).max() < 0.01 and np.abs(second[right] - 1 / 3).max() < 0.01
    assert np.abs(curves["FC"][1][right] - 1 / 3).max() > 0.1


@pytest.mark.long
def test_figure_4_and_the_table_of_deviations(key):
    matrix, _, _ = experiments.noise_covariance(TWO_SOLITON.turned(0.5), "fc_analytic", 10, key, 0)
    simulated = experiments.variances(
        Setting("two_soliton", "cfqm_monte_carlo", 0.5, 10), key, 1024
    )
    rows = deviations([], simulated, {"ours": matrix, "wrong": 1.1 * published_covariance()}, 1024)
    assert [row.missed for row in rows] == [0, 0, 1]
    assert rows[1].worst == pytest.approx(0.0033, abs=2e-4)
    assert np.isfinite(rows[0].worst)
