import inspect

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import loggamma

import jaxnft as nft
from jaxnft.base.xla.split import Split
from tests.truth import WIDE, error, sech, slope

KDV, long = nft.KdV(), pytest.mark.long
HEIGHT, WIDTH, DELAY = 4.7, 1.3, 0.9
Q = HEIGHT * sech((WIDE.t - DELAY) / WIDTH) ** 2
LOPSIDED = Q * (1 + 0.3 * np.sin(WIDE.t)) - 0.5 * sech(WIDE.t + 3) ** 2
GUESS = np.array([1.8j, 1.0j])


def bound_states(height=HEIGHT):
    depth = np.sqrt(height * WIDTH**2 + 0.25)
    n = np.arange(int(depth + 0.5))
    lam = 1j * (depth - 0.5 - n) / WIDTH
    return lam, (-1.0) ** n * np.exp(-2j * lam * DELAY)


def coefficients(xi, height=HEIGHT):
    depth, k = np.sqrt(height * WIDTH**2 + 0.25 + 0j), xi * WIDTH
    a = loggamma(1 - 1j * k) + loggamma(-1j * k)
    a -= loggamma(0.5 + depth - 1j * k) + loggamma(0.5 - depth - 1j * k)
    return np.exp(a), -1j * np.cos(np.pi * depth) * np.exp(-2j * xi * DELAY) / np.sinh(np.pi * k)


def exact_solitons(kappa, b, times):
    """2 (ln det(1 + C))″ by differences, with digits to spare."""

    def log_tau(t):
        k = [mpmath.mpf(x) for x in kappa]
        g = [
            mpmath.sqrt(2 * x * abs(c) * mpmath.fprod(abs((x + y) / (x - y)) for y in k if y != x))
            * mpmath.exp(-x * t)
            for x, c in zip(k, b, strict=True)
        ]
        rows = [
            [u * v / (x + y) for v, y in zip(g, k, strict=True)] for u, x in zip(g, k, strict=True)
        ]
        return 2 * sum(
            map(
                mpmath.log,
                np.diag(mpmath.cholesky(mpmath.eye(len(k)) + mpmath.matrix(rows)).tolist()),
            )
        )

    with mpmath.workprec(800):
        h = mpmath.mpf(2) ** -40
        return np.array(
            [
                float(2 * (log_tau(t + h) - 2 * log_tau(t + 0 * h) + log_tau(t - h)) / h**2)
                for t in times
            ]
        )


def test_a_cell_errs_in_the_ninth_order():
    def deviation(h):
        legendre = np.polynomial.Legendre([1.3 * h**2, 0.8 * h**3, -1.1 * h**4, 0.7 * h**5], [0, 1])
        square = (0.9 + 0.4j) * h**2

        def rate(t, v):
            return np.concatenate([v[2:], -(legendre(t) + square) * v[:2]])

        truth = solve_ivp(rate, (0, 1), [1 + 0j, 0, 0, 1], "DOP853", rtol=3e-14, atol=1e-16).y[
            :, -1
        ]
        moments = (legendre.coef / (2 * np.arange(4) + 1)).reshape(4, 1, 1, 1)
        omega = sum(c[0] * square**k for k, c in enumerate(KDV.magnus(Split(moments, 0 * moments))))
        step = KDV.exponential(Split.of(omega[:, None])).join().ravel()
        return np.abs((step - truth) * np.array([1, h, 1 / h, 1])).max()

    assert np.log2(deviation(0.8) / deviation(0.4)) == pytest.approx(9, abs=0.5)


def test_a_sech_squared_has_exactly_its_eigenvalues_amplitudes_and_residues():
    s, (lam, b) = nft.discrete_spectrum(Q, WIDE, equation=KDV), bound_states()
    assert error(s.eigenvalues, lam) < 1e-9 and error(s.b, b) < 1e-8 and s.equation == KDV
    a_slope = slope(lambda h: coefficients(lam + h)[0])
    assert error(s.residues, b / a_slope) < 1e-7
    assert (s.evidence.count, s.evidence.status) == (3, nft.Status.OK)
    followed = nft.discrete_spectrum(Q, WIDE, 1.1 * lam[::-1], equation=KDV)
    assert error(followed.eigenvalues, lam[::-1]) < 1e-9 and error(followed.b, b[::-1]) < 1e-8


