"""More digits for the Darboux transform where it lost too many, or else a warning or NaN.

`guarded` takes up to three steps, each only if the last left a doubt. A bound from the eigenvalues
clears most spectra. A second run with disturbed input measures the loss. And if the values are
known, the run is repeated with one more double in each number, until the loss is small enough.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.tracing import concrete, is_tracer, staging
from jaxnft.base.xla.loops import batch_max
from jaxnft.dispatch.verdicts import PASSED, Verdict, certainly, warn_above
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.synthesis.darboux import kernel
from jaxnft.synthesis.darboux.multisoliton import (
    SPOT_STRIDE,
    pulse_gap,
    synthesize,
    with_spot_check,
)
from jaxnft.synthesis.darboux.precision import DOUBLE, ROUNDING, Arithmetic, bound_terms, disturbed
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.spectra import masked

Precision = Literal["auto", "double", "extended", "triple"]
_LIMBS = {"auto": 1, "double": 1, "extended": 2, "triple": 3}
_LOST = 1e-7  # where nothing can warn, a result with a larger error is NaN

_MARGIN = 100  # by which a spot check must pass, since the loss can be larger between its samples


class Demand(NamedTuple):
    """What one kind of result asks for."""

    tolerance: float = 1e-10  # relative to its largest value
    exponent: int = 1  # the power of the Darboux transform's condition number that it loses
    most_limbs: int = 3  # beyond these, rounding elsewhere decides
    reported: bool = False  # whether even a traced call must know that it meets the tolerance
    least_limbs: int = 1  # that "auto" starts with, and so a traced call takes


PULSE = Demand()
STATISTIC = Demand(1e-7)
IN_DOUBLES = Demand(1e-7, most_limbs=1)  # for the searches and fits, which have no other arithmetic


@functools.lru_cache(64)
def _known_bound_terms(data: bytes, count: int, grid: Grid) -> tuple[float, ...]:
    with np.errstate(all="ignore"):
        return tuple(map(float, bound_terms(np.frombuffer(data, complex).reshape(-1, count), grid)))


def error_bound(lam: Any, b: Any, grid: Grid, demand: Demand) -> Any:
    """How far rounding errors can grow in doubles. It is a float unless `lam` is traced."""
    if (known := concrete(lam)) is None:
        least, slope, growth = bound_terms(lax.stop_gradient(lam), grid)
        return ROUNDING * (least + slope * growth) ** demand.exponent
    # The bound grows with |ln b|. First any b inside the window is assumed, and then the true one.
    least, slope, growth = _known_bound_terms(known.tobytes(), known.shape[-1], grid)
    allowed = (demand.tolerance / ROUNDING) ** (1 / demand.exponent)
    if least + slope * growth >= allowed and (sizes := concrete(b)) is not None:
        growth = float(abs(np.log(abs(sizes[abs(sizes) > 0]))).max(initial=0))
    return ROUNDING * min(least + slope * growth, 1 / ROUNDING) ** demand.exponent


def check_precision(precision: Precision) -> None:
    if not isinstance(precision, str) or precision not in _LIMBS:
        names = ", ".join(f'"{name}"' for name in _LIMBS)
        raise ValueError(f"precision must be one of {names}, got {precision!r}.")


def guarded(
    compute: Callable[..., Any],
    arguments: tuple[Any, ...],
    gap: Callable[[Any, Any], Array],
    grid: Grid,
    precision: Precision = "auto",
    demand: Demand = PULSE,
) -> tuple[Any, Verdict]:
    """`compute(*arguments, arithmetic)`, and its verdict. The arguments start with λ and b.

    `gap` compares two results, for each element of a batch. If a result is a tuple, only its first
    part is ever set to NaN.
    """
    check_precision(precision)
    limbs = demand.least_limbs if precision == "auto" else _LIMBS[precision]
    result = compute(*arguments, _arithmetic(limbs))
    bound = error_bound(arguments[0], arguments[1], grid, demand)
    if not is_tracer(bound) and bound < demand.tolerance:
        return result, Verdict(True, bound)

    def measure() -> Array:
        fixed_result, fixed = lax.stop_gradient((result, arguments))
        if limbs > 1:  # the disturbance is then below the last bit of a double
            return gap(fixed_result, compute(*fixed, Arithmetic(limbs, disturbed=1.0)))
        lam, b, *rest = fixed
        return gap(fixed_result, compute(*disturbed(lam, b), *rest, DOUBLE))

    if is_tracer(bound):
        # The arithmetic is static, so a traced call can only measure, and skip even that if safe.
        safe = bound < (demand.tolerance if demand.reported else _LOST)
        bounds = jnp.full(jax.eval_shape(gap, result, result).shape, bound)
        error = jnp.where(safe, bounds, lax.cond(batch_max(~safe), measure, lambda: bounds))
    else:
        most = demand.most_limbs if precision == "auto" else limbs
        while (known := concrete(error := measure())) is not None:
            if limbs >= most or known.max(initial=0) <= demand.tolerance:
                describe = functools.partial(_describe, more_digits_help=limbs < demand.most_limbs)
                return result, warn_above(known, demand.tolerance, describe)
            limbs += 1
            result = compute(*arguments, _arithmetic(limbs))
    return without_lost(result, error < _LOST), Verdict(error <= demand.tolerance, error)


def _arithmetic(limbs: int) -> Arithmetic:
    return DOUBLE if limbs == 1 else Arithmetic(limbs, disturbed=0.0)


def without_lost(result: Any, kept: Array) -> Any:
    if isinstance(result, tuple):
        return without_lost(result[0], kept), *result[1:]
    return masked(kept.reshape(kept.shape + (1,) * (result.ndim - kept.ndim)), result)


def _describe(error: float, more_digits_help: bool) -> str:
    size = "all digits" if error > 0.01 else "digits"
    cure = 'Use precision="auto".' if more_digits_help else "Use fewer, or move them apart."
    return (
        f"The Darboux transform lost {size} to rounding (estimated relative error "
        f"{min(error, 1):.1e}): too many of these solitons are close together or in phase. {cure}"
    )


def spot_checked(lam: Array, b: Array, grid: Grid) -> tuple[Array, Verdict] | None:
    """The pulse, if a disturbed run on a few of its samples leaves a wide margin.

    That spares many solitons a whole second run. The loss follows the Jost solutions, so between
    those samples it changes no faster than exp(2 Im λ t).
    """
    if lam.size <= kernel.MOST_EIGENVALUES or (known := concrete(lam)) is None:
        return None
    if known.imag.max() * SPOT_STRIDE * grid.dt > math.log(_MARGIN) or staging(b):
        return None
    q, error = with_spot_check(lam, b, grid.start, grid.dt, grid.n)
    error = concrete(error)
    return (q, Verdict(True, error)) if error * _MARGIN < PULSE.tolerance else None


def pulses(lam: Array, b: Array, grid: Grid, demand: Demand = PULSE) -> tuple[Array, Verdict]:
    """`darboux` for checked solitons of shape (S, K)."""
    compute = functools.partial(synthesize, grid=grid)
    return guarded(compute, (lam, b), functools.partial(pulse_gap, lam), grid, demand=demand)


def loss_verdict(lam: Array, b: Array, grid: Grid) -> Verdict:
    """For the searches and fits, which work in doubles: whether these solitons (S, K) need more."""
    bound = error_bound(lam, b, grid, IN_DOUBLES)
    if certainly(bound < IN_DOUBLES.tolerance):
        return PASSED
    return pulses(lam, b, grid, IN_DOUBLES)[1]


def checked_solitons(
    eigenvalues: ArrayInput,
    b: ArrayInput,
    grid: Grid,
    equation: Equation,
    needs: Feature | None = Feature.DARBOUX,
) -> tuple[Array, Array]:
    check_grid(grid)
    check_solitons_exist(equation, needs)
    return checks.solitons(eigenvalues, b, shape=equation.shape, rule=equation.check_eigenvalues)
