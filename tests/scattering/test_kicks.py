import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.base.xla.split import Split
from jaxnft.scattering.integrators import kicks
from jaxnft.statistics.simulation.choice import for_pulses
from tests.truth import (
    B2,
    GRID,
    LAM,
    MANAKOV,
    OPPOSED,
    PAIR,
    WIDE,
    B,
    by_ode,
    complex_noise,
    error,
    sech,
    sech_a,
    slope,
    turning,
)

KICKS, long = nft.Kicks(), pytest.mark.long


def noisy_pairs(count, b=OPPOSED):
    """At 10 dB."""
    return np.asarray(nft.darboux(PAIR, b, GRID))[None] + 0.1 * complex_noise(0, count, GRID.n)


def test_the_correction_follows_from_the_chains_own_error():
    """Fitted to make b that of the pulse, its four terms get the weights that the source has."""
    grid, xi = nft.Grid(1024, 24.0), np.linspace(-1.5, 1.5, 13)
    pulse = (0.5 + 0.2 * grid.t) * np.exp(-(grid.t**2) / 2 + 0.7j * grid.t + 0.2j * grid.t**2)
    q, turn = pulse * grid.dt, np.exp(2j * xi[:, None] * grid.t)
    rate = np.gradient(q)

    def b_of_chain(kicks):
        u, v = np.ones(xi.size, complex), np.zeros(xi.size, complex)
        for kick, phase in zip(kicks, turn.T, strict=True):
            c, s = np.cos(abs(kick)), kick * np.sinc(abs(kick) / np.pi) * phase
            u, v = c * u + s * v, c * v - s.conj() * u
        return v

    def left_minus_right(x):
        return 2 * np.cumsum(x) - x - x.sum()

    power, current = abs(q) ** 2, 2 * (q.conj() * rate).imag
    terms = (
        q * power,
        1j * q * left_minus_right(current),
        rate * left_minus_right(power),
        1j * rate * power,
    )
    effects = np.transpose([slope(lambda h, x=x: b_of_chain(q + h * x), 1e-2) for x in terms])
    gap = b_of_chain(q) - nft.continuous_spectrum(pulse, grid, xi).b
    weights = np.linalg.lstsq(np.r_[effects.real, effects.imag], np.r_[gap.real, gap.imag])[0]
    np.testing.assert_allclose(24 * weights, [4, -1, 2, 0], atol=0.05)
    ours = kicks.correction(Split.of(q[None]), Split.of(rate[None]), 1).join()[0]
    assert error(ours, np.array([4, -1, 2, 0]) @ terms / 24) < 1e-12


def test_the_correction_of_one_polarization_is_that_of_two():
    q, rate = complex_noise(0, 2, 1, 50) * np.array([[[1], [0]]])
    both = kicks.correction(Split.of(q), Split.of(rate), -1).join()
    assert error(kicks.correction(Split.of(q[:1]), Split.of(rate[:1]), -1).join(), both[:1]) < 1e-14


@pytest.mark.parametrize(
    ("equation", "b"), [(nft.NLSE(), B), pytest.param(MANAKOV, B2, marks=long)], ids=["1", "2"]
)
def test_fourth_order_in_eigenvalues_amplitudes_and_residues(equation, b):
    slopes = ((LAM[:, None] - LAM[None] + np.eye(2)) / (LAM[:, None] - LAM[None].conj())).prod(1)
    errors = []
    for grid in (nft.Grid(256, 44.0, 0.7), nft.Grid(511, 44.0, 0.7)):
        q = nft.darboux(LAM, b, grid, equation=equation)
        s = nft.discrete_spectrum(q, grid, LAM + 0.02, method=KICKS, equation=equation)
        residues = b / equation.spread(slopes)
        errors.append([error(s.eigenvalues, LAM), error(s.b, b), error(s.residues, residues)])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 4, atol=0.25)
    assert max(errors[1]) < 1e-4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rows", [1, pytest.param(2, marks=long)])
def test_fourth_order_on_the_real_line(rows, sign):
    def pulse(t):
        return turning(t, 0.8) * np.array([1, rows - 1]).reshape((2,) + (1,) * np.ndim(t))

    equation = (MANAKOV if rows == 2 else nft.NLSE()).with_focusing(sign > 0)
    xi, errors = np.linspace(-4, 4, 81), []
    a, b = zip(*(by_ode(pulse, x, sign) for x in xi[36:46:4]), strict=True)
    for grid in (nft.Grid(256, 44.0), nft.Grid(512, 44.0)):
        q = equation.without_axis(pulse(grid.t)[:rows])
        c = nft.continuous_spectrum(q, grid, xi, method=KICKS, equation=equation)
        found = equation.with_axis(c.b)[:, 36:46:4]
        errors.append([error(c.a[36:46:4], a), error(found, np.transpose(b)[:rows])])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 4, atol=0.25)


