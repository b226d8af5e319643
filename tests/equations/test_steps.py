"""One cell: the Magnus series and its exponential."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxnft as nft
from jaxnft.base.xla.split import Split
from jaxnft.equations import magnus
from jaxnft.equations.series import cubic_exponential
from tests.truth import complex_noise, error, slope


@pytest.mark.parametrize("focusing", [True, False])
def test_the_tuned_scalar_polynomial_is_the_derived_one(focusing):
    equation, p = nft.NLSE(focusing=focusing), complex_noise(0, 4, 1, 1, 1)
    derived = magnus.blocks([[Split.of(moment.item())] for moment in p], equation.sign)
    truth = [[x.row[0].re, x.row[0].im, (k == 1) - x.corner] for k, x in enumerate(derived)]
    assert error(np.squeeze(equation.magnus(Split.of(p))), np.array(truth)) < 1e-14


@pytest.mark.parametrize("focusing", [True, False])
def test_a_manakov_cell_errs_in_the_ninth_order(focusing):
    equation, shapes = nft.Manakov(focusing=focusing), complex_noise(1, 4, 2)

    def deviation(h):
        x, moments = h * (0.7 + 0.4j), shapes * h ** np.arange(1, 5)[:, None] / 4

        def rate(t, v):
            q = np.polynomial.legendre.legval(2 * t - 1, moments * [[1], [3], [5], [7]])
            u = np.diag([-4, 2, 2]) * 1j * x / 3
            u[0, 1:], u[1:, 0] = q, -equation.sign * q.conj()
            return (u @ v.reshape(3, 3)).ravel()

        exact = solve_ivp(rate, (0, 1), np.eye(3).ravel() + 0j, "DOP853", rtol=3e-14, atol=1e-16)
        polynomial = np.array(equation.magnus(Split.of(moments[..., None, None])))
        omega = np.polynomial.polynomial.polyval(x, polynomial[:, 0, :, None])
        return error(equation.exponential(Split.of(omega)).join().ravel(), exact.y[:, -1])

    assert np.log2(deviation(0.4) / deviation(0.2)) == pytest.approx(9, abs=0.3)


def test_the_cubic_series_and_its_derivative():
    def ours(h):
        c, d = Split.of((1 + 2j) * (1 + h)), Split.of(0.5 - 1j + 3j * h)
        return jax.numpy.stack([f.join() for f in cubic_exponential(c, d)])

    def by_companion(h):
        return expm([[0, 0, 0.5 - 1j + 3j * h], [1, 0, (1 + 2j) * (1 + h)], [0, 1, 0]])[:, 0]

    values, slopes = jax.jvp(ours, (0.0,), (1.0,))
    assert error(values, by_companion(0)) < 1e-14 and error(slopes, slope(by_companion)) < 1e-9
