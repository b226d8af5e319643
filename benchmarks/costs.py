"""What gradients cost, and how time and memory grow with the samples."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome, continuous_case, noisy, our_inverse
from benchmarks.measure import (
    median_run,
    sech,
    timed,
    timed_in_turns,
)
from jaxnft.paper.cases import TWO_SOLITON


def error_estimates() -> Outcome:
    """The time with `estimate_error=True`, over that without."""
    grid, guess = TWO_SOLITON.grid(366), TWO_SOLITON.eigenvalues
    pulses = noisy(TWO_SOLITON, grid)
    long, long_grid, xi, _ = continuous_case(4096, 4096)
    discrete, hump = nft.discrete_spectrum, 15 * sech(long_grid.t) ** 2
    cases: dict[str, Callable[..., Any]] = {
        "a search": functools.partial(discrete, pulses[0], grid),
        "KdV's search": functools.partial(discrete, hump, long_grid, equation=nft.KdV()),
        "4,096 ξ": functools.partial(nft.continuous_spectrum, long, long_grid, xi),
    }
    for method in (nft.Magnus(), nft.Kicks()):
        name = type(method).__name__
        for count, q in (("one pulse", pulses[0]), ("1,024 pulses", pulses)):
            cases[f"{name}, {count}"] = functools.partial(discrete, q, grid, guess, method=method)
        each = functools.partial(discrete, grid=grid, guess=guess, method=method)

        @functools.partial(jax.jit, static_argnames="estimate_error")
        def traced(q: Any, estimate_error: bool = False, each: Any = each) -> Any:
            return jax.vmap(functools.partial(each, estimate_error=estimate_error))(q)

        cases[f"{name}, under jit(vmap)"] = functools.partial(traced, pulses)
    notes = []
    for name, call in cases.items():
        calls = {"plain": call, "measured": functools.partial(call, estimate_error=True)}
        run = median_run([timed_in_turns(calls) for _ in range(3)], "measured", "plain")
        ratio = run["measured"].seconds / run["plain"].seconds
        notes.append(f"{name}: {ratio:.2f}×, after a first call of {run['measured'].first:.1f} s.")
    return Outcome([], notes=notes)


def gradients() -> Outcome:
    grid, guess = TWO_SOLITON.grid(), TWO_SOLITON.eigenvalues
    pulses, (long, long_grid, xi, _) = noisy(TWO_SOLITON, grid), continuous_case(4096, 4096)
    k = np.arange(1, 9)

    def spectrum(q: Any) -> Any:
        found = nft.discrete_spectrum(q, grid, guess)
        return found.eigenvalues + found.b

    cases = {
        "λ and b of one pulse": (spectrum, pulses[0]),
        "λ and b of 1,024 pulses": (spectrum, pulses),
        "continuous spectrum": (lambda q: nft.continuous_spectrum(q, long_grid, xi).b, long),
        "darboux, K = 8": (lambda lam: nft.darboux(lam, (-1.0) ** k, long_grid), 1j * (8.5 - k)),
        "soliton_covariance": (
            lambda b: nft.soliton_covariance(guess, b, grid, nft.WhiteNoise(1.0)),
            TWO_SOLITON.b,
        ),
        "propagate": (lambda q: nft.propagate(q, grid, 1.0, steps=200), pulses[0]),
    }
    ratios = []
    for name, (function, argument) in cases.items():

        def loss(x: Any, function: Any = function) -> Any:
            return jnp.sum(function(x).real ** 2)

        both = {"value": loss, "gradient": jax.grad(loss)}
        value, gradient = timed_in_turns(
            {kind: functools.partial(jax.jit(f), argument) for kind, f in both.items()}
        ).values()
        ratios.append(
            f"{name} {gradient.seconds / value.seconds:.1f}× (first call {gradient.first:.0f} s)"
        )
    return Outcome([], notes=[f"A gradient costs, over its value: {'; '.join(ratios)}."])


def scaling() -> Outcome:
    def calls(n: int) -> dict[str, Callable[[], Any]]:
        q, grid, xi, _ = continuous_case(n, n, reach=np.pi * n / 100)
        return {
            "continuous spectrum (n points, whole band)": functools.partial(
                nft.continuous_spectrum, q, grid, xi
            ),
            "search": functools.partial(nft.discrete_spectrum, q, grid),
            "inverse": our_inverse(grid, n),
        }

    def memory(name: str, call: Any) -> int:
        extra = {"max_eigenvalues": 4} if name == "search" else {}
        # The pulse, or the spectrum, is an argument, so that nothing is folded into constants.
        if name == "inverse":
            lowered = jax.jit(functools.partial(call.func, *call.args)).lower(**call.keywords)
        else:
            lowered = jax.jit(lambda q: call.func(q, *call.args[1:], **extra)).lower(call.args[0])
        return lowered.compile().memory_analysis().temp_size_in_bytes

    small, large, notes = calls(4096), calls(65536), []
    for name in small:
        one, two = timed(small[name]), timed(large[name])
        before, after = memory(name, small[name]), memory(name, large[name])
        notes.append(
            f"From n = 4,096 to 65,536, the {name} takes {two.seconds / one.seconds:.0f}× the time "
            f"({two.seconds * 1e3:.0f} ms) and {after / before:.0f}× the working memory "
            f"({after / 2**20:.0f} MiB); the first call goes from "
            f"{one.first:.1f} to {two.first:.1f} s."
        )
    return Outcome([], notes=notes)


JOBS = {"error-estimates": error_estimates, "gradients": gradients, "scaling": scaling}
