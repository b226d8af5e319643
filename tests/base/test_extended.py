import jax
import mpmath
import numpy as np
import pytest

from jaxnft.base.xla.extended import Extended, exponential
from jaxnft.base.xla.split import Split

X, Y = np.random.default_rng(0).normal(0, 30, (2, 16))


def exact(number):
    return [mpmath.fsum(limbs) for limbs in np.transpose(number.limbs)]


@pytest.mark.parametrize("limbs", [2, 3])
def test_compiled_arithmetic_keeps_all_its_bits(limbs):
    def formula(x, y):
        return (x * y + 0.1) * (1 / (y * y + 1.0)) * (x - y)

    result = jax.jit(formula)(Extended.of(X, limbs), Extended.of(Y, limbs))
    with mpmath.workprec(400):
        for ours, x, y in zip(exact(result), X, Y, strict=True):
            assert abs(ours / formula(mpmath.mpf(x), mpmath.mpf(y)) - 1) < 2.0 ** (7 - 53 * limbs)


def test_the_exponential():
    m, octaves = jax.jit(exponential)(Split(Extended.of(X, 2), Extended.of(Y, 2)))
    with mpmath.workprec(400):
        for re, im, k, z in zip(exact(m.re), exact(m.im), octaves, X + 1j * Y, strict=True):
            assert abs(mpmath.mpc(re, im) * 2.0 ** int(k) / mpmath.exp(z) - 1) < 1e-29
