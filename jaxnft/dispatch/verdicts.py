"""Checks as values: spoken where they are known, and handed to the caller in any case.

A verb `evaluate`s a check of the core, turns it into a `Verdict` with `warn_if` or `warn_above`,
and ends with `marked` or `reported`. So a warning and a false `.accurate` are the same event.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxnft.base import checks
from jaxnft.base.tracing import concrete
from jaxnft.base.xla.arrays import namespace
from jaxnft.equations.base import Equation
from jaxnft.types.report import Report
from jaxnft.types.spectra import Status

Spectrum = TypeVar("Spectrum")
_jitted = functools.cache(jax.jit)


class Verdict(NamedTuple):
    """Each field holds one value for each pulse, or one for all."""

    passed: Any
    error: Any = 0.0  # relative to the peak, as far as this check can tell


PASSED = Verdict(True)


def evaluate(check: Callable[..., Any], *values: Any) -> Any:
    """In NumPy if the values are known, even inside `jit`. Otherwise it is traced."""
    leaves, structure = jax.tree.flatten(values)
    known = [concrete(leaf) for leaf in leaves]
    if any(value is None for value in known):
        return _jitted(check)(*lax.stop_gradient(values))
    with np.errstate(all="ignore"):
        return check(*jax.tree.unflatten(structure, known))


def warn_if(failed: Any, describe: Callable[[], str]) -> Verdict:
    if (known := concrete(failed)) is None:
        return Verdict(~failed)
    if known.any():
        checks.warn(describe())
    return Verdict(~known)


def warn_above(error: Any, limit: float, describe: Callable[[float], str]) -> Verdict:
    """`describe` gets the largest error. NaN passes: the result is NaN too, and fails as such."""
    error = error if (known := concrete(error)) is None else known
    return Verdict(warn_if(error > limit, lambda: describe(np.nanmax(error))).passed, error)


def combined(*verdicts: Verdict) -> Verdict:
    passed, errors = zip(*verdicts, strict=True)
    largest = functools.reduce(namespace(*errors).maximum, errors)
    return Verdict(functools.reduce(operator.and_, passed), largest)


def _has_failed(status: Any) -> Any:
    return (status > Status.EMPTY.value).any(-1)


def status_verdict(status: Any) -> Verdict:
    """With one warning for each kind of failure."""
    failed = evaluate(_has_failed, status)
    if (codes := concrete(status)) is not None and failed.any():
        for code in np.unique(codes[codes > Status.EMPTY]):
            checks.warn(
                f"{np.sum(codes == code)} of {codes.size} eigenvalues failed with status "
                f"{Status(code).name}. {Status(code).message}"
            )
    return Verdict(~failed)


def on_device(values: Any, batch: tuple[int, ...]) -> Any:
    """For the few numbers of one pulse, a compiled call is a tenth of the cost of `device_put`."""
    return jax.device_put(values) if batch else jax.tree.map(_jitted(jnp.asarray), values)


def _per_pulse(values: Any, batch: tuple[int, ...], dtype: type) -> Any:
    xp = namespace(values)
    return on_device(xp.broadcast_to(xp.asarray(values, dtype), batch), batch)


def marked(spectrum: Spectrum, batch: tuple[int, ...], *verdicts: Verdict) -> Spectrum:
    """`spectrum`, whose `.accurate` says whether every verdict passed."""
    passed = _per_pulse(functools.reduce(operator.and_, (v.passed for v in verdicts)), batch, float)
    return dataclasses.replace(spectrum, checks_passed=passed)  # type: ignore[type-var]


def is_finite(q: Any, equation: Equation) -> Any:
    return namespace(q).isfinite(q).all(equation.axes)


def reported(q: Any, equation: Equation, full_output: bool, *verdicts: Verdict) -> Any:
    """The pulse, and with `full_output` its report."""
    if not full_output:
        return q
    finite, batch = evaluate(is_finite, q, equation), equation.batch_shape(q)
    passed, error = combined(*verdicts, Verdict(finite))
    error = namespace(finite, error).where(finite, error, np.inf)
    return q, Report(_per_pulse(passed, batch, bool), _per_pulse(error, batch, float))
