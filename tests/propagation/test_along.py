"""Steps chosen by their error, snapshots, periodic fields, and fibers that change."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.propagation import runge_kutta
from tests.truth import B2, LAM, MANAKOV, WIDE, B, error, sech

P = nft.perturbation
long = pytest.mark.long
Q = sech(WIDE.t) + 0j
AT = np.array([0.0, 0.3, 0.5, 1.0, 1.7])
OMEGA = 2 * np.pi * WIDE.frequencies


def two_solitons(z, b=B, equation=nft.NLSE()):  # noqa: B008
    return nft.darboux(LAM, equation.evolved(LAM, b, z), WIDE, equation=equation)


def test_the_pair_has_orders_five_and_four():
    nodes = np.array([0, *runge_kutta.NODES])
    assert [sum(row) for row in runge_kutta.WEIGHTS] == pytest.approx(nodes[1:], abs=1e-14)
    powers = nodes[None] ** np.arange(5)[:, None]
    assert powers[:, :6] @ runge_kutta.WEIGHTS[-1] == pytest.approx(1 / np.arange(1, 6))
    *lower, fifth = powers @ runge_kutta.ERROR_WEIGHTS
    assert np.abs(lower).max() < 1e-16 < 1e-4 < abs(fifth)


def test_a_tolerance_is_kept_and_the_report_has_the_error():
    for tolerance in (1e-3, 1e-5):
        q, report = nft.propagate(two_solitons(0), WIDE, 2.0, tolerance=tolerance, full_output=True)
        true_error = error(q, two_solitons(2.0))
        assert tolerance / 100 < true_error < tolerance and report.accurate
        assert 0.5 < report.error / true_error < 2


@pytest.mark.parametrize("options", [{"tolerance": 1e-7}, {}], ids=["chosen", "equal"])
def test_snapshots_are_the_pulse_at_each_distance(options):
    fields = nft.propagate(two_solitons(0), WIDE, 2.0, at=AT, **options)
    assert error(fields, np.stack([two_solitons(z) for z in AT])) < 3e-7
    back = nft.propagate(two_solitons(0), WIDE, -2.0, at=-AT, **options)
    assert error(back[-1], two_solitons(-1.7)) < 3e-7


@long
def test_an_empty_batch_has_its_snapshots_axis():
    fields = nft.propagate(np.zeros((0, WIDE.n)), WIDE, 2.0, at=AT, tolerance=1e-6)
    assert fields.shape == (0, AT.size, WIDE.n)


def test_more_snapshots_than_one_call_holds():
    at = np.linspace(0.05, 2, 40)
    fields = nft.propagate(Q, WIDE, 2.0, at=at, tolerance=1e-8)
    assert error(fields, Q[None] * np.exp(1j * at)[:, None]) < 1e-8


@long
@pytest.mark.parametrize("options", [{"tolerance": 1e-7}, {"steps": 400}], ids=["chosen", "equal"])
def test_snapshots_among_amplifiers_are_those_of_shorter_runs(options):
    """One at an amplifier is taken behind it."""
    run = functools.partial(nft.propagate, Q, WIDE, loss=0.4, span=0.5)
    fields = run(1.8, at=AT, **options)
    assert error(fields[1:], np.stack([run(z, steps=400) for z in AT[1:]])) < 1e-6


@long
@pytest.mark.parametrize("span", [None, 0.5])
def test_snapshots_gather_noise_by_their_distance(key, span):
    noisy = {"noise": nft.WhiteNoise(1e-8), "key": key, "steps": 8, "span": span}
    fields = nft.propagate(np.zeros((16, WIDE.n)), WIDE, 2.0, at=AT, **noisy)
    doses = AT if span is None else AT // span * span
    assert np.var(fields, (0, 2)) * WIDE.dt / 1e-8 == pytest.approx(doses, rel=0.04)


@long
def test_a_batch_in_two_polarizations_is_the_same_eagerly_and_traced():
    pulses = np.stack([two_solitons(z, B2, MANAKOV) for z in (0.0, 0.2, 0.4)])
    pulses[1, 0, 7] = np.nan
    run = functools.partial(nft.propagate, grid=WIDE, z=2.0, tolerance=1e-7, equation=MANAKOV)
    with pytest.warns(nft.AccuracyWarning, match="NaN"):
        eager = run(pulses, at=AT)
    assert error(eager[2], np.stack([two_solitons(z + 0.4, B2, MANAKOV) for z in AT])) < 1e-6
    traced = jax.jit(jax.vmap(lambda q, at: run(q, at=at), (0, None)))
    assert error(traced(pulses, AT)[::2], eager[::2]) < 1e-12 and np.isnan(eager[1]).all()
    assert np.isnan(traced(pulses, AT[::-1])).all()


@long
def test_derivatives_of_both_orders_pass_through_chosen_steps():
    """A sech At turns by exp(jA²z), and R = jrz q adds r z²/2 to that phase."""

    def field(x):
        height, rate, z = x
        q = height / jnp.cosh(height * WIDE.t)
        term = lambda q, grid, z: 1j * rate * z * q  # noqa: E731
        return nft.propagate(q, WIDE, z, at=z * jnp.array([0.4, 1]), perturbation=term)

    def exact(x):
        height, rate, z = x
        at = z * jnp.array([0.4, 1])[:, None]
        shape = height / jnp.cosh(height * WIDE.t)[None]
        return shape * jnp.exp(1j * (height**2 * at + rate * at**2 / 2))

    def curvature(function):
        gradient = jax.grad(lambda x: function(x)[:, 250].real.sum())
        return jax.jit(lambda x: jax.jvp(gradient, (x,), (np.array([0.3, -1.0, 0.5]),)))

    x = np.array([1.1, 0.7, 0.9])
    for ours, truth in zip(curvature(field)(x), curvature(exact)(x), strict=True):
        assert error(ours, truth) < 1e-5


def akhmediev(grid, z, angle=0.9):
    growth = 2 * np.sin(2 * angle)
    ripple = np.cos(angle) * np.cos(2 * grid.t * np.sin(angle))
    return (
        np.exp(2j * z)
        * (np.cosh(growth * z - 2j * angle) - ripple)
        / (np.cosh(growth * z) - ripple)
    )


def test_a_breather_runs_without_a_word_about_edges():
    grid = nft.Grid(WIDE.n, 2 * np.pi / np.sin(0.9))
    fields = nft.propagate(akhmediev(grid, -1.0), grid, 2.0, at=AT, periodic=True)
    assert error(fields, np.stack([akhmediev(grid, z - 1) for z in AT])) < 1e-8
    with pytest.warns(nft.AccuracyWarning, match="window's edge"):
        nft.propagate(akhmediev(grid, -1.0), grid, 0.1, tolerance=1e-4)


@long
def test_the_simple_main_points_stay_through_modulation_instability():
    grid = nft.Grid(128, 2 * np.pi)
    q = 0.8 + 0.1 * np.cos(grid.t) + 0.05j * np.sin(2 * grid.t + 1)
    fields = nft.propagate(q, grid, 6.0, at=[0.0, 2.0, 6.0], periodic=True)
    first, *later = (nft.periodic_spectrum(field, grid) for field in fields)
    simple = np.asarray(first.main)[np.asarray(first.main).imag > 0.1]
    assert simple.size >= 3 and abs(fields).max() > 1.5
    for spectrum in later:
        assert abs(simple[:, None] - np.asarray(spectrum.main)[None]).min(1).max() < 1e-8


@long
def test_a_chaotic_field_is_flagged():
    grid = nft.Grid(WIDE.n, 10 * np.pi)
    with pytest.warns(nft.AccuracyWarning, match="magnifies the errors"):
        nft.propagate(np.ones(WIDE.n) + 1e-13 * np.cos(1.4 * grid.t), grid, 30.0, periodic=True)


def dispersion_map(q, grid, z):
    """Sections of other dispersion, and a gain that grows along the fiber."""
    return jnp.where(z % 0.37 < 0.2, 0.5j, -3j) * P.derivative(q, grid, 2) + 0.3 * z * q


@long
def test_a_fiber_that_changes_and_jumps():
    faint = 1e-6 * Q
    gathered = 1.0 + 0.5 * 0.6 - 3 * 0.4
    truth = np.fft.ifft(np.fft.fft(faint) * np.exp(-1j * gathered * OMEGA**2 + 0.15))
    run = functools.partial(nft.propagate, faint, WIDE, 1.0, perturbation=dispersion_map)
    assert error(run(), truth) < 1e-5
    assert error(run(steps=100), truth) < 1e-8  # whose ends fall on the jumps
    assert error(run(steps=100, at=[0.37, 1.0])[-1], truth) < 1e-8
    with pytest.warns(nft.AccuracyWarning, match="steps are too long"):
        run(steps=21)


@long
def test_rates_and_the_adiabatic_theory_follow_a_gain_profile():
    def gain(q, grid, z):
        return 0.004 * z * q

    assert P.rates(Q, WIDE, P.Loss(0.0) + gain, [0.5j], z=2.5).amplitude == pytest.approx([0.02])
    s = P.adiabatic([0.5j], [1], WIDE, 3.0, gain)
    assert error(s.path[:, 0], 0.5j * np.exp(0.004 * s.distances**2)) < 1e-7


def test_only_a_required_third_argument_is_the_distance():
    class Own(P.Perturbation):
        def __call__(self, q, grid, z):
            return z * q

    def scaled(q, grid, z):
        return z * q

    @functools.wraps(scaled)
    def supplied(q, grid):
        return scaled(q, grid, 5.0)

    for term in (Own(), scaled, jax.jit(scaled, static_argnums=1), 2 * Own() + (-1.0) * Own()):
        assert error((P.Loss(0.0) + term)(Q, WIDE, 3.0), 3 * Q) < 1e-15
        with pytest.raises(TypeError, match="depends on the distance"):
            (P.Loss(0.0) + term)(Q, WIDE)
    for term in (lambda q, grid, rate=5.0: rate * q, supplied, functools.partial(scaled, z=5.0)):
        assert error((P.Loss(0.0) + term)(Q, WIDE, 3.0), 5 * Q) < 1e-15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [0.5, 0.5]}, r"must rise from 0 toward z, but at\[1\] is 0.5"),
        ({"at": [0.5, 1.5]}, r"between 0 and z = 1, but at\[1\] is 1.5"),
        ({"at": [-0.1]}, "between 0 and z"),
        ({"at": []}, "one or more"),
        ({"at": [np.nan]}, "finite"),
        ({"tolerance": 0.5}, "tolerance must lie in"),
        ({"tolerance": 1e-6, "steps": 10}, "neither steps"),
        ({"perturbation": lambda q, grid, z, rate: q}, r"requires \(q, grid, z, rate\)"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nft.propagate(Q, WIDE, 1.0, **options)
