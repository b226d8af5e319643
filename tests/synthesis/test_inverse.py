import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import LAM, WIDE, B, error, sech, sech_a, sech_b, sech_spectrum, slope

XI = np.linspace(-9, 10, 801)


@pytest.mark.long
def test_forward_then_inverse_returns_the_pulse():
    grid = nft.Grid(1024, 50.0)
    q = 2.2 * sech(grid.t)
    continuous, discrete = nft.continuous_spectrum(q, grid, XI), nft.discrete_spectrum(q, grid)
    assert error(nft.inverse(grid, continuous=continuous, discrete=discrete), q) < 1e-9


@pytest.mark.long
def test_a_batch_from_reflections_and_residues_with_padding_and_a_bad_element():
    grid = nft.Grid(255, 50.0, 0.5)
    lam, b = sech_spectrum(1.3)
    residues = b / slope(lambda h: sech_a(1.3, lam + h))
    reflections = [sech_b(a, XI) / sech_a(a, XI) for a in (1.3, 0.3)] + [np.full(XI.size, np.nan)]
    status = np.array([[nft.Status.OK], [nft.Status.EMPTY], [nft.Status.OK]])
    slots = np.array([[1], [np.nan], [1]])
    q = jax.jit(lambda c, d: nft.inverse(grid, continuous=c, discrete=d))(
        nft.ContinuousSpectrum(XI, reflection=np.array(reflections)),
        nft.DiscreteSpectrum(slots * lam, residues=slots * residues, status=status),
    )
    assert error(q[:2], np.outer([1.3, 0.3], sech(grid.t))) < 1e-6
    assert np.isnan(q[2]).all()


def test_sixth_order_on_a_shifted_defocusing_sech_with_a_carrier():
    def deviation(n):
        grid = nft.Grid(n, 60.0)
        b = np.sinh(np.pi) * sech(np.pi * (XI - 0.5)) * np.exp(-2j * XI)
        q = nft.inverse(grid, continuous=nft.ContinuousSpectrum(XI, b=b, focusing=False))
        return error(q, sech(grid.t - 1) * np.exp(-1j * (grid.t - 1)))

    assert np.log2(deviation(180) / deviation(360)) > 5.7


def test_derivatives_in_both_modes():
    grid = nft.Grid(96, 24.0)

    def pulse(amplitude):
        b = -jnp.sin(np.pi * amplitude) * sech(np.pi * XI)
        return nft.inverse(grid, continuous=nft.ContinuousSpectrum(XI, b=b)).real

    def both(amplitude):
        return jax.jacfwd(pulse)(amplitude), jax.grad(lambda a: pulse(a)[48])(amplitude)

    forward, reverse = jax.jit(both)(0.2)
    assert error(forward, sech(grid.t)) < 1e-5
    assert reverse == pytest.approx(sech(grid.t[48]), rel=1e-5)


def test_solitons_alone_from_residues():
    lam, b = sech_spectrum(2)
    residues = b / slope(lambda h: sech_a(2, lam + h))
    q = nft.inverse(WIDE, discrete=nft.DiscreteSpectrum(lam, residues=residues))
    assert error(q, 2 * sech(WIDE.t)) < 1e-8


@pytest.mark.long
def test_solitons_are_added_to_any_pulse_and_removed():
    seed = 1.2 * sech(WIDE.t)
    q = nft.add_solitons(seed, WIDE, LAM, B)
    found = nft.discrete_spectrum(q, WIDE)
    assert error(found.eigenvalues, [LAM[0], 0.7j, LAM[1]]) < 1e-7
    assert error(found.b, [B[0], -1, B[1]]) < 1e-6
    assert error(nft.continuous_spectrum(q, WIDE, XI).b, sech_b(1.2, XI)) < 1e-5
    assert error(nft.remove_solitons(q, WIDE, LAM + 0.01), seed) < 1e-5
    with pytest.raises(ValueError, match="already an eigenvalue"):
        nft.add_solitons(seed, WIDE, [0.7j, 1j], B)
    with pytest.raises(ValueError, match="no eigenvalue"):
        nft.remove_solitons(0.2 * seed, WIDE, LAM)


@pytest.mark.parametrize(
    ("xi", "b", "message"),
    [
        (XI, 1.1 * sech(XI * 3), r"\|b\| > 1"),
        (XI[::10], sech_b(0.3, XI[::10]), "too coarse"),
        (XI / 10, sech_b(0.3, XI / 10), "too narrow"),
        (XI**3, sech_b(0.3, XI), "evenly spaced"),
        (XI, sech_b(0.3, XI)[1:], "length"),
        (XI, sech_b(0.3, XI) * np.exp(-50j * XI), "does not fit the time window"),
        (XI, sech_b(0.3, XI) * np.exp(-22j * XI), r"near \d.\de-01.*does not fit the time window"),
    ],
)
def test_unusable_spectra_are_named(xi, b, message):
    with pytest.raises(ValueError, match=message):
        nft.inverse(nft.Grid(96, 24.0), continuous=nft.ContinuousSpectrum(xi, b=b))