@pytest.mark.parametrize("height", [-2.0, 0.0, 1e-3, 2 / WIDTH**2, 2.001 / WIDTH**2])
def test_troughs_faint_solitons_and_thresholds(height):
    s = nft.discrete_spectrum(Q * height / HEIGHT, WIDE, equation=KDV)
    lam = [z for z in (bound_states(height)[0] if height > 0 else []) if z.imag > 1e-9]
    np.testing.assert_allclose(s.eigenvalues, lam, rtol=1e-6)


@pytest.mark.parametrize("height", [HEIGHT, -12.0])
def test_the_continuous_spectrum_point_by_point(height):
    xi = np.linspace(-5, 5, 200)
    c, (a, b) = (
        nft.continuous_spectrum(Q * height / HEIGHT, WIDE, xi, equation=KDV),
        coefficients(xi, height),
    )
    np.testing.assert_allclose(c.a, a, rtol=1e-8)
    assert np.abs((c.b - b) / a).max() < 1e-8 and np.abs(c.reflection - b / a).max() < 1e-8


@pytest.mark.parametrize("distance", [10.0, 20.0])
def test_a_close_pair_is_split_and_followed(distance):
    kappa = 1 + np.array([1, -1]) * np.exp(-distance)
    q = nft.darboux(1j * kappa, [1, -1], WIDE, equation=KDV)
    s = nft.discrete_spectrum(q, WIDE, equation=KDV)
    assert np.abs(s.eigenvalues.imag - kappa).max() < 1e-10 and s.valid.all()
    for guess in ([1.02j, 1.01j], [0.99j, 0.98j], [1.01j, 0.99j], s.eigenvalues):
        followed = nft.discrete_spectrum(q, WIDE, guess, equation=KDV)
        assert np.abs(followed.eigenvalues - s.eigenvalues).max() < 1e-13


def test_a_pair_within_rounding_keeps_its_eigenvalues_and_gives_up_b():
    q = 2 * sech(WIDE.t - WIDE.center - 14) ** 2 + 2 * sech(WIDE.t - WIDE.center + 14) ** 2
    with pytest.warns(nft.AccuracyWarning, match="rounding hides the b of 2"):
        s = nft.discrete_spectrum(q, WIDE, equation=KDV)
    assert error(s.eigenvalues, [1j, 1j]) < 1e-10 and np.isnan(s.b).all()


def test_guesses_without_an_eigenvalue_of_their_own_fail():
    with pytest.warns(nft.AccuracyWarning, match="DUPLICATE"):
        s = nft.discrete_spectrum(2 * sech(WIDE.t) ** 2, WIDE, [1.1j, 1.3j], equation=KDV)
    assert s.valid.sum() == 1
    with pytest.warns(nft.AccuracyWarning, match="LEFT_HALF_PLANE"):
        nft.discrete_spectrum(-Q, WIDE, GUESS, equation=KDV)


@long
def test_a_square_well_is_exact_with_midpoint():
    def mismatch(kappa, parity):
        k = np.sqrt(30 - kappa**2)
        return k * np.sin(k - parity * np.pi / 2) - kappa * np.cos(k - parity * np.pi / 2)

    s = nft.discrete_spectrum(
        np.full(3, 30.0), nft.Grid(3, 2.0), method=nft.Midpoint(), equation=KDV
    )
    truth = [brentq(mismatch, x - 0.05, x + 0.05, (n,)) for n, x in enumerate(s.eigenvalues.imag)]
    assert len(truth) == 4 and error(s.eigenvalues.imag, truth) < 1e-11


def test_thirty_solitons_in_phase_under_jit():
    grid, k = nft.Grid(512, 12.0), np.arange(30)
    q = jax.jit(lambda lam: nft.darboux(lam, (-1.0) ** k, grid, equation=KDV))(1j * (30.0 - k))
    assert q.dtype == float and np.abs(q - 930 * sech(grid.t) ** 2).max() < 1e-10


