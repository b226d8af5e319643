"""What a covariance's rows mean travels with it."""

import copy
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from tests.truth import B2, GRID, LAM, MANAKOV, WIDE, sech

NOISE = nft.WhiteNoise(1e-4)
RIGHT = 1e-4 / 3  # Var λ of sech t: N0 (η/6 + η/2)


@pytest.fixture(scope="module")
def linear():
    return nft.noise_map(sech(GRID.t), GRID, [0.5j], xi=[-1, 1])


@pytest.fixture
def matrix(linear):
    return nft.covariance(linear, NOISE)


def stacked(c):
    return jax.vmap(lambda scale: scale * c)(jnp.array([0.5, 1.0, 1.5]))


KEEP_THE_ROWS = {
    "a float": lambda c: 1.0 * c,
    "NumPy's scalar": lambda c: np.float64(2) * c / 2,
    "JAX's scalar": lambda c: jnp.array(2.0) * c - c,
    "a traced scalar": lambda c: jax.jit(lambda scale: scale * c)(1.0),
    "a sum": lambda c: sum([c / 2, c.T / 2]),
    "an array added": lambda c: np.zeros(c.shape) + (jnp.zeros(c.shape) + c),
    "jit": jax.jit(lambda c: c),
    "one of a stack": lambda c: stacked(c)[1],
    "the mean of a stack": lambda c: np.mean(stacked(c), 0),
    "the host": jax.device_get,
    "a copy": lambda c: copy.deepcopy(c).copy(),
    "a pickle": lambda c: pickle.loads(pickle.dumps(c)),
}


@pytest.mark.parametrize("change", KEEP_THE_ROWS.values(), ids=KEEP_THE_ROWS)
def test_the_rows_travel(matrix, change):
    assert np.asarray(nft.variances(change(matrix))[0]) == pytest.approx([RIGHT], rel=1e-6)
    assert nft.variances(change(matrix), part="continuous")[1].shape == (2,)


@pytest.mark.parametrize(
    "use",
    [
        lambda c: c[:2, 1:3],
        lambda c: c[np.ix_([0, 1], [1, 2])],
        lambda c: c[c > 0],
        lambda c: np.ones(12) @ c @ c,
        lambda c: jnp.ones(12) @ c,
        lambda c: np.array([*c]),
        lambda c: np.sqrt(abs(c)) + np.diag(c),
        lambda c: np.linalg.eigvalsh(c + np.eye(12)),
        lambda c: jnp.linalg.solve(c + jnp.eye(12), jnp.diag(c)),
        lambda c: jnp.stack([c, -c]),
        lambda c: jnp.einsum("ij->i", c),
        lambda c: c.at[0, 0].set(1).reshape(-1),
        lambda c: c.trace() + c.max() + len(c) + c.ndim,
    ],
)
def test_it_serves_as_the_array_that_it_was(matrix, use):
    np.testing.assert_allclose(use(matrix), use(jnp.asarray(matrix)), rtol=1e-12, atol=1e-20)


def test_other_rows_do_not_mix_and_a_block_is_plain(linear, matrix):
    with pytest.raises(ValueError, match="different rows"):
        matrix + type(matrix)(matrix.matrix, matrix.rows._replace(discrete=8))
    assert isinstance(nft.covariance(linear, NOISE, part="discrete"), jax.Array)


def test_two_polarizations_are_a_plain_array_that_programs_need_not_name():
    def covariance(b):
        return nft.soliton_covariance(LAM, b, WIDE, NOISE, equation=MANAKOV)

    matrix = covariance(B2)
    right = nft.variances(np.array(matrix), equation=MANAKOV)[0]
    assert isinstance(matrix, jax.Array) and right.shape == (2,)
    np.testing.assert_allclose(nft.variances(matrix)[0], right)
    np.testing.assert_allclose(jax.jit(lambda b: nft.variances(covariance(b))[0])(B2), right)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_rows_and_errors_are_saved_as_version_7(matrix, suffix, tmp_path):
    q, options = sech(GRID.t) * 1.1, {"method": nft.Kicks(), "estimate_error": True}
    s = nft.discrete_spectrum(q, GRID, [0.6j], **options)
    c = nft.continuous_spectrum(q, GRID, [-1.0, 1.0], **options)
    true_error = abs(np.asarray(s.eigenvalues) - 0.6j)
    nft.save(path := tmp_path / f"a.{suffix}", s, c, covariance=matrix)
    jax.tree.map(np.testing.assert_array_equal, nft.load(path).discrete.errors, s.errors)
    for stored in map(nft.load, (path, Path(__file__).parents[1] / "data" / f"errors_v7.{suffix}")):
        assert np.asarray(nft.variances(stored.covariance)[0]) == pytest.approx([RIGHT], rel=1e-6)
        assert stored.discrete.errors.eigenvalues == pytest.approx(true_error, 0.1)
        assert stored.continuous.errors.b == pytest.approx(np.asarray(c.errors.b), 0.1)


def test_the_default_of_an_argument_is_known_by_its_type_and_not_as_an_object(key):
    def method_of(**options):
        return nft.monte_carlo(key, sech(GRID.t), GRID, NOISE, [0.5j], **options).method

    short = method_of(trials=256)
    assert short == method_of(trials=512, method=short) == nft.Magnus()
    assert method_of(trials=512) == nft.Kicks()
