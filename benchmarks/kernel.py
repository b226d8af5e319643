"""The arithmetic of the hot loop, and how near it runs to this machine's peak."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import timed
from jaxnft.scattering.integrators.transfer import prepare, segment_matrices


def _flops(jaxpr: Any) -> int:
    """Real additions and multiplications, with loops and calls expanded."""
    total = 0
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("add", "add_any", "sub", "mul"):
            total += math.prod(equation.outvars[0].aval.shape)
        for value in equation.params.values():
            if hasattr(inner := getattr(value, "jaxpr", value), "eqns"):
                total += _flops(inner) * equation.params.get("length", 1)
    return total


def hot_loop() -> Outcome:
    chunks, pulses, n = 64, 8, 384
    q = jnp.full((chunks, pulses, 1, n), 0.05 + 0.01j)
    cells = jax.jit(jax.vmap(jax.vmap(lambda q: prepare(q, nft.Magnus(), nft.NLSE()))))(q)
    x = jnp.full((chunks, pulses, 2), 0.05j)

    def one_pass(cells: Any, x: Any) -> Any:
        return jax.jvp(lambda x: segment_matrices(cells, x), (x,), (jnp.ones_like(x),))

    def run(cells: Any, x: Any) -> Any:
        return jax.lax.map(lambda chunk: jax.vmap(one_pass)(*chunk), (cells, x))

    compiled, evaluations = jax.jit(run), x.size * n
    flops, timing = _flops(jax.make_jaxpr(run)(cells, x).jaxpr), timed(lambda: compiled(cells, x))
    matrix = np.ones((2000, 2000))
    product = timed(lambda: matrix @ matrix)
    rate, peak = flops / timing.seconds, 2 * len(matrix) ** 3 / product.seconds
    return Outcome(
        [],
        notes=[
            f"The hot loop takes {flops / evaluations:.0f} real operations and "
            f"{timing.seconds / evaluations * 1e9:.0f} ns for one cell and one λ, "
            "with the derivative: "
            f"{rate / 1e9:.0f} GFLOP/s on {timing.cores:.1f} cores. A BLAS matrix product, the "
            f"practical peak, reaches {peak / 1e9:.0f} GFLOP/s on {product.cores:.1f} cores, "
            f"so the loop runs at {rate / peak:.0%} of the machine."
        ],
    )