@long
@pytest.mark.parametrize("seed", [0, 1])
def test_thirty_random_solitons_against_mpmath_and_the_transform(seed):
    random = np.random.default_rng(seed)
    kappa = np.sort(random.uniform(0.5, 3, 30))[::-1]
    kappa[8] = kappa[7] * (1 - 1e-5)
    b = (-1.0) ** np.arange(30) * np.exp(2 * kappa * random.uniform(-3, 3, 30))
    order, grid = random.permutation(30), nft.Grid(8192, 160.0)
    q = nft.darboux(1j * kappa[order], b[order], grid, equation=KDV)
    some = slice(3300, 5000, 400)
    assert error(q[some], exact_solitons(kappa, b, grid.t[some])) < 1e-12
    s = nft.discrete_spectrum(q, grid, equation=KDV)
    assert error(s.eigenvalues, 1j * kappa) < 1e-11 and np.abs(s.b / b - 1).max() < 1e-6


def test_evolved_solitons_solve_the_equation():
    start = nft.DiscreteSpectrum(np.array([1.1j, 0.6j]), np.array([0.5, -2.0]), equation=KDV)

    def q(z):
        return nft.darboux(start.eigenvalues, nft.evolve(start, z).b, WIDE, equation=KDV)

    def by_time(order):
        return np.fft.ifft((2j * np.pi * WIDE.frequencies) ** order * np.fft.fft(q(0.3))).real

    assert error(slope(lambda h: q(0.3 + h)), -6 * q(0.3) * by_time(1) - by_time(3)) < 1e-7
    assert nft.Grid.for_solitons([1j], [1], z=2.0, equation=KDV).center == pytest.approx(4.0)


@pytest.mark.long
def test_one_solitons_variance_has_its_closed_form_and_simulation_agrees(key):
    """δκ = ∫ sech² κt δq dt / 4, so Var κ = N0 / (12 κ)."""
    q, noise = 2 * sech(WIDE.t) ** 2, nft.WhiteNoise(1e-4)
    predicted = nft.covariance(nft.noise_map(q, WIDE, [1j], equation=KDV), noise)
    assert predicted[1, 1] == pytest.approx(1e-4 / 12, rel=1e-9) and abs(predicted[0, 0]) < 1e-25
    rounding = 1e-15 * predicted.max()  # where Re λ and Im b do not move at all
    simulated = nft.monte_carlo(key, q, WIDE, noise, [1j], trials=2048, equation=KDV)
    assert (
        np.abs(simulated.covariance - predicted) <= 4 * simulated.covariance_error + rounding
    ).all()
    sample = noise.sample(key, WIDE, equation=KDV)
    assert sample.dtype == float and sample.var() * WIDE.dt == pytest.approx(1e-4, rel=0.2)


@long
def test_formulas_autodiff_and_finite_differences_agree():
    xi, change = np.array([-0.4, 1.1]), sech(WIDE.t - 1) * np.cos(2 * WIDE.t)

    def results(h):
        q = LOPSIDED + h * change
        s = nft.discrete_spectrum(q, WIDE, GUESS, equation=KDV)
        c = nft.continuous_spectrum(q, WIDE, xi, equation=KDV)
        return np.array([s.eigenvalues, s.b, c.a, c.b])

    for derivative in ("analytic", "autodiff"):
        found = nft.noise_map(LOPSIDED, WIDE, GUESS, derivative=derivative, xi=xi, equation=KDV)
        for rows, truth in zip(found.on_samples(), slope(results), strict=True):
            assert error(rows[:, : WIDE.n] @ change, truth) < 1e-7


