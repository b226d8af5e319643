"""Finite-gap waves against elliptic functions, mpmath, their equations and their spectra."""

import jax
import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import ellipj, ellipk, ellipkm1

import jaxnft as nft
from tests.truth import error, exact_finite_gap, slope

KDV, DEFOCUSING, long = nft.KdV(), nft.NLSE(focusing=False), pytest.mark.long
GRID = nft.Grid(9, 0.09, 0.7)  # nine samples give the slopes at the middle one
WIDE = nft.Grid(9, 9.0, 4.5)
RANDOM = np.random.default_rng(0)
GENUS_4 = {
    nft.NLSE(): RANDOM.normal(size=5) / 2 + 1j * RANDOM.uniform(0.2, 1, 5),
    DEFOCUSING: RANDOM.normal(size=10),
    KDV: RANDOM.normal(size=9),
}
PHASES = np.array([1.0, 2.0, 0.3, 4.0])


@pytest.mark.parametrize("m", [0.3, 1 - 1e-8])
def test_genus_one_gives_jacobis_functions(m):
    _, cn, dn, _ = ellipj(WIDE.t, m)
    root = np.sqrt(1 - m)
    q = nft.finite_gap([0.5j * (1 + root), 0.5j * (1 - root)], WIDE, z=0.7)
    assert error(q, dn * np.exp(0.7j * (2 - m))) < 1e-12
    moved = ellipj(WIDE.t - 0.7 * (8 * m - 4), m)[1]
    assert error(nft.finite_gap([-m, 1 - 2 * m, 1 - m], WIDE, equation=KDV), 2 * m * cn**2) < 1e-12
    q = nft.finite_gap([-m, 1 - 2 * m, 1 - m], WIDE, z=0.7, equation=KDV)
    assert error(q, 2 * m * moved**2) < 1e-12


def test_a_narrow_band_keeps_the_period_exact():
    m = 1 - 2.0**-40
    _, report = nft.finite_gap([-m, 1 - 2 * m, 1 - m], WIDE, equation=KDV, full_output=True)
    assert report.wavenumbers[0] == pytest.approx(np.pi / ellipkm1(1 - m), 1e-13)


def test_genus_zero_is_a_plane_wave():
    q = nft.finite_gap([0.3 + 0.8j], WIDE, z=0.5)
    assert error(q, 0.8 * np.exp(-0.6j * WIDE.t + 0.5j * (2 * 0.64 - 0.36))) < 1e-14


def test_each_phase_is_that_of_its_own_faint_wave():
    points = np.array([0.5 + 2e-6j, -1 + 1e-6j, 0.1 + 3e-6j])
    angles = np.array([0, 1, -2])
    waves = np.exp(1j * (angles[None] - 2 * np.outer(WIDE.t, points.real)))
    assert error(nft.finite_gap(points, WIDE, angles[1:]), waves @ points.imag) < 1e-9


@long
@pytest.mark.parametrize(
    ("points", "sign"),
    [
        (GENUS_4[nft.NLSE()], 1),
        (1j * np.array([1.4, 0.2, 1.1, 0.5, 0.8]), 1),  # all cuts lie on each other
        (np.sort(GENUS_4[DEFOCUSING]), -1),
    ],
)
def test_genus_four_has_ten_digits(points, sign):
    ends = (points.conj(), points) if sign == 1 else (points[::2], points[1::2])
    q, report = nft.finite_gap(points, WIDE, focusing=sign == 1, full_output=True)
    assert report.accurate and error(q, exact_finite_gap(*ends, sign, WIDE.t)) < 1e-11


@long
@pytest.mark.parametrize("equation", GENUS_4, ids=repr)
def test_it_solves_its_equation(equation):
    def wave(z):
        return nft.finite_gap(GENUS_4[equation], GRID, PHASES, z, equation=equation)

    q, change = jax.jvp(wave, (0.3,), (1.0,))
    c = np.polyfit(GRID.t - GRID.center, np.asarray(q), 8)[::-1]
    nlse = 2j * c[2] + 2j * equation.sign * abs(c[0]) ** 2 * c[0]
    assert change[4] == pytest.approx(-6 * c[0] * c[1] - 6 * c[3] if equation.real else nlse, 1e-7)


@long
@pytest.mark.parametrize("m", [0.7, 0.99])
def test_lames_wave_has_genus_four(m):
    grid = nft.Grid(64, 2 * ellipk(m))
    lame = 20 * m * ellipj(grid.t, m)[1] ** 2
    edges = nft.periodic_spectrum(lame, grid, equation=KDV).band_edges[:9]

    def wave(edges):
        # On its crest, the auxiliary points lie at the upper and the lower edges in turn.
        return nft.finite_gap(edges, grid, [0, np.pi, 0, np.pi], equation=KDV)

    assert error(wave(edges), lame) < 1e-8
    if m < 0.9:  # else a step would cross a band
        change = np.cos(np.arange(9))
        gradient = jax.grad(lambda edges: wave(edges)[20])(edges)
        expected = slope(lambda h: wave(edges + h * change)[20], 1e-7)
        assert gradient @ change == pytest.approx(expected, 1e-6)


@long
def test_a_periodic_one_gives_its_points_back():
    grid = nft.Grid(64, 4.0)
    heights = np.array([0.7, 0.5, 0.3])

    def built(real):
        return nft.finite_gap(real + 1j * heights, grid, [1.0, 2.0], 0.3, full_output=True)

    real = fsolve(
        lambda x: built(x)[1].wavenumbers * 2 / np.pi - np.arange(3), [0, -0.5, -1.3], xtol=1e-12
    )
    p = nft.periodic_spectrum(built(real)[0], grid)
    found = p.main[p.simple & (p.main.imag > 1e-4)]
    np.testing.assert_allclose(found, np.sort_complex(real + 1j * heights), atol=1e-9)


@long
def test_gradients_hold_where_cuts_overlap_and_under_vmap():
    points = 1j * np.array([0.2, 0.5, 0.8])
    direction = np.array([0.3 + 1j, -1, 0.2 + 0.5j])

    def loss(points):
        return nft.finite_gap(points, WIDE, z=0.3)[3].real

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(np.stack([points, -points]))
    assert values[0] == pytest.approx(float(loss(points)), abs=1e-13) and np.isnan(values[1])
    expected = slope(lambda h: loss(points + h * direction))
    assert (gradients[0] @ direction).real == pytest.approx(expected, 1e-7)


@long
def test_points_so_close_that_digits_are_lost_say_so():
    with pytest.warns(nft.AccuracyWarning, match="nearly one of solitons"):
        _, report = nft.finite_gap(1j + 0.01j * np.arange(5), WIDE, full_output=True)
    assert not report.accurate


@pytest.mark.parametrize(
    ("main", "options", "message"),
    [
        (np.arange(6) + 1j, {}, "genus 5, above the limit of 4"),
        ([1j, 1j], {}, "distinct"),
        ([1j, 0.5], {}, "upper half plane"),
        ([1j, 2j], {"phases": [0, 0]}, r"shape \(1,\)"),
        ([0, 1, 2], {"focusing": False}, "2g \\+ 2 ends"),
        ([0, 1, 2j], {"equation": KDV}, "be real"),
        ([1j], {"equation": nft.Manakov()}, "Manakov equation lacks it"),
    ],
)
def test_refusals(main, options, message):
    with pytest.raises(ValueError, match=message):
        nft.finite_gap(main, WIDE, **options)
