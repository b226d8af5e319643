"""Dark solitons and breathers: closed forms, trace formulas, mpmath and finite differences."""

import dataclasses
import inspect
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy
from scipy.integrate import solve_ivp

import jaxnft as nft
from benchmarks import background_truth
from benchmarks.backgrounds import (
    BREATHERS,
    DARK,
    dense_eigenvalues,
    kuznetsov_ma,
    random_solitons,
)
from jaxnft import Status
from jaxnft.scattering.integrators import local
from tests.dispatch.counting import compilations
from tests.truth import UNIT_NOISE, complex_noise, error, sech, slope

long = pytest.mark.long
P = nft.perturbation
GRID = nft.Grid(1024, 56.0, 0.7)
T = GRID.t
BLACK = np.tanh(T) + 0j
GRAY = 0.6j + 0.8 * np.tanh(0.8 * (T - 1.5))
BREATHER = kuznetsov_ma(1.25, T - 1) + 0j


def rough(t):
    """With radiation, a phase step and no symmetry."""
    return np.exp(0.4j + 0.5j * np.tanh(t)) * (1 - (0.8 + 0.3j) * np.exp(-((t - 1) ** 2) / 2))


def bumpy(t):
    return np.exp(0.4j + 0.5j * np.tanh(t)) * (1 + (0.9 + 0.3j) * np.exp(-((t - 1) ** 2)))


FIELDS = {DARK: rough, BREATHERS: bumpy}
both = pytest.mark.parametrize("equation", [DARK, pytest.param(BREATHERS, marks=long)], ids=repr)


def spectrum(q, equation, *guess, grid=GRID, **options):
    return nft.discrete_spectrum(q, grid, *guess, equation=equation, **options)


def deepest(equation):
    s = spectrum(FIELDS[equation](T), equation)
    return np.asarray(s.eigenvalues)[[equation.wavenumber(s.eigenvalues).imag.argmax()]]


def test_the_equation_is_a_value():
    assert isinstance(DARK, nft.NLSE) and repr(DARK) == "NLSE(focusing=False, background=1.0)"
    assert DARK == nft.NLSE(focusing=False, background=1) != BREATHERS != nft.NLSE()
    assert nft.NLSE(background=0) == nft.NLSE() and repr(nft.NLSE()) == "NLSE(focusing=True)"
    assert pickle.loads(pickle.dumps(DARK)) == DARK
    assert dataclasses.replace(nft.NLSE(focusing=False), background=1.0) == DARK
    assert dataclasses.replace(BREATHERS, background=None) == nft.NLSE()
    own = dataclasses.make_dataclass("Own", [("more", int, 0)], bases=(nft.NLSE,), frozen=True)
    assert own(2, focusing=False).more == 2
    for bad in -1.0, np.nan, [1, 2]:
        with pytest.raises(ValueError, match="background must"):
            nft.NLSE(background=bad)
    with pytest.raises(TypeError, match="background is traced"):
        jax.jit(lambda x: nft.NLSE(background=x))(1.0)


@pytest.mark.parametrize(
    ("q", "lam", "positions"),
    [
        (BLACK, [0], [0]),
        (GRAY * np.exp(2j), [-0.6], [1.5]),
        (np.tanh(0.5 * (T - 0.5)), [-(0.75**0.5), 0, 0.75**0.5], [0.5] * 3),
        (np.ones(GRID.n), [], []),
    ],
)
def test_dark_closed_forms_and_their_resonance(q, lam, positions):
    s = spectrum(q, DARK)
    assert s.accurate and s.evidence.count == len(lam)
    assert np.asarray(s.eigenvalues) == pytest.approx(lam, abs=1e-10)
    assert np.asarray(s.positions) == pytest.approx(positions, abs=1e-9)
    assert np.asarray(s.depths) == pytest.approx(1 - np.square(lam))