@long
def test_batches_jit_vmap_and_gradients():
    def search(q):
        return nft.discrete_spectrum(q, WIDE, max_eigenvalues=4, equation=KDV)

    stack = np.array([Q, Q / 3, np.nan * Q, 9 * Q])
    s = jax.jit(jax.vmap(search))(stack)
    assert [nft.Status(int(code)).name for code in s.evidence.status] == [
        "OK",
        "OK",
        "INVALID_INPUT",
        "TOO_MANY_EIGENVALUES",
    ]
    assert error(s.eigenvalues[1, :2], bound_states(HEIGHT / 3)[0]) < 1e-9
    assert s.valid.sum(1).tolist() == [3, 2, 0, 0]
    gradient = jax.grad(lambda height: search(Q * height / HEIGHT).eigenvalues[1].imag)(HEIGHT)
    assert gradient == pytest.approx(slope(lambda h: bound_states(HEIGHT + h)[0][1].imag), rel=1e-7)
    assert (
        error(
            nft.a_coefficient(Q, WIDE, [0.3 + 0.7j], equation=KDV),
            coefficients(np.array([0.3 + 0.7j]))[0],
        )
        < 1e-8
    )

    def sample(x):
        return nft.darboux(1j * x[:2], x[2:], WIDE, equation=KDV)[260]

    x = np.array([1.1, 0.6, 0.5, -2.0])
    assert (
        error(jax.grad(sample)(x), [slope(lambda h, e=e: sample(x + h * e)) for e in np.eye(4)])
        < 1e-8
    )
    assert jnp.isnan(jax.jit(sample)(np.abs(x)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda **e: nft.discrete_spectrum(Q * (1 + 0.1j), WIDE, **e), "real, not complex"),
        (lambda **e: jax.jit(lambda q: nft.noise_map(q, WIDE, GUESS, **e))(Q + 0j), "q is complex"),
        (lambda **e: nft.continuous_spectrum(Q, WIDE, [1.0, 0.0], **e), r"pole, but xi.1. is 0"),
        (lambda **e: nft.a_coefficient(Q, WIDE, 0.0, **e), "pole"),
        (lambda **e: nft.continuous_spectrum(Q, WIDE, 1.0, focusing=False, **e), "Negate q"),
        (lambda **e: nft.discrete_spectrum(Q, WIDE, method=nft.CFQM(), **e), "CFQM.*KdV"),
        (lambda **e: nft.noise_map(Q, WIDE, method=nft.FourierCollocation(), **e), "Four.*KdV"),
        (lambda **e: nft.darboux(GUESS, [1, 1], WIDE, **e), "alternate"),
        (lambda **e: nft.darboux([0.1 + 1j], [1], WIDE, **e), "imaginary"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(equation=KDV)


HAVE_IT = {"a_coefficient", "continuous_spectrum", "discrete_spectrum", "darboux", "evolve"}
HAVE_IT |= {"noise_map", "monte_carlo", "variances", "polar_covariance", "read_pulse", "save"}
HAVE_IT |= {"ContinuousSpectrum", "DiscreteSpectrum", "sliding_windows", "track"}
HAVE_IT |= {"periodic_spectrum", "periodic_covariance", "floquet_discriminant"}
HAVE_IT |= {"inverse", "add_solitons", "remove_solitons", "propagate", "finite_gap"}


def parameters(name):
    try:
        return inspect.signature(getattr(nft, name)).parameters
    except ValueError:
        return {}


@pytest.mark.parametrize(
    "name", [n for n in nft.__all__ if n not in HAVE_IT and "equation" in parameters(n)]
)
def test_every_other_function_says_that_kdv_lacks_it(name, key):
    noise, psk = nft.WhiteNoise(1.0), nft.Constellation.psk([1j], [1], [2])
    values = {
        "key": key, "q": Q, "grid": WIDE, "eigenvalues": [1j], "b": [1], "guess": [1j], "z": 1.0,
        "noise": noise, "channel": noise, "magnitudes": [1], "symbols": 2, "points": [1j],
        "continuous": nft.ContinuousSpectrum([1.0], b=[0.1]), "constellation": psk,
        "time_scale_ps": 50.0, "carriers": 4, "spacing": 1.0, "labels": [0], "orders": [2],
    }  # fmt: skip
    given = {
        k: values[k] for k, p in parameters(name).items() if p.default is p.empty and k in values
    }
    with pytest.raises(ValueError, match=f"{name}.*KdV.* lacks it"):
        getattr(nft, name)(
            **given, equation=KDV
        ).footprint()  # a constellation is checked when used
