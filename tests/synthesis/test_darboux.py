import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import (
    GRID,
    LAM,
    WIDE,
    B,
    complex_noise,
    error,
    exact_multisoliton,
    sech,
    sech_spectrum,
    slope,
)


@pytest.mark.parametrize("order", [2, 64])
def test_n_sech_from_its_spectrum_in_any_order(order):
    grid = nft.Grid(365, 40.0)
    lam, b = sech_spectrum(order)
    assert error(nft.darboux(lam[::-1], b[::-1], grid), order * sech(grid.t)) < 1e-10


def test_delay_carrier_and_phase():
    delay, carrier, phase = 1.5, 0.7, 0.4
    lam, b = sech_spectrum(2)
    t = GRID.t - delay
    q = nft.darboux(lam + carrier, b * np.exp(-2j * (lam + carrier) * delay - 1j * phase), GRID)
    assert error(q, 2 * sech(t) * np.exp(1j * phase - 2j * carrier * t)) < 1e-13


def test_jost_solutions_solve_the_system_with_the_papers_normalization():
    lam, b = LAM[::-1], B[::-1]
    q, v = np.asarray(nft.darboux(lam, b, WIDE)), np.asarray(nft.jost_solutions(lam, b, WIDE))
    v_t = np.fft.ifft(2j * np.pi * WIDE.frequencies * np.fft.fft(v))
    first = -1j * lam[:, None] * v[:, 0] + q * v[:, 1]
    second = -q.conj() * v[:, 0] + 1j * lam[:, None] * v[:, 1]
    assert error(v_t, np.stack([first, second], 1)) < 1e-4
    assert error(v[:, 0, 0] * np.exp(1j * lam * WIDE.t[0]), np.ones(2)) < 1e-10
    assert error(v[:, 1, -1] * np.exp(-1j * lam * WIDE.t[-1]), b) < 1e-10


def test_nothing_overflows_on_a_huge_window():
    grid = nft.Grid(512, 1e5)
    assert np.isfinite(nft.jost_solutions(LAM, B * 1e80, grid)).all()
    with pytest.warns(nft.AccuracyWarning, match="aliased"):
        gradient = jax.grad(lambda lam: jnp.sum(nft.darboux(lam, B, grid).real))(LAM)
    assert np.isfinite(gradient).all()


def test_derivatives_and_a_bad_neighbor():
    def energy(lam):
        q = nft.darboux(lam, B, WIDE)
        return jnp.sum(q.real**2 + q.imag**2) * WIDE.dt

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(energy)))(np.stack([LAM, LAM.conj()]))
    assert values[0] == pytest.approx(4 * LAM.imag.sum()) and np.isnan(values[1])
    assert error(gradients[0], np.full(2, -4j)) < 1e-8

    def pulse(h):
        return nft.darboux(LAM + h * (1 + 2j), B * (1 + 1j * h), WIDE)

    assert error(jax.jacfwd(pulse)(0.0), slope(pulse, 1e-6)) < 1e-8


def test_the_derivative_of_eight_solitons_against_mpmath():
    grid, k = nft.Grid(600, 60.0), np.arange(8)
    lam, b = 0.2 * np.sin(k) + 1j * (0.5 + 0.3 * (3 * k % 8)), np.exp(np.cos(k) + 1j * k**2)
    d_lam, d_b = complex_noise(0, 2, 8)

    def exact(h):
        return exact_multisoliton(lam + h * d_lam, b + h * d_b, grid.t[::25])

    q, change = jax.jvp(lambda lam, b: nft.darboux(lam, b, grid), (lam, b), (d_lam, d_b))
    assert error(q[::25], exact(0)) < 1e-12
    assert error(change[::25], (4 * slope(exact, 1e-4) - slope(exact, 2e-4)) / 3) < 1e-10


def test_second_derivatives():
    def peak(h):
        return nft.darboux(LAM + h * (1 + 2j), B * (1 + 1j * h), GRID)[GRID.n // 2].real

    gradient = jax.jit(jax.grad(peak))
    assert error(jax.jacfwd(gradient)(0.0), slope(gradient, 1e-6)) < 1e-7


def test_single_precision_is_promoted():
    assert nft.darboux(np.complex64(LAM), np.float32([1, 1]), GRID).dtype == np.complex128


@pytest.mark.parametrize(
    ("lam", "b", "message"),
    [
        ([1j, 0.5], [1, 1], r"upper half plane.*eigenvalues\[1\]"),
        ([1j, 1j], [1, 1], "repeated"),
        ([1j, 2j], [1, 0], r"nonzero.*b\[1\]"),
        ([1j, 2j], [1], "same length"),
        ([1j], [np.nan], "finite"),
    ],
)
def test_bad_spectra_are_named(lam, b, message):
    with pytest.raises(ValueError, match=message):
        nft.darboux(lam, b, GRID)