@long
def test_a_jump_of_the_phase_by_midpoint():
    q = np.exp(1.1j * np.sign(T - 0.7))
    s = spectrum(q, DARK, method=nft.Midpoint(), estimate_error=True)
    assert s.accurate and error(s.eigenvalues, [np.cos(1.1)]) < 1e-12
    assert error(s.positions, [0.7]) < 1e-10
    with pytest.warns(nft.AccuracyWarning, match="rest at the level 0.9"):
        spectrum(0.9 * q, DARK, method=nft.Midpoint())


def test_breathers_closed_forms():
    s = spectrum(BREATHER, BREATHERS)
    assert s.accurate and error(s.eigenvalues, [1.25j]) < 1e-10
    assert error(s.b, [np.exp(1.5)]) < 1e-9
    s = spectrum(1 + 0.7 * np.exp(-(T**2) / 4 + 0.3j), BREATHERS)
    assert s.accurate and s.status.size == 2 and abs(s.eigenvalues[0] - 1.4692928767j) < 1e-9


def test_another_level_is_other_units_and_compiles_nothing():
    spectrum(GRAY, DARK)
    grid = nft.Grid(GRID.n, GRID.duration / 3, GRID.center / 3)
    with compilations() as names:
        s = spectrum(3 * GRAY, nft.NLSE(focusing=False, background=3.0), grid=grid)
    assert names == [] and s.equation.background == 3
    assert error(s.eigenvalues, [-1.8]) < 1e-10 and error(s.positions, [0.5]) < 1e-9
    assert error(s.velocities, [3.6]) < 1e-10 and float(s.evidence.energy) == pytest.approx(-4.8)


