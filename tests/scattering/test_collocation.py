import numpy as np
import pytest

import jaxnft as nft
from jaxnft import Status
from tests.truth import GRID, LAM, B, complex_noise, error, sech

FC = nft.FourierCollocation()
EVEN = nft.Grid(160, 36.0, 0.5)


@pytest.mark.long
def test_dense_and_matrix_free_agree_on_an_even_off_center_grid():
    q = nft.darboux(LAM, B, EVEN)
    dense, free = (
        nft.discrete_spectrum(q, EVEN, method=FC),
        nft.discrete_spectrum(q, EVEN, LAM + 0.04, method=FC),
    )
    assert error(dense.eigenvalues, free.eigenvalues) < 1e-13 and error(dense.b, free.b) < 1e-9
    assert error(free.eigenvalues, LAM) < 1e-5 and error(free.b, B) < 1e-4
    slopes = np.array([(LAM[k] - LAM[1 - k]) / (LAM[k] - LAM[1 - k].conj()) for k in range(2)])
    assert error(free.residues, B * 2j * LAM.imag / slopes) < 1e-3


def test_spurious_eigenvalues_are_rejected():
    noise = 0.03 * complex_noise(0, EVEN.n)
    assert nft.discrete_spectrum(0.4 * sech(EVEN.t) + noise, EVEN, method=FC).b.size == 0
    with pytest.warns(nft.AccuracyWarning, match="b by 8.6e-03"):  # noise in the tail that it reads
        assert nft.discrete_spectrum(2.2 * sech(EVEN.t) + noise, EVEN, method=FC).b.size == 2


@pytest.mark.parametrize(
    ("method", "window", "reach"),
    [
        (FC, np.hanning(365), 12 / 0.8),
        (
            nft.FourierCollocation(window=None, tail_exponent=8, tail_fraction=0.4),
            np.ones(365),
            8 / 0.8,
        ),
    ],
)
def test_against_the_papers_matrix_written_out(method, window, reach):
    from scipy.linalg import toeplitz

    q = np.asarray(nft.darboux(LAM, B, GRID)) + 3e-4 * complex_noise(1, GRID.n)
    omega = 2 * np.pi / GRID.duration * np.arange(-182, 183)
    c, zeros = np.exp(-1j * np.outer(omega, GRID.t)) @ q / GRID.n, np.zeros(182)
    gamma = -1j * toeplitz(np.r_[c[182:], zeros], np.r_[c[182::-1], zeros])
    matrix = np.block([[-np.diag(omega), gamma], [-gamma.conj().T, np.diag(omega)]])
    s = nft.discrete_spectrum(q, GRID, LAM, method=method)

    shifted = matrix - complex(s.eigenvalues[0] + 1e-9) * np.eye(730)
    psi = np.linalg.solve(shifted, np.linalg.solve(shifted, np.ones(730)))
    assert error(matrix @ psi, complex(s.eigenvalues[0]) * psi) < 1e-12
    u = window * np.exp(1j * omega * reach)
    assert s.b[0] == pytest.approx((u @ psi[365:]) / (u.conj() @ psi[:365]), rel=1e-8)


def test_a_soliton_past_the_reading_point_is_reported():
    lam = np.array([1.5j, 0.6j])
    with pytest.warns(nft.AccuracyWarning, match="NOT_CONFINED"):
        s = nft.discrete_spectrum(nft.darboux(lam, [np.exp(27), 1], GRID), GRID, lam, method=FC)
    assert s.status.tolist() == [Status.NOT_CONFINED, Status.OK]


def test_bad_settings_and_huge_dense_problems_are_refused():
    grid = nft.Grid(20_000, 40.0)
    with pytest.raises(ValueError, match="too large for dense"):
        nft.discrete_spectrum(sech(grid.t), grid, method=FC)
    with pytest.raises(ValueError, match="cosine coefficients"):
        nft.FourierCollocation(window="hann")
    with pytest.raises(ValueError, match="tail_fraction"):
        nft.FourierCollocation(tail_fraction=0.7)
