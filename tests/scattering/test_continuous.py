import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.scattering.continuous.trace_formula import hilbert
from jaxnft.scattering.integrators import real_axis
from tests.truth import (
    GRID,
    WIDE,
    complex_noise,
    error,
    rectangle,
    sech,
    sech_a,
    sech_b,
    sech_spectrum,
)

XI = np.linspace(-9, 10, 801)


def test_sech_with_shift_carrier_and_phase_to_1e_9():
    grid, xi = nft.Grid(1024, 54.0, 1.0), XI[::-1]
    c = nft.continuous_spectrum(3.2j * sech(grid.t - 1.5) * np.exp(-1j * (grid.t - 1.5)), grid, xi)
    a, b = sech_a(3.2, xi - 0.5), -1j * sech_b(3.2, xi - 0.5) * np.exp(-3j * xi)
    assert error(c.a, a) < 1e-9 and error(c.b, b) < 1e-9 and error(c.reflection, b / a) < 1e-9


def test_chirped_sech():
    c = nft.continuous_spectrum(1.7 * sech(WIDE.t) ** (1 + 2j), WIDE, XI)
    cfqm = nft.continuous_spectrum(1.7 * sech(WIDE.t) ** (1 + 2j), WIDE, XI, method=nft.CFQM())
    truth = sech_a(1.7, XI, chirp=2)
    assert error(c.a, truth) < 2 * error(cfqm.a, truth) < 1e-7


@pytest.mark.parametrize("amplitude", [1.0, 8.0])
def test_defocusing_sech_point_by_point_even_when_a_spans_ten_decades(amplitude):
    c = nft.continuous_spectrum(amplitude * sech(WIDE.t), WIDE, XI, focusing=False)
    np.testing.assert_allclose(c.a, sech_a(1j * amplitude, XI), rtol=1e-5)
    assert error(c.b, np.sinh(np.pi * amplitude) * sech(np.pi * XI)) < 1e-6


def test_a_rectangle_is_exact_even_beyond_the_nyquist_band():
    xi = 4 * XI
    c = nft.continuous_spectrum(np.full(9, 2 - 1j), nft.Grid(9, 2.0), xi, method=nft.Midpoint())
    a, b = rectangle(2 - 1j, 2.0, xi)
    assert error(c.a, a) < 1e-11 and error(c.b, b) < 1e-11


@pytest.mark.parametrize("method", [nft.Midpoint(), nft.CFQM(), nft.Magnus()], ids=repr)
def test_order(method):
    xi = np.array([-2.0, 0.3, 1.0])

    def deviation(duration):
        grid = nft.Grid(365, duration)
        return error(
            nft.continuous_spectrum(2.2 * sech(grid.t), grid, xi, method=method).a, sech_a(2.2, xi)
        )

    assert np.log(deviation(80.0) / deviation(60.0)) / np.log(80 / 60) == pytest.approx(
        method.order, abs=0.4
    )


def test_the_fast_path_equals_the_direct_one_across_the_band():
    q, xi = 0.3 * complex_noise(0, GRID.n), np.linspace(-1, 1, 801) * np.pi / (2 * GRID.dt)
    fast, direct = nft.continuous_spectrum(q, GRID, xi), nft.continuous_spectrum(q, GRID, xi[::400])
    assert error(fast.a[::400], direct.a) < 1e-11 and error(fast.b[::400], direct.b) < 1e-11


@pytest.mark.long
def test_batches_and_derivatives_in_both_modes():
    def b(amplitude):
        return nft.continuous_spectrum(
            jnp.outer(amplitude * np.array([1, -1]), sech(GRID.t)), GRID, XI[350:420]
        ).b.real

    def both(amplitude):
        return jax.jacfwd(b)(amplitude), jax.grad(lambda a: b(a)[0].sum())(amplitude)

    forward, reverse = jax.jit(both)(0.3)
    truth = -np.pi * np.cos(0.3 * np.pi) * sech(np.pi * XI[350:420])
    assert error(forward, [truth, -truth]) < 1e-6 and reverse == pytest.approx(
        truth.sum(), rel=1e-6
    )


def test_a_traced_xi_outside_the_band_is_nan():
    c = jax.jit(lambda xi: nft.continuous_spectrum(sech(GRID.t), GRID, xi))(np.array([0, 1e3]))
    assert np.isfinite(c.a).tolist() == [True, False]


def test_a_above_the_line_directly_and_from_b():
    points = np.array([0.3, 1e-9j, -1 + 0.01j, 2 + 3j, 0.7j])
    truth = sech_a(2.2, points)
    assert error(nft.a_coefficient(2.2 * sech(WIDE.t), WIDE, points), truth) < 1e-8
    continuous = nft.ContinuousSpectrum(XI, b=sech_b(2.2, XI))
    assert error(nft.a_from_b(continuous, sech_spectrum(2.2)[0], points), truth) < 1e-10


def test_the_blocks_and_rows_that_bound_a_long_pulses_memory_change_nothing(monkeypatch):
    monkeypatch.setattr(real_axis, "_BLOCK_LEVELS", 1)
    monkeypatch.setattr(real_axis, "_AT_ONCE", 0)
    q, x = 0.03 * complex_noise(0, 1, 300), np.linspace(-1.5, 1.5, 7)
    fast, direct = (
        jax.jit(lambda q, path=path: path(q, jnp.asarray(x), nft.Magnus(), nft.NLSE()))(q)
        for path in (real_axis.fast, real_axis.direct)
    )
    assert error(fast[0], direct[0]) < 1e-11 and error(fast[1], direct[1]) < 1e-11


def test_the_hilbert_transform_completes_an_analytic_function():
    f = 1 / (np.linspace(-200, 200, 4001) + 1j) ** 4
    assert error(hilbert(f.real), f.imag) < 1e-8
