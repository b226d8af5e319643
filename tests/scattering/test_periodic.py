import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk

import jaxnft as nft
from tests.truth import error, slope

long = pytest.mark.long
M = 0.6
DN = nft.Grid(64, 2 * ellipk(M), 0.4)
ROOT = np.sqrt(1 - M)
DN_POINTS = 0.5j * np.array([-1 - ROOT, ROOT - 1, 1 - ROOT, 1 + ROOT])


def dn(t):
    return ellipj(t, M)[2] + 0j


def generic(t):
    turn = 2 * np.pi * t / DN.duration
    return 0.9 + 0.4j * np.cos(turn) + 0.3 * np.exp(1j * (2 * turn + 1))


def by_ode(signal, grid, lam, sign=1):
    def rate(t, v):
        q = signal(t)
        return (
            np.array([[-1j * lam, q], [-sign * np.conj(q), 1j * lam]]) @ v.reshape(2, 2)
        ).ravel()

    span = grid.start, grid.start + grid.duration
    return (
        solve_ivp(rate, span, [1 + 0j, 0, 0, 1], "DOP853", rtol=1e-13, atol=1e-15)
        .y[:, -1]
        .reshape(2, 2)
    )


def plane_wave_points(amplitude, k, period, region, sign):
    """(λ + k/2)² = (nπ/L)² − κA², with multiplicities."""
    points = collections.Counter()
    for n in range(200):
        root = np.sqrt(np.round((n * np.pi / period) ** 2 - sign * amplitude**2, 13) + 0j)
        for lam in (root - k / 2, -root - k / 2):
            if region[0] <= lam.real <= region[1]:
                points[lam] += 2 if n else 1
    ordered = sorted(points, key=lambda z: (z.real, z.imag))
    return np.array(ordered), [points[z] for z in ordered]


@pytest.mark.parametrize(
    ("amplitude", "mode", "n", "sign"),
    [
        (0.8, 0, 2, 1),
        (1.0, 1, 17, 1),
        (1.7, -2, 100, 1),
        pytest.param(0.8, 1, 31, -1, marks=long),
        pytest.param(20.3, 3, 256, 1, marks=long),
    ],
)
def test_a_plane_wave_has_its_simple_double_and_fourfold_points(amplitude, mode, n, sign):
    grid = nft.Grid(n, np.pi)
    q = amplitude * np.exp(2j * mode * grid.t)
    p = nft.periodic_spectrum(q, grid, focusing=sign > 0)
    points, multiplicity = plane_wave_points(amplitude, 2 * mode, np.pi, p.region, sign)
    assert p.multiplicity.tolist() == multiplicity and p.complete and p.count == sum(multiplicity)
    assert np.abs(p.main - points)[p.simple].max() < 1e-10 and np.abs(p.main - points).max() < 1e-7
    assert (p.status == np.where(p.multiplicity > 1, nft.Status.MULTIPLE_POINT, 0)).all()
    assert p.auxiliary_complete and error(p.auxiliary, points[~p.simple]) < 1e-7
    assert (2 * p.auxiliary_multiplicity == p.multiplicity[~p.simple]).all()


def test_a_dnoidal_wave():
    p = nft.periodic_spectrum(dn(DN.t), DN)
    assert np.abs(p.main[p.simple] - DN_POINTS).max() < 1e-10 and p.complete
    assert set(p.multiplicity.tolist()) == {1, 2}
    moving = -0.5j * slope(lambda h: dn(DN.start + h)) / dn(DN.start)
    assert np.abs(p.auxiliary - moving).min() < 1e-9


def test_a_cnoidal_wave():
    grid = nft.Grid(90, 4 * ellipk(M), 1.1)
    p = nft.periodic_spectrum(np.sqrt(M) * ellipj(grid.t, M)[1], grid)
    truth = [(x * ROOT + y * np.sqrt(M)) / 2 for x in (-1, 1) for y in (-1j, 1j)]
    assert np.abs(p.main[p.simple] - np.array(truth)).max() < 1e-10 and p.complete


