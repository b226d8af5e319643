import jax
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.statistics.noise import by_formulas, formulas
from tests.dispatch.counting import compilations
from tests.truth import GRID, LAM, UNIT_NOISE, WIDE, B, complex_noise, error, sech, slope

FC = nft.FourierCollocation()
CASES = [
    pytest.param(nft.CFQM(), WIDE, 1e-6, id="cfqm"),
    pytest.param(FC, nft.Grid(160, 36.0, 0.5), 1e-8, id="fc", marks=pytest.mark.long),
    pytest.param(nft.Magnus(), GRID, 1e-6, id="magnus"),
]


@pytest.mark.parametrize(("method", "grid", "tolerance"), CASES)
def test_formulas_autodiff_and_finite_differences_agree(method, grid, tolerance):
    q = np.asarray(nft.darboux(LAM, B, grid))
    analytic = nft.noise_map(q, grid, LAM, method=method)
    autodiff = nft.noise_map(q, grid, LAM, method=method, derivative="autodiff")
    assert error(analytic.D, autodiff.D) < tolerance and error(analytic.H, autodiff.H) < tolerance

    c = 0.05 * complex_noise(0, grid.n)
    frequencies = np.fft.fftshift(grid.frequencies)
    change = np.exp(2j * np.pi * np.outer(grid.t - grid.center, frequencies)) @ c

    def spectrum(h):
        s = nft.discrete_spectrum(q + h * change, grid, LAM, method=method)
        return np.array([s.eigenvalues, s.b])

    truth = slope(spectrum, 1e-4)
    assert error(np.array([autodiff.D, autodiff.H]) @ np.r_[c.real, c.imag], truth) < 1e-6
    assert error(np.array(autodiff.on_samples()) @ np.r_[change.real, change.imag], truth) < 1e-6


def test_the_cross_check_catches_a_wrong_formula(monkeypatch):
    right = formulas._response

    def swapped(*kernels):
        return formulas.Response(*right(*kernels)[::-1])

    q = nft.darboux(LAM, B, GRID)
    monkeypatch.setattr(formulas, "_response", swapped)
    # A fresh jit, so that the wrong formula is neither missed nor left in a cache.
    monkeypatch.setattr(by_formulas, "_responses", by_formulas._responses.__wrapped__)
    _, wrong, _ = jax.jit(
        lambda: by_formulas.by_formulas.__wrapped__(
            q, LAM, GRID.start, GRID.dt, nft.Magnus(), nft.NLSE()
        )
    )()
    assert error(wrong, nft.noise_map(q, GRID, LAM, derivative="autodiff").D) > 0.5


@pytest.mark.long
def test_the_continuous_spectrum_joins_the_map():
    q, xi = 2.2 * sech(GRID.t - 1) * np.exp(0.4j * GRID.t), np.array([-2.0, 0.3, 1.0])
    change = (1 + 2j) * sech(GRID.t + 1) * np.exp(-1j * GRID.t)

    def coefficients(h):
        c = nft.continuous_spectrum(q + h * change, GRID, xi)
        return np.array([c.a, c.b])

    for derivative in ("analytic", "autodiff"):
        m = nft.noise_map(q, GRID, [1.7j, 0.7j], xi=xi, derivative=derivative)
        predicted = np.array(m.on_samples()[2:]) @ np.r_[change.real, change.imag]
        assert error(predicted, slope(coefficients)) < 1e-6

    # |a|² + |b|² = 1 under any noise, so its variance vanishes.
    a, b = coefficients(0)[:, 1]
    direction = np.r_[np.zeros(8), np.kron([a.real, a.imag, b.real, b.imag], [0, 1, 0])]
    matrix = np.asarray(nft.covariance(m, UNIT_NOISE))
    assert direction @ matrix @ direction < 1e-12 * np.trace(matrix)


def test_without_guesses_the_search_supplies_them():
    q = 2.2 * sech(GRID.t - 1) * np.exp(0.4j * GRID.t)
    eigenvalues = nft.discrete_spectrum(q, GRID).eigenvalues
    with compilations() as names:
        searched = nft.noise_map(q, GRID)
    assert not {"jit(refined)", "jit(by_formulas)"} & set(names)  # the search's Newton serves
    guessed = nft.noise_map(q, GRID, eigenvalues)
    assert searched.D.shape == (2, 730) and searched.spectrum.accurate
    for ours, theirs in zip(*map(jax.tree.leaves, (searched, guessed)), strict=True):
        assert isinstance(ours, jax.Array) == isinstance(theirs, jax.Array)
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    assert nft.noise_map(0.2 * sech(GRID.t), GRID).D.shape == (0, 730)
