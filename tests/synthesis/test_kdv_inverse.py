"""KdV's inverse on the line, against Pöschl and Teller's closed forms and by round trips."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.special import loggamma

import jaxnft as nft
from tests.truth import WIDE, error, sech, slope

KDV, long = nft.KdV(), pytest.mark.long
T = WIDE.t
XI = (np.arange(512) - 255.5) * np.pi / WIDE.duration
DELAY = 0.9


def hump(s):
    """s(s + 1) sech². For s = −½ + jy it is a trough."""
    return (s * (s + 1)).real * sech(T - DELAY) ** 2


def spectrum_of(s):
    a = loggamma(1 - 1j * XI) + loggamma(-1j * XI)
    a = np.exp(a - loggamma(1 + s - 1j * XI) - loggamma(-s - 1j * XI))
    b = 1j * np.sin(np.pi * s) * np.exp(-2j * XI * DELAY) / np.sinh(np.pi * XI)
    kappa = np.arange(np.real(s), 0, -1)
    solitons = nft.DiscreteSpectrum(
        1j * kappa, (-1) ** np.arange(kappa.size) * np.exp(2 * kappa * DELAY)
    )
    return nft.ContinuousSpectrum(XI, a, b, b / a, equation=KDV), solitons


def round_trip(q):
    continuous = nft.continuous_spectrum(q, WIDE, XI, equation=KDV)
    discrete = nft.discrete_spectrum(q, WIDE, max_eigenvalues=16, equation=KDV)
    return nft.inverse(WIDE, continuous=continuous, discrete=discrete, full_output=True)


def bell(center, width):
    return np.exp(-(((T - center) / width) ** 2))


MIXTURE = 5 * bell(-3, 1.2) - 3 * bell(2, 1.5)
CAVITY = -2 * sech(T + 4) ** 2 - 2.5 * sech(T - 4) ** 2  # it holds waves for very long


@pytest.mark.parametrize("s", [1.6, 2.0, 1.001, 1.999])
def test_humps_with_two_solitons(s):
    continuous, discrete = spectrum_of(s)
    q, report = nft.inverse(WIDE, continuous=continuous, discrete=discrete, full_output=True)
    assert q.dtype == float and report.accurate and error(q, hump(s)) < 1e-9


@pytest.mark.parametrize("s", [-0.001, -0.5, -0.5 + 2.4j, -0.5 + 4j])
def test_troughs_from_faint_to_opaque(s):
    assert error(nft.inverse(WIDE, continuous=spectrum_of(s)[0]), hump(s)) < 1e-8


@long
@pytest.mark.parametrize("s", [1.6, 1.01, -0.01, -0.5 + 2j])
def test_from_the_reflection_and_the_residues(s):
    reflection = nft.ContinuousSpectrum(XI, reflection=spectrum_of(s)[0].reflection)
    found = nft.discrete_spectrum(hump(s), WIDE, equation=KDV)
    residues = nft.DiscreteSpectrum(found.eigenvalues, residues=found.residues)
    q = nft.inverse(WIDE, continuous=reflection, discrete=residues, equation=KDV)
    assert error(q, hump(s)) < 1e-7


@long
def test_a_reflection_that_misses_a_resonance_is_flagged():
    xi = XI / 2
    found = nft.continuous_spectrum(CAVITY, WIDE, xi, equation=KDV)
    reflection = nft.ContinuousSpectrum(xi, reflection=found.reflection, equation=KDV)
    with pytest.warns(nft.AccuracyWarning) as caught:
        nft.inverse(WIDE, continuous=reflection)
    assert any("give b" in str(warning.message) for warning in caught)


def test_leaving_the_solitons_out_leaves_the_radiation():
    assert error(nft.inverse(WIDE, continuous=spectrum_of(0.7)[0]), hump(-0.3)) < 1e-9
    assert error(nft.inverse(WIDE, continuous=spectrum_of(0.004)[0]), hump(-0.996)) < 1e-8


def test_solitons_alone_may_come_padded():
    status = np.array([nft.Status.OK, nft.Status.OK, nft.Status.EMPTY], np.int32)
    solitons = spectrum_of(2.0)[1]
    lam, b = (np.append(x, np.nan) for x in (solitons.eigenvalues, solitons.b))
    q = nft.inverse(WIDE, discrete=nft.DiscreteSpectrum(lam, b, status=status), equation=KDV)
    assert error(q, hump(2.0)) < 1e-12


@long
def test_random_mixtures_come_back_under_jit_and_vmap():
    random = np.random.default_rng(1)
    pulses = [CAVITY, 17 * bell(0, 3), 0 * T + np.nan]
    for _ in range(13):
        parts = zip(
            random.uniform(-4, 7, 3), random.uniform(-8, 8, 3), random.uniform(1, 2, 3), strict=True
        )
        pulses.append(sum(height * bell(center, width) for height, center, width in parts))
    assert nft.discrete_spectrum(pulses[1], WIDE, equation=KDV).eigenvalues.size == 10
    back, report = jax.jit(jax.vmap(round_trip))(np.stack(pulses))
    assert (
        np.isnan(back[2]).all() and report.accurate.tolist() == [True] * 2 + [False] + [True] * 13
    )
    assert max(error(back[i], pulses[i]) for i in range(16) if i != 2) < 1e-6


@long
def test_a_round_trip_has_the_derivative_of_the_identity():
    change = bell(0, 1.7) * np.cos(T)
    moved = jax.jit(lambda q: jax.jvp(lambda q: round_trip(q)[0], (q,), (change,))[1])
    for q in MIXTURE, CAVITY, hump(2.0):
        assert error(moved(q), change) < 1e-6


def test_data_of_no_real_wave_are_refused_with_the_cause():
    whole, solitons = spectrum_of(1.6)
    only_b = nft.ContinuousSpectrum(XI, b=whole.b, equation=KDV)
    for continuous, discrete, cause in (
        (dataclasses.replace(whole, b=-whole.b), solitons, r"tends to \+1"),
        (dataclasses.replace(whole, b=1j * whole.b), solitons, "is the conjugate"),
        (dataclasses.replace(only_b, xi=XI + 0.01), solitons, "symmetric about 0"),
        (dataclasses.replace(only_b, xi=XI - XI[256]), solitons, "avoid 0"),
        (dataclasses.replace(only_b, xi=2 * XI), solitons, "too coarse"),
        (nft.ContinuousSpectrum(XI, reflection=1.1 * whole.reflection), solitons, "below 1"),
        (whole, dataclasses.replace(solitons, b=abs(solitons.b)), "alternate"),
        (whole, dataclasses.replace(solitons, eigenvalues=[0.1 + 1.6j, 0.6j]), "imaginary"),
    ):
        with pytest.raises(ValueError, match=cause):
            nft.inverse(WIDE, continuous=continuous, discrete=discrete, equation=KDV)


def test_a_wave_outside_the_window_is_not_passed_off():
    continuous = spectrum_of(-0.5 + 1j)[0]
    late = dataclasses.replace(continuous, b=continuous.b * np.exp(-2j * XI * 27))
    with pytest.warns(nft.AccuracyWarning) as caught:
        nft.inverse(WIDE, continuous=late)
    assert any("has not decayed" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("s", [2.0, 3.3])
def test_the_highest_soliton_comes_and_goes(s):
    assert error(nft.remove_solitons(hump(s), WIDE, [s * 1j], equation=KDV), hump(s - 1)) < 1e-9
    q = nft.add_solitons(hump(s - 1), WIDE, [s * 1j], [np.exp(2 * s * DELAY)], equation=KDV)
    assert error(q, hump(s)) < 1e-9


def test_so_does_one_between_others():
    without = nft.darboux([3j, 1j], np.exp([6 * DELAY, 2 * DELAY]) * [1, -1], WIDE, equation=KDV)
    assert error(nft.remove_solitons(hump(3.0), WIDE, [2j], equation=KDV), without) < 1e-8
    q = nft.add_solitons(without, WIDE, [2j], [-np.exp(4 * DELAY)], equation=KDV)
    assert error(q, hump(3.0)) < 1e-6
    for lam, b, cause in ((2j, 1, "wrong sign"), (1j, -1, "already"), (2j, 1j, "be real")):
        with pytest.raises(ValueError, match=cause):
            nft.add_solitons(without, WIDE, [lam], [b], equation=KDV)
    with pytest.raises(ValueError, match="leads to no eigenvalue"):
        nft.remove_solitons(-hump(1.0), WIDE, [1j], equation=KDV)


@long
def test_removing_and_adding_have_gradients_under_vmap():
    change = bell(0, 1.7) * np.cos(T)

    def loss(q):
        # The second highest goes, so the highest is lifted off and added again.
        return nft.remove_solitons(q, WIDE, [0.9j], equation=KDV) @ change

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(np.stack([MIXTURE, CAVITY]))
    assert np.isnan(values[1])  # it has no soliton to remove
    assert gradients[0] @ change == pytest.approx(slope(lambda h: loss(MIXTURE + h * change)), 1e-6)
