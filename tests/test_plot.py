import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxnft as nft
from jaxnft import plot
from jaxnft.design.phase_design import PhaseDesign
from jaxnft.links.setups.study import Curve, Study
from jaxnft.links.simulation.rates import ErrorRates
from jaxnft.links.simulation.sweep_errors import Sweep
from jaxnft.types.solitons import SolitonTable
from tests.truth import GRID, OPPOSED, PAIR, complex_noise, sech

TEXT = r"_cost $\nope$ [1]"
DESIGN = PhaseDesign(
    PAIR, OPPOSED * -1j, 0.3, None, None, np.array([[0, 2.0], [0, np.pi]]), None, GRID
)
RATES = ErrorRates(0.1, np.array([0.05, 0.2]), 0.0, np.array([0, 0.1]), 1.5, 0.1, 40, 0)
CURVE = Curve(TEXT, False, np.ones(1), (RATES,), np.ones(1), np.ones(1), complex_noise(0, 9), PAIR)
POINTS = PAIR, np.array([1, 2]), np.array([1, -1]), np.array([0, 13]), 3
PERIODIC = nft.PeriodicSpectrum(*POINTS, *POINTS[:2], *POINTS[3:], np.array([-1, 1, 1]), PAIR[None])
TIMES, SOME = np.array([1.0, 3.0]), np.array([True, False])
TABLE = SolitonTable(TIMES, PAIR, TIMES, 0 * TIMES, 0 * TIMES, SOME, TIMES, SOME, ~SOME, 4.0)
PLOTS = {
    "solitons": lambda **k: plot.solitons(TABLE, **k),
    "periodic": lambda **k: plot.periodic(PERIODIC, **k),
    "study": lambda **k: plot.study(Study("", (CURVE,)), **k),
    "received": lambda **k: plot.received(CURVE, **k),
    "sweep": lambda **k: plot.sweep(Sweep("z", np.ones(1), (RATES,)), label=TEXT, **k),
    "pulse": lambda **k: plot.pulse(sech(GRID.t), GRID, label=TEXT, **k),
    "spectrum": lambda **k: plot.spectrum(nft.DiscreteSpectrum(PAIR), **k),
    "continuous": lambda **k: plot.continuous(nft.ContinuousSpectrum(GRID.t, b=sech(GRID.t)), **k),
    "clouds": lambda **k: plot.clouds(complex_noise(0, 9, 2), PAIR, np.eye(8), **k),
    "covariance": lambda **k: plot.covariance(np.eye(8) - 0.1, **k),
    "landscape": lambda **k: plot.landscape(DESIGN, **k),
    "constellation": lambda **k: plot.constellation(
        nft.Constellation.psk(PAIR, [1, 1], [2, 2]), **k
    ),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", plot.__all__)
def test_plots_use_the_given_axes_label_them_and_keep_text_as_typed(name):
    figure, ax = plt.subplots()
    assert PLOTS[name](ax=ax, title=TEXT) is ax
    figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_title() == TEXT
    if (legend := ax.get_legend()) is not None:
        assert ax.bbox.y1 <= legend.get_window_extent().y0 + 1
        assert legend.get_window_extent().y1 <= ax.title.get_window_extent().y0 + 1


def test_a_zoomed_cloud_has_equal_axes_around_its_center():
    samples = PAIR[None] + 1e-3 * complex_noise(0, 500, 2)
    ax = plot.clouds(samples, PAIR, 1e-6 * np.eye(8), zoom=1)
    assert ax.get_xlim() == ax.get_ylim() and 2e-3 < ax.get_xlim()[1] < 6e-3
    assert ax.get_aspect() == 1


def test_the_phase_is_drawn_where_the_pulse_is():
    ax = plot.pulse(1j * sech(GRID.t), GRID, phase=True)
    phases = ax.figure.axes[1].lines[0].get_ydata()
    assert np.nanmax(abs(phases - np.pi / 2)) == 0 and np.isnan(phases[abs(GRID.t) > 5]).all()


def test_a_label_is_shown_as_typed():
    assert PLOTS["pulse"]().get_legend().get_texts()[0].get_text() == TEXT


def test_an_ellipse_holds_95_percent():
    matrix = np.eye(4)
    matrix[2:, 2:] = [[2, 1], [1, 1]]
    points = np.random.default_rng(0).multivariate_normal([3, 0], matrix[2:, 2:], 8000)
    ax = plot.clouds(points @ [[1], [1j]], [3], matrix, quantity="b")
    assert ax.lines[0].get_path().contains_points(points).mean() == pytest.approx(0.95, abs=0.01)


def test_the_landscape_shows_the_true_variances():
    turns, totals = PLOTS["landscape"]().lines[0].get_data()
    assert turns[totals.argmin()] == pytest.approx(0.5) and totals.min() == pytest.approx(
        0.346662, rel=1e-3
    )
