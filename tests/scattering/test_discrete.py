import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxnft as nft
from jaxnft import Status
from tests.truth import (
    GRID,
    LAM,
    PAIR,
    WIDE,
    B,
    complex_noise,
    error,
    rectangle,
    sech,
    sech_a,
    slope,
)


@pytest.mark.long
def test_orders_against_a_closed_form_and_the_default_is_the_most_accurate():
    lam, b = np.array([1.2 + 1.7j, 1.2 + 0.7j]), np.array([-1, 1])
    residues = b / [
        complex(mpmath.diff(lambda z: sech_a(2.2, [z])[0], z - 1.2, h=1e-6)) for z in lam
    ]

    def errors(method, n):
        grid = nft.Grid(n, 56.0, 0.7)
        s = nft.discrete_spectrum(
            2.2 * sech(grid.t) * np.exp(-2.4j * grid.t), grid, lam + 0.05, method=method
        )
        return np.array([error(s.eigenvalues, lam), error(s.b, b), error(s.residues, residues)])

    fine = {}
    for method in (nft.Midpoint(), nft.CFQM(), nft.Magnus()):
        fine[method.order] = errors(method, 512)
        order = np.log(errors(method, 365)[0] / fine[method.order][0]) / np.log(512 / 365)
        assert order == pytest.approx(method.order, abs=0.3)
    assert (fine[2] < 2e-2).all() and (fine[6] < 1e-7).all() and (fine[8] < 1e-8).all()


@pytest.mark.filterwarnings("ignore:The pulse has not decayed")  # interpolated noise is smooth
@pytest.mark.long
def test_magnus_beats_cfqm_on_noisy_pulses():
    noisy = np.asarray(nft.darboux(LAM, B, GRID)) + 0.1 * complex_noise(0, GRID.n)
    fine = nft.Grid(8 * GRID.n, GRID.duration)
    waves = np.exp(2j * np.pi * np.outer(fine.t - GRID.t[0], GRID.frequencies))
    truth = nft.discrete_spectrum(waves @ np.fft.fft(noisy) / GRID.n, fine, LAM, method=nft.CFQM())
    magnus, cfqm = (
        nft.discrete_spectrum(noisy, GRID, LAM, method=m) for m in (nft.Magnus(), nft.CFQM())
    )
    assert (
        error(magnus.eigenvalues, truth.eigenvalues)
        < error(cfqm.eigenvalues, truth.eigenvalues)
        < 1e-5
    )
    assert error(magnus.b, truth.b) < error(cfqm.b, truth.b) < 1e-4


def test_midpoint_is_exact_for_a_rectangle():
    grid, height = nft.Grid(365, 2.0), 3 * np.exp(0.5j)
    s = nft.discrete_spectrum(np.full(365, height), grid, [2.7j, 1.4j], method=nft.Midpoint())
    a, b = rectangle(height, 2.0, np.asarray(s.eigenvalues))
    assert np.abs(a).max() < 1e-12 and error(s.b, b) < 1e-10


def test_b_of_far_apart_solitons_needs_their_own_meeting_points():
    lam, grid = np.array([2j, 1.5j]), nft.Grid(512, 40.0)
    b = np.exp(2 * lam.imag * [-11, 12]) * [1j, -1]
    s = nft.discrete_spectrum(nft.darboux(lam, b, grid), grid, lam * 1.05)
    np.testing.assert_allclose(s.b, b, rtol=1e-7)


@pytest.mark.parametrize(
    ("q", "guess", "statuses"),
    [
        (2.2 * sech(GRID.t), [1.6j, 1.72j], [Status.DUPLICATE, Status.OK]),
        (2.2 * sech(GRID.t), [0.7j, 0.7j], [Status.OK, Status.DUPLICATE]),
        (0.4 * sech(GRID.t), [0.1j, 0.3j], [Status.LEFT_HALF_PLANE] * 2),
        (2.2 * sech(GRID.t), [1.7j, 100j], [Status.OK, Status.UNDERSAMPLED]),
    ],
)
def test_failures_are_reported(q, guess, statuses):
    with pytest.warns(nft.AccuracyWarning, match=max(statuses).name):
        s = nft.discrete_spectrum(q, GRID, guess)
    assert s.status.tolist() == statuses and max(statuses).name in repr(s)
    for values in (s.eigenvalues, s.b, s.residues):
        np.testing.assert_array_equal(np.isfinite(values), s.valid)