def test_a_generic_signal_against_a_runge_kutta_solver():
    p = nft.periodic_spectrum(generic(DN.t), DN, region=(-3, 2.5, 2))
    assert p.complete and p.auxiliary_complete and p.simple.all() and p.count >= 12
    assert p.main.real.min() > -3 and p.main.real.max() < 2.5
    for lam, sign in zip(np.asarray(p.main[::3]), p.sign[::3].tolist(), strict=True):
        assert abs(np.trace(by_ode(generic, DN, lam)) / 2 - sign) < 1e-10
    assert max(abs(by_ode(generic, DN, lam)[0, 1]) for lam in np.asarray(p.auxiliary[::2])) < 1e-10


def by_hills_method(q, period, modes=70):
    """The periodic and the antiperiodic eigenvalues, from Fourier coefficients."""
    k = np.arange(-modes, modes + 1)
    lags = k[:, None] - k[None]
    coupling = -1j * np.where(abs(lags) < q.size / 2, np.fft.fft(q)[lags % q.size] / q.size, 0)
    waves = (np.diag(2 * np.pi * (k + shift) / period) for shift in (0, 0.5))
    matrices = [np.block([[-w, coupling], [-coupling.conj().T, w]]) for w in waves]
    return np.linalg.eigvals(matrices).ravel()


@long
def test_random_signals_against_hills_method():
    random, grid = np.random.default_rng(0), nft.Grid(33, 5.0)
    waves = np.exp(2j * np.pi * np.outer(np.arange(-1, 2), grid.t) / 5)
    sizes = random.choice([0.3, 1e-3, 1e-6], (8, 3)) * np.exp(7j * random.random((8, 3)))
    for q in [1 + 0.3 * waves[0].real, *(0.7 + sizes @ waves)]:
        p, truth = nft.periodic_spectrum(q, grid), by_hills_method(q, 5.0)
        truth = truth[(truth.real > p.region[0]) & (truth.real < p.region[1])]
        assert p.complete and p.auxiliary_complete and p.count == truth.size
        gaps = np.abs(np.asarray(p.main)[:, None] - truth[None]).min(1)
        assert gaps[p.simple].max() < 1e-10 and gaps.max() < 1e-7


def test_the_discriminant():
    lam = np.array([[0.3 - 0.8j, 40.0], [2j, -1.1]])
    for sign in (1, -1):
        truth = [np.trace(by_ode(generic, DN, z, sign)) / 2 for z in lam.ravel()]
        delta = nft.floquet_discriminant(generic(DN.t), DN, lam, focusing=sign > 0)
        np.testing.assert_allclose(delta, np.reshape(truth, (2, 2)), rtol=1e-10)


@long
def test_the_spines_of_a_dnoidal_wave_join_its_simple_points():
    p = nft.periodic_spectrum(dn(DN.t), DN, spines=6)
    levels = np.cos(np.pi * (np.arange(6) + 0.5) / 6)[:, None]
    found = np.isfinite(p.spines)
    delta = nft.floquet_discriminant(dn(DN.t), DN, np.nan_to_num(p.spines))
    assert np.abs(delta - levels)[found].max() < 1e-10
    upper = np.asarray(p.spines)[p.spines.imag > 1e-9]
    assert upper.size == 6 and np.abs(upper.real).max() < 1e-10
    assert DN_POINTS[2].imag < upper.imag.min() and upper.imag.max() < DN_POINTS[3].imag
    ax = nft.plot.periodic(p)
    assert {text.get_text() for text in ax.get_legend().get_texts()} >= {"spines", "simple"}


@long
def test_a_long_period_has_a_solitons_narrow_bands():
    grid = nft.Grid(512, 60.0)
    with pytest.warns(nft.AccuracyWarning, match="auxiliary"):
        p = nft.periodic_spectrum(2.2 / np.cosh(grid.t), grid)
    high = p.main.imag > 0.3
    assert p.complete and error(np.sort(p.main[high].imag), [0.7, 0.7, 1.7, 1.7]) < 1e-10