def by_ode(field, lam, equation):
    """The two waves that φ ends in, by the conventions' own words."""
    zeta = equation.wavenumber(np.asarray(lam))
    z = lam + zeta
    turn = np.conj(field(-20.0))

    def rate(t, v):
        q = field(t) * turn
        return [-1j * lam * v[0] + q * v[1], -equation.sign * np.conj(q) * v[0] + 1j * lam * v[1]]

    start = np.array([1, -1j * equation.sign / z]) * np.exp(20j * zeta)
    end = solve_ivp(rate, (-20, 20), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    right = field(20.0) * turn
    waves = np.array([[1, -1j * right / z], [-1j * equation.sign * np.conj(right) / z, 1]])
    return np.linalg.solve(waves, end) * np.exp([20j * zeta, -20j * zeta])


@pytest.mark.parametrize("equation", [DARK, BREATHERS], ids=repr)
def test_the_continuous_spectrum_against_an_ode_solver(equation):
    xi = np.array([-2.5, -1.05, 1.3])
    c = nft.continuous_spectrum(FIELDS[equation](T), GRID, xi, equation=equation)
    a, b = np.transpose([by_ode(FIELDS[equation], x, equation) for x in xi])
    assert c.accurate and error(c.a, a) < 1e-9 and error(c.b, b) < 1e-9


def test_no_rounding_takes_a_real_point_to_the_other_branch():
    xi = np.linspace(-9, 9, 1000)
    assert error(jax.jit(BREATHERS.wavenumber)(xi), np.sign(xi) * np.hypot(xi, 1)) < 1e-15


def test_the_local_interpolation_is_exact_in_its_band():
    angle = local.EXACT_BAND * np.pi
    wave = np.exp(1j * angle * np.arange(100))
    assert (
        error(local.shifted(wave[None], (0.4,))[0, 0, 30:70], wave[30:70] * np.exp(0.4j * angle))
        < 2e-12
    )


@long
def test_many_points_and_measured_errors_at_another_level():
    equation = nft.NLSE(background=2.0)
    grid = nft.Grid(256, 20.0)
    xi = 2 * np.linspace(-3.1, 3, 70)
    c = nft.continuous_spectrum(
        2 * bumpy(2 * grid.t), grid, xi, equation=equation, estimate_error=True
    )
    a, b = np.transpose([by_ode(bumpy, x / 2, BREATHERS) for x in xi[::23]])
    assert error(c.a[::23], a) < 1e-7 and error(c.b[::23], b) < 1e-7
    assert c.equation == equation and 0 < c.errors.b.max() < 1e-7
    q = 2 * kuznetsov_ma(1.25, 2 * grid.t)
    s = spectrum(q, equation, grid=grid, estimate_error=True)
    # What the samples hold, which at this spacing is not quite the breather.
    held = spectrum(scipy.signal.resample(q, GRID.n), equation, grid=nft.Grid(GRID.n, 20.0))
    assert error(s.errors.eigenvalues, abs(s.eigenvalues - held.eigenvalues)) < 0.2


def on_both_sides(equation):
    """Gauss's points in ζ on the real line, for integrands with a logarithm at its ends."""
    u, weights = np.polynomial.legendre.leggauss(400)
    least = 1.0 * equation.focusing
    zeta = least + 12 * ((u + 1) / 2) ** 4
    xi = np.sqrt(zeta**2 - least if equation.focusing else zeta**2 + 1)
    weights = np.tile(weights * 24 * ((u + 1) / 2) ** 3, 2)
    return np.append(-xi, xi), np.append(-zeta, zeta), weights


@long
def test_dark_trace_formulas_and_the_phase_step():
    q = rough(T)
    lam = np.asarray(spectrum(q, DARK).eigenvalues).real
    xi, zeta, d_zeta = on_both_sides(DARK)
    kept = abs(zeta) > 1e-7  # nearer, ξ rounds to the gap's edge
    xi, zeta, d_zeta = xi[kept], zeta[kept], d_zeta[kept]
    log_a = np.log(abs(nft.continuous_spectrum(q, GRID, xi, equation=DARK).a))
    energy = (abs(q) ** 2 - 1).sum() * GRID.dt
    assert energy == pytest.approx(
        -2 * np.sqrt(1 - lam**2).sum() + 2 / np.pi * log_a @ d_zeta, abs=1e-5
    )
    step = 2 * np.arccos(lam).sum() - 2 / np.pi * (log_a / xi) @ d_zeta
    assert np.exp(1j * step) == pytest.approx(q[-1] / q[0], abs=1e-5)


@long
def test_focusing_trace_formula_and_the_phase_step():
    q = bumpy(T)
    lam = np.asarray(spectrum(q, BREATHERS).eigenvalues)
    xi, _, d_zeta = on_both_sides(BREATHERS)
    xi = np.where(xi == 0, 1e-9, xi)
    log_a = np.log(abs(nft.continuous_spectrum(q, GRID, xi, equation=BREATHERS).a))
    # Both sides of the cut, where ζ = ±sin θ.
    u, weights = np.polynomial.legendre.leggauss(400)
    theta = np.pi / 2 * ((u + 1) / 2) ** 2
    d_cut = np.cos(theta) * np.pi / 2 * (u + 1) / 2 * weights
    sides = 1j * np.cos(theta)[None] + np.array([[1e-13], [-1e-13]])
    on_cut = np.log(abs(nft.a_coefficient(q, GRID, sides[:, 1:], equation=BREATHERS))).sum(0)
    solitons = 4 * BREATHERS.wavenumber(lam).imag.sum()
    radiation = 2 / np.pi * (log_a @ d_zeta + on_cut @ d_cut[1:])
    assert (abs(q) ** 2 - 1).sum() * GRID.dt == pytest.approx(solitons - radiation, abs=1e-5)

    lam = np.array([0.3 + 1.1j])
    q = nft.darboux(lam, [2j], GRID, equation=BREATHERS)
    z = lam[0] + BREATHERS.wavenumber(lam[0])
    assert complex(q[0]) == pytest.approx(1) and complex(q[-1]) == pytest.approx(
        np.exp(4j * np.angle(z))
    )


@both
def test_a_search_finds_what_a_dense_eigenproblem_does(equation):
    q = FIELDS[equation](T)
    s = spectrum(q, equation)
    lam = np.asarray(s.eigenvalues)
    dense = dense_eigenvalues(q, GRID, 255, equation.focusing) + 0j
    lam, dense = (x[(equation.wavenumber(x).imag > 0.3) & (x.imag >= 0)] for x in (lam, dense))
    assert s.accurate and lam.size and error(np.sort(lam), np.sort(dense)) < 1e-6


def test_synthesis_of_closed_forms():
    assert error(nft.darboux([0], [1], GRID, equation=DARK), -BLACK) < 1e-14
    gray = nft.darboux([-0.6], [-np.exp(2.4)], GRID, equation=DARK)  # only the size of b counts
    assert error(gray, GRAY / GRAY[0]) < 1e-14
    assert error(nft.darboux([1.25j], [np.exp(1.5)], GRID, equation=BREATHERS), -BREATHER) < 1e-14
    assert (
        error(nft.darboux([], [], GRID, equation=nft.NLSE(background=2.0)), np.full(GRID.n, 2)) == 0
    )


@long
@pytest.mark.parametrize("equation", [DARK, BREATHERS], ids=repr)
def test_sixteen_solitons_under_jit_against_mpmath(equation):
    places = [300, 499, 530]
    synthesize = jax.jit(lambda lam, b: nft.darboux(lam, b, GRID, equation=equation))
    close = np.linspace(-0.5, 0.5, 16) + 0j if equation.is_dark else 1j * np.linspace(1.1, 2, 16)
    in_phase = close, (-1.0 + 0j) ** np.arange(16)
    for lam, b in in_phase, random_solitons(np.random.default_rng(0), 16, equation, 5):
        truth = background_truth.solitons(lam, b, T[places], equation.focusing)
        assert error(synthesize(lam, b + 0j)[np.array(places)], truth) < 1e-11
    assert np.isnan(synthesize(close * (3 if equation.is_dark else 0.6), b + 0j)).all()


@long
@pytest.mark.parametrize("focusing", [False, True])
def test_round_trip_and_evolution_at_another_level(focusing):
    equation = nft.NLSE(focusing=focusing, background=1.5)
    lam = 1.5 * np.array([1.2j, 0.4 + 0.8j] if focusing else [-0.3, 0.5])
    grid = nft.Grid(GRID.n, GRID.duration / 1.5)
    q, report = nft.darboux(lam, [2, 0.5], grid, equation=equation, full_output=True)
    s = spectrum(1j * q, equation, grid=grid)
    assert report.accurate and error(s.eigenvalues, lam) < 1e-9 and error(s.b, [2, 0.5]) < 1e-8
    assert abs(q[-1] - q[0]) > 0.5
    fields = nft.propagate(q, grid, 0.2, at=[0.1, 0.2], equation=equation)
    for z, field in zip([0.1, 0.2], fields, strict=True):
        assert error(field, nft.darboux(lam, nft.evolve(s, z).b, grid, equation=equation)) < 1e-8
    own = nft.Grid.for_solitons(lam, [2, 0.5], equation=equation)
    assert nft.darboux(lam, [2, 0.5], own, equation=equation, full_output=True)[1].accurate


@long
def test_propagation_of_radiation_noise_and_a_batch(key):
    xi = np.array([-2.5, -1.05, 1.3])
    before = nft.continuous_spectrum(rough(T), GRID, xi, equation=DARK)
    stack = np.stack([rough(T), GRAY])
    fields, report = nft.propagate(stack, GRID, 0.5, equation=DARK, steps=400, full_output=True)
    after = nft.continuous_spectrum(fields[0], GRID, xi, equation=DARK)
    assert report.accurate.all() and error(after.b, nft.evolve(before, 0.5).b) < 1e-7
    assert error(fields[1], 0.6j + 0.8 * np.tanh(0.8 * (T - 2.1))) < 1e-8
    flat = nft.ColoredNoise(np.full(GRID.n, 1e-5))  # for the window's own length
    noisy = nft.propagate(GRAY, GRID, 0.5, noise=flat, key=key, equation=DARK)
    assert np.var(noisy - fields[1]) * GRID.dt == pytest.approx(0.5e-5, rel=0.2)
    with pytest.warns(nft.AccuracyWarning, match="edge on the way, and is reflected"):
        nft.propagate(GRAY, GRID, 45.0, equation=DARK)  # by which it is back in the middle


@both
def test_the_two_noise_maps_agree(equation):
    q = FIELDS[equation](T)
    lam = deepest(equation)
    formulas, autodiff = (
        nft.noise_map(q, GRID, lam, equation=equation, derivative=way)
        for way in ("analytic", "autodiff")
    )
    assert error(formulas.D, autodiff.D) < 1e-9 and error(formulas.H, autodiff.H) < 1e-9
    change = complex_noise(0, GRID.n)  # which turns the ends too
    for name, rows in zip(("eigenvalues", "b"), formulas.on_samples(), strict=True):
        moved = slope(lambda h, x=name: getattr(spectrum(q + h * change, equation, lam), x), 1e-6)
        assert error(rows @ np.append(change.real, change.imag), moved) < 1e-6


def test_the_variances_of_a_black_and_a_gray_soliton():
    for q, lam, variance in (BLACK, 0, 1 / 6), (GRAY, -0.6, 0.8 / 6):
        for way in "analytic", "autodiff":
            linear = nft.noise_map(q, GRID, [lam], equation=DARK, derivative=way)
            assert nft.covariance(linear, UNIT_NOISE)[0, 0] == pytest.approx(variance, rel=1e-9)


@long
def test_monte_carlo_and_error_bars_at_another_level(key):
    equation = nft.NLSE(focusing=False, background=2.0)
    grid = nft.Grid(256, 12.0)
    noise = nft.WhiteNoise(1e-5)
    q = 2 * np.tanh(2 * grid.t)
    r = nft.monte_carlo(key, q, grid, noise, trials=8192, equation=equation)
    assert r.failures == 0 and abs(r.covariance[0, 0] - 2e-5 / 6) < 3 * r.covariance_error[0, 0]
    q = 1.2j + 1.6 * np.tanh(1.6 * (grid.t - 1))
    bars = nft.error_bars(nft.noise_map(q, grid, equation=equation), noise)
    r = nft.monte_carlo(key, q, grid, noise, [-1.2], trials=8192, keep=8192, equation=equation)
    trials = nft.DiscreteSpectrum(r.eigenvalues, r.b, equation=equation)
    assert error(bars.real, r.eigenvalues.real.std(0)) < 0.03
    assert error(bars.positions, trials.positions.std(0)) < 0.03


@long
@pytest.mark.parametrize("equation", [DARK, BREATHERS], ids=repr)
def test_jit_vmap_and_grad_through_synthesis_and_a_search(equation):
    lam = np.array([-0.3, 0.5] if equation.is_dark else [1.2j, 0.4 + 1j]) + 0j

    def found(x):
        q = nft.darboux(lam * x, jnp.array([2, 0.5]) * x, GRID, equation=equation)
        s = spectrum(q, equation, max_eigenvalues=3)
        return jnp.abs(s.eigenvalues[1]) + 10 * jnp.abs(s.b[0]), s

    (values, s), slopes = jax.jit(jax.vmap(jax.value_and_grad(found, has_aux=True)))(
        jnp.array([1.0, 1.1, np.nan])
    )
    assert s.accurate.tolist() == [True, True, False] and s.status[0, 2] == Status.EMPTY
    assert error(values[:2], (abs(lam[1]) + 20) * np.array([1, 1.1])) < 1e-8
    assert error(slopes[:2], [abs(lam[1]) + 20] * 2) < 1e-7


@long
def test_rates_and_paths_under_raman_scattering_and_a_potential():
    # The squared eigenfunction is a sech², so Raman scattering gives dλ/dz = (8/15) T ν⁴.
    for way in "analytic", "autodiff":
        r = P.rates(GRAY, GRID, P.Raman(0.01), [-0.6], equation=DARK, derivative=way)
        assert error(r.eigenvalues, [0.01 * 8 / 15 * 0.8**4]) < 1e-8
    with pytest.warns(nft.AccuracyWarning, match="rings at the window's edges"):
        assert not P.rates(GRAY, GRID, P.derivative, [-0.6], equation=DARK).accurate
    potential = 0.02 * sech(T - 3)  # an array of the window's own length
    term = P.Raman(0.01) + (lambda q, grid: -1j * potential * q)
    r = P.rates(GRAY, GRID, term, [-0.6], equation=DARK)
    z = np.array([0, 0.01, 0.02])
    fields = nft.propagate(GRAY, GRID, z[-1], at=z, perturbation=term, equation=DARK)
    paths = nft.track(fields, GRID, z, above=0.1, equation=DARK)
    first = np.array([-3, 4, -1]) / 0.02
    assert paths.accurate.all() and error(first @ paths.eigenvalues, r.eigenvalues) < 1e-3
    assert error(first @ paths.positions - 1.2, r.delay) < 1e-3


@long
def test_tracking_sees_a_breather_born_at_the_branch_point():
    heights = np.linspace(0.2, 0.6, 9)
    fields = 1 + heights[:, None] * np.exp(-(T[None] ** 2) / 4)
    paths = nft.track(fields, GRID, heights, equation=BREATHERS)
    assert [event.kind for event in paths.events] == ["born"] and paths.accurate.all()
    assert (np.diff(paths.eigenvalues[:, 0].imag) > 0).all()
    assert error(paths.eigenvalues[-1], spectrum(fields[-1], BREATHERS).eigenvalues) < 1e-12


def test_peregrine_and_akhmediev_get_a_status_and_a_way_out():
    with pytest.warns(nft.AccuracyWarning, match="Peregrine.*Kuznetsov-Ma"):
        s = spectrum(1 - 4 / (1 + 4 * T**2), BREATHERS)
    assert s.evidence.status == Status.BRANCH_POINT and not s.accurate and not s.valid.any()
    c = np.cos(0.9) * np.cos(2 * T * np.sin(0.9))
    with pytest.warns(nft.AccuracyWarning) as said:
        s = spectrum((np.cos(1.8) - c) / (1 - c), BREATHERS)
    assert "Akhmediev's breather, use periodic_spectrum" in str(said[0].message)
    assert s.evidence.status == Status.ON_THE_CUT and not s.accurate
    for lam, equation, name in (
        (1j, BREATHERS, "BRANCH"),
        (0.5j, BREATHERS, "CUT"),
        (1.5, DARK, "CUT"),
    ):
        with pytest.raises(ValueError, match=f"{name}.*periodic_spectrum"):
            nft.darboux([lam], [1], GRID, equation=equation)
    for guess, status in (1.0, Status.BRANCH_POINT), (1.5, Status.ON_THE_CUT):
        with pytest.warns(nft.AccuracyWarning, match=status.name):
            assert spectrum(BLACK, DARK, [guess]).status == status


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("q", "cause"),
    [
        (GRAY * (1 + 0.05 * np.tanh(T)), "differ in level: .q. is 0.9[45].* on the left"),
        (GRAY * 1.1, "rest at the level 1.1|rest at the level 1.09"),
        (GRAY * np.exp(0.2j * np.pi * T), "frequency offset of 0.(1|09)"),
        (np.tanh(T - 26), "not settled"),
    ],
)
def test_ends_that_do_not_fit_are_flagged_with_the_cause(q, cause, noise):
    with pytest.warns(nft.AccuracyWarning) as said:
        s = spectrum(q + noise * complex_noise(1, GRID.n), DARK, [-0.3])
    assert not s.accurate and re.search(cause, str(said[0].message))