def test_a_above_the_line_and_a_search():
    q, points = 2.2 * sech(WIDE.t), np.array([0.3 + 0.2j, 1j])
    assert error(nft.a_coefficient(q, WIDE, points, method=KICKS), sech_a(2.2, points)) < 1e-3
    found = nft.discrete_spectrum(q, WIDE, method=KICKS)
    assert found.accurate and error(found.eigenvalues, [1.7j, 0.7j]) < 1e-4


def test_a_batch_reads_b_where_each_soliton_is():
    """Far apart, and by the center of the energy there is none."""
    grid, lam = nft.Grid(1200, 120.0), np.array([0.9j, 0.2 + 0.6j])
    places = np.array([[-45, 40], [30, -38], [0, 1], [-44, -30]])
    b = np.exp(2 * lam.imag[None] * places + 1j)
    q = np.stack([nft.darboux(lam, row, grid) for row in b])
    s = nft.discrete_spectrum(q, grid, lam + 0.02, method=KICKS)
    assert np.abs(s.b / b - 1).max() < 5e-3 and s.accurate.all()
    alone = nft.discrete_spectrum(q[0], grid, lam + 0.02, method=KICKS)
    assert np.abs(s.b[0] / alone.b - 1).max() < 1e-6


def test_noisy_batches_agree_eagerly_under_vmap_and_with_the_default():
    q = noisy_pairs(128, abs(OPPOSED))  # in phase, where a few pulses need many passes
    q[5], q[6] = np.nan, 0
    transform = functools.partial(nft.discrete_spectrum, grid=GRID, guess=PAIR)
    with pytest.warns(nft.AccuracyWarning):
        quick, default = transform(q, method=KICKS), transform(q)
    traced = jax.jit(jax.vmap(functools.partial(transform, method=KICKS)))(q)
    good = np.asarray(default.accurate)
    for s in (quick, traced):
        assert np.flatnonzero(~s.accurate).tolist() == np.flatnonzero(~good).tolist() == [5, 6]
        assert error(s.eigenvalues[good], default.eigenvalues[good]) < 2e-4
        assert np.median(np.abs(s.b / default.b - 1)[good]) < 5e-5
    for i in (0, 1, 127):  # the head start from kicks costs the default no digit that it has
        alone = transform(q[i])
        assert error(default.eigenvalues[i], alone.eigenvalues) < 1e-10
        assert (
            error(default.b[i], alone.b) < 2e-8
            and error(default.residues[i], alone.residues) < 1e-6
        )


@long
def test_rough_pulses_lose_nothing_in_a_large_batch():
    q = np.linspace(14, 14.2, 128)[:, None] * sech(GRID.t)[None]
    s, alone = (nft.discrete_spectrum(x, GRID, [13.6j, 3.6j]) for x in (q, q[3]))
    assert error(s.eigenvalues[3], alone.eigenvalues) < 1e-12 and error(s.b[3], alone.b) < 1e-10


def test_cells_that_are_too_coarse_for_kicks_are_named():
    with pytest.warns(nft.AccuracyWarning, match="too coarse for Kicks"):
        assert not nft.discrete_spectrum(10.2 * sech(WIDE.t), WIDE, [9.7j], method=KICKS).accurate
    with pytest.raises(ValueError, match=r"Kicks\(\) needs the chain of kicks.*KdV"):
        nft.discrete_spectrum(sech(WIDE.t), WIDE, method=KICKS, equation=nft.KdV())


@long
def test_the_noise_maps_agree_with_each_other_and_with_differences():
    q, change = noisy_pairs(1)[0], complex_noise(1, GRID.n)
    formulas, autodiff = (
        nft.noise_map(q, GRID, PAIR, method=KICKS, derivative=kind, xi=[0.3]).on_samples()
        for kind in ("analytic", "autodiff")
    )

    def values(h):
        s = nft.discrete_spectrum(q + h * change, GRID, PAIR, method=KICKS)
        c = nft.continuous_spectrum(q + h * change, GRID, [0.3], method=KICKS)
        return np.r_[s.eigenvalues, s.b, c.a, c.b]

    moved = jnp.concatenate(autodiff) @ np.r_[change.real, change.imag]
    assert error(moved, slope(values)) < 1e-6
    for ours, theirs in zip(formulas, autodiff, strict=True):
        assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("noise", "method"),
    [
        (nft.WhiteNoise(1e-3), KICKS),
        (nft.WhiteNoise(1e-12), nft.Magnus()),
        (nft.ColoredNoise(1e-3 * (abs(GRID.frequencies) > 3)), nft.Magnus()),
    ],
)
def test_kicks_are_chosen_only_where_the_noise_hides_them(noise, method):
    assert for_pulses(nft.darboux(PAIR, OPPOSED, GRID), GRID, noise, nft.NLSE(), 10**6) == method
