"""The arithmetic of the hot loop, and how near it runs to this machine's peak."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import timed
from jaxnft.scattering.discrete.kick_sweep import sweep_lanes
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


def _magnus_pass() -> tuple[Any, int, int]:
    """The call, its evaluations of one cell at one λ, and its operations."""
    chunks, pulses, n = 64, 8, 384
    q = jnp.full((chunks, pulses, 1, n), 0.05 + 0.01j)
    cells = jax.jit(jax.vmap(jax.vmap(lambda q: prepare(q, nft.Magnus(), nft.NLSE()))))(q)
    x = jnp.full((chunks, pulses, 2), 0.05j)

    def one_pass(cells: Any, x: Any) -> Any:
        return jax.jvp(lambda x: segment_matrices(cells, x), (x,), (jnp.ones_like(x),))

    def run(cells: Any, x: Any) -> Any:
        return jax.lax.map(lambda chunk: jax.vmap(one_pass)(*chunk), (cells, x))

    flops = _flops(jax.make_jaxpr(run)(cells, x).jaxpr)
    return functools.partial(jax.jit(run), cells, x), x.size * n, flops


def _kicks_pass() -> tuple[Any, int, int]:
    pulses, n = 128, 384
    kicks = jnp.tile(jnp.array([0.99, 0.05, 0.01])[:, None], (n + 16, 1, pulses))  # with idle ends
    turn, counts = jnp.full((2, 2, pulses), 0.7), jnp.full((2, 2, pulses), n / 2)
    evaluations = 2 * pulses * n
    # A turn and a kick, for the value and the slope, and their coupling.
    flops = 2 * (6 + 4 * 5) + 4
    return (
        functools.partial(jax.jit(sweep_lanes), kicks, turn, counts),
        evaluations,
        flops * evaluations,
    )


def hot_loop() -> Outcome:
    matrix = np.ones((2000, 2000))
    product = timed(lambda: matrix @ matrix)
    peak = 2 * len(matrix) ** 3 / product.seconds / round(product.cores)
    notes = [f"A BLAS matrix product, the practical peak, reaches {peak / 1e9:.0f} GFLOP/s a core."]
    for name, (call, evaluations, flops) in {
        "Magnus": _magnus_pass(),
        "Kicks": _kicks_pass(),
    }.items():
        seconds = timed(call).seconds
        notes.append(
            f"{name}: one cell at one λ, with the derivative, takes {flops / evaluations:.0f} real "
            f"operations and {seconds / evaluations * 1e9:.1f} ns, which is "
            f"{flops / seconds / peak:.0%} of one core's peak."
        )
    return Outcome([], notes=notes)