def test_noise_is_no_fault_of_the_ends_and_hides_no_offset():
    for seed in range(40):
        noisy = GRAY + 0.05 * complex_noise(seed, GRID.n)
        assert spectrum(noisy, DARK, [-0.6]).accurate
        assert nft.Pulse(noisy, GRID).on_background().frequency == 0
        moved = nft.Pulse(2 * noisy * np.exp(0.02j * np.pi * T), GRID).on_background()
        assert moved.frequency == pytest.approx(0.01, abs=4e-4)
        assert moved.level == pytest.approx(2, abs=0.04)
    exact = nft.Pulse(GRAY * np.exp(-3j * np.pi * T), GRID).on_background()
    assert exact.frequency == pytest.approx(-1.5, abs=1e-9) and error(exact.q, GRAY) < 1e-7
    slow = 0.98j + 0.199 * np.tanh(0.199 * T)  # whose tails turn the same way at both ends
    assert nft.Pulse(slow, GRID).on_background().frequency == 0
    with pytest.raises(ValueError, match="has no background"):
        nft.Pulse(sech(T), GRID).on_background()


def test_what_is_refused_names_the_cause():
    with pytest.raises(ValueError, match="Dark solitons need a background"):
        spectrum(BLACK, nft.NLSE(focusing=False))
    with pytest.warns(nft.AccuracyWarning, match="NLSE.background=.*--background"):
        nft.continuous_spectrum(BLACK, GRID, [2.0], focusing=False)
    with pytest.raises(ValueError, match="avoid the gap from -1 to 1"):
        nft.continuous_spectrum(BLACK, GRID, [0.5, 2], equation=DARK)
    with pytest.raises(ValueError, match="be real, and between -1 and 1"):
        nft.darboux([0.5j], [1], GRID, equation=DARK)
    with pytest.raises(ValueError, match="On a background, n must be at least 16"):
        spectrum(np.ones(2), DARK, grid=nft.Grid(2, 1.0))
    for method in nft.Kicks(), nft.CFQM(), nft.FourierCollocation():
        with pytest.raises(ValueError, match="on a background"):
            spectrum(BLACK, DARK, method=method)
    with pytest.raises(ValueError, match="xi needs pulses that vanish"):
        nft.noise_map(BLACK, GRID, [0], xi=[2.0], equation=DARK)


