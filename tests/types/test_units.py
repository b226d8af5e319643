"""What the commands print in physical units, as a Python user calls it."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.types.error_bars import ErrorBars
from jaxnft.types.spectra import DiscreteErrors

FIBER = nft.Fiber(time_scale_ps=10.0, beta2=-20.0, gamma=2.0)
LAM = np.array([0.2 + 0.7j, -0.1 + 0.3j])
POSITIONS = np.array([1.0, -2.0])
BARS = ErrorBars(*1e-3 * np.array([[1.0, 2.0], [3.0, 1.5], [4.0, 5.0], [1.0, 1.0]]))


def scattered(bars, lam, count=40_000):
    """Spectra whose solitons have these standard deviations."""
    real, imag, late = np.random.default_rng(1).normal(size=(3, count, lam.size))
    lam = lam + bars.real * real + 1j * bars.imag * imag
    return lam, np.exp(2 * lam.imag * (POSITIONS + bars.positions * late))


def test_error_bars_in_a_fibers_units_are_the_scatter_of_its_figures():
    spectrum = nft.DiscreteSpectrum(LAM, np.exp(2 * LAM.imag * POSITIONS))
    noisy = FIBER.solitons(nft.DiscreteSpectrum(*scattered(BARS, LAM)))
    np.testing.assert_allclose(FIBER.soliton_errors(spectrum, BARS), np.std(noisy, 1), rtol=0.015)

    errors = DiscreteErrors(BARS.imag, BARS.imag, BARS.positions, BARS.phases)
    measured = FIBER.soliton_errors(dataclasses.replace(spectrum, errors=errors))
    np.testing.assert_allclose(measured[1:], np.std(noisy, 1)[1:], rtol=0.015)
    with pytest.raises(ValueError, match="estimate_error"):
        FIBER.soliton_errors(spectrum)
    with pytest.raises(ValueError, match="shape"):
        FIBER.soliton_errors(nft.DiscreteSpectrum(LAM[:1]), BARS)


def test_error_bars_in_metres_are_the_scatter_of_the_heights():
    water, lam = nft.Water(5.0), 1j * LAM.imag
    noisy = water.heights(nft.DiscreteSpectrum(scattered(BARS, lam)[0], equation=nft.KdV()))
    bars = water.height_errors(nft.DiscreteSpectrum(lam, equation=nft.KdV()), BARS)
    np.testing.assert_allclose(bars, noisy.std(0), rtol=0.015)


def test_the_snr_of_a_noise_is_the_one_that_made_it():
    grid = nft.Grid(64, 16.0)
    q = np.stack([1 / np.cosh(grid.t), np.zeros(grid.n)])
    noise = nft.WhiteNoise.from_snr(q, grid, 13.0, equation=nft.Manakov())
    assert noise.snr_db(q, grid, equation=nft.Manakov()) == pytest.approx(13.0)
    assert noise.snr_db(q[0], grid) == pytest.approx(13.0 + 10 * np.log10(2))


@pytest.mark.parametrize("equation", [nft.NLSE(), nft.Manakov()], ids=repr)
def test_a_stacks_solitons_are_matched_through_reordering_and_spurious_ones(equation):
    rng, pulses = np.random.default_rng(2), 200
    # Of equal height, so that noise decides their order.
    true = np.array([-0.4 + 0.5j, 0.4 + 0.5j, 0.02j])
    lam = true + 0.01 * rng.normal(size=(pulses, 3, 2)) @ [1, 1j]
    names = np.tile([1.0, 2.0, 3.0], (pulses, 1))
    lam[np.arange(pulses) % 4 > 0, 2] = np.nan  # most have no low one
    lam[7, 1] = np.nan  # and one has lost a soliton
    order = np.argsort(-lam.imag, 1)
    lam, b = (np.take_along_axis(x, order, 1) for x in (lam, names))
    b = np.stack([b, -b], 1) if equation.shape else b
    status = np.where(np.isnan(lam), nft.Status.EMPTY, nft.Status.OK)
    stack = nft.DiscreteSpectrum(lam, b, status=status, equation=equation)

    found = stack.matched()
    assert found.eigenvalues.shape == (pulses - 1, 2)
    columns = np.argsort(found.eigenvalues[0].real)
    np.testing.assert_allclose(found.eigenvalues[:, columns] - true[:2], 0, atol=0.05)
    assert (abs(found.b[..., columns]) == [1, 2]).all()
    assert stack.matched(3).eigenvalues.shape == (pulses // 4, 3)
    with pytest.raises(ValueError, match="No pulse"):
        stack.matched(4)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda s: s.matched())(stack)