@pytest.mark.parametrize("lam", [[0.6j, 0.15j], [0.75j, 0.46j]])
def test_a_guess_that_lost_its_root_to_another_finds_its_own(lam):
    grid = nft.Grid(512, 90.0)
    s = nft.discrete_spectrum(nft.darboux(lam, [1, 1j], grid), grid, PAIR)
    assert error(s.eigenvalues, lam) < 1e-6 and error(s.b, [1, 1j]) < 1e-5


def test_a_batch_in_uneven_chunks_matches_single_calls():
    pulses = np.asarray(nft.darboux(LAM, B, GRID)) + 0.05 * complex_noise(1, 3, 7, GRID.n)
    batch = nft.discrete_spectrum(pulses, GRID, LAM)
    singles = [[nft.discrete_spectrum(q, GRID, LAM).b for q in row] for row in pulses]
    assert error(batch.b, np.array(singles)) < 1e-12


def test_nested_vmaps_over_pulses_and_guesses_match_single_calls():
    pulses = np.asarray(nft.darboux(LAM, B, GRID)) + 0.05 * complex_noise(2, 5, GRID.n)
    guesses = np.stack([LAM, LAM[::-1], 1.1 * LAM])

    def b(q, guess):
        return nft.discrete_spectrum(q, GRID, guess).b

    nested = jax.jit(jax.vmap(jax.vmap(b, (None, 0)), (0, None)))(pulses, guesses)
    assert error(nested, np.array([[b(q, guess) for guess in guesses] for q in pulses])) < 1e-9


def test_failed_elements_harm_neither_neighbors_nor_gradients():
    shapes = np.stack([sech(GRID.t), np.full(GRID.n, np.nan), 0 * GRID.t])

    def total(amplitude):
        pulses = amplitude * np.nan_to_num(shapes) + 0 * shapes
        s = jax.vmap(lambda q: nft.discrete_spectrum(q, GRID, [1.7j, 0.7j]))(pulses)
        return jnp.where(s.valid, s.eigenvalues.imag + s.b.real, 0).sum(), s.status

    gradient, status = jax.jit(jax.grad(total, has_aux=True))(2.2)
    assert gradient == pytest.approx(2, abs=1e-8)  # each λ is j(amplitude + const)
    assert (status[0] == Status.OK).all() and (status[1] == Status.INVALID_INPUT).all()
    assert (status[2] > Status.EMPTY).all()


def test_derivatives_of_all_results_match_finite_differences():
    q, change = np.asarray(nft.darboux(LAM, B, WIDE)), sech(WIDE.t - 1) * np.exp(1j * WIDE.t)

    def results(h):
        s = nft.discrete_spectrum(q + h * change, WIDE, LAM)
        return jnp.concatenate([s.eigenvalues, s.b, s.residues])

    assert error(jax.jit(jax.jacfwd(results))(0.0), slope(results)) < 1e-7


def test_a_second_eager_call_compiles_nothing(caplog):
    def calls(grid, amplitude):
        q = amplitude * sech(grid.t)
        nft.darboux(LAM * amplitude, B, grid)
        nft.discrete_spectrum(q, grid, [1.7j, 0.7j])
        return nft.discrete_spectrum(q, grid).eigenvalues.size

    assert calls(WIDE, 2.2) == 2
    with jax.log_compiles():
        assert calls(nft.Grid(WIDE.n, 50.0), 2.6) == 3
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: nft.discrete_spectrum(np.where(GRID.t > 0, np.nan, q), GRID), r"NaN.*q\[183\]"),
        (lambda q: nft.discrete_spectrum(q[1:], GRID), r"365.*\(364,\)"),
        (lambda q: nft.discrete_spectrum(q, GRID.t), "Grid.from_times"),
        (lambda q: nft.discrete_spectrum(q, GRID, [-1j]), "upper half plane"),
        (lambda q: nft.discrete_spectrum(q, GRID, method="cfqm"), r"CFQM\(\)"),
        (lambda q: nft.discrete_spectrum([q] * 3, GRID, [PAIR] * 2), "guess must have shape"),
        (lambda q: nft.discrete_spectrum([q, q], GRID), "max_eigenvalues"),
        (lambda q: jax.jit(lambda: nft.discrete_spectrum(q, GRID))(), "max_eigenvalues"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(sech(GRID.t))


def test_the_residue_of_one_soliton():
    assert nft.discrete_spectrum(sech(GRID.t), GRID, [0.5j]).residues[0] == pytest.approx(-1j)
