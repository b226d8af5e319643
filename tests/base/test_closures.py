"""Two functions share a program only if neither a result nor a derivative can tell."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnft as nft
from jaxnft.base.closures import Closure
from tests.truth import sech

X = np.array([0.3, -1.2])
GRID = nft.Grid(256, 40.0)
RATE = 0.01


def with_slope(slope):
    function = jax.custom_jvp(lambda x: 2 * x)
    function.defjvp(lambda x, dx: (function(x[0]), slope * dx[0]))
    return function


def with_curvature(curvature):
    """Its rule is the same whatever the curvature, but not that rule's rule."""
    function, slope = jax.custom_jvp(lambda x: x * x), with_slope(curvature)
    function.defjvp(lambda x, dx: (x[0] * x[0], slope(x[0]) * dx[0]))
    return function


def with_pullback(factor):
    function = jax.custom_vjp(lambda x: 2 * x)
    function.defvjp(lambda x: (2 * x, None), lambda _, cotangent: (factor * cotangent,))
    return function


FAMILIES = {  # and whether their members share a program
    "a float": (lambda w: lambda x: w * x, True),
    "an array": (lambda w: lambda x: np.array([w, 1]) * x, True),
    "an inner jit": (lambda w: jax.jit(lambda x: jnp.where(x > 0, np.array([w, 1]), w) * x), True),
    "a checkpoint": (lambda w: jax.checkpoint(lambda x: jnp.sin(w * x)), True),
    "an exponent": (lambda w: lambda x: abs(x) ** (w / 7), True),
    "JAX's own rules": (lambda w: lambda x: jax.nn.relu(w * x) + jax.nn.softplus(w * x), True),
    "a stopped gradient": (
        lambda w: lambda x: x * (jax.lax.stop_gradient(x) if w > 2 else x),
        False,
    ),
    "a loop": (lambda w: lambda x: jax.lax.fori_loop(0, 2, lambda _, y: w * y, x), False),
    "a table in a branch": (
        lambda w: lambda x: jax.lax.cond(x[0] > 0, jax.jit(lambda y: np.array([w, 1]) * y), abs, x),
        False,
    ),
    "a forward rule": (with_slope, False),
    "a rule's rule": (with_curvature, False),
    "a reverse rule": (with_pullback, False),
}


def value_and_derivatives(function):
    def total(x):
        return jnp.sum(function(x) ** 2)

    return total(X), jax.grad(total)(X), jax.jacrev(jax.grad(total))(X)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_function_keeps_its_own_values_and_derivatives(family):
    make, shared = FAMILIES[family]
    run = jax.jit(lambda closure: value_and_derivatives(closure))
    closures = [Closure.of(make(w), X) for w in (2.0, 3.0)]
    for w, closure in zip((2.0, 3.0), closures, strict=True):
        for ours, truth in zip(run(closure), value_and_derivatives(make(w)), strict=True):
            np.testing.assert_allclose(ours, truth, rtol=1e-13)
    assert (jax.tree.structure(closures[0]) == jax.tree.structure(closures[1])) == shared


def global_loss(q, grid):
    return -RATE * q


class OwnLoss(nft.perturbation.Perturbation):
    def __init__(self, rate):
        self.rate = rate

    def __call__(self, q, grid):
        return -self.rate * np.ones_like(grid.t) * q


def test_each_loss_leaves_its_own_energy(monkeypatch):
    q = sech(GRID.t)
    for rate, left in ((0.01, 0.9802), (0.2, 0.6703)):
        monkeypatch.setitem(globals(), "RATE", rate)
        for loss in (jax.jit(lambda q, grid, w=rate: -w * q), global_loss, OwnLoss(rate)):
            end = nft.propagate(q, GRID, 1.0, perturbation=loss)
            assert np.sum(abs(end) ** 2) / np.sum(q**2) == pytest.approx(left, abs=5e-5)


@pytest.mark.long
def test_a_stopped_gradient_changes_the_derivative_of_the_rates_and_not_the_rates():
    def slope(power):
        def rate(height):
            term = lambda q, grid: -0.3 * power(abs(q) ** 2) * q  # noqa: E731
            return nft.perturbation.rates(
                height / jnp.cosh(height * GRID.t), GRID, term, [0.5j]
            ).amplitude[0]

        return jax.jvp(rate, (1.0,), (1.0,))

    # dA/dz = −0.4 A³. With the power held at sech², it is −0.3 A² ∫ sech²t sech²(At) dt.
    np.testing.assert_allclose(slope(lambda power: power), (-0.4, -1.2), rtol=1e-5)
    np.testing.assert_allclose(slope(jax.lax.stop_gradient), (-0.4, -0.6), rtol=1e-5)