@long
def test_jit_vmap_and_batches_leave_a_bad_signal_alone():
    stack = np.array([dn(DN.t), np.nan * DN.t, generic(DN.t), 80 * dn(DN.t)])
    p = jax.jit(jax.vmap(lambda q: nft.periodic_spectrum(q, DN)))(stack)
    assert p.complete.tolist() == [True, False, True, False]
    assert (p.status[1] == nft.Status.INVALID_INPUT).all()
    assert (p.status[3] == nft.Status.INCOMPLETE).all() and np.isnan(p.main[3]).all()
    assert np.abs(p.main[0][p.simple[0]] - DN_POINTS).max() < 1e-10
    eager = nft.periodic_spectrum(stack[::2], DN)
    for ours, traced in zip(np.asarray(eager.main), np.asarray(p.main[::2]), strict=True):
        assert np.nanmin(np.abs(ours[np.isfinite(ours), None] - traced[None]), axis=1).max() < 1e-7
    assert (eager.count == p.count[::2]).all()


@long
def test_simple_points_have_gradients_and_multiple_ones_say_that_they_have_none():
    p, change = nft.periodic_spectrum(dn(DN.t), DN), generic(DN.t)
    top, double = int(p.main.imag.argmax()), int(p.multiplicity.argmax())

    def point(h, k):
        return nft.periodic_spectrum(dn(DN.t) + h * change, DN).main[k].imag

    def highest(h):
        return nft.periodic_spectrum(dn(DN.t) + h * change, DN).main.imag.max()

    assert jax.grad(point)(0.0, top) == pytest.approx(slope(highest), rel=1e-7)
    assert jnp.isnan(jax.grad(point)(0.0, double))
    _, moved = jax.jvp(
        lambda h: nft.periodic_spectrum(dn(DN.t) + h * change, DN).main, (0.0,), (1.0,)
    )
    assert (np.isfinite(moved) == p.simple).all()


@long
def test_the_covariance_against_a_closed_form_and_a_simulation(key):
    """The top of a plane wave moves with the mean of the noise."""
    noise = nft.WhiteNoise(1e-6)
    p = nft.periodic_spectrum(np.full(DN.n, 0.5), DN)
    variances = np.diag(nft.periodic_covariance(np.full(DN.n, 0.5), DN, noise)).reshape(2, -1)
    assert (np.isfinite(variances) == p.simple[None]).all()
    assert error(variances[1, p.simple], [0.5e-6 / DN.duration] * 2) < 1e-9

    options = {"region": (-1.0, 1.0, 2.0)}
    p = nft.periodic_spectrum(generic(DN.t), DN, **options)
    predicted = nft.periodic_covariance(generic(DN.t), DN, noise, **options)
    noisy = generic(DN.t)[None] + jax.vmap(lambda k: noise.sample(k, DN))(
        jax.random.split(key, 600)
    )
    points = nft.periodic_spectrum(noisy, DN, **options).main
    simulated = np.cov(np.concatenate([points.real, points.imag], axis=1).T)
    assert p.simple.all() and error(simulated, predicted) < 0.15


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="three static numbers"):
        nft.periodic_spectrum(dn(DN.t), DN, region=(1, -1, 1))
    with pytest.raises(ValueError, match="Check the units"):
        nft.periodic_spectrum(1e4 * dn(DN.t), DN)
    with pytest.raises(ValueError, match="periodic_spectrum.*Manakov equation lacks it"):
        nft.periodic_spectrum(np.ones((2, DN.n)), DN, equation=nft.Manakov())
    with (
        pytest.warns(nft.AccuracyWarning, match="not one period"),
        pytest.warns(nft.AccuracyWarning, match="jump or a kink"),
    ):
        nft.floquet_discriminant(np.exp(1j * DN.t), DN, np.zeros((2, 2)))