HAVE_IT = {"a_coefficient", "continuous_spectrum", "discrete_spectrum", "darboux", "evolve"}
HAVE_IT |= {"noise_map", "monte_carlo", "variances", "polar_covariance", "read_pulse", "save"}
HAVE_IT |= {"ContinuousSpectrum", "DiscreteSpectrum", "track", "propagate", "rates"}
FUNCTIONS = {name: getattr(space, name) for space in (nft, P) for name in space.__all__}


def parameters(name):
    return {} if name == "AccuracyWarning" else inspect.signature(FUNCTIONS[name]).parameters


@pytest.mark.parametrize(
    "name", [n for n in FUNCTIONS if n not in HAVE_IT and "equation" in parameters(n)]
)
def test_every_other_function_says_that_it_does_not_serve_a_background(name, key):
    values = {
        "key": key, "q": BREATHER, "grid": GRID, "eigenvalues": [2j], "b": [1], "guess": [2j],
        "z": 1.0, "noise": UNIT_NOISE, "channel": UNIT_NOISE, "magnitudes": [1], "symbols": 2,
        "points": [2j], "continuous": nft.ContinuousSpectrum([2.0], b=[0.1]), "window": 10.0,
        "constellation": nft.Constellation.psk([2j], [1], [2]), "time_scale_ps": 50.0,
        "carriers": 4, "spacing": 1.0, "labels": [0], "orders": [2], "main": [1j], "record": T,
        "perturbation": P.Loss(0.1), "formula": abs,
    }  # fmt: skip
    given = {
        k: values[k] for k, p in parameters(name).items() if p.default is p.empty and k in values
    }
    given |= {"continuous": values["continuous"]} if name == "inverse" else {}
    with pytest.raises(ValueError, match="does not serve the NLSE on a background"):
        FUNCTIONS[name](**given, equation=BREATHERS).footprint()  # a constellation checks on use
